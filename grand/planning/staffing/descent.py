"""From staff that meets the target to the least that does: taking servers away, and trading them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from grand.model.checks import Floats
from grand.planning.plans import Counts
from grand.planning.shifts.programme import minimise
from grand.planning.staffing.effects import Effects, FiniteDifferences
from grand.planning.staffing.feasible import FeasibleRegion

_PRECISION = 2e-3
# Trades that are put to the solver, from one set of effects, before giving up on them.
_TRADES = 4
# The slots in one integer programme, and its branches. A limit in seconds would tie the plan to the machine.
_WINDOW = 32
_NODES = 50
# With this few slots, the nearest cheaper plans are also tried one by one: so many, so far away in any slot.
_FEW_SLOTS = 4
_NEIGHBOURS = 60
_FURTHEST = 4


class Descent:
    """Every step is first predicted from the effect of single servers, then checked by the solver."""

    def __init__(self, region: FeasibleRegion) -> None:
        self._region, self._problem = region, region.problem
        self._differences = FiniteDifferences(region.problem, _PRECISION)
        self._windows_drawn = 0

    def lowest(self, servers: Counts) -> Counts:
        """Go on until no server can be taken from any slot, and no trade is found that saves time."""
        while (move := next(self._savings(servers), None)) is not None:
            servers = servers + move
            while self._allows(servers + move):
                servers, move = servers + move, 2 * move
        return servers

    def _allows(self, servers: Counts) -> bool:
        within_bounds = ((self._region.floor <= servers) & (servers <= self._region.top)).all()
        return bool(within_bounds) and self._problem.meets(servers)

    def _saves(self, move: Counts) -> bool:
        return bool(move @ self._problem.lengths < -1e-6 * self._problem.lengths.min())

    def _savings(self, servers: Counts) -> Iterator[Counts]:
        """Changes that save time and meet the target."""
        region, problem, differences = self._region, self._problem, self._differences
        achieved = problem.evaluate(servers)
        slack = problem.limits - achieved.use
        fewer = differences.effects(servers, -1, servers > region.floor)
        if not fewer.known.any():
            return
        yield from self._trades(
            servers, slack.ravel(), fewer, differences.effects(servers, 1, servers < region.top)
        )
        # A removal is ruled out only by a miss far beyond what changes elsewhere could have caused.
        doubt = np.full(slack.shape, 10 * differences.precision)
        doubt[:, -1] *= achieved.bottoms.max(axis=1) / np.maximum(achieved.bottoms.sum(axis=1), 1e-300)
        changes, move = fewer.changes.tocoo(), np.zeros_like(servers)
        ruled_out = changes.col[changes.data > (slack + doubt).ravel()[changes.row]]
        for slot in np.setdiff1d(np.flatnonzero(fewer.known), ruled_out):
            move[slot] = -1
            move[slot] *= problem.meets(servers + move)
        if move.any():
            yield move
        if len(servers) <= _FEW_SLOTS:
            yield from (move for move in self._neighbours(servers) if problem.meets(servers + move))

    def _neighbours(self, servers: Counts) -> Counts:
        """Moves that only just save time. Where each server counts for much, effects are far from adding up."""
        region, lengths = self._region, self._problem.lengths
        moves = np.array(list(itertools.product(range(-_FURTHEST, _FURTHEST + 1), repeat=len(servers))))
        saved = -moves @ lengths / lengths.max()
        inside = ((region.floor <= servers + moves) & (servers + moves <= region.top)).all(axis=1)
        moves = moves[inside & (saved > 1e-6) & (saved < 1 + 1e-6)]
        return moves[np.argsort(np.abs(moves).sum(axis=1), kind="stable")[:_NEIGHBOURS]]

    def _trades(self, servers: Counts, slack: Floats, fewer: Effects, more: Effects) -> Iterator[Counts]:
        """Choices of one fewer, the same or one more in each slot, made as if effects simply added up."""
        from scipy.sparse import hstack

        problem, size = self._problem, len(servers)
        changes = hstack([fewer.changes, more.changes], format="csc")
        on_horizon = changes.indices % (problem.rows + 1) == problem.rows
        changes.data = changes.data.clip(-1e3, 1e3) * (on_horizon | (np.abs(changes.data) > _PRECISION))
        changes.eliminate_zeros()
        slack, allowed = slack.copy(), np.append(fewer.known, more.known)
        for _ in range(_TRADES):
            chosen = self._choice(changes, slack, allowed)
            trial = servers + chosen[size:] - chosen[:size]
            if not self._saves(trial - servers) or problem.try_evaluate(trial) is None:
                return
            broken, mended = problem.broken(trial), self._region.raised(trial)
            if self._saves(mended - servers) and problem.meets(mended):
                yield mended - servers
            # Ask for more where the prediction was too kind, but let doing nothing stay possible.
            predicted = changes @ chosen
            for line in np.flatnonzero(broken):
                if predicted[line] > 1e-4:
                    slack[line] = predicted[line] - max(1e-4, predicted[line] / 20)
                else:
                    allowed[np.argmax((changes[[line]].toarray()[0] + 1e-9) * chosen)] = False

    def _choice(self, changes: Any, slack: Floats, allowed: Any) -> Counts:
        """A 1 for each column of `changes` to take. Limits by row make a long programme slow, so it is cut up."""
        from scipy.sparse import eye_array, hstack, vstack

        problem, size = self._problem, len(allowed) // 2
        windows = -(-size // _WINDOW) if np.isfinite(problem.limits[:, :-1]).any() else 1
        # The cuts between them move each time, so that no trade stays hidden by one.
        self._windows_drawn += 1
        order = np.roll(np.arange(size), self._windows_drawn * (_WINDOW // 3 + 1))
        chosen, costs = np.zeros(2 * size, dtype=np.int64), np.append(-problem.lengths, problem.lengths)
        for slots in np.array_split(order, windows):
            columns = np.append(slots, slots + size)
            part = changes[:, columns]
            lines = np.unique(part.indices)
            matrix = vstack([part[lines], hstack([eye_array(len(slots))] * 2)])
            caps = np.append(np.maximum((slack - changes @ chosen)[lines], 0), np.ones(len(slots)))
            found = minimise(
                costs[columns], matrix, caps, 0 * columns, 1 * allowed[columns], nodes=_NODES
            ).values
            if found is not None and costs[columns] @ found < 0:
                chosen[columns] = found
        return chosen
