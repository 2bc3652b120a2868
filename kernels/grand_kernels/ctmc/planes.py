"""A generator in the basis of modes, laid out so that a product with it runs along the number present.

A *level* is a number present, and a *plane* holds one coefficient, in one arrival phase, at every level. Each
*term* adds to a plane a number times a *profile* times another plane, shifted by at most one level. A profile says
how a rate depends on the level, for the scaled coefficients of one grade, so the few of them serve all planes.
"""

import math
from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, leaf

# The profiles, by the level that a move leaves. RAISE and LOWER move a server from the mix to a mode and back.
STAY, RAISE, LOWER, DOWN, DOWN_LOWER, DOWN_RAISE, UP = range(7)
# The same for customers who wait, and who leave on reaching a server.
WAITING_DOWN, WAITING_DOWN_LOWER = 7, 8
# These have no grade.
QUEUED, UP_RAISE, FULL, JOIN = range(9, 13)
PROFILES = 13
# The order of a plane's terms: those with no profile, then those that are zero but in some levels.
PLAIN, IDLE, ANYWHERE, BUSY = range(4)
ZONES = 4


class Terms(NamedTuple):
    """The terms of plane p in zone z are `starts[ZONES * p + z]:starts[ZONES * p + z + 1]`."""

    starts: Ints
    places: Ints  # (4, term): the source plane, its shift, the profile's row and its shift.
    parts: Ints  # (2, part): a term, and the parameter that `factors[part]` times adds to its number.
    factors: Floats
    queue_planes: int  # Any later planes are for customers who wait, and are empty while a server is idle.


class Levels(NamedTuple):
    """What the profiles depend on."""

    servers: int
    room: int
    depth: int
    exit_rate: float  # Of a server in the mix.
    impatience: float
    lowest: int


@leaf
def fill_profiles(levels: Levels, count: int, rows: Floats, start: int, stride: int) -> None:
    """For `count` levels from the lowest, into `rows[start + (profile * (depth + 1) + grade) * stride:]`."""
    servers, room, depth, exit_rate, impatience, lowest = levels
    span = (depth + 1) * stride
    for place in range(count):
        busy, waiting = min(lowest + place, servers), max(lowest + place - servers, 0)
        at, leaving = start + place, waiting * impatience
        all_busy, entering = math.sqrt(busy), 1 / math.sqrt(busy + 1)
        if busy < servers:
            rows[at + UP_RAISE * span] = entering
        else:
            rows[at + (JOIN if waiting < room else FULL) * span] = 1.0
            rows[at + QUEUED * span] = min(waiting, 1)
        more = math.sqrt(busy + 1)
        for grade in range(min(depth, busy) + 1):
            mixed = busy - grade
            root = math.sqrt(mixed)
            rows[at + STAY * span] = -exit_rate * mixed - leaving
            rows[at + RAISE * span], rows[at + LOWER * span] = root, more
            rows[at + UP * span] = more * entering if busy < servers else 1.0 * (waiting < room)
            if waiting:
                rows[at + DOWN * span] = rows[at + WAITING_DOWN * span] = exit_rate * mixed + leaving
                rows[at + DOWN_LOWER * span] = rows[at + WAITING_DOWN_LOWER * span] = more
                rows[at + DOWN_RAISE * span] = root
            else:
                rows[at + DOWN * span], rows[at + DOWN_LOWER * span] = exit_rate * all_busy * root, all_busy
            at, more = at + stride, root


@kernel
def fill_outcomes(
    staying: Floats, starting: Floats, unit: Floats, impatience: float, outcomes: Floats
) -> None:
    """P(served), P(gives up) and E[wait; served] by (outcome, customers ahead, coefficient), if nothing changes.

    The coefficients are turned so that `staying`, the moves of busy servers that end no service, is an upper
    Hessenberg matrix; each level then takes a square of work, not a cube. `starting` is the transpose of the moves
    that start one, and `unit` the value 1.
    """
    size = len(unit)
    upper, multiples, swaps = np.empty((size, size)), np.empty(size), np.empty(size)
    for ahead in range(outcomes.shape[1]):
        _eliminate(staying, (ahead + 1) * impatience, upper, multiples, swaps)
        for outcome in range(3):
            values = outcomes[outcome, ahead]
            before = outcomes[outcome, ahead - 1] if ahead else unit
            for old in range(size if ahead or outcome == 0 else 0):
                for new in range(size):
                    values[new] += starting[old, new] * before[old]
            for new in range(size):
                values[new] += ahead * impatience * before[new]
                if outcome:
                    values[new] += impatience * unit[new] if outcome == 1 else outcomes[0, ahead, new]
            _substitute(upper, multiples, swaps, values)


@leaf
def _eliminate(staying: Floats, shift: float, upper: Floats, multiples: Floats, swaps: Floats) -> None:
    """Gaussian elimination of `shift - staying`, in which each row has one other to be swapped with."""
    size = len(staying)
    for row in range(size):
        for column in range(size):
            upper[row, column] = -staying[row, column]
        upper[row, row] += shift
    for row in range(size - 1):
        here, below = upper[row, row:], upper[row + 1, row:]
        swaps[row] = abs(below[0]) > abs(here[0])
        for column in range(len(here) if swaps[row] else 0):
            here[column], below[column] = below[column], here[column]
        multiple = multiples[row] = below[0] / here[0]
        for column in range(len(here)):
            below[column] -= multiple * here[column]


@leaf
def _substitute(upper: Floats, multiples: Floats, swaps: Floats, values: Floats) -> None:
    size = len(values)
    for row in range(size - 1):
        if swaps[row]:
            values[row], values[row + 1] = values[row + 1], values[row]
        values[row + 1] -= multiples[row] * values[row]
    for row in range(size - 1, -1, -1):
        value = values[row] = values[row] / upper[row, row]
        for above in range(row):
            values[np.uint64(above)] -= upper[np.uint64(above), np.uint64(row)] * value
