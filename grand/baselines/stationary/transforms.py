"""Laplace transforms of the gap between arrivals."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur
from scipy.special import log1p

from grand.baselines.quadrature import gauss_rule, upper_quantile
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical, Gamma
from grand.model.distributions.phase_type import Erlang, Exponential, PhaseType

Complex = NDArray[np.complex128]

# Observed times beyond this many are pooled with their neighbours.
_MOST_ATOMS = 1000
# Entries of one block of work.
_BLOCK = 1 << 20


def has_closed_transform(law: Distribution) -> bool:
    return isinstance(law, Deterministic | Gamma | Erlang) or law.phase_type() is not None


def log_laplace(law: Distribution, z: Complex | Floats) -> Complex:
    """log E[exp(-z X)] for X of this shape and mean 1, at a flat array of z with positive real parts."""
    if isinstance(law, Deterministic):
        return -z.astype(np.complex128)
    if isinstance(law, Gamma | Erlang | Exponential):
        return -log1p(z * law.scv) / law.scv + 0j
    form = law.phase_type()
    block = _BLOCK // (_MOST_ATOMS if form is None else len(form.initial))
    parts = (z[start : start + block] for start in range(0, len(z), block))
    value, rest = np.hstack(
        [_of_atoms(law, part) if form is None else _of_phases(form, part) for part in parts]
    )
    # Near 1 the transform is known best through its distance from 1.
    return np.where(np.abs(rest) < 0.5, log1p(-rest + 0j), np.log(value + 1e-300 + 0j))


def _of_phases(law: PhaseType, z: Complex | Floats) -> Complex:
    """The transform and one minus it. One Schur form turns the solve for every z into a substitution."""
    upper, basis = _schur_form(law)
    start = law.initial @ basis
    row = np.empty((len(start), len(z)), dtype=np.complex128)
    for i in range(len(start)):
        row[i] = (start[i] + upper[:i, i] @ row[:i]) / (z - upper[i, i])
    back = basis.conj().T
    return np.array([back @ (law._exits * law.mean) @ row, z * (back.sum(axis=1) @ row)])


@lru_cache(maxsize=8)
def _schur_form(law: PhaseType) -> tuple[Complex, Complex]:
    upper, basis = schur(law.generator * law.mean, output="complex")
    return upper, basis


def _of_atoms(law: Distribution, z: Complex | Floats) -> Complex:
    times, chances = _atoms(law)
    value, small = np.exp(-np.outer(z, times)) @ chances, np.abs(z) < 1
    rest = 1 - value
    rest[small] = -np.expm1(-np.outer(z[small], times)) @ chances
    return np.array([value, rest], dtype=np.complex128)


@lru_cache(maxsize=8)
def _atoms(law: Distribution) -> tuple[Floats, Floats]:
    """Times of mean 1 and their chances, which stand in for the law in expectations of smooth functions."""
    if isinstance(law, Empirical):
        times, chances = _pooled(law._times, -np.diff(law._levels, prepend=1.0))
    else:
        ends = 0.25 ** np.arange(3, 48)
        edges = np.unique(np.concatenate([ends, np.linspace(0, 1, 33), 1 - ends[ends > 1e-13]]))
        levels, chances = gauss_rule(edges[:-1], edges[1:], points=8)
        times = upper_quantile(law, levels)
        times, chances = times[times < np.inf], chances[times < np.inf]
    chances = chances / chances.sum()
    return times / (times @ chances), chances


def _pooled(times: Floats, chances: Floats) -> tuple[Floats, Floats]:
    if len(times) <= _MOST_ATOMS:
        return times, chances
    # A pool is narrow both in chance and in time.
    place = (np.cumsum(chances) + times / times[-1]) * (_MOST_ATOMS / 2)
    pool = np.unique(place.astype(int), return_inverse=True)[1]
    mass = np.bincount(pool, chances).astype(np.float64)
    return np.bincount(pool, chances * times) / mass, mass
