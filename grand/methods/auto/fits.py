"""The phase-type fits that `auto` puts in place of a queue's laws, and the error it expects of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from grand.engines.common.fitted import once_each
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import PhaseType
from grand.model.fitting.scaling import with_mean
from grand.model.fitting.shape import at_unit_mean, fit_shape, load_error, shape_of
from grand.model.messages import call, either
from grand.model.notes import Note
from grand.model.profile import Profile
from grand.model.queue import Queue, profile_of

MOST_PHASES = 10
# The WRE of the mean queue for each unit of a fit's load error, from benchmarks/fit_losses.py. For arrivals it is
# the high end of a wide range, which regular arrivals reach.
SENSITIVITY = {"service": 2.5, "interarrival": 8.0}
# Fitting one shape at every order up to n takes about this times n squared, on a nominal core.
_FITTING_SECONDS = 0.01
# A fit is not improved while it brings less than this share of the error.
_MINOR_SHARE = 0.1


class Orders(NamedTuple):
    """The most phases of a fit, and whether a phase-type law that has more is fitted too."""

    service: int
    interarrival: int
    lowering: bool


class _Fit(NamedTuple):
    form: PhaseType
    error: float


class Fits:
    """The fits of one queue's service and interarrival laws, at any orders."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        # For each field: one law of each shape, with its own number of phases (infinite if it has none).
        self._shapes = {field: _shapes_of(queue, field) for field in SENSITIVITY}
        self._made: dict[tuple[str, int, bool], dict[Distribution, _Fit]] = {}

    @property
    def needed(self) -> bool:
        """Whether some law is not phase-type."""
        return any(math.inf in shapes.values() for shapes in self._shapes.values())

    @property
    def can_lower(self) -> bool:
        return any(1 < size < math.inf for shapes in self._shapes.values() for size in shapes.values())

    def error(self, orders: Orders) -> float:
        """The WRE of the mean queue to expect from the fits."""
        return sum(self._error(field, orders) for field in SENSITIVITY)

    def substitutes(self, orders: Orders) -> dict[str, Profile[Any]]:
        """The fields of the queue that have fits, with those in place of their laws."""
        return {field: self._profile(field, orders) for field in SENSITIVITY if self._fits(field, orders)}

    def climb(
        self, lowering: bool, goal: float, seconds: float, affordable: Callable[[Orders], bool]
    ) -> Orders | None:
        """The highest orders that are affordable, stopping at the error `goal`. None if even one phase is not.

        `seconds` bounds the work of the fitting itself, which counts when there are hundreds of shapes.
        """
        orders = Orders(1, 1, lowering)
        if not affordable(orders):
            return None
        shapes = sum(len(self._fits(field, orders)) for field in SENSITIVITY)
        most = min(MOST_PHASES, math.isqrt(int(seconds / (_FITTING_SECONDS * max(shapes, 1)))))
        rising = list(SENSITIVITY)
        while rising and self.error(orders) > goal:
            field = max(rising, key=lambda name: self._error(name, orders))
            if self._error(field, orders) < _MINOR_SHARE * self.error(orders):
                break
            better = next(self._improvements(field, orders, most), None)
            if better is not None and affordable(better):
                orders = better
            else:
                rising.remove(field)
        return orders

    def notes(self, orders: Orders) -> Iterator[Note]:
        for field in SENSITIVITY:
            if fits := self._fits(field, orders):
                yield _note(field, fits, self._error(field, orders), varies=len(self._shapes[field]) > 1)

    def _improvements(self, field: str, orders: Orders, most: int) -> Iterator[Orders]:
        for phases in range(getattr(orders, field) + 1, most + 1):
            higher = orders._replace(**{field: phases})  # type: ignore[arg-type]
            if self._error(field, higher) < self._error(field, orders):
                yield higher

    def _error(self, field: str, orders: Orders) -> float:
        return SENSITIVITY[field] * max(
            (fit.error for fit in self._fits(field, orders).values()), default=0.0
        )

    def _fits(self, field: str, orders: Orders) -> dict[Distribution, _Fit]:
        phases = getattr(orders, field)
        key = (field, phases, orders.lowering)
        if key not in self._made:
            self._made[key] = {
                law: _fit(law, phases)
                for law, size in self._shapes[field].items()
                if size == math.inf or (orders.lowering and size > phases)
            }
        return self._made[key]

    def _profile(self, field: str, orders: Orders) -> Profile[Any]:
        fits, profile = self._fits(field, orders), profile_of(self.queue, field)

        def stand_in(law: Any) -> Any:
            fit = fits.get(at_unit_mean(law))
            return law if fit is None else with_mean(fit.form, law.mean)

        return Profile(profile.starts, once_each(stand_in, profile.values))


def _shapes_of(queue: Queue, field: str) -> dict[Distribution, float]:
    shapes = {id(law): law for law in once_each(at_unit_mean, profile_of(queue, field).values)}
    forms = {law: law.phase_type() for law in shapes.values() if isinstance(law, Distribution)}
    return {law: math.inf if form is None else len(form.initial) for law, form in forms.items()}


def _fit(law: Distribution, phases: int) -> _Fit:
    shape = shape_of(law)
    form = fit_shape(shape, phases)
    return _Fit(form, load_error(shape, form))


def _note(field: str, fits: dict[Distribution, _Fit], error: float, varies: bool) -> Note:
    phases = max(len(fit.form.initial) for fit in fits.values())
    mapping = (
        " Where the shape changes, the phases under way are mapped, which adds to that." if varies else ""
    )
    more = either(
        f"For more phases, give {field}=grand.fit_phase_type(law, phases=n) and name a method; ", ""
    )
    return Note(
        f"The {field} law was replaced by a phase-type fit of {phases} phase{'s' * (phases > 1)} with the same "
        f"mean, whose effect {either('`error`', 'the numerical error')} does not include: expect about "
        f"{rough_percent(error)} in the mean queue."
        f"{mapping} {more}{call('simulate')} needs no fit.",
        "fit",
        size=error,
        topic=f"{field} fit",
    )


def rough_percent(share: float) -> str:
    """To one significant figure, which is all that an estimate of an error has."""
    return f"{float(f'{100 * share:.1g}'):g}%"
