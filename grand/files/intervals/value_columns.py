"""Which columns of an interval table hold the arrivals, the handling time, the patience and the staff.

A column is taken only if every word of its heading is known and fits, and its cells are of the right kind.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import lru_cache

from grand.files.intervals.clock_columns import LOG_HINT
from grand.files.intervals.layout import Layout
from grand.files.parsing.choices import ChoiceError
from grand.files.parsing.headings import Rule, fits, meanings_of, role_by, says
from grand.files.parsing.values import Cell, any_number
from grand.files.tables.columns import column_choice, contents_of, no_column, only_column, uncertain_column

_COUNT = "calls volume total average per interval forecast actual rate"
_PART = "calls volume total inbound actual"
_STAFF = "agent volume average total per interval"
_LASTS = "time duration unit per interval date calls offered inbound answered agent forecast actual"


def _durations(role: str, needed: str, more: str = "") -> list[Rule]:
    """An average is the best evidence, and a total the next. With neither word it may be either."""
    return [
        (role, 3, f"{needed} average + total {_LASTS} {more}"),
        (role, 2, f"{needed} total + {_LASTS} {more}"),
        (role, 1, f"{needed} time|duration|unit + {_LASTS} {more}"),
        (role, 0, needed),
    ]


_RULES: list[Rule] = [
    ("calls", 3, f"offered + acd inbound {_COUNT}"),
    ("answered", 0, f"answered + agent {_PART}"),
    ("abandoned", 0, f"abandoned + queue acd {_PART}"),
    ("turned away", 0, f"turned_away + {_PART}"),
    ("outbound", 0, "outbound + calls volume total"),
    ("patience", 0, f"patience + average {_LASTS}"),
    *_durations("service", "handle", "talk hold wrap service"),
    *_durations("service", "service"),
    *_durations("talk", "talk"),
    *_durations("hold", "hold"),
    *_durations("wrap", "wrap"),
    ("service", 3, "duration average + calls time unit"),
    ("service", 1, "duration calls + time unit"),
    ("calls", 2, f"inbound + {_COUNT}"),
    ("calls", 1, f"calls|volume|forecast|rate + {_COUNT}"),
    ("calls", 0, "total"),
    ("required", 0, f"required + forecast {_STAFF}"),
    ("agents", 2, f"on_duty + actual {_STAFF}"),
    ("agents", 2, f"agent actual + {_STAFF}"),
    ("agents", 1, f"agent + {_STAFF}"),
    ("agents", 0, f"agent available + {_STAFF}"),
    ("required", 0, f"agent forecast + {_STAFF}"),
]
_COUNTED = ("calls", "answered", "abandoned", "turned away", "outbound", "required", "agents")
_WHAT = {
    "calls": "the count of arrivals",
    "service": "the handling time",
    "talk": "the talk time",
    "hold": "the time on hold",
    "wrap": "the wrap-up time",
    "patience": "the patience",
    "agents": "the agents on duty",
}


@lru_cache(4096)
def value_role(heading: Cell, loosely: bool = False) -> tuple[str | None, int]:
    return role_by(_RULES, heading, loosely)


def columns_for(layout: Layout, role: str, loosely: bool = False) -> list[int]:
    """The free columns that can hold a role, the best evidence first. `loosely`: those with an unknown word."""
    headings = layout.records.headings
    found = [
        j for j in layout.free if value_role(headings[j], loosely)[0] == role and _can_hold(layout, j, role)
    ]
    found = [j for j in found if not loosely or {"?"} in meanings_of(headings[j])]
    return sorted(found, key=lambda j: -value_role(headings[j], loosely)[1])


def _can_hold(layout: Layout, column: int, role: str) -> bool:
    kind, cells, numbers = contents_of(layout.records, column)
    if kind == "text":
        # Under such a heading, words are names. A few of them among numbers are faults, which parsing reports.
        return bool(numbers) or (role not in _COUNTED and str(cells[0])[:1].isdigit())
    numbers_rows = len(numbers) > 2 and all(n - k == numbers[0] <= 2 for k, n in enumerate(numbers[:50]))
    if numbers_rows and not says(
        layout.records.headings[column], "calls", "offered", "agent", "answered", "abandoned"
    ):
        return column > 0 and role != "calls"
    return kind in ("number", "error") or (kind == "clock" and role not in _COUNTED)


def find_values(layout: Layout, wanted: Collection[str]) -> None:
    for role, find in (("calls", _calls), ("service", _service), ("patience", _plain), ("agents", _agents)):
        if role not in wanted and role != "calls":
            layout.parts.pop(role, None)
        elif not (role == "calls" and layout.across) and not (
            role in layout.given and (layout.parts[role] or role != "calls")
        ):
            layout.parts[role] = find(layout, role)
    headings = layout.records.headings
    if "service" not in layout.given:
        layout.sums = {j for j in layout.parts.get("service", ()) if value_role(headings[j])[1] == 2}
    for j in layout.free:
        named = value_role(headings[j])[0] or ""
        if named in wanted and not layout.parts[named] and contents_of(layout.records, j).kind == "empty":
            layout.warnings.append(
                f"Every cell in {layout.records.column_name(j)} is blank, so it is not used."
            )


def _best(layout: Layout, role: str) -> list[int]:
    """The columns with the best evidence for a role, less any that repeat the first."""
    records, found = layout.records, columns_for(layout, role)
    ranks = {j: value_role(records.headings[j])[1] for j in found}
    # A forecast beside what happened is a choice for the user.
    is_open = role == "calls" and any(says(records.headings[j], "forecast") for j in found)
    best = [j for j in found if is_open or ranks[j] == ranks[found[0]]]
    return [j for j in best if j == best[0] or records.column(j) != records.column(best[0])]


def _plain(layout: Layout, role: str) -> list[int]:
    if best := _best(layout, role):
        return [only_column(layout.records, role, _WHAT[role], sorted(best))]
    if doubtful := columns_for(layout, role, loosely=True):
        raise uncertain_column(layout.records, role, _WHAT[role], doubtful, optional=role == "patience")
    return []


def _agents(layout: Layout, role: str) -> list[int]:
    records, found = layout.records, _plain(layout, role)
    if not found and (required := columns_for(layout, "required")):
        raise ChoiceError(
            f"{records.grid.place(records.header)}: {records.listed(required)} is the staff that is "
            "needed, and no column "
            "is plainly the staff on duty. Name one with --column agents=NAME, or give --agents.",
            (column_choice(records, role, j) for j in [*unexplained(layout, role), *required]),
        )
    return found


def _service(layout: Layout, role: str) -> list[int]:
    """The handling time, or else the sum of its parts."""
    records = layout.records
    if _best(layout, role) or not _best(layout, "talk"):
        return _plain(layout, role)
    parts = {part: _best(layout, part) for part in ("talk", "hold", "wrap")}
    sure = [columns[0] for columns in parts.values() if columns]
    doubts = [
        j
        for part in parts
        for j in parts[part][1:] or columns_for(layout, part, loosely=True) * (not parts[part])
    ]
    if not parts["wrap"]:  # It may go by a name that is not known.
        timed = [
            j for j in unexplained(layout, role) if says(records.headings[j], "time", "duration", "average")
        ]
        doubts += [j for j in timed if j not in doubts and says(records.headings[j], "?")]
    if whole := columns_for(layout, role, loosely=True):
        raise uncertain_column(records, role, _WHAT[role], whole, optional=False)
    if doubts:
        choices = [column_choice(records, role, *sure, *more) for more in ([], *([j] for j in doubts))]
        raise ChoiceError(
            f"{records.grid.place(records.header)}: the handling time has the parts "
            f"{records.listed(sure)}, and perhaps "
            f"{records.listed(doubts)}. Name those to add up, as in {choices[-1].flag}.",
            choices,
        )
    if not parts["wrap"]:
        layout.warnings.append(
            "No column gives the wrap-up time, so the handling time is "
            f"{' + '.join(map(records.column_name, sure))} alone."
        )
    return sure


def _calls(layout: Layout, role: str) -> list[int]:
    records, best = layout.records, _best(layout, role)
    doubtful = columns_for(layout, role, loosely=True)
    if best:
        rank = value_role(records.headings[best[0]])[1]
        # `Calls` alone may be any part of them, beside a heading that says `offered` and more.
        rivals = [j for j in doubtful if value_role(records.headings[j], loosely=True)[1] > max(rank, 1)]
        rivals += [
            j
            for j in unexplained(layout, role)
            if rank < 2
            and j not in rivals
            and _exceeds(layout, j, best[0], math.inf if j in doubtful else 1.5)
        ]
        return [only_column(records, role, _WHAT[role], sorted([*best, *rivals]))]
    return _unnamed_calls(layout, doubtful)


def _unnamed_calls(layout: Layout, doubtful: list[int]) -> list[int]:
    """The arrivals of a table in which no heading plainly names them."""
    records, role = layout.records, "calls"
    answered, lost = _best(layout, "answered"), _best(layout, "abandoned")
    # Calls that went unanswered in some other way may or may not be among the abandoned.
    others = [j for j in _unanswered(layout) if j not in lost and _total(layout, j)]
    if len(answered) == len(lost) == 1 and contents_of(records, lost[0]).is_whole and not others:
        least = _total(layout, answered[0]) + _total(layout, lost[0])
        if not any(_total(layout, j) > least for j in doubtful):
            layout.warnings.append(
                f"No column gives all the arrivals, so they are taken as {records.column_name(answered[0])} + "
                f"{records.column_name(lost[0])}."
            )
            return [*answered, *lost]
    numeric = [
        j for j in layout.free if contents_of(records, j).kind == "number" and _can_hold(layout, j, role)
    ]
    if len(numeric) == 1 and fits(records.headings[numeric[0]], "+ per"):
        layout.warnings.append(
            f"No heading names the arrivals, so {records.column_name(numeric[0])} is taken for them. "
            "Confirm it with --column calls=NAME."
        )
        return numeric
    # The arrivals are the largest count, and no fewer than a part of them.
    totals = {j: _total(layout, j) for j in (*doubtful, *unexplained(layout, role))}
    least = max((_total(layout, j) for j in (*answered, *lost)), default=0)
    likely = sorted((j for j in totals if totals[j] >= least), key=lambda j: -totals[j])
    hint = " Calls that were answered or lost are only a part of the arrivals." * bool(answered or lost)
    what = "that is plainly the count of arrivals, such as 'calls'"
    error = no_column(records, role, what, likely, LOG_HINT * (not hint))
    rests = [rest for rest in ([*lost, *others], lost * bool(others)) if rest]
    sums = [column_choice(records, role, j, *rest) for j in answered for rest in rests]
    example = f" To add up {sums[0].label}, give {sums[0].flag}." if sums else ""
    raise ChoiceError(f"{error}{hint}{example}", [*error.choices, *sums])


def _unanswered(layout: Layout) -> list[int]:
    """The counts of calls that were lost or turned away, whatever else their headings say, but for shares."""
    records = layout.records
    return [
        j
        for j in layout.free
        if fits(records.headings[j], f"abandoned|turned_away + queue acd threshold {_PART}", True)
        and _can_hold(layout, j, "abandoned")
        and contents_of(records, j).is_whole
    ]


def unexplained(layout: Layout, role: str) -> list[int]:
    """The free columns that can hold a role, and whose headings have no word that rules them out."""
    open_to_doubt = {"?", "filler", "calls", "volume", "total", "per", "actual", "forecast", "queue"}
    open_to_doubt |= set() if role in _COUNTED else {"time", "duration", "average", "unit"}
    return [
        j
        for j in layout.free
        if all(word & open_to_doubt for word in meanings_of(layout.records.headings[j]))
        and _can_hold(layout, j, role)
    ]


def _exceeds(layout: Layout, column: int, calls: int, factor: float) -> bool:
    """Whether a column with an unknown word has up to `factor` times `calls` in every row, as the arrivals would."""
    records = layout.records
    if {"?"} not in meanings_of(records.headings[column]):
        return False
    pairs = zip(records.column(column), records.column(calls), strict=True)
    is_above = all((any_number(more) or 0) >= (any_number(fewer) or 0) for more, fewer in pairs)
    return is_above and _total(layout, calls) < _total(layout, column) < factor * _total(layout, calls)


def _total(layout: Layout, column: int) -> float:
    return sum(any_number(cell) or 0.0 for cell in layout.records.column(column))
