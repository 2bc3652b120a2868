"""The two fluid approximations of an overloaded queue, and the diffusion about one of them (Whitt 2005)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from grand.baselines.quadrature import density, has_density, hazard, upper_quantile
from grand.baselines.stationary.case import Case, case_of, markovian_notes
from grand.model.distributions.distribution import Distribution
from grand.model.queue import Queue
from grand.model.steady import Steady

_FLUID_NOTE = "A fluid model has no randomness: it suits many servers under a clear overload."


def direct_fluid(case: Case) -> tuple[float, float]:
    """The wait and the queue of the G/GI/s+GI fluid, (5.3) and (5.4): those who outlast the wait fill the servers."""
    case.require(case.servers > 0, "at least one server")
    if case.rho <= 1:
        return 0.0, 0.0
    wait = _wait_outlasted_by(case, 1 / case.rho)
    return wait, case.rate * float(_patience(case).limited_mean(wait))


def markov_fluid(case: Case) -> tuple[float, float]:
    """The same for the fluid limit of the M/M/s+M(n) approximation, (4.7)."""
    case.require(case.servers > 0, "at least one server")
    wait = _wait_outlasted_by(case, math.exp(1 / case.rho - 1)) if case.rho > 1 else 0.0
    return wait, case.rate * wait


def _patience(case: Case) -> Distribution:
    case.require(case.patience is not None, "a patience when the load is over the servers")
    assert case.patience is not None
    return case.patience


def _wait_outlasted_by(case: Case, share: float) -> float:
    wait = float(upper_quantile(_patience(case), share))
    case.require(wait < math.inf, "a patience that runs out for more of the customers")
    return wait


def room_notes(case: Case, longest_queue: float) -> list[str]:
    """These limits know no waiting room, so they serve only where it is hardly ever full."""
    if case.room is None:
        return []
    case.require(longest_queue < case.room, "a waiting room that the queue does not reach")
    return ["The formula takes the waiting room as unlimited."]


def _overload_notes(case: Case) -> list[str]:
    if case.rho > 1:
        return []
    return [
        f"The queue is outside the range of Whitt (2005): the load per server is {case.rho:.3g}, not over 1, "
        "so the fluid has no queue at all."
    ]


def _flows(case: Case, queue: float) -> dict[str, float]:
    values = case.flow(p_abandon=1 - 1 / max(case.rho, 1))
    return values | {"mean_queue": queue, "mean_in_system": values["mean_busy"] + queue}


def fluid(case: Case) -> Steady:
    wait, queue = direct_fluid(case)
    values = _flows(case, queue) | {
        "p_delay": wait > 0,
        "p_late": wait > case.within,
        "service_level": (wait <= case.within) / max(case.rho, 1),
        "mean_wait": wait,
        "mean_virtual_wait": wait,
    }
    notes = [_FLUID_NOTE, *_overload_notes(case), *room_notes(case, queue)]
    return case.answer("the G/GI/s+GI fluid", values, notes=notes, wait_tail=partial(_step, wait))


def _step(wait: float, x: float) -> float:
    return float(wait > x)


def fluid_markov(case: Case) -> Steady:
    wait, queue = markov_fluid(case)
    notes = [_FLUID_NOTE, *_overload_notes(case), *room_notes(case, queue)]
    return case.answer("the M/M/s+M(n) fluid", _flows(case, queue) | {"mean_wait": wait}, notes=notes)


def diffusion(case: Case) -> Steady:
    """(3.4) with (4.8): the number present is normal about the Markovian fluid."""
    wait, queue = markov_fluid(case)
    case.require(case.rho != 1, "a load that differs from the servers")
    variance = case.load
    if case.rho > 1:
        patience = _patience(case)
        pull = float(hazard(patience, wait)) if has_density(patience) else 0.0
        case.require(0 < pull < math.inf, "a patience with a density above 0 at the fluid wait")
        variance = case.rate / pull
    queue_variance = variance if case.rho > 1 else 0.0
    notes = [
        "The number present is taken as normal, which suits many servers under a clear overload.",
        *_overload_notes(case),
        *markovian_notes([case.service], [case.interarrival]),
        *room_notes(case, queue + 4 * math.sqrt(queue_variance)),
    ]
    values = _flows(case, queue) | {"var_in_system": variance, "var_queue": queue_variance}
    return case.answer("the M/M/s+M(n) diffusion", values, notes=notes)


@dataclass(frozen=True)
class FluidComparison:
    """The queue and the wait in the direct fluid model and in that of the Markovian approximation.

    `wait_gap` and `queue_gap` are the leading terms, for a small overload, of `direct_wait - markov_wait`
    and `markov_queue - direct_queue`. They are NaN for a patience with no density.
    """

    direct_queue: float
    direct_wait: float
    markov_queue: float
    markov_wait: float
    wait_gap: float
    queue_gap: float


def compare_fluids(queue: Queue) -> FluidComparison:
    """Both fluid approximations of an overloaded queue in which nothing varies (Whitt 2005, section 6).

    Where they are close, `steady_state(queue, method="engineering")` can be expected to do well.

    Examples
    --------
    >>> from grand import Uniform
    >>> both = compare_fluids(Queue(arrival_rate=110, servers=100, service=1, patience=Uniform(0, 1)))
    >>> round(both.direct_queue, 3), round(both.markov_queue, 3)
    (9.545, 9.559)
    """
    case = case_of(queue, "fluid")
    case.require_stable()
    (wait, length), (markov_wait, markov_length) = direct_fluid(case), markov_fluid(case)
    room_notes(case, max(length, markov_length))
    gaps = _leading_gaps(case, wait, length) if case.rho > 1 else (0.0, 0.0)
    return FluidComparison(length, wait, markov_length, markov_wait, *gaps)


def _leading_gaps(case: Case, wait: float, length: float) -> tuple[float, float]:
    """(6.4), and (6.8) for any law, from the first two derivatives of the patience's quantile function."""
    patience, lost = _patience(case), 1 - 1 / case.rho
    if not has_density(patience):
        return math.nan, math.nan
    before, at, after = density(patience, [wait * 0.99, wait, wait * 1.01]).tolist()
    if at <= 0:
        return math.nan, math.nan
    first, second = 1 / at, (before - after) / (0.02 * wait) / at**3
    markov_wait = wait - first * (lost**2 / 2 - lost**3 / 6) + second * lost**4 / 8
    return first * lost**2 / 2, case.rate * markov_wait - length
