"""The phase-type fits that `auto` puts in place of a queue's laws, and the error it expects of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from grand.engines.common.around import keeps_its_shape
from grand.engines.common.fitted import FitErrors, expectation, once_each
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import PhaseType
from grand.model.fitting.scaling import with_mean
from grand.model.fitting.shape import at_unit_mean, fit_shape, shape_of
from grand.model.messages import call, either
from grand.model.notes import ERROR, Note
from grand.model.profile import Profile
from grand.model.queue import class_profiles, profile_of
from grand.model.request import Request

MOST_PHASES = 10
# Fitting one shape at every order up to n takes about this times n squared, on a nominal core. All the shapes of
# a queue, which may be hundreds, get _FITTING_BUDGET seconds.
_FITTING_SECONDS, _FITTING_BUDGET = 0.005, 10.0


class Orders(NamedTuple):
    """The most phases of a fit."""

    service: int
    interarrival: int


class _Fit(NamedTuple):
    form: PhaseType
    error: float


class Fits:
    """The fits, at any orders, of those of a queue's service and interarrival laws that are not phase-type."""

    def __init__(self, request: Request) -> None:
        self.queue, self._errors = request.queue, FitErrors(request)
        self._unfitted = {
            field: [law for law in laws if isinstance(law, Distribution) and law.phase_type() is None]
            for field, laws in self._errors.shapes.items()
        }
        self.needed = any(self._unfitted.values())
        self._made: dict[tuple[str, int], dict[Distribution, _Fit]] = {}

    def orders_for(self, goal: float) -> Orders:
        """The fewest phases whose expected error is within `goal`, or else the closest fits there are."""
        shapes = sum(map(len, self._unfitted.values()))
        most = min(MOST_PHASES, math.isqrt(int(_FITTING_BUDGET / (_FITTING_SECONDS * shapes))))
        share = goal / sum(map(bool, self._unfitted.values()))

        def order(field: str) -> int:
            orders = range(1, max(most, 1) + 1)
            close_enough = (phases for phases in orders if self._error(field, phases) <= share)
            return next(close_enough, 0) or min(orders, key=lambda phases: self._error(field, phases))

        return Orders(*map(order, Orders._fields))

    def error(self, orders: Orders) -> float:
        """The WRE of the mean queue to expect from the fits."""
        return sum(self._error(field, phases) for field, phases in orders._asdict().items())

    def substitutes(self, orders: Orders) -> dict[str, Any]:
        """The fields of the queue that have fits, with those in place of their laws."""
        fitted = ((field, phases) for field, phases in orders._asdict().items() if self._unfitted[field])
        changes: dict[str, Any] = {
            field: self._profile(profile_of(self.queue, field), field, phases) for field, phases in fitted
        }
        if self.queue.classes and "service" in changes:
            changes["classes"] = [
                dataclasses.replace(one, service=self._profile(own, "service", orders.service))
                for one, own in zip(self.queue.classes, class_profiles(self.queue, "service"), strict=True)
            ]
        return changes

    def notes(self, orders: Orders) -> Iterator[Note]:
        for field, phases in orders._asdict().items():
            if fits := self._fits(field, phases):
                yield _note(field, fits, self._error(field, phases), varies=self._varies(field))

    def _varies(self, field: str) -> bool:
        """Whether a shape changes in time. Classes may have one each."""
        if field == "service" and self.queue.classes:
            return not all(keeps_its_shape(profile.values) for profile in class_profiles(self.queue, field))
        return len(self._errors.shapes[field]) > 1

    def _error(self, field: str, phases: int) -> float:
        return max((fit.error for fit in self._fits(field, phases).values()), default=0.0)

    def _fits(self, field: str, phases: int) -> dict[Distribution, _Fit]:
        if (field, phases) not in self._made:
            self._made[field, phases] = {law: self._fit(field, law, phases) for law in self._unfitted[field]}
        return self._made[field, phases]

    def _fit(self, field: str, law: Distribution, phases: int) -> _Fit:
        form = fit_shape(shape_of(law), phases)
        return _Fit(form, self._errors.expected(field, law, form))

    def _profile(self, profile: Profile[Any], field: str, phases: int) -> Profile[Any]:
        fits = self._fits(field, phases)

        def stand_in(law: Any) -> Any:
            fit = fits.get(at_unit_mean(law))
            return law if fit is None else with_mean(fit.form, law.mean)

        return Profile(profile.starts, once_each(stand_in, profile.values))


def _note(field: str, fits: dict[Distribution, _Fit], error: float, varies: bool) -> Note:
    phases = max(len(fit.form.initial) for fit in fits.values())
    mapping = " Where the shape changes, the phases under way are mapped, which adds to that." * varies
    more = either(
        f"For more phases, give {field}=grand.fit_phase_type(law, phases=n) and name a method; ", ""
    )
    return Note(
        f"The {field} law was replaced by a phase-type fit of {phases} phase{'s' * (phases > 1)} with the same "
        f"mean, whose effect {ERROR} does not include{expectation(error)}.{mapping} "
        f"{more}{call('simulate')} needs no fit.",
        "fit",
        size=error,
        topic=f"{field} fit",
    )
