"""The phase-type fits that `auto` puts in place of a queue's laws, and the error it expects of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from grand.engines.common.around import keeps_its_shape
from grand.engines.common.fitted import once_each
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import PhaseType
from grand.model.fitting.scaling import with_mean
from grand.model.fitting.shape import at_unit_mean, fit_shape, load_error, scv_error, shape_of
from grand.model.messages import call, either
from grand.model.notes import Note
from grand.model.profile import Profile
from grand.model.queue import Queue, class_profiles, profile_of
from grand.model.request import Request

MOST_PHASES = 10
# The WRE of the mean queue for each unit of a fit's load error, from benchmarks/fit_losses.py. For arrivals it is
# the high end of a wide range, which regular arrivals reach.
SENSITIVITY = {"service": 2.5, "interarrival": 8.0}
_SHORTEST_MEMORY, _ONE_SERVER_MEMORY = 2.0, 200.0
# A tail that adds more than this to the scv is too far out to matter to a queue, and may be infinite.
_WIDEST = 10.0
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
        self.request, self.queue = request, request.queue
        self._shapes = {field: _shapes_of(self.queue, field) for field in SENSITIVITY}
        self._unfitted = {
            field: [law for law in laws if isinstance(law, Distribution) and law.phase_type() is None]
            for field, laws in self._shapes.items()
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
        return len(self._shapes[field]) > 1

    @cached_property
    def _memory(self) -> float:
        """Roughly, in mean service times, for how long a backlog is remembered."""
        request, timeline = self.request, self.request.timeline
        service = min(law.mean for line in timeline.each_class for law in line.service)
        patience = max(law.mean if law else math.inf for line in timeline.each_class for law in line.patience)
        horizon = math.inf if request.periodic else request.horizon
        staff = max(float(timeline.servers @ timeline.lengths) / request.horizon, 1.0)
        return _SHORTEST_MEMORY + min(patience / service, horizon / service / 2, _ONE_SERVER_MEMORY / staff)

    def _error(self, field: str, phases: int) -> float:
        return max((fit.error for fit in self._fits(field, phases).values()), default=0.0)

    def _fits(self, field: str, phases: int) -> dict[Distribution, _Fit]:
        if (field, phases) not in self._made:
            self._made[field, phases] = {law: self._fit(field, law, phases) for law in self._unfitted[field]}
        return self._made[field, phases]

    def _fit(self, field: str, law: Distribution, phases: int) -> _Fit:
        """A queue comes from the variability of its arrivals and service, so a miss counts against their sum."""
        shape = shape_of(law)
        form = fit_shape(shape, phases)
        (other,) = (laws for name, laws in self._shapes.items() if name != field)
        variability = law.scv + min(getattr(one, "scv", 1.0) for one in other)
        if variability == 0:
            return _Fit(form, 1.0)
        in_swings = SENSITIVITY[field] * load_error(shape, form)
        in_backlog = scv_error(shape, form, self._memory) / min(variability, _WIDEST)
        return _Fit(form, min(max(in_swings, in_backlog), 1.0))

    def _profile(self, profile: Profile[Any], field: str, phases: int) -> Profile[Any]:
        fits = self._fits(field, phases)

        def stand_in(law: Any) -> Any:
            fit = fits.get(at_unit_mean(law))
            return law if fit is None else with_mean(fit.form, law.mean)

        return Profile(profile.starts, once_each(stand_in, profile.values))


def _shapes_of(queue: Queue, field: str) -> list[Any]:
    """One law of each shape."""
    profiles = class_profiles(queue, field) if field == "service" else (profile_of(queue, field),)
    laws = once_each(at_unit_mean, [law for profile in profiles for law in profile.values])
    return list({id(law): law for law in laws}.values())


def _note(field: str, fits: dict[Distribution, _Fit], error: float, varies: bool) -> Note:
    phases = max(len(fit.form.initial) for fit in fits.values())
    size = f"about {rough_percent(error)}" if error < 1 else "100% or more"
    mapping = " Where the shape changes, the phases under way are mapped, which adds to that." * varies
    more = either(
        f"For more phases, give {field}=grand.fit_phase_type(law, phases=n) and name a method; ", ""
    )
    return Note(
        f"The {field} law was replaced by a phase-type fit of {phases} phase{'s' * (phases > 1)} with the same "
        f"mean, whose effect {either('`error`', 'the numerical error')} does not include: expect {size} in the "
        f"mean queue.{mapping} {more}{call('simulate')} needs no fit.",
        "fit",
        size=error,
        topic=f"{field} fit",
    )


def rough_percent(share: float) -> str:
    """To one significant figure, which is all that an estimate of an error has."""
    return f"{float(f'{100 * share:.1g}'):g}%"
