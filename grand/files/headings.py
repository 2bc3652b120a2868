"""What a column's heading says about its contents."""

from __future__ import annotations

from itertools import pairwise

from grand.files.records import words_of
from grand.files.values import UNITS, Cell


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_CALLS = _set(
    "calls call volume volumes vol offered arrivals arrival arrived contacts count attendance attendances "
    "patients customers visits visitors demand tickets chats nco received incoming inbound forecast lambda "
    "anrufe appels llamadas chiamate chamadas oproepen volumen"
)
_CALLS_ALONE = _set("n rate number total")
# Calls that were answered or lost are only a part of the demand.
_PART = _set(
    "answered answer handled abandoned abandon abandons abandonments aband abn lost missed blocked transferred "
    "outbound served completed waiting queued"
)
_MEASURE = _set(
    "% percent pct level sl sla id name type asa wait delay speed hold occupancy utilization target cost"
)
_AGENTS = _set(
    "agents agent staff staffing staffed servers fte ftes headcount heads nurses doctors operators advisors "
    "advisers reps tellers employees mitarbeiter agenten agentes"
)
_SERVICE = _set("aht handle handling tmo dmt bearbeitungszeit")
_SERVING = _set("service call consultation treatment avg average mean")
_DURATION = _set("duration length")
_TIME = _set(
    "time times timestamp datetime interval period slot hour hr start begin from stamp ts t tc minute "
    "zeit uhrzeit heure hora ora tijd intervall intervalle"
)
_DATE = _set("date day weekday dow datum fecha data jour tag")
_END = _set("end ending ends to until finish")
_NOT_CLOCK = _set("avg average mean talk wrap acw total max longest")
_HEADING_UNITS = {
    **{word: seconds for word, seconds in UNITS.items() if seconds <= 3600 or word == "days"},
    **dict.fromkeys(("mm", "mn", "minuten", "minutos"), 60.0),
    "ss": 1.0,
}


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
        return "other" if "total" in words else "service"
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
    if "total" in words:
        return False
    if words & {"service", "consultation", "treatment"}:
        return words <= _SERVING | _DURATION | UNITS.keys() | {"time", "in"}
    return bool(words & _SERVING and words & _DURATION)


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
    words = words_of(str(heading).replace("/", " per "))
    if "per" not in words:
        return 3600.0 if "hourly" in words else None
    after = words[words.index("per") + 1 :]
    size = 1.0
    if after[:1] == ["half"] or (after and after[0].isdecimal()):
        size = 0.5 if after[0] == "half" else float(after[0])
        after = after[1:]
    return size * UNITS[after[0]] or None if after and after[0] in UNITS else None


def is_rate(heading: Cell) -> bool:
    words = set(words_of(heading))
    return bool(words & {"rate", "lambda"}) and not words & {"interval", "period", "slot"}
