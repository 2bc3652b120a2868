"""The death process of section 3.8: following those ahead of a customer until a server is free."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from grand.engines.states.changes import masses_after, top_after
from grand.engines.states.space import Regime, State, read
from grand.engines.stepwise.chances import one_period
from grand.engines.stepwise.grid import Grid, Piece, Wait
from grand.engines.stepwise.stepper import Stepper
from grand.model.checks import Floats
from grand.model.errors import TooLargeError

MAX_CHANGES_FOLLOWED = 1_000_000
_NODES = 9


class _Customers:
    """Customers who join behind the busy cells `masses[:, i]` at the start of one period.

    Their own patience does not depend on those ahead, so it is carried beside the masses and not in them.
    """

    def __init__(self, grid: Grid, stepper: Stepper, now: int, regime: Regime, masses: Floats, top: int):
        self.grid, self.stepper, self.now, self.regime, self.top = grid, stepper, now, regime, top
        self.masses = np.array(masses, order="C")
        self.own = regime.patience.law.initial
        self.served, self.gave_up = np.zeros((2, masses.shape[1]))
        self._changes = grid.changes_after(now)
        self._next = next(self._changes, None)

    def outcomes(self) -> Floats:
        """By column: still without a server if infinitely patient, served, and gone."""
        return np.array([self.masses.sum(axis=0), self.served, self.gave_up])

    def wait_until(self, period: int) -> None:
        """Up to the start of `period`, but not through a change at that instant."""
        for _ in range(MAX_CHANGES_FOLLOWED):
            if self.now == period or not self.masses.any():
                return
            self.meet_change()
            self._pass((min(self._next[0], period) if self._next else period) - self.now)
        raise TooLargeError(
            f"A wait would be followed through over {MAX_CHANGES_FOLLOWED:,} changes. Give a shorter wait."
        )

    def meet_change(self) -> None:
        if self._next is None or self._next[0] > self.now:
            return
        old, new, rule = self.regime, self._next[1], self.grid.model.rule
        reached, masses, self.own = masses_after(self.masses, self.own, self.top, old, new, rule)
        self.served += reached
        self.masses, self.top, self.regime = masses.copy(), top_after(self.top, old, new, rule), new
        self._next = next(self._changes, None)

    def _pass(self, periods: int) -> None:
        regime, self.now = self.regime, self.now + periods
        moves, exits = one_period(regime.patience, regime.patience_speed * self.grid.delta)
        hopeless = not regime.servers and not any(later.servers for later in self._regimes_to_come())
        if hopeless:  # Then it does not matter who is ahead, and the masses would never drain.
            own = self.own @ np.linalg.matrix_power(moves, periods)
            self.gave_up += (self.own - own).sum() * self.masses.sum(axis=0) * exits.any()
            self.own = own
            return
        cells = self.masses.reshape(-1, regime.block, len(self.served))
        for reached, waiting in self.stepper.drain(regime, cells, periods):
            own = _by_period(self.own, moves, len(reached) + 1)
            self.served += own[:-1].sum(axis=1) @ reached
            self.gave_up += own[:-1] @ exits @ waiting
            self.own = own[-1]

    def _regimes_to_come(self) -> list[Regime]:
        grid = self.grid
        if self._next is None:
            return []
        return grid.regimes[0 if grid.model.periodic else grid.changes.index(self._next[0]) :]


def _by_period(first: Floats, moves: Floats, count: int) -> Floats:
    """`first` times the powers of `moves`, from the 0th on."""
    rows = first[None]
    while len(rows) < count:
        rows, moves = np.concatenate([rows, rows @ moves]), moves @ moves
    return rows[:count]


def follow(
    grid: Grid, stepper: Stepper, start: int, regime: Regime, masses: Floats, top: int, wait: Wait
) -> Floats:
    """By column of `masses`: P(V > wait) at the start of a period; then, for those who come during it, the
    chances of V > wait, of service within `wait` and of giving up within it.

    Between whole periods the chances are interpolated. A change at the end of the last period comes too late
    for a customer of the period's first instant, but not for all of those who follow.
    """
    customers = _Customers(grid, stepper, start, regime, masses, top)
    customers.wait_until(start + wait.whole)
    customers.meet_change()
    early = customers.outcomes()
    if not wait.part:
        return np.vstack([early[0], early])
    customers.wait_until(start + wait.reach)
    before_change = customers.outcomes()[0]
    customers.meet_change()
    late = np.vstack([before_change, customers.outcomes()])
    return (1 - wait.part) * np.vstack([early[0], early]) + wait.part * late


def sum_through_changes(
    grid: Grid, stepper: Stepper, piece: Piece, state: State, wait: Wait, accuracy: float
) -> tuple[float, Floats]:
    """P(V > wait) at the start of a piece, and the sums over its periods of the chances that `follow` gives.

    With a change in reach, each period has its own prospects. They vary smoothly, so a few periods are followed,
    and the piece is halved until two rules of summation agree to the relative error `accuracy`.
    """
    nodes, weights, rougher = _summation_rule(piece.periods)
    values, now, current = [], 0, state
    for node in nodes:
        current, now = stepper.advance(current, piece.rate, node - now).end, node
        seen = read(current.vector[None], current.top, piece.regime, piece.arrivals, stepper.room)
        masses = np.column_stack([seen.present[0], seen.joining[0]])
        chances = follow(grid, stepper, piece.start + node, piece.regime, masses, current.top, wait)
        values.append([chances[0, 0], chances[1, 0], chances[2, 1], chances[3, 1]])
    first, table = values[0][0], np.array(values)[:, 1:]
    sums = weights @ table
    if (np.abs(sums - rougher @ table) <= accuracy * (sums + 1e-6 * piece.periods)).all():
        return first, sums
    half = piece.periods // 2
    later = piece._replace(start=piece.start + half, periods=piece.periods - half)
    halves = (piece._replace(periods=half), state), (later, stepper.advance(state, piece.rate, half).end)
    return first, np.sum(
        [sum_through_changes(grid, stepper, *part, wait, accuracy)[1] for part in halves], axis=0
    )


@cache
def _summation_rule(periods: int) -> tuple[list[int], Floats, Floats]:
    """Some of the periods, and weights that sum a polynomial over them all from those; then from every other one."""
    if periods <= _NODES:
        return list(range(periods)), np.ones(periods), np.ones(periods)
    # Chebyshev's points, pushed apart so that they round to different periods.
    spread = (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2 * (periods - _NODES)
    nodes = np.arange(_NODES) + np.rint(spread).astype(np.int64)
    # The polynomials that are orthogonal on the periods (Gram's) all sum to 0, but for the first.
    places, gram = 2 * nodes / (periods - 1) - 1, [np.zeros(_NODES), np.ones(_NODES)]
    for n in range(_NODES - 1):
        gram.append(
            places * gram[-1] - n**2 * (periods**2 - n**2) / (4 * n**2 - 1) / (periods - 1) ** 2 * gram[-2]
        )
    basis, sums, rougher = np.array(gram[1:]), periods * np.eye(_NODES)[0], np.zeros(_NODES)
    rougher[::2] = np.linalg.solve(basis[: _NODES // 2 + 1, ::2], sums[: _NODES // 2 + 1])
    return nodes.tolist(), np.linalg.solve(basis, sums), rougher


@dataclass(frozen=True)
class VirtualWait:
    """P(V > x) at the start of each row, for any x, from the busy cells of the state there."""

    grid: Grid
    rows: list[tuple[int, Regime, Floats, int]]  # Period, regime, masses and top.
    floor: float

    def __call__(self, time: float) -> Floats:
        stepper, wait = Stepper(self.grid.delta, self.grid.model.room, self.floor), self.grid.wait(time)
        return np.array([follow(self.grid, stepper, *row, wait)[0, 0] for row in self.rows])
