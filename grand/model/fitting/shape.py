"""The fit of a given order to the whole shape of a law.

The loss is the error left in the offered load. If demand moves like exp(s t), the mean number in service
with ample servers follows it by the factor L(s), the Laplace transform of the survival curve. The fit is
least squares on L(s) for damped swings of demand from a hundredth to twenty radians per mean service time,
weighted towards the slow ones, which are those that a queue feels. benchmarks/fit_losses.py compares it with
other losses.
"""

from __future__ import annotations

import dataclasses
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic
from grand.model.distributions.phase_type import PhaseType
from grand.model.fitting.coxian import coxian, erlang_parameters, nudged, rates_and_visits, starts_after

# L(s) of a law scaled to mean 1, at each of _SWINGS. It is the key under which fits are kept.
Shape = tuple[complex, ...]

_SPEEDS = np.geomspace(0.01, 20.0, 30)
_SWINGS = _SPEEDS * np.exp(1j * np.pi / 3)
_WEIGHTS = np.sqrt(_SPEEDS / ((_SPEEDS**2 + 0.1**2) * (1 + (_SPEEDS / 4) ** 2)))
_WEIGHTS /= np.linalg.norm(_WEIGHTS / (1 + _SWINGS))  # so that the loss is a relative error

# The work of every engine grows with the fastest rate. A phase may be this many times faster than those of
# an Erlang of the same order, and each further factor of e costs _PRICE_OF_SPEED in loss.
_FREE_SPEED = 2.0
_PRICE_OF_SPEED = 0.01
# One more phase is taken only if it cuts the loss to this share, and only while the loss is above the
# accuracy of the transform itself.
_WORTHWHILE = 0.98
_CLOSE_ENOUGH = 2e-5
_DIFFERENCE_STEP = 1e-7
_MOST_STEPS = 100


def at_unit_mean(law: Distribution) -> Distribution:
    """The law with mean 1 where its family makes that easy, so that one shape is one key. Else the law."""
    if isinstance(law, Deterministic):
        return Deterministic(1.0)
    if "mean" in getattr(law, "__dataclass_fields__", ()):
        return dataclasses.replace(law, mean=1.0)  # type: ignore[type-var]
    return law


def shape_of(law: Distribution) -> Shape:
    """The shape of a law that has a finite mean."""
    unit = at_unit_mean(law)
    # Samples are not kept in the cache, which would hold their memory for good.
    return _transform(law) if unit is law else _family_transform(unit)


def _transform(law: Distribution) -> Shape:
    edges, integrals = _cells()
    survival = np.diff(law.limited_mean(edges * law.mean)) / (np.diff(edges) * law.mean)
    return tuple((integrals @ survival).round(9).tolist())


_family_transform = lru_cache(maxsize=4096)(_transform)


@cache
def _cells() -> tuple[Floats, NDArray[np.complex128]]:
    """Cells 1% wide, and the integral of exp(-s x) over each."""
    edges = np.append(0.0, np.geomspace(1e-3, 1e4, 1600))
    return edges, -np.diff(np.exp(-np.outer(_SWINGS, edges))) / _SWINGS[:, None]


def load_error(shape: Shape, form: PhaseType, mean: float = 1.0) -> float:
    """The loss of `form` as a stand-in for the law with this shape and mean."""
    return float(np.linalg.norm(_transform_miss(shape, form, mean) * _WEIGHTS))


def scv_error(shape: Shape, form: PhaseType, memory: float) -> float:
    """How far the scv of `form` is off, for a queue that forgets what is longer than `memory` means.

    For a slow swing s, L(s) is near 1 - s (1 + scv) / 2.
    """
    felt = min(2 / memory, _SPEEDS[-1]) <= _SPEEDS
    return float((2 * np.abs(_transform_miss(shape, form, 1.0)) / _SPEEDS)[felt].max())


def _transform_miss(shape: Shape, form: PhaseType, mean: float) -> NDArray[np.complex128]:
    size = len(form.initial)
    systems = _SWINGS[:, None, None] * np.eye(size) - form.generator * mean
    return np.linalg.solve(systems, np.ones((size, 1)))[..., 0] @ form.initial - np.array(shape)


@lru_cache(maxsize=4096)
def fit_shape(shape: Shape, phases: int) -> PhaseType:
    """The closest Coxian of mean 1 with at most `phases` phases."""
    searched = [_search(shape, order) for order in range(1, phases + 1)]
    best, least = searched[0]
    for parameters, loss in searched[1:]:
        if loss < _WORTHWHILE * least and least > _CLOSE_ENOUGH:
            best, least = parameters, loss
    return coxian(*rates_and_visits(best))


@lru_cache(maxsize=4096)
def _search(shape: Shape, phases: int) -> tuple[Floats, float]:
    """The best parameters found for this order, and their loss with the price of speed."""
    target = np.array(shape)
    found = [erlang_parameters(phases)]
    if phases > 1:
        fewer, loss = _search(shape, phases - 1)
        if loss <= _CLOSE_ENOUGH:
            return fewer, loss
        found += [_descend(start, target) for start in starts_after(fewer)]
    losses = np.linalg.norm(_misses(np.array(found), target), axis=-1)
    # The exact Erlang wins a tie with a search that has crept up to it.
    best = 0 if losses[0] <= losses.min() + 1e-9 else int(losses.argmin())
    return found[best], float(losses[best])


def _descend(start: Floats, target: NDArray[np.complex128]) -> Floats:
    from scipy.optimize import leastsq

    def slopes(parameters: Floats) -> Floats:
        misses = _misses(nudged(parameters, _DIFFERENCE_STEP), target)
        return (misses[1:] - misses[0]).T / _DIFFERENCE_STEP

    # A short first step: a long one lands where a phase is never reached, and the loss is flat.
    limits = {"factor": 0.2, "diag": np.ones(len(start)), "ftol": 1e-5, "maxfev": _MOST_STEPS}
    return leastsq(lambda point: _misses(point, target), start, Dfun=slopes, full_output=True, **limits)[0]


def _misses(parameters: Floats, target: NDArray[np.complex128]) -> Floats:
    rates, visits = rates_and_visits(parameters)
    through = np.cumprod(rates[..., None] / (rates[..., None] + _SWINGS), axis=-2)
    misses = ((through * (visits / rates)[..., None]).sum(axis=-2) - target) * _WEIGHTS
    speeding = np.maximum(np.log(rates[..., :1] / (_FREE_SPEED * rates.shape[-1])), 0.0)
    return np.concatenate([misses.real, misses.imag, _PRICE_OF_SPEED * speeding], axis=-1)
