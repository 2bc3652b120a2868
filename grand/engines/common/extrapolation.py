"""Runs on finer and finer grids: the mixtures that cancel their errors, and how far apart two answers are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grand.engines.common.buffers import stacked
from grand.model.checks import Floats
from grand.model.measures import JUDGED
from grand.model.result import WaitTail
from grand.model.tallies import SMALLEST_MEASURE, Tallies, measures_of


def extrapolation_weights(widths: Sequence[float], powers: Sequence[int]) -> tuple[float, ...]:
    """Richardson's weights for runs on grids of these `widths`. Each run past the first cancels one of `powers`."""
    terms = np.array(widths, dtype=np.float64) ** np.array([0, *powers])[: len(widths), None]
    return tuple(np.linalg.solve(terms, np.eye(len(widths))[0]).tolist())


def mixed_law(weights: Sequence[float], laws: Sequence[Floats]) -> Floats:
    """The mixture of laws along their last axis, on which they may end at different places."""
    # Far out in a tail it may fall under 0.
    masses = np.maximum(np.tensordot(weights, stacked(laws), 1), 0.0)
    return masses / masses.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class MixedTail:
    weights: tuple[float, ...]
    tails: tuple[WaitTail, ...]

    def __call__(self, wait: float) -> Floats:
        return np.array(self.weights) @ np.array([tail(wait) for tail in self.tails])


def compared(tallies: Tallies, duty: Floats, time_scale: float, *unclipped: Floats) -> Floats:
    """The measures by row, and some `unclipped` too: two answers that are both out of range do not agree for that."""
    measures = measures_of(tallies, duty)
    measures["mean_wait"] /= time_scale
    return np.array([*map(measures.get, JUDGED), tallies.mean_queue, tallies.p_late, *unclipped])


def largest_gap(ours: Floats, theirs: Floats) -> float:
    """The largest weighted relative difference between two tables of (measure, row)."""
    both = ~(np.isnan(ours) | np.isnan(theirs))
    sizes = np.abs(ours).sum(axis=1, where=both).clip(SMALLEST_MEASURE * ours.shape[1])
    return float((np.abs(ours - theirs).sum(axis=1, where=both) / sizes).max())
