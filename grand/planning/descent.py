"""From staff that meets the target to the least that does: taking servers away, and trading them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from grand.planning.effects import Effects, Prober
from grand.planning.feasible import Region
from grand.planning.plans import Counts
from grand.planning.programme import minimise

_PRECISION = 1e-5
# Trades that are put to the solver, from one set of effects, before giving up on them.
_TRADES = 8
# Branches in the search for one trade. A limit in seconds would make the plan depend on the machine.
_NODES = 50


class Descent:
    """Every step is first predicted from the effect of single servers, then checked by the solver."""

    def __init__(self, region: Region) -> None:
        self._region, self._judge = region, region.judge
        self._prober = Prober(region.judge, _PRECISION)

    def lowest(self, servers: Counts) -> Counts:
        """Go on until no server can be taken from any slot, and no trade is found that saves time."""
        while True:
            move = next((m for m in self._moves(servers) if self._judge.meets(servers + m)), None)
            if move is None:
                return servers
            servers = servers + move
            while self._allows(servers + move):
                servers, move = servers + move, 2 * move

    def _allows(self, servers: Counts) -> bool:
        region = self._region
        return bool(((region.floor <= servers) & (servers <= region.top)).all()) and self._judge.meets(
            servers
        )

    def _moves(self, servers: Counts) -> Iterator[Counts]:
        """Changes that save time and may meet the target, the most promising first."""
        region, prober = self._region, self._prober
        slack = (self._judge.limits - self._judge.read(servers).use).ravel()
        fewer = prober.effects(servers, -1, servers > region.floor)
        if not fewer.known.any():
            return
        more = prober.effects(servers, 1, servers < region.top)
        yield from self._trades(servers, fewer, more)
        # What the effects miss by no more than their own error is left to the solver.
        changes = fewer.changes.tocoo()
        ruled_out = changes.col[changes.data > slack[changes.row] + 10 * prober.precision]
        for slot in np.setdiff1d(np.flatnonzero(fewer.known), ruled_out):
            yield -1 * (np.arange(len(servers)) == slot)

    def _trades(self, servers: Counts, fewer: Effects, more: Effects) -> Iterator[Counts]:
        """The best choice of one fewer, the same or one more in each slot, if effects simply added up."""
        from scipy.sparse import eye_array, hstack, vstack

        judge, size = self._judge, len(servers)
        limited = np.flatnonzero(np.isfinite(judge.limits))
        slack = (judge.limits - judge.read(servers).use).ravel()[limited]
        changes = hstack([fewer.changes, more.changes], format="csr")[limited]
        changes.data = changes.data.clip(-1e3, 1e3) * (np.abs(changes.data) > self._prober.precision / 10)
        matrix = vstack([changes, hstack([eye_array(size)] * 2)])
        costs, allowed = np.append(-judge.lengths, judge.lengths), np.append(fewer.known, more.known)
        for _ in range(_TRADES):
            caps = np.append(slack, np.ones(size))
            chosen = minimise(costs, matrix, caps, 0 * costs, allowed * 1, nodes=_NODES).values
            if chosen is None or costs @ chosen > -1e-6 * judge.lengths.min():
                return
            move = chosen[size:] - chosen[:size]
            yield move
            if judge.try_read(servers + move) is None:
                return
            # Ask for more where the prediction was too kind, but let doing nothing stay possible.
            predicted = changes @ chosen
            for line in np.flatnonzero(judge.broken(servers + move).ravel()[limited]):
                if predicted[line] > 1e-4:
                    slack[line] = predicted[line] - max(1e-4, predicted[line] / 20)
                else:
                    allowed[np.argmax(changes[[line]].toarray()[0] * chosen + chosen * 1e-9)] = False
