"""A state as the kernel has it. The arrays serve again while they fit, since a stretch may be very short."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.common.buffers import aligned_zeros
from grand.engines.common.modes import over
from grand.engines.frontier.cost import MAX_BYTES, too_large
from grand.engines.frontier.model import FrontierModel, Resolution, Segments, Shapes
from grand.engines.frontier.service import service_tables, splits_of
from grand.engines.frontier.state import State
from grand.model.distributions.arrivals import MarkovArrivals
from grand_kernels.common.lanes import LANES
from grand_kernels.frontier import layout
from grand_kernels.frontier.run import advance


class Workspace:
    _work: layout.Work

    def __init__(self, model: FrontierModel, resolution: Resolution, courant: float) -> None:
        self._curves, self._depth = model.curves, resolution.depth
        self._services = service_tables(model.services, resolution.pace)
        self._runs = np.zeros(1, layout.RUN)
        run = self.run = self._runs[0]
        run["within"], run["slack"], run["reach"] = model.within, model.slack, model.reach
        run["courant"], run["idle_first"], run["patient"] = courant, model.idle_first, not model.survival.laws
        self._settings = run.item()
        self._room, self._held, self._sizes = 64, 0, tuple[int, ...]()
        self._process: MarkovArrivals | None = None

    def begin(self, state: State, most: int, negligible: float) -> None:
        """Take up `state` for a stretch in which no shape changes, with up to `most` servers."""
        self._runs[0] = self._settings
        self.run["negligible"], self.run["servers"] = negligible, state.servers
        self.splits = splits_of(len(state.shapes.service.initial), most, self._depth)
        if most + layout.LEVEL_COLUMN + LANES >= self._held:
            self._held = layout.LEVEL_COLUMN + _whole_lanes(most + LANES + 1)
        if (process := state.shapes.arrivals) is not self._process:
            arrivals = np.zeros((2, state.phases, state.phases))
            arrivals[:, : len(process.d0), : len(process.d0)] = process.d0, process.d1
            self._process, self._laws = process, layout.Laws(*self._services, arrivals)
        self.lay_out(state)

    def lay_out(self, state: State) -> None:
        """With room for more cells."""
        run, held, count = self.run, self._held, state.cells.shape[1]
        if count + 3 * LANES > self._room:
            self._room = _whole_lanes(1.5 * count + 3 * LANES)
        sizes = (len(self.splits.counts), state.phases, len(state.cells), held, self._room)
        if sizes == self._sizes:
            for array in self._work:
                array.fill(0.0)
        else:
            self._work, self._sizes = _empty_work(*sizes), sizes
            # Terms are written before their first use in a stretch, and again after more room is made.
            self._terms = _empty_terms(self._laws, self.splits)
        self._work.split_mass.fill(1.0)  # Coefficients keep this, and so stay in the window.
        levels, in_cells = state.levels, state.held
        if state.depth is not None:
            on_levels, on_held = state.scales()
            levels, in_cells = levels * on_levels, in_cells * on_held
        rows = self._work.mass[0, : len(levels)]
        rows[..., layout.LEVEL_COLUMN : layout.LEVEL_COLUMN + state.servers] = levels
        rows[..., held : held + count] = in_cells
        self._work.cells[:, :count] = state.cells
        run["cell_column"], run["found_column"], run["cells"], run["fresh"] = (
            held,
            held + self._room,
            count,
            1,
        )

    def advance(self, out: layout.Output, segments: Segments, budget: float) -> int:
        tables = (self._terms, self.splits, self._laws, self._curves)
        return advance(self._work, *tables, out, self._runs, segments, budget)

    def gathered(self, shapes: Shapes) -> State:
        servers, count, held = int(self.run["servers"]), int(self.run["cells"]), self._held
        mass, cells = self._work.mass[0, : self.splits.first[servers + 1]], self._work.cells[:, :count].copy()
        levels, in_cells = (
            mass[..., layout.LEVEL_COLUMN : layout.LEVEL_COLUMN + servers],
            mass[..., held : held + count],
        )
        if self._depth is None:
            return State(levels.copy(), in_cells.copy(), cells, shapes, None)
        on_levels, on_held = State(levels, in_cells, cells, shapes, self._depth).scales()
        return State(over(levels, on_levels), in_cells / on_held, cells, shapes, self._depth)


def _whole_lanes(size: float) -> int:
    return math.ceil(size / LANES) * LANES


def _empty_work(splits: int, phases: int, fields: int, held: int, room: int) -> layout.Work:
    """`held` is the column of the first cell, and `room` the most cells."""
    # An odd number of vectors in a row spreads the rows over the cache's sets.
    width = (held + 2 * room) | LANES
    if (size := 8 * layout.PLANES * splits * phases * width) > MAX_BYTES:
        raise too_large(
            f"{size / 1e9:.1f} GB for waits that span up to {room:,} cells", f"{MAX_BYTES / 1e9:g} GB"
        )
    return layout.Work(
        aligned_zeros(layout.PLANES, splits, phases, width),
        aligned_zeros(fields, room),
        aligned_zeros(layout.SCAN_TABLES, phases, phases, room),
        aligned_zeros(phases, width),
        np.zeros(splits),
        np.zeros((splits, phases)),
        np.zeros((2, room)),
        aligned_zeros(2, phases, LANES),
        np.zeros((7, phases, phases)),
    )


def _empty_terms(laws: layout.Laws, splits: layout.Splits) -> layout.Terms:
    phases = laws.arrivals.shape[1]
    starts = np.count_nonzero(laws.initials.any(axis=0))
    most = np.count_nonzero(laws.generators.any(axis=0)) + np.count_nonzero(laws.exits.any(axis=0))
    shape = (layout.MAPS, len(splits.counts) * phases, most + phases * (1 + starts))
    return layout.Terms(
        np.zeros(shape[:2], np.int64), np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
    )
