"""Where a phase leads when the shape of a law changes.

Each map has a row for each old phase, holding the chance of each new one.
"""

import numpy as np

from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import PhaseType


def duration_map(old: PhaseType, new: PhaseType) -> Floats:
    """For service and patience: the identity if the same moves are possible, else by share of the mean."""
    if np.array_equal(old.generator > 0, new.generator > 0):
        return np.eye(len(old.initial))
    return _by_overlap(old._time_in_phases, new._time_in_phases)


def arrival_map(old: MarkovArrivals, new: MarkovArrivals) -> Floats:
    """For arrivals: one stationary law becomes the other, so the expected rate stays as given."""
    return _by_overlap(old._stationary, new._stationary)


def _by_overlap(old: Floats, new: Floats) -> Floats:
    """Lay both sets of shares along [0, 1] in order, and send each old phase to those it overlaps."""
    old_edges, new_edges = (np.append(0.0, np.cumsum(shares) / shares.sum()) for shares in (old, new))
    overlap = np.minimum.outer(old_edges[1:], new_edges[1:]) - np.maximum.outer(
        old_edges[:-1], new_edges[:-1]
    )
    overlap[overlap < 1e-14] = 0.0
    overlap[~overlap.any(axis=1)] = new  # A phase that holds no time has no place on the line.
    return overlap / overlap.sum(axis=1, keepdims=True)
