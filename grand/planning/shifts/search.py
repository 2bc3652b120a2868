"""The search for the cheapest shifts: HiGHS proposes, the solver checks, and each failure becomes a cut."""

from __future__ import annotations

import itertools
import math
import time

import numpy as np

from grand.model.checks import Floats
from grand.planning.plans import Counts
from grand.planning.shifts.cuts import Cuts
from grand.planning.shifts.programme import GAP, Solution, minimise
from grand.planning.staffing.feasible import FeasibleRegion

# Neighbours of the best schedule that are put to the solver although the cuts rule them out.
_NEIGHBOURS = 40
# At first, one programme may take this share of the time limit.
_PROGRAMME_SHARE = 0.05
# For a programme that must be answered even after the time limit.
_LAST_SECONDS = 2.0


class ShiftSearch:
    """`best` always meets the target, or the best effort that stands in for it."""

    def __init__(
        self, region: FeasibleRegion, cover: Floats, costs: Floats, most: Floats, seconds: float
    ) -> None:
        self._region, self._cover, self._costs = region, cover.astype(np.int64), costs
        self._deadline, self._allowance = time.monotonic() + seconds, seconds * _PROGRAMME_SHARE
        self._safe = region.first_plan()
        self._most = np.where(cover.any(axis=0), most, 0)
        first = self.covering(self._safe)
        mended = self._mended(first)
        self.best: Counts = first if mended is None else mended
        self.bound, self.timed_out = 0.0, False

    @property
    def cost(self) -> float:
        return float(self._costs @ self.best)

    def servers(self, counts: Counts) -> Counts:
        return self._cover @ counts

    def covering(self, need: Counts, at_least: Counts | None = None) -> Counts:
        """The cheapest shifts that give `need`, which must be within the ceilings."""
        low = np.zeros(len(self._costs), dtype=np.int64) if at_least is None else at_least
        enough = np.maximum(np.minimum(self._most, (self._cover * need[:, None]).max(axis=0)), low)
        start = enough.astype(np.int64)
        seconds = max(self._allowance, _LAST_SECONDS)
        found = minimise(self._costs, -self._cover, -1.0 * need, low, enough, start=start, seconds=seconds)
        return start if found.values is None else found.values

    def run(self, rival: Counts) -> None:
        """Improve `best`, which also takes `rival` if that is cheaper and will do."""
        cuts = Cuts(self._region, self._safe)
        cuts.witness(self.servers(self.best))
        self._offer(rival, cuts)
        self._offer(self._trimmed(self.best, cuts), cuts)
        bounds: dict[int, float] = {}  # A bound stands only until a cut is loosened.
        while self._seconds_left() > 0:
            found = self._programme(cuts, min(self._allowance, self._seconds_left()))
            bounds[cuts.loosenings] = max(found.bound, bounds.get(cuts.loosenings, 0.0))
            if found.values is not None and self._is_cheaper(found.values):
                self._learn_from(found.values, cuts)
            elif not found.proven:
                self._allowance *= 2
            elif not self._polished(cuts) and cuts.loosenings in bounds:
                break
        else:
            self.timed_out = True
        if cuts.loosenings not in bounds:
            bounds[cuts.loosenings] = self._programme(cuts, min(self._allowance, _LAST_SECONDS)).bound
        bound = max(bounds[cuts.loosenings], 0.0)
        self.bound = self.cost if bound >= self.cost * (1 - 2 * GAP) else bound

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _is_cheaper(self, counts: Counts) -> bool:
        return bool(self._costs @ counts < self.cost * (1 - GAP))

    def _will_do(self, counts: Counts, cuts: Cuts) -> bool:
        servers = self.servers(counts)
        return bool((servers >= self._region.floor).all()) and cuts.witness(servers)

    def _offer(self, counts: Counts, cuts: Cuts) -> bool:
        if self._costs @ counts > self.cost or not self._will_do(counts, cuts):
            return False
        self.best = counts
        return True

    def _learn_from(self, counts: Counts, cuts: Cuts) -> None:
        if self._offer(counts, cuts):
            return
        mended = self._mended(counts)
        if mended is not None:
            self._offer(self._trimmed(mended, cuts), cuts)
        if self._seconds_left() > 0:
            cuts.rule_out(self.servers(counts))

    def _mended(self, counts: Counts) -> Counts | None:
        """Add shifts until the target is met. None if the ceilings leave no way up from here."""
        while not self._region.problem.meets(servers := self.servers(counts)):
            need = self._region.raised(servers)
            if (need <= servers).all():
                return None
            counts = self.covering(need, counts)
        return counts

    def _trimmed(self, counts: Counts, cuts: Cuts) -> Counts:
        """Drop people, the dearest first, where the cuts allow it and the solver agrees."""
        for shift in np.argsort(-self._costs, kind="stable"):
            while counts[shift] and self._seconds_left() > 0:
                fewer = counts - (np.arange(len(counts)) == shift)
                if cuts.excess(self.servers(fewer)) > 1e-9 or not self._will_do(fewer, cuts):
                    break
                counts = fewer
        return counts

    def _polished(self, cuts: Cuts) -> bool:
        """Test the cuts on the cheaper schedules next to the best: one person fewer, or moved. True if one does."""
        unit = np.eye(len(self._costs) + 1, len(self._costs), dtype=np.int64)
        others = [*np.flatnonzero(self.best < self._most), len(self._costs)]
        costs = np.append(self._costs, -math.inf)
        moves = [
            (a, b) for a, b in itertools.product(np.flatnonzero(self.best), others) if costs[b] < costs[a]
        ]
        gives = np.vstack([self._cover.T, np.zeros(len(self._cover), dtype=np.int64)])
        servers = self.servers(self.best)
        moves.sort(key=lambda move: cuts.excess(servers - gives[move[0]] + gives[move[1]]))
        for a, b in moves[:_NEIGHBOURS]:
            if self._seconds_left() > 0 and self._offer(self.best - unit[a] + unit[b], cuts):
                return True
        return False

    def _programme(self, cuts: Cuts, seconds: float) -> Solution:
        """The cheapest counts within the cuts. The variables are the counts, the servers and the choices."""
        from scipy.sparse import block_array, coo_array, eye_array

        (slots, shifts), none = self._cover.shape, np.zeros(0, dtype=np.int64)
        where, needs = (np.concatenate([none, *(choice[k] for choice in cuts.choices)]) for k in (0, 1))
        size, picks = len(where), np.arange(len(where))
        owner = np.repeat(np.arange(len(cuts.choices)), [len(choice[0]) for choice in cuts.choices] or none)
        matrix = block_array(
            [
                [coo_array(self._cover), -eye_array(slots), None],
                [coo_array(-self._cover), eye_array(slots), None],
                [None, cuts.slopes, None],
                [
                    None,
                    coo_array((-np.ones(size), (picks, where)), shape=(size, slots)),
                    coo_array((needs, (picks, picks)), shape=(size, size)),
                ],
                [None, None, coo_array((-np.ones(size), (owner, picks)), shape=(len(cuts.choices), size))],
            ]
        )
        caps = np.concatenate([np.zeros(2 * slots), cuts.caps, np.zeros(size), -np.ones(len(cuts.choices))])
        most = np.maximum(np.minimum(self._most, self._region.top.max()), self.best)
        servers = self.servers(self.best)
        found = minimise(
            np.append(self._costs, np.zeros(slots + size)),
            matrix,
            caps,
            np.concatenate([np.zeros(shifts), self._region.floor, np.zeros(size)]),
            np.concatenate([most, self._cover @ most, np.ones(size)]),
            start=np.concatenate([self.best, servers, servers[where] >= needs]),
            seconds=seconds,
        )
        return found._replace(values=None if found.values is None else found.values[:shifts])
