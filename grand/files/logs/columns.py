"""Which column of a call-by-call log is which."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from grand.files.parsing.columns import check_roles, contents_of, no_column, only_column
from grand.files.parsing.grid import Grid
from grand.files.parsing.headings import Rule, fits, role_by, says, words_of
from grand.files.parsing.records import Records, find_records
from grand.files.parsing.values import Cell
from grand.model.errors import InputError

MOMENTS = ("arrival", "queued", "dequeued", "answer", "end")
DURATIONS = ("wait", "service", "hold", "wrap", "total")
ROLES = ("date", *MOMENTS, *DURATIONS, "outcome", "agent", "id")

_WHEN, _HOW_LONG = "time date calls", "time duration total calls"
_LABELS: list[Rule] = [
    ("outcome", 4, "outcome + status reason final end calls"),
    ("outcome", 3, "status + reason final end calls"),
    ("outcome", 2, "reason + final end calls"),
    ("agent", 0, "agent + id name volume calls"),
    ("agent", 0, "answered per + calls"),
    ("id", 0, "id + calls"),
]
_MOMENTS: list[Rule] = [
    ("arrival", 1, "menu start + *"),
    ("queued", 1, "menu end + *"),
    ("dequeued", 1, "queue|wait end + *"),
    ("queued", 0, "queue|wait + *"),
    ("dequeued", 0, "abandoned|dequeue + *"),
    ("end", 1, f"end + {_WHEN}"),
    ("end", 0, "talk|service|handle|answered end + *"),
    ("answer", 0, "talk|service|handle|answered + *"),
    ("arrival", 3, f"offered + start {_WHEN}"),
    ("arrival", 2, f"start + {_WHEN}"),
    ("arrival", 0, "time|date + calls"),
]
_DURATIONS: list[Rule] = [
    ("wrap", 0, f"wrap + {_HOW_LONG} ?"),
    ("hold", 0, f"hold + {_HOW_LONG}"),
    ("wait", 1, f"queue|wait + {_HOW_LONG}"),
    ("wait", 0, f"ring + {_HOW_LONG}"),
    ("service", 1, f"handle + talk service {_HOW_LONG}"),
    ("service", 0, f"talk|service + {_HOW_LONG}"),
    ("total", 0, f"duration + {_HOW_LONG}"),
]


def find_columns(grid: Grid, given: Mapping[str, str]) -> tuple[Records, dict[str, int]]:
    """The table, and the column of each role that it has. In `given`, an empty name leaves a role out."""
    check_roles(given, ROLES, "a log")
    named = [words_of(name) for name in given.values() if name]
    records = find_records(grid, lambda cell: _is_heading(cell) or words_of(cell) in named)
    if not records.rows:
        raise InputError(
            f"{grid.title} is not a log: it has no rows under its headings. Give one row a call."
        )
    columns = {role: records.find(name, f"--column {role}") for role, name in given.items() if name}
    for column, count in Counter(columns.values()).items():
        if count > 1:
            raise InputError(f"--column gives {records.column_name(column)} two roles. Give it one.")
    if "arrival" not in columns:
        _refuse_counts(records)
    claims = {j: _claim(records, j) for j in range(len(records.headings)) if j not in columns.values()}
    for role in (role for role in ROLES if role not in given):
        ranks = {j: rank for j, (claimed, rank) in claims.items() if claimed == role}
        if best := [j for j in ranks if ranks[j] == max(ranks.values())]:
            # An agent's name and number, or two ids of a call, tell the same.
            columns[role] = only_column(
                records, role, f"the {role}", best[: 1 if role in ("agent", "id") else None]
            )
    return records, _settled(records, columns, given)


def is_log(grid: Grid) -> bool:
    return any(sum(map(_is_heading, row[:200])) > 1 for row in grid.rows[:100])


def _is_heading(cell: Cell) -> bool:
    return len(str(cell)) < 60 and role_by([*_LABELS, *_MOMENTS, *_DURATIONS], cell)[0] is not None


def _refuse_counts(records: Records) -> None:
    for j, heading in enumerate(records.headings):
        counts = {"calls", "volume", "offered", "arrivals", "count", "contacts"} & set(words_of(heading))
        if counts and fits(heading, "+ calls volume offered total") and _kind(records, j) == "number":
            raise InputError(
                f"{records.grid.title} has counts in {records.column_name(j)}, so it seems to have one row an "
                "interval, which `grand solve` reads as it is. If each row is one call, give --column arrival=NAME."
            )


def _settled(records: Records, columns: dict[str, int], given: Mapping[str, str]) -> dict[str, int]:
    if "arrival" not in columns and "queued" in columns:
        columns["arrival"] = columns.pop("queued")
    # Some systems call the wait a hold.
    if "hold" in columns and "hold" not in given and not columns.keys() & {"wait", "answer", "dequeued"}:
        columns["wait"] = columns.pop("hold")
    if "service" in columns and says(records.headings[columns["service"]], "handle"):
        columns = {role: j for role, j in columns.items() if role in given or role not in ("hold", "wrap")}
    timed = "end" in columns and columns.keys() & {"answer", "wait", "dequeued"}
    for role, what, found in (
        ("arrival", "time of arrival", "arrival" in columns),
        ("service", "handling time", timed or columns.keys() & {"service", "total"}),
    ):
        if not found:
            raise no_column(records, role, f"that is plainly each call's {what}")
    return columns


def _claim(records: Records, column: int) -> tuple[str | None, int]:
    """The role that a column's heading and contents suggest, and a rank to choose between several."""
    heading, kind = records.headings[column], _kind(records, column)
    words, timed = set(words_of(heading)), says(heading, "time", "date")
    if kind in ("flag", "empty") and says(heading, "abandoned", "answered") and not timed:
        return ("outcome" if kind == "flag" else None), int(says(heading, "abandoned"))
    if (label := role_by(_LABELS, heading))[0]:
        of_a_person = label[0] == "id" and words & {"patient", "customer"}
        return (None, 0) if kind == "empty" or of_a_person else label
    if kind != "stamp" and fits(heading, "date + start offered calls"):
        return ("date" if kind in ("date", "number") else None), int(not says(heading, "start"))
    moment, duration = role_by(_MOMENTS, heading), role_by(_DURATIONS, heading)
    if kind == "stamp":
        return moment
    # Alone, these may well name a line of business.
    if words in ({"queue"}, {"q"}, {"service"}):
        return ("service", -1) if "service" in words and kind in ("number", "clock") else (None, 0)
    if duration[0] and "at" not in words and not (kind == "clock" and words & {"queued", "enqueued"}):
        return duration
    if kind in ("number", "flag") and says(heading, "answered") and timed:
        return "wait", -1
    return moment if kind in ("clock", "date") or (kind == "number" and moment[0] == "arrival") else (None, 0)


def _kind(records: Records, column: int) -> str:
    """In a log, a spreadsheet's serial numbers and the seconds since 1970 are stamps, and parts of a day are times."""
    found = contents_of(records, column)
    if found.is_flag or found.kind != "number":
        return "flag" if found.is_flag else found.kind
    middle = sorted(found.numbers)[len(found.numbers) // 2]
    serial = 20_000 < middle < 80_000 and not found.is_whole
    return "stamp" if serial or middle > 1e8 else "clock" if 0 < middle < 1 else "number"
