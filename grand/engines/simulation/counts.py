"""The distributions of the queue length and of the virtual wait, counted at the start of each row."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.queue import laws_of
from grand.model.request import Request
from grand_kernels.simulation.records import GRID_ROUNDING

Whole = NDArray[np.int64]

# The most entries in one table of counts.
MAX_CELLS = 2**24
FINEST_BINS = 64  # To an octave of waits: each is 1.1% wide.
_MOST_JUMPS = 32


@dataclass(frozen=True)
class WaitGrid:
    """Bins that widen in proportion to the wait, and for each row the waits until the next changes.

    Servers who come on duty take a waiting customer at that very instant, so P(V > x) jumps there. At any
    other change in staff or service its slope jumps.
    """

    shortest: float
    bins_per_octave: int
    bins: int
    jumps: Floats
    classes: int
    tables: int

    @property
    def edges(self) -> Floats:
        return np.append(0.0, self.shortest * 2.0 ** (np.arange(self.bins) / self.bins_per_octave))


def table_count(request: Request) -> int:
    """One for each class, if there are any, and the last for all customers."""
    return len(request.queue.classes or ()) + 1


def wait_grid(request: Request) -> WaitGrid:
    timeline, within, rows = request.timeline, request.class_withins[-1], len(request.edges) - 1
    classes = len(request.class_withins)
    services = [law.mean for law in laws_of(request.queue, "service")]
    patiences = [law._time_scale for law in laws_of(request.queue, "patience") if law is not None]
    shortest = min(min(services) / max(timeline.servers.max(), 1), request.report_every, *patiences) / 64
    longest = max(4096 * max(services), 4 * request.horizon)
    longest = min(max(longest, *request.class_withins, request.max_wait or 0.0), longest * 2.0**30)
    if shortest / 2**20 < within <= longest:  # Then `within` is an edge, and the bins agree with p_late.
        shortest = within / 2 ** max(math.ceil(math.log2(within / shortest)), 0)
    octaves = math.ceil(math.log2(longest / shortest))
    per_octave = min(max(MAX_CELLS // (2 * classes * rows * octaves), 1), FINEST_BINS)
    return WaitGrid(
        shortest, per_octave, octaves * per_octave + 1, _jumps(request), classes, table_count(request)
    )


def _jumps(request: Request) -> Floats:
    timeline, starts = request.timeline, request.edges[:-1]
    services = list(zip(*(one.service for one in timeline.each_class), strict=True))
    new_law = [laws != services[i - 1] for i, laws in enumerate(services)]
    changes = timeline.edges[:-1][(timeline.servers != np.roll(timeline.servers, 1)) | new_law]
    count = min(_MOST_JUMPS, MAX_CELLS // (4 * len(starts) * len(timeline.each_class))) if len(changes) else 0
    following = np.searchsorted(changes, starts + GRID_ROUNDING * request.horizon, side="right")
    cycles, places = np.divmod(following[:, None] + np.arange(count), max(len(changes), 1))
    waits = changes[places] + cycles * request.horizon - starts[:, None]
    return waits if request.periodic else np.where(cycles == 0, waits, np.inf)


class Counts:
    """What one thread has counted. Whole numbers add up to the same in any order."""

    def __init__(self, grid: WaitGrid) -> None:
        rows = len(grid.jumps)
        self.lengths: Whole = np.zeros((grid.tables, 1, rows), np.int64)
        self.waits: Whole = np.zeros((grid.classes, grid.bins + 2, rows), np.int64)
        self.jumps: Whole = np.zeros((grid.classes, *grid.jumps.shape, 2), np.int64)

    @property
    def most_lengths(self) -> int:
        return MAX_CELLS // self.lengths[:, 0].size

    def allow_lengths(self, count: int) -> None:
        if (more := min(count, self.most_lengths) - self.lengths.shape[1]) > 0:
            self.lengths = np.pad(self.lengths, ((0, 0), (0, more), (0, 0)))

    def add(self, other: Counts) -> None:
        self.allow_lengths(other.lengths.shape[1])
        self.lengths[:, : other.lengths.shape[1]] += other.lengths
        self.waits += other.waits
        self.jumps += other.jumps

    def queue_pmfs(self, replications: int) -> list[Floats | None]:
        """For each table. None where the queue outgrew it."""
        seen = [int(np.flatnonzero(table.any(axis=1))[-1]) + 1 for table in self.lengths]
        return [
            None if size == self.most_lengths else np.ascontiguousarray(table[:size].T / replications)
            for size, table in zip(seen, self.lengths, strict=True)
        ]


class CountedWaits:
    """P(V > x) for each row: as counted at the edges of the bins and at the jumps, and linear between."""

    def __init__(
        self, grid: WaitGrid, waits: Whole, jumps: Whole, replications: int, request: Request
    ) -> None:
        used = np.flatnonzero(waits[: grid.bins].any(axis=1))
        bins = int(used[-1]) + 1 if len(used) else 1
        self._edges = grid.edges[: bins + 1]
        beyond = np.vstack([waits[:bins], waits[-2:].sum(axis=0)])
        self._tails = np.cumsum(beyond[::-1], axis=0)[::-1].astype(np.min_scalar_type(replications))
        self._covered = float(grid.edges[-1]) if waits[-2].any() else math.inf
        self._jumps, self._slack = grid.jumps, GRID_ROUNDING * request.horizon
        # `_tails` and `_tails_at_jumps` leave out the waits that end exactly at a jump.
        self._tails_at_jumps = beyond.sum(axis=0)[:, None] - np.cumsum(jumps[..., 0], axis=1)
        self._at_jumps = jumps[..., 1].copy()
        self._replications = replications

    def __call__(self, wait: float) -> Floats:
        if wait > self._covered:
            raise InputError(
                f"x is {wait:g}, but waits were told apart only up to {self._covered:g}. "
                f"Simulate with a larger {option('max_wait')}."
            )
        ahead = self._jumps > wait + self._slack
        smooth = self._tails[-1] if wait >= self._edges[-1] else self._between_knots(wait, ahead)
        return (smooth + (self._at_jumps * ahead).sum(axis=1)) / self._replications

    def _between_knots(self, wait: float, ahead: NDArray[np.bool_]) -> Floats:
        """Interpolate between the nearest edge or jump on each side."""
        edge = int(np.searchsorted(self._edges, wait, side="right")) - 1
        rows = np.arange(len(self._jumps))
        knots = np.column_stack([np.tile(self._edges[edge : edge + 2], (len(rows), 1)), self._jumps])
        tails = np.column_stack([self._tails[edge : edge + 2].T, self._tails_at_jumps]).astype(float)
        later = np.column_stack([np.tile([False, True], (len(rows), 1)), ahead])
        low, high = (
            np.where(later, -np.inf, knots).argmax(axis=1),
            np.where(later, knots, np.inf).argmin(axis=1),
        )
        gone, span = wait - knots[rows, low], knots[rows, high] - knots[rows, low]
        share = np.divide(gone, span, out=np.zeros(len(rows)), where=(gone > 0) & (span > 0))
        return tails[rows, low] + share * (tails[rows, high] - tails[rows, low])
