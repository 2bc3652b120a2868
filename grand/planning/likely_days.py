"""The outcomes of the demand that a plan with a confidence must serve."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from grand.methods.uncertain.reduction import demand_between
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.messages import call, option
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.uncertainty.demand import factor_table, scaled
from grand.model.uncertainty.kinds import DayFactor

# Weights are floats, and nine tenths must count as 0.9.
ROUNDING = 1e-9
_MOST_NODES = 200
# Days are judged one by one until the envelope of the rest adds less than this share to the staff, up to so many.
_WASTE, _MOST_APART = 1e-3, 6


def busy_day(queue: Queue, score: float) -> Queue:
    """The plain queue whose rate is `score` standard deviations above the mean, or as rare as that."""
    if isinstance(queue.uncertainty, DayFactor):
        return scaled(queue, float(queue.uncertainty._at_scores(score)))
    starts, factors, weights = factor_table(queue)
    mean = weights @ factors
    return scaled(
        queue, np.maximum(mean + score * np.sqrt(weights @ (factors - mean) ** 2), mean / 2), starts
    )


def steady_day(queue: Queue, confidence: float | None) -> Queue:
    """For a steady state: the busiest outcome that must be served, as a plain queue."""
    from scipy.special import ndtri

    if confidence is None or queue.uncertainty is None:
        return queue
    if isinstance(queue.uncertainty, DayFactor):
        if queue.uncertainty.every is None and confidence < 1:
            return busy_day(queue, float(ndtri(confidence)))
    elif (table := factor_table(queue)).factors.shape[1] == 1:
        order = np.argsort(table.factors[:, 0])
        return scaled(
            queue, table.factors[order[np.argmax(np.cumsum(table.weights[order]) >= confidence - ROUNDING)]]
        )
    raise UnsupportedError(
        f"A steady state has {option('confidence')} only under 100%, and for outcomes that last. Use {call('staff')}."
    )


def served_days(request: Request, confidence: float) -> NDArray[np.bool_]:
    """The Outcomes of that total weight that should need the least staff, if each is to be served in every row.

    A row saves the step from its i-th neediest day to the next only if that day and all needier are left out.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    table, spare = factor_table(request.queue), 1 - confidence + ROUNDING
    need, days = _need(request, table.factors), len(table.weights)
    order = np.argsort(-need, axis=1, kind="stable")
    gains = -np.diff(np.take_along_axis(need, order, 1), axis=1)
    rows, ranks = np.nonzero(
        (np.cumsum(table.weights[order], axis=1)[:, :-1] <= spare) & (need.max(axis=1, keepdims=True) > 0)
    )
    if not (steps := len(rows)):
        return np.ones(days, dtype=bool)
    own, later = days + np.arange(steps), np.flatnonzero(ranks)
    lesser, greater = np.append(own, own[later]), np.append(order[rows, ranks], own[later] - 1)
    lines = np.arange(len(lesser))
    ladder = coo_array(
        (np.repeat([1.0, -1.0], len(lines)), (np.tile(lines, 2), np.append(lesser, greater))),
        (len(lines), days + steps),
    )
    # The solver allows a constraint an error of 1e-6, so the weights are scaled up.
    budget = LinearConstraint(1e4 * np.append(table.weights, np.zeros(steps)), ub=1e4 * spare)
    found = milp(
        np.append(np.zeros(days), -gains[rows, ranks] / max(gains.max(), 1e-300)),
        constraints=[LinearConstraint(ladder.tocsr(), ub=0.0), budget],
        integrality=np.arange(days + steps) < days,
        bounds=Bounds(0, 1),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.01},
    )
    if found.x is None:
        neediest = np.argsort(-need.sum(axis=0), kind="stable")
        return ~np.isin(np.arange(days), neediest[np.cumsum(table.weights[neediest]) <= spare])
    return found.x[:days] < 0.5


def marginal_day(request: Request, confidence: float) -> Queue:
    """The mean of the busiest tenth of the Outcomes that are to be served, by their total need."""
    starts, factors, weights = factor_table(request.queue)
    order = np.argsort(_need(request, factors).sum(axis=0), kind="stable")
    shares = np.diff(np.clip(np.cumsum(np.append(0.0, weights[order])), confidence - 0.1, confidence))
    return scaled(request.queue, shares @ factors[order] / shares.sum(), starts)


def envelope(request: Request, days: NDArray[np.bool_]) -> Queue:
    """The plain queue that is at every moment as busy as the busiest of the Outcomes marked."""
    table = factor_table(request.queue)
    return scaled(request.queue, table.factors[days].max(axis=0), table.starts)


def hardest_days(request: Request, days: NDArray[np.bool_]) -> list[Queue]:
    """A few plain queues, such that staff which serves them serves all the Outcomes marked.

    The last is the envelope of those that are not among them, since fewer arrivals do no harm.
    """
    table, rest, apart = factor_table(request.queue), days.copy(), list[Queue]()
    least = _need(request, table.factors[days]).max(axis=1)

    def waste(groups: NDArray[np.bool_]) -> Floats:
        tops = np.array([table.factors[group].max(axis=0) for group in groups])
        return np.maximum(_need(request, tops) - least[:, None], 0.0).sum(axis=0)

    while rest.sum() > 1 and len(apart) < _MOST_APART and waste(rest[None])[0] > _WASTE * least.sum():
        tops = np.unique(np.flatnonzero(rest)[table.factors[rest].argmax(axis=0)])
        day = tops[waste(rest & (np.arange(len(rest)) != tops[:, None])).argmin()]
        apart.append(scaled(request.queue, table.factors[day], table.starts))
        rest[day] = False
    return [*apart, envelope(request, rest)]


def _need(request: Request, factors: Floats) -> Floats:
    """About the time on duty that each outcome needs in each row: (row, outcome)."""
    demand, lengths = demand_between(request, request.edges, factors), np.diff(request.edges)[:, None]
    service = demand.load * lengths / np.maximum(demand.arrivals, 1e-300)
    rise = np.diff(demand.in_service, axis=0) * np.minimum(service / lengths, 0.5)
    load = np.maximum(demand.load - rise, 0.0)
    return (load + np.sqrt(load) / 2) * lengths
