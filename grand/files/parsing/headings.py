"""What a column's heading says about its contents."""

from __future__ import annotations

import re
from itertools import pairwise

from grand.files.parsing.records import word_set, words_of
from grand.files.parsing.values import UNITS, Cell

_CALLS = word_set(
    "calls call volume volumes vol offered arrivals arrival arrived contacts count attendance attendances "
    "patients customers visits visitors demand tickets chats nco received incoming inbound forecast lambda "
    "anrufe appels llamadas chiamate chamadas oproepen volumen cph"
)
_CALLS_ALONE = word_set("n rate number total")
# Calls that were answered or lost are only a part of the demand.
_PART = word_set(
    "answered answer handled abandoned abandon abandons abandonments aband abn lost missed blocked transferred "
    "outbound served completed waiting queued"
)
_MEASURE = word_set(
    "% percent pct level sl sla id name type asa wait delay speed hold occupancy utilization target cost "
    "cumulative cumul ytd mtd thousands 000"
)
_AGENTS = word_set(
    "agents agent staff staffing staffed servers fte ftes headcount heads nurses doctors operators advisors "
    "advisers reps tellers employees mitarbeiter agenten agentes"
)
_SERVICE = word_set("aht handle handling tmo dmt bearbeitungszeit")
_SERVING = word_set("service call consultation treatment avg average mean")
_SUMS = word_set("total tot sum")
_LONG_SERVICE = word_set("consultation treatment")
_DURATION = word_set("duration length")
_TIME = word_set(
    "time times timestamp datetime interval period slot hour hr start begin from stamp ts t tc minute "
    "zeit uhrzeit heure hora ora tijd intervall intervalle"
)
_DATE = word_set("date day weekday dow datum fecha data jour tag")
_END = word_set("end ending ends to until finish")
_NOT_CLOCK = word_set("avg average mean talk wrap acw total max longest")
_HEADING_UNITS = {
    **{word: seconds for word, seconds in UNITS.items() if seconds <= 3600 or word == "days"},
    **dict.fromkeys(("mm", "mn", "minuten", "minutos"), 60.0),
    "ss": 1.0,
}
_RATE_UNITS = {
    **UNITS,
    **dict.fromkeys(("stunde", "std", "heure", "hora", "ora", "uur"), 3600.0),
    **dict.fromkeys(("minuten", "minuto", "minutos", "minuut"), 60.0),
}
_PER = word_set("per an a each every pro je par por all")
_PER_HOUR = word_set("hourly ph cph")
_PARTS_OF_A_UNIT = {"half": 0.5, "quarter": 0.25}


def role_of(heading: Cell) -> str | None:
    """The role that a heading names, or "other" for a known heading that has none, or None."""
    if not isinstance(heading, str):
        return None
    words = set(words_of(heading))
    if words & _MEASURE:
        return "other"
    if "patience" in words:
        return "patience"
    if words & _SERVICE:
        return "other" if words & _SUMS else "service"
    if _names_service(words):
        return "service"
    if words & _PART:
        return "other"
    if words & _AGENTS:
        return "other" if words & (_CALLS - {"count", "forecast"} | {"time", "hours"}) else "agents"
    if words & _CALLS and not words & {"time", "date", "timestamp", "datetime", "duration"}:
        return "calls"
    if len(words) == 1 and words & _CALLS_ALONE:
        return "calls"
    if words & (_NOT_CLOCK | _DURATION):
        return "other"
    if words & _END and not words & {"start", "from"}:
        return "end"
    return "time" if words & _TIME else "date" if words & _DATE else None


def _names_service(words: set[str]) -> bool:
    """`service time`, `call duration` and `mean service (min)` do; `call time` may be when the call came."""
    if words & _SUMS:
        return False
    if words & {"service", *_LONG_SERVICE}:
        return words <= _SERVING | _DURATION | UNITS.keys() | {"time", "in"}
    return bool(words & _SERVING and words & _DURATION)


def names_long_service(heading: Cell) -> bool:
    """Whether it names a service that is seldom timed in seconds."""
    return bool(_LONG_SERVICE.intersection(words_of(heading)))


def names_hours_and_minutes(heading: Cell) -> bool:
    """As `hh:mm`, `h:mm`, `hrs:mins` and `hhmm` do, and `hh:mm:ss` does not."""
    parts = [3600.0 if word == "hh" else _HEADING_UNITS.get(word) for word in words_of(heading)]
    return ((3600.0, 60.0) in pairwise(parts) or "hhmm" in words_of(heading)) and 1.0 not in parts


def unit_of(heading: Cell) -> float | None:
    """The seconds in the unit that a heading names: 60 for `AHT (min)`, and for `hh:mm` its last part."""
    words = words_of(heading)
    for before, word in reversed(list(pairwise(["", *words]))):
        # In `AHT per 30 min` and `AHT by hour` the unit is the row's.
        of_the_row = before.isdecimal() or before in ("per", "by", "half", "quarter")
        if word in _HEADING_UNITS and not of_the_row and (len(word) > 1 or word == words[-1]):
            return _HEADING_UNITS[word]
    return None


def rate_period(heading: Cell) -> float | None:
    """The seconds that a heading's rate is per: 3600 for `calls per hour`, `calls/h` and `hourly rate`."""
    text = str(heading).replace("/", " per ")
    words, decimal = words_of(text), re.search(r"\d+[.,]\d+", text[:200])
    for place in (place for place, word in enumerate(words) if word in _PER):
        size, after = 1.0, [word for word in words[place + 1 :] if word not in ("a", "an", "of")]
        if decimal and len(after) > 2 and after[0].isdecimal():
            size, after = float(decimal[0].replace(",", ".")), after[2:]
        elif after and (after[0] in _PARTS_OF_A_UNIT or after[0].isdecimal()):
            size, after = _PARTS_OF_A_UNIT.get(after[0]) or float(after[0]), after[1:]
        if size and after and after[0] in _RATE_UNITS:
            return size * _RATE_UNITS[after[0]]
    if not _PER_HOUR.intersection(words) or "per" in words:
        return None
    return 3600.0 * next((size for part, size in _PARTS_OF_A_UNIT.items() if part in words), 1.0)


def is_rate(heading: Cell) -> bool:
    words = set(words_of(heading))
    return bool(words & {"rate", "lambda"}) and not words & {"interval", "period", "slot"}
