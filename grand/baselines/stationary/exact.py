"""The stationary queues that have an exact formula. Each function takes a Case that is stable."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from grand.baselines.stationary import renewal
from grand.baselines.stationary.case import ROUNDING, Case, is_poisson, markovian_notes, service_levels
from grand.baselines.stationary.markovian import Equilibrium, equilibrium
from grand.baselines.stationary.transforms import has_closed_transform
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic
from grand.model.distributions.phase_type import Exponential
from grand.model.queue import is_exponential
from grand.model.steady import Steady

# The error of the formulas that go through a transform of the gaps: in closed form, and by quadrature.
_CLOSED_TRANSFORM_ERROR, _QUADRATURE_ERROR = 1e-6, 1e-3


def erlang_b(case: Case) -> Steady:
    case.require_poisson()
    case.require(case.room == 0, "waiting_room=0")
    found = _equilibrium(case, case.within)
    values = found.measures(np.array([case.rate]), np.array([case.servers]))
    # Only the virtual wait depends on the shape of the service time.
    details = {name: found.details[name] for name in ("mean_in_system", "var_in_system", "var_busy")}
    tail = partial(_loss_tail, case, float(values["p_delay"][0]))
    values = {**values, **details, "p_late": np.array(tail(case.within))}
    return case.answer("Erlang B, exact for M/G/s/0", values, error=ROUNDING, wait_tail=tail)


def _loss_tail(case: Case, p_full: float, wait: float) -> float:
    return p_full * max(1 - float(case.service.limited_mean(wait)) / case.service.mean, 0.0) ** case.servers


def erlang_c(case: Case) -> Steady:
    case.require(case.patience is None, "customers who never give up")
    case.require(case.room is None, "an unlimited waiting room")
    steady = _markovian(case, "Erlang C, exact for M/M/s")
    if case.stay_limit is None:
        return steady
    # A service, after an exponential wait for those who have one.
    ending, clearing = case.stay_limit / case.service.mean, case.stay_limit * (case.capacity - case.rate)
    gap = abs(clearing - ending)
    extra = ending * math.exp(-min(ending, clearing)) * (-math.expm1(-gap) / gap if gap else 1.0)
    values = {**steady.summary, **steady.details, "p_long_stay": math.exp(-ending) + steady.p_delay * extra}
    return case.answer(steady.formula, values, error=steady.error, wait_tail=steady._wait_tail)


def erlang_a(case: Case) -> Steady:
    case.require(case.patience is not None and is_exponential(case.patience), "exponential patience")
    case.require(case.room is None, "an unlimited waiting room")
    return _markovian(case, "Erlang A, exact for M/M/s+M")


def mmsr(case: Case) -> Steady:
    case.require(case.patience is None, "customers who never give up")
    case.require(case.room is not None, "a limited waiting room")
    return _markovian(case, "exact for M/M/s/r")


def mmsg(case: Case) -> Steady:
    case.require(case.patience is not None, "a patience")
    return _markovian(case, "exact for M/M/s+G" if case.room is None else "exact for M/M/s/r+G")


def erlang(case: Case) -> Steady:
    """What an Erlang calculator says of any queue."""
    notes = markovian_notes([case.service], [case.interarrival])
    return _from_equilibrium(case, "M/M/s/r+G with the same means", notes)


def _markovian(case: Case, formula: str) -> Steady:
    case.require_poisson()
    case.require_exponential_service()
    return _from_equilibrium(case, formula, [])


def _from_equilibrium(case: Case, formula: str, notes: list[str]) -> Steady:
    found = _equilibrium(case, case.within)
    values = found.measures(np.array([case.rate]), np.array([case.servers])) | found.details
    error = math.nan if notes else ROUNDING
    return case.answer(formula, values, error=error, notes=notes, wait_tail=partial(_markovian_tail, case))


def _equilibrium(case: Case, within: float) -> Equilibrium:
    rate, servers, service, wait = np.array([[case.rate], [case.servers], [case.service.mean], [within]])
    return equilibrium(rate, servers, service, wait, case.patience, case.room)


def _markovian_tail(case: Case, wait: float) -> float:
    return float(_equilibrium(case, wait).tallies.p_late[0])


def renewal_gap(case: Case) -> Distribution:
    """The law of the gaps of a GI/G/s queue."""
    case.require_all_served()
    gap = Exponential(1) if is_poisson(case.interarrival) else case.interarrival
    case.require(isinstance(gap, Distribution), "independent gaps between arrivals")
    assert isinstance(gap, Distribution)
    return gap


def waiting(case: Case, wait: float) -> dict[str, float]:
    """The measures that follow from a mean wait, counted in mean service times, when everybody is served."""
    queue = case.load * wait
    return case.flow() | {
        "mean_wait": wait * case.service.mean,
        "mean_queue": queue,
        "mean_in_system": case.load + queue,
    }


def gims(case: Case) -> Steady:
    gap = renewal_gap(case)
    case.require_exponential_service()
    found = renewal.gi_m_s(gap, case.servers, case.load)
    busy, decay = found.p_all_busy, found.decay / case.service.mean
    values = waiting(case, found.mean_wait)
    tail = partial(_exponential_tail, busy, decay)
    values |= service_levels(1 - _exponential_tail(found.p_wait, decay, case.within)) | {
        "p_delay": busy,
        "p_late": tail(case.within),
        "var_queue": values["mean_queue"] * (2 * case.servers / found.decay - 1 - values["mean_queue"]),
        "mean_virtual_wait": busy / decay,
        "var_virtual_wait": busy * (2 - busy) / decay**2,
    }
    formula = "exact for D/M/s" if isinstance(gap, Deterministic) else "exact for GI/M/s"
    return case.answer(formula, values, error=_transform_error(gap), wait_tail=tail)


def dms(case: Case) -> Steady:
    case.require(isinstance(case.interarrival, Deterministic), "deterministic gaps between arrivals")
    return gims(case)


def _exponential_tail(p_wait: float, decay: float, wait: float) -> float:
    return p_wait * math.exp(-decay * wait)


def mds(case: Case) -> Steady:
    case.require_poisson()
    case.require_all_served()
    case.require(isinstance(case.service, Deterministic), "deterministic service")
    found = renewal.m_d_s(case.servers, case.load)
    if found is None:
        return gids(case)
    tail = partial(_fixed_service_tail, found, case.service.mean)
    late = tail(case.within)
    values = waiting(case, found.mean / case.load if case.load else 0.0) | service_levels(1 - late)
    values |= {"var_queue": found.variance, "p_delay": tail(0.0), "p_late": late}
    return case.answer("exact for M/D/s", values, error=ROUNDING, wait_tail=tail)


def _fixed_service_tail(found: renewal.FixedServiceQueue, service: float, wait: float) -> float:
    return found.wait_tail(wait / service)


def gids(case: Case) -> Steady:
    gap = renewal_gap(case)
    case.require(isinstance(case.service, Deterministic), "deterministic service")
    values = waiting(case, renewal.gi_d_s(gap, case.servers, case.load))
    return case.answer("exact for GI/D/s", values, error=_transform_error(gap))


def _transform_error(gap: Distribution) -> float:
    return _CLOSED_TRANSFORM_ERROR if has_closed_transform(gap) else _QUADRATURE_ERROR
