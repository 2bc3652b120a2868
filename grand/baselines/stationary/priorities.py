"""Priority classes in steady state (Cobham 1954): one server with any laws, or many with one exponential law.

While all of s exponential servers are busy they act as one that is s times as fast, so both are the M/G/1 queue,
given that a customer waits at all. The law of the wait comes from its transform.
"""

from __future__ import annotations

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from grand.baselines.stationary.case import ROUNDING, Case, is_poisson, service_levels
from grand.baselines.stationary.exact import erlang_c
from grand.baselines.stationary.transforms import Complex, log_laplace
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential
from grand.model.queue import class_profiles, class_withins, is_exponential, laws_of
from grand.model.steady import Steady

# Euler summation: the damping, the terms summed and the terms averaged.
_DAMPING, _TERMS, _AVERAGED = 21.0, 60, 14
# Its error for phase-type laws, and for others, whose waits may have kinks.
_SMOOTH_ERROR, _KINKED_ERROR = 1e-7, 1e-3
_MOST_ROUNDS = 200


class _OneServer(NamedTuple):
    rates: Floats
    laws: list[Distribution]
    means: Floats

    def loads(self, order: int) -> Floats:
        """By class, the rate times a moment of the service time."""
        laws = zip(self.rates, self.laws, strict=True)
        shapes = [law.moment(order) / law.mean**order if rate else 0.0 for rate, law in laws]
        return self.rates * self.means**order * shapes

    def leaving(self, z: Complex, classes: slice) -> Complex:
        """The sum over `classes` of the rate times one minus the transform of the service time."""
        terms = zip(self.rates[classes], self.laws[classes], self.means[classes], strict=True)
        return sum((-rate * np.expm1(log_laplace(law, z * mean)) for rate, law, mean in terms), 0 * z)


def is_exact(case: Case) -> bool:
    services = laws_of(case.queue, "service")
    alike = len({law.mean for law in services}) == 1 and all(map(is_exponential, services))
    patient = case.room is None and not any(laws_of(case.queue, "patience"))
    finite = all(law.scv < math.inf for law in services)
    return is_poisson(case.interarrival) and patient and (alike or (case.servers == 1 and finite))


def cobham(case: Case) -> Steady:
    case.require(
        is_exact(case),
        "Poisson arrivals who all wait to be served, and either one server or one exponential service time for all",
    )
    queue = case.queue
    shares = np.array([profile.values[0] for profile in class_profiles(queue, "share")])
    shares /= shares.sum()
    laws = [profile.values[0] for profile in class_profiles(queue, "service")]
    rates, means = case.rate * shares, np.array([law.mean for law in laws])
    system = _OneServer(rates, laws, means / case.servers)
    blended = erlang_c(dataclasses.replace(case, service=Exponential(float(shares @ means)), patience=None))
    each = zip(rates.tolist(), laws, class_withins(queue, case.within), strict=True)
    cases = (dataclasses.replace(case, rate=rate, service=law, within=within) for rate, law, within in each)
    parts = [_of_class(one, system, i, blended.p_delay) for i, one in enumerate(cases)]
    if not queue.classes:
        return parts[0]
    values = dict(parts[-1].summary)
    values.pop("var_queue", None)
    for name in ("arrivals", "fresh_arrivals", "mean_queue", "mean_busy", "occupancy"):
        values[name] = sum(part.summary[name] for part in parts)
    for name in ("mean_wait", "mean_stay", *service_levels(0.0)):
        values[name] = float(shares @ [part.summary[name] for part in parts])
    # With one exponential law, the order of service leaves the total alone.
    if len(set(means)) == 1 and all(map(is_exponential, laws)):
        values["var_queue"] = blended.var_queue
    values["mean_in_system"] = values["mean_queue"] + values["mean_busy"]
    error = max(part.error for part in parts)
    whole = case.answer(parts[0].formula, values, error=error, wait_tail=parts[-1]._wait_tail)
    return dataclasses.replace(
        whole, by_class={one.name: part for one, part in zip(queue.classes, parts, strict=True)}
    )


def _of_class(case: Case, system: _OneServer, own: int, p_delay: float) -> Steady:
    loads, seconds = np.cumsum([0.0, *system.loads(1)]), np.cumsum([0.0, *system.loads(2)])
    above, through = 1 - loads[own], 1 - loads[own + 1]
    scale = p_delay / loads[-1] if p_delay else 0.0
    wait = scale * seconds[-1] / (2 * above * through)
    square = scale * system.loads(3).sum() / (3 * above**2 * through)
    square += wait / above * (seconds[own + 1] / through + seconds[own] / above)
    tail, queue = partial(_tail, system, own, p_delay), case.rate * wait
    values = {
        **case.flow(),
        **service_levels(1 - (late := tail(case.within))),
        "p_delay": p_delay,
        "p_late": late,
        "mean_wait": wait,
        "mean_queue": queue,
        "var_queue": queue + case.rate**2 * square - queue**2 if case.rate else 0.0,
        "mean_in_system": queue + case.load,
    }
    error = _SMOOTH_ERROR if all(law.phase_type() for law in system.laws) else _KINKED_ERROR
    formula = f"Cobham's formula, exact for {'M/G/1' if case.servers == 1 else 'M/M/s'} with priorities"
    return case.answer(formula, values, error=error if case.within else ROUNDING, wait_tail=tail)


def _tail(system: _OneServer, own: int, p_delay: float, wait: float) -> float:
    if wait == 0 or p_delay == 0:
        return p_delay
    orders, load = np.arange(_TERMS + _AVERAGED + 1), system.loads(1).sum()
    z = np.asarray((_DAMPING / 2 + 1j * np.pi * orders) / wait, dtype=np.complex128)
    slowed = _with_overtaking(system, own, z)
    transform = (1 - load) * slowed + system.leaving(slowed, slice(own + 1, None))
    transform /= z - system.leaving(slowed, slice(own, own + 1))
    terms = ((1 - transform) / z).real * (-1.0) ** orders
    sums = np.cumsum(terms)[_TERMS:] - terms[0] / 2
    total = sums @ [math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)] / 2**_AVERAGED
    return float(np.clip(math.exp(_DAMPING / 2) / wait * total / load, 0.0, 1.0) * p_delay)


def _with_overtaking(system: _OneServer, own: int, z: Complex) -> Complex:
    """The root of x = z + leaving(x) over the higher classes, which stretches work by their busy periods."""
    higher = slice(own)
    root = z + system.leaving(z + system.rates[higher].sum(), higher)
    for _ in range(_MOST_ROUNDS):
        # Steffensen's method, as plain iteration crawls where the higher classes nearly fill the server.
        once = z + system.leaving(root, higher)
        twice = z + system.leaving(once, higher)
        if (np.abs(twice - once) <= 1e-15 * np.abs(twice)).all():
            break
        bend = twice - 2 * once + root
        leap = twice - np.divide(
            (twice - once) ** 2, bend, out=0 * bend, where=np.abs(bend) > 1e-14 * np.abs(twice)
        )
        root = np.where(leap.real >= z.real, leap, twice)
    return twice
