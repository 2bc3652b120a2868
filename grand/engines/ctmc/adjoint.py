"""Backward in time: what each state at the start of a piece is worth to some tallies over the rest of the horizon.

It is the transpose of the forward sweep, on the levels that hold mass. Only differences of states are priced by it,
so each worth is kept near zero by taking away its mean. It runs on the kernels of the modes, in which exponential
service is a law with no mode.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.modes import modes_of
from grand.engines.common.quadrature import clenshaw_curtis
from grand.engines.ctmc.backward import Correction, deviation_before
from grand.engines.ctmc.basis import Basis
from grand.engines.ctmc.modes.stepping import carry, values_back
from grand.engines.ctmc.pieces import Piece
from grand.engines.states.changes import top_after, values_before, worth_before
from grand.engines.states.expansion import expansion_of
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Regime, State
from grand.model.checks import Floats
from grand_kernels.common.lanes import LANES

# The tallies that need a customer's whole wait, and those that need it as far as `within`.
OF_OUTCOMES, OF_WITHIN = (
    ("served", "abandoned", "served_wait"),
    ("served_within", "abandoned_within", "late_time"),
)
PRICED = (*OF_OUTCOMES, *OF_WITHIN, "queue_time", "busy_time", "delay_time", "abandonments", "blocked")
_MOST_NODES = 256
# An integral is far more exact than its interpolant. This is the most that was seen of its error, in their terms.
_SHARE_OF_LAST_TERMS = 0.03

# What `values_back` needs to know of a piece; last, the lowest level.
_Chain = tuple[Regime, ArrivalShape, float, int, int]


def can_price(regime: Regime) -> bool:
    return regime.patience.phases == 1 and (regime.expansion is not None or regime.service.phases == 1)


def _expanded(regime: Regime) -> Regime:
    if regime.expansion:
        return regime
    return regime._replace(expansion=expansion_of(modes_of(regime.service.law).equilibrium, 0, False))


class Adjoint:
    """For the tallies `names`, which must be among `PRICED`. A worth is by (tally, level, plane).

    `allowed` is the error that integrating over one piece may leave in each.
    """

    def __init__(
        self, basis: Basis, names: Sequence[str], within: float, floor: float, allowed: Floats
    ) -> None:
        self._basis, self._floor, self._allowed = basis, floor, allowed
        self.needs_outcomes, self.needs_within = (
            bool({*names} & {*kind}) for kind in (OF_OUTCOMES, OF_WITHIN)
        )
        self.within = within * self.needs_within
        self._weights = {column: np.array([1.0 * (name == column) for name in names]) for column in PRICED}
        self._of_prospects = np.array([self._weights[name] for name in (*OF_OUTCOMES, *OF_WITHIN)]).T
        self._names = names
        self._last_key: tuple[Regime, bool] | None = None
        self._last_rewards: Floats = np.zeros(0)

    def at_horizon(self, end: State) -> Floats:
        return np.zeros((len(self._names), 1, end.regime.block * end.arrivals.phases))

    def before_changes(self, worth: Floats, state: State, piece: Piece) -> Floats:
        """Of the states like `state`, from the worth just after the changes at the start of `piece`."""
        if piece.regime == state.regime and piece.arrivals is state.arrivals:
            return worth
        old = state._replace(regime=_expanded(state.regime))
        return worth_before(worth, old, _expanded(piece.regime), piece.arrivals, self._basis.rule)

    def at_start(self, worth: Floats, piece: Piece, start: State, correction: Correction) -> Floats:
        """From the worth at the end of `piece`, whose state began as `start`."""
        end, regime, planes = correction.record.end, _expanded(piece.regime), worth.shape[2]
        servers, top, block = regime.servers, end.top, regime.block
        held = [np.flatnonzero(state.vector) // planes for state in (start, end)]
        low = max(int(min(levels[0] for levels in held)) - LANES, 0)
        high = min(int(max(levels[-1] for levels in held)) + LANES, servers + top) + 1
        high = servers + top + 1 if high > servers else high
        deviation = np.zeros((3, 0))
        if self.needs_outcomes and piece.rate and high > servers:
            deviation = deviation_before(
                self._basis, piece.regime, top, correction.later, correction.later_deviation
            )
        low = min(low, servers) if deviation.size else low
        ends = np.zeros((len(worth), servers + top + 1, 2 * planes + 2 * block * bool(deviation.size)))
        ends[:, : worth.shape[1], :planes] = worth[:, : servers + top + 1]
        ends[:, :, planes : 2 * planes] = self._rewards(piece, top) * piece.length
        if deviation.size:
            arrived, weights = piece.rate * piece.length, self._of_prospects[:, :3]
            ends[:, servers:, -2 * block : -block] = (weights @ deviation).reshape(
                len(ends), -1, block
            ) * arrived
            aged = weights[:, 2, None, None] * deviation[0].reshape(-1, block)
            ends[:, servers:, -block:] = aged * (arrived * piece.length)
        chain = (regime, piece.arrivals, piece.rate, self._basis.room, low)
        moved = values_back(*chain, ends[:, low:high], np.full(len(ends), piece.length), self._floor)
        worth = np.zeros((len(ends), high, planes))
        worth[:, low:] = moved[:, :, :planes]
        if piece.changes and self.within and high > servers:
            usual = np.abs(resized(start.vector, high * planes)).reshape(high, planes)[low:]
            worth[:, low:] += self._integrated(piece, top, chain, usual, correction.record.nodes)
        mean = worth.reshape(len(worth), -1) @ resized(start.vector, high * planes)
        worth[:, low:, : piece.arrivals.phases] -= mean[:, None, None]
        return worth

    def _integrated(self, piece: Piece, top: int, chain: _Chain, usual: Floats, count: int) -> Floats:
        """The worth of the waits that meet a change, on the levels of `usual`, from `count` nodes or more.

        The nodes that served the usual state may be too few, since any other one moves fast at first.
        """
        low = chain[-1]
        while True:
            nodes, shares, last_terms = clenshaw_curtis(count)
            times = nodes * piece.length
            rewards = self._across_changes(piece, top, times)[:, low : low + len(usual)]
            moved = values_back(*chain, rewards, np.tile(times, len(self._names)), self._floor)
            moved = moved.reshape(len(self._names), count, -1).swapaxes(1, 2)
            errors = _SHARE_OF_LAST_TERMS * np.abs(moved @ last_terms).sum(axis=2) @ usual.ravel() / count
            if count > _MOST_NODES or (errors * piece.length <= self._allowed).all():
                return (moved @ shares * piece.length).reshape(-1, *usual.shape)
            count = 2 * count - 1

    def earned(self, piece: Piece, top: int, integral: Floats) -> Floats:
        """The tallies of a piece in which no wait meets a change, from the integral of its state."""
        rewards = self._rewards(piece, top)
        return rewards.reshape(len(rewards), -1) @ integral

    def _rewards(self, piece: Piece, top: int) -> Floats:
        """The rates at which each state adds to the tallies, as `record_piece` counts them."""
        key, levels = (piece.regime, bool(piece.changes and self.within)), piece.regime.servers + top + 1
        if key != self._last_key or self._last_rewards.shape[2] < levels:
            self._last_key, self._last_rewards = key, self._rewards_in(*key, top)
        timed, arriving = self._last_rewards[:, :, :levels, :, None]
        return (timed + arriving * (piece.rate * piece.arrivals.rates)).reshape(len(timed), levels, -1)

    def _rewards_in(self, regime: Regime, crossing: bool, top: int) -> Floats:
        """Those for the time spent in a state, and those for the arrivals in it."""
        weights, room = self._weights, self._basis.room
        servers, levels = regime.servers, np.arange(regime.servers + top + 1)
        queue = np.maximum(levels - servers, 0)
        timed, arriving = rewards = np.zeros((2, len(self._names), len(levels), regime.block))
        per_waiting = weights["queue_time"] + weights["abandonments"] * regime.patience_speed
        timed[:, :, 0] = per_waiting[:, None] * queue + weights["busy_time"][:, None] * (levels - queue)
        timed[:, servers:, 0] += weights["delay_time"][:, None]
        arriving[:, :servers, 0] = (weights["served"] + weights["served_within"])[:, None]
        if self.needs_outcomes or self.needs_within:
            table, _ = self._basis.prospects(regime, top, 0.0 if crossing else self.within, self._floor)
            kinds, shape = 3 if crossing else 5, (len(timed), -1, regime.block)
            arriving[:, servers:] = (self._of_prospects[:, :kinds] @ table.T[:kinds]).reshape(shape)
            timed[:, servers:] += (self._of_prospects[:, 5:] * table[:, 5] * (not crossing)).reshape(shape)
        if top >= room:
            arriving[:, servers + room :] = 0.0
            arriving[:, servers + room :, 0] = weights["blocked"][:, None]
        return rewards

    def _across_changes(self, piece: Piece, top: int, starts: Floats) -> Floats:
        """The rewards `OF_WITHIN` at each of the times `starts`, with a row for each tally and time."""
        regime, rule = piece.regime, self._basis.rule
        rewards = np.zeros(
            (len(self._names), len(starts), regime.servers + top + 1, regime.block, piece.arrivals.phases)
        )
        for row, name in enumerate(self._names):
            if name in OF_WITHIN:
                values = _followed_back(piece, top, starts, self.within, name, rule, self._floor)
                values = values.reshape(len(starts), top + 1, regime.block, 1)
                if name != "late_time":
                    values = values * (piece.rate * piece.arrivals.rates)
                    values[:, self._basis.room :] = 0.0
                rewards[row, :, regime.servers :] = values
        return rewards.reshape(-1, rewards.shape[2], regime.block * piece.arrivals.phases)


def _followed_back(
    piece: Piece, top: int, starts: Floats, wait: float, name: str, rule: int, floor: float
) -> Floats:
    """The transpose of `waits.follow` for one tally, by (start, busy cell)."""
    regimes, tops = [piece.regime, *(regime for _, regime in piece.changes)], [top]
    for old, new in pairwise(regimes):
        tops.append(top_after(tops[-1], old, new, rule))
    times = [starts, *(np.full(len(starts), time) for time, _ in piece.changes), starts + wait]
    # Each value is counted from that of reaching a server, so these are for being late and for giving up.
    late, giving_up = {
        "late_time": (1.0, 0.0),
        "served_within": (-1.0, -1.0),
        "abandoned_within": (0.0, 1.0),
    }[name]
    values = None
    for i in reversed(range(len(regimes))):
        regime, lengths = _expanded(regimes[i]), np.maximum(times[i + 1] - times[i], 0.0)
        impatience = regime.patience_speed * (name != "late_time")
        ones = np.zeros((len(starts), regime.busy_cells(tops[i])))
        ones[:, :: regime.block] = 1.0
        if values is None or impatience:
            waiting, _ = carry(regime, ones, lengths, floor, backward=True, integrals=int(impatience > 0))
        if values is None:
            values = late * waiting[:, 0]
        else:
            kinds = np.vstack([np.zeros(values.shape[1]), values]).T[:, :, None]
            before = values_before(kinds, tops[i], regimes[i], regimes[i + 1], rule)[:, 1:, 0].T
            values = carry(regime, np.ascontiguousarray(before), lengths, floor, backward=True)[0][:, 0]
        if impatience:
            values = values * np.exp(-impatience * lengths)[:, None] + giving_up * impatience * waiting[:, 1]
    assert values is not None
    return values + ones * (name == "served_within")
