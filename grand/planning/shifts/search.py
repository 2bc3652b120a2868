"""The cheapest shifts on the quick model: HiGHS proposes, the model checks, and each failure becomes a cut."""

from __future__ import annotations

import itertools
import math
import time

import numpy as np

from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts
from grand.planning.problem import OutOfTime, StaffingProblem
from grand.planning.shifts.cuts import Cuts
from grand.planning.shifts.offer import Offer
from grand.planning.shifts.programme import Solution, minimise

# Neighbours of the best schedule that are put to the model although the cuts rule them out.
_NEIGHBOURS = 60
# At first, one programme may take this share of the time limit.
_PROGRAMME_SHARE = 0.05
# The part of a server that rounding down may not drop in a programme, which keeps its rows closed.
_ALMOST = 1e-4


class ShiftSearch:
    """`best` is the cheapest that meets the quick model's limits, or the nearest to them that the shifts allow."""

    def __init__(self, region: FeasibleRegion, offer: Offer, seconds: float) -> None:
        self._region, self._quick, self._offer = region, region.quick, offer
        self.allowance, self.deadline = seconds * _PROGRAMME_SHARE, time.monotonic() + seconds
        self._began, self._seconds = time.monotonic(), max(seconds, 1e-9)
        self._safe = region.raised(region.first_plan(), region.quick)
        self.best = self.mended(offer.covering(self._safe, self.allowance), region.quick)

    def mended(self, counts: Counts, model: StaffingProblem) -> Counts:
        """Add shifts until a model's limits are met, or the ceilings leave no way up from here."""
        while not self._will_do(servers := self._offer.servers(counts), model):
            need = self._region.raised(np.maximum(servers, self._region.floor), model)
            if (need <= servers).all():
                break
            seconds = min(self.allowance, self.deadline - time.monotonic())
            counts = self._offer.covering(need, seconds, counts)
        return counts

    def run(self, rivals: list[Counts], deadline: float) -> bool:
        """Improve `best`, which takes any of the `rivals` that is cheaper and will do. False: the time ran out."""
        quick, offer = self._quick, self._offer
        self.best, quick.deadline = self.mended(self.best, quick), deadline
        try:
            self._safe = self._region.raised(self._safe, quick)
            cuts = Cuts(self._region, self._safe)
            cuts.witness(offer.servers(self.best))
            for counts in rivals:
                self._take(counts, cuts)
            self._trim(self.best, cuts)
            while True:
                loosenings, found = cuts.loosenings, self._programme(cuts)
                if found.values is not None and offer.is_cheaper(found.values, self.best):
                    self._learn_from(found.values, cuts)
                elif not found.proven:
                    self.allowance *= 2
                elif not self._polished(cuts) and cuts.loosenings == loosenings and not cuts.doubt():
                    return True
        except OutOfTime:
            return False
        finally:
            quick.deadline = math.inf

    def _will_do(self, servers: Counts, model: StaffingProblem) -> bool:
        return bool((servers >= self._region.floor).all()) and model.meets(servers)

    def _passes(self, counts: Counts, cuts: Cuts) -> bool:
        servers = self._offer.servers(counts)
        return bool((servers >= self._region.floor).all()) and cuts.witness(servers)

    def _take(self, counts: Counts, cuts: Cuts) -> bool:
        if self._offer.cost(counts - self.best) > 0 or not self._passes(counts, cuts):
            return False
        self.best = counts
        return True

    def _learn_from(self, counts: Counts, cuts: Cuts) -> None:
        if not self._take(counts, cuts):
            self._trim(self.mended(counts, self._quick), cuts)
            cuts.rule_out(self._offer.servers(counts))

    def _trim(self, counts: Counts, cuts: Cuts) -> None:
        """Drop people, the dearest first, where the cuts allow it and the model agrees."""
        self._take(counts, cuts)
        for shift in np.argsort(-self._offer.costs, kind="stable"):
            while counts[shift]:
                fewer = counts - (np.arange(len(counts)) == shift)
                if cuts.excess(self._offer.servers(fewer)) > 1e-9 or not self._passes(fewer, cuts):
                    break
                self._take(counts := fewer, cuts)

    def _polished(self, cuts: Cuts) -> bool:
        """Test the cuts on the cheaper schedules next to the best: one person fewer, or moved. True if one does."""
        offer, shifts = self._offer, np.arange(len(self.best))
        others = [*np.flatnonzero(self.best < offer.most), len(shifts)]
        costs, people = np.append(offer.costs, -math.inf), offer.cover @ self.best
        gives = np.vstack([offer.cover.T, 0 * people])
        moves = []
        for a, b in itertools.product(np.flatnonzero(self.best), others):
            self._quick.check_time()
            if costs[b] < costs[a]:
                moves.append((cuts.excess(offer.serving(people - gives[a] + gives[b])), a, b))
        nearest = sorted(moves)[:_NEIGHBOURS]
        return any(self._take(self.best - (shifts == a) + (shifts == b), cuts) for _, a, b in nearest)

    def _programme(self, cuts: Cuts) -> Solution:
        """The cheapest counts within the cuts. The variables are the counts, the servers and the choices."""
        from scipy.sparse import block_array, coo_array, eye_array

        self._quick.check_time()
        self._quick.request.progress((time.monotonic() - self._began) / self._seconds)
        offer = self._offer
        (slots, shifts), none = offer.cover.shape, np.zeros(0, dtype=np.int64)
        where, needs = (np.concatenate([none, *(choice[k] for choice in cuts.choices)]) for k in (0, 1))
        size, picks = len(where), np.arange(len(where))
        owner = np.repeat(np.arange(len(cuts.choices)), [len(choice[0]) for choice in cuts.choices] or none)
        matrix = block_array(
            [
                [coo_array(offer.cover * offer.kept), -eye_array(slots), None],
                [coo_array(-offer.cover * offer.kept), eye_array(slots), None],
                [None, cuts.slopes, None],
                [
                    None,
                    coo_array((-np.ones(size), (picks, where)), shape=(size, slots)),
                    coo_array((needs, (picks, picks)), shape=(size, size)),
                ],
                [None, None, coo_array((-np.ones(size), (owner, picks)), shape=(len(cuts.choices), size))],
            ]
        )
        dropped = np.full(slots, (1 - _ALMOST) * (offer.kept < 1))
        caps = np.concatenate(
            [dropped, np.zeros(slots), cuts.caps, np.zeros(size), -np.ones(len(cuts.choices))]
        )
        most = np.maximum(np.minimum(offer.most, offer.people(self._region.top).max()), self.best)
        servers = offer.servers(self.best)
        found = minimise(
            np.append(offer.costs, np.zeros(slots + size)),
            matrix,
            caps,
            np.concatenate([np.zeros(shifts), self._region.floor, np.zeros(size)]),
            np.concatenate([most, offer.cover @ most, np.ones(size)]),
            start=np.concatenate([self.best, servers, servers[where] >= needs]),
            seconds=min(self.allowance, self._quick.deadline - time.monotonic()),
        )
        return found._replace(values=None if found.values is None else found.values[:shifts])
