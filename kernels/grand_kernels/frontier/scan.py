"""Scans: free servers pass through the cells, from old to new, until each finds a customer who is still there."""

from grand_kernels.common.jit import Floats, part, pasted
from grand_kernels.common.lanes import (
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
    splat,
    store,
)
from grand_kernels.frontier.layout import (
    ACROSS_1,
    ACROSS_2,
    ACROSS_4,
    ACROSS_8,
    FINDS,
    FREED,
    LEVEL_COLUMN,
    ONWARD,
    THETA,
    Record,
    Terms,
    Work,
)
from grand_kernels.frontier.matrices import Square, back, square_of, times


@part
def scan_split(work: Work, plane: int, split: int, column: int, count: int) -> None:
    """Turn one split's scans begun in each cell, from `column` on, into those that end there.

    Those that find nobody are left in `passing`.
    """
    mass, scan, small = work.mass, work.scan, work.small
    phases = small.shape[1]
    scans, onward = work.passing[split], small[4, 0]
    for a in range(phases):
        scans[a] = 0.0
    for cell in range(count):
        for b in range(phases):
            passing = 0.0
            for a in range(phases):
                passing += scans[a] * scan[ACROSS_1, a, b, cell]
                passing += mass[plane, split, a, column + cell] * scan[ONWARD, a, b, cell]
            onward[b] = passing
        for b in range(phases):
            found = 0.0
            for a in range(phases):
                found += (scans[a] + work.cells[THETA, cell] * (onward[a] - scans[a])) * scan[
                    FINDS, a, b, cell
                ]
            mass[plane, split, b, column + cell] = found
        for a in range(phases):
            scans[a] = onward[a]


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
        for split in range(low, high):
            v, carry = splat(0.0), number_at(passing, split)
            first, last = term_range(terms, FREED, split)
            for term in range(first, last):
                v = v + number_at(terms.rates, term) * load(mass, base + index_at(terms.sources, term) + cell)
            v = v * onward
            v = v + back_one(v, 0.0) * one
            v = v + back_two(v, 0.0) * two
            v = v + back_four(v, 0.0) * four + carry * eight
            entering = back_one(v, carry)
            store(
                mass,
                base + split * mass.shape[3] + column + cell,
                (entering + theta * (v - entering)) * finds,
            )
            put(passing, split, lane(v, LANES - 1))


@part
def _scan_two(work: Work, terms: Terms, base: int, column: int, count: int, low: int, high: int) -> None:
    mass, scan, passing, stride = work.mass, work.scan, work.passing, work.cells.shape[1]
    width = mass.shape[3]
    for cell in range(0, count, LANES):
        onward, finds = square_of(scan, ONWARD, cell), square_of(scan, FINDS, cell)
        one, two = square_of(scan, ACROSS_1, cell), square_of(scan, ACROSS_2, cell)
        four, eight = square_of(scan, ACROSS_4, cell), square_of(scan, ACROSS_8, cell)
        theta = load(work.cells, THETA * stride + cell)
        for row in range(2 * low, 2 * high, 2):
            v = w = splat(0.0)
            first, last = term_range(terms, FREED, row)
            for term in range(first, last):
                source, rate = base + index_at(terms.sources, term) + cell, number_at(terms.rates, term)
                v, w = v + rate * load(mass, source), w + rate * load(mass, source + width)
            carry_v, carry_w = number_at(passing, row), number_at(passing, row + 1)
            v, w = times(v, w, onward)
            v, w = _added(v, w, back_one(v, 0.0), back_one(w, 0.0), one)
            v, w = _added(v, w, back_two(v, 0.0), back_two(w, 0.0), two)
            v, w = _added(v, w, back_four(v, 0.0), back_four(w, 0.0), four)
            v, w = _added(v, w, splat(carry_v), splat(carry_w), eight)
            in_v, in_w = back_one(v, carry_v), back_one(w, carry_w)
            found_v, found_w = times(in_v + theta * (v - in_v), in_w + theta * (w - in_w), finds)
            store(mass, base + row * width + column + cell, found_v)
            store(mass, base + (row + 1) * width + column + cell, found_w)
            put(passing, row, lane(v, LANES - 1))
            put(passing, row + 1, lane(w, LANES - 1))


@part
def _column_sum(vectors: Floats, first: int, scan: Floats, table: int, b: int, cell: int) -> Lanes:
    """Entry `b` of a row of vectors, which starts at `first`, times the cells' matrices."""
    _, phases, _, stride = scan.shape
    summed = splat(0.0)
    for a in range(phases):
        summed = summed + load(vectors, first + a * LANES) * load(
            scan, ((table * phases + a) * phases + b) * stride + cell
        )
    return summed


@part
def _scan_many(work: Work, terms: Terms, base: int, column: int, count: int, low: int, high: int) -> None:
    """`_scan_two` for any number of phases, with the vectors in memory: the scans, and then a spare row."""
    mass, scan, passing, vectors = work.mass, work.scan, work.passing, work.vectors
    phases, width, spare = mass.shape[2], mass.shape[3], mass.shape[2] * LANES
    for cell in range(0, count, LANES):
        theta = load(work.cells, THETA * scan.shape[3] + cell)
        for row in range(low * phases, high * phases, phases):
            first, last = term_range(terms, FREED, row)
            for a in range(phases):
                freed = splat(0.0)
                for term in range(first, last):
                    source = base + index_at(terms.sources, term) + a * width + cell
                    freed = freed + number_at(terms.rates, term) * load(mass, source)
                store(vectors, spare + a * LANES, freed)
            for b in range(phases):
                store(vectors, b * LANES, _column_sum(vectors, spare, scan, ONWARD, b, cell))
            for table in range(ACROSS_1, ACROSS_8 + 1):
                for a in range(phases):
                    carry = splat(number_at(passing, row + a))
                    store(
                        vectors,
                        spare + a * LANES,
                        carry if table == ACROSS_8 else back(load(vectors, a * LANES), table, 0.0),
                    )
                for b in range(phases):
                    store(
                        vectors,
                        b * LANES,
                        load(vectors, b * LANES) + _column_sum(vectors, spare, scan, table, b, cell),
                    )
            for a in range(phases):
                leaving = load(vectors, a * LANES)
                entering = back_one(leaving, number_at(passing, row + a))
                store(vectors, spare + a * LANES, entering + theta * (leaving - entering))
                put(passing, row + a, lane(leaving, LANES - 1))
            for b in range(phases):
                store(
                    mass,
                    base + (row + b) * width + column + cell,
                    _column_sum(vectors, spare, scan, FINDS, b, cell),
                )


@part
def _added(v: Lanes, w: Lanes, first: Lanes, second: Lanes, square: Square) -> tuple[Lanes, Lanes]:
    return v + first * square[0] + second * square[2], w + first * square[1] + second * square[3]


@pasted
def scan_completions(
    work: Work, terms: Terms, run: Record, source: int, target: int, high: int, step: float
) -> None:
    """Scan for the servers who finish, in the splits under `high`. Those who find nobody go idle in `target`."""
    mass, passing, low = work.mass, work.passing, run["split_low"]
    _, splits, phases, width = mass.shape
    plane, count, column = splits * phases * width, run["cells"], run["found_column"]
    for row in range(low * phases, high * phases):
        put(passing, row, 0.0)
    if phases == 1:
        _scan_one(work, terms, source * plane, column, count, low, high)
    elif phases == 2:
        _scan_two(work, terms, source * plane, column, count, low, high)
    else:
        _scan_many(work, terms, source * plane, column, count, low, high)
    idle = target * plane + LEVEL_COLUMN + run["servers"] - 1
    for row in range(low * phases, high * phases):
        put(mass, idle + row * width, number_at(mass, idle + row * width) + step * number_at(passing, row))
