"""What every law of a duration can tell."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats

if TYPE_CHECKING:
    from grand.model.distributions.phase_type import PhaseType


class ComparedByValue:
    """Equality and hashing for a frozen dataclass whose fields may be arrays."""

    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and other._key() == self._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


class Distribution(ComparedByValue, ABC):
    """The law of a duration: a service time, a patience or the gap between arrivals.

    This class is for type checks, not for subclassing. Wherever a law is asked for, a number is an exponential
    mean, and any continuous `scipy.stats` law on [0, inf) will do: a frozen law, an `rv_histogram`, or a newer
    object such as `Mixture`. Its tail decides which moments are finite, whatever scipy says. The solvers take
    a `PhaseType` as it is, and also a gamma law whose 1 / scv is whole. Each law keeps its arguments as attributes.

    Attributes
    ----------
    mean : float
        In the queue's time unit. Infinite for a patience that may never run out.
    scv : float
        The squared coefficient of variation: variance over mean squared.
    """

    mean: float
    scv: float

    def moment(self, order: int) -> float:
        """E[X ** order], for a whole order of 0 or more."""
        return self._moment(checks.count(order, "order"))

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x), elementwise."""
        points = checks.floats(x, "x")
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(points < 0, 1.0, self._sf(np.maximum(points, 0.0)))[()]

    def limited_mean(self, x: ArrayLike) -> Floats:
        """E[min(X, x)], the integral of `sf` from 0 to a finite x, elementwise."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self._limited_mean(np.maximum(checks.floats(x, "x"), 0.0)))[()]

    def phase_type(self) -> PhaseType | None:
        """The same law in phase-type form, or None if it has none."""
        return None

    @abstractmethod
    def _moment(self, order: int) -> float: ...

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _limited_mean(self, x: Floats) -> Floats: ...

    @property
    def _time_scale(self) -> float:
        """The time in which a customer's clock advances by one: the mean, or a finite stand-in for it."""
        return self.mean

    def _set_from_moments(self) -> None:
        mean = self.moment(1)
        self._set(mean=mean, scv=max(self.moment(2) / mean**2 - 1, 0.0) if mean < np.inf else np.inf)
