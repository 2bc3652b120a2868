"""Carry the state through one period, working only on the window of states that hold mass.

The scheme is SSPRK(10, 4) of Ketcheson (2008): fourth order from ten plain Euler stages, each a sixth of the
step long. Where stability sets the step, it goes 1.7 times as far per stage as classical Runge-Kutta.
"""

import math

from grand_kernels.common.jit import Floats, part, pasted
from grand_kernels.common.lanes import (
    LANES,
    index_at,
    load,
    number_at,
    put,
    ramp,
    splat,
    store,
    total,
    where_at_least,
)
from grand_kernels.frontier.layout import (
    HELD,
    IDLE,
    LEVEL_COLUMN,
    PLANES,
    Laws,
    Record,
    Splits,
    Terms,
    Work,
)
from grand_kernels.frontier.matrices import matrix_effort, prepare
from grand_kernels.frontier.scan import scan_completions, term_range

STAGES = 10
# A stage moves mass by one level or grade at most, so none that matters leaves a window with this margin.
_MARGIN = STAGES


@part
def _move_levels(
    mass: Floats, terms: Terms, splits: Splits, run: Record, source: int, target: int, step: float
) -> None:
    """An Euler stage of the states with a server idle, two vectors at a time so that they share each term."""
    _, rows, phases, width = mass.shape
    base, offset = source * rows * phases * width, (target - source) * rows * phases * width
    low, high = run["level_low"], run["level_high"]
    for split in range(run["split_low"], run["split_high"]):
        least = max(low, -index_at(splits.counts, split * splits.counts.shape[1]))
        level = least & -LANES
        while level < high:
            levels, both = ramp(float(level)), level + LANES < high
            later = levels + float(LANES)
            steps = where_at_least(
                levels, float(least), where_at_least(high - 1.0 - levels, 0.0, splat(step))
            )
            later_steps = where_at_least(high - 1.0 - later, 0.0, splat(step))
            for row in range(split * phases, (split + 1) * phases):
                first, last = term_range(terms, IDLE, row)
                one = two = splat(0.0)
                for term in range(first, last):
                    rate, slope = number_at(terms.rates, term), number_at(terms.slopes, term)
                    at = base + index_at(terms.sources, term) + level
                    one = one + (rate + slope * levels) * load(mass, at)
                    if both:
                        two = two + (rate + slope * later) * load(mass, at + LANES)
                at = base + row * width + LEVEL_COLUMN + level
                store(mass, at + offset, load(mass, at) + steps * one)
                if both:
                    store(mass, at + offset + LANES, load(mass, at + LANES) + later_steps * two)
            level += 2 * LANES


@part
def _move_cells(mass: Floats, terms: Terms, run: Record, source: int, target: int, step: float) -> None:
    _, rows, phases, width = mass.shape
    base, offset = source * rows * phases * width, (target - source) * rows * phases * width
    count, column = run["cells"], run["cell_column"]
    for row in range(run["split_low"] * phases, run["split_high"] * phases):
        first, last = term_range(terms, HELD, row)
        cell = 0
        while cell < count:
            one = two = splat(0.0)
            both = cell + LANES < count
            for term in range(first, last):
                rate, at = number_at(terms.rates, term), base + index_at(terms.sources, term) + cell
                one = one + rate * load(mass, at)
                if both:
                    two = two + rate * load(mass, at + LANES)
            at = base + row * width + column + cell
            store(mass, at + offset, load(mass, at) + step * one)
            if both:
                store(mass, at + offset + LANES, load(mass, at + LANES) + step * two)
            cell += 2 * LANES


@part
def _fill_last_server(mass: Floats, laws: Laws, run: Record, source: int, high: int, rate: float) -> None:
    """An arrival who takes the last idle server starts service like one found in the newest cell."""
    _, rows, phases, width = mass.shape
    level, newest = LEVEL_COLUMN + run["servers"] - 1, run["found_column"] + run["cells"] - 1
    for b in range(phases):
        for a in range(phases):
            flow = rate * laws.arrivals[1, b, a]
            for split in range(run["split_low"], high if flow > 0 else 0):
                start = (source * rows + split) * phases * width
                at = start + a * width + newest
                put(mass, at, number_at(mass, at) + flow * number_at(mass, start + b * width + level))


@part
def _blend(mass: Floats, run: Record, low: int, high: int, finish: bool) -> None:
    """The two linear combinations of the scheme, on some columns of the window."""
    _, rows, phases, width = mass.shape
    plane, end = rows * phases * width, run["split_high"] * phases * width
    for column in range(low & -LANES, high, LANES):
        at = run["split_low"] * phases * width + column
        while at < end:
            kept = load(mass, at)
            if finish:
                store(mass, at, kept + 0.6 * load(mass, at + 2 * plane))
            else:
                halfway = load(mass, at + plane)
                store(mass, at, 0.04 * kept + 0.36 * halfway)
                store(mass, at + plane, 0.6 * kept + 0.4 * halfway)
            at += width


@pasted
def _take_step(
    work: Work,
    terms: Terms,
    splits: Splits,
    laws: Laws,
    run: Record,
    rate: float,
    step: float,
    span: tuple[float, float],
) -> None:
    """One step, in which the newest cell widens from the share `span[0]` of its width to `span[1]`."""
    mass, count = work.mass, run["cells"]
    freed = min(run["split_high"], splits.first[run["servers"]])
    source = 0
    for stage in range(STAGES):
        target = 1 + stage % 2
        _move_levels(mass, terms, splits, run, source, target, step / 6)
        if run["crowded"]:
            share = span[0] + (span[1] - span[0]) * (stage if stage < 5 else stage - 3) / 6
            prepare(work.cells, work.scan, work.small, count - 1, count, share)
            scan_completions(work, terms, run, source, target, freed, step / 6)
            _fill_last_server(mass, laws, run, source, freed, rate)
            _move_cells(mass, terms, run, source, target, step / 6)
        if stage % 5 == 4:
            _blend(mass, run, LEVEL_COLUMN + run["level_low"], LEVEL_COLUMN + run["level_high"], stage > 4)
            _blend(mass, run, run["cell_column"], run["cell_column"] + run["crowded"] * count, stage > 4)
        source = target


@part
def _fastest_rate(terms: Terms, splits: Splits, laws: Laws, run: Record, law: int) -> float:
    top, fastest, phases = run["level_high"] - 1 + run["crowded"], 0.0, laws.arrivals.shape[1]
    for row in range(run["split_low"] * phases, min(run["split_high"], splits.real) * phases):
        fastest = max(fastest, -terms.rates[IDLE, row, 0] - terms.slopes[IDLE, row, 0] * top)
    return fastest + laws.stiffness[law, 0] + laws.stiffness[law, 1] * math.sqrt(top)


@part
def clear(mass: Floats, split_low: int, split_high: int, low: int, high: int) -> None:
    """Empty some columns of some splits, in every plane."""
    if low < high:
        for plane in range(PLANES):
            for split in range(split_low, split_high):
                for a in range(mass.shape[2]):
                    for column in range(low, high):
                        mass[plane, split, a, column] = 0.0


@part
def clear_spare(mass: Floats, run: Record) -> None:
    """Empty everything in the window's splits but the state."""
    plane, width = mass.size // PLANES, mass.shape[3]
    for row in range(run["split_low"] * mass.shape[2], run["split_high"] * mass.shape[2]):
        for column in range(0, width, LANES):
            store(mass, plane + row * width + column, splat(0.0))
            store(mass, 2 * plane + row * width + column, splat(0.0))
            if column >= run["found_column"]:
                store(mass, row * width + column, splat(0.0))


@part
def sum_margins(work: Work, splits: Splits, run: Record) -> float:
    """Sum the chances over splits into `margin`, and over all else into `split_mass`. Returns the whole."""
    mass, margin = work.mass, work.margin
    phases, width = margin.shape
    levels = (LEVEL_COLUMN + run["level_low"] // LANES * LANES, LEVEL_COLUMN + run["level_high"])
    spans = (levels, (run["cell_column"], run["cell_column"] + run["cells"]))
    for a in range(phases):
        for low, high in spans:
            for column in range(low, high, LANES):
                store(margin, a * width + column, splat(0.0))
    summed = 0.0
    for split in range(run["split_low"], min(run["split_high"], splits.real)):
        own = splat(0.0)
        for a in range(phases):
            for low, high in spans:
                for column in range(low, high, LANES):
                    held = load(mass, (split * phases + a) * width + column)
                    store(margin, a * width + column, load(margin, a * width + column) + held)
                    own = own + held
        work.split_mass[split] = total(own)
        summed += work.split_mass[split]
    return summed


@part
def _levels_with_mass(margin: Floats, run: Record, least: float) -> tuple[int, int]:
    """The lowest and highest level that hold more than `least`, with all servers busy as the top level."""
    low, high, full = run["servers"], 0, 0.0
    for a in range(margin.shape[0]):
        for level in range(run["level_low"], run["level_high"]):
            if abs(margin[a, LEVEL_COLUMN + level]) > least:
                low, high = min(low, level), max(high, level)
        for cell in range(run["cells"]):
            full += margin[a, run["cell_column"] + cell]
    return low, run["servers"] if abs(full) > least else high


@part
def fit_window(work: Work, splits: Splits, run: Record) -> None:
    """Move the window to the states that hold mass, by the margins last summed, and empty what it leaves."""
    servers, mass = run["servers"], work.mass
    # What leaks in each step adds up over a service time, which takes more steps the more servers there are.
    least = run["negligible"] / (2 + servers / 40)
    low, high = _levels_with_mass(work.margin, run, least)
    first, last = run["split_low"], run["split_high"] - 1
    while first < last and abs(work.split_mass[first]) <= least:
        first += 1
    while first < last and abs(work.split_mass[last]) <= least:
        last -= 1
    top = min(high + _MARGIN, servers)
    split_low = splits.first[max(-splits.counts[first, 0] - _MARGIN, 0)]
    split_high = splits.first[min(-splits.counts[last, 0] + _MARGIN, top) + 1]
    level_low, level_high = max(low - _MARGIN, 0), min(top + 1, servers)
    old_low, old_high = run["split_low"], run["split_high"]
    clear(mass, old_low, split_low, 0, mass.shape[3])
    clear(mass, split_high, old_high, 0, mass.shape[3])
    clear(mass, old_low, old_high, LEVEL_COLUMN + run["level_low"], LEVEL_COLUMN + level_low)
    clear(mass, old_low, old_high, LEVEL_COLUMN + level_high, LEVEL_COLUMN + run["level_high"])
    if run["crowded"] and top < servers:
        clear(mass, old_low, old_high, run["cell_column"], run["found_column"])
    run["split_low"], run["split_high"], run["level_low"], run["level_high"] = (
        split_low,
        split_high,
        level_low,
        level_high,
    )
    run["crowded"] = top == servers


@part
def open_window(splits: Splits, run: Record, servers: int) -> None:
    """Widen the window to every state of so many servers."""
    run["split_low"], run["split_high"], run["level_low"], run["level_high"] = (
        0,
        splits.first[servers + 1],
        0,
        servers,
    )
    run["crowded"] = 1


@part
def scale_state(mass: Floats, run: Record, factor: float) -> None:
    phases, width = mass.shape[2], mass.shape[3]
    levels = (LEVEL_COLUMN + run["level_low"], LEVEL_COLUMN + run["level_high"])
    for row in range(run["split_low"] * phases, run["split_high"] * phases):
        for low, high in (levels, (run["cell_column"], run["cell_column"] + run["cells"])):
            for at in range(row * width + low, row * width + high, LANES):
                store(mass, at, factor * load(mass, at))


@pasted
def step_once(
    work: Work, terms: Terms, splits: Splits, laws: Laws, run: Record, segment: Record, done: float
) -> float:
    """Take the next step of a period of which the share `done` has passed, and return the new share."""
    phases, rate, length = work.mass.shape[2], segment["rate"], segment["length"] / segment["periods"]
    fastest = _fastest_rate(terms, splits, laws, run, segment["service"])
    steps = max(math.ceil((1 - done) * length * fastest / run["courant"]), 1)
    share = 1.0 if steps == 1 else done + (1 - done) / steps
    _take_step(work, terms, splits, laws, run, rate, (share - done) * length, (done, share))
    columns = run["level_high"] - run["level_low"] + run["crowded"] * run["cells"] * phases + 4 * LANES
    states = (run["split_high"] - run["split_low"]) * phases * columns
    run["effort"] += STAGES * (states + run["crowded"] * 2 * matrix_effort(phases))
    return share
