"""A history laid out as the segments and legs that the kernel goes through."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from grand.engines.simulation.demand import demand_cuts, set_demand
from grand.engines.simulation.history import History, Stage
from grand.engines.simulation.sampling import Sampler
from grand.engines.simulation.shapes import Shapes
from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import Exponential
from grand.model.errors import UnsupportedError
from grand.model.features import CUSTOMERS, features_of
from grand.model.messages import option
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.timeline import Timeline, timeline_of
from grand_kernels.simulation import records as kernel
from grand_kernels.simulation.records import CLASS_SEGMENT, LAW, LEG, MOVE, NODE, RETURN, SEGMENT, Records

# More places than any queue takes, and more cycles than any run lasts.
ENDLESS = 2**62
# A replayed day that repeats comes again so many times for those left waiting. It may be too busy ever to clear.
_DAYS_FOLLOWED = 7
_RULES = {"idle_first": kernel.IDLE_FIRST, "random": kernel.RANDOM, "preemptive": kernel.PREEMPTIVE}


class Habits(NamedTuple):
    """The first fields of the kernel's `More`."""

    balking: Floats
    returns: Records
    multiples: Floats


@dataclass(frozen=True)
class SimulationModel:
    """The kernel's tables. Stage i has the segments `starts[i]` to `starts[i + 1]`; one spare follows."""

    request: Request
    history: History
    starts: list[int]
    segments: Records
    class_segments: Records
    laws: Records
    nodes: Records
    moves: Records
    factors: Floats
    samplers: list[Sampler]
    habits: Habits | None  # None if the plain kernel will do.

    def legs(self, warm_up: int, cycles: int) -> Records:
        """The way through the earlier stages, the warm-up, `cycles` recorded horizons and the last waits."""
        *earlier, last = range(len(self.history.stages))
        legs = [self._leg(i, self.history.stages[i].cycles, kernel.WARMING) for i in earlier]
        legs += [self._leg(last, warm_up, kernel.WARMING)] if warm_up else []
        legs.append(self._leg(last, cycles, kernel.RECORDING))
        if self.history.stages[last].periodic and not self.request.periodic:
            legs.append(self._leg(last, _DAYS_FOLLOWED, kernel.DRAINING))
        return np.array([*legs, self._last_leg()], LEG)

    def trial_legs(self, cycles: int, count: int) -> Records:
        """`count` legs of `cycles` each, in which nothing is recorded."""
        return np.array([self._leg(0, cycles, kernel.WARMING)] * count, LEG)

    def _leg(self, stage: int, cycles: int, role: int) -> tuple[Any, ...]:
        return self.history.stages[stage].queue.horizon, *self.starts[stage : stage + 2], cycles, role, 0

    def _last_leg(self) -> tuple[Any, ...]:
        """It ends when a server idles or, if none will come, once nobody can give up within `within`."""
        request = self.request
        if not request.periodic:
            return 0.0, self.starts[-1], self.starts[-1] + 1, 1, kernel.DRAINING, 0
        closing = min(math.ceil(max(request.class_withins) / request.horizon) + 1, ENDLESS)
        return self._leg(0, ENDLESS if request.timeline.servers.any() else closing, kernel.DRAINING)


def simulation_model(request: Request, history: History) -> SimulationModel:
    timelines = [timeline_of(stage.queue, *demand_cuts(stage.queue)) for stage in history.stages[:-1]]
    timelines.append(timeline_of(request.queue, request.edges, *demand_cuts(request.queue)))
    parts = [_segments(stage, timeline) for stage, timeline in zip(history.stages, timelines, strict=True)]
    _mark_rows(parts[-1], timelines[-1], request)
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    segments = np.concatenate([*parts, parts[-1][-1:]])
    segments["stage"][:-1] = np.repeat(np.arange(len(parts)), np.diff(starts))
    segments["stage"][-1], segments["is_after"][-1] = len(parts) - 1, 1
    segments["end"][-1] += np.inf if segments["servers"][-1] else max(request.class_withins)
    # Only the first stage can be periodic. Its first segment follows its last, and the others the one before.
    before = np.arange(-1, starts[-1])
    before[0] = starts[1] - 1 if history.stages[0].periodic else 0
    shapes = Shapes(pooled=request.common_numbers)
    _set_laws(segments, "arrival", _arrival_laws(shapes, history, timelines), shapes, before)
    by_class = zip(*(timeline.each_class for timeline in timelines), strict=True)
    class_segments = np.array([_class_segments(own, shapes, before) for own in by_class], CLASS_SEGMENT)
    class_segments["shares"] = np.cumsum(class_segments["shares"], axis=0)
    if len(np.unique(class_segments["service"])) > 1 and any(s.dependence.in_service for s in history.stages):
        raise UnsupportedError(
            "Dependent service times need one shape of service law, but it changes. Let only the mean vary."
        )
    queues = [stage.queue for stage in history.stages]
    is_plain = request.stay_limit is None and not any(CUSTOMERS & features_of(q).keys() for q in queues)
    habits = None if is_plain else _habits(queues, shapes)
    factors = set_demand(segments, history.stages, timelines, shapes.samplers)
    tables = np.array(shapes.laws, LAW), np.array(shapes.nodes, NODE), np.array(shapes.moves, MOVE)
    return SimulationModel(
        request, history, starts, segments, class_segments, *tables, factors, shapes.samplers, habits
    )


def _segments(stage: Stage, timeline: Timeline) -> Records:
    segments = np.zeros(len(timeline), SEGMENT)
    columns = {
        "end": timeline.edges[1:],
        "rate": timeline.arrival_rate,
        "servers": timeline.servers,
        "room": ENDLESS if stage.queue.waiting_room is None else min(stage.queue.waiting_room, ENDLESS),
        "rule": _RULES[stage.queue.shift_end],
    }
    for name, values in (columns | asdict(stage.dependence)).items():
        segments[name] = values
    return segments


def _class_segments(timelines: Sequence[Timeline], shapes: Shapes, before: Records) -> Records:
    """For one class, from its timeline in each stage."""
    own = np.zeros(len(before), CLASS_SEGMENT)
    own["shares"][:-1] = np.concatenate([np.ones(len(t)) if t.share is None else t.share for t in timelines])
    for name in ("service", "patience"):
        laws = [law for timeline in timelines for law in getattr(timeline, name)]
        scales = {law: 1.0 if law is None else law._time_scale for law in set(laws)}
        own[f"{name}_scale"] = [scales[law] for law in (*laws, laws[-1])]
        _set_laws(own, name, shapes.add_durations(laws), shapes, before)
    return own


def _set_laws(segments: Records, name: str, laws: list[int], shapes: Shapes, before: Records) -> None:
    """The spare segment keeps the last law."""
    segments[name] = laws = [*laws, laws[-1]]
    segments[f"{name}_map"] = shapes.maps([laws[i] for i in before], laws)


def _habits(queues: Sequence[Queue], shapes: Shapes) -> Habits:
    chances = [np.atleast_1d(queue.balking or 0.0) for queue in queues]
    longest = max(map(len, chances))
    returns = [
        [
            (way.chance, way.after.mean, *shapes.add_durations([way.after])) if way else (0, 0, kernel.NONE)
            for way in (queue.redial, queue.revisit)
        ]
        for queue in queues
    ]
    return Habits(
        np.array([np.pad(row, (0, longest - len(row)), "edge") for row in chances]),
        np.array(returns, RETURN),
        np.array([1.0, *(queues[-1].concurrency or [1.0])]),
    )


def _mark_rows(segments: Records, timeline: Timeline, request: Request) -> None:
    segments["opens_row"][timeline.epoch_at(request.edges[:-1])] = 1
    segments["row"] = np.cumsum(segments["opens_row"]) - 1


def _arrival_laws(shapes: Shapes, history: History, timelines: list[Timeline]) -> list[int]:
    gaps = [shape for timeline in timelines for shape in timeline.interarrival]
    repeating = any(stage.dependence.repeat_gap for stage in history.stages)
    is_markovian = any(isinstance(shape, MarkovArrivals) for shape in gaps)
    whole_gaps = repeating or (shapes.pooled and not is_markovian and len(set(gaps)) == 1)
    if whole_gaps:
        if is_markovian:
            raise UnsupportedError(
                f"{option('repeat_interarrival')} repeats the gaps of a renewal process, and MarkovArrivals has a "
                "dependence of its own. Drop one of the two."
            )
        poisson = Exponential(1.0)
        gaps = [shape or poisson for shape in gaps]
    return shapes.add_arrivals(gaps, whole_gaps)
