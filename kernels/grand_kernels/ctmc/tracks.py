"""Vectors that share one `arena`.

Each is on a *track* with an empty chunk at both ends, and is zero outside its window of chunks `low:high`.
"""

import numpy as np

from grand_kernels.common.jit import Floats, leaf
from grand_kernels.common.lanes import LANES, abs_sum, load, multiply_add, splat, store


@leaf
def add_track(arena: Floats, into: int, weight: float, track: int, low: int, high: int) -> None:
    for at in range(low * LANES, high * LANES, LANES):
        store(arena, into + at, multiply_add(splat(weight), load(arena, track + at), load(arena, into + at)))


@leaf
def clear_outside(arena: Floats, track: int, low: int, high: int, keep_low: int, keep_high: int) -> None:
    """Zero the part of the window `low:high` that is not in the one to keep."""
    for at in range(low * LANES, min(keep_low, high) * LANES, LANES):
        store(arena, track + at, splat(0.0))
    for at in range(max(keep_high, low) * LANES, high * LANES, LANES):
        store(arena, track + at, splat(0.0))


@leaf
def trim(arena: Floats, track: int, low: int, high: int, floor: float) -> tuple[int, int, float]:
    """Drop the chunks under `floor` from both ends of a window. Return the new window and the mass lost."""
    lost = 0.0
    while low < high:
        mass = abs_sum(load(arena, track + low * LANES))
        if mass > floor:
            break
        store(arena, track + low * LANES, splat(0.0))
        low, lost = low + 1, lost + mass
    while low < high:
        mass = abs_sum(load(arena, track + (high - 1) * LANES))
        if mass > floor:
            break
        store(arena, track + (high - 1) * LANES, splat(0.0))
        high, lost = high - 1, lost + mass
    return low, high, lost


@leaf
def copy_entries(source: Floats, start: int, target: Floats, at: int, size: int) -> None:
    for i in range(size):
        target[np.uint64(at + i)] = source[np.uint64(start + i)]


@leaf
def has_settled(arena: Floats, old: int, new: int, low: int, high: int, share: float, floor: float) -> bool:
    """Whether a step moved every entry by under `share` of itself, but for `floor` in all."""
    excess = 0.0
    for at in range(low * LANES, high * LANES):
        excess += max(abs(arena[new + at] - arena[old + at]) - share * abs(arena[old + at]), 0.0)
        if excess > floor:
            return False
    return True
