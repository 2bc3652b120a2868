"""Reports with a titled section for each queue or day. The titles become columns, which --where can name."""

from __future__ import annotations

import dataclasses
import re

from grand.files.parsing.headings import fits
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, is_error, text_of
from grand.files.tables.columns import contents_of
from grand.files.tables.records import Records

_LABEL = "group|team|direction + name id calls volume"
_PAGE = re.compile(r"(?i)\b(page|seite|p[a\u00e1]g(ina)?)\b\W*\d")
_DATE, _UNLABELLED = "Date", "Section"


def with_sections(records: Records) -> Records:
    """The records with a column for each kind of title that changes from section to section."""
    grid = records.grid
    sparse = [
        row
        for row in (*records.above, *records.rows, *records.totals)
        if len(cells := grid.rows[row]) - cells.count("") == 1 or str(cells[0])[:1].isalpha()
    ]
    titles = {row: title for row in sparse if (title := _title(grid.rows[row]))}
    rows = [row for row in records.rows if row not in titles]
    if not rows or not any(rows[0] < row < rows[-1] for row in titles):
        return records
    sections = _sections(records, rows, titles)
    untitled = dataclasses.replace(records, rows=rows)
    is_dated = any(
        contents_of(untitled, j).kind in ("date", "stamp", "weekday") for j in range(len(records.headings))
    )
    labels = [
        label
        for label in sections[rows[0]]
        if len({sections[row][label] for row in rows}) > 1 and not (label == _DATE and is_dated)
    ]
    if not labels:
        return records
    lines, width = list(grid.rows), max(len(records.headings), *(len(grid.rows[row]) for row in rows))
    for row in rows:
        lines[row] = [*_padded(lines[row], width), *(sections[row][label] for label in labels)]
    for row in records.heading_rows:
        if len(lines[row]) == width:  # Otherwise some row has a cell too many, which must still show.
            lines[row] = [*lines[row], *labels]
    return dataclasses.replace(
        records,
        grid=dataclasses.replace(grid, rows=lines),
        headings=[*_padded(records.headings, width), *labels],
        rows=rows,
        above=sorted({*records.above, *titles}),
        totals=[row for row in records.totals if row not in titles],
    )


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return [*cells, *[""] * (width - len(cells))]


def _title(row: list[Cell]) -> tuple[str, Cell] | None:
    """The label and the value in a row such as `Queue: Sales`, `Sales` or `4 March 2024`."""
    if len(row) - row.count("") > 2:
        return None
    cells = [cell for cell in row if cell != ""]
    label, value = (str(cells[0]).rstrip(" :"), cells[1]) if len(cells) == 2 else ("", cells[0])
    if not label and isinstance(value, str) and (parts := re.fullmatch(r"(\D+?) ?: ?(.+)", value)):
        label, value = parts.groups()
    if moment := any_moment(value) if any_number(value) is None else None:
        is_timed = moment.second or (moment.second is not None and isinstance(value, str))
        is_day = (
            (moment.day or moment.weekday is not None) and not is_timed and (not label or fits(label, "date"))
        )
        return (_DATE, value) if is_day else None
    if label and fits(label, _LABEL):
        return label, text_of(value)
    if len(cells) == 2 or any_number(value) is not None or is_error(value) or _PAGE.search(str(cells[0])):
        return None
    return _UNLABELLED, text_of(value)


def _sections(
    records: Records, rows: list[int], titles: dict[int, tuple[str, Cell]]
) -> dict[int, dict[str, Cell]]:
    """The titles that hold for each row."""
    found: dict[int, dict[str, Cell]] = {}
    blocks: dict[int, list[tuple[str, Cell]]] = {}
    seen: set[Cell] = set()
    for before, row in zip([-1, *rows], rows, strict=False):
        block = [titles[i] for i in range(before + 1, row) if i in titles]
        first = records.grid.rows[row][0]
        # A line of words between two rows is a remark, unless the rows begin anew after it.
        is_remark = before >= 0 and row - before == 2 and first not in seen
        if block := [title for title in block if title[0] != _UNLABELLED or not is_remark]:
            blocks[row] = block
        seen.add(first)
    # What stands over every section is the name of the report.
    common = {title for title in blocks.get(rows[0], ()) if all(title in block for block in blocks.values())}
    current: dict[str, Cell] = {}
    for row in rows:
        if row in blocks:
            current = current | dict(title for title in blocks[row] if title not in common)
        found[row] = current
    return found
