"""The time-varying mean and variance of G(t)/G/infinity, from sections 2 and 7 of Pang and Whitt (2012).

Write S for a service time, M for the shorter of two independent ones, M_k for the shorter of two that are
k customers apart, and T(Y) for the integral of rate(t - u) P(Y > u). Then the mean is T(S), and the variance
is T(S) + (ca2 - 1) T(M) + 2 sum of (T(M_k) - T(M)). M_k is taken as S with some chance, and else as M.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.baselines.quadrature import knots, law_rule
from grand.baselines.varying.dependence import EarmaService, RepeatedService
from grand.baselines.varying.variability import pair_minimum
from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential
from grand.model.errors import InputError, UnsupportedError
from grand.model.tallies import ratio
from grand.model.varying import with_finite_mean

Rate = Callable[[Floats], ArrayLike]
_METHODS = ("exact", "taylor", "recent", "pointwise")
# The half-periods of a sinusoid that are integrated; older arrivals count at the mean rate.
_HALF_PERIODS = 20_000


@dataclass(frozen=True)
class Sinusoid:
    """The arrival rate `mean + amplitude * sin(2 pi t / period)`."""

    mean: float
    amplitude: float
    period: float

    def __post_init__(self) -> None:
        checks.positive(self.period, "period")
        if abs(checks.finite(self.amplitude, "amplitude")) > checks.non_negative(self.mean, "mean"):
            raise InputError(
                f"amplitude is {self.amplitude:g}, so the rate goes under 0. Give at most {self.mean:g}."
            )

    def __call__(self, time: ArrayLike) -> Floats:
        return self.mean + self.amplitude * np.sin(2 * np.pi * np.asarray(time) / self.period)


@dataclass(frozen=True, eq=False)
class BusyMoments:
    """The `mean` and `variance` of the number of busy servers at each time, and `notes` on approximations."""

    mean: Floats
    variance: Floats
    notes: tuple[str, ...]

    @property
    def peakedness(self) -> Floats:
        """Variance over mean. It is 1 where nobody is there."""
        return np.nan_to_num(ratio(self.variance, self.mean), nan=1.0)[()]


def infinite_server_moments(
    arrival_rate: Rate, times: ArrayLike, service: Any, *, arrival_scv: float = 1.0, method: str = "exact"
) -> BusyMoments:
    """The number of busy servers when there is no limit to them, under a smooth arrival rate.

    For a rate that changes in steps, use `grand.solve(queue, method="infinite_server")`.

    Parameters
    ----------
    arrival_rate : Sinusoid or callable
        From an array of times to the rates then. It is asked about the past: give 0 before an empty start.
    times : float or array
    service : Distribution, float, RepeatedService or EarmaService
    arrival_scv : float
        The `arrival_variability`.
    method : {"exact", "taylor", "recent", "pointwise"}
        The paper's (5), or (43) for a Sinusoid; (46) and (47); (48); and the steady state of the current rate.
        The variance is that of the limit of high load.

    Examples
    --------
    >>> busy = infinite_server_moments(Sinusoid(800, 200, 10), 0, RepeatedService(1.0, repeat=0.75))
    >>> print(busy.mean.round(1), busy.variance.round(1))
    709.9 2740.9
    """
    checks.one_of(method, "method", _METHODS)
    if not callable(arrival_rate):
        raise InputError(
            f"arrival_rate is {checks.shown(arrival_rate)}. Give a Sinusoid or a function of time."
        )
    at = checks.frozen_array(np.ravel(times), "times", 1)
    ca2 = checks.non_negative(arrival_scv, "arrival_scv")
    law, repeats = _as_repeats(service)
    if method in ("taylor", "recent") and not law.moment(3 if method == "taylor" else 2) < math.inf:
        raise UnsupportedError(
            f"Method {method!r} needs service times with a lighter tail. Use method='exact'."
        )
    mean, variance = _moments(method, arrival_rate, at, law, ca2, repeats)
    notes = []
    if isinstance(service, EarmaService) and method in ("exact", "taylor"):
        notes.append("EARMA times are taken as repeated times that have the same pair minima.")
    if min(mean.min(), variance.min()) < 0 and method == "taylor":
        notes.append("The rate changes too fast for the Taylor series. Its values under 0 are shown as 0.")
    mean, variance = (np.maximum(values, 0.0).reshape(np.shape(times))[()] for values in (mean, variance))
    return BusyMoments(mean, variance, tuple(notes))


def _as_repeats(service: Any) -> tuple[Distribution, Floats]:
    """The law of a service time, and for each lag the chance that M_k is S."""
    if isinstance(service, RepeatedService):
        return service.law, service.correlations(service._reach())
    if isinstance(service, EarmaService):
        return service.law, 2 * service.pair_minima(service._reach()) - 1
    return with_finite_mean(service, "service"), np.empty(0)


def _moments(
    method: str, rate: Rate, at: Floats, law: Distribution, ca2: float, repeats: Floats
) -> tuple[Floats, Floats]:
    if method == "taylor":
        return _taylor(rate, at, law, ca2, repeats)
    if method == "exact":
        single, pair = _held(rate, at, law)
    else:
        lag = law.mean * (1 + law.scv) / 2
        level = _rates(rate, at) if method == "pointwise" else _held(rate, at, Exponential(lag))[0] / lag
        single, pair = level * law.mean, level * law.mean * pair_minimum(law)
    return single, single + (ca2 - 1) * pair + 2 * repeats.sum() * (single - pair)


def _rates(rate: Rate, at: Floats) -> Floats:
    values = np.broadcast_to(np.asarray(rate(at), dtype=np.float64), at.shape)
    for wrong in np.flatnonzero(~((values >= 0) & (values < np.inf))):
        raise InputError(f"arrival_rate({at[wrong]:g}) is {values[wrong]:g}. Make it finite and 0 or more.")
    return values


def _held(rate: Rate, at: Floats, law: Distribution) -> Floats:
    """T(S) and T(M), as two rows."""
    powers = np.array([[1], [2]])
    if isinstance(rate, Sinusoid):
        end = min(knots(law)[-1], _HALF_PERIODS * rate.period / 2)
        ages, weights = law_rule(law, np.arange(0, end, rate.period / 2), np.array([end]))
        turn = 2j * np.pi / rate.period
        waves = law.sf(ages) ** powers @ (weights * np.exp(-turn * ages) * (ages < end))
        means = law.mean * np.array([[1], [pair_minimum(law)]])
        return rate.mean * means + rate.amplitude * np.outer(waves, np.exp(turn * at)).imag
    from scipy.integrate import quad_vec

    edges = knots(law)
    edges = edges[: np.searchsorted(law.limited_mean(edges), law.mean * (1 - 1e-10)) + 1]
    values, error = quad_vec(
        lambda age: law.sf(age) ** powers * _rates(rate, at - age),
        0.0,
        edges[-1],
        points=edges[1:-1],
        epsrel=1e-8,
        norm="max",
        limit=len(edges) + 5000,
    )
    if error > 1e-4 * values.max(initial=0.0) > 0:
        raise UnsupportedError(
            "arrival_rate is too rough to integrate. Use grand.solve with method='infinite_server'."
        )
    return values


def _taylor(rate: Rate, at: Floats, law: Distribution, ca2: float, repeats: Floats) -> tuple[Floats, Floats]:
    if isinstance(rate, Sinusoid):
        bend = (2 * np.pi / rate.period) ** 2 * (rate.mean - rate(at))
    else:
        step = law.mean / 100
        bend = (_rates(rate, at - step) - 2 * _rates(rate, at) + _rates(rate, at + step)) / step**2

    def held(moments: Floats) -> Floats:
        """T(Y) from the integrals of P(Y > u) times 1, u and u ** 2."""
        lag = moments[1] / moments[0]
        return moments[0] * (_rates(rate, at - lag) + bend * (moments[2] / moments[0] - lag**2) / 2)

    ages, weights = law_rule(law)
    single = np.array([law.moment(order) / order for order in (1, 2, 3)])
    pair = ages ** np.arange(3)[:, None] @ (weights * law.sf(ages) ** 2)
    mean, paired = held(single), held(pair)
    dependence = sum(held(pair + chance * (single - pair)) - paired for chance in repeats)
    return mean, mean + (ca2 - 1) * paired + 2 * dependence
