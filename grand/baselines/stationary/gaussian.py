"""Gaussian approximations of G/GI/s+GI, from Liu, Whitt and Yu (2016), whose equation numbers these are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.baselines.quadrature import density, has_density, law_rule, limited_pair_minimum
from grand.baselines.stationary.case import Case, case_of
from grand.baselines.stationary.fluid import direct_fluid, room_notes
from grand.baselines.stationary.normal import ClippedNormal
from grand.baselines.varying.variability import arrival_variability, pair_minimum
from grand.model import checks
from grand.model.distributions.distribution import Distribution
from grand.model.queue import Queue, is_exponential
from grand.model.steady import Steady


class Variant(NamedTuple):
    title: str
    truncated: bool
    service_power: float  # The term of the service times in (24) is their scv to this power.


VARIANTS = {
    "dga": Variant("DGA", False, 0.0),
    "dga_g": Variant("DGA with the variance of TGA-G", False, 0.5),
    "tga": Variant("TGA", True, 0.0),
    "tga_g": Variant("TGA-G", True, 0.5),
    "tga_g_scv": Variant("TGA-G with the scv of service", True, 1.0),
}


@dataclass(frozen=True)
class GaussianLaws:
    """The approximate laws of the numbers `in_system`, in the `queue` and `busy`, and of the `virtual_wait`."""

    in_system: ClippedNormal
    queue: ClippedNormal
    busy: ClippedNormal
    virtual_wait: ClippedNormal


def gaussian_laws(queue: Queue, method: str = "tga_g") -> GaussianLaws:
    """The distributions behind `steady_state(queue, method=method)`, which also notes the method's range.

    Parameters
    ----------
    queue : Queue
        One in which nothing varies.
    method : {"dga", "dga_g", "tga", "tga_g", "tga_g_scv"}

    Examples
    --------
    >>> laws = gaussian_laws(Queue(arrival_rate=105, servers=100, service=1, patience=2))
    >>> print(round(laws.queue.mean, 2), laws.queue.sf(30).round(4))
    12.11 0.0838
    """
    case = case_of(queue, checks.one_of(method, "method", VARIANTS))
    case.require_stable()
    return _laws(case)


def gaussian(case: Case) -> Steady:
    """The variant that `case.method` names in VARIANTS."""
    laws = _laws(case)
    wait = laws.virtual_wait
    p_abandon = 0.0 if case.patience is None else _p_abandon(wait, case.patience)
    values = {
        "mean_queue": laws.queue.mean,
        "var_queue": laws.queue.variance,
        "mean_busy": laws.busy.mean,
        "occupancy": laws.busy.mean / case.servers,
        "p_delay": wait.sf(0.0),
        "p_late": wait.sf(case.within),
        "p_abandon": p_abandon,
        "abandonments": case.rate * p_abandon,
        "mean_in_system": laws.in_system.mean,
        "var_in_system": laws.in_system.variance,
        "var_busy": laws.busy.variance,
        "mean_virtual_wait": wait.mean,
        "var_virtual_wait": wait.variance,
    }
    formula = f"{VARIANTS[case.method].title} of Liu, Whitt and Yu (2016)" + ", underloaded" * (case.rho <= 1)
    notes = ["The number present is taken as normal, which suits many servers.", *_range(case)]
    return case.answer(formula, values, notes=[*notes, *_room_notes(case, laws)], wait_tail=wait.sf)


def _room_notes(case: Case, laws: GaussianLaws) -> list[str]:
    return room_notes(case, max(laws.in_system.center + 4 * laws.in_system.spread - case.servers, 0.0))


def _laws(case: Case) -> GaussianLaws:
    case.require(case.servers > 0, "at least one server")
    ca2 = arrival_variability(case.interarrival)
    case.require(ca2 < math.inf, "gaps of finite variance")
    laws = _overloaded(case, ca2) if case.rho > 1 else _underloaded(case, ca2)
    _room_notes(case, laws)
    return laws


def _overloaded(case: Case, ca2: float) -> GaussianLaws:
    """(11), (13) to (15), (18) to (21) and (24)."""
    wait, queue = direct_fluid(case)
    patience, variant = case.patience, VARIANTS[case.method]
    assert patience is not None
    quitting = float(density(patience, wait)) if has_density(patience) else 0.0
    case.require(quitting > 0, "a patience with a density above 0 at the fluid wait")
    service_term = case.service.scv**variant.service_power
    case.require(service_term < math.inf, "service times of finite variance")
    wait_variance = (ca2 - 1 + (service_term + 1) * case.rho) / (2 * case.capacity * case.rho**2 * quitting)
    arriving = queue + case.rate * (ca2 - 1) * float(limited_pair_minimum(patience, wait))
    spread = math.sqrt(case.capacity**2 * wait_variance + max(arriving, 0.0))
    low = 0.0 if variant.truncated else -math.inf
    return GaussianLaws(
        in_system=ClippedNormal(case.servers + queue, spread),
        queue=ClippedNormal(queue, spread, low),
        busy=ClippedNormal(case.servers + queue, spread * variant.truncated, 0.0, case.servers),
        virtual_wait=ClippedNormal(wait, math.sqrt(wait_variance), low),
    )


def _underloaded(case: Case, ca2: float) -> GaussianLaws:
    """(10) and section 8.3, where the wait is a normal law with the moments of clearing the queue."""
    present = ClippedNormal(
        case.load, math.sqrt(case.load * max(1 + (ca2 - 1) * pair_minimum(case.service), 0))
    )
    if not VARIANTS[case.method].truncated:
        return GaussianLaws(present, ClippedNormal(0.0, 0.0), present, ClippedNormal(0.0, 0.0))
    queue = ClippedNormal(case.load - case.servers, present.spread, 0.0)
    wait = ClippedNormal(queue.mean / case.capacity, math.sqrt(queue.variance + queue.mean) / case.capacity)
    return GaussianLaws(present, queue, ClippedNormal(case.load, present.spread, 0.0, case.servers), wait)


def _p_abandon(wait: ClippedNormal, patience: Distribution) -> float:
    """(23): the chance that the wait outlasts the patience."""
    if wait.spread == 0:
        return 1 - float(patience.sf(wait.center)) if wait.center > 0 else 0.0
    times, weights = law_rule(patience, np.maximum(wait.center + wait.spread * np.arange(-9, 10), 0.0))
    heights = np.exp(-(np.clip((times - wait.center) / wait.spread, -40, 40) ** 2) / 2)
    return min(
        float(weights * heights @ (1 - patience.sf(times))) / (wait.spread * math.sqrt(2 * math.pi)), 1.0
    )


def _range(case: Case) -> Iterator[str]:
    outside = "The queue is outside the range of Liu, Whitt and Yu (2016):"
    variant = VARIANTS[case.method]
    if case.rho <= 1.02:
        yield f"{outside} the load per server is {case.rho:.4g}, and should be over 1.02."
    if case.rho <= 1 and variant.truncated:
        yield "The underloaded variant is rough: its p_delay stays near 0.5 or above, however light the load."
    if case.patience is not None and (ratio := case.patience.mean / case.service.mean) <= 0.5:
        yield f"{outside} the mean patience is {ratio:.3g} of the mean service time, and should be over half."
    if case.patience is not None and case.patience.scv < 0.25:
        yield f"{outside} the scv of the patience is {case.patience.scv:.3g}, and it tried none under 0.25."
    if case.servers < 5:
        yield f"{outside} it tried no fewer than 5 servers."
    if case.rho > 1 and not variant.truncated and case.rho <= 1.2:
        yield f"{outside} without truncation the load per server should be over 1.2."
    if case.rho > 1 and not variant.service_power and not is_exponential(case.service):
        yield "The formula takes service as exponential, with the same mean. Method 'tga_g' uses its scv."
