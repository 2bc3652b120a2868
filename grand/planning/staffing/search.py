"""The search for a plan: the quick model proposes, and the accurate one judges and corrects it."""

from __future__ import annotations

import itertools
import math

import numpy as np

from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts
from grand.planning.problem import Performance
from grand.planning.staffing.descent import Costs, Descent

# After so many rounds servers are only added, which ends the search. After the most, the accurate model adds them.
_FREE_ROUNDS, _MOST_ROUNDS = 4, 10
# Another accurate solve must promise to save this share of the cost.
_WORTHWHILE = 1e-4
# Among so many slots some call is always close. So once the limits move this little on average, it only adds.
_MANY_SLOTS, _SETTLED = 64, 0.015
# With this few slots every plan nearby is screened, and the close calls go to the accurate model.
_FEW_SLOTS, _FURTHEST, _SCREENED, _CLOSE_CALLS = 4, 4, 500, 20
_DOUBTFUL_COST = 1.005


class PlanSearch:
    """`best` is the cheapest staff that the accurate model has confirmed, with what it achieves."""

    def __init__(self, region: FeasibleRegion, overtime_cost: float, change_cost: float) -> None:
        self._region, self._accurate, self._quick = region, region.accurate, region.quick
        self._costs = Costs(
            region.accurate.lengths, overtime_cost, np.where(region.changes, change_cost, 0.0)
        )
        self._descent = Descent(region, self._costs)
        self.best: tuple[Counts, Performance] | None = None
        self.last: tuple[Counts, Performance] | None = None  # That it has judged, whether met or not.
        self.latest = region.allowed(region.guide)
        self._least = math.inf

    def run(self) -> None:
        self.latest = self._region.first_plan()
        judged: set[bytes] = set()
        is_settled = False
        for round_ in range(_MOST_ROUNDS):
            adding = is_settled or round_ >= _FREE_ROUNDS
            self.latest = self._descent.lowest(self.latest, adding)
            if self.latest.tobytes() in judged or not self._is_promising(self.latest):
                break
            judged.add(self.latest.tobytes())
            before = self._quick.limits
            if self._judge(self.latest) is None:
                self.latest = self._region.allowed(self.latest + 1)
            elif len(self.latest) > _MANY_SLOTS and (known := np.isfinite(before + self._quick.limits)).any():
                is_settled = bool(np.abs(self._quick.limits[known] - before[known]).mean() < _SETTLED)
        if self.best is None:
            self._judge(self._region.raised(self.latest, self._accurate))
        if self.best is not None and len(self.latest) <= _FEW_SLOTS:
            for servers in self._close_calls(self.best[0]):
                if self._descent.cost(servers) < self._least * _DOUBTFUL_COST:
                    self._judge(servers)

    def _is_promising(self, servers: Counts) -> bool:
        if self.best is None:
            return True
        return self._descent.cost(servers) < self._descent.cost(self.best[0]) * (1 - _WORTHWHILE)

    def _judge(self, servers: Counts) -> Performance | None:
        accurate = self._accurate
        if (achieved := accurate.try_evaluate(servers)) is None:
            return None
        self.last = servers, achieved
        self._quick.learn(servers, achieved)
        cost = self._costs.of(servers, achieved.overtime)
        if accurate.meets(servers) and cost < self._least * (1 - 1e-9):
            self.best, self._least = (servers, achieved), cost
        return achieved

    def _close_calls(self, servers: Counts) -> list[Counts]:
        """Plans that may be cheaper. Where each server counts for much, no single move leads to them."""
        quick = self._quick
        moves = np.array(list(itertools.product(range(-_FURTHEST, _FURTHEST + 1), repeat=len(servers))))
        plans = servers + moves[np.argsort(np.abs(moves).sum(axis=1), kind="stable")[1:]]
        time = plans @ quick.lengths
        plans = plans[(time < self._least * (1 - 1e-9)) & (time > (servers - 1.5) @ quick.lengths)]
        plans = plans[((plans >= self._region.floor) & (plans <= self._region.top)).all(axis=1)]
        plans = [
            p for p in plans[:_SCREENED] if self._costs.of(p, 0.0) < self._least and self._region.is_gentle(p)
        ]
        found = [(self._descent.cost(plan), plan) for plan in plans if quick.may_meet(plan)]
        return [plan for _, plan in sorted(found, key=lambda pair: pair[0])[:_CLOSE_CALLS]]
