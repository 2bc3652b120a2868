"""States in the basis of `grand.engines.common.modes`, and what happens to them at an instant.

A cell is then a number present and a scaled coefficient, in that order. Patience has one phase. A *grid* is a
table of the shape (column, level, coefficient).
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.engines.common.counts import counts
from grand.engines.common.modes import Mix, Orders, orders_of, over, rebasing
from grand.model.checks import Floats


class Expansion:
    """A mix and a depth. Equal ones are one object.

    A mix that is `passing` is too far from equilibrium to be used for longer than its leg: the truncated chain
    around it may grow without bound, so it says nothing about a regime that lasts for ever.
    """

    def __init__(self, mix: Mix, depth: int, passing: bool) -> None:
        self.mix, self.depth, self.passing = mix, depth, passing
        self.orders = orders_of(mix.modes.phases, depth)
        self.size, self.exit_rate = self.orders.size, float(mix.exits[0])

    def __reduce__(self) -> tuple[object, ...]:
        return expansion_of, (self.mix, self.depth, self.passing)

    @cached_property
    def settled(self) -> Expansion:
        return expansion_of(self.mix.modes.equilibrium, self.depth, False)

    @cached_property
    def starts(self) -> list[Floats]:
        """The powers of what a start of service adds, on coefficients times their spreads."""
        raising, powers = self.orders.raising(self.mix.initial[1:]), [np.eye(self.size)]
        for _ in range(self.depth):
            powers.append(powers[-1] @ raising)
        return powers

    def by_phase(self, coefficients: Floats, busy: NDArray[np.int64]) -> Floats:
        """For each row of `coefficients`: its probability times the mean number in each phase."""
        modes = coefficients[:, 1 : self.mix.modes.phases]
        moved = modes @ self.mix.modes.rows[1 : 1 + modes.shape[1]]
        return np.outer(busy * coefficients[:, 0], self.mix.shares) + np.sqrt(busy)[:, None] * moved


@lru_cache(maxsize=4096)
def expansion_of(mix: Mix, depth: int, passing: bool) -> Expansion:
    return Expansion(mix, depth, passing)


@lru_cache(maxsize=16)
def _rebasing(old: Expansion, new: Expansion) -> Floats:
    return rebasing(old.mix, new.mix, old.depth, new.depth)


def change_mix(
    grid: Floats, busy: ArrayLike, old: Expansion, new: Expansion, backward: bool = False
) -> Floats:
    """To another mix, shape or depth, with `busy` servers at each level. `backward` is the transpose."""
    if old.mix == new.mix and old.depth == new.depth:
        return grid
    before, after = old.orders.spreads(busy), new.orders.spreads(busy)
    if backward:
        return over(grid * after @ _rebasing(old, new).T, before)
    return over(grid, before) @ _rebasing(old, new) * after


def add_servers(
    grid: Floats, expansion: Expansion, servers: int, starts: NDArray[np.int64], backward: bool = False
) -> Floats:
    """At each level, `starts` customers begin their service beside `servers` busy ones."""
    orders = expansion.orders
    before, after = orders.spreads(servers), orders.spreads(servers + starts)
    grid = over(grid, after) if backward else grid * before
    total, ways = grid.copy(), np.ones(len(starts))
    for count in range(1, min(expansion.depth, int(starts.max(initial=0))) + 1):
        ways = ways * (starts - count + 1) / count
        total += grid @ (expansion.starts[count].T if backward else expansion.starts[count]) * ways[:, None]
    return total * before if backward else over(total, after)


def thinning(orders: Orders, busy: ArrayLike, left: ArrayLike) -> Floats:
    """The factors that take `busy` servers to `left` of them, drawn at random."""
    return over(orders.spreads(left), orders.spreads(busy))


def remove_servers(grid: Floats, orders: Orders, before: int, after: int, idle_first: bool) -> Floats:
    """Those who leave take their customers with them. `grid` has every level from 0."""
    levels = np.arange(before + 1)
    result = np.zeros((len(grid), grid.shape[1] - before + after, orders.size))
    result[:, after + 1 :] = grid[:, before + 1 :] * thinning(orders, before, after)
    if idle_first:
        result[:, :after] = grid[:, :after]
        result[:, after] = (grid[:, after : before + 1] * thinning(orders, levels[after:], after)).sum(axis=1)
        return result
    moments = over(grid[:, : before + 1], orders.spreads(levels))
    for servers in range(before, after, -1):
        busy = (levels[: servers + 1] / servers)[:, None]
        moments = moments[:, :-1] * (1 - busy[:-1]) + moments[:, 1:] * busy[1:]
    result[:, : after + 1] = moments * orders.spreads(levels[: after + 1])
    return result


def before_removal(worth: Floats, orders: Orders, before: int, after: int, idle_first: bool) -> Floats:
    """The transpose of `remove_servers`."""
    levels = np.arange(before + 1)
    queued = worth[:, after + 1 :] * thinning(orders, before, after)
    if idle_first:
        thinned = worth[:, after, None] * thinning(orders, levels[after:], after)
        return np.hstack([worth[:, :after], thinned, queued])
    moments = worth[:, : after + 1] * orders.spreads(levels[: after + 1])
    for servers in range(after + 1, before + 1):
        busy, edge = (levels[: servers + 1] / servers)[:, None], np.zeros_like(moments[:, :1])
        moments = np.hstack([moments, edge]) * (1 - busy) + np.hstack([edge, moments]) * busy
    return np.hstack([over(moments, orders.spreads(levels)), queued])


def from_counts(expansion: Expansion, servers: int) -> list[Floats]:
    """For each number busy, the matrix that takes the counts by phase to the coefficients."""
    orders, mix = expansion.orders, expansion.mix
    table = counts(mix.modes.phases, servers)
    joining = [np.eye(orders.size) + orders.raising(row[1:] - mix.offset) for row in mix.modes.inverse]
    maps = [np.eye(1, orders.size)]
    for busy in range(1, servers + 1):
        rows = np.arange(table.first[busy], table.first[busy + 1])
        phase = (table.vectors[rows] > 0).argmax(axis=1)
        mapped = maps[-1][table.down[rows, phase] - table.first[busy - 1]]
        for one, matrix in enumerate(joining):
            mapped[phase == one] = mapped[phase == one] @ matrix
        maps.append(mapped)
    return [over(mapped, orders.spreads(busy)) for busy, mapped in enumerate(maps)]


def to_counts(expansion: Expansion, servers: int) -> list[Floats]:
    """For each number busy, the matrix that takes the coefficients to the counts by phase."""
    orders, mix = expansion.orders, expansion.mix
    table, rows = counts(mix.modes.phases, servers), np.vstack([mix.shares, mix.modes.rows[1:]])
    last_mode = np.array([int(np.flatnonzero(vector).max(initial=-1)) for vector in orders.vectors])
    fewer = np.array([orders.down[i, mode] if mode >= 0 else 0 for i, mode in enumerate(last_mode)])
    maps = [np.eye(orders.size, 1)]
    for busy in range(1, servers + 1):
        # The new server is in the mix, unless all are in modes.
        in_mode = orders.grades == busy
        others = maps[-1][np.where(in_mode, fewer, np.arange(orders.size))]
        shares = rows[np.where(in_mode, 1 + last_mode, 0)]
        mapped = np.zeros((orders.size, math.comb(busy + mix.modes.phases - 1, busy)))
        for phase, columns in enumerate(table.up[table.first[busy - 1] : table.first[busy]].T):
            mapped[:, columns - table.first[busy]] += others * shares[:, phase, None]
        maps.append(mapped)
    return [mapped * orders.scales(busy).T for busy, mapped in enumerate(maps)]
