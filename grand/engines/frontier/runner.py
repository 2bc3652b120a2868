"""Lay a state out for the kernel, and run it through segments in bounded chunks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from grand.engines.common.buffers import aligned_zeros
from grand.engines.common.limits import REPORT_EVERY
from grand.engines.common.modes import over
from grand.engines.frontier.cost import COURANT, MAX_BYTES, terms_weight, too_large
from grand.engines.frontier.model import FrontierModel, Resolution, Segments
from grand.engines.frontier.service import service_tables, splits_of
from grand.engines.frontier.state import State, with_shapes
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand_kernels.common.lanes import LANES
from grand_kernels.frontier import layout
from grand_kernels.frontier.run import advance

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
        self._spend, self._room = spend, 64
        # Where stability sets the step, it must still shrink with the cells, or its error would go unseen.
        cells = self.segments["periods"][: model.inside].sum() / model.coarse["periods"][: model.inside].sum()
        self._courant = COURANT * min(4 / cells, 1.0) ** 0.75
        self._services = service_tables(model.services, resolution.pace)

    def run(self, state: State, first: int, last: int) -> Leg:
        """Go from the start of segment `first` to that of `last`."""
        return self._through(
            state, self.segments, [first, *(i for i in self.model.stops if first < i < last), last]
        )

    def transient(self, start: State) -> Pass:
        """The horizon from `start`, and on until the last waits have ended."""
        model = self.model
        main = self.run(start, 0, model.inside)
        after = self.run(main.state, model.inside, len(self.segments))
        tallies, forever = main.tallies + after.tallies, np.zeros(model.rows)
        starts = after.tallies[layout.SERVED].sum()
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
            marked = cells[layout.MARK] >= 0
            forever[cells[layout.MARK, marked].astype(np.int64)] = cells[layout.BEFORE, marked]
        end = main.state.earlier_by(model.horizon, model.ticks)
        log, gone = np.concatenate([main.log, after.log]), float(main.tallies[layout.ABANDONMENTS, -1])
        return Pass(tallies[:, :-1], log, forever, end, gone_at_end=gone)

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

    def _through(self, state: State, segments: Segments, stops: list[int]) -> Leg:
        model = self.model
        logs: list[Floats] = []
        tallies = np.zeros((len(layout.TALLIES), model.rows + 1))
        for first, last in itertools.pairwise(stops):
            shapes, start = model.shapes[first % len(model.shapes)], segments[first]
            state = with_shapes(state, model, shapes, start["start"], start["clock"])
            state, drained = self._stretch(state, segments[first:last], tallies, logs)
            state = replace(state, shapes=model.shapes[(last - 1) % len(model.shapes)])
            if drained:
                break
        return Leg(state, tallies, np.concatenate(logs))

    def _stretch(
        self, state: State, segments: Segments, tallies: Floats, logs: list[Floats]
    ) -> tuple[State, bool]:
        """Run through segments in which no shape changes, and say whether the last wait ended before they did."""
        runs, most = self._settings(state), max(state.servers, int(segments["servers"].max()))
        run, laws = runs[0], self._laws(state)
        splits = splits_of(len(state.shapes.service.initial), most, self.depth)
        terms, work = _empty_terms(laws, splits), self._lay_out(state, run, most)
        weight = 1.0 if self.depth is None else terms_weight(splits.counts.shape[1], self.depth)
        log, lengths = np.empty((4096, 3)), np.empty((self.pmf.shape[1], state.phases))
        while True:
            run["effort"] = 0.0
            out = layout.Output(tallies, log, self.pmf, lengths)
            status = advance(
                work, terms, splits, laws, self.model.curves, out, runs, segments, _CHUNK / weight
            )
            self._spend(float(run["effort"]) * weight)
            if status in (layout.DONE, layout.NEEDS_LOG):
                logs.append(log[: run["logged"]])
            if status == layout.DONE:
                self.pushed |= bool(run["pushed"])
                return _gathered(work, run, splits, state), bool(run["segment"] < len(segments))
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
                work = self._lay_out(_gathered(work, run, splits, state), run, most)
            elif status == layout.NEEDS_LENGTHS:
                lengths = np.empty((2 * len(lengths), state.phases))
                fits = len(self.pmf) * len(lengths) <= MAX_PMF_ENTRIES
                self.pmf = np.hstack([self.pmf, np.zeros_like(self.pmf)]) if fits else np.zeros((0, 64))

    def _settings(self, state: State) -> Segments:
        model, runs = self.model, np.zeros(1, layout.RUN)
        run = runs[0]
        run["within"], run["slack"], run["reach"] = model.within, model.slack, model.reach
        run["negligible"], run["courant"], run["idle_first"] = (
            self.negligible,
            self._courant,
            model.idle_first,
        )
        run["patient"], run["servers"] = not model.survival.laws, state.servers
        return runs

    def _laws(self, state: State) -> layout.Laws:
        process, arrivals = state.shapes.arrivals, np.zeros((2, state.phases, state.phases))
        arrivals[:, : len(process.d0), : len(process.d0)] = process.d0, process.d1
        return layout.Laws(*self._services, arrivals)

    def _lay_out(self, state: State, run: layout.Record, most: int) -> layout.Work:
        """Arrays that hold `state`, with room for `most` servers and more cells."""
        phases, count = state.phases, state.cells.shape[1]
        if count + 3 * LANES > self._room:
            self._room = _whole_lanes(1.5 * count + 3 * LANES)
        room, splits = self._room, len(splits_of(len(state.shapes.service.initial), most, self.depth).counts)
        held = layout.LEVEL_COLUMN + _whole_lanes(most + LANES + 1)
        # An odd number of vectors in a row spreads the rows over the cache's sets.
        width = (held + 2 * room) | LANES
        if (size := 8 * layout.PLANES * splits * phases * width) > MAX_BYTES:
            raise too_large(
                f"{size / 1e9:.1f} GB for waits that span {count:,} cells", f"{MAX_BYTES / 1e9:g} GB"
            )
        mass, cells = (
            aligned_zeros(layout.PLANES, splits, phases, width),
            aligned_zeros(len(state.cells), room),
        )
        rows, (on_levels, on_held) = mass[0, : len(state.levels)], state.scales()
        rows[..., layout.LEVEL_COLUMN : layout.LEVEL_COLUMN + state.servers] = state.levels * on_levels
        rows[..., held : held + count] = state.held * on_held
        cells[:, :count] = state.cells
        run["cell_column"], run["found_column"], run["cells"], run["fresh"] = held, held + room, count, 1
        scan, margin = aligned_zeros(layout.SCAN_TABLES, phases, phases, room), aligned_zeros(phases, width)
        return layout.Work(
            mass,
            cells,
            scan,
            margin,
            np.ones(splits),  # Coefficients keep this, and so stay in the window.
            np.zeros((splits, phases)),
            np.zeros((2, room)),
            aligned_zeros(2, phases, LANES),
            np.zeros((7, phases, phases)),
        )


def _gathered(work: layout.Work, run: layout.Record, splits: layout.Splits, start: State) -> State:
    servers, count, held = int(run["servers"]), int(run["cells"]), int(run["cell_column"])
    mass = work.mass[0, : splits.first[servers + 1]]
    levels = mass[:, :, layout.LEVEL_COLUMN : layout.LEVEL_COLUMN + servers]
    plain = replace(
        start, levels=levels, held=mass[..., held : held + count], cells=work.cells[:, :count].copy()
    )
    on_levels, on_held = plain.scales()
    return replace(plain, levels=over(plain.levels, on_levels), held=plain.held / on_held)


def _whole_lanes(size: float) -> int:
    return math.ceil(size / LANES) * LANES


def _empty_terms(laws: layout.Laws, splits: layout.Splits) -> layout.Terms:
    phases = laws.arrivals.shape[1]
    starts = np.count_nonzero(laws.initials.any(axis=0))
    most = np.count_nonzero(laws.generators.any(axis=0)) + np.count_nonzero(laws.exits.any(axis=0))
    shape = (layout.MAPS, len(splits.counts) * phases, most + phases * (1 + starts))
    return layout.Terms(
        np.zeros(shape[:2], np.int64), np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
    )
