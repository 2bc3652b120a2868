"""Two models of service times that depend on each other, from Pang and Whitt (2012)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.baselines.quadrature import gauss_rule
from grand.baselines.varying.variability import pair_minimum, peakedness
from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import SUM_SLACK, Exponential
from grand.model.errors import InputError, TooLargeError
from grand.model.varying import with_finite_mean

MAX_LAGS = 100_000


@dataclass(frozen=True, init=False)
class RepeatedService:
    """Service times that come in runs of equal values: the randomly repeated model.

    Parameters
    ----------
    law : Distribution or float
        The law of one service time.
    repeat : float, optional
        The chance that a service time equals the one before.
    batch_sizes : array, optional
        Instead, the chances that a run holds 1, 2, ... customers.

    Examples
    --------
    >>> RepeatedService(1.0, repeat=0.75).peakedness()
    4.0
    """

    law: Distribution
    repeat: float | None
    batch_sizes: tuple[float, ...] | None

    def __init__(
        self, law: Any, *, repeat: float | None = None, batch_sizes: ArrayLike | None = None
    ) -> None:
        if (repeat is None) == (batch_sizes is None):
            raise InputError("RepeatedService needs one of repeat and batch_sizes. Give exactly one.")
        object.__setattr__(self, "law", with_finite_mean(law, "service"))
        object.__setattr__(
            self, "repeat", None if repeat is None else checks.chance(repeat, "repeat", certain=False)
        )
        object.__setattr__(self, "batch_sizes", None if batch_sizes is None else _chances(batch_sizes))

    @property
    def correlation_sum(self) -> float:
        """The sum of the correlations over all lags, (27)."""
        if self.repeat is not None:
            return self.repeat / (1 - self.repeat)
        return float(self.correlations(self._reach()).sum())

    def correlations(self, lags: int) -> Floats:
        """Of service times 1 to `lags` customers apart, (19) and (26)."""
        if self.batch_sizes is None:
            assert self.repeat is not None
            return self.repeat ** (_lags(lags) + 1.0)
        at_least = np.cumsum(self.batch_sizes[::-1])
        beyond = np.append(np.cumsum(at_least)[::-1], 0.0)
        return beyond[np.minimum(_lags(lags) + 1, len(at_least))] / beyond[0]

    def pair_minima(self, lags: int) -> Floats:
        """The mean of the shorter of two service times 1 to `lags` customers apart, over the mean, (51)."""
        independent = pair_minimum(self.law)
        return independent + (1 - independent) * self.correlations(lags)

    def peakedness(self, arrival_scv: float = 1.0) -> float:
        """The exact `peakedness` at high load."""
        return peakedness(self.law, arrival_scv=arrival_scv, correlations=self.correlation_sum)

    def _reach(self) -> int:
        return _geometric_reach(self.repeat or 0.0) if self.batch_sizes is None else len(self.batch_sizes)


@dataclass(frozen=True)
class EarmaService:
    """Exponential service times with the correlations of ARMA(1, 1): the EARMA model, (31) and (32).

    Parameters
    ----------
    mean : float
    beta : float
        From 0 to 1: the weight of a customer's own random time. At 1 the times are independent.
    rho : float
        From 0 to under 1: the factor by which the correlation falls with each lag.

    Examples
    --------
    >>> round(EarmaService(1.0, beta=0.5, rho=0.75).peakedness(), 4)
    1.5333
    """

    mean: float
    beta: float
    rho: float

    def __post_init__(self) -> None:
        checks.positive(self.mean, "mean")
        checks.chance(self.rho, "rho", certain=False)
        checks.chance(self.beta, "beta")

    @property
    def law(self) -> Distribution:
        """The law of one service time."""
        return Exponential(self.mean)

    @property
    def correlation_sum(self) -> float:
        """The sum of the correlations over all lags."""
        return float(self.correlations(1)[0]) / (1 - self.rho)

    def correlations(self, lags: int) -> Floats:
        """Of service times 1 to `lags` customers apart, (33)."""
        beta, rho = self.beta, self.rho
        return (1 - beta) * (beta * (1 - rho) + (1 - beta) * rho) * float(rho) ** _lags(lags)

    def pair_minima(self, lags: int) -> Floats:
        """The mean of the shorter of two service times 1 to `lags` customers apart, over the mean."""
        # min(a, b) = (a + b - |a - b|) / 2, and E|D| is an integral of the characteristic function of D.
        edges = np.append(0.0, np.geomspace(1 / 16, 2.0**40, 23))
        t, weights = gauss_rule(edges[:-1], edges[1:], points=14)
        u, b, r = 1j * t, self.beta, self.rho
        minima = []
        for q in float(r) ** _lags(lags):
            between = (1 - q * u) / (1 - u) * (r / (1 + b * u) + (1 - r) / (1 - (q - b) * u))
            earlier = b / (1 - q * r * u) + (1 - b) / (1 - (q * r - 1) * u)
            psi = (b / (1 + u) + (1 - b) * between * earlier) / (1 - b * u)
            # Independent times have psi = 1 / (1 + t ** 2) and the answer 1/2.
            minima.append(0.5 + (psi.real - 1 / (1 + t**2)) / t**2 @ weights / math.pi)
        return np.array(minima)

    def peakedness(self, arrival_scv: float = 1.0) -> float:
        """The exact `peakedness` at high load. That from the correlations alone is higher."""
        return peakedness(self.law, arrival_scv=arrival_scv, pair_minima=self.pair_minima(self._reach()))

    def _reach(self) -> int:
        return _geometric_reach(self.rho)


def _geometric_reach(decay: float) -> int:
    """The lags after which a correlation that falls by this factor is lost in rounding."""
    return 2 if decay == 0 else math.ceil(-28 / math.log(decay)) + 1


def _lags(lags: int) -> Any:
    if checks.count(lags, "lags") > MAX_LAGS:
        raise TooLargeError(
            f"This takes {lags:,} lags, past the limit of {MAX_LAGS:,}. Give a shorter dependence."
        )
    return np.arange(int(lags))


def _chances(values: ArrayLike) -> tuple[float, ...]:
    chances = checks.frozen_array(values, "batch_sizes", 1)
    checks.refuse_entries(chances, chances < 0, "batch_sizes", "Give chances of 0 or more.")
    if abs(chances.sum() - 1) > SUM_SLACK:
        raise InputError(
            f"batch_sizes sums to {chances.sum():.12g}. Give the chance of each size, summing to 1."
        )
    return tuple(chances.tolist())
