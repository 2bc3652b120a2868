"""Where the headings of a table are: in one row, in several, or nowhere."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from itertools import groupby

from grand.files.parsing.headings import fits, meanings_of
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, is_error
from grand.files.sheets.grid import Grid
from grand.files.tables.records import HEADER_COLUMNS, HEADER_ROWS, Records, is_total, records_under

Recogniser = Callable[[Cell], object]
_ENDINGS = "+ unit average time duration handle talk hold wrap wait start end"


def find_records(grid: Grid, recognises: Recogniser, is_data: Callable[[str], bool]) -> Records:
    """The table in a grid. `recognises` knows its headings, and `is_data` knows a row of it by its `signature`.

    A row of data is never taken for the headings, however much its words look like them.
    """
    if grid.is_frame:
        return records_under(grid, [0], grid.rows[0])
    head = [i for i, row in enumerate(grid.rows[:HEADER_ROWS]) if row.count("") < len(row)]
    kinds = {i: signature(grid.rows[i]) for i in head}
    named = {
        i: 0 if is_data(kinds[i]) else sum(map(bool, map(recognises, grid.rows[i][:HEADER_COLUMNS])))
        for i in head
    }
    runs = [(data, list(rows)) for data, rows in groupby(head, lambda i: is_data(kinds[i]))]
    starts = [k for k, (data, _) in enumerate(runs) if data]
    if not starts:
        usual = min(Counter(_filled(kinds[i]) for i in head).most_common(1)[0][0], 2)
        row = max(head, key=lambda i: (_filled(kinds[i]) >= usual, named[i]))
        return records_under(grid, [row], grid.rows[row])
    first = starts[0]
    for later in starts[1:]:
        # A title may hold a date and a number too. Then better headings follow it, over rows unlike it.
        above = [i for _, rows in runs[: later - 1] for i in rows]
        better = max(named[i] for i in runs[later - 1][1]) > max([1, *(named[i] for i in above)])
        if better and {kinds[i] for i in runs[later][1]}.isdisjoint(kinds[i] for i in above):
            first = later
    # A lone cell at the left is a title.
    texts = [i for i in runs[first - 1][1] if _filled(kinds[i][1:])] if first else []
    if not texts:
        return records_under(grid, [], [], runs[first][1][0])
    width = _filled(kinds[runs[first][1][0]])

    def merit(i: int) -> tuple[int, int, bool, int]:
        days = kinds[i].count("d") + kinds[i].count("t")
        return min(_filled(kinds[i]), width - 1), named[i] + days * (days > 1), "n" not in kinds[i], i

    main = max(texts, key=merit)
    # Under the headings it may end the first of them. Over times it is more likely the name of a section.
    over_numbers = kinds[runs[first][1][0]][0] == "n"
    lone = [i for i in runs[first - 1][1] if i > main and (over_numbers or fits(grid.rows[i][0], _ENDINGS))]
    rows = _stack(grid, main, {i: kinds[i] for i in (*texts, *lone)})
    return records_under(grid, rows, _joined([grid.rows[i] for i in rows], recognises))


def signature(row: list[Cell]) -> str:
    """A letter for each cell: n a number, t a time, d a date, e an error, w words, and a space for a blank."""
    return "".join(map(_letter, row[:HEADER_COLUMNS])).rstrip()


@lru_cache(4096)
def _letter(cell: Cell) -> str:
    if cell == "" or any_number(cell) is not None:
        return " " if cell == "" else "n"
    moment = any_moment(cell)
    return "e" if is_error(cell) else "w" if moment is None else "d" if moment.second is None else "t"


def _filled(kinds: str) -> int:
    return len(kinds.replace(" ", ""))


def _stack(grid: Grid, main: int, kinds: dict[int, str]) -> list[int]:
    """The `main` row of headings, with any rows of groups above it, and of parts or units below it."""
    rows = [main]
    while (i := rows[-1] + 1) in kinds and "n" not in kinds[i]:
        if "t" in kinds[i] and is_total(grid.rows[i][0], alone=True):
            break
        rows.append(i)
    while (i := rows[0] - 1) in kinds and "n" not in kinds[i] and _groups(grid.rows[i], grid.rows[rows[0]]):
        rows.insert(0, i)
    return rows


def _groups(top: list[Cell], under: list[Cell]) -> bool:
    """Whether a row heads the columns of the row under it, rather than being a title."""
    cells = [cell for cell in top[:HEADER_COLUMNS] if cell != ""]
    known = [
        isinstance(cell, str) and {"?"} not in meanings_of(cell) and not any_moment(cell) for cell in cells
    ]
    is_pair = len(cells) == 2 and top[:2] == cells and under[0] != "" and not known[1]
    if is_pair or str(cells[0]).endswith(":"):
        return False
    below, days = [cell for cell in under if cell != ""], sum(map(bool, map(any_moment, cells)))
    fills_a_gap = any(cell != "" and low in ("", cell) for cell, low in zip(top, under, strict=False))
    narrows = any(
        fits(cell, "answered|abandoned|outbound|required + calls") for cell in cells[top[0] != "" :]
    )
    is_spread = (top[0] == "" or len(cells) > 2) and 2 * (sum(known) + days * (days > 1)) > len(cells)
    return fills_a_gap or narrows or is_spread or len(set(below)) < len(below)


def _joined(rows: list[list[Cell]], recognises: Recogniser) -> list[Cell]:
    """One heading for each column. A heading over several columns stands in the first, with blanks after it."""
    width = max(map(len, rows))
    *upper, headings = ([*row, *[""] * (width - len(row))] for row in rows)
    for row in reversed(upper):
        group: Cell = ""
        twice = {cell for cell, count in Counter(headings).items() if count > 1}
        for j, (own, low) in enumerate(zip(row, headings, strict=True)):
            if own != "":
                # A heading with nothing under it has the whole height, and so heads no group.
                group, headings[j] = own if low not in ("", own) else "", _both(own, low)
            elif (
                group != ""
                and low != ""
                and (low in twice or recognises(_both(group, low)) or not recognises(low))
            ):
                headings[j] = _both(group, low)
    return headings


def _both(upper: Cell, lower: Cell) -> Cell:
    if lower in ("", upper):
        return upper
    for day, other in ((lower, upper), (upper, lower)):
        moment, beside = any_moment(day), any_moment(other)
        only_weekday = beside is not None and beside.day is None and beside.second is None
        if moment and (only_weekday or fits(other, "calls|volume|offered|forecast|date|time + interval")):
            return day
    return f"{upper} {lower}"
