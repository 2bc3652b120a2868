"""The pictures and the reports of staffing plans and schedules."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

from grand.files.clock import Clock
from grand.files.output.plan_table import headcount_columns, shift_columns, shortfall_tables
from grand.files.output.table import Figure
from grand.model.notes import distinct_notes
from grand.planning.plans import Plan, Roster, Staffing, verdict_on
from grand.report import words
from grand.report.axis import Axis
from grand.report.contents import MOST_TABLE_ROWS, Contents, Listing, brief_listing, result_contents
from grand.report.shift_chart import shift_panel
from grand.report.targets import levels_of, target_sentences
from grand.report.uncertain import cost_columns

# The topics of the notes that are findings.
_FOUND = ("share_met", "spread", "mean_day")


def plan_contents(plan: Plan, clock: Clock | None) -> Contents:
    base = _staffing_contents(plan, clock)
    findings, listings, figures = list(base.findings), list(base.listings), list(base.figures)
    figures.insert(1, Figure("peak", "Most agents at once", "count", int(plan.servers.max())))
    if plan.shrinkage:
        paid = _time_text(plan.server_time / (1 - plan.shrinkage), clock)
        findings.append(
            f"With {100 * plan.shrinkage:g}% shrinkage the headcount is the agents divided by {1 - plan.shrinkage:g}: "
            f"{paid} before rounding, and at most {plan.rounded_headcount.max():,} people at once."
        )
        rows = listings[-1]
        if len(rows.columns[0].values) == len(plan.servers):
            more = headcount_columns(plan)
            listings[-1] = dataclasses.replace(rows, columns=[*rows.columns[:2], *more, *rows.columns[2:]])
    return dataclasses.replace(
        base, kind="Staffing plan", figures=figures[:6], findings=findings, listings=listings
    )


def roster_contents(roster: Roster, clock: Clock | None) -> Contents:
    base = _staffing_contents(roster, clock, list(_roster_remarks(roster)))
    people = Figure("shifts", "Shifts worked", "count", int(roster.counts.sum()))
    priced = _is_priced(roster, clock)
    cost = [Figure("cost", "Cost", "number", roster.cost)] * priced
    panels = [shift_panel(roster, Axis(roster.result, clock))] if roster.counts.any() else []
    return dataclasses.replace(
        base,
        kind="Shift schedule",
        figures=[*cost, people, *base.figures][:6],
        panels=[*panels, *base.panels],
        listings=[_shifts(roster, clock or Clock(1.0), priced), *base.listings],
    )


def _staffing_contents(plan: Plan | Roster, clock: Clock | None, remarks: Sequence[str] = ()) -> Contents:
    result, rival = plan.result, plan.erlang_c
    levels = levels_of(plan.targets, result)
    base = result_contents(result, clock, levels, None if rival is None else rival.result)
    heading, scale = words.agent_time(clock)
    findings = [*target_sentences(plan.targets, result.queue, clock)]
    findings[-1] += (" All are met." if len(findings) > 1 else " It is met.") * (not plan.shortfalls)
    findings += [note for note in plan.notes if note.topic in _FOUND]
    if rival is not None:
        price = f" and cost {round(rival.cost, 2):,.10g}" * (
            isinstance(plan, Roster) and _is_priced(plan, clock)
        )
        findings.append(
            f"This plan takes {_paid_text(plan, clock)}. Staffing by Erlang C would take {_paid_text(rival, clock)}"
            f"{price}, with the {verdict_on(rival)}."
        )
    return dataclasses.replace(
        base,
        alerts=[f"This is a best effort, with the {verdict_on(plan)}."] * bool(plan.shortfalls)
        + ["The search was interrupted. This is the best plan so far."] * plan.interrupted,
        figures=[Figure("hours", heading, "number", plan.server_time * scale), *base.figures],
        findings=[*findings, *remarks, *words.findings(result, Axis(result, clock), None)],
        listings=[*_shortfalls(plan, clock), *base.listings],
        dear_listings=lambda: _confidence_costs(plan, clock),
        notes=[note for note in distinct_notes(plan.notes, result.notes) if note.topic not in _FOUND],
    )


def _confidence_costs(plan: Plan | Roster, clock: Clock | None) -> list[Listing]:
    caption = (
        "A day meets the target if it does so throughout, as expected for that day's demand. The other plans have "
        "no shifts and no limits on the staff."
    )
    columns = cost_columns(plan, clock)
    return [Listing("The cost of confidence", columns, caption)] if columns else []


def _time_text(server_time: float, clock: Clock | None) -> str:
    if clock is None:
        return f"an agent time of {server_time:,.6g}"
    return f"{round(server_time * clock.unit / 3600, 1):,.10g} agent hours"


def _paid_text(plan: Staffing, clock: Clock | None) -> str:
    overtime = f"{plan.overtime:,.4g}" if clock is None else f"{plan.overtime * clock.unit / 3600:,.1f}"
    return f"{_time_text(plan.server_time, clock)} plus {overtime} of overtime"


def _is_priced(roster: Roster, clock: Clock | None) -> bool:
    """Whether the costs are anything but the paid lengths, in the queue's unit or in hours."""
    paid = (shift.length - sum(pause for _, pause in shift.breaks) for shift in roster.shifts)
    rates = [shift.cost / length for shift, length in zip(roster.shifts, paid, strict=True)]
    plain = (1.0, words.agent_time(clock)[1])
    return not any(all(math.isclose(rate, size) for rate in rates) for size in plain)


def _roster_remarks(roster: Roster) -> Iterator[str]:
    if roster.shrinkage:
        yield (
            f"With {100 * roster.shrinkage:g}% shrinkage the agents are the people on shift times "
            f"{1 - roster.shrinkage:g}, rounded down."
        )
    if not roster.shortfalls and roster.lower_bound > 0:
        gap = 1 - roster.lower_bound / roster.cost
        saving = "is cheaper" if gap < 1e-9 else f"can save more than {math.ceil(1000 * gap) / 1000:.1%}"
        yield f"No other choice of these shifts that meets the target {saving}."


def _shortfalls(plan: Staffing, clock: Clock | None) -> Iterator[Listing]:
    shown = dataclasses.replace(plan, shortfalls=plan.shortfalls[:MOST_TABLE_ROWS])
    more = f"These are the first {MOST_TABLE_ROWS:,} of {len(plan.shortfalls):,}."
    more *= len(plan.shortfalls) > MOST_TABLE_ROWS
    for table in shortfall_tables(shown, clock or Clock(1.0)):
        yield brief_listing("Where the target is missed", table.columns, more)


def _shifts(roster: Roster, clock: Clock, priced: bool) -> Listing:
    columns = [c for c in shift_columns(roster, clock) if c.brief and (priced or c.key != "cost")]
    unused = int((roster.counts == 0).sum())
    remark = f"Nobody works {unused:,} of the {len(roster.shifts):,} shifts on offer."
    return Listing("Shifts", columns, remark * bool(unused))
