"""Linear limits on the staff, learnt from the quick model, that stand in for the target in an integer programme."""

from __future__ import annotations

from typing import Any

import numpy as np

from grand.model.checks import Floats
from grand.planning.criteria import NEVER
from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts
from grand.planning.problem import Mask
from grand.planning.shifts.effects import FiniteDifferences

_PRECISION = 1e-3
# A cut must be missed by this much to rule a schedule out, or HiGHS's own tolerance would let it back in.
_CLEARLY = 1e-4
# Each takes a few solves and some binary variables.
_CHOICES_A_ROUND = 6
_DOUBT = 0.02


class Cuts:
    """Two kinds of cut.

    A tangent, after Atlason, Epelman and Henderson (2004), is `slopes @ servers <= cap`. It loses no schedule if
    returns diminish, and is loosened whenever the solver shows that it has lost one. A choice says that at least
    one of some slots needs more than a given number. It loses none if more servers never do harm.
    """

    def __init__(self, region: FeasibleRegion, safe: Counts) -> None:
        from scipy.sparse import csr_array

        self._region, self._problem, self._safe = region, region.quick, safe
        self._differences = FiniteDifferences(region.quick, _PRECISION)
        self.slopes: Any = csr_array((0, len(safe)))
        self.caps: Floats = np.zeros(0)
        self.choices: list[tuple[Counts, Counts]] = []  # Slots, and the servers of which one must be reached.
        self.loosenings, self._doubt = 0, 0.0
        self._lines = np.zeros(0, dtype=np.intp)  # The limit that each tangent stands for.
        self._seen: list[tuple[Counts, Mask]] = []
        self.witness(safe)
        self._add_tangents(safe, np.isfinite(self._problem.limits))

    def witness(self, servers: Counts) -> bool:
        """Whether some staff meets the target. Tangents that deny what it achieves are loosened."""
        met = ~self._problem.broken(servers).ravel()
        self._seen.append((servers, met))
        needed = np.where(met[self._lines], self.slopes @ servers, -np.inf)
        if (needed > self.caps).any():
            self.caps, self.loosenings = np.maximum(self.caps, needed), self.loosenings + 1
        return self._problem.meets(servers)

    def doubt(self) -> bool:
        """Loosen every tangent a little, once: changes in two slots do not quite add up. False the second time."""
        was_sure, self._doubt = not self._doubt, _DOUBT
        self.caps = self.caps + _DOUBT * was_sure
        return was_sure

    def excess(self, servers: Counts | Floats) -> float:
        """By how much the staff misses the worst tangent."""
        return float((self.slopes @ servers - self.caps).max(initial=0.0))

    def rule_out(self, servers: Counts) -> None:
        """Add cuts that some staff misses, for each limit that it misses."""
        problem, broken = self._problem, self._problem.broken(servers)
        point = self._touching_point(servers)
        self.witness(point)
        self._add_tangents(point, broken)
        if problem.try_evaluate(servers) is None:
            broken = broken & (self.excess(servers) <= _CLEARLY)
        caught = self._lines[self.slopes @ servers > self.caps + _CLEARLY]
        escaped = np.setdiff1d(np.flatnonzero(broken), caught)
        for line in escaped[:_CHOICES_A_ROUND].tolist():
            self._add_choice(servers, line)
        if not len(escaped) and self.excess(servers) <= _CLEARLY:
            self._add_choice(servers, None)

    def _touching_point(self, servers: Counts) -> Counts:
        """Staff raised towards `safe` where it is so short that returns do not yet diminish."""
        problem, caps = self._problem, self._problem.caps
        waits = np.array([[not c.is_share] for c in problem.criteria])
        margins = np.where(waits, 3.0, np.minimum(0.3, (1 - caps) / 2) / caps)
        reach = 0
        while (gap := np.maximum(self._safe - servers, 0)).any():
            achieved = problem.try_evaluate(servers)
            far = (
                np.ones_like(problem.limits, bool)
                if achieved is None
                else achieved.use > problem.limits + margins
            )
            if not far.any():
                break
            servers = servers + (gap + 1) // 2 * problem.near(_rows_in(far), reach // 2)
            reach += 1 + reach // 3
        return servers if problem.try_evaluate(servers) else self._safe

    def _add_tangents(self, servers: Counts, limits: Mask) -> None:
        from scipy.sparse import vstack

        problem, differences = self._problem, self._differences
        use, spacing = problem.evaluate(servers).use, 0
        while spacing < differences.spacing:  # It grows if the queue remembers for longer than was thought.
            spacing = differences.spacing
            wanted = problem.near(_rows_in(limits), spacing)
            effects = differences.effects(servers, 1, wanted)
        lines = np.flatnonzero(limits & (use < NEVER))
        if not len(lines):
            return
        slopes = effects.changes.tocsr()[lines]
        largest = abs(slopes).max(axis=1).toarray().ravel()
        scale, entries = np.maximum(largest, 1.0), np.diff(slopes.indptr)
        slopes.data *= np.abs(slopes.data) > _PRECISION * np.repeat(largest, entries)
        slopes.data *= 1 / np.repeat(scale, entries)
        slopes.eliminate_zeros()
        caps = (problem.limits - use).ravel()[lines] / scale + slopes @ servers
        caps += np.clip((slopes @ servers - caps) / 2, 0.0, self._doubt)
        for seen, met in self._seen:
            caps = np.maximum(caps, np.where(met[lines], slopes @ seen, -np.inf))
        self.slopes = vstack([self.slopes, slopes], format="csr")
        self.caps, self._lines = np.append(self.caps, caps), np.append(self._lines, lines)

    def _add_choice(self, servers: Counts, line: int | None) -> None:
        """Find a few slots that make a limit fail even with plenty of staff everywhere else."""
        problem, top = self._problem, self._region.top
        blamed, reach = np.ones(len(servers), dtype=bool), 0
        row = problem.rows if line is None else line % (problem.rows + 1)
        while row < problem.rows and not (near := problem.near(np.arange(problem.rows) == row, reach)).all():
            achieved = problem.try_evaluate(np.where(near, servers, np.maximum(servers, top)))
            if achieved is not None and (achieved.use > problem.limits).ravel()[line]:
                blamed = near
                break
            reach = 2 * reach or 1
        self.choices.append((np.flatnonzero(blamed), servers[blamed] + 1))


def _rows_in(limits: Mask) -> Mask:
    """The rows that some marked limits are about. One over the horizon is about all."""
    return np.asarray(limits[:, :-1].any(axis=0) | limits[:, -1].any())
