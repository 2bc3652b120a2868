"""Laws without their means, with the tables that the kernels read.

Equal shapes are one object, so that whatever is built for a shape serves every epoch that has it.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from grand.engines.common.counts import counts
from grand.engines.common.fitted import leads_back
from grand.engines.common.limits import FRONTIER, SIMULATE
from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import PhaseType, reachability
from grand.model.errors import UnsupportedError
from grand_kernels.common.states import Group, fill_longest_wait


def most_moves(rates: Floats) -> int:
    return max(sum(rate > 0 for rate in row) for row in rates.tolist())


class Shape:
    """A phase-type law of mean 1."""

    def __init__(self, law: PhaseType) -> None:
        self.law = law
        self.phases = len(law.initial)
        self.top_rate = float(-np.diag(law.generator).min())
        self.time_left = np.linalg.solve(-law.generator, np.ones(self.phases))  # From each phase.
        # How many phases it can start in and end from, and the most that it can move to from one.
        self.starts, self.ends = int(np.count_nonzero(law.initial)), int(np.count_nonzero(law._exits))
        self.most_moves = most_moves(law.generator)
        self._group = self._tables(0)
        self._longest: Floats = np.zeros((0, self.phases))

    def __reduce__(self) -> tuple[Any, ...]:
        return unit_shape, (self.law,)

    def _tables(self, most: int) -> Group:
        law, table = self.law, counts(self.phases, most)
        initial, generator, exits = (
            np.array(values, order="C") for values in (law.initial, law.generator, law._exits)
        )
        return Group(
            initial, generator, exits, table.vectors, table.totals, table.first, table.up, table.down
        )

    def group(self, most: int) -> Group:
        """The tables for up to `most` customers."""
        group = self._group
        if len(group.first) < most + 2:
            group = self._group = self._tables(most)
        return group

    def longest(self, most: int) -> Floats:
        """For each queue of up to `most`, the chance that its head is in each phase."""
        group, longest = self.group(most), self._longest
        if len(longest) < group.first[most + 1]:
            longest = np.ones((len(group.totals), 1))
            if self.phases > 1:
                longest = np.zeros(group.vectors.shape)
                fill_longest_wait(group, *self._history(), longest)
            self._longest = longest
        return longest

    def _history(self) -> tuple[Any, Floats]:
        """The phases in an order in which moves go forward, and P(has been in u | is in v)."""
        reach = reachability(self.law.generator)
        if leads_back(self.law):
            raise UnsupportedError(
                f"The longest-wait rule needs a patience whose phases never lead back. Use {FRONTIER} or "
                f"{SIMULATE}."
            )
        leaving = -np.diag(self.law.generator)
        leads_to = np.linalg.inv(-self.law.generator / leaving[:, None]) * reach
        visited = self.law.initial @ leads_to
        return np.argsort(reach.sum(axis=0), kind="stable"), np.ascontiguousarray(
            visited[:, None] * leads_to / visited
        )


_interned = lru_cache(maxsize=64)(Shape)


def unit_shape(law: PhaseType) -> Shape:
    if len(law.initial) == 1:
        return MEMORYLESS
    # Scaling by different means leaves different last bits, which must not make different shapes.
    fractions, exponents = np.frexp(law.generator * law.mean)
    rounded = np.ldexp(np.round(fractions * 2.0**48) / 2.0**48, exponents)
    moves = np.where(np.eye(len(rounded), dtype=bool), 0.0, rounded)
    leaving = np.where(law._exits > 0, -np.diag(rounded), moves.sum(axis=1))
    return _interned(PhaseType(law.initial / law.initial.sum(), moves - np.diag(leaving)))


MEMORYLESS = Shape(PhaseType([1.0], [[-1.0]]))


class ArrivalShape:
    """Markovian arrivals at rate 1. Those that `restart` begin afresh when they take over from another shape."""

    def __init__(self, process: MarkovArrivals, restart: bool) -> None:
        self.process, self.restart = process, restart
        self.phases = len(process.d0)
        self.quiet, self.arriving = np.array(process.d0, order="C"), np.array(process.d1, order="C")
        self.rates: Floats = self.arriving.sum(axis=1)
        self.top_rate = float(-np.diag(process.d0).min())

    def __reduce__(self) -> tuple[Any, ...]:
        return arrival_shape_of, (self.process, self.restart)


@lru_cache(maxsize=64)
def arrival_shape_of(process: MarkovArrivals, restart: bool = False) -> ArrivalShape:
    return ArrivalShape(process, restart)
