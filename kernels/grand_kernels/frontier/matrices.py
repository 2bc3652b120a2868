"""The matrices that carry scans through each cell.

With F = survival * LOUD and G = SILENT + LOUD - F, scans v that enter a cell and g that begin in it give

    mid = (v + theta g) inverse(I - theta G),    found = mid F,    v_out = v + g + mid G.

That is a linear recurrence, v_out = v ACROSS + g ONWARD. It runs on eight cells
at once, as a prefix sum in three doublings from products of ACROSS that all splits
and all stages of a period share.
"""

from typing import Any

from grand_kernels.common.jit import Floats, part
from grand_kernels.common.lanes import (
    LANES,
    Lanes,
    back_four,
    back_one,
    back_two,
    load,
    ramp,
    splat,
    store,
    where_at_least,
)
from grand_kernels.frontier.layout import (
    ACROSS_1,
    ACROSS_2,
    ACROSS_4,
    ACROSS_8,
    FIELDS,
    FINDS,
    LOUD,
    MATRIX_EFFORT,
    ONWARD,
    SILENT,
    SURVIVAL,
    THETA,
)

# A two-by-two matrix for each of eight cells, by rows.
Square = tuple[Any, Any, Any, Any]


@part
def entry(matrix: int, phases: int, row: int, column: int) -> int:
    """The row of `Work.cells` that holds one entry of a matrix."""
    return FIELDS + (matrix * phases + row) * phases + column


@part
def matrix_effort(phases: int) -> int:
    """The effort of `prepare` for one cell. With one or two phases it is too small to count."""
    return MATRIX_EFFORT * phases * phases * phases if phases > 2 else 0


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
def _load_square(array: Floats, start: int, stride: int) -> Square:
    return (
        load(array, start),
        load(array, start + stride),
        load(array, start + 2 * stride),
        load(array, start + 3 * stride),
    )


@part
def square_of(scan: Floats, table: int, cell: int) -> Square:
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
def times(first: Lanes, second: Lanes, square: Square) -> tuple[Lanes, Lanes]:
    return first * square[0] + second * square[2], first * square[1] + second * square[3]


@part
def _product(left: Square, right: Square) -> Square:
    return times(left[0], left[1], right) + times(left[2], left[3], right)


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
def back(values: Lanes, table: int, fill: float) -> Lanes:
    """Move lanes back by the span of one of the ACROSS tables."""
    if table == ACROSS_1:
        return back_one(values, fill)
    return back_two(values, fill) if table == ACROSS_2 else back_four(values, fill)


@part
def _double_spans(scan: Floats, cell: int) -> None:
    _, phases, _, stride = scan.shape
    for table in range(ACROSS_1, ACROSS_8):
        start = table * phases * phases * stride + cell
        for a in range(phases):
            for b in range(phases):
                summed = splat(0.0)
                for c in range(phases):
                    earlier = back(load(scan, start + (a * phases + c) * stride), table, 1.0 * (a == c))
                    summed = summed + earlier * load(scan, start + (c * phases + b) * stride)
                store(scan, start + ((phases + a) * phases + b) * stride, summed)


@part
def prepare(cells: Floats, scan: Floats, small: Floats, first: int, count: int, share: float) -> None:
    """Fill the scan tables from cell `first` on, when the last cell has `share` of its final width."""
    phases = small.shape[1]
    if phases > 2:
        # The cells that fill up the last vector have no width.
        for cell in range(first, count if first else (count + LANES - 1) & -LANES):
            prepare_cell(cells, scan, small, cell, 1.0 if cell < count - 1 else share * (cell < count))
        for cell in range(first & -LANES, count, LANES):
            _double_spans(scan, cell)
        return
    for cell in range(first - first % LANES, count, LANES):
        later = float(count - 1 - cell) - ramp(0.0)
        shares = where_at_least(later, 0.0, splat(share)) + where_at_least(later, 1.0, splat(1 - share))
        if phases == 1:
            _prepare_one(cells, scan, cell, shares)
        else:
            _prepare_two(cells, scan, cell, shares)
