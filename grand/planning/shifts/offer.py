"""The shifts on offer as arrays: the staff that some counts give, and the cheapest counts that give some staff."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grand.model.checks import Floats
from grand.model.request import Request
from grand.planning.plans import Counts
from grand.planning.shifts.programme import minimise, resolution
from grand.planning.shifts.shift import Shift, cover_of, most_of

_ROUNDING = 1e-9


class Offer:
    """`cover` has the people on duty in each slot from one on each shift, of whom the share `kept` serve."""

    def __init__(self, shifts: Sequence[Shift], request: Request, shrinkage: float) -> None:
        self.slots, cover = cover_of(shifts, request.edges, request.periodic)
        self.cover, self.kept = cover.astype(np.int64), 1 - shrinkage
        self.costs = np.array([shift.cost for shift in shifts])
        self.most: Floats = np.where(cover.any(axis=0), most_of(shifts), 0)
        people = (cover * np.where(cover > 0, self.most, 0)).sum(axis=1)
        self.ceiling = self.serving(people)

    def serving(self, people: Counts | Floats) -> Floats:
        """Whole servers, so a part of one is lost."""
        return np.floor(people * self.kept + _ROUNDING)

    def servers(self, counts: Counts) -> Counts:
        return self.serving(self.cover @ counts).astype(np.int64)

    def people(self, servers: Counts) -> Counts:
        """The fewest who give so many servers."""
        return np.ceil((servers - _ROUNDING) / self.kept).astype(np.int64)

    def cost(self, counts: Counts) -> float:
        return float(self.costs @ counts)

    def is_cheaper(self, counts: Counts, than: Counts) -> bool:
        return self.cost(than - counts) > resolution(self.costs * (counts != than))

    def covering(self, need: Counts, seconds: float, at_least: Counts | None = None) -> Counts:
        """The cheapest counts found in the time that give `need`, which must be within the ceiling."""
        people = self.people(need)
        low = np.zeros(len(self.costs), dtype=np.int64) if at_least is None else at_least
        enough = np.maximum(np.minimum(self.most, (self.cover * people[:, None]).max(axis=0)), low)
        start = self._greedy(people, low)
        found = minimise(self.costs, -self.cover, -people, low, enough, start=start, seconds=seconds)
        return start if found.values is None else found.values

    def all_cheaper(self, than: Counts, most: int) -> list[Counts] | None:
        """All counts that cost less, the cheapest first. None if there are over `most`."""
        budget, found = self.cost(than) - resolution(self.costs), np.zeros((1, 0), dtype=np.int64)
        for shift, (cost, allowed) in enumerate(zip(self.costs, self.most, strict=True)):
            left = budget - found @ self.costs[:shift]
            sizes = np.minimum(left // cost if cost else np.full(len(left), np.inf), allowed) + 1
            if sizes.sum() > most:
                return None
            added = np.concatenate([np.arange(int(size)) for size in sizes])
            found = np.column_stack([np.repeat(found, sizes.astype(np.int64), axis=0), added])
        return list(found[np.argsort(found @ self.costs, kind="stable")])

    def _greedy(self, people: Counts, counts: Counts) -> Counts:
        """A start for the programme, and a fair answer if that has no time."""
        counts, short = counts.copy(), people - self.cover @ counts
        while short.max() > 0:
            slot = int(short.argmax())
            able = np.flatnonzero((self.cover[slot] > 0) & (counts < self.most))
            shift = able[np.argmin(self.costs[able] / ((short > 0) @ self.cover[:, able]))]
            added = int(min(max(short[slot] // 4, 1), self.most[shift] - counts[shift]))
            counts[shift] += added
            short -= added * self.cover[:, shift]
        return counts
