"""Which column of a call-by-call log is which."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from grand.files.clock import DAY
from grand.files.logs.outcomes import are_outcomes
from grand.files.options import TableOptions
from grand.files.parsing.headings import Rule, fits, meanings_of, role_by, says, words_of
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number
from grand.files.sheets.grid import Grid
from grand.files.tables.columns import (
    column_choice,
    contents_of,
    given_columns,
    no_column,
    only_column,
    uncertain_column,
)
from grand.files.tables.heading_rows import find_records
from grand.files.tables.records import HEADER_COLUMNS, HEADER_ROWS, Records
from grand.files.tables.sections import with_sections
from grand.files.tables.selection import (
    direction_column,
    inbound_only,
    listed_values,
    queue_columns,
    selected,
    where_choices,
    where_columns,
)
from grand.files.tables.spread_dates import date_parts
from grand.model.errors import InputError

MOMENTS = ("arrival", "queued", "dequeued", "answer", "end")
DURATIONS = ("wait", "service", "hold", "wrap", "total", "abandon")
ROLES = (
    "date",
    *MOMENTS,
    *DURATIONS[:-1],
    "outcome",
    "agent",
    "id",
    "abandon",
    "direction",
    "class",
    "caller",
)

_WHEN, _HOW_LONG = "time date calls unit", "time duration total calls unit average agent"
_SERVING = "talk|service|handle|answered|agent"
_LABELS: list[Rule] = [
    ("outcome", 4, "outcome + status reason final end calls"),
    ("outcome", 3, "status + reason final end calls"),
    ("outcome", 2, "reason + final end calls"),
    ("agent", 0, "agent + id name volume calls"),
    ("agent", 0, "answered per + calls"),
    ("id", 0, "id + calls"),
]
_MOMENTS: list[Rule] = [
    ("arrival", 1, f"menu start + {_WHEN}"),
    ("queued", 1, f"menu end + {_WHEN}"),
    ("dequeued", 1, f"queue|wait end + {_WHEN}"),
    ("queued", 0, f"queue|wait + start offered {_WHEN}"),
    ("dequeued", 0, f"abandoned|dequeue + {_WHEN}"),
    ("end", 1, f"end + {_WHEN}"),
    ("end", 0, f"{_SERVING} end + {_WHEN}"),
    ("answer", 0, f"{_SERVING} + start per {_WHEN}"),
    ("arrival", 3, f"offered + start inbound {_WHEN}"),
    ("arrival", 2, f"start|inbound + {_WHEN}"),
    ("arrival", 0, f"time|date + {_WHEN}"),
]
_DURATIONS: list[Rule] = [
    ("wrap", 0, f"wrap + {_HOW_LONG}"),
    ("hold", 0, f"hold + {_HOW_LONG}"),
    ("wait", 1, f"queue|wait + {_HOW_LONG}"),
    ("wait", 0, f"ring + {_HOW_LONG}"),
    ("abandon", 0, f"abandoned time|duration|unit + queue wait {_HOW_LONG}"),
    ("service", 1, f"handle + talk service {_HOW_LONG}"),
    ("service", 0, f"talk|service + {_HOW_LONG}"),
    ("total", 0, f"duration|stay + {_HOW_LONG}"),
]
# A name alone may be shared, and `Customer` alone may be the firm that is served.
_CALLER = re.compile(
    r"(caller|calling( party)?|customer|client|patient|from|source) ?(id|number|num|no|phone|phone number)"
    r"|caller|ani|cli|clid|mrn|(tele)?phone( number)?"
)


class Log(NamedTuple):
    """`parts` has the columns of each role, which are added up, or for a time put together with its date."""

    records: Records
    parts: dict[str, list[int]]
    warnings: list[str]

    @property
    def free(self) -> list[int]:
        return self.records.free(self.parts.values())


def find_columns(grid: Grid, given: Mapping[str, str], options: TableOptions) -> Log:
    """The queue's rows, and the columns of each role that they have. In `given`, an empty name leaves a role out."""
    records = with_sections(find_records(grid, _is_heading, _is_data))
    if not records.rows:
        raise InputError(
            f"{grid.title} is not a log: it has no rows under its headings. Give one row a call."
        )
    parts = given_columns(records, given, ROLES, ("date", *MOMENTS, *DURATIONS), "a log")
    if options.class_column is not None:
        parts["class"] = [records.find(options.class_column, "--class-column")]
    log = _one_queue(Log(records, parts, []), options)
    if "arrival" not in parts:
        _refuse_counts(records)
    if not records.heading_rows and not parts.keys() & set(MOMENTS):
        _take_unheaded_times(log)
    if "date" not in parts and (spread := date_parts(records, log.free)):
        parts["date"] = spread
    claims = {j: _claim(log.records, j) for j in log.free}
    for role in (role for role in ROLES if role not in parts):
        ranks = {j: rank for j, (claimed, rank) in claims.items() if claimed == role}
        days = [j for j in ranks if role in MOMENTS and _kind(log.records, j) == "date"]
        ranks = {j: rank for j, rank in ranks.items() if j not in days} or ranks
        if best := [j for j in ranks if ranks[j] == max(ranks.values())]:
            # An agent's name and number, or two ids of a call, tell the same.
            best = best[:1] if role in ("agent", "id", "caller") else best
            parts[role] = [only_column(records, role, f"the {role}", best)]
            parts[role] += days[:1] * (_kind(log.records, best[0]) == "clock")
    if "outcome" not in parts:
        parts["outcome"] = [
            j for j in log.free if _kind(records, j) == "text" and are_outcomes(log.records.column(j))
        ][:1]
    _settle(log, given)
    return log


def is_log(grid: Grid) -> bool:
    return any(sum(map(_is_heading, row[:HEADER_COLUMNS])) > 1 for row in grid.rows[:HEADER_ROWS])


def _is_heading(cell: Cell) -> bool:
    return len(str(cell)) < 60 and role_by([*_LABELS, *_MOMENTS, *_DURATIONS], cell)[0] is not None


def _is_data(signature: str) -> bool:
    return len(signature.strip()) > 1 and ("t" in signature or len(re.findall("[nd]", signature)) > 1)


def _one_queue(log: Log, options: TableOptions) -> Log:
    where = where_columns(log.records, options.where)
    records = selected(log.records, where)
    if "direction" not in log.parts and (found := direction_column(records, log.parts.values())) is not None:
        log.parts["direction"] = [found]
    for column in set(log.parts.get("direction", ())) - where.keys():
        records, doubts = inbound_only(records, column)
        log.warnings.extend(doubts)
    for column in [j for j in queue_columns(records) if j not in where and j in log.free][:1]:
        if len(names := [name for name in dict.fromkeys(records.column(column)) if name != ""]) > 1:
            log.warnings.append(
                f"The calls of several queues are fitted as one: {records.column_name(column)} has "
                f"{listed_values(names)}. "
                f"To fit just one, give {where_choices(records, column, names)[0].flag}."
            )
    return log._replace(records=records)


def _refuse_counts(records: Records) -> None:
    for j, heading in enumerate(records.headings):
        # In the singular, the word may head a call's number, or a flag.
        plural = any(
            word.endswith("s") or word in ("volume", "offered", "count", "anrufe")
            for word in words_of(heading)
        )
        if (
            plural
            and fits(heading, "calls|volume|offered + calls volume offered total")
            and _kind(records, j) == "number"
        ):
            raise InputError(
                f"{records.grid.title} has counts in {records.column_name(j)}, so it seems to have one row an "
                "interval, which `grand solve` reads as it is. If each row is one call, give --column arrival=NAME."
            )


def _take_unheaded_times(log: Log) -> None:
    """Three stamps are the arrival, the answer and the end, if they are in order and a later cell is the talk time."""
    records = log.records.only(range(min(len(log.records), 200)))
    stamps = [j for j in log.free if contents_of(records, j).kind == "stamp"]
    times = [[_seconds(records.cell(i, j)) for j in stamps] for i in range(len(records))]
    whole = {
        i: known
        for i, row in enumerate(times)
        if len(known := [t for t in row if t is not None]) == len(row) == 3
    }
    if len(whole) < 2 or any(row != sorted(row) for row in whole.values()):
        return
    for j in log.free:
        if all(
            abs((any_number(records.cell(i, j)) or 0) - (end - answer)) <= 1
            for i, (_, answer, end) in whole.items()
        ):
            log.parts.update(arrival=stamps[:1], answer=stamps[1:2], end=stamps[2:])
            log.warnings.append(
                f"The log has no headings. Its three times are taken as the arrival, the answer and the end, since "
                f"{records.column_name(j)} is the time between the last two."
            )
            return


def _seconds(cell: Cell) -> float | None:
    moment = any_moment(cell)
    return moment.day.toordinal() * DAY + (moment.second or 0) if moment and moment.day else None


def _settle(log: Log, given: Mapping[str, str]) -> None:
    """Drop the roles with no column, and those that another role stands for."""
    records, parts = log.records, log.parts
    for role in [role for role in parts if not parts[role]]:
        del parts[role]
    if "arrival" not in parts and "queued" in parts:
        parts["arrival"] = parts.pop("queued")
    # Some systems call the wait a hold.
    if "hold" in parts and "hold" not in given and not parts.keys() & {"wait", "answer", "dequeued"}:
        parts["wait"] = parts.pop("hold")
    is_whole = (
        any(says(records.headings[j], "handle") for j in parts.get("service", ()))
        or len(parts.get("service", ())) > 1
    )
    for role in {"hold", "wrap"} - given.keys() if is_whole else ():
        parts.pop(role, None)
    _check_complete(log, given, is_whole)


def _check_complete(log: Log, given: Mapping[str, str], is_whole: bool) -> None:
    """Refuse a log that lacks a role it needs, or may have one unread. A handling time that `is_whole` has its wrap."""
    records, parts = log.records, log.parts
    timed = "end" in parts and parts.keys() & {"answer", "wait", "dequeued"}
    has_wait = parts.keys() & {"wait", "answer", "dequeued"} or (
        parts.keys() & {"end", "total"} and "service" in parts
    )
    doubts = {
        j: _claim(records, j, loosely=True)[0] for j in log.free if {"?"} in meanings_of(records.headings[j])
    }
    if not (is_whole or "wrap" in parts or "wrap" in given):
        for j in doubts:
            if (
                doubts[j] in (None, "arrival")
                and says(records.headings[j], "time", "duration")
                and _kind(records, j) == "number"
            ):
                log.warnings.append(
                    f"The meaning of {records.column_name(j)} is not known, so it is not used. If it is work after "
                    f"the call, give {column_choice(records, 'wrap', j).flag}."
                )
    for role, what, found in (
        ("arrival", "time of arrival", "arrival" in parts),
        ("answer", "time of answer", has_wait),
        ("wait", "wait", has_wait),
        ("service", "handling time", timed or "service" in parts),
        ("wrap", "wrap-up time", is_whole or "wrap" in parts),
    ):
        is_needed = role == "arrival" or (role == "service" and "total" not in parts)
        if not found and role not in given and (doubtful := [j for j in doubts if doubts[j] == role]):
            raise uncertain_column(records, role, f"each call's {what}", doubtful, optional=not is_needed)
        if not found and is_needed:
            kinds = ("stamp", "clock") if role == "arrival" else ("number", "clock")
            hint = " With the times of answer and end, give --column answer=NAME --column end=NAME instead."
            likely = (j for j in log.free if _kind(records, j) in kinds)
            raise no_column(
                records, role, f"that is plainly each call's {what}", likely, hint * (role == "service")
            )


def _claim(records: Records, column: int, loosely: bool = False) -> tuple[str | None, int]:
    """The role that a column's heading and contents suggest, and a rank to choose between several."""
    heading, kind = records.headings[column], _kind(records, column)
    words, timed = set(words_of(heading)), says(heading, "time", "date")
    if (
        kind in ("flag", "empty")
        and not timed
        and fits(heading, "abandoned|answered + calls volume queue per agent unit")
    ):
        return ("outcome" if kind == "flag" else None), int(says(heading, "abandoned"))
    if kind in ("text", "number", "stamp") and _CALLER.fullmatch(" ".join(words_of(heading))):
        return "caller", 0
    if kind not in ("stamp", "clock") and (label := role_by(_LABELS, heading))[0]:
        of_a_person = label[0] == "id" and any(
            word.startswith(("pa", "cu", "cl", "ku")) or word == "caller" for word in words
        )
        if label[0] == "outcome" and not are_outcomes(records.column(column), both=label[1] == 2):
            # A flag tells more than words that are not known, and why a call ended need not tell if it was served.
            return ("outcome" if label[1] > 2 and kind != "empty" else None), label[1] - 5
        return (None, 0) if kind == "empty" or of_a_person else label
    if kind not in ("stamp", "clock") and fits(heading, "date + start offered calls"):
        return ("date" if kind in ("date", "number", "error") else None), int(not says(heading, "start"))
    moment, duration = role_by(_MOMENTS, heading, loosely), role_by(_DURATIONS, heading, loosely)
    if kind in ("stamp", "date") and not (kind == "date" and moment[0] == "arrival"):
        return moment[0], moment[1] + (kind == "stamp" and moment == ("arrival", 0))
    # Alone, these may well name a line of business.
    if len(words) == 1 and says(heading, "queue", "group", "team") and not words & {"queued", "enqueued"}:
        return ("service", -1) if says(heading, "service") and kind in ("number", "clock") else (None, 0)
    if (
        duration[0]
        and not (kind == "clock" and _is_time_of_day(records, column, heading))
        and not (kind == "text" and words.isdisjoint({"talk", "wait", "time"}))
    ):
        return duration
    if kind in ("number", "flag") and timed and fits(heading, "answered + time duration unit calls"):
        return "wait", -1
    return (
        moment
        if kind in ("clock", "date", "error")
        or (kind == "number" and moment[0] == "arrival" and says(heading, "time"))
        else (None, 0)
    )


def _is_time_of_day(records: Records, column: int, heading: Cell) -> bool:
    """`Consultation time` and `Abandon time` may head a time of day or a duration, and few durations last hours."""
    if {"at", "queued", "enqueued"} & set(words_of(heading)) or says(heading, "hour"):
        return True
    seconds = sorted(
        moment.second or 0 for cell in contents_of(records, column).cells if (moment := any_moment(cell))
    )
    has_hours = all(str(cell).count(":") > 1 for cell in contents_of(records, column).cells)
    if not has_hours or not seconds or "to" in words_of(heading) or says(heading, "duration"):
        return False
    return (
        seconds[-1] > 3600
        if says(heading, "abandoned")
        else says(heading, "service") and seconds[0] > 6 * 3600
    )


def _kind(records: Records, column: int) -> str:
    """In a log, a spreadsheet's serial numbers and the seconds since 1970 are stamps, and parts of a day are times."""
    found = contents_of(records, column)
    if found.is_flag or found.kind != "number":
        return "flag" if found.is_flag else found.kind
    middle = sorted(found.numbers)[len(found.numbers) // 2]
    serial = 20_000 < middle < 80_000 and not found.is_whole
    is_stamp = serial or (middle > 1e8 and not says(records.headings[column], "id", "volume", "agent"))
    return "stamp" if is_stamp else "clock" if 0 < middle < 1 else "number"
