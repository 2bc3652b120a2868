"""Many Outcomes from the solves of a few.

No few days stand for the rest at every hour, but a row depends only on the demand shortly before and in it,
and in that much most days lie between others. So each row has weights of its own, from kriging in the offered
load (Rasmussen and Williams 2006, chapter 2). How well each solved day follows from the others tells the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from grand.methods.uncertain.pooling import EachOutcome
from grand.methods.uncertain.rule import EveryOutcome, Rule, Solved
from grand.model.checks import Floats
from grand.model.notes import ERROR, Note
from grand.model.request import Request
from grand.model.timeline import merge_times, step_at
from grand.model.uncertainty.demand import factor_table
from grand.model.uncertainty.kinds import Outcomes

# The days in a history are a sample, whose own error is several times this.
DEFAULT_TOL = 1e-2
# From here on, half as many are solved at first.
ROUGH_TOL = 3e-2
# Up to this many are all solved.
FEW = 24
FIRST = 20
_GROWTH = 1.25
# Loads that differ by this many standard deviations give unrelated rows: those of Poisson noise, or of the outcomes if
# they are closer.
_REACH = 7.0
_NUGGET = 1e-9
# This often the least well known outcome is solved instead, for the sake of the tails.
_EXTREME_EVERY = 4
# A backlog with no patience is taken to linger for this many service times.
_LINGER = 5
_MOST_PARTS = 4
# The error of kriging over its standard deviation.
_SAFETY = 1.5
# A table of (row, outcome, solved outcome) may hold this many numbers.
_MOST_NUMBERS = 5e7


def is_reduced(request: Request) -> bool:
    if not isinstance(request.queue.uncertainty, Outcomes):
        return False
    days = len(factor_table(request.queue).weights)
    return days > FEW and days * FIRST * len(request.edges) <= _MOST_NUMBERS


def reduced(request: Request) -> Rule:
    table = factor_table(request.queue)
    if not is_reduced(request):
        return EveryOutcome(range(len(table.weights)), table.weights)
    return Kriging(_Likeness(request), FIRST if (request.tol or DEFAULT_TOL) < ROUGH_TOL else FIRST // 2)


class _Likeness:
    """How alike the outcomes are in each row, and the order in which to solve them."""

    def __init__(self, request: Request) -> None:
        self.chances = factor_table(request.queue).weights
        self.loads, self.arrivals = _loads(request)
        self.order: list[int] = []
        rows, days = self.arrivals.shape
        self.with_mean = np.zeros((rows, days))
        for day, chance in enumerate(self.chances):
            self.with_mean += chance * self._with(day)
        # The Cholesky factor so far, (row, solved outcome, outcome), and what it leaves unexplained.
        self.factor = np.zeros((rows, 0, days))
        self._left = 1 + _NUGGET + np.zeros((rows, days))
        self._left_with_mean = self.with_mean.copy()
        self._importance = self.arrivals @ self.chances

    def _with(self, day: int) -> Floats:
        """Matern's covariance of order 5/2 between one outcome and each."""
        apart = self.loads - self.loads[:, :, day, None]
        distance = np.sqrt(5 * np.einsum("frd,frd->rd", apart, apart))
        found = (1 + distance + distance**2 / 3) * np.exp(-distance)
        found[:, day] += _NUGGET
        return found

    def extend(self, count: int) -> None:
        """Choose outcomes until there are `count`: mostly the one that tells most about the mean."""
        done = len(self.order)
        self.factor = np.pad(self.factor, ((0, 0), (0, max(count - done, 0)), (0, 0)))
        for place in range(done, count):
            gains = self._importance @ (self._left_with_mean**2 / np.maximum(self._left, _NUGGET))
            if place % _EXTREME_EVERY == _EXTREME_EVERY - 1:
                gains = self._importance @ np.maximum(self._left, 0.0)
            gains[self.order] = -1.0
            day, known = int(gains.argmax()), self.factor[:, :place]
            column = self._with(day) - (known[:, None, :, day] @ known)[:, 0]
            column /= np.sqrt(np.maximum(column[:, day], _NUGGET))[:, None]
            self.factor[:, place] = column
            self._left -= column**2
            self._left_with_mean -= column * (column @ self.chances)[:, None]
            self.order.append(day)


class Kriging(Rule):
    default_tol = DEFAULT_TOL

    def __init__(self, likeness: _Likeness, count: int) -> None:
        likeness.extend(count)
        self._likeness, solved = likeness, likeness.order[:count]
        self.outcomes = list(solved)
        factor = likeness.factor[:, :count]
        inverse = np.linalg.inv(np.triu(factor[:, :, solved]))
        shares = inverse @ factor  # (row, solved outcome, outcome)
        precision = inverse @ inverse.transpose(0, 2, 1)
        # Universal kriging: a constant and the row's arrivals are reproduced exactly.
        centred = likeness.arrivals - (likeness.arrivals @ likeness.chances)[:, None]
        spread = np.abs(centred).max(axis=1, keepdims=True)
        centred = np.where(spread > 1e-12 * likeness.arrivals, centred / np.maximum(spread, 1e-300), 0.0)
        trend = np.stack([np.ones(centred.shape), centred], axis=1)
        pull = precision @ trend[:, :, solved].transpose(0, 2, 1)
        gram = np.linalg.pinv(trend[:, :, solved] @ pull, hermitian=True, rcond=1e-13)
        missed = trend - trend[:, :, solved] @ shares
        self._shares = shares + pull @ gram @ missed
        self.weights = (self._shares @ likeness.chances).T
        precision -= pull @ gram @ pull.transpose(0, 2, 1)
        mean_missed = missed @ likeness.chances
        variance = likeness.with_mean @ likeness.chances - ((factor @ likeness.chances) ** 2).sum(axis=1)
        variance = np.maximum(variance, 0.0) + np.einsum("ra,rab,rb->r", mean_missed, gram, mean_missed)
        # Line i of `precision` gives the error at outcome i, were it left out, over that error's variance.
        own = np.maximum(np.diagonal(precision, axis1=1, axis2=2), 1e-300)
        self._changes = (precision * np.sqrt(variance[:, None] / own / count)[:, :, None]).transpose(1, 2, 0)

    def each_outcome(self) -> EachOutcome:
        return EachOutcome(self._likeness.chances, shares=self._shares.transpose(2, 1, 0))

    def judged(self, parts: Solved, goal: float) -> tuple[float, Rule | None]:
        error, chances = _SAFETY * parts.scatter(self.weights, self._changes), self._likeness.chances
        if error <= goal:
            return error, None
        # The error falls no faster than with the fourth power of the count.
        count = math.ceil(len(self.outcomes) * max(_GROWTH, (error / goal) ** 0.25))
        if count > 0.8 * len(chances) or count * self._likeness.arrivals.size > _MOST_NUMBERS:
            return error, EveryOutcome(range(len(chances)), chances)
        return error, Kriging(self._likeness, count)

    def notes(self) -> Iterable[Note]:
        yield Note(
            f"Of the {len(self._likeness.chances):,} outcomes of the demand, {len(self.outcomes):,} were solved and "
            f"the rest interpolated, which {ERROR} includes. A quantile over them may be off by a few times as much.",
            topic="reduced",
        )


class Demand(NamedTuple):
    """Of shape (part of a row, outcome), or with one more for the horizon."""

    arrivals: Floats
    load: Floats  # The mean of the arrival rate times the service time.
    in_service: Floats  # The offered load as the part begins.
    lingering: Floats  # The like, over the longer memory of a queue.


def demand_between(request: Request, edges: Floats, factors: Floats) -> Demand:
    """For outcomes with `factors` on the grid of the queue's own."""
    timeline, starts = request.timeline, factor_table(request.queue).starts
    cuts = merge_times(request.horizon, timeline.edges, starts, edges)
    epochs, lengths = timeline.epoch_at(cuts[:-1]), np.diff(cuts)
    rates = factors[:, step_at(starts, cuts[:-1], request.horizon)] * timeline.arrival_rate[epochs]
    service = np.array([law.mean for law in timeline.service])[epochs]
    patience = np.array([math.inf if law is None else law.mean for law in timeline.patience])[epochs]
    memories = np.array([service, np.minimum(patience, _LINGER * service)])
    recent = np.zeros((len(cuts), 2, len(rates)))
    for i, kept in enumerate(np.exp(-lengths / memories).T[:, :, None]):
        recent[i + 1] = kept * recent[i] + (1 - kept) * rates[:, i] * service[i]
    firsts = step_at(cuts, edges, request.horizon)
    arrivals, work = (np.add.reduceat(rates * lengths * by, firsts[:-1], axis=1).T for by in (1.0, service))
    return Demand(arrivals, work / np.diff(edges)[:, None], recent[firsts, 0], recent[firsts, 1])


def _loads(request: Request) -> tuple[Floats, Floats]:
    """Loads in units of `_REACH`, (feature, row, outcome), and the arrivals, (row, outcome).

    The features are the offered loads at the row's start and end, and the load in each of some parts of it.
    """
    table, edges = factor_table(request.queue), request.edges
    rows = len(edges) - 1
    parts = min(max(len(table.starts) // rows // 2, 1), _MOST_PARTS)
    demand = demand_between(
        request, np.interp(np.arange(rows * parts + 1) / parts, range(rows + 1), edges), table.factors
    )
    ends = [one[::parts][side] for one in demand[2:] for side in (slice(-1), slice(1, None))]
    loads = np.concatenate([np.array(ends), demand.load.reshape(rows, parts, -1).transpose(1, 0, 2)])
    usual = loads @ table.weights
    between = ((loads - usual[:, :, None]) ** 2 @ table.weights).sum(axis=0)
    units = _REACH * np.sqrt(np.minimum(usual.sum(axis=0), between) + 1e-18)
    return loads / units[:, None], demand.arrivals.reshape(rows, parts, -1).sum(axis=1)
