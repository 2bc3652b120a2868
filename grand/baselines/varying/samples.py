"""The moments at which a time-varying baseline is evaluated, and how they add up to rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grand.baselines.quadrature import gauss_rule
from grand.model.checks import Floats
from grand.model.measures import AT_ROW_START, MEASURES
from grand.model.request import Request
from grand.model.tallies import Tallies
from grand.model.timeline import SAME_INSTANT, merge_times

TIME_INTEGRALS = {MEASURES[name].top: name for name in AT_ROW_START if name != "var_queue"}

# The times after a change of input, in mean service times, at which a smooth load gets a new Gauss panel.
# Where service outlasts the horizon they are in horizons, since the load then never stops changing.
_SETTLING = np.append([0.125, 0.25, 0.5], 1.5 ** np.arange(16))


@dataclass(frozen=True)
class Samples:
    """The start of every row, followed by the nodes of a rule for integrals over the rows."""

    times: Floats
    row: NDArray[np.intp]
    weights: Floats

    def add_up(self, request: Request, values: dict[str, Floats]) -> Tallies:
        """Tallies, from their values per time unit or per arrival at each of the times."""
        timeline, rows = request.timeline, len(request.edges) - 1
        arrivals = self.weights * timeline.arrival_rate[timeline.epoch_at(self.times)]

        def total(name: str) -> Floats:
            if name in AT_ROW_START:
                return values[name][:rows]
            weights = self.weights if name in TIME_INTEGRALS else arrivals
            return np.bincount(self.row, np.where(weights > 0, values[name], 0.0) * weights, rows).astype(
                float
            )

        return Tallies(**{name: total(name) for name in values if name not in ("overtime", "work_left")})


def stepwise_samples(request: Request, *cuts: Floats) -> Samples:
    """For values that change only with the input, at the rows, and at the cuts."""
    return _samples(request, cuts, points=1)


def smooth_samples(request: Request, *cuts: Floats) -> Samples:
    """For values that settle over some service times after each change of input, and may jump at the cuts."""
    timeline = request.timeline
    offsets = np.outer([min(law.mean, request.horizon) for law in timeline.service], _SETTLING)
    settling = (timeline.edges[:-1, None] + offsets)[offsets < timeline.lengths[:, None]]
    return _samples(request, (settling, *cuts), points=4)


def _samples(request: Request, cuts: tuple[Floats, ...], points: int) -> Samples:
    starts = request.edges[:-1]
    edges = merge_times(request.horizon, starts, request.timeline.edges, *cuts)
    nodes, weights = gauss_rule(edges[:-1], edges[1:], points)
    times = np.append(starts, nodes)
    return Samples(times, np.searchsorted(starts, times, side="right") - 1, np.append(0 * starts, weights))


def epoch_in_force(request: Request, times: Floats) -> NDArray[np.intp]:
    """The epoch at times that may lie outside the horizon. Before a start that is not periodic it is -1."""
    if request.periodic:
        times = times - request.horizon * np.floor(times / request.horizon + SAME_INSTANT)
    return request.timeline.epoch_at(times)
