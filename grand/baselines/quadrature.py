"""Quantiles, densities and integrals of any law, from its survival function alone."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical, ScipyLaw, Uniform
from grand.model.distributions.phase_type import PhaseType
from grand.model.queue import is_exponential

# The relative step of a central difference, at which truncation and rounding errors are both near 1e-10.
_STEP = 1e-5
# The shorter of two times has the square of this many phases. With more, quadrature is quicker.
_MOST_PAIRED_PHASES = 4


@lru_cache
def unit_rule(points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def gauss_rule(low: Floats, high: Floats, points: int = 10) -> tuple[Floats, Floats]:
    """Nodes and weights for the panels from `low` to `high`, panel after panel."""
    nodes, weights = unit_rule(points)
    width = (high - low)[:, None]
    return (low[:, None] + width * nodes).ravel(), (width * weights).ravel()


def upper_quantile(law: Distribution, levels: ArrayLike, halvings: int = 53) -> Floats:
    """The first time at which the survival function is down to each level, or infinity if it never is."""
    wanted = np.asarray(levels, dtype=np.float64)
    if is_exponential(law):
        return -law.mean * np.log(wanted)
    ladder = np.append(0.0, law._time_scale * 2.0 ** np.arange(-100, 101))
    rung = np.searchsorted(-np.minimum.accumulate(law.sf(ladder)), -wanted)
    low, high = ladder[np.maximum(rung - 1, 0)], ladder[np.minimum(rung, len(ladder) - 1)]
    for _ in range(halvings):
        middle = (low + high) / 2
        above = law.sf(middle) > wanted
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.where(rung < len(ladder), high, np.inf)


def has_density(law: Distribution) -> bool:
    return not isinstance(law, Deterministic | Empirical)


def density(law: Distribution, x: ArrayLike) -> Floats:
    """The density at times above 0."""
    at = np.asarray(x, dtype=np.float64)
    return (law.sf(at * (1 - _STEP)) - law.sf(at * (1 + _STEP))) / (2 * _STEP * at)


def hazard(law: Distribution, x: ArrayLike) -> Floats:
    """The hazard rate at times above 0. It is infinite past the end of the law."""
    # Where the survival function underflows, the last rate that can be computed stands in.
    at = np.minimum(x, upper_quantile(law, 1e-250, halvings=30))
    before, after = law.sf(at * (1 - _STEP)), law.sf(at * (1 + _STEP))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(after > 0, np.maximum(np.log(before / after), 0.0) / (2 * _STEP * at), np.inf)


@lru_cache(maxsize=256)
def knots(law: Distribution) -> Floats:
    """Times from 0 to where the law has ended, between which its survival function is smooth and gentle."""
    if isinstance(law, Empirical):
        return np.union1d([0.0], law._times)
    if isinstance(law, Deterministic):
        return np.array([0.0, law.value])
    if isinstance(law, Uniform):
        return np.unique([0.0, law.low, law.high])
    levels = [1 - 10.0 ** -np.arange(2, 13), np.linspace(0.05, 0.95, 10), 10.0 ** -np.arange(2, 32)]
    times = upper_quantile(law, np.concatenate(levels), halvings=16)
    times = times[(times > 0) & (times < np.inf)]
    octaves = 2.0 ** np.arange(np.ceil(np.log2(times.min())), np.log2(times.max()))
    corners = law._corners if isinstance(law, ScipyLaw) else np.empty(0)
    return np.unique(np.concatenate([[0.0], times, octaves, corners]))


def law_rule(law: Distribution, *cuts: Floats) -> tuple[Floats, Floats]:
    """A rule for integrals of the survival function times anything that is smooth between the cuts."""
    edges = np.unique(np.concatenate([knots(law), *cuts]))
    return gauss_rule(edges[:-1], edges[1:])


def limited_pair_minimum(law: Distribution, x: ArrayLike) -> Floats:
    """E[min(X, Y, x)] for independent X and Y of this law: the integral of the squared survival function."""
    times = np.maximum(x, 0.0)
    if is_exponential(law):
        return -law.mean / 2 * np.expm1(-2 * times / law.mean)
    if (shorter := _shorter_of_two(law)) is not None:
        return shorter.limited_mean(np.minimum(times, knots(law)[-1]))
    edges = np.union1d(knots(law), np.minimum(times, knots(law)[-1]))
    nodes, weights = gauss_rule(edges[:-1], edges[1:])
    areas = (weights * law.sf(nodes) ** 2).reshape(len(edges) - 1, -1).sum(axis=1)
    return np.interp(times, edges, np.append(0.0, np.cumsum(areas)))


@lru_cache(maxsize=256)
def _shorter_of_two(law: Distribution) -> PhaseType | None:
    form = law.phase_type()
    if form is None or len(form.initial) > _MOST_PAIRED_PHASES:
        return None
    rates, same = form.generator, np.eye(len(form.initial))
    start = np.kron(form.initial, form.initial)
    return PhaseType(start / start.sum(), np.kron(rates, same) + np.kron(same, rates))
