"""Laws of a duration that need not be phase-type."""

from __future__ import annotations

import math
import numbers
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import MAX_PHASES, SUM_SLACK, Erlang, Exponential, PhaseType
from grand.model.errors import InputError

# A scipy law may start below 0 by this share of its median, or have this chance of a time below 0.
ROUNDED_START = 1e-12
_NEGLIGIBLE = 1e-14


def _gamma_as_phases(mean: float, shape: float) -> PhaseType | None:
    whole = round(shape)
    if 1 <= whole <= MAX_PHASES and abs(shape - whole) <= SUM_SLACK:
        return Erlang(mean, whole).phase_type()
    return None


@dataclass(frozen=True, eq=False)
class _ByMeanAndScv(Distribution):
    mean: float
    scv: float

    def __post_init__(self) -> None:
        name = type(self).__name__
        self._set(
            mean=checks.positive(self.mean, f"{name} mean"), scv=checks.positive(self.scv, f"{name} scv")
        )


class Lognormal(_ByMeanAndScv):
    """The lognormal law with the given `mean` and `scv` (of the time itself, not of its logarithm)."""

    def _moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) / 2)

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    def _score(self, x: Floats) -> Floats:
        return np.log(x / self.mean) / self._sigma + self._sigma / 2

    def _sf(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(-self._score(x))

    def _limited_mean(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        return self.mean * ndtr(self._score(x) - self._sigma) + x * self._sf(x)


class Gamma(_ByMeanAndScv):
    """The gamma law with the given `mean` and `scv`. Its shape is 1 / scv."""

    def _moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + i * self.scv for i in range(order))

    def phase_type(self) -> PhaseType | None:
        return _gamma_as_phases(self.mean, 1 / self.scv)

    def _sf(self, x: Floats) -> Floats:
        from scipy.special import gammaincc

        return gammaincc(1 / self.scv, x / (self.mean * self.scv))

    def _limited_mean(self, x: Floats) -> Floats:
        from scipy.special import gammainc

        return self.mean * gammainc(1 / self.scv + 1, x / (self.mean * self.scv)) + x * self._sf(x)


class Weibull(_ByMeanAndScv):
    """The Weibull law with the given `mean` and `scv`."""

    @cached_property
    def _shape(self) -> float:
        from scipy.optimize import brentq

        def excess(inverse: float) -> float:
            return math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse) - math.log1p(self.scv)

        return 1 / brentq(excess, 0.0, 1000.0, xtol=1e-300)

    @property
    def _scale(self) -> float:
        return self.mean * math.exp(-math.lgamma(1 + 1 / self._shape))

    def _moment(self, order: int) -> float:
        return self._scale**order * math.gamma(1 + order / self._shape)

    def phase_type(self) -> PhaseType | None:
        return Exponential(self.mean).phase_type() if self.scv == 1 else None

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-((x / self._scale) ** self._shape))

    def _limited_mean(self, x: Floats) -> Floats:
        from scipy.special import gammainc

        hazard = (x / self._scale) ** self._shape
        return self.mean * gammainc(1 + 1 / self._shape, hazard) + x * np.exp(-hazard)


@dataclass(frozen=True, eq=False)
class Uniform(Distribution):
    """Any time from `low` to `high`, all equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checks.non_negative(self.low, "Uniform low"), checks.finite(self.high, "Uniform high")
        if high <= low:
            raise InputError(f"Uniform high is {high:g} and low is {low:g}. Give a high above low.")
        self._set(low=low, high=high, mean=(low + high) / 2, scv=((high - low) / (high + low)) ** 2 / 3)

    def _moment(self, order: int) -> float:
        return sum(self.low**i * self.high ** (order - i) for i in range(order + 1)) / (order + 1)

    def _sf(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / (self.high - self.low), 0.0, 1.0)

    def _limited_mean(self, x: Floats) -> Floats:
        inside = np.clip(x, self.low, self.high) - self.low
        return np.minimum(x, self.high) - inside**2 / (2 * (self.high - self.low))


@dataclass(frozen=True, eq=False)
class Deterministic(Distribution):
    """Always the time `value`."""

    value: float

    def __post_init__(self) -> None:
        value = checks.positive(self.value, "Deterministic value")
        self._set(value=value, mean=value, scv=0.0)

    def _moment(self, order: int) -> float:
        return self.value**order

    def _sf(self, x: Floats) -> Floats:
        return (x < self.value).astype(np.float64)

    def _limited_mean(self, x: Floats) -> Floats:
        return np.minimum(x, self.value)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Empirical(Distribution):
    """The law of observed times, by the estimate of Kaplan and Meier (1958).

    Parameters
    ----------
    samples : array of shape (n,)
        Times of 0 or more.
    censored : array of n booleans, optional
        True where the time is only known to be longer than the sample: the patience of a caller who was
        served, say. If the longest sample is censored, the share that outlasts it never ends, and
        `mean` is infinite. Only patience may be like that.
    """

    samples: Floats
    censored: Any
    # Set on construction: the times at which the survival curve drops, and its level from each of them on.
    _times = _levels = np.empty(0)

    def __init__(self, samples: ArrayLike, censored: ArrayLike | None = None) -> None:
        times = checks.frozen_array(samples, "Empirical samples", 1)
        checks.refuse_entries(times, times < 0, "Empirical samples", "Give times of 0 or more.")
        if times.max() == 0:
            raise InputError("Empirical samples are all 0. Give at least one time above 0.")
        self._set(samples=times, censored=None if censored is None else self._flags(censored, len(times)))
        ended = times if self.censored is None else times[~self.censored]
        drops, ends = np.unique(ended, return_counts=True)
        at_risk = len(times) - np.searchsorted(np.sort(times), drops)
        self._set(_times=drops, _levels=np.cumprod(1 - ends / at_risk))
        self._set_from_moments()

    @staticmethod
    def _flags(censored: ArrayLike, size: int) -> Any:
        flags = checks.frozen_array(censored, "Empirical censored", 1)
        checks.refuse_entries(flags, (flags != 0) & (flags != 1), "Empirical censored", "Give True or False.")
        if len(flags) != size:
            raise InputError(
                f"Empirical has {size} samples but {len(flags)} censored flags. Give one for each."
            )
        if flags.all():
            raise InputError(
                "Every Empirical sample is censored. Give at least one time that was seen to end."
            )
        marks = flags.astype(bool)
        marks.flags.writeable = False
        return marks

    def __repr__(self) -> str:
        censored = "" if self.censored is None else f", {self.censored.sum():,} censored"
        return f"Empirical({len(self.samples):,} samples{censored})"

    def _moment(self, order: int) -> float:
        if self._levels[-1] > 0 and order > 0:
            return math.inf
        return float(-np.diff(self._levels, prepend=1.0) @ self._times**order) if order else 1.0

    @property
    def _time_scale(self) -> float:
        return float(self.limited_mean(self.samples.max()))

    def _sf(self, x: Floats) -> Floats:
        return np.append(1.0, self._levels)[np.searchsorted(self._times, x, side="right")]

    def _limited_mean(self, x: Floats) -> Floats:
        knots, levels = np.append(0.0, self._times), np.append(1.0, self._levels)
        areas = np.append(0.0, np.cumsum(np.diff(knots) * levels[:-1]))
        step = np.searchsorted(self._times, x, side="right")
        return areas[step] + (x - knots[step]) * levels[step]


@dataclass(frozen=True, eq=False, repr=False)
class ScipyLaw(Distribution):
    """A frozen continuous `scipy.stats` distribution, as a Queue holds it."""

    frozen: Any
    # Set on construction, from `scipy_forms`.
    _text, _corners, _tail_index = "", np.empty(0), math.inf

    def __post_init__(self) -> None:
        from grand.model.distributions import scipy_forms

        self._set(_text=scipy_forms.description(self.frozen))
        low = self.frozen.support()[0]
        if np.ndim(low) or not (low >= 0 or self._starts_at_zero or self.frozen.cdf(0) <= _NEGLIGIBLE):
            raise InputError(
                f"{self!r} has its support starting at {low}. Give one valid distribution of times of 0 or more."
            )
        self._set(_corners=scipy_forms.corners(self.frozen), _tail_index=scipy_forms.tail_index(self.frozen))
        mean = float(self.frozen.mean()) if self._tail_index > 1 else math.inf
        variance = float(self.frozen.var()) if self._tail_index > 2 else math.inf
        mean = mean if 0 < mean < math.inf else math.inf
        self._set(mean=mean, scv=variance / mean**2 if 0 <= variance < math.inf else math.inf)

    @property
    def _starts_at_zero(self) -> bool:
        """Up to rounding, since scipy works the start out as loc + scale * a."""
        return abs(self.frozen.support()[0]) <= ROUNDED_START * self.frozen.median()

    def _key(self) -> tuple[Any, ...]:
        from grand.model.distributions.scipy_forms import identity

        return identity(self.frozen), self.frozen.args, *sorted(self.frozen.kwds.items())

    def __repr__(self) -> str:
        return self._text

    def _moment(self, order: int) -> float:
        value = float(self.frozen.moment(order)) if order < self._tail_index or not order else math.inf
        return value if value > 0 else math.inf

    def phase_type(self) -> PhaseType | None:
        if self.frozen.dist.name in ("expon", "gamma", "erlang") and self._starts_at_zero:
            return _gamma_as_phases(self.mean, 1 / self.scv)
        return None

    @property
    def _time_scale(self) -> float:
        return self.mean if self.mean < math.inf else float(self.frozen.median())

    def _sf(self, x: Floats) -> Floats:
        return self.frozen.sf(x)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Times between which the survival curve is smooth and changes little, and its integral up to each."""
        tails = np.geomspace(1e-14, 0.01, 60)
        quantiles = [self.frozen.ppf(tails), self.frozen.ppf(np.linspace(0, 1, 101)), self.frozen.isf(tails)]
        ladder = self._time_scale * np.geomspace(1e-9, 1e12, 200)
        knots = np.unique(np.concatenate([[0.0], *quantiles, self._corners, ladder]))
        knots = knots[np.isfinite(knots) & (knots >= 0)]
        return knots, np.append(0.0, np.cumsum(self._area(knots[:-1], knots[1:])))

    def _area(self, low: Floats, high: Floats) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half = np.asarray((high - low) / 2)
        return half * (self.frozen.sf(np.asarray(low + half)[..., None] + half[..., None] * nodes) @ weights)

    def _limited_mean(self, x: Floats) -> Floats:
        knots, areas = self._knots
        step = np.searchsorted(knots, x, side="right") - 1
        return areas[step] + self._area(knots[step], x)


def given_law(value: object) -> Distribution | None:
    """`value` as a law, if it is one of ours or any kind of continuous distribution of scipy's."""
    if isinstance(value, Distribution):
        return value
    if "scipy.stats" not in sys.modules:
        return None
    from grand.model.distributions.scipy_forms import as_frozen

    frozen = as_frozen(value)
    return None if frozen is None else ScipyLaw(frozen)


def as_distribution(value: object, name: str) -> Distribution:
    """What a user may give for a duration: a law, a scipy.stats law, or a number for an exponential mean."""
    if (law := given_law(value)) is not None:
        return law
    checks.refuse_disguised(value, name)
    if isinstance(value, numbers.Real | np.ndarray):
        return Exponential(checks.positive(value, name))
    raise InputError(
        f"{name} is {checks.shown(value)}. Give a number (an exponential mean), a distribution such as "
        "grand.Lognormal(mean, scv), or one frozen continuous scipy.stats distribution, with its parameters."
    )
