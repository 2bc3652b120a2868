"""What `schedule` does with its time: a confirmed roster first, then the baseline, the bound and cheaper rosters."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts, Staffing
from grand.planning.problem import OutOfTime, Performance
from grand.planning.shifts.offer import Offer
from grand.planning.shifts.search import ShiftSearch

_MOST_ROUNDS = 4
# In accurate solves: the time kept back to confirm a search's answer, and that which must be left for an extra.
_TO_CONFIRM, _FOR_THE_BASELINE, _FOR_THE_BOUND = 2.5, 4.0, 8.0
_BOUND_SHARE = 0.2
_SPARE_SECONDS = 0.2  # For a programme that runs over.
# Every cheaper roster is tried if they have at most so many slots together, and so many need the accurate model.
_ALL_SLOTS, _CLOSE_CALLS = 20_000, 20
# A search whose limits have since moved by less than this would end as it did.
_UNCHANGED = 0.005


class Rostering:
    """`best` is the cheapest roster that the accurate model has confirmed, or until there is one the last tried."""

    def __init__(self, region: FeasibleRegion, offer: Offer, deadline: float) -> None:
        self._region, self._accurate, self._offer, self._deadline = region, region.accurate, offer, deadline
        self._search = ShiftSearch(region, offer, max(self._left(), 0.0))
        self._best: tuple[Counts, Performance] | None = None
        self._is_confirmed, self._solve_seconds = False, 0.0
        self.baseline: tuple[Counts, Staffing] | None = None
        self.bound, self.timed_out = 0.0, False

    def best(self) -> tuple[Counts, Performance]:
        self._accurate.deadline = math.inf
        return self._best or (
            self._search.best,
            self._accurate.evaluate(self._offer.servers(self._search.best)),
        )

    def run(self, usual: Counts, find_bound: Callable[[float], float]) -> None:
        """`usual` is the baseline's staff."""
        self._confirm()
        self._accurate.deadline, self.timed_out = self._deadline, True
        extras: dict[float, Callable[[], None]] = {
            _FOR_THE_BASELINE: lambda: self._cover(usual),
            _FOR_THE_BOUND: lambda: self._bound(find_bound),
        }
        with contextlib.suppress(OutOfTime):
            for solves in [solves for solves in extras if self._left() > solves * self._solve_seconds]:
                extras.pop(solves)()
            self.timed_out = not self._improve()
            # A first solve that had to compile made these look longer than they are.
            for extra in extras.values():
                if self._left() > self._solve_seconds:
                    extra()

    def _improve(self) -> bool:
        """Search, confirm and search again with the corrected limits. False: the time ran out."""
        search, quick = self._search, self._region.quick
        rivals = [self.baseline[0]] if self.baseline else []
        for _ in range(_MOST_ROUNDS):
            if (left := self._left()) <= 0:
                return False
            limits, spare = quick.limits, min(_TO_CONFIRM * self._solve_seconds + _SPARE_SECONDS, left / 2)
            ended = search.run(rivals, self._deadline - spare)
            self._confirm()
            close = self._accurate.applies & np.isfinite(limits)
            if not ended and self._left() < 2 * _TO_CONFIRM * self._solve_seconds + _SPARE_SECONDS:
                return False
            if ended and np.allclose(quick.limits[close], limits[close], rtol=_UNCHANGED):
                break
        if ended:
            self._try_all()
        return ended

    def _bound(self, find_bound: Callable[[float], float]) -> None:
        self.bound = max(self.bound, find_bound(_BOUND_SHARE * self._left()))

    def _try_all(self) -> None:
        """Where there are few cheaper rosters. That finds those which no cut foresees, and may prove the best."""
        offer, quick = self._offer, self._region.quick
        if not self._is_confirmed or not offer.cost(self.best_counts):
            return
        cheaper = offer.all_cheaper(self.best_counts, _ALL_SLOTS // len(offer.cover))
        quick.deadline, calls = self._deadline, 0
        for counts in cheaper or ():
            if ((servers := offer.servers(counts)) >= self._region.floor).all() and quick.may_meet(servers):
                if (calls := calls + 1) > _CLOSE_CALLS:
                    return
                if self._accurate.meets(servers):
                    self._keep(counts)
                    break
        if cheaper is not None and quick.is_faithful and not self._region.short.any():
            self.bound = offer.cost(self.best_counts)

    def _left(self) -> float:
        return self._deadline - time.monotonic()

    def _cover(self, usual: Counts) -> None:
        counts = self._offer.covering(usual, min(self._search.allowance, self._left()))
        if (staffing := self._accurate.baseline(self._offer.servers(counts))) is not None:
            self.baseline = counts, staffing
            if self._accurate.meets(staffing.servers):
                self._keep(counts)

    def _confirm(self) -> None:
        """Put the search's best to the accurate model, and add to it until that agrees or it is no longer cheaper."""
        search, offer, accurate = self._search, self._offer, self._accurate
        while not self._is_confirmed or offer.is_cheaper(search.best, self.best_counts):
            counts, servers, began = search.best, offer.servers(search.best), time.monotonic()
            if (achieved := accurate.try_evaluate(servers)) is not None:
                self._solve_seconds = time.monotonic() - began
                self._region.quick.learn(servers, achieved)
                if accurate.meets(servers):
                    return self._keep(counts)
                self._best = self._best if self._is_confirmed else (counts, achieved)
            for model in (self._region.quick, accurate):
                search.best = search.mended(counts, model) if (search.best == counts).all() else search.best
            if (search.best == counts).all():
                return None
        return None

    @property
    def best_counts(self) -> Counts:
        return self._search.best if self._best is None else self._best[0]

    def _keep(self, counts: Counts) -> None:
        if not self._is_confirmed or self._offer.is_cheaper(counts, self.best_counts):
            self._best = counts, self._accurate.evaluate(self._offer.servers(counts))
        self._is_confirmed = True
