"""What the frontier method will cost, and its limits."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.depth import likely_depth
from grand.engines.common.fitted import FittedLaws, distinct
from grand.engines.common.limits import AUTO, DELTA, SIMULATE, TOL
from grand.engines.frontier.scales import CELLS_KEPT, CELLS_PER_DOUBLING, Scales
from grand.engines.frontier.service import added_rates, pace_of
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import offer
from grand.model.request import MAX_DEPTH, Request
from grand_kernels.frontier.layout import CELL_EFFORT, MATRIX_EFFORT
from grand_kernels.frontier.step import STAGES

DEFAULT_TOL = 1e-3
MAX_SECONDS = 3600.0
MAX_BYTES = 2e9
# The kernel's effort is counted in states times stages. This is what one takes on a nominal core.
SECONDS_PER_EFFORT, SECONDS_TO_START = 0.7e-9, 0.005
# SSPRK(10, 4) keeps chances positive up to 6.
COURANT = 5.8
_DEVIATIONS = 5
# The share of the busy servers that the window allows to be in the fastest phase.
_SHARE_IN_FASTEST = 0.7
# Few waits outlast this many times their mean, or the scale of patience.
_TAIL_MEANS = 12
# In an expansion, each mode that a coefficient holds adds this much work, and this much more for each phase.
_TERMS_PER_MODE, _TERMS_PER_PHASE = 0.4, 0.1
# Outside the steps, a split costs as much as this many of its columns for each server who comes or goes, and epoch.
_COLUMNS_PER_SERVER, _COLUMNS_PER_EPOCH = 16, 30
# The counts are exact at once, while an expansion may need more depth than it seems to, and takes more runs.
_MARGIN, _EFFORT_TO_EXPAND = 1.5, 1e8
# No depth is tried whose first run takes longer than this: with the default tol, and with one that was asked for.
_DEEPENING_SECONDS = (30.0, 600.0)
# Grids grow finer with the logarithm of the chance of a wait, over this, and up to so many times. Under the last
# chance, a measure is held only to an absolute error.
_RARITY_PER_REFINEMENT, _FINEST_FOR_RARITY, _TOO_RARE_TO_MATTER = 2.0, 3.0, 1e-7
# Each run has this many times as many cells as the coarsest.
LEVELS = (1, 2, *(factor << doubling for doubling in range(16) for factor in (3, 4)))


def too_large(need: str, limit: str) -> TooLargeError:
    coarser = offer("tol", f"a larger {TOL} or {DELTA}, ")
    return TooLargeError(
        f"The frontier method would need about {need}, past its limit of {limit}. Give {coarser}"
        f"fewer service or arrival phases, or a shorter horizon; or use {AUTO} or {SIMULATE}."
    )


def window_spread(mean: Floats) -> Floats:
    """How far the window of states reaches each side of the mean of a count."""
    return _DEVIATIONS * np.sqrt(mean) + STAGES


def terms_weight(phases: int, depth: int) -> float:
    """The work of a stage for each coefficient of an expansion, over that for each state of exponential service."""
    return 1 + min(depth, phases - 1) * (_TERMS_PER_MODE + _TERMS_PER_PHASE * phases)


class Forecast:
    """The kernel's effort and memory for one request. A depth of None stands for the counts by phase."""

    def __init__(self, request: Request, laws: FittedLaws, scales: Scales) -> None:
        self.request, self.scales, timeline, services = (
            request,
            scales,
            request.timeline,
            distinct(laws.service),
        )
        self.tol, self.most_servers = request.tol or DEFAULT_TOL, int(timeline.servers.max())
        self.phases = max(len(law.initial) for law in services)
        self._arrival_phases = max(len(process.d0) for process in distinct(laws.arrivals))
        self._stiffness = max(-law.generator.min() * law.mean for law in services)
        self._finer = _finer_for_rare_waits(request, scales)
        self._levels, self._spans = _levels(request, scales, self._finer), _spans(request, scales)
        self._spread = window_spread(scales.busy)
        self._top = np.minimum(scales.busy + self._spread, timeline.servers)
        self._laps = _laps(request, scales)

    def depths(self, must_expand: bool = False) -> range | None:
        """The depths that are likely to be run, or None if the counts are cheaper."""
        asked, exact = self.request.depth, self.most_servers
        if not must_expand and (self.phases == 1 or exact == 0 or (asked or 0) >= exact):
            return None
        likely = min(likely_depth(self.tol) + (self._finer > 1), exact, MAX_DEPTH)
        depths = range((likely if asked is None else max(asked, 1)) + 1)
        while asked is None and not self.affordable(depths[-1]):
            depths = depths[:-1]
        if must_expand or asked is not None or self.counts_effort == math.inf:
            return depths
        cheaper = _MARGIN * self.effort(depths) + _EFFORT_TO_EXPAND < self.counts_effort
        return depths if cheaper else None

    @cached_property
    def counts_effort(self) -> float:
        """Infinite past the limits."""
        effort = self.effort(None) if self._bytes(None) <= MAX_BYTES else math.inf
        return effort if effort * SECONDS_PER_EFFORT <= MAX_SECONDS else math.inf

    def affordable(self, depth: int) -> bool:
        """Whether to go on to this depth. It takes three to tell an error."""
        most = min(_DEEPENING_SECONDS[self.request.tol is not None] / SECONDS_PER_EFFORT, self.counts_effort)
        return depth <= 2 or (self._bytes(depth) <= MAX_BYTES and self._run(self._levels[0], depth) <= most)

    def checked_effort(self, depths: range | None) -> float:
        """Raises TooLargeError if the solve is past a limit."""
        if (size := self._bytes(depths[-1] if depths else None)) > MAX_BYTES:
            raise too_large(f"{size / 1e9:.3g} GB", f"{MAX_BYTES / 1e9:g} GB")
        effort = self.effort(depths)
        if (seconds := effort * SECONDS_PER_EFFORT) > MAX_SECONDS:
            raise too_large(f"{seconds:.3g} seconds", f"{MAX_SECONDS:,.0f}")
        return effort

    def effort(self, depths: range | None) -> float:
        """Of all runs. Every depth is run on the first grid, and one of them on the others."""
        if depths is None:
            return sum(self._run(level, None) for level in self._levels)
        refined = depths[-1] - (self.request.depth is None and self.request.delta is None and len(depths) > 2)
        first, *finer = self._levels
        return sum(self._run(first, depth) for depth in depths) + sum(
            self._run(level, refined) for level in finer
        )

    def _bytes(self, depth: int | None) -> float:
        initial, most = _initial(self.request), self.most_servers
        cells = float((self._spans / self.scales.widths).max()) * self._levels[-1] + initial
        splits = how_many(self.phases - 1, most if depth is None else min(depth, most))
        rows = min(splits, 10**30) * self._arrival_phases
        # A cell has its own fields and matrices, in the kernel and in the states that are kept of each run.
        per_cell = 150 * self._arrival_phases**2 + 1000 * (initial > 0)
        terms = 9 * self.phases if depth is None else 4 * self.phases**2
        return 24.0 * rows * (most + 3 * cells + 150 + terms) + per_cell * cells

    def _service(self, depth: int | None) -> tuple[Floats | float, Floats]:
        """By epoch: the splits in use times the work on each, and the fastest rate of service times its mean."""
        top, modes = self._top, self.phases - 1
        if depth is not None:
            fixed, by_root = added_rates(self._stiffness, 1.0, pace_of(depth)) if modes else (0.0, 0.0)
            work = how_many(modes, min(depth, self.most_servers)) * terms_weight(self.phases, depth)
            return work, top + fixed + by_root * np.sqrt(top)
        splits = np.prod([(top + mode) / mode for mode in range(1, self.phases)], axis=0)
        if modes:  # Only a band of grades holds mass.
            splits *= np.minimum((self._spread + STAGES) * modes**0.5 / (top + 1), 1.0)
        return splits * max(self.phases / 2, 1.0), top * (1 + _SHARE_IN_FASTEST * (self._stiffness - 1))

    def _run(self, level: float, depth: int | None) -> float:
        timeline, phases = self.request.timeline, self._arrival_phases
        (work, serving), (periods, columns, others) = self._service(depth), self._grids[level]
        rate = timeline.arrival_rate * phases + serving / self.scales.service
        steps = np.ceil(timeline.lengths / periods * rate / COURANT * max(level / 3, 1.0) ** 0.75) * (
            self._top > 0
        )
        scan, matrix = _scan_efforts(phases)
        others += self._outside_window(depth)
        return (
            float(periods @ (STAGES * steps * (scan * work * columns + 2 * matrix))) + others
        ) * self._laps

    def _outside_window(self, depth: int | None) -> float:
        """Changes of staff, and the terms of each epoch, work on every split, with mass or not."""
        servers, queue = self.request.timeline.servers, self.request.queue
        tops = servers if depth is None else servers.clip(max=depth)
        splits = np.prod([(tops + mode) / mode for mode in range(1, self.phases)], axis=0)
        changes = np.diff(servers, prepend=servers[0] * (1 - 1 / self.phases))
        columns = _COLUMNS_PER_SERVER * np.abs(changes) + _COLUMNS_PER_EPOCH + servers * (changes != 0)
        columns -= changes.clip(max=0) * servers * (queue.shift_end == "random")
        return 8 * self._arrival_phases * float(np.sum(splits * columns))

    @cached_property
    def _grids(self) -> dict[float, tuple[Floats, Floats, float]]:
        """For each level: by epoch, the periods and the states of a split; and the effort outside the steps."""
        request, scales, timeline, phases = (
            self.request,
            self.scales,
            self.request.timeline,
            self._arrival_phases,
        )
        levels, initial = self._top - np.maximum(scales.busy - self._spread, 0.0), _initial(request)
        segments = np.bincount(timeline.epoch_at(scales.cuts[:-1]), minlength=len(levels))
        coarse = np.maximum(np.ceil(timeline.lengths / scales.widths), segments)
        spans = np.where(self._top >= timeline.servers, self._spans, 0.0)
        # Each `initial` customer has a cell while anyone could still be waiting.
        early = ((spans.max() - timeline.edges[:-1]) / timeline.lengths).clip(0, 1)
        own, (scan, matrix), grids = np.minimum(spans, timeline.lengths), _scan_efforts(phases), {}
        for level in self._levels:
            periods = np.maximum(coarse * level, segments)
            cells = own * periods / timeline.lengths + (spans - own) * periods.sum() / request.horizon
            cells += early * initial
            others = (scan * CELL_EFFORT + matrix) * float(periods @ (cells + 8))
            others += CELL_EFFORT * float(early @ segments) * initial**1.5  # The law of their number.
            grids[level] = periods, phases * (levels + phases * cells + 32), others
        return grids


def _scan_efforts(arrival_phases: int) -> tuple[int, int]:
    """A factor on the scan, which has no hand-written form for three or more phases; and a cell's matrices."""
    return (1, 0) if arrival_phases <= 2 else (3, MATRIX_EFFORT * arrival_phases**3)


def levels_from(request: Request, scales: Scales) -> tuple[int, ...]:
    """The levels to try in turn. The first is fine enough only where rows and epochs have made it so."""
    natural = float((request.timeline.lengths / scales.widths).sum())
    return LEVELS if 2 * natural <= max(len(request.edges) - 1, len(request.timeline)) else LEVELS[1:]


def _finer_for_rare_waits(request: Request, scales: Scales) -> float:
    """How many times finer than usual the grids must be. A relative error grows with the rarity of the event."""
    timeline = request.timeline
    servers, busy = timeline.servers.clip(1), scales.busy.clip(1e-300)
    # Chernoff's exponent for a Poisson number to reach the servers. Its tail is near that of a normal law.
    exponents = (servers * np.log(servers / busy) - servers + busy).clip(0.0) * (timeline.servers > 0)
    delayed = np.exp(-exponents) / np.sqrt(1 + 4 * np.pi * exponents) @ timeline.lengths / request.horizon
    if delayed < _TOO_RARE_TO_MATTER:
        return 1.0
    return min(max(-math.log(delayed) / _RARITY_PER_REFINEMENT, 1.0), _FINEST_FOR_RARITY)


def _levels(request: Request, scales: Scales, finer: float) -> list[float]:
    """The runs to expect. Errors fall about as the fourth power of the level once they are extrapolated."""
    if request.delta is not None:
        timeline = request.timeline
        level = request.horizon / request.delta / float(np.ceil(timeline.lengths / scales.widths).sum())
        return [level / 2, level]
    levels = levels_from(request, scales)
    needed = finer * levels[2] * (DEFAULT_TOL / (request.tol or DEFAULT_TOL)) ** 0.25
    return [level for level in levels if level <= max(1.2 * needed, levels[2])]


def _longest_waits(request: Request, scales: Scales) -> Floats:
    """For each epoch, the age out to which the frontier holds mass."""
    timeline = request.timeline
    rate = np.maximum(timeline.arrival_rate, 1e-300)
    capacity = np.maximum(timeline.servers, 1) / scales.service
    span = np.minimum(scales.patience, max(request.horizon, scales.memory))
    swing = np.minimum(_TAIL_MEANS / np.maximum(1 - rate / capacity, 1e-9), window_spread(capacity * span))
    waits = np.minimum(
        (scales.backlog + swing) / capacity, _TAIL_MEANS * scales.patience + CELLS_KEPT * scales.widths
    )
    return np.where(timeline.servers > 0, waits, 0.0)


def _spans(request: Request, scales: Scales) -> Floats:
    """For each epoch, the stretch of arrival time that the cells cover."""
    if request.periodic and not request.timeline.servers.any():
        followed = CELLS_KEPT * scales.widths.min() if request.max_wait is None else request.max_wait
        patience = np.where(np.isfinite(scales.patience), scales.patience, 0.0)
        return np.maximum(_TAIL_MEANS * patience, max(request.within, followed))
    waits = _longest_waits(request, scales)
    return (
        waits if request.periodic or not isinstance(request.initial, int) else waits.clip(max=request.horizon)
    )


def _initial(request: Request) -> int:
    return request.initial if isinstance(request.initial, int) else 0


def _laps(request: Request, scales: Scales) -> float:
    """The work of a run, in horizons."""
    if not request.periodic:
        wait, width = float(_longest_waits(request, scales)[-1]), float(scales.widths[-1])
        widening = CELLS_PER_DOUBLING * math.log2(scales.draining / width)
        return 1 + min(wait, width * (widening + wait / scales.draining)) / request.horizon / 2
    if not request.timeline.servers.any():
        return 3 + float(_spans(request, scales).max()) / request.horizon
    memory = scales.memory / request.horizon
    return 1 + min(6 * memory, 5 + 2 * memory)
