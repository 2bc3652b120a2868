"""The frontier kernel: run through segments of time, counting as it goes.

It works in short moves (a server, a row, a step) and can return between any two, so that Python can answer
Ctrl-C or give it larger arrays. `docs/frontier.md` has the mathematics.
"""

from typing import Any

from grand_kernels.common.jit import leaf, pasted
from grand_kernels.common.lanes import LANES
from grand_kernels.frontier.cells import drop_cells, join_newest, open_cell, push_old_cells
from grand_kernels.frontier.layout import (
    ABANDONMENTS,
    AREA,
    BEGIN,
    CELL_EFFORT,
    DIVERGED,
    DONE,
    ENTER,
    MEAN_BUSY,
    MEAN_QUEUE,
    NEEDS_CELLS,
    NEEDS_LENGTHS,
    NEEDS_LOG,
    OPEN,
    OVERTIME,
    P_DELAY,
    P_LATE,
    PAUSED,
    REPORT,
    STAFF,
    STEP,
    SURVIVAL,
    VAR_QUEUE,
    WORK_LEFT,
    Curves,
    Laws,
    Output,
    Record,
    Splits,
    Terms,
    Work,
)
from grand_kernels.frontier.length import coefficient, expand
from grand_kernels.frontier.matrices import matrix_effort, prepare, prepare_cell
from grand_kernels.frontier.patience import area_now, survive_period
from grand_kernels.frontier.staff import add_server, remove_server, work_of_leavers
from grand_kernels.frontier.step import (
    clear_spare,
    fit_window,
    open_window,
    scale_state,
    step_once,
    sum_margins,
)
from grand_kernels.frontier.tally import (
    count_waiting,
    log_waits,
    note_wait,
    observe,
    tally_instant,
    tally_late_rows,
    tally_period,
)
from grand_kernels.frontier.terms import write_terms

_GO_ON = -1


@pasted
def _look(work: Work, splits: Splits, laws: Laws, run: Record) -> None:
    sum_margins(work, splits, run)
    observe(work, laws, run)


@pasted
def _take_up(work: Work, splits: Splits, laws: Laws, curves: Curves, run: Record, clock: float) -> None:
    """Derive from a state that Python has laid out what the moves expect to find."""
    phases = work.small.shape[1]
    open_window(splits, run, run["servers"])
    _look(work, splits, laws, run)
    fit_window(work, splits, run)
    _look(work, splits, laws, run)
    run["waiting"] = count_waiting(curves, work.cells, run, phases, clock)
    for cell in range(run["cells"]):
        work.cells[AREA, cell] = area_now(curves, work.cells, cell, phases, clock)


@pasted
def _enter(work: Work, splits: Splits, laws: Laws, out: Output, run: Record, segment: Record) -> None:
    if segment["closes"] or segment["servers"] < run["servers"]:
        staying = 0 if segment["closes"] else segment["servers"]
        owed = work_of_leavers(work.mass, splits, laws, run, segment["service"], staying)
        out.tallies[WORK_LEFT if segment["closes"] else OVERTIME, segment["row"]] += owed
    run["move"] = REPORT if segment["servers"] == run["servers"] else STAFF
    if run["move"] == STAFF:
        open_window(splits, run, max(run["servers"], segment["servers"]))
    if segment["servers"] < run["servers"]:
        open_cell(work, laws, run, segment, 0.0, 0.0)
    if segment["servers"] > run["servers"]:
        for cell in range(run["cells"]):
            prepare_cell(work.cells, work.scan, work.small, cell, 1.0)


@pasted
def _change_staff(
    work: Work, splits: Splits, laws: Laws, curves: Curves, out: Output, run: Record, segment: Record
) -> None:
    """Add or remove one server, and after the last take stock."""
    rising = segment["servers"] > run["servers"]
    if rising:
        add_server(work, splits, laws, run, segment["service"])
    else:
        remove_server(work.mass, splits, run)
    if run["servers"] == segment["servers"]:
        clear_spare(work.mass, run)
        open_window(splits, run, run["servers"])
        _look(work, splits, laws, run)
        if rising:
            tally_instant(work.cells, work.earlier, out.tallies, run, segment["start"])
        run["waiting"] = count_waiting(curves, work.cells, run, work.small.shape[1], segment["clock"])
        fit_window(work, splits, run)
        run["move"] = REPORT


@pasted
def _report_row(work: Work, curves: Curves, out: Output, run: Record, segment: Record) -> bool:
    """Take the measures of the start of a row. False if the law of the queue needs more room."""
    row, clock, lengths = segment["row"], segment["clock"], out.lengths
    if out.pmf.shape[0]:
        used = expand(work, curves, run, lengths, clock, False)
        if used == lengths.shape[0]:
            return False
        for length in range(out.pmf.shape[1]):
            out.pmf[row, length] = coefficient(lengths, length) if length < used else 0.0
        out.pmf[row, 0] += 1 - run["full"]
    expand(work, curves, run, lengths[:3], clock, True)
    mean = coefficient(lengths, 1)
    out.tallies[VAR_QUEUE, row] = 2 * coefficient(lengths, 2) + mean - mean * mean
    out.tallies[MEAN_QUEUE, row], out.tallies[MEAN_BUSY, row] = run["waiting"], run["busy"]
    out.tallies[P_DELAY, row] = run["full"]
    if run["within"] <= run["slack"]:
        out.tallies[P_LATE, row] = run["full"]
    note_wait(out, run, float(row), 0.0, run["full"])
    return True


@pasted
def _report(work: Work, curves: Curves, out: Output, run: Record, segment: Record) -> int:
    """Count what belongs to the start of a segment, after its change of staff."""
    if segment["opens_row"] and not _report_row(work, curves, out, run, segment):
        return NEEDS_LENGTHS
    tally_late_rows(work.cells, out.tallies, run, segment["start"])
    if segment["kink"]:
        # A shade late, so that it sorts after the value from before the change.
        log_waits(work.cells, out, run, segment["start"], segment["start"] + run["slack"] / 2)
    # Those who give up are what is left of the balance of the queue over the segment.
    out.tallies[ABANDONMENTS, segment["row"]] += run["waiting"]
    run["move"], run["period"] = OPEN, 0
    return _GO_ON


@pasted
def _open_period(work: Work, laws: Laws, curves: Curves, run: Record, segment: Record) -> None:
    length, period = segment["length"] / segment["periods"], run["period"]
    open_cell(work, laws, run, segment, period * length, (period + 1) * length)
    before, ticks = segment["clock"] + segment["speed"] * period * length, segment["speed"] * length
    if run["patient"]:
        work.cells[SURVIVAL, run["cells"] - 1] = 1.0
    else:
        survive_period(curves, work.cells, run["cells"], work.small.shape[1], before, before + ticks)
    prepare(work.cells, work.scan, work.small, 0, run["cells"], 1.0)
    run["move"], run["share"] = STEP, 0.0


@pasted
def _close_period(work: Work, laws: Laws, curves: Curves, out: Output, run: Record, segment: Record) -> None:
    length = segment["length"] / segment["periods"]
    elapsed = run["period"] * length
    start, was = segment["start"] + elapsed, (run["full"], run["busy"], run["prompt"], run["delayed"])
    period = (start, length, segment["clock"] + segment["speed"] * elapsed, segment["speed"], run["within"])
    dropped = push_old_cells(work, run, start, start + length, segment["keep"], out.tallies.shape[1] - 1)
    observe(work, laws, run)
    tally_period(work, curves, out.tallies, run, segment, period, was)
    log_waits(work.cells, out, run, start, start + length)
    run["effort"] += (CELL_EFFORT + matrix_effort(work.small.shape[1])) * (run["cells"] + LANES)
    if dropped:
        drop_cells(work, run, dropped)
    if segment["rate"] == 0 and run["period"] > 0 and run["cells"] > 1:
        join_newest(work.cells, run)
    run["move"], run["period"] = OPEN, run["period"] + 1
    if run["period"] == segment["periods"]:
        _close_segment(work, curves, out, run, segment)


@pasted
def _close_segment(work: Work, curves: Curves, out: Output, run: Record, segment: Record) -> None:
    clock, phases = segment["clock"] + segment["speed"] * segment["length"], work.small.shape[1]
    before = 0.0
    if segment["next_row"] != segment["row"]:
        before = count_waiting(curves, work.cells, run, phases, clock * (1 - 1e-9))
    run["waiting"] = count_waiting(curves, work.cells, run, phases, clock)
    out.tallies[ABANDONMENTS, segment["row"]] -= before
    out.tallies[ABANDONMENTS, segment["next_row"]] += before - run["waiting"]
    run["move"], run["segment"] = ENTER, run["segment"] + 1


@pasted
def _step(
    work: Work,
    terms: Terms,
    splits: Splits,
    laws: Laws,
    curves: Curves,
    out: Output,
    run: Record,
    segment: Record,
) -> int:
    if run["servers"]:
        run["share"] = step_once(work, terms, splits, laws, run, segment, run["share"])
    else:
        run["share"] = 1.0
    summed = sum_margins(work, splits, run)
    if not abs(summed - 1) < 0.1:
        return DIVERGED
    if abs(summed - 1) > max(run["negligible"], 1e-14):
        scale_state(work.mass, run, 1 / summed)
        sum_margins(work, splits, run)
    if run["share"] == 1:
        _close_period(work, laws, curves, out, run, segment)
        # Servers may stay busy long after the last who waited have given up and their cells have been dropped.
        if segment["drains"] and (
            abs(run["full"]) <= run["negligible"] or work.cells[BEGIN, 0] >= segment["start"]
        ):
            return DONE
    fit_window(work, splits, run)
    return _GO_ON


@pasted
def _move(
    work: Work,
    terms: Terms,
    splits: Splits,
    laws: Laws,
    curves: Curves,
    out: Output,
    run: Record,
    segment: Record,
) -> int:
    move = run["move"]
    if move in (ENTER, OPEN) and run["cells"] + 2 * LANES > work.cells.shape[1]:
        return NEEDS_CELLS
    if run["logged"] + run["cells"] + 2 > out.log.shape[0]:
        return NEEDS_LOG
    if run["fresh"]:
        elapsed = segment["length"] / segment["periods"] * run["period"] if move == OPEN else 0.0
        _take_up(work, splits, laws, curves, run, segment["clock"] + segment["speed"] * elapsed)
    if move == OPEN and (run["fresh"] or run["period"] == 0):
        write_terms(terms, splits, laws, run, segment, work.mass.shape[3])
    run["fresh"] = 0
    if move == ENTER:
        _enter(work, splits, laws, out, run, segment)
    elif move == STAFF:
        _change_staff(work, splits, laws, curves, out, run, segment)
    elif move == REPORT:
        return _report(work, curves, out, run, segment)
    elif move == OPEN:
        _open_period(work, laws, curves, run, segment)
    else:
        return _step(work, terms, splits, laws, curves, out, run, segment)
    return _GO_ON


@leaf
def advance(
    work: Work,
    terms: Terms,
    splits: Splits,
    laws: Laws,
    curves: Curves,
    out: Output,
    runs: Any,
    segments: Any,
    budget: float,
) -> int:
    """Go on through `segments` until they end, an array is too small or `runs[0]` has spent `budget`."""
    run = runs[0]
    while run["segment"] < len(segments):
        status = _move(work, terms, splits, laws, curves, out, run, segments[run["segment"]])
        if status != _GO_ON:
            return status
        if run["effort"] > budget:
            return PAUSED
    return DONE
