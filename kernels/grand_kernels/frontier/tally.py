"""Every measure, from the chance that the frontier has not yet reached each cell.

What falls out of a cell's UNSEEN in a period was reached in it. Those customers are taken as spread evenly
over the rectangle of cell and period (a triangle for the newest cell), which costs an error of second order.
"""

from grand_kernels.common.jit import Floats, part
from grand_kernels.frontier.layout import (
    ABANDONED,
    ABANDONED_WITHIN,
    ABANDONMENTS,
    BEFORE,
    BEGIN,
    BEHIND,
    BUSY_TIME,
    CLOCK_END,
    DELAY_TIME,
    END,
    LATE_TIME,
    LEVEL_COLUMN,
    LOUD,
    MARK,
    P_LATE,
    QUEUE_TIME,
    ROW,
    SERVED,
    SERVED_WAIT,
    SERVED_WITHIN,
    SILENT,
    SOLVED,
    SURVIVAL,
    THETA,
    UNSEEN,
    Curves,
    Laws,
    Output,
    Record,
    Work,
)
from grand_kernels.frontier.matrices import entry
from grand_kernels.frontier.patience import (
    clock_at,
    mean_area,
    mean_survival,
    survival_in_own_period,
    survival_now,
)

# The rows of `Work.earlier`.
_EARLIER_UNSEEN, _EARLIER_BEHIND = 0, 1


@part
def observe(work: Work, laws: Laws, run: Record) -> None:
    """From the margins, set the cells' UNSEEN, BEHIND and BEFORE, keeping the former values."""
    cells, margin, earlier, phases = work.cells, work.margin, work.earlier, work.small.shape[1]
    behind, middle, full = work.small[3, 0], work.small[4, 0], 0.0
    for a in range(phases):
        behind[a] = 0.0
    for cell in range(run["cells"]):
        column, mean, unseen = run["cell_column"] + cell, 0.0, 0.0
        for b in range(phases):
            solved = 0.0
            for a in range(phases):
                start = behind[a] + cells[THETA, cell] * margin[a, column]
                solved += start * cells[entry(SOLVED, phases, a, b), cell]
            middle[b] = solved
            mean += solved
        cells[BEFORE, cell] = full
        for b in range(phases):
            full += margin[b, column]
            behind[b] += margin[b, column]
            for a in range(phases):
                arriving = middle[a] * cells[entry(LOUD, phases, a, b), cell]
                behind[b] += arriving + middle[a] * cells[entry(SILENT, phases, a, b), cell]
                unseen += arriving
        earlier[_EARLIER_UNSEEN, cell], earlier[_EARLIER_BEHIND, cell] = (
            cells[UNSEEN, cell],
            cells[BEHIND, cell],
        )
        cells[UNSEEN, cell], cells[BEHIND, cell] = unseen, mean
    busy = prompt = delayed = 0.0
    for a in range(phases):
        idle = rate = 0.0
        for level in range(run["level_low"], run["level_high"]):
            idle += margin[a, LEVEL_COLUMN + level]
            busy += level * margin[a, LEVEL_COLUMN + level]
        for b in range(phases):
            rate += laws.arrivals[1, a, b]
        prompt, delayed = prompt + idle * rate, delayed + behind[a] * rate
    run["full"], run["busy"] = full, busy + run["servers"] * full
    run["prompt"], run["delayed"] = prompt / (prompt + delayed), delayed / (prompt + delayed)


@part
def count_waiting(curves: Curves, cells: Floats, run: Record, phases: int, clock: float) -> float:
    """The mean queue now. Each cell's SURVIVAL becomes that of this instant."""
    waiting = 0.0
    for cell in range(run["cells"]):
        cells[SURVIVAL, cell] = survival_now(curves, cells, cell, phases, clock)
        waiting += cells[SURVIVAL, cell] * cells[UNSEEN, cell]
    return waiting


@part
def _reach(
    tallies: Floats, row: int, reached: float, survival: float, wait: float, on_time: tuple[float, float]
) -> float:
    """Count customers whom the frontier has reached, and return those served.

    `on_time` is the share reached in time, and the share both reached in time and still there.
    """
    tallies[SERVED, row] += reached * survival
    tallies[ABANDONED, row] += reached * (1 - survival)
    tallies[SERVED_WAIT, row] += reached * survival * wait
    tallies[SERVED_WITHIN, row] += reached * on_time[1]
    tallies[ABANDONED_WITHIN, row] += reached * (on_time[0] - on_time[1])
    return reached * survival


@part
def _cross_deadline(
    curves: Curves, cells: Floats, earlier: Floats, tallies: Floats, cell: int, phases: int, period: Record
) -> tuple[float, float]:
    """Count as late those of a cell whose deadline passes in the period. Returns `on_time` for `_reach`."""
    start, length, clock, speed, within = period
    begin, end, survival = cells[BEGIN, cell], cells[END, cell], cells[SURVIVAL, cell]
    low, high = max(start - within, begin), min(start + length - within, end)
    crossing, after = (high - low) / (end - begin), (end - high) / (end - begin)
    elapsed, row = ((low + high) / 2 + within - start) / length, int(cells[ROW, cell])
    unseen = earlier[_EARLIER_UNSEEN, cell] + elapsed * (cells[UNSEEN, cell] - earlier[_EARLIER_UNSEEN, cell])
    behind = earlier[_EARLIER_BEHIND, cell] + elapsed * (cells[BEHIND, cell] - earlier[_EARLIER_BEHIND, cell])
    # Ages on the patience clock, of the first and last whose deadline passes: now, and at that deadline.
    old, young = clock - clock_at(cells, cell, low), clock - clock_at(cells, cell, high)
    first, last = old + speed * (low + within - start), young + speed * (high + within - start)
    tallies[LATE_TIME, row] += (high - low) * behind
    tallies[ABANDONED_WITHIN, row] += (
        crossing * unseen * (1 - mean_survival(curves, cells, cell, phases, first, last))
    )
    share, ticks = after + crossing * elapsed, speed * length
    if ticks <= 1e-6 * old or survival < 1e-6 or survival > 1 - 1e-12:
        return share, share * survival
    youngest = clock - cells[CLOCK_END, cell]
    area = crossing * (
        mean_area(curves, cells, cell, phases, first, last)
        - mean_area(curves, cells, cell, phases, young, old)
    )
    area += after * mean_area(curves, cells, cell, phases, youngest + ticks, young + ticks)
    area -= after * mean_area(curves, cells, cell, phases, youngest, young)
    return share, min(max(area / ticks, 0.0), share, survival)


@part
def _tally_newest(
    curves: Curves,
    cells: Floats,
    tallies: Floats,
    run: Record,
    phases: int,
    period: Record,
    delayed: float,
    full: float,
) -> float:
    """The triangle of the newest cell, in which `delayed` arrivals met the chance `full` of no idle server."""
    _, length, _, speed, within = period
    cell = run["cells"] - 1
    row, unseen, survival = int(cells[ROW, cell]), cells[UNSEEN, cell], cells[SURVIVAL, cell]
    share = min(within / length, 1.0)
    on_time = (share * (2 - share), survival_in_own_period(curves, cells, cell, phases, share))
    if share < 1:
        # The youngest keep their deadline for the next period, which will take them as typical of the cell.
        late = delayed - (delayed - unseen) * on_time[0] - share * unseen
        gone = 1 - mean_survival(curves, cells, cell, phases, speed * within, speed * within)
        tallies[ABANDONED_WITHIN, row] += late * gone
        behind = cells[BEHIND, cell]
        tallies[LATE_TIME, row] += length * (full - (full - behind) * on_time[0] - share * behind)
    tallies[QUEUE_TIME, row] += length * survival * (delayed + 2 * unseen) / 6
    if not run["servers"]:
        # Nobody is reached, so the two counts differ by the grid's error, which must not pass for abandonment.
        return (delayed - unseen) * survival
    return _reach(tallies, row, delayed - unseen, survival, length / 3, on_time)


@part
def tally_period(
    work: Work, curves: Curves, tallies: Floats, run: Record, segment: Record, period: Record, was: Record
) -> None:
    """Count a period, given as (start, length, clock, speed, within). `was` is (full, busy, prompt, delayed) before."""
    cells, earlier, phases, row = work.cells, work.earlier, work.small.shape[1], segment["row"]
    start, length, _, _, within = period
    full, expected = (was[0] + run["full"]) / 2, segment["rate"] * length
    prompt, delayed = expected * (was[2] + run["prompt"]) / 2, expected * (was[3] + run["delayed"]) / 2
    tallies[DELAY_TIME, row] += length * full
    tallies[BUSY_TIME, row] += length * (was[1] + run["busy"]) / 2
    tallies[SERVED, row] += prompt
    tallies[SERVED_WITHIN, row] += prompt
    served, waiting = _tally_newest(curves, cells, tallies, run, phases, period, delayed, full), 0.0
    for cell in range(run["cells"] - 1):
        begin, end, survival = cells[BEGIN, cell], cells[END, cell], cells[SURVIVAL, cell]
        reached = earlier[_EARLIER_UNSEEN, cell] - cells[UNSEEN, cell]
        waiting += survival * (cells[UNSEEN, cell] + reached / 2)
        if max(start - within, begin) < min(start + length - within, end):
            on_time = _cross_deadline(curves, cells, earlier, tallies, cell, phases, period)
        else:
            on_time = (1.0, survival) if (begin + end) / 2 + within > start + length / 2 else (0.0, 0.0)
        if not run["servers"]:  # Only a cell whose customers have all gone is passed with nobody on duty.
            survival, on_time = 0.0, (on_time[0], 0.0)
        wait = start + length / 2 - (begin + end) / 2
        served += _reach(tallies, int(cells[ROW, cell]), reached, survival, wait, on_time)
    tallies[QUEUE_TIME, row] += length * waiting
    tallies[ABANDONMENTS, row] += delayed - served


@part
def tally_instant(cells: Floats, earlier: Floats, tallies: Floats, run: Record, now: float) -> None:
    """Count those reached by servers who have just come on. No cell straddles the deadline."""
    for cell in range(run["cells"]):
        wait, survival = now - (cells[BEGIN, cell] + cells[END, cell]) / 2, cells[SURVIVAL, cell]
        on_time = (1.0, survival) if wait < run["within"] else (0.0, 0.0)
        reached = earlier[_EARLIER_UNSEEN, cell] - cells[UNSEEN, cell]
        _reach(tallies, int(cells[ROW, cell]), reached, survival, wait, on_time)


@part
def note_wait(out: Output, run: Record, row: float, wait: float, chance: float) -> None:
    out.log[run["logged"], 0], out.log[run["logged"], 1], out.log[run["logged"], 2] = row, wait, chance
    run["logged"] += 1


@part
def log_waits(cells: Floats, out: Output, run: Record, since: float, now: float) -> None:
    """P(V > x) at the start of a row is the chance that x later the frontier is still before it."""
    for cell in range(run["cells"]):
        if cells[MARK, cell] >= 0 and since - cells[BEGIN, cell] <= run["reach"] + run["slack"]:
            note_wait(out, run, cells[MARK, cell], now - cells[BEGIN, cell], cells[BEFORE, cell])


@part
def tally_late_rows(cells: Floats, tallies: Floats, run: Record, now: float) -> None:
    for cell in range(run["cells"]):
        if cells[MARK, cell] >= 0 and abs(now - cells[BEGIN, cell] - run["within"]) <= run["slack"]:
            tallies[P_LATE, int(cells[MARK, cell])] = cells[BEFORE, cell]
