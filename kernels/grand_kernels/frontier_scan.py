"""Scans: free servers pass through the cells, from old to new, until each finds a customer who is still there.

With F = survival * LOUD and G = SILENT + LOUD - F, scans v that enter a cell and g that begin in it give

    mid = (v + theta g) inverse(I - theta G),    found = mid F,    v_out = v + g + mid G.

That is a linear recurrence, v_out = v ACROSS + g ONWARD. For one or two arrival phases it runs on eight cells
at once, as a prefix sum in three doublings (Hillis and Steele's scheme), from products of ACROSS that all mixes
and all stages of a period share.
"""

from typing import Any

from grand_kernels.frontier_lanes import (
    LANES,
    Lanes,
    back_four,
    back_one,
    back_two,
    index_at,
    lane,
    load,
    number_at,
    put,
    ramp,
    spread,
    store,
    where_at_least,
)
from grand_kernels.frontier_layout import (
    ACROSS_1,
    ACROSS_2,
    ACROSS_4,
    ACROSS_8,
    FIELDS,
    FINDS,
    FREED,
    LEVEL_COLUMN,
    LOUD,
    ONWARD,
    SILENT,
    SURVIVAL,
    THETA,
    Record,
    Terms,
    Work,
)
from grand_kernels.frontier_parts import part, pasted
from grand_kernels.jit import Floats

# A two-by-two matrix for each of eight cells, by rows.
Square = tuple[Any, Any, Any, Any]


@part
def entry(matrix: int, phases: int, row: int, column: int) -> int:
    """The row of `Work.cells` that holds one entry of a matrix."""
    return FIELDS + (matrix * phases + row) * phases + column


@part
def solve_cell(cells: Floats, cell: int, survival: float, share: float, small: Floats) -> None:
    """For `share` of a cell, put inverse(I - theta G), G and F in `small[0]`, `small[1]` and `small[2]`."""
    phases = small.shape[1]
    for a in range(phases):
        for b in range(phases):
            loud = share * cells[entry(LOUD, phases, a, b), cell]
            small[1, a, b] = share * cells[entry(SILENT, phases, a, b), cell] + (1 - survival) * loud
            small[2, a, b] = survival * loud
            small[0, a, b] = (a == b) - cells[THETA, cell] * small[1, a, b]
    # Gauss-Jordan in place. The diagonal dominates, so nothing needs pivoting.
    for pivot in range(phases):
        scale = 1 / small[0, pivot, pivot]
        small[0, pivot, pivot] = 1.0
        for b in range(phases):
            small[0, pivot, b] *= scale
        for a in range(phases):
            if a != pivot:
                factor = small[0, a, pivot]
                small[0, a, pivot] = 0.0
                for b in range(phases):
                    small[0, a, b] -= factor * small[0, pivot, b]


@part
def prepare_cell(cells: Floats, scan: Floats, small: Floats, cell: int, share: float) -> None:
    """Fill the scan tables of one cell, for any number of arrival phases."""
    phases = small.shape[1]
    solve_cell(cells, cell, cells[SURVIVAL, cell], share, small)
    for a in range(phases):
        for b in range(phases):
            across = 1.0 if a == b else 0.0
            for c in range(phases):
                across += small[0, a, c] * small[1, c, b]
            scan[ONWARD, a, b, cell] = small[0, a, b]
            scan[FINDS, a, b, cell] = small[2, a, b]
            scan[ACROSS_1, a, b, cell] = across


@part
def scan_mix(work: Work, plane: int, mix: int, column: int, count: int) -> None:
    """Turn one mix's scans begun in each cell, from `column` on, into those that end there.

    Those that find nobody are left in `passing`.
    """
    mass, scan, small = work.mass, work.scan, work.small
    phases = small.shape[1]
    scans, onward = work.passing[mix], small[4, 0]
    for a in range(phases):
        scans[a] = 0.0
    for cell in range(count):
        for b in range(phases):
            passing = 0.0
            for a in range(phases):
                passing += scans[a] * scan[ACROSS_1, a, b, cell]
                passing += mass[plane, mix, a, column + cell] * scan[ONWARD, a, b, cell]
            onward[b] = passing
        for b in range(phases):
            found = 0.0
            for a in range(phases):
                found += (scans[a] + work.cells[THETA, cell] * (onward[a] - scans[a])) * scan[
                    FINDS, a, b, cell
                ]
            mass[plane, mix, b, column + cell] = found
        for a in range(phases):
            scans[a] = onward[a]


@part
def _load_square(array: Floats, start: int, stride: int) -> Square:
    return (
        load(array, start),
        load(array, start + stride),
        load(array, start + 2 * stride),
        load(array, start + 3 * stride),
    )


@part
def _square_of(scan: Floats, table: int, cell: int) -> Square:
    return _load_square(scan, 4 * table * scan.shape[3] + cell, scan.shape[3])


@part
def _store_square(scan: Floats, table: int, cell: int, square: Square) -> None:
    stride = scan.shape[3]
    start = 4 * table * stride + cell
    store(scan, start, square[0])
    store(scan, start + stride, square[1])
    store(scan, start + 2 * stride, square[2])
    store(scan, start + 3 * stride, square[3])


@part
def _times(first: Lanes, second: Lanes, square: Square) -> tuple[Lanes, Lanes]:
    return first * square[0] + second * square[2], first * square[1] + second * square[3]


@part
def _product(left: Square, right: Square) -> Square:
    return _times(left[0], left[1], right) + _times(left[2], left[3], right)


@part
def _prepare_one(cells: Floats, scan: Floats, cell: int, shares: Lanes) -> None:
    stride = cells.shape[1]
    loud = shares * load(cells, (FIELDS + LOUD) * stride + cell)
    finds = load(cells, SURVIVAL * stride + cell) * loud
    leaves = shares * load(cells, (FIELDS + SILENT) * stride + cell) + loud - finds
    onward = 1.0 / (1.0 - load(cells, THETA * stride + cell) * leaves)
    across = 1.0 + onward * leaves
    store(scan, ONWARD * stride + cell, onward)
    store(scan, FINDS * stride + cell, finds)
    store(scan, ACROSS_1 * stride + cell, across)
    across = back_one(across, 1.0) * across
    store(scan, ACROSS_2 * stride + cell, across)
    across = back_two(across, 1.0) * across
    store(scan, ACROSS_4 * stride + cell, across)
    store(scan, ACROSS_8 * stride + cell, back_four(across, 1.0) * across)


@part
def _prepare_two(cells: Floats, scan: Floats, cell: int, shares: Lanes) -> None:
    stride = cells.shape[1]
    silent = _load_square(cells, (FIELDS + 4 * SILENT) * stride + cell, stride)
    loud = _load_square(cells, (FIELDS + 4 * LOUD) * stride + cell, stride)
    theta, here = load(cells, THETA * stride + cell), shares * load(cells, SURVIVAL * stride + cell)
    gone = shares - here
    g = (
        shares * silent[0] + gone * loud[0],
        shares * silent[1] + gone * loud[1],
        shares * silent[2] + gone * loud[2],
        shares * silent[3] + gone * loud[3],
    )
    first, second = 1.0 - theta * g[0], 1.0 - theta * g[3]
    scale = 1.0 / (first * second - theta * theta * g[1] * g[2])
    onward = (scale * second, scale * theta * g[1], scale * theta * g[2], scale * first)
    _store_square(scan, ONWARD, cell, onward)
    _store_square(scan, FINDS, cell, (here * loud[0], here * loud[1], here * loud[2], here * loud[3]))
    m = _product(onward, g)
    m = (1.0 + m[0], m[1], m[2], 1.0 + m[3])
    _store_square(scan, ACROSS_1, cell, m)
    m = _product((back_one(m[0], 1.0), back_one(m[1], 0.0), back_one(m[2], 0.0), back_one(m[3], 1.0)), m)
    _store_square(scan, ACROSS_2, cell, m)
    m = _product((back_two(m[0], 1.0), back_two(m[1], 0.0), back_two(m[2], 0.0), back_two(m[3], 1.0)), m)
    _store_square(scan, ACROSS_4, cell, m)
    m = _product((back_four(m[0], 1.0), back_four(m[1], 0.0), back_four(m[2], 0.0), back_four(m[3], 1.0)), m)
    _store_square(scan, ACROSS_8, cell, m)


@part
def prepare(cells: Floats, scan: Floats, small: Floats, first: int, count: int, share: float) -> None:
    """Fill the scan tables from cell `first` on, when the last cell has `share` of its final width."""
    phases = small.shape[1]
    if phases > 2:
        for cell in range(first, count):
            prepare_cell(cells, scan, small, cell, share if cell == count - 1 else 1.0)
        return
    for cell in range(first - first % LANES, count, LANES):
        later = float(count - 1 - cell) - ramp(0.0)
        shares = where_at_least(later, 0.0, spread(share)) + where_at_least(later, 1.0, spread(1 - share))
        if phases == 1:
            _prepare_one(cells, scan, cell, shares)
        else:
            _prepare_two(cells, scan, cell, shares)


@pasted
def term_range(terms: Terms, which: int, row: int) -> tuple[int, int]:
    """The flat positions of the terms of one row."""
    at = which * terms.sizes.shape[1] + row
    return at * terms.rates.shape[2], at * terms.rates.shape[2] + index_at(terms.sizes, at)


@part
def _scan_one(work: Work, terms: Terms, base: int, column: int, count: int, low: int, high: int) -> None:
    mass, scan, passing, stride = work.mass, work.scan, work.passing, work.cells.shape[1]
    for cell in range(0, count, LANES):
        onward, finds = load(scan, ONWARD * stride + cell), load(scan, FINDS * stride + cell)
        one, two = load(scan, ACROSS_1 * stride + cell), load(scan, ACROSS_2 * stride + cell)
        four, eight = load(scan, ACROSS_4 * stride + cell), load(scan, ACROSS_8 * stride + cell)
        theta = load(work.cells, THETA * stride + cell)
        for mix in range(low, high):
            v, carry = spread(0.0), number_at(passing, mix)
            first, last = term_range(terms, FREED, mix)
            for term in range(first, last):
                v = v + number_at(terms.rates, term) * load(mass, base + index_at(terms.sources, term) + cell)
            v = v * onward
            v = v + back_one(v, 0.0) * one
            v = v + back_two(v, 0.0) * two
            v = v + back_four(v, 0.0) * four + carry * eight
            entering = back_one(v, carry)
            store(
                mass, base + mix * mass.shape[3] + column + cell, (entering + theta * (v - entering)) * finds
            )
            put(passing, mix, lane(v, LANES - 1))


@part
def _scan_two(work: Work, terms: Terms, base: int, column: int, count: int, low: int, high: int) -> None:
    mass, scan, passing, stride = work.mass, work.scan, work.passing, work.cells.shape[1]
    width = mass.shape[3]
    for cell in range(0, count, LANES):
        onward, finds = _square_of(scan, ONWARD, cell), _square_of(scan, FINDS, cell)
        one, two = _square_of(scan, ACROSS_1, cell), _square_of(scan, ACROSS_2, cell)
        four, eight = _square_of(scan, ACROSS_4, cell), _square_of(scan, ACROSS_8, cell)
        theta = load(work.cells, THETA * stride + cell)
        for row in range(2 * low, 2 * high, 2):
            v = w = spread(0.0)
            first, last = term_range(terms, FREED, row)
            for term in range(first, last):
                source, rate = base + index_at(terms.sources, term) + cell, number_at(terms.rates, term)
                v, w = v + rate * load(mass, source), w + rate * load(mass, source + width)
            carry_v, carry_w = number_at(passing, row), number_at(passing, row + 1)
            v, w = _times(v, w, onward)
            v, w = _added(v, w, back_one(v, 0.0), back_one(w, 0.0), one)
            v, w = _added(v, w, back_two(v, 0.0), back_two(w, 0.0), two)
            v, w = _added(v, w, back_four(v, 0.0), back_four(w, 0.0), four)
            v, w = _added(v, w, spread(carry_v), spread(carry_w), eight)
            in_v, in_w = back_one(v, carry_v), back_one(w, carry_w)
            found_v, found_w = _times(in_v + theta * (v - in_v), in_w + theta * (w - in_w), finds)
            store(mass, base + row * width + column + cell, found_v)
            store(mass, base + (row + 1) * width + column + cell, found_w)
            put(passing, row, lane(v, LANES - 1))
            put(passing, row + 1, lane(w, LANES - 1))


@part
def _scan_many(work: Work, terms: Terms, plane: int, column: int, count: int, low: int, high: int) -> None:
    mass = work.mass
    _, mixes, phases, width = mass.shape
    base = plane * mixes * phases * width
    for mix in range(low, high):
        for row in range(mix * phases, (mix + 1) * phases):
            first, last = term_range(terms, FREED, row)
            for cell in range(0, count, LANES):
                freed = spread(0.0)
                for term in range(first, last):
                    freed = freed + number_at(terms.rates, term) * load(
                        mass, base + index_at(terms.sources, term) + cell
                    )
                store(mass, base + row * width + column + cell, freed)
        scan_mix(work, plane, mix, column, count)


@part
def _added(v: Lanes, w: Lanes, first: Lanes, second: Lanes, square: Square) -> tuple[Lanes, Lanes]:
    return v + first * square[0] + second * square[2], w + first * square[1] + second * square[3]


@pasted
def scan_completions(
    work: Work, terms: Terms, run: Record, source: int, target: int, high: int, step: float
) -> None:
    """Scan for the servers who finish, in the mixes under `high`. Those who find nobody go idle in `target`."""
    mass, passing, low = work.mass, work.passing, run["mix_low"]
    _, mixes, phases, width = mass.shape
    plane, count, column = mixes * phases * width, run["cells"], run["found_column"]
    for row in range(low * phases, high * phases):
        put(passing, row, 0.0)
    if phases == 1:
        _scan_one(work, terms, source * plane, column, count, low, high)
    elif phases == 2:
        _scan_two(work, terms, source * plane, column, count, low, high)
    else:
        _scan_many(work, terms, source, column, count, low, high)
    idle = target * plane + LEVEL_COLUMN + run["servers"] - 1
    for row in range(low * phases, high * phases):
        put(mass, idle + row * width, number_at(mass, idle + row * width) + step * number_at(passing, row))
