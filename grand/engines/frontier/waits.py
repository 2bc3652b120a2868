"""The law of the virtual wait at the start of each row, from the points that runs have logged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option

# Cubic interpolation adds an error of higher order than that of the points.
_POINTS = 4


@dataclass(frozen=True)
class LoggedWaits:
    """Rows of (report row, x, P(V > x)). Two points within `slack` are the two sides of a jump or a kink."""

    log: Floats
    forever: Floats
    slack: float
    covered: float  # The longest wait for which the points hold.

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats, NDArray[np.intp], NDArray[np.intp]]:
        """Waits and chances by row and wait, where each row starts, and where each smooth piece starts."""
        rows, waits, chances = self.log[np.lexsort((self.log[:, 1], self.log[:, 0]))].T
        breaks = (np.diff(rows, prepend=-1) > 0) | (np.diff(waits, prepend=0.0) <= self.slack)
        firsts = np.searchsorted(rows, np.arange(len(self.forever) + 1))
        return waits, chances, firsts, np.append(np.flatnonzero(breaks), len(rows))

    def __call__(self, x: float) -> Floats:
        if x > self.covered:
            raise InputError(
                f"x is {x:g}, but waits were followed only up to {self.covered:g}. "
                f"Solve with {option('max_wait', float(x))} or more."
            )
        waits, chances, firsts, pieces = self._sorted
        before = firsts[:-1] + np.add.reduceat(waits <= x + self.slack, firsts[:-1], dtype=np.intp) - 1
        piece = np.searchsorted(pieces, before, side="right")
        low, high = pieces[piece - 1], pieces[piece]
        points = np.maximum(np.minimum(before - 1, high - _POINTS), low)[:, None] + np.arange(_POINTS)
        used = points < high[:, None]
        points = np.where(used, points, low[:, None])
        nodes, values = waits[points], np.zeros(len(before))
        for i in range(_POINTS):
            others = used & used[:, [i]] & (np.arange(_POINTS) != i)
            factors = np.divide(x - nodes, nodes[:, [i]] - nodes, out=np.ones(nodes.shape), where=others)
            values += used[:, i] * chances[points[:, i]] * factors.prod(axis=1)
        return np.where(before == firsts[1:] - 1, self.forever, values)
