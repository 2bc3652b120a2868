"""Where an interval table has its headings, and which column is which."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from grand.files.options import ROLES, TableOptions
from grand.files.parsing.columns import check_roles, contents_of, no_column, only_column
from grand.files.parsing.grid import Grid
from grand.files.parsing.headings import Rule, meanings_of, role_by
from grand.files.parsing.records import HEADER_ROWS, Records, find_records, is_total, records_under
from grand.files.parsing.times import Moment, any_moment, date_order, parse_moment
from grand.files.parsing.values import Cell, any_number, as_number, is_blank, quoted
from grand.model.errors import InputError

_EACH = "average per interval date forecast calls offered ?"
_RULES: list[Rule] = [
    ("patience", 0, f"patience + time duration {_EACH}"),
    ("service", 0, f"handle + time duration talk hold wrap answered agent service {_EACH}"),
    ("service", 0, "service + time duration average calls"),
    ("service", 0, "duration calls|average + calls average time ?"),
    ("agents", 0, "agent + volume forecast average total per interval ?"),
    ("calls", 0, f"calls|volume|offered|forecast|rate + total {_EACH}"),
    ("calls", 0, "total"),
    ("end", 0, "end + time interval date ?"),
    ("time", 0, "time|interval|start + end date per calls offered ?"),
    ("date", 0, "date + ?"),
]
_LOG_HINT = " If each row is one call, use `grand fit`."
_WHAT = {
    "time": "the time",
    "end": "the end of an interval",
    "date": "the date",
    "calls": "the count of arrivals",
    "service": "the handling time",
    "patience": "the patience",
    "agents": "the agents on duty",
}


@dataclass
class Layout:
    """`columns` maps roles to columns. With days (or times) `across` the columns, there is none for calls."""

    records: Records
    columns: dict[str, int]
    across: dict[int, Moment] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def call_columns(self) -> list[int]:
        return list(self.across) or [self.columns["calls"]]


def role_of(heading: Cell) -> str | None:
    """The role that a heading names, or "other" for a known heading that has none, or None."""
    known = any(word - {"?", "filler", "unit"} for word in meanings_of(heading))
    return role_by(_RULES, heading)[0] or ("other" if known else None)


def has_intervals(grid: Grid) -> bool:
    """Whether a sheet looks like an interval table, rather than a cover page or notes."""
    header = _header_row(grid)
    return header is not None and any(_clock_kinds(records_under(grid, header)).values())


def find_layout(grid: Grid, options: TableOptions, wanted: Collection[str]) -> Layout:
    """Find the time, the calls and, where the table has them, the `wanted` roles."""
    check_roles(options.columns, ROLES, "a table")
    header = _header_row(grid)
    records = find_records(grid, role_of) if header is None else records_under(grid, header)
    if not records.rows:
        raise InputError(
            f"{grid.title} is not a table: it has no rows under its first line. Give one row an interval."
        )
    layout = Layout(
        records, {role: records.find(name, f"--column {role}") for role, name in options.columns.items()}
    )
    if "calls" not in layout.columns:
        layout.across = _across(records, options.dates)
    _find_clock(layout)
    for role in ("service", "patience", "agents", "calls"):
        if role not in wanted and role != "calls":
            layout.columns.pop(role, None)
        elif role not in layout.columns and not (role == "calls" and layout.across):
            _choose(layout, role, [j for j in _free(layout) if role_of(records.headings[j]) == role])
    if "calls" not in layout.columns and not layout.across:
        _guess_calls(layout)
    _drop_remarks(layout)
    _check_width(layout.records)
    return layout


def _is_number(cell: Cell) -> bool:
    return any_number(cell) is not None


def _is_data(row: list[Cell]) -> bool:
    """Whether a row holds a number and, in another cell, a time."""
    cells = row[:200]
    numbers = {j for j, cell in enumerate(cells) if _is_number(cell)}
    return bool(numbers) and any(
        numbers - {j} and (j in numbers or any_moment(c)) for j, c in enumerate(cells)
    )


def _header_row(grid: Grid) -> int | None:
    """The best row of headings above the first row of data: -1 if there is none, None if there is no data."""
    if grid.is_frame:
        return 0
    head = [(i, row) for i, row in enumerate(grid.rows[:HEADER_ROWS]) if row.count("") < len(row)]
    data = [_is_data(row) for _, row in head]
    named = [sum(bool(role_of(cell)) for cell in row[:200]) for _, row in head]

    def is_title(k: int) -> bool:
        """A title may hold a date and a number too, but then better headings follow it than precede it."""
        return data[k + 1 : k + 2] == [False] and named[k + 1] > max([1, *named[:k]])

    if (first := next((k for k in range(len(head)) if data[k] and not is_title(k)), None)) is None:
        return None
    width = len(head[first][1]) - head[first][1].count("")

    def merit(k: int) -> tuple[int, int, int]:
        filled = [cell for cell in head[k][1][:200] if cell != ""]
        days = sum(bool(any_moment(cell)) for cell in filled)
        return min(len(filled), width - 1), named[k] + days * (days > 1), k

    # A lone cell at the left is a title.
    above = [k for k in range(first) if any(cell != "" for cell in head[k][1][1:])]
    return head[max(above, key=merit)][0] if above else -1


def _across(records: Records, dates: str | None) -> dict[int, Moment]:
    """The columns whose headings are days or times, if there are several."""
    found = [j for j, cell in enumerate(records.headings) if any_moment(cell) and not is_total(cell)]
    if len(found) < 2 and not (found and len(records.headings) == 2 and found[0] == 1):
        return {}
    order = dates or date_order(records.headings)
    place = records.grid.place
    return {j: parse_moment(records.headings[j], place(records.header, j), order) for j in found}


def _free(layout: Layout) -> list[int]:
    taken = {*layout.columns.values(), *layout.across}
    return [j for j in range(len(layout.records.headings)) if j not in taken]


def _clock_kinds(records: Records) -> dict[int, str | None]:
    return {j: _clock_kind(records, j) for j in range(min(len(records.headings), 200))}


def _clock_kind(records: Records, column: int) -> str | None:
    """One of "stamp", "clock", "date" and "weekday"; or, under a heading of time, "number" or "text"."""
    role = role_of(records.headings[column])
    if (
        role in ("service", "patience", "agents", "other")
        or not (found := contents_of(records, column)).cells
    ):
        return None
    if found.is_serial and role != "calls":
        return "stamp" if not found.is_whole else "date" if role else None
    if found.kind == "number" and role not in ("time", "end"):
        return "date" if role == "date" and min(found.numbers) > 1e5 else None
    unreadable = role in ("time", "date") and any(map(str.isdigit, str(found.cells[0])))
    return found.kind if found.kind != "text" or unreadable else None


def _find_clock(layout: Layout) -> None:
    records, columns = layout.records, layout.columns
    kinds = _clock_kinds(records)
    roles = {j: role_of(records.headings[j]) for j in kinds}

    def best(role: str, *tiers: str) -> list[int]:
        """The columns of the first kind that has any. Those headed as times, and those that vary, go first."""
        for tier in tiers:
            found = [
                j for j in _free(layout) if kinds.get(j) == tier and (roles[j] == "end") == (role == "end")
            ]
            varying = [j for j in found if records.any_cell(j, partial(operator.ne, records.cell(0, j)))]
            # A stamp that never changes tells when the file was made.
            found = varying if varying or (tier == "stamp" and "clock" in kinds.values()) else found
            if found := [j for j in found if roles[j] == role] or found * (tier != "text"):
                return found
        return []

    times_across = any(moment.second for moment in layout.across.values())
    if "time" not in columns and not times_across:
        _choose(layout, "time", best("time", "stamp", "clock", "number", "text"))
    if "end" not in columns and not times_across:
        numbers = ["number"] * ("time" not in columns or kinds.get(columns["time"]) == "number")
        _choose(layout, "end", best("end", "stamp", "clock", *numbers))
    clock = columns.get("time", columns.get("end"))
    if clock is None and not times_across:
        raise no_column(records, "time", "with the time of day, such as 9:00 or 2024-03-04 09:00")
    days_across = layout.across and not times_across
    if "date" not in columns and not days_across and (clock is None or kinds.get(clock) != "stamp"):
        _choose(layout, "date", best("date", "date", "text", "weekday"))


def _choose(layout: Layout, role: str, candidates: list[int]) -> None:
    records = layout.records
    filled = [j for j in candidates if records.any_cell(j, lambda cell: not is_blank(cell))]
    if filled:
        filled = [filled[0], *(j for j in filled[1:] if records.column(j) != records.column(filled[0]))]
        layout.columns[role] = only_column(records, role, _WHAT[role], filled, _LOG_HINT * (role == "time"))
    elif candidates:
        layout.warnings.append(
            f"Every cell in {records.column_name(candidates[0])} is blank, so it is not used."
        )


def _guess_calls(layout: Layout) -> None:
    """With no heading to go by, take the only column of numbers that has no other meaning."""
    records = layout.records
    numeric = []
    for j in _free(layout):
        kind, _, numbers = contents_of(records, j)
        counts_rows = len(numbers) > 2 and all(n - k == numbers[0] <= 2 for k, n in enumerate(numbers[:50]))
        if role_of(records.headings[j]) is None and kind == "number" and not counts_rows:
            numeric.append(j)
    if len(numeric) != 1:
        raise no_column(records, "calls", "that is plainly the count of arrivals, such as 'calls'", _LOG_HINT)
    layout.columns["calls"] = numeric[0]
    layout.warnings.append(
        f"No heading names the arrivals, so {records.column_name(numeric[0])} is taken for them. "
        "Confirm it with --column calls=NAME."
    )


def _drop_remarks(layout: Layout) -> None:
    """Leave out totals, units and footnotes: rows that have no time, and either no count or a sum."""
    records = layout.records
    clock = next((layout.columns[role] for role in ("time", "end", "date") if role in layout.columns), None)
    if clock is None:
        return
    cells, calls = records.column(clock), records.column(layout.call_columns[0])
    dropped = set()
    for i, cell in enumerate(cells):
        if isinstance(cell, str) and not cell[:1].isdigit() and not any_moment(cell):
            row = records.grid.rows[records.rows[i]]
            counted = any(_is_number(row[j]) for j in layout.call_columns if j < len(row))
            if not counted or any(map(is_total, row)) or (i >= len(cells) - 3 and _is_sum(calls, i)):
                dropped.add(i)
    if dropped:
        layout.records = records.only(i for i in range(len(records)) if i not in dropped)
        layout.records.totals.extend(records.rows[i] for i in sorted(dropped))
    if not layout.records.rows:
        raise InputError(f"{records.place(0, clock)} is {quoted(cells[0])}. Give a time, such as 9:00.")


def _is_sum(cells: list[Cell], last: int) -> bool:
    return last > 1 and any(
        math.isclose(
            sum(as_number(c, mark) or 0 for c in cells[:last]),
            as_number(cells[last], mark) or -1,
            rel_tol=1e-4,
        )
        for mark in ".,"
    )


def _check_width(records: Records) -> None:
    """An unquoted 1,250 in a file of commas would shift the cells after it."""
    grid = records.grid
    if grid.delimiter != "," or records.header < 0:
        return
    width = len(grid.rows[records.header])
    for row in records.rows:
        if len(cells := grid.rows[row]) > width and _is_number(cells[width]):
            raise InputError(
                f"{grid.place(row)} has {len(cells)} cells under {width} headings. "
                "If a number holds a comma, put it in quotation marks or take the comma out."
            )
