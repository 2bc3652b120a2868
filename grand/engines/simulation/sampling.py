"""Draws from a law itself, not from a fit, in units of the law's time scale."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import (
    ROUNDED_START,
    Deterministic,
    Empirical,
    Gamma,
    Lognormal,
    ScipyLaw,
    Uniform,
    Weibull,
)
from grand.model.distributions.phase_type import Erlang
from grand.model.errors import InputError, UnsupportedError

Sampler = Callable[[Generator, int], Floats]

# The table for the gap that spans time 0 has no cell with a greater chance than this, bar single values.
_CELL_CHANCE = 1e-4
# The error in probability allowed where a scipy.stats law must be inverted numerically.
_INVERSION_ERROR = 1e-12
# scipy does not promise that two threads may use one law at once.
_SCIPY_LOCK = threading.Lock()


def sampler_of(law: Distribution) -> Sampler:
    scale, scv = law._time_scale, law.scv
    if isinstance(law, Deterministic):
        return lambda rng, size: np.ones(size)
    if isinstance(law, Gamma | Erlang):
        return lambda rng, size: scv * _standard_gamma(rng, 1 / scv, size)
    if isinstance(law, Lognormal):
        return lambda rng, size: np.exp(law._sigma * (rng.standard_normal(size) - law._sigma / 2))
    if isinstance(law, Weibull):
        return lambda rng, size: rng.standard_exponential(size) ** (1 / law._shape) * (law._scale / scale)
    if isinstance(law, Uniform):
        return lambda rng, size: rng.uniform(law.low / scale, law.high / scale, size)
    if isinstance(law, Empirical):
        times, ended = np.append(law._times / scale, np.inf), 1 - law._levels
        return lambda rng, size: times[np.searchsorted(ended, rng.random(size), side="right")]
    if isinstance(law, ScipyLaw):
        return _scipy_sampler(law)
    raise UnsupportedError(
        f"The simulator cannot draw from {law!r}. Give one of grand's own laws or a frozen scipy.stats law."
    )


def _standard_gamma(rng: Generator, shape: float, size: int) -> Floats:
    if shape >= 1:
        return rng.standard_gamma(shape, size)
    # Gamma(a) is Gamma(a + 1) times a uniform to the power 1 / a. numpy's own way is far slower.
    return rng.standard_gamma(shape + 1, size) * np.exp(rng.standard_exponential(size) / -shape)


def _scipy_sampler(law: ScipyLaw) -> Sampler:
    inverse = _fast_inverse(law)

    def sample(rng: Generator, size: int) -> Floats:
        with _SCIPY_LOCK:
            times = inverse(rng.random(size)) if inverse else law.frozen.rvs(size=size, random_state=rng)
        times = times / law._time_scale
        if not (times >= -ROUNDED_START).all() or (law.mean < math.inf and np.isinf(times).any()):
            raise InputError(f"{law!r} drew a value that is not a time of 0 or more. Check its parameters.")
        return np.maximum(times, 0.0)

    return sample


def _fast_inverse(law: ScipyLaw) -> Callable[[Floats], Floats] | None:
    """For a law that scipy would sample by one root search a value, a polynomial quantile function."""
    from scipy.stats import rv_continuous
    from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

    family = type(law.frozen.dist)
    if family._rvs is not rv_continuous._rvs or family._ppf is not rv_continuous._ppf:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            return NumericalInversePolynomial(
                law.frozen, center=float(law.frozen.median()), u_resolution=_INVERSION_ERROR
            ).ppf
    except (UNURANError, RuntimeWarning):
        return None


def long_gap_sampler(law: Distribution) -> Sampler:
    """The gap that spans a given instant: a gap is that one in proportion to its length."""

    def cdf(x: Floats) -> Floats:
        return law.limited_mean(x * law.mean) / law.mean - x * law.sf(x * law.mean)

    knots = np.append(0.0, 2.0 ** np.arange(-20, 40, 0.25))
    levels = cdf(knots)
    while (
        coarse := np.flatnonzero((np.diff(levels) > _CELL_CHANCE) & (np.diff(knots) > 1e-15 * knots[1:]))
    ).size:
        middles = (knots[coarse] + knots[coarse + 1]) / 2
        knots, levels = np.insert(knots, coarse + 1, middles), np.insert(levels, coarse + 1, cdf(middles))
    levels = np.maximum.accumulate(levels)
    return lambda rng, size: np.interp(rng.random(size), levels, knots)
