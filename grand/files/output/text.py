"""A Table as text: for the terminal, as CSV and as JSON."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from grand.files.clock import SOME_MONDAY, WEEKDAYS, duration_text, time_text
from grand.files.output.table import CLOCK_KINDS, Column, Kind, Table, plain, spread_out, whole_error

_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_WIDTH = 100
# From so many seconds on, durations are shown in minutes.
_LONG = 600


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a terminal cannot obey them."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def json_text(table: Table) -> str:
    head = {"method": table.method, "error": plain(table.error), "notes": list(table.notes)}
    summary = {column.key: _values(column)[0] for column in spread_out(table.summary_columns())}
    parts = [json.dumps(head | {"summary": summary}, indent=2).removesuffix("\n}")]
    for part in (table, *table.more):
        if columns := spread_out(part.columns):
            keys = [column.key for column in columns]
            rows = zip(*map(_values, columns), strict=True)
            lines = ",\n".join(f"    {json.dumps(dict(zip(keys, row, strict=True)))}" for row in rows)
            parts.append(f"  {json.dumps(part.rows_key)}: [\n{lines}\n  ]")
    return ",\n".join(parts) + "\n}\n"


def csv_text(table: Table) -> str:
    columns = spread_out(table.columns or table.summary_columns())
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_inert(column.key) for column in columns)
    values = (map(_inert, _values(c)) if c.kind == "text" else _values(c, " ") for c in columns)
    writer.writerows(zip(*values, strict=True))
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)


def _values(column: Column, between: str = "T") -> list[Any]:
    if column.kind in CLOCK_KINDS:
        return [moment and _clock_text(moment, column.kind, between) for moment in column.values]
    return [plain(value) for value in column.values]


def _clock_text(moment: datetime, kind: Kind, between: str = " ") -> str:
    if kind == "stamp":
        return f"{moment.date()}{between}{time_text(moment)}"
    if kind == "weekday":
        return f"{WEEKDAYS[moment.weekday()][:3]} {time_text(moment)}"
    return f"day {(moment.date() - SOME_MONDAY).days + 1} " * (kind == "day") + time_text(moment)


def terminal_text(table: Table, rows: bool = True, width: int | None = None) -> str:
    """The brief columns (unless `rows` is false), the summary, the method and the notes, in `width` if given."""
    parts = [
        part.columns for part in (table, *table.more) if part.columns and (rows or part.rows_key == "classes")
    ]
    blocks = [block for columns in parts for block in _fitted([c for c in columns if c.brief], width)]
    figures = [(printable(c.heading), _shown(c)[0] or "-") for c in table.summary_columns() if c.brief]
    longest = max((len(heading) for heading, _ in figures), default=0)
    blocks.append([f"{heading:<{longest}}  {value}" for heading, value in figures])
    closing = [] if table.method is None else [method_line(table)]
    for note in table.notes:
        closing += textwrap.wrap(
            f"Note: {printable(note)}",
            min(width or _WIDTH, _WIDTH),
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    return "\n\n".join("\n".join(block) for block in (*blocks, closing) if block) + "\n"


def method_line(table: Table) -> str:
    total, caveat = whole_error(table.error or 0.0, table.notes)
    error = "" if plain(table.error) is None else f", estimated error {total:.1g}{caveat}"
    return f"Method: {table.method}{error}"


def _fitted(columns: Sequence[Column], width: int | None) -> list[list[str]]:
    """Blocks of lines. Columns that do not fit the `width` go on in further blocks, each led by the first."""
    stacks = [_stack(column) for column in columns]
    if width is None or _span(stacks, 2) <= width:
        return [_side_by_side(stacks, 2)]
    first = columns[0]
    if first.kind == "stamp" and len(dates := {moment.date() for moment in first.values}) == 1:
        stacks[0] = _stack(dataclasses.replace(first, kind="time", heading=f"{dates.pop():%d %b}"))
    groups = [stacks[:2]]
    for stack in stacks[2:]:
        if _span([*groups[-1], stack], 1) > width:
            groups.append(stacks[:1])
        groups[-1].append(stack)
    return [_side_by_side(group, 2 if _span(group, 2) <= width else 1) for group in groups]


def _stack(column: Column) -> list[str]:
    """Padded cells under a wrapped heading. Laid out here because rich takes a second for 1,000 rows."""
    cells, heading = _shown(column), printable(column.heading)
    width = max(map(_width, [*cells, *heading.split()]), default=1)
    while len(head := textwrap.wrap(heading, max(width, 1), break_on_hyphens=False)) > 2:
        width += 1
    width = max([width, *map(_width, head)])
    lines = [*[""] * (2 - len(head)), *head, "-" * width, *cells]
    if column.kind == "text" or column.kind in CLOCK_KINDS:
        return [line + " " * (width - _width(line)) for line in lines]
    return [" " * (width - _width(line)) + line for line in lines]


def _span(stacks: Sequence[list[str]], gap: int) -> int:
    return sum(_width(stack[0]) + gap for stack in stacks) - gap


def _side_by_side(stacks: Sequence[list[str]], gap: int) -> list[str]:
    return [line for row in zip(*stacks, strict=True) if (line := (" " * gap).join(row).rstrip())]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum((not unicodedata.combining(c)) + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _shown(column: Column) -> list[str]:
    if column.key == "time" and column.kind == "duration":
        return _elapsed(column.values)
    cells, margins = column_texts(column)
    return [
        f"{cell} \u00b1{margin}" if cell and margin else cell
        for cell, margin in zip(cells, margins, strict=True)
    ]


def column_texts(column: Column) -> tuple[list[str], list[str]]:
    """The values and their half-widths for people to read, all in one unit."""
    sizes = [abs(size) for value in column.values if column.kind == "duration" and (size := plain(value))]
    in_minutes = bool(sizes) and max(sizes) >= _LONG and sorted(sizes)[len(sizes) // 2] >= 60
    margins: Sequence[Any] = column.half_widths or [None] * len(column.values)
    cells, widths = (
        [value_text(value, column.kind, in_minutes) for value in part] for part in (column.values, margins)
    )
    return cells, widths


def _elapsed(seconds: Sequence[float]) -> list[str]:
    if any(time % 1 for time in seconds):
        return [duration_text(time) for time in seconds]
    return [f"{time // 3600:.0f}:{time % 3600 // 60:02.0f}:{time % 60:02.0f}" for time in seconds]


def value_text(value: Any, kind: Kind, in_minutes: bool | None = None) -> str:
    """A value rounded for people to read. A duration is in minutes if it is long, unless `in_minutes` says."""
    if value == math.inf:
        return "unbounded"
    if (value := plain(value)) is None:
        return ""
    if kind in CLOCK_KINDS:
        return _clock_text(value, kind)
    if kind == "text":
        return printable(str(value))
    if kind == "duration":
        if abs(value) >= _LONG if in_minutes is None else in_minutes:
            return f"{value / 60:,.1f}min"
        return f"{value:.3f}s" if 0.0005 <= abs(value) < 0.1 else f"{value:,.1f}s"
    return format(value, {"count": ",.0f", "number": ",.2f", "share": ".1%", "error": ".1e"}[kind])
