"""Opening cells at the young end, and dropping them at the old end."""

from grand_kernels.common.jit import Floats, part
from grand_kernels.common.lanes import LANES, load, store
from grand_kernels.frontier.layout import (
    BEGIN,
    CLOCK_BEGIN,
    CLOCK_END,
    CURVE,
    CURVES,
    END,
    LOUD,
    MARK,
    MATRICES,
    PARTS,
    ROW,
    SILENT,
    SOLVED,
    SURVIVAL,
    THETA,
    Laws,
    Record,
    Work,
)
from grand_kernels.frontier.matrices import entry, solve_cell


@part
def open_cell(work: Work, laws: Laws, run: Record, segment: Record, begin: float, end: float) -> None:
    """Add the cell of the arrivals between two times since the start of a segment."""
    cells, cell, phases = work.cells, run["cells"], work.small.shape[1]
    for field in range(cells.shape[0]):
        cells[field, cell] = 0.0
    cells[BEGIN, cell], cells[END, cell] = segment["start"] + begin, segment["start"] + end
    cells[CLOCK_BEGIN, cell] = segment["clock"] + segment["speed"] * begin
    cells[CLOCK_END, cell] = segment["clock"] + segment["speed"] * end
    cells[THETA, cell], cells[PARTS, cell], cells[SURVIVAL, cell] = 0.5, segment["parts"], 1.0
    cells[ROW, cell] = segment["row"]
    cells[MARK, cell] = segment["row"] if segment["opens_row"] and begin == 0 and end > 0 else -1
    cells[CURVE, cell], cells[CURVES, cell], cells[entry(MATRICES, phases, 0, 0), cell] = (
        segment["curve"],
        1.0,
        1.0,
    )
    expected = segment["rate"] * (end - begin)
    for a in range(phases):
        for b in range(phases):
            cells[entry(SILENT, phases, a, b), cell] = expected * laws.arrivals[0, a, b]
            cells[entry(LOUD, phases, a, b), cell] = expected * laws.arrivals[1, a, b]
    solve_cell(cells, cell, 0.0, 1.0, work.small)
    for a in range(phases):
        for b in range(phases):
            cells[entry(SOLVED, phases, a, b), cell] = work.small[0, a, b]
    run["cells"] = cell + 1


@part
def most_arrivals(cells: Floats, cell: int, phases: int) -> float:
    """A bound on the expected arrivals in a cell, whatever the phase."""
    most = 0.0
    for field in range(entry(LOUD, phases, 0, 0), entry(LOUD + 1, phases, 0, 0)):
        most += cells[field, cell]
    return most


@part
def _push(rows: Floats, column: int, small: Floats) -> None:
    """Move the mass of one column to the next, through the map of arrival phases in `small[0]`."""
    for b in range(rows.shape[0]):
        for a in range(rows.shape[0]):
            rows[b, column + 1] += rows[a, column] * small[0, a, b]
    for a in range(rows.shape[0]):
        rows[a, column] = 0.0


@part
def _write_push(cells: Floats, cell: int, small: Floats) -> None:
    """The map that gives mass in the next cell the arrival phase with which scans from this one leave that."""
    phases, onward = small.shape[1], 1 - cells[THETA, cell + 1]
    for a in range(phases):
        for b in range(phases):
            moved = cells[entry(SOLVED, phases, a, b), cell]
            for c in range(phases):
                change = (
                    cells[entry(SILENT, phases, c, b), cell + 1] + cells[entry(LOUD, phases, c, b), cell + 1]
                )
                moved += cells[entry(SOLVED, phases, a, c), cell] * onward * change
            small[0, a, b] = moved


@part
def _left(cells: Floats, cell: int, count: int, phases: int) -> float:
    """Those still waiting in `count` such cells. A row's measures are for each arrival, however few there are."""
    arrivals = count * most_arrivals(cells, cell, phases)
    return cells[SURVIVAL, cell] * max(arrivals, 1.0) if arrivals > 0 else 0.0


@part
def push_old_cells(work: Work, run: Record, since: float, now: float, keep: float, rows: int) -> int:
    """Empty the oldest cells into their neighbours while that changes nothing, and return how many.

    That is so if a cell holds next to no mass, or if next to nobody is left in it and in the next.
    Mass in a cell has passed half of it, so the next must also have had all its deadlines counted by `since`.
    """
    cells, margin, count, phases = work.cells, work.margin, run["cells"], work.small.shape[1]
    for cell in range(count - 1):
        column, held = run["cell_column"] + cell, 0.0
        for a in range(phases):
            held += abs(margin[a, column])
        if held > run["negligible"]:
            left = _left(cells, cell, count, phases) + _left(cells, cell + 1, count, phases)
            if now - cells[END, cell] <= keep + run["slack"] or held * left > run["negligible"]:
                return cell
            if cells[ROW, cell + 1] < rows and cells[END, cell + 1] + run["within"] > since + run["slack"]:
                return cell
            # Those whom the frontier passes in this way have met no server.
            cells[SURVIVAL, cell] = cells[SURVIVAL, cell + 1] = 0.0
            run["pushed"] = 1
        if held > 0:
            _write_push(cells, cell, work.small)
            _push(margin, column, work.small)
            for split in range(run["split_low"], run["split_high"]):
                _push(work.mass[0, split], column, work.small)
    return count - 1


@part
def _shift(array: Floats, start: int, count: int, dropped: int) -> None:
    # The last vector reads past the cells, and so brings in the zeros that follow them.
    for at in range(start, start + count - dropped, LANES):
        store(array, at, load(array, at + dropped))


@part
def drop_cells(work: Work, run: Record, dropped: int) -> None:
    """Forget the oldest cells, which must be empty."""
    mass, count, held = work.mass, run["cells"], run["cell_column"]
    for field in range(work.cells.shape[0]):
        _shift(work.cells, field * work.cells.shape[1], count, dropped)
    for a in range(mass.shape[2]):
        _shift(work.margin, a * mass.shape[3] + held, count, dropped)
        for split in range(run["split_low"], run["split_high"] if run["crowded"] else 0):
            _shift(mass, (split * mass.shape[2] + a) * mass.shape[3] + held, count, dropped)
            for cell in range(count - dropped, count):
                mass[0, split, a, held + cell] = 0.0
    run["cells"] = count - dropped


@part
def join_newest(cells: Floats, run: Record) -> None:
    """Make one of the two newest cells, when nobody arrives in either: the newer then holds no mass."""
    cell = run["cells"] - 1
    cells[END, cell - 1], cells[CLOCK_END, cell - 1] = cells[END, cell], cells[CLOCK_END, cell]
    run["cells"] = cell
