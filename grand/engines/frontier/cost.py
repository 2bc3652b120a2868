"""What the frontier method will cost, and its limits."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.counts import how_many
from grand.engines.frontier.outline import Outline, outline_of
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.request import Request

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
    outline = outline_of(request)
    if estimated_bytes(request, outline, service_phases, arrival_phases) > MAX_BYTES:
        return math.inf
    effort = estimated_effort(
        request, outline, service_phases, arrival_phases, stiffness or service_phases**1.25
    )
    return _SECONDS_TO_START + SECONDS_PER_EFFORT * effort


def estimated_bytes(request: Request, outline: Outline, service_phases: int, arrival_phases: int) -> float:
    most = int(request.timeline.servers.max())
    cells = float((_longest_waits(request, outline) / outline.widths).max()) * _levels(request, outline)[-1]
    rows = min(how_many(service_phases - 1, most), 10**30) * arrival_phases
    tables = 12 * service_phases * min(how_many(service_phases, most + 1), 10**30)
    return (
        24.0 * rows * (most + 3 * cells + 150 + 9 * service_phases) + tables + 150 * cells * arrival_phases**2
    )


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
    waits = np.where(top >= timeline.servers, _longest_waits(request, outline), 0.0)
    per_cell = arrival_phases
    effort = 0.0
    for level in _levels(request, outline):
        periods = np.maximum(coarse * level, segments)
        cells = waits * periods / timeline.lengths
        steps = np.ceil(timeline.lengths / periods * rate / 5.8 * max(level / 3, 1.0) ** 0.75) * (top > 0)
        stage = mixes * arrival_phases * (levels + per_cell * cells + 32) * max(service_phases / 2, 1.0)
        effort += float(periods @ (10 * steps * stage + 100 * (cells + 8)))
    # The scan has no hand-written form for three or more arrival phases.
    return effort * _laps(request, outline) * (1 if arrival_phases <= 2 else 3)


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


def _laps(request: Request, outline: Outline) -> float:
    if not request.periodic:
        return 1 + float(_longest_waits(request, outline)[-1]) / request.horizon / 2
    memory = outline.memory / request.horizon
    return 1 + min(6 * memory, 5 + 2 * memory)
