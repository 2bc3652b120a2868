"""What two depths are compared by."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grand.engines.common.extrapolation import largest_gap
from grand.engines.ctmc.axes.ahead import Ahead
from grand.engines.ctmc.axes.kept import Kept
from grand.engines.ctmc.axes.lumping import view_of
from grand.engines.ctmc.axes.planes import Planes
from grand.engines.ctmc.axes.run import Queues, moments
from grand.engines.ctmc.axes.waits import VirtualWait
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.tallies import SMALLEST_MEASURE

# The chance of being late is found at about this many moments. If it is small, it needs more depth than any queue does.
_MOMENTS, _USUAL_DIGITS = 8, 2.0


class Sample(NamedTuple):
    """By class, tables of (measure, time)."""

    planes: Planes
    variances: dict[int, Floats]
    means: dict[int, Floats]  # Of the queue, and the chance of a wait.
    late: dict[int, Floats]

    def gap(self, other: Sample) -> float:
        gaps = []
        for number, late in self.late.items():
            # A chance like exp(-x) converges more slowly as x grows.
            rarity = max(-math.log10(max(late.mean(), SMALLEST_MEASURE)) / _USUAL_DIGITS, 1.0)
            gaps += [
                largest_gap(self.variances[number], other.variances[number]),
                largest_gap(self.means[number], other.means[number]),
                largest_gap(late, other.late[number]) * rarity,
            ]
        return max(gaps)


def gap_of_shallow_waits(
    request: Request, queues: Queues, deep: Sample, shallow: Sample, number: int
) -> float:
    """About what a class's waits miss if they start from the deep states and go on with the shallow planes.

    For the chance of being late that is measured where pieces start, and doubled for the drift within them. The mean
    wait misses only a part of what the shallow run's mean queue did.
    """
    mixed = sample_of(request, queues, shallow.planes, [number])
    return max(
        2 * largest_gap(deep.late[number], mixed.late[number]),
        largest_gap(deep.means[number], shallow.means[number]),
    )


def sample_of(request: Request, queues: Queues, lean: Planes, wanted: list[int]) -> Sample:
    chain, pieces, swept, at_start, over_time = (
        queues.chain,
        queues.pieces,
        queues.swept,
        queues.at_start,
        queues.over_time,
    )
    lengths, count = pieces.by_row(np.diff(pieces.edges)), len(pieces.epochs)
    chosen = list(range(count)[:: -(-count // _MOMENTS)])
    states = Kept(swept.starts[piece] for piece in chosen)
    if not chain.model.periodic:
        chosen.append(count)
        states.append(swept.end)
    sample, waiting_in = Sample(lean, {}, {}, {}), chain.with_planes(lean, snug=True)
    for number in wanted:
        group = queues.end.grouping.index((number,))
        over_rows = pieces.by_row(over_time.laws[group].T).T / lengths[:, None]
        means, variances = zip(moments(at_start.laws[group]), moments(over_rows), strict=True)
        sample.variances[number] = np.array(variances)
        sample.means[number] = np.array([*means, at_start.delayed])
        view = view_of(waiting_in, chain, swept._replace(starts=states, integrals=Kept()), group)
        ahead = Ahead(view.chain, view.group, view.rates)
        masses = Kept(ahead.masses(view.chain.fitted(state)[None])[0] for state in view.sweep.starts)
        sample.late[number] = VirtualWait(ahead, pieces.edges[chosen], masses)(request.class_withins[number])[
            None
        ]
    return sample
