"""A queue's laws in the phase-type form that the analytic engines work on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from grand.engines.common.limits import AUTO, FRONTIER, SIMULATE
from grand.model.distributions.arrivals import POISSON, MarkovArrivals, renewal_process
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential, PhaseType, TwoMoment, reachability
from grand.model.distributions.shape_keys import rounded
from grand.model.errors import UnsupportedError
from grand.model.fitting.scaling import with_mean
from grand.model.fitting.shape import at_unit_mean, load_error, scv_error, shape_of
from grand.model.messages import either
from grand.model.notes import ERROR, Note, rough_percent
from grand.model.queue import Queue, class_profiles, profile_of
from grand.model.request import Request

# Two moments take 1 / scv phases, without end as a law nears a constant.
MOST_FITTED_PHASES = 10
# The WRE of the mean queue for each unit of a fit's load error, from benchmarks/fit_losses.py. For arrivals it is
# the high end of a wide range, which regular arrivals reach.
SENSITIVITY = {"service": 2.5, "interarrival": 8.0}
_SHORTEST_MEMORY, _ONE_SERVER_MEMORY = 2.0, 200.0
# A tail that adds more than this to the scv is too far out to matter to a queue, and may be infinite.
_WIDEST = 10.0

Given = TypeVar("Given")
Made = TypeVar("Made")


@dataclass(frozen=True)
class FittedLaws:
    """The laws of each epoch of a request's timeline. Equal laws are one object.

    `arrivals` run at unit rate, and are `POISSON` itself where they are Poisson.
    """

    service: list[PhaseType]
    arrivals: list[MarkovArrivals]
    patience: list[PhaseType | None]
    notes: tuple[Note, ...]
    arrivals_restart: bool  # At a change of shape, because some given shape has no phases to map.


def fitted_laws(request: Request, *, patience: bool = False) -> FittedLaws:
    """Exact phase-type forms where they exist, and two-moment fits elsewhere. Patience only if asked for."""
    timeline = request.timeline
    services, gaps, patiences = Fitter("service"), Fitter("interarrival"), Fitter("patience")
    return FittedLaws(
        service=once_each(services.form, timeline.service),
        arrivals=once_each(gaps.process, timeline.interarrival),
        patience=once_each(lambda law: patiences.form(law) if law and patience else None, timeline.patience),
        notes=tuple(fitter.note(request) for fitter in (services, gaps, patiences) if fitter.fitted),
        arrivals_restart=bool(gaps.fitted),
    )


def once_each(function: Callable[[Given], Made], values: Sequence[Given]) -> list[Made]:
    """`function` of each value, called once for equal values. Equal results become one object."""
    by_value: dict[Given, Made] = {}
    results: dict[Made, Made] = {}
    by_identity: dict[int, Made] = {}
    # Identity first, because hashing a law of a million samples for every epoch would take minutes.
    for value in distinct(values):
        if value not in by_value:
            made = function(value)
            by_value[value] = results.setdefault(made, made)
        by_identity[id(value)] = by_value[value]
    return [by_identity[id(value)] for value in values]


def distinct(values: Sequence[Given]) -> list[Given]:
    """Each object once, in order, without hashing any."""
    return list({id(value): value for value in values}.values())


def leads_back(law: PhaseType) -> bool:
    """Whether a phase can be entered twice."""
    reach = reachability(law.generator)
    return bool((reach & reach.T).sum() > len(reach))


@lru_cache(maxsize=4096)
def _two_moment_shape(scv: float) -> PhaseType:
    return TwoMoment(1.0, max(scv, 1 / MOST_FITTED_PHASES)).phase_type()


class Fitter:
    """Puts the laws of one field of a queue in phase-type form, and remembers which it had to fit."""

    def __init__(self, field: str) -> None:
        self.field = field
        self.fitted: dict[tuple[type, float], tuple[Distribution, PhaseType]] = {}
        self._processes: dict[bytes, MarkovArrivals] = {}

    def form(self, law: Distribution) -> PhaseType:
        if isinstance(law, Exponential):
            return with_mean(_two_moment_shape(1.0), law.mean)
        if (exact := law.phase_type()) is not None:
            return exact
        if law.scv == math.inf:
            raise UnsupportedError(self._refusal(law))
        scv = round(law.scv, 12)
        form = with_mean(_two_moment_shape(scv), law.mean)
        self.fitted.setdefault((type(law), scv), (law, form))
        return form

    def process(self, shape: Distribution | MarkovArrivals | None) -> MarkovArrivals:
        if shape is None:
            return POISSON
        given = (
            shape._at_unit_rate() if isinstance(shape, MarkovArrivals) else renewal_process(self.form(shape))
        )
        if len(given.d0) == 1:
            return POISSON
        # One shape at two means gives matrices that differ by rounding.
        return self._processes.setdefault(rounded([given.d0, given.d1]), given)

    def _refusal(self, law: Distribution) -> str:
        lacking = "mean" if law.mean == math.inf else "variance"
        other = FRONTIER if self.field == "patience" else AUTO
        return (
            f"{self.field} is {law!r}, which has no finite {lacking}, so this method cannot fit two moments to it. "
            f"Use {other} or {SIMULATE}."
        )

    def note(self, request: Request) -> Note:
        pairs = list(self.fitted.values())
        law, form = min(pairs, key=lambda pair: pair[0].scv)
        which = f"{law!r}" if len(pairs) == 1 else f"{len(pairs):,} shapes, such as {law!r}"
        phases = len(form.initial)
        matched = "the same mean and scv"
        if law.scv < form.scv - 1e-9:
            matched = f"the same mean but scv {form.scv:g} (the fit stops at {MOST_FITTED_PHASES} phases)"
        times = law.mean * np.geomspace(1e-3, 30, 400)
        gap = np.abs(law.sf(times) - form.sf(times)).max()
        by_hand = either(f", or give {self.field}=grand.fit_phase_type(law, phases=n)", "")
        more = f"For a closer fit use {AUTO}{by_hand}"
        if self.field == "patience":
            more, size = f"{FRONTIER} takes any patience as it is", None
        else:
            errors = FitErrors(request)
            size = max(errors.expected(self.field, *pair) for pair in pairs)
        return Note(
            f"The {self.field} law ({which}) was replaced by {phases} exponential phase{'s' * (phases > 1)} "
            f"with {matched}; the survival curves differ by up to {gap:.2g}, and {ERROR} does not include "
            f"the effect{'' if size is None else expectation(size)}. {more}.",
            "fit",
            size=size,
            topic=f"{self.field} fit",
        )


class FitErrors:
    """What fits of a request's service and interarrival laws are expected to cost."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.shapes = {field: _shapes_of(request.queue, field) for field in SENSITIVITY}

    def expected(self, field: str, law: Distribution, form: PhaseType) -> float:
        """The WRE of the mean queue, at most 1, with the shape of `form` in place of that of `law`.

        A queue comes from the variability of its arrivals and service, so a miss counts against their sum.
        """
        (other,) = (laws for name, laws in self.shapes.items() if name != field)
        variability = law.scv + min(getattr(one, "scv", 1.0) for one in other)
        if variability == 0:
            return 1.0
        shape, form = shape_of(law), with_mean(form, 1.0)
        in_swings = SENSITIVITY[field] * load_error(shape, form)
        in_backlog = scv_error(shape, form, self._memory) / min(variability, _WIDEST)
        return min(max(in_swings, in_backlog), 1.0)

    @cached_property
    def _memory(self) -> float:
        """Roughly, in mean service times, for how long a backlog is remembered."""
        request, timeline = self.request, self.request.timeline
        service = min(law.mean for line in timeline.each_class for law in line.service)
        patience = max(law.mean if law else math.inf for line in timeline.each_class for law in line.patience)
        horizon = math.inf if request.periodic else request.horizon
        staff = max(float(timeline.servers @ timeline.lengths) / request.horizon, 1.0)
        return _SHORTEST_MEMORY + min(patience / service, horizon / service / 2, _ONE_SERVER_MEMORY / staff)


def _shapes_of(queue: Queue, field: str) -> list[Any]:
    """One law of each shape."""
    profiles = class_profiles(queue, field) if field == "service" else (profile_of(queue, field),)
    return distinct(once_each(at_unit_mean, [law for profile in profiles for law in profile.values]))


def expectation(error: float) -> str:
    """The clause of a note that gives the size of a fit's error."""
    return f": expect {f'about {rough_percent(error)}' if error < 1 else '100% or more'} in the mean queue"
