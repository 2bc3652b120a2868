"""From what the solver dropped and rounded to an estimate of each measure's error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.states.model import MarkovModel
from grand.engines.states.space import UNLIMITED
from grand.model.checks import Floats
from grand.model.tallies import NEGLIGIBLE_SHARE, SMALLEST_MEASURE, Tallies, ratio

# The share of a number that rounding leaves behind when its equal is subtracted.
_CANCELLED = 1e-15


class Losses(NamedTuple):
    """For each row."""

    state: Floats  # A bound on the 1-norm of the state's error by its end.
    share: Floats  # A further error in the shares that are found by following customers.
    top: Floats  # The longest queue.
    reach: Floats  # The largest chance of being served from any state.
    wait: Floats  # The largest E[wait; served] from any state.


def truncation_error(model: MarkovModel, tallies: Tallies, losses: Losses, lengths: Floats) -> float:
    """The largest WRE of any measure, if all the mass that was lost had sat where it matters most."""
    t, rows = tallies, len(lengths)
    servers = max(regime.servers for regime in model.regimes)
    impatience = max(regime.patience_speed for regime in model.regimes)
    burst = max(float(arrivals.rates.max()) for arrivals in set(model.arrivals))
    top = losses.top + 1
    share = losses.state * burst + losses.share
    served = share * t.arrivals * losses.reach
    least = NEGLIGIBLE_SHARE * t.arrivals
    mean_wait = ratio(t.served_wait, t.served, least)
    # Each entry: the error by row, the measure by row, and the measure's natural unit.
    bounds = [
        (losses.state * servers, t.mean_busy, 1.0),
        (losses.state + losses.share, t.p_late, 1.0),
        (losses.state + losses.share, t.late_time / lengths, 1.0),
        (share * losses.reach, ratio(t.served_within, t.arrivals), 1.0),
        (ratio(2 * served, t.served, least), ratio(t.served_within, t.served, least), 1.0),
        (ratio(2 * served, t.arrivals - t.abandoned_within, least), ratio(t.served_within, t.arrivals), 1.0),
    ]
    if model.room > 0 or losses.top.any():
        waits = ratio(share * t.arrivals * losses.wait + served * mean_wait, t.served, least)
        bounds += [(losses.state * top, t.mean_queue, 1.0), (losses.state * top**2, t.var_queue, 1.0)]
        bounds += [(losses.state * top, t.queue_time / lengths, 1.0)]
        bounds += [(waits, mean_wait, 1 / model.regimes[0].service_speed)]
        if impatience:
            bounds += [(share, ratio(t.abandoned, t.arrivals), 1.0)]
            bounds += [(losses.state * top * lengths, t.abandonments / impatience, float(lengths.mean()))]
    if model.room < UNLIMITED:
        bounds += [(share, ratio(t.blocked, t.arrivals), 1.0)]
    errors, measures, units = zip(*bounds, strict=True)
    sizes = np.nansum(measures, axis=1)
    # A measure that is exactly 0 throughout cannot happen, or has no mass within reach of the floor.
    sizes = np.where(sizes > 0, np.maximum(sizes, SMALLEST_MEASURE * rows * np.array(units)), np.inf)
    return float((np.nansum(errors, axis=1) / sizes).max())


def cancellation_error(tallies: Tallies, served_taken: Floats, wait_taken: Floats) -> float:
    """The WRE of the ratios over those served, where a correction has taken nearly all of them away."""
    t, least = tallies, NEGLIGIBLE_SHARE * tallies.arrivals
    mean_wait, on_time = ratio(t.served_wait, t.served, least), ratio(t.served_within, t.served, least)
    slips = _CANCELLED * ratio(served_taken, t.served, least)
    wait_slips = _CANCELLED * ratio(wait_taken, t.served, least) + slips * mean_wait
    pairs = ((np.nansum(wait_slips), np.nansum(mean_wait)), (np.nansum(slips * on_time), np.nansum(on_time)))
    return max((float(error / size) for error, size in pairs if size > 0), default=0.0)
