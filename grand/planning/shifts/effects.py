"""What a change of staff in each slot does, measured for many slots in one solve."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.planning.plans import Counts
from grand.planning.problem import Mask, Performance, StaffingProblem

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Indices = NDArray[np.intp]


class Effects(NamedTuple):
    """`changes` has a line for each entry of `Performance.use`, flattened, and a column for each slot."""

    changes: csc_array
    known: Mask  # False for a slot that was not tried, or whose change cannot be solved.


class FiniteDifferences:
    """Changes slots `spacing` rows apart together, and believes the outcome only if they did not interact.

    The proof of that is a row between each two in which nothing moved by more than `precision`: neither the
    use of a limit nor the customers present. Without one, the spacing grows.
    """

    def __init__(self, problem: StaffingProblem, precision: float) -> None:
        self._problem, self.precision, self.spacing = problem, precision, 4

    def effects(self, servers: Counts, step: int, wanted: Mask) -> Effects:
        """The effect of `step` more servers in each of the `wanted` slots alone."""
        from scipy.sparse import csc_array

        base, waiting = self._problem.evaluate(servers), wanted.copy()
        known = np.zeros(len(servers), dtype=bool)
        entries = [np.zeros((3, 0))]
        while waiting.any():
            slots = self._apart(waiting)
            changed = servers.copy()
            changed[slots] += step
            achieved = self._problem.try_evaluate(changed)
            owners = None if achieved is None else self._owners(base, achieved, slots)
            if achieved is not None and owners is not None:
                entries.append(self._entries(base, achieved, slots, owners))
                known[slots] = True
            elif len(slots) > 1:
                self.spacing = math.ceil(1.5 * self.spacing)
                continue
            waiting[slots] = False
        values, lines, columns = np.concatenate(entries, axis=1)
        places = (lines.astype(np.intp), columns.astype(np.intp))
        return Effects(csc_array((values, places), shape=(base.use.size, len(servers))), known)

    def _apart(self, waiting: Mask) -> Indices:
        """From each block of rows the first waiting slot, if it is far enough from the one before."""
        problem = self._problem
        slots = np.flatnonzero(waiting)
        rows, chosen = problem.row_of[slots], [0]
        last = rows[0] + problem.rows - self.spacing if problem.request.periodic else problem.rows
        following = np.searchsorted(rows, rows + self.spacing)
        while (k := following[chosen[-1]]) < len(rows) and rows[k] <= last:
            chosen.append(k)
        return slots[chosen]

    def _owners(self, base: Performance, achieved: Performance, slots: Indices) -> Indices | None:
        """For each row, which of the changed slots moved it. None if that cannot be told."""
        problem = self._problem
        if len(slots) == 1:
            return np.zeros(problem.rows, dtype=np.intp)
        before, after = base.present, achieved.present
        moved = np.vstack(
            [
                np.abs(after - before) / (1 + before),
                np.abs(achieved.use - base.use)[:, :-1],
                np.abs(achieved.tops - base.tops) / np.maximum(base.bottoms, 1e-300),
            ]
        ).max(axis=0)
        moved[~problem.open] = np.inf  # Customers from before a closed row may be served after it.
        rows, cuts = problem.row_of[slots], []
        ends = np.append(rows[1:], rows[0] + problem.rows) if problem.request.periodic else rows[1:]
        for begin, end in zip(rows + 1, ends, strict=False):
            between = moved.take(np.arange(begin, end), mode="wrap")
            if between.min() > self.precision:
                return None
            cuts.append(begin + between.argmin())
        order = np.arange(problem.rows)
        if problem.request.periodic:
            order += problem.rows * (order < rows[0])
        return np.searchsorted(cuts, order, side="right") % len(slots)

    def _entries(self, base: Performance, achieved: Performance, slots: Indices, owners: Indices) -> Floats:
        """The values, lines and columns of the changes in the limits that apply."""
        changes = achieved.use - base.use
        width, limited = changes.shape[1], np.isfinite(self._problem.limits)
        lines, rows = np.nonzero((limited & (np.abs(changes) > self.precision / 100))[:, :-1])
        entries = [np.array([changes[lines, rows], lines * width + rows, slots[owners[rows]]])]
        for line in np.flatnonzero(limited[:, -1]):
            whole = changes[line, -1:]
            if len(slots) > 1:
                tops, bottoms = (
                    old[line].sum() + np.bincount(owners, new[line] - old[line], len(slots))
                    for old, new in ((base.tops, achieved.tops), (base.bottoms, achieved.bottoms))
                )
                whole = tops / np.maximum(bottoms, 1e-300) - base.use[line, -1]
            entries.append(np.array([whole, np.full(len(slots), (line + 1) * width - 1), slots]))
        return np.concatenate(entries, axis=1)
