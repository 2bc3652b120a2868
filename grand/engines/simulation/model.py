"""A history laid out as the segments and legs that the kernel goes through."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from grand.engines.simulation.history import History, Stage
from grand.engines.simulation.sampling import Sampler
from grand.engines.simulation.shapes import Shapes
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import Exponential
from grand.model.errors import UnsupportedError
from grand.model.messages import option
from grand.model.request import Request
from grand.model.timeline import Timeline, timeline_of
from grand_kernels.simulation import events as kernel
from grand_kernels.simulation.records import LAW, LEG, MOVE, NODE, SEGMENT, Records

# More places than any queue takes, and more cycles than any run lasts.
ENDLESS = 2**62
_RULES = {"idle_first": kernel.IDLE_FIRST, "random": kernel.RANDOM, "preemptive": kernel.PREEMPTIVE}


@dataclass(frozen=True)
class SimulationModel:
    """The kernel's tables. Stage i has the segments `starts[i]` to `starts[i + 1]`; one spare follows."""

    request: Request
    history: History
    starts: list[int]
    segments: Records
    laws: Records
    nodes: Records
    moves: Records
    samplers: list[Sampler]

    def legs(self, warm_up: int, cycles: int) -> Records:
        """The way through the earlier stages, the warm-up, `cycles` recorded horizons and the last waits."""
        *earlier, last = range(len(self.history.stages))
        legs = [self._leg(i, self.history.stages[i].cycles, kernel.WARMING) for i in earlier]
        legs += [self._leg(last, warm_up, kernel.WARMING)] if warm_up else []
        return np.array([*legs, self._leg(last, cycles, kernel.RECORDING), self._last_leg()], LEG)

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
        closing = min(math.ceil(request.within / request.horizon) + 1, ENDLESS)
        return self._leg(0, ENDLESS if request.timeline.servers.any() else closing, kernel.DRAINING)


def simulation_model(request: Request, history: History) -> SimulationModel:
    timelines = [timeline_of(stage.queue) for stage in history.stages[:-1]]
    timelines.append(timeline_of(request.queue, request.edges))
    parts = [_segments(stage, timeline) for stage, timeline in zip(history.stages, timelines, strict=True)]
    _mark_rows(parts[-1], timelines[-1], request)
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    segments = np.zeros(starts[-1] + 1, SEGMENT)
    segments[:-1] = np.concatenate(parts)
    # Only the first stage can be periodic. Its first segment follows its last, and the others the one before.
    before = np.arange(-1, starts[-1] - 1)
    before[0] = starts[1] - 1 if history.stages[0].periodic else 0
    shapes = Shapes()
    for name, laws in _laws(shapes, history, timelines).items():
        segments[name][:-1] = laws
        segments[f"{name}_map"] = [*shapes.maps([laws[i] for i in before], laws), kernel.NO_MAP]
    _hold_last_values(segments, request.within)
    tables = np.array(shapes.laws, LAW), np.array(shapes.nodes, NODE), np.array(shapes.moves, MOVE)
    return SimulationModel(request, history, starts, segments, *tables, shapes.samplers)


def _segments(stage: Stage, timeline: Timeline) -> Records:
    segments = np.zeros(len(timeline), SEGMENT)
    scales = {law: 1.0 if law is None else law._time_scale for law in {*timeline.service, *timeline.patience}}
    columns = {
        "end": timeline.edges[1:],
        "rate": timeline.arrival_rate,
        "servers": timeline.servers,
        "service_scale": [scales[law] for law in timeline.service],
        "patience_scale": [scales[law] for law in timeline.patience],
        "room": ENDLESS if stage.queue.waiting_room is None else min(stage.queue.waiting_room, ENDLESS),
        "rule": _RULES[stage.queue.shift_end],
    }
    for name, values in (columns | asdict(stage.dependence)).items():
        segments[name] = values
    return segments


def _mark_rows(segments: Records, timeline: Timeline, request: Request) -> None:
    segments["opens_row"][timeline.epoch_at(request.edges[:-1])] = 1
    segments["row"] = np.cumsum(segments["opens_row"]) - 1


def _laws(shapes: Shapes, history: History, timelines: list[Timeline]) -> dict[str, list[int]]:
    gaps = [shape for timeline in timelines for shape in timeline.interarrival]
    repeating = any(stage.dependence.repeat_gap for stage in history.stages)
    if repeating:
        if any(isinstance(shape, MarkovArrivals) for shape in gaps):
            raise UnsupportedError(
                f"{option('repeat_interarrival')} repeats the gaps of a renewal process, and MarkovArrivals has a "
                "dependence of its own. Drop one of the two."
            )
        poisson = Exponential(1.0)
        gaps = [shape or poisson for shape in gaps]
    laws = {
        "arrival": shapes.add_arrivals(gaps, whole_gaps=repeating),
        "service": shapes.add_durations([law for timeline in timelines for law in timeline.service]),
        "patience": shapes.add_durations([law for timeline in timelines for law in timeline.patience]),
    }
    if len(set(laws["service"])) > 1 and any(stage.dependence.in_service for stage in history.stages):
        raise UnsupportedError(
            "Dependent service times need one shape of service law, but it changes. Let only the mean vary."
        )
    return laws


def _hold_last_values(segments: Records, within: float) -> None:
    """Fill in the spare segment, which follows the horizon of a transient run."""
    for name in SEGMENT.names or ():
        if not name.endswith("_map"):
            segments[name][-1] = segments[name][-2]
    segments["is_after"][-1] = 1
    segments["end"][-1] = np.inf if segments["servers"][-1] else within + segments["end"][-2]
