"""How far apart two answers are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.common.extrapolation import compared, largest_gap
from grand.engines.frontier.model import FrontierModel
from grand.model.checks import Floats
from grand.model.tallies import SMALLEST_MEASURE, Tallies, ratio
from grand_kernels.frontier import layout


def tallies_of(counted: Floats, arrivals: Floats, patient: bool) -> Tallies:
    """The kernel's rows as Tallies. With `patient`, what rounding leaves of abandonment is cleared."""
    named = dict(zip(layout.TALLIES, counted, strict=True))
    if patient:
        named.update({name: np.zeros(len(arrivals)) for name in named if name.startswith("abandon")})
    return Tallies(**named, arrivals=arrivals, blocked=np.zeros(len(arrivals)))


class Gap(NamedTuple):
    """The largest weighted relative difference of a measure in the rows, and of a time average in the summary."""

    rows: float
    summary: float


def gap_between(one: Tallies, other: Tallies, duty: Floats, edges: Floats, scale: float) -> Gap:
    def rows(t: Tallies) -> Floats:
        shares = [ratio(count, t.arrivals) for count in (t.served_within, t.abandoned)]
        return compared(t, duty, scale, t.var_queue, t.p_delay, *shares)

    def means(t: Tallies) -> Floats:
        return np.sum([t.queue_time, t.delay_time, t.late_time], axis=1, keepdims=True) / edges[-1]

    return Gap(largest_gap(rows(one), rows(other)), largest_gap(means(one), means(other)))


def rarity_of(counted: Floats, arrivals: Floats, model: FrontierModel) -> float:
    """The mean chance of the rarest event that is measured, to which trimming must be small."""
    chances = [counted[layout.P_LATE].mean(), counted[layout.LATE_TIME].sum() / model.horizon]
    # With no servers every wait is long, and yet a queue may be rare.
    chances += [counted[row].mean() for row in (layout.MEAN_QUEUE, layout.VAR_QUEUE)]
    chances.append(counted[layout.QUEUE_TIME].sum() / model.horizon)
    if arrivals.any():
        chances.append(counted[layout.SERVED_WITHIN].sum() / arrivals.sum())
        if model.coarse["speed"].any():
            chances.append(counted[layout.ABANDONED].sum() / arrivals.sum())
    return float(max(min(chances), SMALLEST_MEASURE))
