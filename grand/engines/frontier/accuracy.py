"""How far apart two answers are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.frontier.plan import Plan
from grand.model.checks import Floats
from grand.model.tallies import Tallies, measures_of, ratio
from grand_kernels.frontier import layout

# A measure whose rows average under this is judged as if they averaged this. For the mean wait it is a share
# of the shortest mean service or patience. Relative accuracy in events that never happen would cost without bound.
FLOOR = 1e-6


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
    ours, theirs = _compared(one, duty, scale), _compared(other, duty, scale)
    both = ~(np.isnan(ours) | np.isnan(theirs))
    sizes = np.abs(ours).sum(axis=1, where=both).clip(FLOOR * ours.shape[1])
    means = (
        np.array([[t.queue_time, t.delay_time, t.late_time] for t in (one, other)]).sum(axis=2) / edges[-1]
    )
    return Gap(
        float((np.abs(ours - theirs).sum(axis=1, where=both) / sizes).max()),
        float((np.abs(means[0] - means[1]) / np.abs(means[0]).clip(FLOOR)).max()),
    )


def _compared(tallies: Tallies, duty: Floats, scale: float) -> Floats:
    measures = measures_of(tallies, duty)
    measures["mean_wait"] /= scale
    # Unclipped too, since two answers that are both out of range do not agree for that.
    raw = [tallies.mean_queue, tallies.var_queue, tallies.p_delay, tallies.p_late]
    shares = [ratio(count, tallies.arrivals) for count in (tallies.served_within, tallies.abandoned)]
    return np.array([*measures.values(), *raw, *shares])


def rarity_of(counted: Floats, arrivals: Floats, plan: Plan) -> float:
    """The mean chance of the rarest event that is measured, to which trimming must be small."""
    chances = [counted[layout.P_LATE].mean(), counted[layout.LATE_TIME].sum() / plan.horizon]
    # With no servers every wait is long, and yet a queue may be rare.
    chances += [counted[row].mean() for row in (layout.MEAN_QUEUE, layout.VAR_QUEUE)]
    chances.append(counted[layout.QUEUE_TIME].sum() / plan.horizon)
    if arrivals.any():
        chances.append(counted[layout.SERVED_WITHIN].sum() / arrivals.sum())
        if plan.coarse["speed"].any():
            chances.append(counted[layout.ABANDONED].sum() / arrivals.sum())
    return float(max(min(chances), FLOOR))
