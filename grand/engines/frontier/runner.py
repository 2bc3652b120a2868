"""Run a state through segments in bounded chunks."""

from __future__ import annotations

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grand.engines.common.limits import REPORT_EVERY
from grand.engines.frontier.cost import COURANT, terms_weight
from grand.engines.frontier.model import FrontierModel, Resolution, Segments
from grand.engines.frontier.state import State, with_shapes
from grand.engines.frontier.workspace import Workspace
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand_kernels.frontier import layout

# About a tenth of a second, in the kernel's unit of one state in one stage.
_CHUNK = 1e8
_MOST_POINTS = 20_000_000
MAX_PMF_ENTRIES = 20_000_000


class Diverged(Exception):
    """The grid is too coarse for the run to stay bounded."""


@dataclass(frozen=True)
class Leg:
    """What was counted over a stretch of time, and the state at its end."""

    state: State
    tallies: Floats
    log: Floats


@dataclass(frozen=True)
class Pass:
    """One whole horizon on one grid."""

    tallies: Floats  # (tally, row)
    log: Floats
    # P(V = infinity) for each row.
    forever: Floats
    end: State
    # A bound on the relative distance from the periodic steady state, and the warm-up that reached it.
    unsettled: float = 0.0
    warm_up: float = 0.0
    # Those who give up at the very instant of the horizon. They count in a run that goes on from here.
    gone_at_end: float = 0.0


class Runner:
    """Runs one model on one grid. `negligible` is the mass that may be misplaced; `spend` is told of effort."""

    def __init__(
        self,
        model: FrontierModel,
        resolution: Resolution,
        negligible: float,
        spend: Callable[[float], None],
        pmf: bool,
    ) -> None:
        model, self.depth = model if resolution.depth is None else model.expanded, resolution.depth
        self.model, self.segments, self.negligible = model, model.segments(resolution), negligible
        # Rows are overwritten lap after lap, so the last lap is what remains.
        self.pmf: Floats = np.zeros((model.rows * pmf, 64))
        self.pushed = False
        self._spend = spend
        # Where stability sets the step, it must still shrink with the cells, or its error would go unseen.
        cells = self.segments["periods"][: model.inside].sum() / model.coarse["periods"][: model.inside].sum()
        self._space = Workspace(model, resolution, COURANT * min(4 / cells, 1.0) ** 0.75)

    def run(self, state: State, first: int, last: int, more: int = 0) -> Leg:
        """Go from the start of segment `first` to that of `last`, with `more` servers than they have."""
        stops = self.model.stops
        stops = [first, *stops[bisect_right(stops, first) : bisect_left(stops, last)], last]
        return self._through(state, self.segments, stops, more)

    def transient(self, start: State) -> Pass:
        """The horizon from `start`, and on until the last waits have ended."""
        model = self.model
        main = self.run(start, 0, model.inside)
        after, forever = self.aftermath(main.state), np.zeros(model.rows)
        if after.state.servers == 0:
            cells = after.state.cells
            marked = cells[layout.MARK] >= 0
            forever[cells[layout.MARK, marked].astype(np.int64)] = cells[layout.BEFORE, marked]
        end = main.state.earlier_by(model.horizon, model.ticks)
        log, gone = np.concatenate([main.log, after.log]), float(main.tallies[layout.ABANDONMENTS, -1])
        return Pass((main.tallies + after.tallies)[:, :-1], log, forever, end, gone_at_end=gone)

    def aftermath(self, state: State, more: int = 0) -> Leg:
        """What becomes of those who are there at the horizon."""
        model = self.model
        after = self.run(state, model.inside, len(self.segments), more)
        tallies, starts = after.tallies, after.tallies[layout.SERVED].sum()
        tallies[layout.WORK_LEFT, -2] = tallies[layout.WORK_LEFT, -1] + starts * model.shapes[-1].service.mean
        if after.state.servers == 0:
            cells = after.state.cells
            curves = cells[layout.CURVE].astype(np.int64) + np.arange(len(after.state.weights))[:, None]
            used = curves < cells[layout.CURVE] + cells[layout.CURVES]
            lasting = (after.state.weights * used * model.survival.lasting()[curves * used]).sum(axis=0)
            if not model.coarse["speed"][-1]:
                lasting = cells[layout.SURVIVAL]
            np.add.at(
                tallies[layout.ABANDONED],
                cells[layout.ROW].astype(np.int64),
                cells[layout.UNSEEN] * (1 - lasting),
            )
        return after

    def laps(self, state: State, laps: int, reported: bool = True) -> Leg:
        """Go round a periodic horizon, and end with the origin moved to the start of the next lap."""
        model, size = self.model, len(self.segments)
        segments = np.tile(self.segments, laps)
        segments["opens_row"] *= reported
        segments["start"] += np.repeat(np.arange(laps) * model.horizon, size)
        segments["clock"] += np.repeat(np.arange(laps) * model.ticks, size)
        stops = [lap * size + i for lap in range(laps) for i in [0, *model.stops]] if model.stops else [0]
        leg = self._through(state, segments, [*stops, laps * size])
        return Leg(leg.state.earlier_by(laps * model.horizon, laps * model.ticks), leg.tallies, leg.log)

    def _through(self, state: State, segments: Segments, stops: list[int], more: int = 0) -> Leg:
        model = self.model
        logs: list[Floats] = []
        tallies = np.zeros((len(layout.TALLIES), model.rows + 1))
        for first, last in itertools.pairwise(stops):
            shapes, stretch = model.shapes[first % len(model.shapes)], segments[first:last]
            state = with_shapes(state, model, shapes, stretch["start"][0], stretch["clock"][0])
            if more:
                stretch = stretch.view(np.int64).copy().view(layout.SEGMENT)  # Not field by field.
                stretch["servers"] += more
            drained = self._stretch(state, stretch, tallies, logs)
            state = self._space.gathered(model.shapes[(last - 1) % len(model.shapes)])
            if drained:
                break
        return Leg(state, tallies, np.concatenate(logs))

    def _stretch(self, state: State, segments: Segments, tallies: Floats, logs: list[Floats]) -> bool:
        """Run through segments in which no shape changes, and say whether the last wait ended before they did."""
        space = self._space
        space.begin(state, max(state.servers, *segments["servers"].tolist()), self.negligible)
        run = space.run
        weight = 1.0 if self.depth is None else terms_weight(space.splits.counts.shape[1], self.depth)
        log, lengths = np.empty((4096, 3)), np.empty((self.pmf.shape[1], state.phases))
        while True:
            run["effort"] = 0.0
            status = space.advance(layout.Output(tallies, log, self.pmf, lengths), segments, _CHUNK / weight)
            self._spend(float(run["effort"]) * weight)
            if status in (layout.DONE, layout.NEEDS_LOG):
                logs.append(log[: run["logged"]])
            if status == layout.DONE:
                self.pushed |= bool(run["pushed"])
                return bool(run["segment"] < len(segments))
            if status == layout.DIVERGED:
                raise Diverged
            if status == layout.NEEDS_LOG:
                if sum(map(len, logs)) > _MOST_POINTS:
                    raise TooLargeError(
                        f"The law of the wait would take over {_MOST_POINTS:,} points. Give a longer {REPORT_EVERY} "
                        f"or a shorter {option('max_wait')}."
                    )
                log, run["logged"] = np.empty((min(4 * len(log), 2**18) + int(run["cells"]), 3)), 0
            elif status == layout.NEEDS_CELLS:
                space.lay_out(space.gathered(state.shapes))
            elif status == layout.NEEDS_LENGTHS:
                lengths = np.empty((2 * len(lengths), state.phases))
                fits = len(self.pmf) * len(lengths) <= MAX_PMF_ENTRIES
                self.pmf = np.hstack([self.pmf, np.zeros_like(self.pmf)]) if fits else np.zeros((0, 64))
