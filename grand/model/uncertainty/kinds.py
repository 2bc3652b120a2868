"""The two ways to say how uncertain the arrival rate is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.profile import Profile
from grand.model.varying import check_fits

# Past this, most days have next to no demand, and a figure such as 10 was surely meant as a percentage.
MAX_CV = 2.0
MAX_DRAWS = 100_000

Factor = float | tuple[float, ...] | Profile[float]


@dataclass(frozen=True, repr=False)
class DayFactor:
    """A random factor on the arrival rate, with a gamma law of mean 1.

    Parameters
    ----------
    cv : float
        Its standard deviation: 0.1 for a forecast that is typically 10% out.
    every : float, optional
        The time after which it is drawn afresh. By default, once for each horizon.

    Examples
    --------
    >>> DayFactor(cv=0.1, every=1440)
    DayFactor(cv=0.1, every=1440)
    """

    cv: float
    every: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cv", checks.non_negative(self.cv, "DayFactor cv"))
        if self.cv > MAX_CV:
            raise InputError(
                f"DayFactor cv is {self.cv:g}. Give a share up to {MAX_CV:g}, such as 0.1 for 10%."
            )
        if self.every is not None:
            object.__setattr__(self, "every", checks.positive(self.every, "DayFactor every"))

    def __repr__(self) -> str:
        return f"DayFactor(cv={self.cv:g}{'' if self.every is None else f', every={self.every:g}'})"

    @property
    def _is_fixed(self) -> bool:
        """Whether its variance is lost in rounding."""
        return self.cv < 1e-8

    def _at_scores(self, scores: ArrayLike) -> Floats:
        """The factors that are as far into their law as `scores` are into the standard normal."""
        from scipy.special import gammainccinv, gammaincinv, ndtr

        z = np.asarray(scores, dtype=np.float64)
        if self._is_fixed:
            return np.ones(z.shape)
        shape, tail = self.cv**-2, ndtr(-np.abs(z))
        return np.where(z < 0, gammaincinv(shape, tail), gammainccinv(shape, tail)) / shape


@dataclass(frozen=True, init=False, repr=False)
class Outcomes:
    """Factors on the arrival rate, of which one is drawn for each horizon.

    Parameters
    ----------
    factors : sequence
        Each is a number, a sequence spread evenly over the horizon, or a `Profile`.
    weights : sequence of float, optional
        How likely each is. They are scaled to add up to 1. By default, all alike.

    Examples
    --------
    >>> Outcomes([0.9, 1.0, [1.0, 1.6]], weights=[2, 7, 1]).weights
    (0.2, 0.7, 0.1)
    """

    factors: tuple[Factor, ...]
    weights: tuple[float, ...]

    def __init__(self, factors: Iterable[Any], weights: ArrayLike | None = None) -> None:
        listed = factors if not hasattr(factors, "__array__") else checks.floats(factors, "Outcomes factors")
        if not _is_list(listed):
            raise InputError(
                f"Outcomes factors is {checks.shown(factors)}. Give a list, one for each outcome."
            )
        held = tuple(_checked_factor(one, f"Outcomes factors[{i}]") for i, one in enumerate(listed))
        if not held:
            raise InputError("Outcomes factors is empty. Give at least one.")
        object.__setattr__(self, "factors", held)
        object.__setattr__(self, "weights", _checked_weights(weights, len(held)))

    def __repr__(self) -> str:
        if len(self.factors) > 8 or not all(isinstance(one, float) for one in self.factors):
            return f"Outcomes(<{len(self.factors):,} factor{'s' * (len(self.factors) > 1)}>)"
        weights = ", ".join(f"{weight:g}" for weight in self.weights)
        return f"Outcomes({list(self.factors)}{f', weights=[{weights}]' * (len(set(self.weights)) > 1)})"


def _is_list(given: Any) -> bool:
    if hasattr(given, "__array__"):
        return np.ndim(given) > 0
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | set | frozenset)


def _checked_factor(given: Any, name: str) -> Factor:
    if isinstance(given, Profile):
        return Profile(given.starts, _checked_values(given.values, f"{name}.values"))
    return _checked_values(given, name) if _is_list(given) else checks.non_negative(given, name)


def _checked_values(given: Any, name: str) -> tuple[float, ...]:
    values = checks.frozen_array(given, name, 1)
    checks.refuse_entries(values, values < 0, name, "Give 0 or more.")
    return tuple(values.tolist())


def _checked_weights(given: ArrayLike | None, count: int) -> tuple[float, ...]:
    weights = (1.0,) * count if given is None else _checked_values(given, "Outcomes weights")
    if len(weights) != count:
        raise InputError(
            f"Outcomes has {count} factors and {len(weights)} weights. Give one weight a factor."
        )
    if not 0 < (total := sum(weights)) < math.inf:
        raise InputError(f"Outcomes weights add up to {total:g}. Give chances, at least one of them above 0.")
    # Weights that were scaled once stay as they are, so that a copy is equal.
    return weights if abs(total - 1) < 1e-12 else tuple(weight / total for weight in weights)


def check_uncertainty(given: object, horizon: float | None) -> None:
    """That it is one of the two kinds, and fits the horizon."""
    if isinstance(given, DayFactor):
        if horizon and given.every and horizon / given.every > MAX_DRAWS:
            raise InputError(
                f"DayFactor every is {given.every:g}, which makes over {MAX_DRAWS:,} draws in a horizon of "
                f"{horizon:g}. Give a longer time."
            )
    elif isinstance(given, Outcomes):
        for i, factor in enumerate(given.factors):
            check_fits(factor, f"Outcomes factors[{i}]", horizon)
    elif given is not None:
        raise InputError(
            f"{option('uncertainty')} is {checks.shown(given)}. Give a grand.DayFactor, such as "
            "DayFactor(cv=0.1), or grand.Outcomes."
        )
