"""A table with one row a shift."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from grand.files.clock import DAY, HOUR, WEEKDAYS
from grand.files.intervals.clock_columns import FROM, TO
from grand.files.parsing.calendar_words import weekday_named
from grand.files.parsing.headings import Rule, fits, folded, rate_period, role_by, says, unit_of, words_of
from grand.files.parsing.times import as_moment, parse_clock_time
from grand.files.parsing.values import (
    Cell,
    any_number,
    is_blank,
    label_of,
    parse_amount,
    parse_duration,
    quoted,
    text_of,
)
from grand.files.shifts.patterns import EVERY_DAY, Pattern, pattern_of
from grand.files.tables.columns import NO, YES
from grand.files.tables.records import Records
from grand.model.errors import InputError

_EACH = "shift agent per calls"
_RULES: list[Rule] = [
    ("hourly cost", 0, f"weight + cost unit {_EACH}"),
    ("hourly cost", 0, f"cost hour + {_EACH}"),
    ("cost", 0, f"cost + total {_EACH}"),
    ("length", 0, "duration + shift unit time total"),
    ("maximum", 0, f"maximum + volume available {_EACH}"),
    ("maximum", 0, "available agent|calls + volume"),
    ("start", 0, "start + time shift unit"),
    ("end", 0, "end + time shift unit"),
    ("days", 0, "date + shift week on_duty"),
    ("name", 0, "name + shift"),
    ("length", 0, "unit + shift paid"),
    ("pattern", 0, "pattern + week"),
    ("name", 0, "shift + id type"),
]
_DAY_SETS = {
    **dict.fromkeys(("all", "daily", "any", "tous", "taglich", "alle", "todos", "diario"), EVERY_DAY),
    **dict.fromkeys(("weekdays", "semaine", "laborables"), frozenset(range(5))),
    **dict.fromkeys(("weekend", "weekends", "wochenende"), frozenset((5, 6))),
}
_DAY_PHRASES = {
    "every day|tous les jours|todos (los|os) dias": "daily",
    "week-end|fi[nm] de semana": "weekend",
    "-feira|[.]": "",
    " ?[-\u2013] ?| (to|bis|a|au) ": "-",
}


def column_role(heading: Cell) -> str | None:
    """What a heading names. The role of a break's column ends in a label that ties it to the break's others."""
    words = words_of(heading)
    if says(heading, "break"):
        is_length = says(heading, "duration") or any(
            fits(word, "unit") and word not in ("d", "heure", "hora") for word in words
        )
        part = "length" if is_length else "end" if says(heading, "end") or words[-1] == "to" else "start"
        names = [
            re.sub("(?<=pause).*|s$", "", word) for word in words if says(word, "break") or word.isdecimal()
        ]
        return f"break {part} {' '.join(sorted(names))}"
    if words and words[1:] in ([], ["feira"]) and (day := weekday_named(words[0])) is not None:
        return WEEKDAYS[day]
    if label_of(heading) in (*FROM, *TO):
        return "start" if label_of(heading) in FROM else "end"
    if len(words) == 1 and fits(heading, "time"):
        return None
    role = role_by(_RULES, heading)[0]
    # A time of day shows by its cells that it is one, so there a word that is not known does no harm.
    role = role or next(
        (loose for loose in ("start", "end", "name") if role_by(_RULES, heading, True)[0] == loose), None
    )
    return "hourly cost" if role == "cost" and rate_period(heading) == HOUR else role


def range_column(records: Records) -> int | None:
    """The column of cells such as 8:00-16:00, under any heading but a break's."""
    for j, heading in enumerate(records.headings):
        if not says(heading, "break") and all(map(_end_of, records.column(j))):
            return j
    return None


def _end_of(cell: Cell, name: str = "") -> float | None:
    """The end of a range, with midnight as 24:00."""
    moment = as_moment(cell)
    return None if moment is None or moment.end is None else moment.end or DAY


def list_patterns(records: Records) -> tuple[list[Pattern], list[str]]:
    """The shifts; and a sentence on their cost, followed by any warnings."""
    table = _Columns(records)
    starts = table.required("start", parse_clock_time)
    lengths = _lengths(table, starts)
    names = table.optional("name", lambda cell, _: text_of(cell))
    if {"cost", "hourly cost"} <= table.roles.keys():
        raise InputError(
            f"{records.grid.title} has both {table.named('cost', 'hourly cost')}. Keep one of them."
        )
    costs, rates = (table.amounts(role, required=role in table.roles) for role in ("cost", "hourly cost"))
    most, days, breaks = table.amounts("maximum"), _weekdays(table), _breaks(table, starts, lengths)
    if "length" in table.roles and says(records.headings[table.roles["length"]], "paid") and any(breaks):
        raise InputError(
            f"In {records.grid.title}, {table.named('length')} may or may not include the breaks. Add a column `end`."
        )
    together = table.optional("pattern", parse_flag)
    patterns = [
        pattern_of(
            records.grid.place(row),
            names[i] or f"Shift {i + 1}",
            starts[i],
            lengths[i],
            breaks[i],
            cost=costs[i],
            hourly=rates[i],
            most=most[i],
            weekdays=days[i],
            together=bool(together[i]),
        )
        for i, row in enumerate(records.rows)
    ]
    return patterns, table.remarks()


class _Columns:
    def __init__(self, records: Records) -> None:
        self.records, self.roles = records, dict[str, int]()
        roles = [column_role(heading) for heading in records.headings]
        if (span := range_column(records)) is not None and "start" not in roles:
            roles[span] = "start"
        for column, role in enumerate(roles):
            if role is not None and self.roles.setdefault(role, column) != column and role != "name":
                raise InputError(
                    f"{records.grid.title} has two columns that could be a shift's {role}: "
                    f"{records.listed([self.roles[role], column])}. Rename or drop one."
                )
        for column, heading in enumerate(records.headings):
            role = role_by(_RULES, heading, loosely=True)[0]
            has_one = (
                {"cost", "hourly cost"} & self.roles.keys()
                if role in ("cost", "hourly cost")
                else role in self.roles
            )
            if (
                column not in self.roles.values()
                and role in ("cost", "hourly cost", "maximum", "days")
                and not has_one
            ):
                raise InputError(
                    f"In {records.grid.title}, {records.column_name(column)} may be a shift's {role}, but "
                    "not every word "
                    f"of its heading is known. If so, head it `{role}`. If not, delete it."
                )

    def named(self, *roles: str) -> str:
        return " and ".join(self.records.column_name(self.roles[role]) for role in roles)

    def optional(self, role: str, parser: Callable[[Cell, str], Any]) -> list[Any]:
        if role not in self.roles:
            return [None] * len(self.records)
        return self.records.parse(self.roles[role], parser)

    def required(self, role: str, parser: Callable[[Cell, str], Any]) -> list[Any]:
        if role not in self.roles:
            raise InputError(f"{self.records.grid.title} has no column `{role}`. Add one.")
        return self.records.complete(
            self.optional(role, parser), self.roles[role], f"Give every shift its {role}."
        )

    def amounts(self, role: str, required: bool = False) -> list[Any]:
        mark = self.records.decimal_mark(self.roles[role]) if role in self.roles else "."
        return (self.required if required else self.optional)(role, partial(parse_amount, decimal=mark))

    def durations(self, role: str, unit: float) -> list[Any]:
        """Bare numbers are in the heading's unit, or else in `unit`."""
        if role not in self.roles:
            return [None] * len(self.records)
        column = self.roles[role]
        bare, mark = unit_of(self.records.headings[column]) or unit, self.records.decimal_mark(column)
        return self.optional(role, partial(parse_duration, bare=bare, pair=60.0, decimal=mark))

    def remarks(self) -> list[str]:
        cost = "its paid hours"
        if "hourly cost" in self.roles:
            cost += f" times {self.named('hourly cost')}"
        lines = [f"A shift's cost is {'in ' + self.named('cost') if 'cost' in self.roles else cost}."]
        if unused := [
            j for j, cell in enumerate(self.records.headings) if cell and j not in self.roles.values()
        ]:
            lines.append(f"These columns of the shifts are not used: {self.records.listed(unused)}.")
        return lines


def _lengths(table: _Columns, starts: list[float]) -> list[float]:
    """An end that is not after the start is on the next day. Beside an end, a length is passed over."""
    ends = table.optional("start", _end_of)
    if "end" in table.roles or "length" not in table.roles or all(ends):
        table.roles.pop("length", None)
        ends = ends if all(ends) and "end" not in table.roles else table.required("end", parse_clock_time)
        return [(end - start) % DAY or DAY for start, end in zip(starts, ends, strict=True)]
    lengths = table.durations("length", HOUR)
    for i, length in enumerate(lengths):
        if not length or length > 7 * DAY:
            raise InputError(
                f"{table.records.place(i, table.roles['length'])} is no length for a shift. "
                "Give hours, as in 8 or 7h30min, up to a week."
            )
    return lengths


def _breaks(table: _Columns, starts: list[float], lengths: list[float]) -> list[list[tuple[float, float]]]:
    found: list[list[tuple[float, float]]] = [[] for _ in starts]
    for label in dict.fromkeys(role.split(" ", 2)[2] for role in table.roles if role.startswith("break ")):
        times = table.optional(f"break start {label}", _break_times)
        ends = table.optional(f"break end {label}", parse_clock_time)
        for i, pause in enumerate(table.durations(f"break length {label}", 60.0)):
            place = table.records.grid.place(table.records.rows[i])
            if times[i] is None and (pause or ends[i] is not None):
                raise InputError(f"{place} does not say when its break starts. Give a `break` such as 12:00.")
            for begin, end in times[i] or ():
                end = ends[i] if end is None else end
                length = pause if end is None else (end - begin) % DAY
                if length is None:
                    raise InputError(
                        f"{place} does not say how long its break is. Write 12:00-12:30, or add `break_length`."
                    )
                if length and (begin - starts[i]) % DAY + length > lengths[i]:
                    raise InputError(
                        f"{place} has a break outside its shift. Give the time of day of the break."
                    )
                found[i] += [((begin - starts[i]) % DAY, length)] * (length > 0)
    return found


def _break_times(cell: Cell, name: str) -> list[tuple[float, float | None]]:
    """The start of each break in a cell, and its end if it is written as a range."""
    parts: list[Any] = re.split(r" ?[;,&] ?| and ", cell) if isinstance(cell, str) else [cell]
    return [(parse_clock_time(part, name), _end_of(part)) for part in parts]


def _weekdays(table: _Columns) -> list[frozenset[int]]:
    flags = {
        day: table.optional(name, parse_flag) for day, name in enumerate(WEEKDAYS) if name in table.roles
    }
    days = table.records.column(table.roles["days"]) if "days" in table.roles else []
    words = {word for cell in days for word in words_of(cell)} | set(map(label_of, table.records.headings))
    if {"di", "do"} & words and not {"mo", "fr", "so"} & words:
        raise InputError(
            f"{table.records.grid.title} has a day of two letters that differs from language to language. Write three."
        )
    if flags and "days" in table.roles:
        raise InputError(
            f"{table.records.grid.title} has {table.named('days')} and a column a day. Keep one kind."
        )
    if flags:
        return [frozenset(day for day in flags if flags[day][i]) for i in range(len(table.records))]
    return [days or EVERY_DAY for days in table.optional("days", _parse_days)]


def parse_flag(cell: Cell, name: str) -> bool:
    if any_number(cell) == 1 or label_of(cell) in YES:
        return True
    if any_number(cell) == 0 or label_of(cell) in NO or is_blank(cell):
        return False
    raise InputError(f"{name} is {quoted(cell)}. Give 1 or 0.")


def _parse_days(cell: Cell, name: str) -> frozenset[int]:
    days: set[int] = set()
    text = folded(str(cell))
    for phrase, plain in _DAY_PHRASES.items():
        text = re.sub(phrase, plain, text)
    for part in re.split(r"(?:[ ,;/&+]|\b(?:and|et|und|y|e)\b)+", text):
        first, last = (weekday_named(word) for word in (part.partition("-")[0], part.rpartition("-")[2]))
        if part in _DAY_SETS:
            days |= _DAY_SETS[part]
        elif first is None or last is None:
            raise InputError(f"{name} is {quoted(cell)}. Give days such as Mon-Fri, or Sat Sun.")
        else:
            days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return frozenset(days)
