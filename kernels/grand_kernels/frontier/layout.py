"""The arrays that the parts of the frontier kernel share.

A *split* is the number of busy servers in each service phase but the first, which holds the rest. Splits are
numbered by their total, the *grade*, so one numbering serves every *level* (number of busy servers). For each
split and arrival phase, a row of `Work.mass` holds side by side the chance of each level with a server idle, the
chance that all are busy with the frontier in each cell, and the rate at which scans end in each cell.

In an expansion around a mix of phases, the first phase is the mix, the others are modes, and the rates are signed.
Splits then stop at some grade, and only the first is a chance: the others are coefficients that add nothing to it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints
from grand_kernels.common.lanes import LANES

Record = Any

# A stretch of time in which nothing changes, cut into equal periods. Each period opens one cell.
SEGMENT = np.dtype(
    [
        ("start", "f8"),
        ("length", "f8"),
        ("periods", "i8"),
        ("parts", "i8"),  # How many cells of the usual width one of its cells stands for.
        ("rate", "f8"),
        ("servers", "i8"),
        ("service", "i8"),
        ("curve", "i8"),  # The survival curve of those who arrive in it.
        ("clock", "f8"),  # The patience clock at its start, and its speed.
        ("speed", "f8"),
        ("keep", "f8"),  # A cell younger than this stays for as long as it holds mass.
        ("row", "i8"),
        ("next_row", "i8"),  # The row of those who give up at the very instant of its end.
        ("opens_row", "i8"),
        ("kink", "i8"),  # Whether staff or service changes at its start.
        ("closes", "i8"),  # Whether it starts at the end of a horizon that does not repeat.
        ("drains", "i8"),  # Whether the run may end in it, once nobody waits.
    ]
)

RUN = np.dtype(
    [
        # Settings.
        ("within", "f8"),
        ("slack", "f8"),  # Times this close are one instant.
        ("reach", "f8"),  # The longest wait to log.
        ("negligible", "f8"),
        ("courant", "f8"),  # The most that a time step times the largest rate may be.
        ("idle_first", "i8"),
        ("patient", "i8"),  # Whether nobody ever gives up.
        ("cell_column", "i8"),
        ("found_column", "i8"),
        # Where the run stands.
        ("fresh", "i8"),  # Whether the arrays hold a state and nothing derived from it.
        ("move", "i8"),
        ("segment", "i8"),
        ("period", "i8"),
        ("share", "f8"),  # The share of the period that has passed.
        ("servers", "i8"),
        ("cells", "i8"),
        ("logged", "i8"),
        ("pushed", "i8"),  # Whether a cell was dropped with mass in it, because all its customers had gone.
        ("effort", "f8"),
        # The window of states that hold mass. Each high is one past the end.
        ("level_low", "i8"),
        ("level_high", "i8"),
        ("split_low", "i8"),
        ("split_high", "i8"),
        ("crowded", "i8"),  # Whether the window reaches the states with every server busy.
        # The state as last observed.
        ("full", "f8"),
        ("busy", "f8"),
        ("prompt", "f8"),  # The share of arrivals who find a server idle.
        ("delayed", "f8"),
        ("waiting", "f8"),
    ]
)

# Rows of `Work.cells`, which has a column for each cell, the oldest first.
(
    BEGIN,
    END,
    CLOCK_BEGIN,
    CLOCK_END,
    THETA,  # 1/2 for a stretch of time (the trapezoid rule); 0 for one customer or a change of arrival shape.
    PARTS,
    ROW,
    MARK,  # The row that starts with the cell, or -1.
    CURVE,  # Its survival is a weighted sum of CURVES curves, from CURVE on.
    CURVES,
    SURVIVAL,  # The mean survival over the cell and the period.
    AREA,  # The mean over the cell of the area under its survival curve, up to the start of the period.
    UNSEEN,  # Expected arrivals in the cell whom the frontier has not reached.
    BEHIND,  # The chance that the frontier is before a point of the cell, averaged over it.
    BEFORE,  # The chance that the frontier is before the cell.
    FIELDS,
) = range(16)
# Then come three matrices over arrival phases, and last the weights of the curves.
# For m expected arrivals: m D0, m D1 and the inverse of I - theta m (D0 + D1).
SILENT, LOUD, SOLVED, MATRICES = range(4)

# Rows of `Output.tallies`, which has a column for each report row and a last one for what belongs to none.
TALLIES = (
    "mean_queue",
    "var_queue",
    "mean_busy",
    "p_delay",
    "p_late",
    "queue_time",
    "busy_time",
    "delay_time",
    "late_time",
    "abandonments",
    "served",
    "abandoned",
    "served_within",
    "abandoned_within",
    "served_wait",
    "overtime",
    "work_left",
)
(
    MEAN_QUEUE,
    VAR_QUEUE,
    MEAN_BUSY,
    P_DELAY,
    P_LATE,
    QUEUE_TIME,
    BUSY_TIME,
    DELAY_TIME,
    LATE_TIME,
    ABANDONMENTS,
    SERVED,
    ABANDONED,
    SERVED_WITHIN,
    ABANDONED_WITHIN,
    SERVED_WAIT,
    OVERTIME,
    WORK_LEFT,
) = range(len(TALLIES))

# Effort is counted in states times stages. This is that of counting one cell for one period.
CELL_EFFORT = 100
# That of preparing one cell's matrices, over the cube of the arrival phases.
MATRIX_EFFORT = 4

# Why the kernel returned.
DONE, PAUSED, NEEDS_CELLS, NEEDS_LOG, NEEDS_LENGTHS, DIVERGED = range(6)

# What `Run.move` says is next. Each segment begins with ENTER, and each period with OPEN.
ENTER, STAFF, REPORT, OPEN, STEP = range(5)
# The column of level 0. The empty ones before it let a row be read one level down.
LEVEL_COLUMN = LANES
# Planes of `Work.mass`: the state, and two for the stages of a step.
PLANES = 3
# Tables of `Work.scan`, each a matrix for each cell.
ONWARD, FINDS, ACROSS_1, ACROSS_2, ACROSS_4, ACROSS_8, SCAN_TABLES = range(7)
# Linear maps in `Terms`: scans begun by completions, and the rates of change of cells and of levels.
FREED, HELD, IDLE, MAPS = range(4)


class Splits(NamedTuple):
    counts: Ints  # (split, phase); minus the grade for the first phase, to which the level is to be added.
    up: Ints  # (split, phase): the split with one more there, or -1.
    down: Ints
    first: Ints  # The splits of grade g are first[g]:first[g + 1].
    real_phases: int  # The leading phases that are not modes,
    real: int  # and the leading splits that are chances.


class Laws(NamedTuple):
    generators: Floats  # (service law, phase, phase)
    initials: Floats
    exits: Floats
    times_left: Floats  # The mean time from each phase to the end of service.
    stiffness: (
        Floats  # (law, 2): modes add to the fastest rate the first, and the second times the level's root.
    )
    arrivals: Floats  # D0 and D1 at unit rate.


class Curves(NamedTuple):
    """Survival curves that are linear between knots."""

    knots: Floats  # Rows of: age, second integral, integral, level and slope.
    guide: Ints  # (curve, b): the knot at or before the age x with x / (1 + x) = b / buckets.


class Terms(NamedTuple):
    """Sparse maps: each row of the result is a sum of rows of `mass`, times `rates + slopes * level`."""

    sizes: Ints  # (map, row)
    sources: Ints  # (map, row, term): flat positions within a plane.
    rates: Floats
    slopes: Floats


class Work(NamedTuple):
    mass: Floats  # (plane, split, arrival phase, column)
    cells: Floats
    scan: Floats  # (table, phase, phase, cell)
    margin: Floats  # (arrival phase, column): the state summed over splits.
    split_mass: Floats
    passing: Floats  # (split, arrival phase): the scans under way at the cell that a sweep has reached.
    earlier: Floats  # The cells' UNSEEN and BEHIND at the observation before the last.
    vectors: Floats  # (2, phase, lane) of scratch.
    small: Floats  # (7, phase, phase) of scratch.


class Output(NamedTuple):
    tallies: Floats
    log: Floats  # Rows of: report row, wait x, P(V > x).
    pmf: Floats  # (report row, queue length), with no rows if it is not wanted.
    lengths: Floats  # (queue length, arrival phase) of scratch.
