"""A plain queue, and plain limits on it, that stand in for classes, returns, chats and stays while a search is guided.

They need only be near: the accurate model corrects them, and alone decides whether a target is met.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from grand.engines.common.fitted import once_each
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.features import CUSTOMERS, features_of
from grand.model.profile import Profile
from grand.model.queue import full_pace
from grand.model.request import Request
from grand.planning.criteria import Criterion

# Waits are short where a target is met, so patience counts by the rate at which the first so many give up.
_FIRST_TO_LEAVE = 0.15
# As a multiple of the horizon: a patience that stands for none.
_FOR_EVER = 1e9


def plain_request(request: Request) -> Request:
    """With the classes blended, revisits among the arrivals, and chats as quicker service."""
    queue, timeline = request.queue, request.timeline
    if not CUSTOMERS & features_of(queue).keys():
        return request
    shares, means = _shares(request), _means(request)
    service, rate = (shares * means).sum(axis=0), timeline.arrival_rate
    if queue.revisit:
        chance = queue.revisit.chance
        spans = timeline.lengths * (1 - chance) / (service + queue.revisit.after.mean)
        rate = rate + lagged(rate * chance / (1 - chance), spans, request.periodic)
    service /= full_pace(queue)
    leaving = (shares * [once_each(impatience, one.patience) for one in timeline.each_class]).sum(axis=0)
    # One who redials is back in the queue before long.
    leaving = np.maximum(leaving * (1 - (queue.redial.chance if queue.redial else 0)), 0.0)
    patience = 1 / np.maximum(leaving, 1 / (_FOR_EVER * request.horizon))

    def by_epoch(values: Floats) -> Profile[float]:
        return Profile(timeline.edges[:-1], values.tolist())

    plain = queue.replace(
        arrival_rate=by_epoch(rate),
        service=by_epoch(service),
        patience=by_epoch(patience) if leaving.any() else None,
        **dict.fromkeys(CUSTOMERS),
    )
    return dataclasses.replace(request, queue=plain)


def plain_criterion(criterion: Criterion, request: Request, *, ranked: bool) -> Criterion:
    """A limit on stays becomes one on waits. If `ranked`, a class's wait becomes that of one who keeps their turn."""
    weights = (
        _shares(request)
        * _means(request)
        @ (request.timeline.lengths * (request.timeline.arrival_rate + 1e-300))
    )
    names = [one.name for one in request.queue.classes or ()]
    rank = names.index(criterion.of) if criterion.of in names else None
    if criterion.measure == "p_long_stay":
        assert criterion.stay_limit is not None
        mean = float(_means(request)[slice(None) if rank is None else rank].mean())
        criterion = criterion._replace(
            measure="p_late", within=max(criterion.stay_limit - 2 * mean, mean / 4)
        )
    elif rank is None and names:  # The lowest class misses most.
        lowest = request.queue.classes[-1].within
        criterion = criterion._replace(within=criterion.within if lowest is None else lowest)
    if rank is None or not ranked:
        return criterion
    # Cobham (1954), at the occupancy of the square-root rule.
    load = weights.sum() / request.horizon
    occupancy = load / (load + math.sqrt(load) + 1e-300)
    above, with_own = (occupancy * weights[:stop].sum() / weights.sum() for stop in (rank, rank + 1))
    return criterion._replace(within=criterion.within * (1 - above) * (1 - with_own) / (1 - occupancy))


def lagged(offered: Floats, spans: Floats, periodic: bool) -> Floats:
    """The mean in each stretch of what moves towards `offered` there at the rate 1, for the time `spans`."""
    starts = [0.0]
    for load, share in zip(offered.tolist(), np.exp(-spans).tolist(), strict=True):
        starts.append(load + (starts[-1] - load) * share)
    present = np.array(starts[:-1])
    if periodic:
        present += starts[-1] / -np.expm1(-spans.sum()) * np.exp(spans - np.cumsum(spans))
    return np.maximum(offered + (present - offered) * -np.expm1(-spans) / spans, 0.0)


def impatience(patience: Distribution | None) -> float:
    """The rate of the exponential law by which the first customers give up as soon."""
    if patience is None:
        return 0.0
    waits = 2.0 ** np.arange(-40.0, 40.0, 0.25)
    staying = patience.sf(waits)
    at = int(np.argmax(1 - staying >= min(_FIRST_TO_LEAVE, (1 - staying[-1]) / 2)))
    return -math.log(max(staying[at], 0.5)) / waits[at]


def _shares(request: Request) -> Floats:
    return np.array(
        [np.ones(len(one)) if one.share is None else one.share for one in request.timeline.each_class]
    )


def _means(request: Request) -> Floats:
    return np.array([[law.mean for law in one.service] for one in request.timeline.each_class])
