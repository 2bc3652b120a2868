"""From an interval table to a queue."""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from grand.files.class_flags import priority_of
from grand.files.clock import CYCLES, DAY, Clock, clock_at, duration_text
from grand.files.days import Day
from grand.files.intervals.classes import OF, classes_of, with_classes
from grand.files.intervals.find_layout import find_layout, has_intervals
from grand.files.intervals.gaps import closures, filled
from grand.files.intervals.history import averaged, on_days
from grand.files.intervals.repeats import without_repeats
from grand.files.intervals.row_values import DURATIONS, with_values
from grand.files.intervals.rows import Intervals, longest_lull
from grand.files.intervals.time_axis import timed_rows
from grand.files.intervals.value_columns import unexplained
from grand.files.options import TableOptions
from grand.files.parsing.choices import ChoiceError
from grand.files.parsing.laws import shapes_of
from grand.files.parsing.values import counted, first_of, is_word
from grand.files.past_days import PastDays, outcomes_of, past_days, share_out
from grand.files.queue_options import queue_changes
from grand.files.sheets.cells import read_grid
from grand.files.source import Source
from grand.files.spelling import flag
from grand.files.tables.columns import column_choice
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential
from grand.model.errors import InputError
from grand.model.profile import Profile
from grand.model.queue import VARYING, Queue

Shapes = Mapping[str, Callable[[float], Distribution]]


def table_source(
    source: Any, options: TableOptions, overrides: Mapping[str, Any], unit: float, need_agents: bool
) -> Source:
    shapes = shapes_of(overrides, unit)
    said = overrides.get("uncertainty")
    learns = is_word(said, "history") and options.average is not None
    changes = queue_changes({**overrides, **dict.fromkeys([*shapes, *["uncertainty"] * learns])}, unit)
    uncertainty, past = changes.pop("uncertainty", None), None
    wanted = {*DURATIONS} - changes.keys() | (
        {"agents"} if need_agents and "servers" not in changes else set()
    )
    rows, phrases, is_cut = _read_rows(
        source, options, wanted, priority_of(overrides.get("priority")), changes
    )
    for role in ({"service"} - changes.keys() | shapes.keys()) - rows.values.keys():
        raise ChoiceError(
            f"{rows.title} has no column with the mean {role} time{', such as aht' * (role == 'service')}. "
            f"Give it as in {flag(role)} {'lognormal:4min:scv=1.5' if role in shapes else '4min'}, "
            f"or name its column with --column {role}=NAME.",
            (column_choice(rows.layout.records, role, j) for j in unexplained(rows.layout, role)),
        )
    extent = _extent(rows)
    if options.average is not None:
        rows, folding, past = _folded(rows, options.average, options.missing, unit, is_certain=said is None)
        extent += f"; {folding}"
    rows = _whole_agents(filled(rows, options.missing))
    spells = _spells(rows, by_choice=options.day is not None)
    laws = {role: functools.cache(shapes.get(role, Exponential)) for role in DURATIONS}
    build = functools.partial(_queue, unit=unit, changes=changes, shapes=laws)
    days = tuple(Day(build(s), _clock(s, unit), float(s.start[0] - rows.start[0]) / unit) for s in spells)
    lines = [f"Read {rows.title}: {extent}.", _roles_line(rows, phrases)]
    if is_cut and options.average is None:
        lines.append("Customers left over from the day before are not counted.")
    if len(days) > 1:
        _check_constant(changes, len(days))
        lines.append(f"It is closed between its {len(days):,} days, so they do not affect each other.")
    periodic = len(days) == 1 and int(rows.length.sum()) == CYCLES.get(options.average or "")
    whole = days[0].queue if len(days) == 1 else build(_with_nights(rows))
    if learns and past is not None:
        uncertainty, sentence, doubts = outcomes_of(past)
        lines.append(sentence)
        rows.layout.warnings += doubts
    if uncertainty is not None:
        whole, days = share_out(whole, days, uncertainty, unit)
    warnings = tuple(dict.fromkeys(rows.layout.warnings))
    return Source(whole, _clock(rows, unit), days, periodic, tuple(lines), warnings, past=past)


def _read_rows(
    source: Any,
    options: TableOptions,
    wanted: set[str],
    priority: Mapping[str, Any],
    changes: Mapping[str, Any],
) -> tuple[Intervals, list[str], bool]:
    """One row for each time; where each role was found; and whether --day cut them from a queue that never closes."""
    grid = read_grid(source, sheet=options.sheet, encoding=options.encoding, fits=has_intervals)
    counted_classes = [name for name, share in priority.items() if share is None]
    rows = timed_rows(find_layout(grid, options, wanted, counted_classes), options)
    is_cut = options.day is not None and longest_lull(rows, DAY)[0] <= 0
    if options.day is not None:
        rows = on_days(rows, options.day, options.dates)
    rows, phrases = with_values(rows, options, changes.get("servers"))
    return without_repeats(with_classes(rows, options, priority), options), phrases, is_cut


def _folded(
    rows: Intervals, cycle: str, missing: str | None, unit: float, is_certain: bool
) -> tuple[Intervals, str, PastDays]:
    history = filled(rows, missing) if missing else rows
    mean, sentence = averaged(history, cycle, is_certain)
    return (
        mean,
        sentence,
        past_days(cycle, history.wall, history.values["calls"], mean.wall, mean.length, unit),
    )


def _extent(rows: Intervals) -> str:
    shortest, longest = duration_text(rows.length.min()), duration_text(rows.length.max())
    length = shortest if shortest == longest else f"{shortest} to {longest}"
    ends = rows.label(rows.wall[0]), rows.label(rows.ends[-1])
    return f"{counted(len(rows), 'interval')} of {length} from {ends[0]} to {ends[1]}"


def _roles_line(rows: Intervals, phrases: list[str]) -> str:
    records = rows.layout.records
    aside = [
        f"{counted(len(found), 'row')} set aside ({why[0].lower()}{why[1:]})"
        for why, found in records.set_aside.items()
    ]
    line = "; ".join([*phrases, *aside, *records.left_out()])
    return f"{line[0].upper()}{line[1:]}."


def _whole_agents(rows: Intervals) -> Intervals:
    agents = rows.values.get("agents")
    if agents is None:
        return rows
    whole = np.floor(agents + 0.5 + 1e-9)
    if (changed := np.abs(whole - agents) > 1e-6).any():
        hours = [float(staff @ rows.length) / 3600 for staff in (agents, whole)]
        rows.warn(
            f"Agents are fractional in {counted(int(changed.sum()), 'interval')} and are rounded to the nearest "
            f"whole number, halves up: {hours[0]:,.1f} agent-hours become {hours[1]:,.1f}."
        )
    return rows.replace(values=rows.values | {"agents": whole})


def _spells(rows: Intervals, by_choice: bool) -> list[Intervals]:
    """The runs of rows between closures, with a warning of what may be missing data instead."""
    cuts = [0, *(np.flatnonzero(closures(rows)) + 1).tolist(), len(rows)]
    spells = [rows.take(slice(*ends)) for ends in pairwise(cuts)]
    if len(spells) == 1:
        return spells
    if longest_lull(rows, DAY)[0] <= 0 and not by_choice:
        last = spells[0].ends[-1]
        rows.warn(
            f"There are no rows from {rows.label(last)} to {rows.label(spells[1].wall[0])}"
            f"{first_of(len(spells) - 1)}. The queue is taken to be closed."
        )
        return spells
    hours = [(spell.wall[0] % DAY, spell.ends[-1] % DAY) for spell in spells]
    usual = Counter(hours).most_common(1)[0][0]
    if odd := [spell for spell, these in zip(spells, hours, strict=True) if these != usual]:
        rows.warn(
            f"The opening hours differ from the usual on {counted(len(odd), 'day')}, first from "
            f"{rows.label(odd[0].wall[0])} to {rows.label(odd[0].ends[-1])}. "
            "Check that no intervals are missing at their ends."
        )
    return spells


def _check_constant(changes: dict[str, Any], days: int) -> None:
    for name, value in changes.items():
        if name in VARYING and (isinstance(value, Profile | list | tuple) or np.ndim(value)):
            raise InputError(
                f"The {name} given vary in time, but the table has {days:,} separate days. "
                "Give one value, or pick one day."
            )


def _with_nights(rows: Intervals) -> Intervals:
    """The rows with one more for each closure, in which nobody arrives and the last staff finish the queue."""
    gaps = np.append(rows.gaps, 0)
    source = np.repeat(np.arange(len(rows)), 1 + (gaps > 0))
    night = np.diff(source, prepend=-1) == 0
    full = rows.take(source)
    return full.replace(
        start=full.start + night * full.length,
        length=np.where(night, gaps[source], full.length),
        values=full.values | {"calls": full.values["calls"] * ~night},
    )


def _clock(rows: Intervals, unit: float) -> Clock:
    moves = np.diff(rows.wall - rows.start)
    jumps = tuple(
        (float(rows.start[i + 1] - rows.start[0]) / unit, float(moves[i])) for i in np.flatnonzero(moves)
    )
    return dataclasses.replace(clock_at(rows.wall[0], unit, rows.calendar), jumps=jumps)


def _queue(rows: Intervals, *, unit: float, changes: dict[str, Any], shapes: Shapes) -> Queue:
    starts = (rows.start - rows.start[0]) / unit

    def over_time(values: list[Any]) -> Any:
        return Profile(starts, values) if np.ptp(rows.length) else values

    def field(role: str, column: Floats) -> Any:
        values = column[: None if np.ptp(column) else 1].tolist()
        if role != "share":
            values = [int(n) if role == "agents" else shapes[role](n / unit) for n in values]
        return over_time(values) if len(values) > 1 else values[0]

    fields: dict[str, Any] = {"arrival_rate": over_time((rows.values["calls"] * unit / rows.length).tolist())}
    for role, column in rows.values.items():
        if role != "calls" and OF not in role:
            fields["servers" if role == "agents" else role] = field(role, column)
    fields["classes"] = classes_of(rows, field)
    return Queue(horizon=float(rows.length.sum()) / unit, **fields | changes)
