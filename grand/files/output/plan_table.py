"""Plans and rosters as Tables."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from grand.files.clock import DAY, HOUR, Clock, duration_text, time_text
from grand.files.output.result_table import result_table
from grand.files.output.table import Column, Figure, Kind, Table, time_column
from grand.files.output.text import value_text
from grand.model.measures import LATER_COLUMNS, MEASURES
from grand.planning.plans import Plan, Proposal, Roster, Staffing, steps_of, worked_shifts
from grand.planning.shifts.shift import Shift
from grand.planning.target import key_of, limits_of

_TIME_OFF = 6 * HOUR


def headcount_columns(plan: Plan) -> list[Column]:
    shrinks = plan.shrinkage > 0
    return [
        Column("headcount", "Headcount", "number", plan.headcount.tolist(), brief=shrinks),
        Column("rounded_headcount", "Rounded up", "count", plan.rounded_headcount.tolist(), brief=shrinks),
    ]


def plan_table(plan: Plan | Roster, clock: Clock) -> Table:
    if isinstance(plan, Roster):
        return _roster_table(plan, clock)
    paid = _hours(plan, clock) / (1 - plan.shrinkage)
    figure = Figure(
        "headcount_hours", "Hours with shrinkage, not rounded", "number", paid, brief=plan.shrinkage > 0
    )
    return _table(plan, clock, headcount_columns(plan), [figure], "Erlang C")


def _roster_table(roster: Roster, clock: Clock) -> Table:
    """The shifts that are worked come first, so that they are what CSV holds."""
    rival = roster.erlang_c
    figures = [
        Figure("cost", "Cost", "number", roster.cost),
        Figure(
            "lower_bound",
            "Lower bound on the cost",
            "number",
            roster.lower_bound,
            brief=roster.lower_bound > 0,
        ),
        Figure("people", "Shifts worked", "count", int(roster.counts.sum())),
        Figure("timed_out", "Ended by the time limit", "text", roster.timed_out, brief=False),
        Figure("erlang_c_cost", "Covering Erlang C: cost", "number", rival and rival.cost),
    ]
    table = _table(roster, clock, [], figures, "Covering Erlang C")
    more = [Table(table.columns), *table.more]
    return dataclasses.replace(table, columns=shift_columns(roster, clock), rows_key="shifts", more=more)


def shift_columns(roster: Roster, clock: Clock) -> list[Column]:
    worked = worked_shifts(roster)
    breaks, days = (
        zip(*(_breaks_and_days(shift, clock) for shift, _ in worked), strict=True) if worked else ((), ())
    )
    return [
        Column("name", "Shift", "text", [shift.name for shift, _ in worked]),
        _times(clock, [shift.start for shift, _ in worked], "start"),
        _times(clock, [shift.start + shift.length for shift, _ in worked], "end"),
        Column("breaks", "Breaks", "text", breaks, brief=any(breaks)),
        Column("count", "People", "count", [count for _, count in worked]),
        Column("cost", "Cost", "number", [count * shift.cost for shift, count in worked]),
        *[Column("days", "Days", "text", days)] * any(days),
    ]


def _breaks_and_days(shift: Shift, clock: Clock) -> tuple[str, str]:
    """The breaks by the clock. A weekly pattern also has days, between which its time off is no break."""
    pauses = [(shift.start + at, shift.start + at + pause) for at, pause in shift.breaks]
    off = [(a, b) for a, b in pauses if shift.length * clock.unit > DAY and (b - a) * clock.unit >= _TIME_OFF]
    texts = ("-".join(time_text(clock.at(time)) for time in pause) for pause in pauses if pause not in off)
    starts = [shift.start, *(end for _, end in off)] if off and clock.knows_weekday else []
    return "; ".join(dict.fromkeys(texts)), " ".join(f"{clock.at(time):%a}" for time in starts)


def _times(clock: Clock, times: list[float], key: str) -> Column:
    column = time_column(clock, times, key, key.capitalize())
    # The shift that is under way at time 0 has no day number of its own.
    return dataclasses.replace(column, kind="time") if column.kind == "day" and min(times) < 0 else column


def _hours(staffing: Staffing, clock: Clock) -> float:
    return staffing.server_time * clock.unit / HOUR


def _effort(plan: Staffing, clock: Clock, key: str, heading: str) -> list[Figure]:
    figures: list[tuple[str, str, Kind, float]] = [
        ("hours", "agent hours", "number", _hours(plan, clock)),
        ("overtime_hours", "overtime hours", "number", plan.overtime * clock.unit / HOUR),
        ("changes", "agents added and removed", "count", steps_of(plan.servers, plan.result.periodic)),
    ]
    return [
        Figure(key + name, heading + words if heading else words.capitalize(), kind, value)
        for name, words, kind, value in figures
    ]


def _table(
    plan: Proposal, clock: Clock, columns: Sequence[Column], figures: Sequence[Figure], rival_name: str
) -> Table:
    """The plan's Result, with the `columns` after its agents, and Erlang C's plan at its side."""
    table, rival = result_table(plan.result, clock), plan.erlang_c
    aims = list(dict.fromkeys(key_of(target, name) for target in plan.targets for name in limits_of(target)))
    aims = [name for name in aims if name != "overtime"]
    shown = {"arrivals", "service_level", *aims}
    shown |= {"p_abandon"} if plan.result.summary["p_abandon"] > 0 else {"mean_wait"}
    time, servers, *measures = table.columns
    rows = [time, servers, *columns, *(dataclasses.replace(c, brief=c.key in shown) for c in measures)]
    summary = [
        Figure("target_met", "Target met", "text", not plan.shortfalls, brief=False),
        Figure("interrupted", "Interrupted", "text", plan.interrupted, brief=False),
        *_effort(plan, clock, "", ""),
        *(figure for figure in figures if not figure.key.startswith("erlang_c")),
        Figure("missed_intervals", "Intervals that miss the target", "count", plan.missed.sum()),
        *(
            dataclasses.replace(f, brief=(f.brief or f.key in aims) and f.key != "overtime")
            for f in table.summary
        ),
        *(figure for figure in figures if figure.key.startswith("erlang_c")),
    ]
    if rival is not None:
        their_columns, their_figures = _rival(rival, clock, aims, rival_name)
        rows = sorted(
            [*rows, *their_columns], key=lambda column: column.key in LATER_COLUMNS or "." in column.key
        )
        summary += their_figures
    notes = [*plan.notes, *table.notes]
    return dataclasses.replace(
        table, columns=rows, summary=summary, notes=notes, more=[*shortfall_tables(plan, clock), *table.more]
    )


def _rival(
    rival: Staffing, clock: Clock, aims: Sequence[str], name: str
) -> tuple[list[Column], list[Figure]]:
    """Erlang C's agents, and what they achieve of the measures in the target."""
    table, wanted = result_table(rival.result, clock), ["servers", *dict.fromkeys([*aims, "service_level"])]
    columns = [
        dataclasses.replace(
            c, key=f"erlang_c_{c.key}", heading=f"Erlang C {c.heading.lower()}", brief=c.key in wanted[:2]
        )
        for c in table.columns
        if c.key in wanted
    ]
    achieved = [
        dataclasses.replace(
            f, key=f"erlang_c_{f.key}", heading=f"{name}: true {f.heading.lower()}", brief=True
        )
        for f in table.summary
        if f.key in wanted
    ]
    missed = Figure(
        "erlang_c_missed_intervals", f"{name}: intervals that miss the target", "count", rival.missed.sum()
    )
    return columns, [*_effort(rival, clock, "erlang_c_", f"{name}: "), missed, *achieved]


def shortfall_tables(plan: Staffing, clock: Clock) -> list[Table]:
    def words(measure: str, value: float) -> str:
        if measure != "mean_wait":
            return value_text(value, "share")
        return duration_text(round(value * clock.unit, 1)) if math.isfinite(value) else "never served"

    if not (missed := plan.shortfalls):
        return []
    units = {miss.measure: clock.unit if miss.measure == "mean_wait" else 1.0 for miss in missed}
    what = [
        f"{miss.of}: "
        * bool(miss.of)
        + f"{MEASURES[miss.measure].heading}{' overall' * (miss.row is None)} {words(miss.measure, miss.value)}, "
        f"target {words(miss.measure, miss.limit)}"
        for miss in missed
    ]
    columns = [
        time_column(clock, (miss.start for miss in missed), "start", "Missed from"),
        time_column(clock, (miss.end for miss in missed), "end", "To"),
        Column("measure", "Measure", "text", [miss.measure for miss in missed], brief=False),
        Column("value", "Value", "number", [m.value * units[m.measure] for m in missed], brief=False),
        Column("limit", "Limit", "number", [m.limit * units[m.measure] for m in missed], brief=False),
        Column("description", "What", "text", what),
        Column("reason", "Why", "text", [miss.reason for miss in missed]),
        *[Column("class", "Class", "text", [m.of for m in missed], brief=False)] * any(m.of for m in missed),
    ]
    return [Table(columns, rows_key="shortfalls")]
