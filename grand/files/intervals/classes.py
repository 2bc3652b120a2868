"""The classes of an interval table: a row for each, or a column of counts for each.

They travel in `Intervals.values` as amounts that add up, so folding days and filling gaps need not know of them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from grand.files.class_flags import classes_in
from grand.files.intervals.gaps import merged_values, parts_filled
from grand.files.intervals.row_values import DURATIONS, counts_in
from grand.files.intervals.rows import Intervals, Ints
from grand.files.options import TableOptions
from grand.files.parsing.values import first_of, label_of, quoted
from grand.files.tables.records import is_total
from grand.files.tables.selection import labels_in
from grand.model.checks import Floats
from grand.model.customers import CustomerClass
from grand.model.errors import InputError

# In the key of a class's amount, between what it is and the class's name.
OF = " of class "


def with_classes(rows: Intervals, options: TableOptions, priority: Mapping[str, Any]) -> Intervals:
    """With one row for each time, and the amounts of each class in the order of priority."""
    layout = rows.layout
    if "class" in layout.parts:
        return _merged(rows, options, priority)
    if not layout.by_column:
        return rows
    counts = (np.nan_to_num(counts_in(rows, column, options)) for column in layout.parts["calls"])
    own = {f"calls{OF}{name}": values for name, values in zip(priority, counts, strict=True)}
    return rows.replace(values=rows.values | own)


def _merged(rows: Intervals, options: TableOptions, priority: Mapping[str, Any]) -> Intervals:
    records, column = rows.layout.records, rows.layout.columns["class"]
    cells = labels_in(records, column, grouped=True)
    totals = {cell for cell in set(cells) if is_total(cell, alone=True) or label_of(cell) == "all"}
    if totals:
        rows.warn(
            f"Rows with {quoted(min(map(str, totals)))} in {records.column_name(column)} are left out as totals."
        )
        rows = rows.take([cells[position] not in totals for position in rows.position.tolist()])
    for row in (row for row, position in enumerate(rows.position.tolist()) if cells[position] == ""):
        raise InputError(f"{rows.place(row, 'class')} is blank. Give each row its class.")
    distinct = [cell for cell in dict.fromkeys(cells) if cell not in totals and cell != ""]
    names, rank_of = classes_in(distinct, priority, records.column_name(column), rows.layout.warnings)
    here = [cells[position] for position in rows.position.tolist()]
    ranks = np.array([rank_of[cell] for cell in here])
    rows = parts_filled(
        rows, options, ["calls"], np.unique(list(map(label_of, here)), return_inverse=True)[1]
    )
    # A second row of one class at one time stays a row of its own, and so is reported as a repeat.
    seen: dict[tuple[int, str], int] = {}
    turns = []
    for key in zip(rows.start.tolist(), map(label_of, here), strict=True):
        turns.append(seen.get(key, 0))
        seen[key] = turns[-1] + 1
    _, first, group = np.unique(np.column_stack([rows.start, turns]), True, True, axis=0)
    group = group.ravel()
    values = merged_values(rows, group) | {"calls": np.bincount(group, rows.values["calls"])}
    if "agents" in values:
        for row in np.flatnonzero(np.abs(rows.values["agents"] - values["agents"][group]) > 1e-9).tolist():
            raise InputError(
                f"{rows.place(row, 'agents')} differs from another class's at that time, but all classes share the "
                "agents. Give each row the number on duty, or give --agents."
            )
    return rows.take(first).replace(values=values | _class_amounts(rows, names, ranks, group))


def _class_amounts(rows: Intervals, names: list[str], ranks: Ints, group: Ints) -> dict[str, Floats]:
    values: dict[str, Any] = {}
    for rank, name in enumerate(names):
        own = np.nan_to_num(rows.values["calls"]) * (ranks == rank)
        values[f"calls{OF}{name}"] = np.bincount(group, own)
        for role in (role for role in DURATIONS if role in rows.values):
            known = rows.values[role] > 0
            if (lacking := (own > 0) & ~known).any():
                place = rows.place(int(lacking.argmax()), role)
                rows.warn(f"{place} has no time{first_of(lacking.sum())}: taken from the rest of its class.")
            values[f"timed {role}{OF}{name}"] = np.bincount(group, own * known)
            values[f"total {role}{OF}{name}"] = np.bincount(group, own * np.nan_to_num(rows.values[role]))
    return values


def classes_of(rows: Intervals, field: Callable[[str, Floats], Any]) -> list[CustomerClass] | None:
    """`field` turns a role's value in each row into the field of a queue."""
    names = [role.removeprefix(f"calls{OF}") for role in rows.values if role.startswith(f"calls{OF}")]
    if not names:
        return None
    counts = np.array([rows.values[f"calls{OF}{name}"] for name in names])
    usual = counts.sum(axis=1, keepdims=True) if counts.any() else np.ones((len(names), 1))
    counts = np.where(counts.any(axis=0), counts, usual)
    classes = []
    for name, share in zip(names, counts / counts.sum(axis=0), strict=True):
        own = {}
        for role in DURATIONS:
            timed = rows.values.get(f"timed {role}{OF}{name}")
            if timed is not None and (known := timed > 0).any():
                means = rows.values[f"total {role}{OF}{name}"][known] / timed[known]
                own[role] = field(role, np.interp(rows.start, rows.start[known], means).round(9))
        classes.append(CustomerClass(name, field("share", share.round(12)), **own))
    return classes
