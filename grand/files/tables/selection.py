"""Which rows of an export are the queue's: those that --where asks for, less outbound and internal calls."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import Any

from grand.files.parsing.choices import Choice, ChoiceError
from grand.files.parsing.headings import fits, says, words_of
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, label_of, quoted, text_of
from grand.files.tables.columns import NO, YES, contents_of
from grand.files.tables.records import Records
from grand.model.checks import shown
from grand.model.errors import InputError

_LISTED, _OFFERED = 12, 200
_CODES = {"in": "inbound", "int": "internal"}
# Under another heading these may as well be inpatients and outpatients.
_LETTERS = {"i": "inbound", "e": "inbound", "o": "outbound", "s": "outbound"}
_MOST_DIRECTIONS = 50


def where_columns(records: Records, where: Mapping[str, Any]) -> dict[int, list[Any]]:
    """The values that are wanted in each column."""
    if not isinstance(where, Mapping):
        raise InputError(f"where is {shown(where)}. Give a mapping such as {{'Skill': 'Sales'}}.")
    wanted: dict[int, list[Any]] = {}
    for name, values in where.items():
        several = isinstance(values, list | tuple | set)
        wanted.setdefault(records.find(name, "The column in --where"), []).extend(
            values if several else [values]
        )
    return wanted


def selected(records: Records, wanted: Mapping[int, list[Any]], *, grouped: bool = False) -> Records:
    """The rows that have one of the wanted values in each column. `grouped` is as for `labels_in`."""
    for column, values in wanted.items():
        # A row of totals is a row like any other, once it is asked for by its name.
        asked = {_key(value) for value in values}
        totals = dataclasses.replace(records, rows=records.totals)
        named = {
            row for row, cell in zip(totals.rows, totals.column(column), strict=True) if _key(cell) in asked
        }
        if named and asked.isdisjoint(map(_key, dict.fromkeys(records.column(column)))):
            records = dataclasses.replace(
                records, rows=sorted({*records.rows, *named}), totals=sorted({*records.totals} - named)
            )
        cells = labels_in(records, column, grouped)
        keys = {cell: _key(cell) for cell in dict.fromkeys(cells)}
        for value in values:
            if _key(value) not in keys.values():
                raise ChoiceError(
                    f"--where asks for {quoted(value)}, but {records.column_name(column)} of {records.grid.title} "
                    f"has no such row. It has {listed_values(keys)}.",
                    where_choices(records, column, keys),
                )
        records = records.without([keys[cell] not in asked for cell in cells], "Not asked for by --where")
    return records


def labels_in(records: Records, column: int, grouped: bool) -> list[Cell]:
    """With `grouped`, a name that stands only on the first of its rows, as in a pivot table, holds for the rest."""
    cells = records.column(column)
    if grouped and cells[0] != "" and all("" in pair for pair in pairwise(cells)):
        for i in range(1, len(cells)):
            cells[i] = cells[i] or cells[i - 1]
    return cells


def _key(value: Any) -> object:
    """Dates are equal however they are written."""
    label = label_of(float(value) if isinstance(value, int) and not isinstance(value, bool) else value)
    moment = any_moment(label) if not label.isdecimal() else None
    return (moment.day, moment.second or 0) if moment and moment.day else label


def listed_values(cells: Collection[Cell]) -> str:
    more = f" and {len(cells) - _LISTED:,} more" * (len(cells) > _LISTED)
    return ", ".join(map(quoted, list(cells)[:_LISTED])) + more


def where_choices(records: Records, column: int, cells: Iterable[Cell]) -> list[Choice]:
    name = records.shortest_name(column)
    return [Choice("where", text_of(cell), name, text_of(cell)) for cell in list(cells)[:_OFFERED]]


def queue_columns(records: Records) -> list[int]:
    """The columns that name a call's queue or skill."""
    found = [j for j, heading in enumerate(records.headings) if fits(heading, "group + name id")]
    named = [j for j in found if contents_of(records, j).kind == "text"]
    # Numbers under `Queue` may be waits, or the length of the queue.
    return named or [
        j for j in found if says(records.headings[j], "id") or not says(records.headings[j], "queue")
    ]


def direction_column(records: Records, taken: Iterable[Iterable[int]]) -> int | None:
    """The column that tells inbound calls from the others, by its heading or by its cells."""
    for j in records.free(taken):
        heading, found = records.headings[j], contents_of(records, j)
        if not found.cells:
            continue
        if fits(heading, "direction + calls type") or (found.is_flag and _flagged_way(heading)):
            return j
        if found.kind == "text" and len(cells := set(records.column(j)) - {""}) <= _MOST_DIRECTIONS:
            ways = set(_directions(cells, heading).values())
            is_type = says(heading, "type") or {"inbound", "outbound"} <= ways
            if ways & {"outbound", "internal"} and (is_type or ("inbound" in ways and None not in ways)):
                return j
    return None


def inbound_only(records: Records, column: int) -> tuple[Records, list[str]]:
    """The rows less the outbound and internal ones, and warnings."""
    cells = records.column(column)
    ways = _directions(dict.fromkeys(cells), records.headings[column])
    unknown = Counter(cell for cell in cells if ways[cell] is None and cell != "")
    is_headed = says(records.headings[column], "direction")
    none_inbound = "inbound" not in ways.values()
    if none_inbound and ((is_headed and len(ways) > 1 and unknown) or None not in ways.values()):
        choices = where_choices(records, column, ways)
        raise ChoiceError(
            f"In {records.grid.title}, {records.column_name(column)} has {listed_values(ways)}, and none of them is "
            f"plainly inbound. Name the calls that queue, as in {choices[0].flag}.",
            choices,
        )
    for way in ("outbound", "internal"):
        records = records.without(
            [ways[cell] == way for cell in records.column(column)], f"The call is {way}"
        )
    doubt = (
        f"Rows with {listed_values(unknown)} in {records.column_name(column)} count as inbound "
        f"({unknown.total():,}). To leave them out, name the others with --where."
    )
    return records, [doubt] * bool(unknown and is_headed)


def _flagged_way(heading: Cell) -> str | None:
    """The direction that a yes means under a heading such as `Outbound?`."""
    return next((way for way in ("inbound", "outbound", "internal") if fits(heading, f"{way} + calls")), None)


def _directions(cells: Collection[Cell], heading: Cell) -> dict[Cell, str | None]:
    has_both = all(any(says(cell, way) for cell in cells) for way in ("inbound", "outbound"))
    return {cell: _direction(cell, heading, has_both or says(heading, "direction")) for cell in cells}


def _direction(cell: Cell, heading: Cell, is_sure: bool) -> str | None:
    label = label_of(cell)
    if (way := _flagged_way(heading)) and label in YES | NO:
        return way if label in YES else "outbound" if way == "inbound" else "inbound"
    # Where the column `is_sure` to hold directions, `outbound-api` is plain whatever else it says.
    more = "*" if is_sure and not (says(cell, "inbound") and says(cell, "outbound")) else "calls acd type"
    for way, others in (("internal", "calls acd inbound outbound"), ("inbound", more), ("outbound", more)):
        if fits(cell, f"{way} + {others}"):
            return way
    if fits(cell, "offered + calls"):
        return "inbound"
    return _CODES.get(label) or (_LETTERS.get(label) if is_sure or "call" in words_of(heading) else None)
