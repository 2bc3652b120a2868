"""From the rows of a log to its calls, with an account of each row that is not one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY
from grand.files.intervals.summer_time import ahead_of_utc
from grand.files.logs.cells import MOST_BAD, CellReader, Flags
from grand.files.logs.columns import DURATIONS, MOMENTS
from grand.files.logs.outcomes import SERVED, outcomes_of
from grand.files.parsing.choices import ChoiceError
from grand.files.parsing.values import is_blank, label_of
from grand.files.tables.columns import column_choice
from grand.files.tables.records import Records
from grand.model.checks import Floats
from grand.model.errors import InputError

# Two clocks of one system may disagree by this many seconds.
CLOCK_SLACK = 5
_NOBODY = (
    *("no server", "no agent", "unknown", "unassigned", "nobody", "0"),
    *("anonymous", "withheld", "private", "restricted", "unavailable", "blocked"),
)


@dataclass(frozen=True)
class Calls:
    """One entry for each row of the log, of which those `kept` are calls. Times are in seconds.

    `joined` is when the call reached the queue or an agent, on the wall clock from the start of SOME_MONDAY.
    A `wait` or `service` that the log does not tell is NaN, and such an `agent` or `caller` is -1.
    """

    records: Records
    joined: Floats
    wait: Floats
    service: Floats
    served: Flags
    agent: NDArray[np.intp]
    caller: NDArray[np.intp]
    dated: bool
    kept: Flags
    # For each reason, the number of rows and the first of them as the file numbers it.
    set_aside: dict[str, tuple[int, int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def drop(self, rows: Flags, reason: str) -> int:
        """Set aside those of the `rows` that are still kept, and give their number."""
        rows = rows & self.kept
        if count := int(rows.sum()):
            first = self.records.grid.row_number(self.records.rows[int(rows.argmax())])
            self.set_aside[reason] = (count, first)
            self.kept[rows] = False
        return count


def read_calls(
    reader: CellReader, columns: dict[str, list[int]], outcomes: Mapping[str, str], fixed: set[str]
) -> Calls:
    """A role that proves to be another is renamed in `columns`, unless the user has `fixed` it."""
    records, warnings = reader.records, list[str]()
    values, dated = _moments(reader, columns, warnings)
    values |= reader.durations({role: columns[role] for role in DURATIONS if role in columns}, fixed)
    if "outcome" in columns:
        meanings, ignored = outcomes_of(reader, columns["outcome"][0], outcomes)
        served = meanings == SERVED
    elif outcomes:
        raise InputError(
            f"--outcome is given, but {records.grid.title} has no outcomes. Give --column outcome=NAME."
        )
    else:
        served, ignored = _served_by_times(values, warnings), {}
    if (
        "total" in values.keys() - fixed
        and "service" not in values
        and not {"answer", "end"} <= values.keys()
    ):
        _settle_total(records, columns, values, served)
    joined, wait, service = _wait_and_service(values, served)
    agent, caller = (
        _people(reader, columns[role][0]) if role in columns else np.full(len(records), -1)
        for role in ("agent", "caller")
    )
    kept = np.ones(len(records), dtype=bool)
    aside = {why: (len(rows), records.grid.row_number(rows[0])) for why, rows in records.set_aside.items()}
    calls = Calls(
        records, joined, np.maximum(wait, 0), service, served, agent, caller, dated, kept, aside, warnings
    )
    calls.drop(reader.unreadable, f"A cell cannot be read. {reader.complaint}".removesuffix("."))
    for reason, rows in ignored.items():
        calls.drop(rows, reason)
    _drop_faulty(calls, np.isnan(joined), "There is no date or time of arrival", columns)
    impossible = (wait < -CLOCK_SLACK) | (service < 0) | (wait > DAY) | (service > 366 * DAY)
    _drop_faulty(calls, impossible, "The times are out of order, or the wait is over a day", columns)
    if "id" in columns:
        calls.drop(_repeats(reader, columns["id"][0], joined), "The same id and time as an earlier row")
    _drop_early_leavers(calls, has_menu="queued" in columns)
    return calls


def _drop_faulty(calls: Calls, rows: Flags, reason: str, columns: dict[str, list[int]]) -> None:
    if (count := calls.drop(rows, reason)) > max(MOST_BAD * len(rows), 3):
        used = "; ".join(f"{role} in {calls.records.listed(found)}" for role, found in columns.items())
        raise InputError(
            f"{calls.records.grid.title}, row {calls.set_aside[reason][1]}: {reason}, and likewise in "
            f"{count - 1:,} more rows. Check the columns, and correct them with --column ROLE=NAME: {used}."
        )


def _drop_early_leavers(calls: Calls, has_menu: bool) -> None:
    lost = calls.kept & ~calls.served
    if lost.sum() > 3 * has_menu and (calls.wait[lost] == 0).all():
        # Some systems record a wait only for calls that are answered. These calls are demand all the same.
        calls.wait[lost] = np.nan
    calls.drop(lost & (calls.wait == 0), "Hung up before reaching the queue")


def _moments(
    reader: CellReader, columns: dict[str, list[int]], warnings: list[str]
) -> tuple[dict[str, Floats], bool]:
    """The times of each call, all on the wall clock of its arrival, and whether they have dates."""
    day, second, offset = reader.moments(columns["arrival"])
    if "date" in columns and np.isnan(day).all():
        day = reader.days(columns["date"], warnings)
    else:
        columns.pop("date", None)
    dated = not np.isnan(day).all()
    if not np.nan_to_num(second).any():
        raise InputError(
            f"{reader.records.place(0, columns['arrival'][0])} has no time of day, nor has any other cell there. "
            "Give --column arrival=NAME."
        )
    if not dated:
        warnings.append("The log has no dates, so all its calls are taken to be of one day.")
    # A spreadsheet shows the stamp of midnight as a date alone.
    arrival = (day if dated else 0) * DAY + np.where(
        np.isnan(second) & ("date" not in columns), day * 0, second
    )
    times = {"arrival": arrival}
    for role in (role for role in MOMENTS[1:] if role in columns):
        times[role] = _later(arrival, offset, *reader.moments(columns[role]))
        after = times[role] - arrival
        if role != "end" and (after > DAY / 2).sum() > (after <= DAY / 2).sum():
            raise ChoiceError(
                f"In {reader.records.grid.title}, most times in {reader.records.column_name(columns[role][0])} are "
                f"over 12 hours after the arrival. If they are waits, give --column wait=NAME; "
                f"to pass them over, give --column {role}=.",
                [
                    column_choice(reader.records, "wait", columns[role][0]),
                    column_choice(reader.records, role),
                ],
            )
    shift = _shift_to_zone(arrival, offset, reader.options.timezone, warnings)
    return {role: values + shift for role, values in times.items()}, dated


def _later(arrival: Floats, arrival_offset: Floats, day: Floats, second: Floats, offset: Floats) -> Floats:
    """A time after the arrival. Without a date, it is the next that the clock shows."""
    ahead = (second - arrival + 3600) % DAY - 3600
    # In some logs 0:00:00 stands for an event that did not happen.
    if ((second == 0) & np.isnan(day) & (np.abs(ahead) > 3600)).any():
        ahead[second == 0] = np.nan
    stamp = day * DAY + np.nan_to_num(second) + np.nan_to_num(arrival_offset - offset)
    # So does the first moment of 1970.
    stamp[stamp < arrival - 366 * DAY] = np.nan
    return np.where(np.isnan(day), arrival + ahead, stamp)


def _shift_to_zone(
    arrival: Floats, offset: Floats, timezone: str | None, warnings: list[str]
) -> Floats | float:
    known = ~np.isnan(arrival + offset)
    if timezone is None:
        if known.any() and not offset[known].any():
            warnings.append(
                "The times are in UTC. For local hours, give --timezone, as in --timezone Europe/London."
            )
        return 0.0
    if not known.any():
        raise InputError(
            "--timezone is given, but the log's times have no offset from UTC to convert. Drop it."
        )
    shift = np.zeros(len(arrival))
    shift[known] = ahead_of_utc((arrival - offset)[known], timezone) - offset[known]
    return shift


def _served_by_times(values: dict[str, Floats], warnings: list[str]) -> Flags:
    if "answer" in values:
        served, sign = ~np.isnan(values["answer"]), "time of answer"
    elif "service" in values or "total" in values:
        served, sign = values.get("service", values.get("total", np.empty(0))) > 0, "handling time"
    else:
        served, sign = ~np.isnan(values["end"]), "end"
    warnings.append(
        f"No column gives the outcome, so a call counts as served if it has a {sign}, and as abandoned if not. "
        "If there is one, give --column outcome=NAME."
    )
    return served


def _settle_total(
    records: Records, columns: dict[str, list[int]], values: dict[str, Floats], served: Flags
) -> None:
    """A lone `duration` is the handling time, unless it includes the wait. Only the values can tell."""
    total, column = values["total"], columns["total"][0]
    as_total, as_service = (column_choice(records, role, *columns["total"]) for role in ("total", "service"))
    wait = _wait_and_service({role: v for role, v in values.items() if role != "total"}, served)[1]
    lost = total[~served]
    if len(lost) and (lost > 0).mean() > 0.5 and not (total < wait - CLOCK_SLACK).any():
        if np.isnan(wait[served]).all():
            raise ChoiceError(
                f"In {records.grid.title}, {records.column_name(column)} seems to include the wait, since "
                f"abandoned calls have one too. Give --column wait=NAME, or {as_service.flag} if not.",
                [as_service],
            )
    elif len(lost) or (total < wait - CLOCK_SLACK).any() or not (wait > CLOCK_SLACK).any():
        values["service"], columns["service"] = values.pop("total"), columns.pop("total")
    else:
        raise ChoiceError(
            f"In {records.grid.title}, {records.column_name(column)} may or may not include the wait. "
            f"Give {as_total.flag} if it does, or {as_service.flag} if not.",
            [as_total, as_service],
        )


def _wait_and_service(values: dict[str, Floats], served: Flags) -> tuple[Floats, Floats, Floats]:
    """When each call joined the queue, its wait and its handling time, each from the best source that it has."""
    nothing = np.full(len(served), np.nan)
    arrival, queued, dequeued, answer, end, wait, service, hold, wrap, total, abandon = (
        values.get(role, nothing) for role in (*MOMENTS, *DURATIONS)
    )
    never_queued = np.isnan(queued) & ("queued" in values)
    joined = _first(queued, np.where(never_queued & served, answer, np.nan), arrival)
    extras = np.nan_to_num(hold) + np.nan_to_num(wrap)
    wait = _first(
        np.where(served | (wait > 0), np.nan, abandon),
        wait,
        np.where(never_queued, 0.0, np.where(served, answer, dequeued) - joined),
        dequeued - joined,
        _first(end - joined, total - (joined - arrival)) - np.where(served, service + np.nan_to_num(hold), 0),
        # Hospitals stamp a patient who has left as seen, when they are called and found gone.
        np.where(served, np.nan, answer - joined),
    )
    # The time from answer to end has the holds in it already.
    until_end = _first(end - answer, end - joined - wait, total - (joined - arrival) - wait)
    service = _first(service + extras, until_end + np.nan_to_num(wrap))
    return joined, wait, np.where(served, service, np.nan)


def _first(*choices: Floats) -> Floats:
    """For each row, the first that is not NaN."""
    best = choices[0]
    for choice in choices[1:]:
        best = np.where(np.isnan(best), choice, best)
    return best


def _people(reader: CellReader, column: int) -> NDArray[np.intp]:
    codes, cells = reader.codes(column)
    numbers: dict[str, int] = {}
    for_cell = [
        -1
        if is_blank(cell) or label.replace("_", " ") in _NOBODY
        else numbers.setdefault(label, len(numbers))
        for cell, label in zip(cells, map(label_of, cells), strict=True)
    ]
    return np.array(for_cell, dtype=np.intp)[codes]


def _repeats(reader: CellReader, column: int, joined: Floats) -> Flags:
    """Exports that overlap list a call twice. Ids alone do not tell, since systems use them again."""
    codes, cells = reader.codes(column)
    order = np.lexsort((joined, codes))
    repeats = np.zeros(len(codes), dtype=bool)
    repeats[order[1:]] = (np.diff(codes[order]) == 0) & (np.diff(joined[order]) == 0)
    return repeats & ~np.array([is_blank(cell) for cell in cells])[codes]
