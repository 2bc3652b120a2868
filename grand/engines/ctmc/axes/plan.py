"""Which chains to solve, how deep and how finely, and what that will cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grand.engines.common.limits import SIMULATE
from grand.engines.ctmc.axes.model import Customers, Grouping, Model, classes_of, model_of
from grand.engines.ctmc.axes.planes import MOST_PLANES, PILOT_DEPTH, Basis, Planes, basis_of, orders_within
from grand.engines.ctmc.axes.run import End
from grand.engines.ctmc.axes.scope import EndState
from grand.engines.ctmc.axes.size import (
    Forecast,
    forecast,
    past_limits,
    require_fit,
    seconds_of,
    seconds_to_build,
)
from grand.engines.ctmc.axes.stepping import Precision
from grand.engines.states.model import starting_heads
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.memo import once_for_each
from grand.model.messages import option
from grand.model.request import Request
from grand.model.result import Result

DEFAULT_TOL, ROUGH_TOL = 1e-8, 1e-3
MOST_PHASES = 60
# On a nominal core: past the first, the default tol gives way to the rough one; past the second, unlike classes are
# merged if that saves at least so many times the work.
_DEFAULT_SECONDS, _FULL_SECONDS, _MERGING_GAIN = 20.0, 30.0, 2.0
# The share of tol that each integral over time may use up.
_INTEGRAL_SHARE = 0.3
# What the dropped states may cost, per unit of tol, at a first try. One line is cheap enough to be sure.
_FIRST_FLOOR, _FIRST_FLOOR_OF_ONE_LINE = 1e-2, 1e-6
# All the coefficients are kept, which needs no second depth, if there are at most this many times as many.
_WORTH_COMPLETING = 1.5
# With more numbers than this where there is mass, a shallow run first finds the states that need the faint planes.
# That leaves about this share of the work.
_WORTH_A_PILOT, _WORK_AFTER_A_PILOT = 80_000, 0.55


class Job(NamedTuple):
    """One chain to solve."""

    model: Model
    grouping: Grouping
    wanted: list[int]
    basis: Basis
    depths: list[float]  # To solve at, at the least. Infinite: exactly.
    size: Forecast
    precision: Precision
    passes: float
    earlier: End | None
    has_pilot: bool = False  # Whether each run is told by the last which states need the faint planes.

    def orders(self, depth: float, lean: bool = False) -> list[tuple[int, ...]]:
        return orders_within(self.basis, self.most_servers, depth, lean)

    def planes(self, depth: float) -> tuple[Planes, Planes]:
        """The lean ones, and all."""
        lean, orders = Planes(self.basis, self.orders(depth, lean=True)), self.orders(depth)
        return lean, lean if orders == lean.orders else Planes(self.basis, orders)

    @property
    def most_servers(self) -> int:
        return max(int(self.model.servers.max()), self.earlier.servers if self.earlier else 0)

    def deeper(self, depth: float) -> float:
        """The next depth that keeps more, and infinity if that is as good as all."""
        size, complete = len(self.orders(depth, lean=True)), self.basis.complete_size(self.most_servers)
        while (
            len(self.orders(depth)) < min(complete, MOST_PLANES + 1)
            and len(self.orders(depth, lean=True)) == size
        ):
            depth += 1
        return math.inf if complete <= 1.3 * len(self.orders(depth)) else depth

    def seconds(self, request: Request, depth: float) -> float:
        lean, orders = self.orders(depth, lean=True), self.orders(depth)
        if len(orders) > MOST_PLANES:
            raise past_limits(
                f"The service laws need over {MOST_PLANES} numbers for each length of the queue"
            )
        pieces = max(len(request.edges), len(self.model.edges)) - 1
        parts, chains = (
            [(lean, self.passes), (orders, 1 + 0.5 * self.model.periodic)],
            2 + 3 * len(self.wanted),
        )
        if depth < self.depths[-1]:
            parts, chains = [(lean, 1.0 + 3 * self.model.periodic)], 1
        share = _WORK_AFTER_A_PILOT if self.has_pilot else 1.0
        return seconds_to_build(self.model, chains) + sum(
            seconds_of(
                self.model,
                self.size,
                len(kept),
                sum(len(order) == 1 for order in kept),
                pieces,
                share * passes,
            )
            for kept, passes in parts
        )


class Plan(NamedTuple):
    jobs: list[Job]
    tol: float
    seconds: float
    merges_unlike: bool


def makeup_of(request: Request) -> tuple[object, ...]:
    classes, queue = classes_of(request), request.queue
    served_like = [[one.served_like(other) for other in classes.each] for one in classes.each]
    shapes = [one.shape for one in classes.each]
    return shapes, served_like, classes.arrivals, queue.concurrency, not queue.redial, not queue.revisit


@once_for_each
def plan_of(request: Request) -> Plan:
    """Raises TooLargeError if every way is past a limit."""
    each = classes_of(request).each
    laws = [one for i, one in enumerate(each) if not any(map(one.served_like, each[:i]))]
    if (phases := sum(len(one.shape.initial) for one in laws)) > MOST_PHASES:
        raise past_limits(f"The service laws have {phases:,} phases in all, past the limit of {MOST_PHASES}")
    if request.tol is None:
        try:
            fine = _plan_at(request, DEFAULT_TOL)
            if fine.seconds <= _DEFAULT_SECONDS and not fine.merges_unlike:
                return fine
        except TooLargeError:
            pass
    return _plan_at(request, request.tol or ROUGH_TOL)


def _plan_at(request: Request, tol: float) -> Plan:
    if isinstance(request.initial, Result):
        ends = _earlier_ends(request, request.initial)
        return _priced(request, [end.grouping for end in ends], tol, ends)
    plans, refusals = [], []
    for groupings in dict.fromkeys(_ways_to_group(classes_of(request).each)):
        try:
            plans.append(_priced(request, list(groupings), tol, ()))
        except TooLargeError as refusal:
            refusals.append(refusal)
    if not plans:
        raise refusals[-1]
    best = min(plans, key=lambda plan: (plan.merges_unlike, plan.seconds))
    cheapest = min(plans, key=lambda plan: plan.seconds)
    return (
        best
        if best.seconds
        <= max(_FULL_SECONDS * (1 if tol >= ROUGH_TOL else 10), _MERGING_GAIN * cheapest.seconds)
        else cheapest
    )


def _earlier_ends(request: Request, earlier: Result) -> tuple[End, ...]:
    state = earlier._end_state
    if isinstance(state, EndState) and state.makeup == makeup_of(request):
        return state.ends
    raise UnsupportedError(
        f"The Result given as {option('initial')} has a last state that this queue cannot go on from. Both must be "
        f"solved by {option('method', 'ctmc')} with the same classes, kinds of return, concurrency and shapes of their "
        f"laws. Give {option('initial')} as a number of customers, or use {SIMULATE} for both horizons."
    )


def _ways_to_group(classes: list[Customers]) -> Iterator[tuple[Grouping, ...]]:
    """The full chain; then a chain for each class, with neighbours that are alike merged, or all above and below."""
    count = len(classes)
    yield (tuple((i,) for i in range(count)),)
    for merge_unlike in (False, True) if count > 3 else ():
        groupings: list[Grouping] = []
        for own in (*range(1, count - 1), 0, count - 1):
            if not any((own,) in grouping for grouping in groupings):
                apart = (
                    i
                    for i in range(1, count)
                    if own in (i - 1, i) or not (merge_unlike or classes[i].is_like(classes[i - 1]))
                )
                groupings.append(
                    tuple(tuple(part.tolist()) for part in np.split(np.arange(count), list(apart)))
                )
        yield tuple(groupings)


def _priced(request: Request, groupings: list[Grouping], tol: float, ends: tuple[End, ...]) -> Plan:
    classes, jobs = classes_of(request).each, []
    left = set(range(len(classes)))
    for number, grouping in enumerate(groupings):
        wanted = sorted(group[0] for group in grouping if len(group) == 1 and group[0] in left)
        left -= set(wanted)
        jobs.append(_job(request, grouping, wanted, tol, ends[number] if ends else None))
    unlike = any(
        not classes[i].is_like(classes[group[0]]) for one in groupings for group in one for i in group
    )
    return Plan(jobs, tol, sum(job.seconds(request, depth) for job in jobs for depth in job.depths), unlike)


def _job(request: Request, grouping: Grouping, wanted: list[int], tol: float, earlier: End | None) -> Job:
    model = model_of(request, grouping)
    if earlier and (len(earlier.box.sides) > model.sides or earlier.servers > model.servers[0]):
        model = model_of(
            request,
            grouping,
            after_overtime=model.rule != "preemptive" or len(earlier.box.sides) > model.sides,
        )
    heads = starting_heads(request.initial)
    rough = forecast(model, heads, tol * 1e-7)
    floor = tol * (_FIRST_FLOOR if model.sides else _FIRST_FLOOR_OF_ONE_LINE) / (rough.steps * rough.rows)
    size = forecast(model, heads, floor) if model.sides else rough
    require_fit(model, size.box, len(model.generator))
    basis = basis_of(model, earlier and earlier.basis)
    if earlier and basis.labels < earlier.basis.labels:
        raise UnsupportedError(
            f"The Result given as {option('initial')} did not need to tell the classes in service apart, and "
            f"this queue "
            f"does. Give both the same {option('shift_end')}, or use {SIMULATE} for both horizons."
        )
    job = Job(
        model,
        grouping,
        wanted,
        basis,
        [],
        size,
        Precision(floor, tol * _INTEGRAL_SHARE),
        _passes(request, model, wanted, tol),
        earlier,
    )
    depth = request.depth
    first = max(round(-math.log10(tol)), 2) if depth is None else max(depth - 1, 0)
    second = job.deeper(first) if depth is None else depth
    if basis.complete_size(job.most_servers) <= len(job.orders(second)) * (
        _WORTH_COMPLETING if depth is None else 1
    ):
        return job._replace(depths=[math.inf])
    job = job._replace(depths=[first, second if second > first else job.deeper(first)])
    if first >= PILOT_DEPTH and size.rows * size.places * len(job.orders(job.depths[-1])) > _WORTH_A_PILOT:
        # Another depth costs far more than a lower floor, so more of tol is left to the depth.
        precision = job.precision._replace(floor=floor / 2)
        return job._replace(depths=sorted({PILOT_DEPTH, *job.depths}), precision=precision, has_pilot=True)
    return job


def _passes(request: Request, model: Model, wanted: list[int], tol: float) -> float:
    """The work, in forward passes."""
    digits = -math.log10(tol)
    passes = 0.5 + model.periodic * digits * (1 if len(model.servers) > 1 else 10)
    if (
        np.ptp(model.servers)
        or np.ptp(model.speeds, axis=0).any()
        or np.ptp(model.rates[:, :-1], axis=0).any()
    ):
        reach = max(request.class_withins) + (request.stay_limit or 0.0)
        following = 0.3 * digits * reach * len(model.servers) / model.horizon
        alike = len({group.kind for group in model.groups}) == 1
        passes += (1.3 * len(wanted) + 1 + 0.6 * following) * (0.3 if alike and model.sides else 1)
    return passes
