"""`fit_log`: from a call-by-call log to a queue."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grand.files.class_flags import priority_of
from grand.files.clock import DAY, clock_at, duration_text
from grand.files.intervals.dispersion import dispersion
from grand.files.logs.calls import Calls, read_calls
from grand.files.logs.cells import CellReader
from grand.files.logs.classes import ClassFits, Ranks, fit_classes, of_class, read_ranks
from grand.files.logs.columns import ROLES, find_columns, is_log
from grand.files.logs.cycle import Cycle, date_of, find_cycle, require_calls
from grand.files.logs.laws import PATIENCE_SHAPES, SERVICE_SHAPES, Estimate, fit_patience, fit_service
from grand.files.logs.redials import Redials, fit_redials
from grand.files.logs.result import LogFit
from grand.files.logs.staff import agents_on_duty, longest_idle, whole_agents
from grand.files.options import LOG_FLAGS, TableOptions, check_choice
from grand.files.parsing.uncertainty import uncertainty_from
from grand.files.parsing.values import counted, is_word, parse_length, quoted
from grand.files.past_days import outcomes_of, past_days
from grand.files.scenario import Scenario
from grand.files.sheets.cells import read_grid
from grand.files.source import warning_lines
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.queue import Queue

_UNIT = 60.0


def fit_log(
    source: Any,
    *,
    interval: str = "30min",
    average: str | None = None,
    day: Any = None,
    service: str = "empirical",
    vary_service: bool = False,
    patience: str = "empirical",
    priority: Any = None,
    redial_within: str = "2h",
    uncertainty: Any = None,
    columns: Mapping[str, str] | None = None,
    outcomes: Mapping[str, str] | None = None,
    **reading: Any,
) -> LogFit:
    """Estimate a queue, in minutes, from a log with one row a call.

    Whatever had to be assumed about the log is raised as a `UserWarning`, and kept in the notes.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or Excel file, or a DataFrame laid out likewise. The rows may be in any order.
    interval : str
        The time over which the arrival rate and the staff are held level. It must divide a day.
    average : {"day", "week", "none"}, optional
        Fold the log into an average day or week, or keep its days as they were. By default a week if the log
        has ten days or more and `day` is not given, and otherwise a day.
    day : str or datetime.date, optional
        Only this date, weekday or range: "2024-03-04", "Mon..Fri".
    service : {"empirical", "exponential", "lognormal", "gamma", "weibull"}
        The observed handling times, or a law with their mean and, where it has one, their scv.
    vary_service : bool
        Give each interval of the day its own mean handling time. `service` must then name a law.
    patience : {"empirical", "exponential", "none"}
        The Kaplan-Meier estimate, the likeliest exponential law, or no abandonment.
    priority : str or sequence of str, optional
        The values in `class_column`, the highest priority first. "4+5" makes one class of two. Each class gets
        its own share, handling times and patience.
    redial_within : str
        If the log names the caller, their next call within this time of giving up is a redial.
    uncertainty : str, optional
        "history" learns from the log's days how demand differs between them. Or a figure, as for `read_queue`.
    columns : mapping, optional
        From a role to a heading or a column's letter, or to "" for no column. The roles are date; the times
        arrival, queued, dequeued, answer and end; the durations wait, service, hold, wrap, total and
        abandon; and outcome, agent, id, direction, class and caller. "D+E" adds durations, or joins a date and a time.
    outcomes : mapping, optional
        From a value in the column of outcomes to "served", "abandoned" or "ignore".
    sheet, dates, timezone, duration_unit, decimal, encoding, where, class_column
        As for `read_queue`.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"arrival": ["2024-03-04 09:02", "2024-03-04 09:10", "2024-03-04 09:21"],
    ...                     "wait": [0, 0, 0], "talk time": [60, 180, 300], "outcome": "answered"})
    >>> fit_log(log, service="exponential").queue
    Queue(horizon=30.0, arrival_rate=(0.1,), service=Exponential(mean=3.0))
    """
    for name in reading.keys() - LOG_FLAGS.keys():
        raise InputError(
            f"fit_log has no option {name!r}. Its options for reading are {', '.join(LOG_FLAGS)}."
        )
    options = TableOptions(day=day, **reading)
    length = _interval_length(interval)
    check_choice("day" if average is None else average, "--average", ("day", "week", "none"))
    window = parse_length(redial_within, "--redial-within")
    check_choice(service, "--service", SERVICE_SHAPES)
    check_choice(patience, "--patience", PATIENCE_SHAPES)
    if vary_service and service == "empirical":
        raise InputError(
            "--vary-service needs a law whose mean can be set. Give --service gamma, or another."
        )
    grid = read_grid(source, sheet=options.sheet, encoding=options.encoding, fits=is_log)
    records, roles, doubts = find_columns(grid, columns or {}, options)
    if priority is not None and "class" not in roles:
        raise InputError("--priority needs --class-column, the column with each call's class.")
    if any(share is not None for share in priority_of(priority).values()):
        raise InputError("--priority has shares, but these are fitted from the log. Give only the classes.")
    reader = CellReader(records, options)
    calls = read_calls(reader, roles, outcomes or {}, fixed=set(columns or ()))
    calls.warnings[:0] = doubts
    cycle = find_cycle(calls, length, average, options)
    require_calls(calls)
    ranks = read_ranks(reader, calls, roles, priority_of(priority)) if "class" in roles else None
    service_of = partial(fit_service, cycle=cycle, shape=service, vary=vary_service, unit=_UNIT)
    patience_of = partial(fit_patience, shape=patience, unit=_UNIT)
    found = _estimated(calls, cycle, ranks, service_of, patience_of, window, uncertainty)
    for warning in calls.warnings:
        warnings.warn(warning, stacklevel=2)
    return _log_fit(found, calls, cycle, roles, source)


class _Estimates(NamedTuple):
    """`figures` are for the summary, and `observed` is what the log shows in each slot."""

    queue: Queue
    figures: dict[str, float]
    by_class: dict[str, dict[str, float]]
    observed: dict[str, Floats]
    notes: list[str]


def _estimated(
    calls: Calls,
    cycle: Cycle,
    ranks: Ranks | None,
    service_of: Callable[[Calls], Estimate],
    patience_of: Callable[[Calls], Estimate],
    redial_within: float,
    uncertainty: Any,
) -> _Estimates:
    handling, lasting = service_of(calls), patience_of(calls)
    # Where nobody gives up, nobody could redial, so every call must stay in the demand.
    redials = fit_redials(calls, redial_within, _UNIT) if lasting.law else Redials(np.ones(len(calls.kept)))
    observed, spread = _observed(calls, cycle, warn=uncertainty is None)
    servers, staffing = _staff(calls, cycle, observed, handling.figures["service_mean"])
    cells = cycle.cells(calls.joined[calls.kept])
    counts = np.bincount(cells, redials.fresh[calls.kept], len(cycle.slots)).astype(float)
    outlook, outlook_notes = _uncertainty(uncertainty, counts, cycle, calls)
    observed |= {"fresh_arrivals": cycle.mean(counts)} if redials.way else {}
    classes = ClassFits([], {}, [])
    if ranks is not None:
        classes = fit_classes(calls, cycle, ranks, redials.fresh, service_of, patience_of)
        for rank, name in enumerate(ranks.names):
            own = _observed(of_class(calls, ranks, rank), cycle)[0]
            observed |= {f"{name}.{key}": values for key, values in own.items() if key != "time"}
    queue = Queue(
        horizon=cycle.size * cycle.length / _UNIT,
        arrival_rate=cycle.mean(counts) * _UNIT / cycle.length,
        servers=servers,
        service=handling.law,
        patience=lasting.law,
        classes=classes.classes or None,
        redial=redials.way,
        uncertainty=outlook,
    )
    figures = (
        _in_minutes(handling.figures) | lasting.figures | {"dispersion": spread, **dict(redials.figures)}
    )
    notes = [*outlook_notes, *handling.notes, *lasting.notes, *classes.notes, *redials.notes, staffing]
    return _Estimates(queue, figures, classes.figures, observed, notes)


def _log_fit(
    found: _Estimates, calls: Calls, cycle: Cycle, roles: Mapping[str, list[int]], source: Any
) -> LogFit:
    notes = (_arrivals_note(calls, cycle), *found.notes, *warning_lines(calls.warnings))
    clock = clock_at(cycle.origin, _UNIT, "date" if cycle.kind == "none" and calls.dated else cycle.kind)
    return LogFit(
        queue=found.queue,
        periodic=cycle.periodic,
        start=clock.label(0),
        summary={
            "rows": len(calls.records.including_set_aside()),
            "calls": int(calls.kept.sum()),
            **found.figures,
        },
        by_class={name: _in_minutes(own) for name, own in found.by_class.items()},
        set_aside={reason: rows for reason, (rows, _) in calls.set_aside.items()},
        notes=notes,
        _scenario=Scenario(found.queue, clock, cycle.periodic, notes),
        _observed=found.observed,
        _first_rows={reason: first for reason, (_, first) in calls.set_aside.items()},
        _reading=_how_read(calls, roles),
        _warnings=tuple(calls.warnings),
        _inputs=(os.path.abspath(source),) if isinstance(source, str | os.PathLike) else (),
    )


def _in_minutes(figures: dict[str, float]) -> dict[str, float]:
    return figures | {key: figures[key] / _UNIT for key in figures.keys() & {"service_mean", "mean_wait"}}


def _interval_length(interval: str) -> int:
    length = parse_length(interval, "--interval")
    if length % 60 or DAY % length:
        raise InputError(
            f"--interval is {quoted(interval)}. Give whole minutes that divide a day, such as 15min or 1h."
        )
    return int(length)


def _uncertainty(given: Any, counts: Floats, cycle: Cycle, calls: Calls) -> tuple[Any, list[str]]:
    """That of the queue, and a note if it was learnt from the `counts` of the cells."""
    if not is_word(given, "history"):
        return None if given is None else uncertainty_from(given, "--uncertainty", _UNIT), []
    if cycle.kind == "none":
        raise InputError("--uncertainty history compares days with their average. Drop it or --average none.")
    covered = cycle.slots >= 0
    past = past_days(
        cycle.kind, cycle.starts[covered], counts[covered], cycle.slot_starts, cycle.length, _UNIT
    )
    outcomes, sentence, doubts = outcomes_of(past)
    calls.warnings.extend(doubts)
    return outcomes, [sentence]


def _observed(calls: Calls, cycle: Cycle, warn: bool = False) -> tuple[dict[str, Floats], float]:
    """The measures in each slot, and the dispersion of the counts."""
    cells = cycle.cells(calls.joined[calls.kept])
    slots, served, wait = cycle.slots[cells], calls.served[calls.kept], calls.wait[calls.kept]
    counts = np.bincount(cells, minlength=len(cycle.slots)).astype(float)
    expected = np.where(cycle.slots >= 0, cycle.mean(counts)[cycle.slots], 0.0)
    index, is_high = dispersion(counts, expected, cycle.slots)
    if is_high and warn:
        calls.warnings.append(
            f"From {cycle.kind} to {cycle.kind} the counts have {index:.1f} times the variance of Poisson counts, so "
            f"real {cycle.kind}s will on average be worse than this average one. To allow for that, give "
            f"--uncertainty history."
        )
    service = np.where(calls.service > 0, calls.service, np.nan)[calls.kept]
    return {
        "time": np.arange(cycle.size) * cycle.length / _UNIT,
        "arrivals": cycle.mean(counts),
        "p_abandon": cycle.call_mean(slots, (~served).astype(float)),
        "mean_wait": cycle.call_mean(slots, np.where(served, wait, np.nan)) / _UNIT,
        "mean_service": cycle.call_mean(slots, service) / _UNIT,
    }, index


def _staff(calls: Calls, cycle: Cycle, observed: dict[str, Floats], mean_service: float) -> tuple[Any, str]:
    """The servers, and a note on them. Their unrounded numbers are added to `observed`."""
    if (calls.agent[calls.kept & calls.served] >= 0).mean() < 0.9:
        observed["agents_present"] = observed["agents_available"] = np.full(cycle.size, np.nan)
        return None, (
            "The log names the agent of too few calls to tell who was on duty, so the scenario has no staff. "
            "Solve it with --agents, or find the staff with `grand staff`."
        )
    limit = longest_idle(mean_service)
    present, available = map(cycle.mean, agents_on_duty(calls, cycle, limit))
    observed |= {"agents_present": present, "agents_available": available}
    share = available.sum() / present.sum() if present.any() else 1.0
    return whole_agents(available, observed["arrivals"], cycle.periodic), (
        f"Staff is inferred from the calls that agents took. An agent is present from call to call, unless the gap "
        f"is over {duration_text(limit)}, and is not available when between calls while someone waits. The "
        f"scenario has those available ({share:.0%} of those present), rounded to whole "
        "agents and at least one. Quiet hours are undercounted."
    )


def _arrivals_note(calls: Calls, cycle: Cycle) -> str:
    first, last = (date_of(day) for day in cycle.days[[0, -1]])
    span = f" on {first}" if first == last else f" on {len(cycle.days):,} days from {first} to {last}"
    what = "as they came" if cycle.kind == "none" else f"folded into an average {cycle.kind}"
    aside = sum(rows for rows, _ in calls.set_aside.values())
    return (
        f"Fitted to {counted(int(calls.kept.sum()), 'call')}{span * calls.dated} in {calls.records.grid.title}, "
        f"with {counted(aside, 'row')} set aside. Arrivals are counted per {duration_text(cycle.length)}, {what}."
    )


def _how_read(calls: Calls, roles: Mapping[str, list[int]]) -> tuple[str, ...]:
    records = calls.records
    size = counted(len(records.including_set_aside()), "row")
    found = "; ".join(f"{role} in {records.listed(roles[role])}" for role in ROLES if role in roles)
    return f"Read {records.grid.title}: {'; '.join([size, *records.left_out()])}.", f"Columns: {found}."
