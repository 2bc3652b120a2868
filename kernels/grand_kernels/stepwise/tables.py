"""The chances of one period of G-RAND (Creemers et al. 2014, sections 3.3 and 3.4), and the tables that hold them."""

from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel


class Advance(NamedTuple):
    """One period for customers who share a law, as binomial moves that are made one after another.

    Move m takes x of the n customers in phase `origins[m]` to one other phase, or out, with the chance
    `chances[m, n, x]`. Later phases come first, so that nobody moves twice.
    """

    origins: Ints
    after: Ints  # (move, count vector): the vector after one customer has moved.
    rising: Ints  # Whether that has a higher number.
    chances: Floats  # Each row ends in a zero.
    exits: Floats  # By phase, the chance of leaving in the period.
    initial: Floats
    vectors: Ints  # The count vectors, as in `states.Group`.
    totals: Ints
    first: Ints
    up: Ints
    down: Ints


class Period(NamedTuple):
    """What stays the same from one period to the next."""

    servers: int
    fewest: int  # The fewest servers who are still busy once service has advanced.
    room: int
    floor: float
    counts: Floats  # (x, u, v): the counting process.
    count_bounds: Floats  # By x, the largest chance of x arrivals from any phase.
    joining: Floats  # (arrival phase, follower): what a state with room to wait adds to the followers.
    ageing: Floats  # (follower, follower): how they mix at the end of a period. Empty if they do not.


class Table(NamedTuple):
    """Rows of `width` numbers, end to end, and a bound on the mass of each."""

    rows: Floats
    masses: Floats
    width: int


class Heads(NamedTuple):
    """The longest-wait rule, laid out along the queues b. Each row has a chunk to spare."""

    chances: Floats  # (u, b): the chance that the head of b is in phase u.
    taken: Floats  # (u, b): the same for the queue that has one more in u than b has.
    following: Ints  # From b to following[b], those longer queues are neighbours too. At most a chunk on.
    stride: int  # The length of a row of the first two, which are flat.


@kernel
def fill_binomials(chance: float, cut: float, chances: Floats) -> None:
    """chances[n, x] = P(x of n succeed), but for terms under `cut` times the largest.

    The paper gets these by uniformization of a pure death process, whose law is this binomial. Each row is
    built outward from its mode and scaled at the end, so nothing underflows.
    """
    odds, most = chance / max(1 - chance, 1e-300), chances.shape[1] - 2
    for n in range(len(chances)):
        row = chances[n]
        low = high = min(int((n + 1) * chance), n, most)
        row[low] = total = 1.0
        while high < min(n, most) and row[high] > cut:
            row[high + 1] = row[high] * odds * (n - high) / (high + 1)
            high += 1
            total += row[high]
        while low > 0 and row[low] > cut:
            row[low - 1] = row[low] / odds * low / (n - low + 1)
            low -= 1
            total += row[low]
        for x in range(low, high + 1):
            row[x] /= total


@kernel
def fill_counting(quiet: Floats, arriving: Floats, weights: Floats, counts: Floats) -> None:
    """counts[x, u, v] = P(x arrivals and final phase v | phase u), by equations (14) to (17).

    `quiet` and `arriving` are the chances of one jump of the uniformized chain, and `weights` those of each
    number of jumps.
    """
    phases = len(quiet)
    power, row = np.zeros(counts.shape), np.zeros(phases)
    for u in range(phases):
        power[0, u, u] = 1.0
    for jumps in range(len(weights)):
        for x in range(min(jumps + 1, len(counts) - 1), -1, -1):
            for u in range(phases):
                for v in range(phases):
                    counts[x, u, v] += weights[jumps] * power[x, u, v]
                    row[v] = 0.0
                    for w in range(phases):
                        row[v] += power[x, u, w] * quiet[w, v]
                        row[v] += power[x - 1, u, w] * arriving[w, v] if x else 0.0
                for v in range(phases):
                    power[x, u, v] = row[v] if row[v] > 1e-200 else 0.0
