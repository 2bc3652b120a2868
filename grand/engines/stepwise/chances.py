"""The chances of one period, in the tables that the kernels read."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from grand.engines.states.shapes import ArrivalShape, Shape
from grand.engines.stepwise.cost import require_memory
from grand.model.checks import Floats
from grand.model.distributions.phase_type import reachability
from grand_kernels.common.lanes import LANES
from grand_kernels.ctmc.poisson import poisson_bound, poisson_weights
from grand_kernels.stepwise.tables import Advance, Heads, fill_binomials, fill_counting


@lru_cache(maxsize=256)
def one_period(shape: Shape, work: float) -> tuple[Floats, Floats]:
    """One customer's chance of each next phase, and of leaving, in a period of `work` mean durations."""
    law = shape.law
    rates = -np.diag(law.generator)
    advancing = -np.expm1(-rates * work)
    moves = law.generator * (advancing / rates)[:, None]
    np.fill_diagonal(moves, np.exp(-rates * work))
    return moves, law._exits * advancing / rates


def advance_of(shape: Shape, work: float, most: int, cut: float) -> Advance:
    """The binomial moves of up to `most` customers."""
    moves, exits = one_period(shape, work)
    listed = []
    for origin in np.argsort(-reachability(shape.law.generator).sum(axis=0), kind="stable").tolist():
        # Those who stay out of one move take part in the next, so each chance is conditional.
        left = 1.0
        for target, chance in [(-1, exits[origin]), *enumerate(moves[origin])]:
            if target != origin and chance > 0:
                listed.append((origin, target, chance / max(left, chance)))
                left -= chance
    largest = max((chance for *_, chance in listed), default=0.0)
    width = most_of(most, largest, cut) + 2
    require_memory(len(listed) * (most + 1) * width)
    chances = np.zeros((len(listed), most + 1, width))
    for (*_, chance), table in zip(listed, chances, strict=True):
        fill_binomials(chance, cut, table)
    group = shape.group(most)
    fewer = group.down[: group.first[most + 1]]
    after = np.zeros((len(listed), len(fewer)), dtype=np.int32)
    for (origin, target, _), row in zip(listed, after, strict=True):
        row[:] = fewer[:, origin] if target < 0 else group.up[fewer[:, origin], target]
    origins = np.array([origin for origin, *_ in listed], dtype=np.int64)
    rising = np.array([target > origin for origin, target, _ in listed], dtype=np.int64)
    return Advance(origins, after, rising, chances, exits, group.initial, *group[3:])


def most_of(heads: int, chance: float, cut: float) -> int:
    """How many of `heads` may succeed, but for a chance under `cut`."""
    return min(heads, poisson_bound(heads * chance, cut)) if chance > 0 else 0


def heads_of(shape: Shape, most: int) -> Heads:
    """The longest-wait rule for queues of up to `most`."""
    group, longest = shape.group(most), shape.longest(most)
    queues, shorter = group.first[most + 1], group.first[most]
    longer = group.up[:shorter]
    chances, taken = np.zeros((2, shape.phases, queues + LANES))
    chances[:, :queues] = longest[:queues].T
    taken[:, :shorter] = longest[longer, np.arange(shape.phases)].T
    ends = np.append(np.flatnonzero((np.diff(longer, axis=0) != 1).any(axis=1)) + 1, shorter)
    own = np.arange(shorter)
    following = np.minimum(own + LANES, ends[ends.searchsorted(own, side="right")])
    return Heads(chances.ravel(), taken.ravel(), following, chances.shape[1])


def counting_process(arrivals: ArrivalShape, expected: float, cut: float) -> Floats:
    """P(x arrivals and final phase v | phase u) by [x, u, v], in a period with `expected` arrivals."""
    if expected == 0:
        return np.eye(arrivals.phases)[None]
    jumps = expected * arrivals.top_rate
    weights = np.zeros(poisson_bound(jumps, cut))
    weights = weights[: max(poisson_weights(jumps, cut, weights)[1], 2)]
    counts = np.zeros((len(weights), arrivals.phases, arrivals.phases))
    quiet = np.eye(arrivals.phases) + arrivals.quiet / arrivals.top_rate
    fill_counting(quiet, arrivals.arriving / arrivals.top_rate, weights, counts)
    return counts[: np.flatnonzero(counts.max(axis=(1, 2)) > cut).max(initial=1) + 1]
