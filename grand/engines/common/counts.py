"""Count vectors: how many customers are in each phase of a law."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from grand.engines.common.limits import SIMULATE
from grand.model.checks import Floats
from grand.model.errors import TooLargeError

# The most entries of the dense matrices that carry counts through a change of shape.
MAX_MAP_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Counts:
    """Every count vector up to some total, numbered by total and then with later phases filling up.

    A vector's number does not depend on the largest total, and a move to a later phase raises it.
    """

    vectors: NDArray[np.int32]  # (vector, phase)
    totals: NDArray[np.int32]
    first: NDArray[np.int64]  # The vectors of total n are first[n]:first[n + 1].
    up: NDArray[np.int32]  # (vector, phase): the vector with one more there. Past the table at the top total.
    down: NDArray[np.int32]  # The vector with one fewer there, or -1.


@lru_cache(maxsize=4096)
def how_many(phases: int, most: int) -> int:
    """The number of count vectors whose total is at most `most`."""
    return math.comb(most + phases, phases) if most >= 0 else 0


def counts(phases: int, most: int) -> Counts:
    """A table that reaches at least the total `most`."""
    # Rounding up lets nearby sizes share a table. With many phases the spare totals would cost too much.
    step = max(1, (1 << most.bit_length()) >> phases) if phases > 1 else 1 << most.bit_length()
    return _table(phases, -(-most // step) * step)


@lru_cache(maxsize=32)
def _table(phases: int, most: int) -> Counts:
    # tails[:, j] counts the customers in phase j or later; in these the order is lexicographic.
    tails = np.arange(most + 1)[:, None]
    for _ in range(phases - 1):
        options = tails[:, -1] + 1
        last = np.arange(options.sum()) - np.repeat(np.cumsum(options) - options, options)
        tails = np.column_stack([np.repeat(tails, options, axis=0), last])
    vectors = tails - np.column_stack([tails[:, 1:], np.zeros(len(tails), dtype=np.int64)])
    # strides[j, r]: how far the number moves when tails[j] goes from r to r + 1.
    strides = np.ones((phases, most + 1), dtype=np.int64)
    for phase in range(phases - 2, -1, -1):
        strides[phase] = np.cumsum(strides[phase + 1])
    own, phase_of = np.arange(len(tails))[:, None], np.arange(phases)
    up = own + np.cumsum(strides[phase_of, tails], axis=1)
    down = np.where(vectors > 0, own - np.cumsum(strides[phase_of, tails - 1], axis=1), -1)
    return Counts(
        vectors.astype(np.int32),
        tails[:, 0].astype(np.int32),
        np.append(0, np.cumsum(strides[0])),
        up.astype(np.int32),
        down.astype(np.int32),
    )


def count_maps(phase_map: Floats, most: int) -> list[Floats]:
    """For each total to `most`, the chance of each new count vector (column) from each old one (row).

    Every customer moves by `phase_map`, independently of the others.
    """
    old_phases, new_phases = phase_map.shape
    entries = sum(how_many(old_phases - 1, n) * how_many(new_phases - 1, n) for n in range(most + 1))
    if entries > MAX_MAP_ENTRIES:
        raise TooLargeError(
            f"A change of shape from {old_phases} to {new_phases} phases for up to {most} customers needs "
            f"{entries:.2g} numbers, past the limit of {MAX_MAP_ENTRIES:.0e}. Use fewer phases, keep the shape and "
            f"vary only the mean, or use {SIMULATE}."
        )
    old, new = counts(old_phases, most), counts(new_phases, most)
    maps = [np.ones((1, 1))]
    for total in range(1, most + 1):
        rows = np.arange(old.first[total], old.first[total + 1])
        phase = (old.vectors[rows] > 0).argmax(axis=1)
        others = maps[-1][old.down[rows, phase] - old.first[total - 1]]
        mapped = np.zeros((len(rows), new.first[total + 1] - new.first[total]))
        for target, columns in enumerate(new.up[new.first[total - 1] : new.first[total]].T):
            mapped[:, columns - new.first[total]] += others * phase_map[phase, target, None]
        maps.append(mapped)
    return maps
