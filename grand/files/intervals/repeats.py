"""Rows with the same time: several queues, several days, or their totals."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY
from grand.files.intervals.gaps import check_overlaps, merged_values, parts_filled
from grand.files.intervals.row_values import DURATIONS
from grand.files.intervals.rows import Intervals, Ints
from grand.files.intervals.summer_time import summer_time_hint
from grand.files.options import TableOptions
from grand.files.parsing.choices import Choice, ChoiceError, one_of
from grand.files.parsing.headings import says
from grand.files.parsing.values import Cell, counted
from grand.files.tables.columns import contents_of
from grand.files.tables.selection import labels_in, listed_values, queue_columns, where_choices

# So many rows seldom add up to another by chance.
_FEWEST_FOR_A_TOTAL, _FEWEST_FOR_DOUBT = 3, 6


def without_repeats(rows: Intervals, options: TableOptions) -> Intervals:
    rows, rule = _without_sums_of_queues(_without_sums_of_days(rows)), options.repeats
    _, first, group, counts = np.unique(
        rows.start, return_index=True, return_inverse=True, return_counts=True
    )
    _check_one_queue(rows, rule, group)
    if len(first) < len(rows):
        twin = int(first[(counts > 1).argmax()])
        other = rows.layout.records.grid.row_number(rows.layout.records.rows[rows.position[twin]])
        what = f"{rows.place(twin + 1)} repeats the time {rows.label(rows.wall[twin])} of row {other}."
        if rule is None:
            raise ChoiceError(
                f"{what} {_advice(rows, twin, counts)}",
                one_of("repeats", "sum", "first") * (not _are_days(rows, counts)),
            )
        done = "added to" if rule == "sum" else "left out for"
        rows.warn(
            f"{counted(len(rows) - len(first), 'row')} with a repeated time: {done} the first with that time."
        )
        rows = _added_up(rows, options, first, group) if rule == "sum" else rows.take(first)
    check_overlaps(rows)
    return rows


def _added_up(rows: Intervals, options: TableOptions, first: Ints, group: Ints) -> Intervals:
    """The rows of one time are taken to list their queues in the same order as those of another."""
    rows = parts_filled(rows, options, ["calls", "agents"], np.arange(len(rows)) - first[group])
    if "agents" in rows.values and (rows.values["agents"] == rows.values["agents"][first][group]).all():
        rows.warn(
            "Rows with the same time have the same agents, and these are added up too. If they "
            "are the same people, give --agents."
        )
    sums = {role: np.bincount(group, v) for role, v in rows.values.items() if role not in DURATIONS}
    return rows.take(first).replace(values=merged_values(rows, group) | sums)


def _are_days(rows: Intervals, counts: Ints) -> bool:
    """Whether an undated table runs through the same times again and again."""
    by_place = rows.start[np.argsort(rows.position, kind="stable")]
    return rows.calendar == "day" and len(counts) > 1 and counts.min() > 1 and bool(np.diff(by_place).all())


def _advice(rows: Intervals, twin: int, counts: Ints) -> str:
    if hint := summer_time_hint(rows, rows.wall[twin]):
        return f"{hint.strip()} If not, give --repeats sum to add such rows up, or --repeats first to keep the first."
    if _are_days(rows, counts):
        return (
            "The table runs through its times more than once. If those are days, add a column of dates. If they are "
            "queues, add a column of their names for --where, or give --repeats sum if the same agents serve them all."
        )
    return "Give --repeats sum to add such rows up, or --repeats first to keep the first."


def _check_one_queue(rows: Intervals, rule: str | None, group: Ints) -> None:
    """Refuse rows of several queues unless they are to be added, and rows of several days even then."""
    layout, records = rows.layout, rows.layout.records
    queues, repeated = queue_columns(records), len(rows) - int(group.max()) - 1
    columns = [j for j in layout.free if j in queues or 4 * repeated >= len(rows)]
    found: list[tuple[bool, int, int, list[Cell]]] = []
    for j in columns:
        is_day = says(records.headings[j], "date", "week", "month", "year")
        if (
            j in queues
            or is_day
            or contents_of(records, j).kind != "number"
            or says(records.headings[j], "id", "team")
        ):
            labels = labels_in(records, j, grouped=True)
            cells = [labels[position] for position in rows.position.tolist()]
            told_apart = len(set(zip(group.tolist(), cells, strict=True))) - int(group.max()) - 1
            if len(set(cells)) > 1 and (
                j in queues or (2 * told_apart > repeated and 2 * len(set(cells)) <= len(cells))
            ):
                found.append((is_day, told_apart, j, list(dict.fromkeys(cells))))
    if not found:
        return
    is_day, told_apart, j, names = max(found, key=lambda one: (one[0], one[2] in queues, one[1], -one[2]))
    choices = where_choices(records, j, names)
    if not told_apart and j not in layout.chosen:
        rows.warn(
            f"The rows of {listed_values(names)} in {records.column_name(j)} are taken as one queue. "
            f"To read just one, give {choices[0].flag}."
        )
    elif told_apart and (rule is None or (is_day and rule == "sum")):
        more = (
            "or give each row its whole date"
            if is_day
            else "or give --repeats sum if the same agents serve them all"
        )
        raise ChoiceError(
            f"{records.grid.title} has rows of several {'days' if is_day else 'queues'}: {records.column_name(j)} has "
            f"{listed_values(names)}. Pick one, as in {choices[0].flag}, {more}.",
            [*choices, *[Choice("repeats", "sum", label="all of them, added up")] * (not is_day)],
        )


def _halves(rows: Intervals, group: Ints, fewest: int) -> NDArray[np.bool_]:
    """Which rows have as many calls as all the others of their group, among so many others with calls."""
    calls = np.nan_to_num(rows.values["calls"])
    return np.isclose(2 * calls, np.bincount(group, calls)[group]) & (
        np.bincount(group, calls > 0)[group] > fewest
    )


def _without_sums_of_queues(rows: Intervals) -> Intervals:
    """A total under any name shows as one row at every time that is the sum of the others."""
    _, first, group, counts = np.unique(
        rows.start, return_index=True, return_inverse=True, return_counts=True
    )
    if len(counts) < 2 or counts.min() < 3:
        return rows
    place = np.arange(len(rows)) - first[group]
    for total in (
        place == 0,
        place == counts[group] - 1,
        *(place == k for k in range(1, min(counts.min(), 50))),
    ):
        if _halves(rows, group, -1)[total].all() and _halves(rows, group, 2)[total].sum() > 1:
            rows.warn(
                f"{rows.place(int(total.argmax()))} and {counted(int(total.sum()) - 1, 'row')} like it "
                "are the sums of the other rows with their time, and are left out."
            )
            return rows.take(~total)
    return rows


def _without_sums_of_days(rows: Intervals) -> Intervals:
    """A day's total may have a time too, such as midnight or the whole of its hours."""
    day = np.unique(rows.wall // DAY, return_inverse=True)[1]
    total = _halves(rows, day, _FEWEST_FOR_A_TOTAL)
    if not total.any():
        return rows
    touches = np.concatenate([[False], rows.gaps == 0]) | np.concatenate([rows.gaps == 0, [False]])
    twins = np.isin(rows.start, rows.start[1:][np.diff(rows.start) == 0])
    apart = total & (~touches | twins | (rows.length > np.median(rows.length) * 2))
    for row in np.flatnonzero(total & ~apart & _halves(rows, day, _FEWEST_FOR_DOUBT))[:1]:
        rows.warn(
            f"{rows.place(row, 'calls')} is the sum of the other rows of its day. If it is their total, delete it."
        )
    # Among many days, some quiet one has such a row by chance.
    if not apart.any() or 2 * apart.sum() <= day.max():
        return rows
    rows.warn(
        f"{rows.place(int(apart.argmax()), 'calls')} is the sum of the other rows of its day. Such totals "
        f"are left out ({apart.sum():,})."
    )
    return rows.take(~apart)
