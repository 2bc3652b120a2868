"""Which column of a call-by-call log is which."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from datetime import time, timedelta

from grand.files.parsing.grid import Grid
from grand.files.parsing.records import Records, find_records, word_set, words_of
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import UNITS, Cell, any_number, is_blank
from grand.model.checks import shown
from grand.model.errors import InputError

MOMENTS = ("arrival", "queued", "dequeued", "answer", "end")
DURATIONS = ("wait", "service", "hold", "wrap", "total")
ROLES = ("date", *MOMENTS, *DURATIONS, "outcome", "agent", "id")
YES, NO = {"1", "y", "yes", "true", "t", "x"}, {"0", "n", "no", "false", "f"}


ABANDON = word_set("abandon abandoned abandonment aband abn lost missed reneged lwbs")
ANSWER = word_set("answer answered connect connected served seen handled pickup")
_MENU = word_set("vru ivr menu")
_QUEUE = word_set(
    "q queue queued queuing queueing enqueue enqueued wait waiting waited waittime delay wartezeit"
)
_TALK = word_set("ser service talk talktime billsec consultation treatment conversation")
_HANDLE = word_set("handle handling aht")
_START = word_set("start started starttime entry enter entered begin join joined initiation")
_END = word_set(
    "end ended endtime exit finish finished stop hangup disconnect disconnected departure completed"
)
_ARRIVE = word_set("arrival arrived arrive arrivals received offered created checkin")
_CLOCK = word_set("time timestamp datetime stamp date calldate at")
_AGENT = word_set("agent server operator advisor adviser rep employee teller clinician doctor nurse staff")
_FILLER = word_set("call calls contact visit patient customer of in the is was local utc hh mm ss") | set(
    UNITS
)
_COUNTS = word_set("calls volume offered arrivals count contacts")
# The cells by which a column's contents are judged.
_SAMPLE = 200


def find_columns(grid: Grid, given: Mapping[str, str]) -> tuple[Records, dict[str, int]]:
    """The table, and the column of each role that it has. In `given`, an empty name leaves a role out."""
    if not isinstance(given, Mapping):
        raise InputError(f"columns is {shown(given)}. Give a mapping such as {{'wait': 'Queue time'}}.")
    for role in given.keys() - set(ROLES):
        raise InputError(f"--column has the role {shown(role)}. The roles in a log are {', '.join(ROLES)}.")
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
        columns |= _best(records, role, {j: claim[1] for j, claim in claims.items() if claim[0] == role})
    return records, _settled(records, columns, given)


def is_log(grid: Grid) -> bool:
    return any(sum(map(_is_heading, row[:200])) > 1 for row in grid.rows[:100])


def _is_heading(cell: Cell) -> bool:
    words = set(words_of(cell)) if isinstance(cell, str) and len(cell) < 60 else set()
    return bool(words) and any(role(words)[0] for role in (_moment_role, _duration_role, _label_role))


def _refuse_counts(records: Records) -> None:
    for j, heading in enumerate(records.headings):
        words = set(words_of(heading)) - {"call", "of", "number", "total"}
        if words and words <= _COUNTS and _kind(records, j) == "number":
            raise InputError(
                f"{records.grid.title} has counts in {records.column_name(j)}, so it seems to have one row an "
                "interval, which `grand solve` reads as it is. If each row is one call, give --column arrival=NAME."
            )


def _best(records: Records, role: str, ranks: dict[int, int]) -> dict[str, int]:
    best = [j for j, rank in ranks.items() if rank == max(ranks.values())]
    # An agent's name and number, or two ids of a call, tell the same.
    if len(best) > 1 and role not in ("agent", "id"):
        raise InputError(
            f"{records.grid.place(records.header)} has several columns that could be the {role}: "
            f"{records.listed(best)}. Choose one with --column {role}=NAME."
        )
    return {role: best[0]} if best else {}


def _settled(records: Records, columns: dict[str, int], given: Mapping[str, str]) -> dict[str, int]:
    if "arrival" not in columns and "queued" in columns:
        columns["arrival"] = columns.pop("queued")
    # Some systems call the wait a hold.
    if "hold" in columns and "hold" not in given and not columns.keys() & {"wait", "answer", "dequeued"}:
        columns["wait"] = columns.pop("hold")
    if "service" in columns and _HANDLE & set(words_of(records.headings[columns["service"]])):
        columns = {role: j for role, j in columns.items() if role in given or role not in ("hold", "wrap")}
    timed = "end" in columns and columns.keys() & {"answer", "wait", "dequeued"}
    for role, what, found in (
        ("arrival", "time of arrival", "arrival" in columns),
        ("service", "handling time", timed or columns.keys() & {"service", "total"}),
    ):
        if not found:
            raise InputError(
                f"{records.grid.title} has no column that is plainly each call's {what}. Give --column {role}=NAME, "
                f"with one of: {records.listed(range(len(records.headings)))}."
            )
    return columns


def _claim(records: Records, column: int) -> tuple[str | None, int]:
    """The role that a column's heading and contents suggest, and a rank to choose between several."""
    words, kind = set(words_of(records.headings[column])), _kind(records, column)
    if kind in ("flag", "empty") and words & (ABANDON | ANSWER) and not words & _CLOCK:
        return ("outcome" if kind == "flag" else None), int(bool(words & ABANDON))
    if (label := _label_role(words))[0]:
        return (None, 0) if kind == "empty" else label
    if (
        kind != "stamp"
        and words & {"date", "day", "datum"}
        and words - _FILLER <= {"date", "datum"} | _START | _ARRIVE
    ):
        return ("date" if kind in ("date", "number") else None), int(not words & _START)
    moment, duration = _moment_role(words), _duration_role(words)
    if kind == "stamp":
        return moment
    # Alone, these may well name a line of business.
    if words in ({"queue"}, {"q"}, {"service"}):
        return ("service", -1) if "service" in words and kind in ("number", "clock") else (None, 0)
    if duration[0] and not (kind == "clock" and words & {"queued", "enqueued"}):
        return duration
    if kind in ("number", "flag") and words & ANSWER and words & _CLOCK:
        return "wait", -1
    return moment if kind in ("clock", "date") or (kind == "number" and moment[0] == "arrival") else (None, 0)


def _label_role(words: set[str]) -> tuple[str | None, int]:
    rest = words - _FILLER
    if rest and rest <= {"outcome", "status", "disposition", "result", "final", "end", "exit", "reason"}:
        ranks = {"outcome": 4, "disposition": 3, "result": 3, "status": 3, "reason": 2}
        if rank := max(ranks.get(word, 0) for word in rest):
            return "outcome", rank
    if rest & _AGENT and rest - _AGENT <= {"id", "name", "login", "number", "no", "code"}:
        return "agent", 0
    if rest == {"by"} | (rest & ANSWER) and len(rest) == 2:
        return "agent", 0
    is_id = rest in ({"id"}, {"ucid"}, {"uniqueid"}, {"callid"}) and not words & {"patient", "customer"}
    return ("id" if is_id else None), 0


def _moment_role(words: set[str]) -> tuple[str | None, int]:
    rest = words - _FILLER - _CLOCK
    if rest & _MENU:
        return ("arrival", 1) if rest & _START else ("queued", 1) if rest & _END else (None, 0)
    if rest & _QUEUE:
        return ("dequeued", 1) if rest & _END else ("queued", 0)
    if rest & ABANDON or rest == {"dequeue"}:
        return "dequeued", 0
    if rest & (_TALK | _HANDLE | ANSWER):
        return ("end", 0) if rest & _END else ("answer", 0)
    if rest and rest <= _END:
        return "end", 1
    if rest <= _ARRIVE | _START and (rest or words & _CLOCK):
        return "arrival", 3 if rest & _ARRIVE else 2 if rest else 0
    return None, 0


def _duration_role(words: set[str]) -> tuple[str | None, int]:
    if words & (_START | _END | _MENU | {"at", "avg", "average", "count", "id", "name", "level", "type"}):
        return None, 0
    rest = words - _FILLER - {"time", "duration", "length", "total"}
    if rest & {"wrap", "wrapup", "acw"} or {"after", "work"} <= rest:
        return "wrap", 0
    if rest and rest <= {"hold", "holdtime", "on"}:
        return "hold", 0
    if rest and rest <= _QUEUE:
        return "wait", 1
    if rest in ({"speed", "answer"}, {"to", "answer"}, {"ring"}):
        return "wait", 0
    if rest and rest <= _TALK | _HANDLE:
        return "service", int(bool(rest & _HANDLE))
    return ("total" if not rest and words & {"duration", "length"} else None), 0


def _kind(records: Records, column: int) -> str:
    """What most of a column's cells hold: a stamp, a date, a clock time, a number, a flag or text."""
    stride = max(len(records) // _SAMPLE, 1)
    cells = records.only(range(0, len(records), stride)).column(column)
    filled = [cell for cell in cells if not is_blank(cell)] or [c for c in records.column(column) if c != ""][
        :_SAMPLE
    ]
    if filled and {label_of(cell) for cell in filled} <= YES | NO:
        return "flag"
    return Counter(map(_cell_kind, filled)).most_common(1)[0][0] if filled else "empty"


def _cell_kind(cell: Cell) -> str:
    number = any_number(cell)
    if number is not None:
        # A spreadsheet's serial number with a time in it, or the seconds since 1970.
        is_stamp = (20_000 < number < 80_000 and number % 1) or number > 1e8
        return "stamp" if is_stamp else "clock" if 0 < number < 1 else "number"
    moment = any_moment(cell)
    if moment and moment.day:
        return "stamp" if moment.second else "date"
    return "clock" if isinstance(cell, time | timedelta) or ":" in str(cell) else "text"


def label_of(cell: Cell) -> str:
    """A name or a code in the form in which it is compared."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip().casefold()
