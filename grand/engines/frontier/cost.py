"""What the frontier method will cost, and its limits."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.fitted import fitted_laws
from grand.engines.frontier.outline import CELLS_KEPT, CELLS_PER_DOUBLING, Outline, outline_of
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.request import Request
from grand_kernels.frontier.layout import CELL_EFFORT, MATRIX_EFFORT

DEFAULT_TOL = 1e-3
MAX_SECONDS = 3600.0
MAX_BYTES = 2e9
# The kernel's effort is counted in states times stages. This is what one takes on a nominal core.
SECONDS_PER_EFFORT = 0.7e-9
_SECONDS_TO_START = 0.005
# Each run has this many times as many cells as the coarsest.
LEVELS = (1, 2, *(factor << doubling for doubling in range(16) for factor in (3, 4)))


def too_large(need: str, limit: str) -> TooLargeError:
    return TooLargeError(
        f"The frontier method would need about {need}, past its limit of {limit}. Give a larger tol or delta, fewer "
        'service or arrival phases, or a shorter horizon; or use method="auto" or grand.simulate.'
    )


def estimated_seconds(
    request: Request, service_phases: int, arrival_phases: int, stiffness: float | None = None
) -> float:
    """About how long `solve` takes on a nominal core with so many phases; infinite if memory would not do.

    `stiffness` is the rate of the fastest service phase times the mean. By default it is that of a typical fit.
    """
    outline = outline_of(request, fitted_laws(request))
    if estimated_bytes(request, outline, service_phases, arrival_phases) > MAX_BYTES:
        return math.inf
    effort = estimated_effort(
        request, outline, service_phases, arrival_phases, stiffness or service_phases**1.25
    )
    return _SECONDS_TO_START + SECONDS_PER_EFFORT * effort


def estimated_bytes(request: Request, outline: Outline, service_phases: int, arrival_phases: int) -> float:
    most = int(request.timeline.servers.max())
    cells = float((_spans(request, outline) / outline.widths).max()) * _levels(request, outline)[-1]
    cells += _initial(request)
    rows = min(how_many(service_phases - 1, most), 10**30) * arrival_phases
    # A cell has its own fields and matrices, in the kernel and in the states that are kept of each run.
    per_cell = 150 * arrival_phases**2 + 1000 * (_initial(request) > 0)
    return 24.0 * rows * (most + 3 * cells + 150 + 9 * service_phases) + per_cell * cells


def estimated_effort(
    request: Request, outline: Outline, service_phases: int, arrival_phases: int, stiffness: float
) -> float:
    """The kernel's effort over all runs. `stiffness` is the rate of the fastest service phase times the mean."""
    timeline, busy = request.timeline, outline.busy
    spread = 5 * np.sqrt(busy) + 10
    top = np.minimum(busy + spread, timeline.servers)
    levels = top - np.maximum(busy - spread, 0.0)
    mixes = np.ones(len(top))
    for phase in range(1, service_phases):
        mixes *= (top + phase) / phase
    # Only a band of grades holds mass.
    mixes *= np.minimum((spread + 10) * max(service_phases - 1, 1) ** 0.5 / (top + 1), 1.0) ** (
        service_phases > 1
    )
    rate = timeline.arrival_rate * arrival_phases + top * (1 + 0.7 * (stiffness - 1)) / outline.service
    segments = np.bincount(timeline.epoch_at(outline.cuts[:-1]), minlength=len(top))
    coarse = np.maximum(np.ceil(timeline.lengths / outline.widths), segments)
    spans = np.where(top >= timeline.servers, _spans(request, outline), 0.0)
    # Each `initial` customer has a cell while anyone could still be waiting.
    early = ((spans.max() - timeline.edges[:-1]) / timeline.lengths).clip(0, 1)
    # The scan has no hand-written form for three or more arrival phases.
    scan, matrix = (1, 0) if arrival_phases <= 2 else (3, MATRIX_EFFORT * arrival_phases**3)
    effort = 0.0
    for level in _levels(request, outline):
        periods = np.maximum(coarse * level, segments)
        own = np.minimum(spans, timeline.lengths)
        cells = own * periods / timeline.lengths + (spans - own) * periods.sum() / request.horizon
        cells += early * _initial(request)
        steps = np.ceil(timeline.lengths / periods * rate / 5.8 * max(level / 3, 1.0) ** 0.75) * (top > 0)
        stage = mixes * arrival_phases * (levels + arrival_phases * cells + 32) * max(service_phases / 2, 1.0)
        effort += float(
            periods @ (10 * steps * (scan * stage + 2 * matrix) + (scan * CELL_EFFORT + matrix) * (cells + 8))
        )
        effort += CELL_EFFORT * float(early @ segments) * _initial(request) ** 1.5  # The law of their number.
    return effort * _laps(request, outline)


def levels_from(request: Request, outline: Outline) -> tuple[int, ...]:
    """The levels to try in turn. The first is fine enough only where rows and epochs have made it so."""
    natural = float((request.timeline.lengths / outline.widths).sum())
    return LEVELS if 2 * natural <= max(len(request.edges) - 1, len(request.timeline)) else LEVELS[1:]


def _levels(request: Request, outline: Outline) -> list[float]:
    """The runs to expect. Errors fall about as the fourth power of the level once they are extrapolated."""
    if request.delta is not None:
        timeline = request.timeline
        level = request.horizon / request.delta / float(np.ceil(timeline.lengths / outline.widths).sum())
        return [level / 2, level]
    levels = levels_from(request, outline)
    needed = levels[2] * (DEFAULT_TOL / (request.tol or DEFAULT_TOL)) ** 0.25
    return [level for level in levels if level <= max(1.2 * needed, levels[2])]


def _longest_waits(request: Request, outline: Outline) -> Floats:
    """For each epoch, the age out to which the frontier holds mass."""
    timeline = request.timeline
    rate = np.maximum(timeline.arrival_rate, 1e-300)
    capacity = np.maximum(timeline.servers, 1) / outline.service
    span = np.minimum(outline.patience, max(request.horizon, outline.memory))
    swing = np.minimum(12 / np.maximum(1 - rate / capacity, 1e-9), 5 * np.sqrt(capacity * span) + 10)
    waits = np.minimum((outline.backlog + swing) / capacity, 12 * outline.patience + 100 * outline.widths)
    return np.where(timeline.servers > 0, waits, 0.0)


def _spans(request: Request, outline: Outline) -> Floats:
    """For each epoch, the stretch of arrival time that the cells cover."""
    if request.periodic and not request.timeline.servers.any():
        followed = CELLS_KEPT * outline.widths.min() if request.max_wait is None else request.max_wait
        patience = np.where(np.isfinite(outline.patience), outline.patience, 0.0)
        return np.maximum(12 * patience, max(request.within, followed))
    waits = _longest_waits(request, outline)
    return (
        waits if request.periodic or not isinstance(request.initial, int) else waits.clip(max=request.horizon)
    )


def _initial(request: Request) -> int:
    return request.initial if isinstance(request.initial, int) else 0


def _laps(request: Request, outline: Outline) -> float:
    """The work of a run, in horizons."""
    if not request.periodic:
        wait, width = float(_longest_waits(request, outline)[-1]), float(outline.widths[-1])
        widening = CELLS_PER_DOUBLING * math.log2(outline.draining / width)
        return 1 + min(wait, width * (widening + wait / outline.draining)) / request.horizon / 2
    if not request.timeline.servers.any():
        return 3 + float(_spans(request, outline).max()) / request.horizon
    memory = outline.memory / request.horizon
    return 1 + min(6 * memory, 5 + 2 * memory)
