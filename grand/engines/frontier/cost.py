"""What the frontier method will cost, and its limits."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.fitted import FittedLaws, distinct
from grand.engines.common.limits import AUTO, DELTA, SIMULATE, TOL
from grand.engines.frontier.scales import CELLS_KEPT, CELLS_PER_DOUBLING, Scales
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.request import Request
from grand_kernels.frontier.layout import CELL_EFFORT, MATRIX_EFFORT
from grand_kernels.frontier.step import STAGES

DEFAULT_TOL = 1e-3
MAX_SECONDS = 3600.0
MAX_BYTES = 2e9
# The kernel's effort is counted in states times stages. This is what one takes on a nominal core.
SECONDS_PER_EFFORT, SECONDS_TO_START = 0.7e-9, 0.005
# SSPRK(10, 4) keeps chances positive up to 6.
COURANT = 5.8
# The window of levels reaches this many standard deviations each side of the mean, and a margin.
_DEVIATIONS = 5
# The share of the busy servers that the window allows to be in the fastest phase.
_SHARE_IN_FASTEST = 0.7
# Few waits outlast this many times their mean, or the scale of patience.
_TAIL_MEANS = 12
# Each run has this many times as many cells as the coarsest.
LEVELS = (1, 2, *(factor << doubling for doubling in range(16) for factor in (3, 4)))


def too_large(need: str, limit: str) -> TooLargeError:
    return TooLargeError(
        f"The frontier method would need about {need}, past its limit of {limit}. Give a larger {TOL} or {DELTA}, "
        f"fewer service or arrival phases, or a shorter horizon; or use {AUTO} or {SIMULATE}."
    )


def checked_effort(request: Request, laws: FittedLaws, scales: Scales) -> float:
    """The kernel's effort over all runs. Raises TooLargeError if the solve is past a limit."""
    services = distinct(laws.service)
    phases = max(len(law.initial) for law in services), max(len(process.d0) for process in laws.arrivals)
    if (size := _bytes(request, scales, *phases)) > MAX_BYTES:
        raise too_large(f"{size / 1e9:.3g} GB", f"{MAX_BYTES / 1e9:g} GB")
    effort = _effort(request, scales, *phases, max(-law.generator.min() * law.mean for law in services))
    if (seconds := effort * SECONDS_PER_EFFORT) > MAX_SECONDS:
        raise too_large(f"{seconds:.3g} seconds", f"{MAX_SECONDS:,.0f}")
    return effort


def _bytes(request: Request, scales: Scales, service_phases: int, arrival_phases: int) -> float:
    most = int(request.timeline.servers.max())
    cells = float((_spans(request, scales) / scales.widths).max()) * _levels(request, scales)[-1]
    cells += _initial(request)
    rows = min(how_many(service_phases - 1, most), 10**30) * arrival_phases
    # A cell has its own fields and matrices, in the kernel and in the states that are kept of each run.
    per_cell = 150 * arrival_phases**2 + 1000 * (_initial(request) > 0)
    return 24.0 * rows * (most + 3 * cells + 150 + 9 * service_phases) + per_cell * cells


def _effort(
    request: Request, scales: Scales, service_phases: int, arrival_phases: int, stiffness: float
) -> float:
    """`stiffness` is the rate of the fastest service phase times the mean."""
    timeline, busy = request.timeline, scales.busy
    spread = _DEVIATIONS * np.sqrt(busy) + STAGES
    top = np.minimum(busy + spread, timeline.servers)
    levels = top - np.maximum(busy - spread, 0.0)
    mixes = np.ones(len(top))
    for phase in range(1, service_phases):
        mixes *= (top + phase) / phase
    # Only a band of grades holds mass.
    mixes *= np.minimum((spread + STAGES) * max(service_phases - 1, 1) ** 0.5 / (top + 1), 1.0) ** (
        service_phases > 1
    )
    rate = (
        timeline.arrival_rate * arrival_phases
        + top * (1 + _SHARE_IN_FASTEST * (stiffness - 1)) / scales.service
    )
    segments = np.bincount(timeline.epoch_at(scales.cuts[:-1]), minlength=len(top))
    coarse = np.maximum(np.ceil(timeline.lengths / scales.widths), segments)
    spans = np.where(top >= timeline.servers, _spans(request, scales), 0.0)
    # Each `initial` customer has a cell while anyone could still be waiting.
    early = ((spans.max() - timeline.edges[:-1]) / timeline.lengths).clip(0, 1)
    # The scan has no hand-written form for three or more arrival phases.
    scan, matrix = (1, 0) if arrival_phases <= 2 else (3, MATRIX_EFFORT * arrival_phases**3)
    effort = 0.0
    for level in _levels(request, scales):
        periods = np.maximum(coarse * level, segments)
        own = np.minimum(spans, timeline.lengths)
        cells = own * periods / timeline.lengths + (spans - own) * periods.sum() / request.horizon
        cells += early * _initial(request)
        steps = np.ceil(timeline.lengths / periods * rate / COURANT * max(level / 3, 1.0) ** 0.75) * (top > 0)
        stage = mixes * arrival_phases * (levels + arrival_phases * cells + 32) * max(service_phases / 2, 1.0)
        effort += float(
            periods
            @ (STAGES * steps * (scan * stage + 2 * matrix) + (scan * CELL_EFFORT + matrix) * (cells + 8))
        )
        effort += CELL_EFFORT * float(early @ segments) * _initial(request) ** 1.5  # The law of their number.
    return effort * _laps(request, scales)


def levels_from(request: Request, scales: Scales) -> tuple[int, ...]:
    """The levels to try in turn. The first is fine enough only where rows and epochs have made it so."""
    natural = float((request.timeline.lengths / scales.widths).sum())
    return LEVELS if 2 * natural <= max(len(request.edges) - 1, len(request.timeline)) else LEVELS[1:]


def _levels(request: Request, scales: Scales) -> list[float]:
    """The runs to expect. Errors fall about as the fourth power of the level once they are extrapolated."""
    if request.delta is not None:
        timeline = request.timeline
        level = request.horizon / request.delta / float(np.ceil(timeline.lengths / scales.widths).sum())
        return [level / 2, level]
    levels = levels_from(request, scales)
    needed = levels[2] * (DEFAULT_TOL / (request.tol or DEFAULT_TOL)) ** 0.25
    return [level for level in levels if level <= max(1.2 * needed, levels[2])]


def _longest_waits(request: Request, scales: Scales) -> Floats:
    """For each epoch, the age out to which the frontier holds mass."""
    timeline = request.timeline
    rate = np.maximum(timeline.arrival_rate, 1e-300)
    capacity = np.maximum(timeline.servers, 1) / scales.service
    span = np.minimum(scales.patience, max(request.horizon, scales.memory))
    swing = np.minimum(
        _TAIL_MEANS / np.maximum(1 - rate / capacity, 1e-9), _DEVIATIONS * np.sqrt(capacity * span) + STAGES
    )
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
