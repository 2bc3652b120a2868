"""The arrays of the quick model. Staff is given by slot, and a slot is cut into pieces in which nothing changes."""

from typing import NamedTuple

from grand_kernels.common.jit import Floats, Ints

# What a criterion limits.
NOT_IN_TIME, ABANDONED, BLOCKED, WAIT, LATE, OCCUPANCY, OVERTIME = range(7)
IDLE_FIRST, RANDOM, PREEMPTIVE = range(3)
# A criterion's tallies in a slot. Its measure is TOP over BOTTOM, or for LATE that of the WORST instant.
TOP, BOTTOM, WORST = range(3)
MOST_STEPS = 24
# The lines of `Model.work`: single vectors, then the state at the start of each step, then its integral.
STATE, STAGE, LOWER, UPPER, PIVOT, TABLE, REACHED, EARLIER, LOST, WAITED, NODES = range(11)
INTEGRALS = NODES + MOST_STEPS
WORK_LINES = INTEGRALS + MOST_STEPS


class Model(NamedTuple):
    first_piece: Ints  # Of each slot, and one past the last.
    # For each piece.
    slot: Ints
    edges: Floats
    rate: Floats
    speed: Floats  # One over the mean service time.
    impatience: Floats  # The rate at which one who waits gives up.
    residual: Floats  # The mean time left of a service that is under way.
    steps: Ints  # The fewest.
    # For each criterion.
    kind: Ints
    within: Floats
    room: int
    rule: int
    periodic: bool
    negligible: float  # A chance that may be dropped.
    for_ever: float  # The wait that stands for never being served.
    work: Floats


class Path(NamedTuple):
    """The course of the queue under some staff."""

    states: (
        Floats  # The law of the number present as each slot begins, before the staff changes; and at the end.
    )
    spans: Ints  # The first and last entry of each that hold mass.
    # By slot, criterion and tally. After the criteria comes a line with the overtime, the part of it that is
    # for those left waiting at the end, and the mean number present at the start.
    tallies: Floats
    reach: Ints  # How many later slots each one's tallies depend on.


class Search(NamedTuple):
    floor: Ints
    top: Ints
    limits: Floats  # By criterion and slot, with a last column for the horizon.
    prices: Floats  # Of each criterion's measure over the horizon.
    overtime_cost: float
    # For the step with which each slot begins.
    change_cost: Floats
    max_change: Ints
    # A move adds `steps[m, i]` to each of the next `widths[m, i]` slots in turn. Width 0 is a level stretch.
    steps: Ints
    widths: Ints
    untried: Ints  # 1 for each slot near which something has changed since its moves were tried.
    totals: Floats  # The sums of the tallies over the slots.
    reach: Ints  # One number, which no slot's reach exceeds.
    changed: Ints  # The staff on trial.
