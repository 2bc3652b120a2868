"""Solving a loaded file and showing the Result. Import this inside a command, since it loads numpy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from grand.cli.loading import Loaded
from grand.cli.messages import progress_bar
from grand.cli.options import OutputOptions
from grand.cli.output import emit
from grand.files.carry_over import opening_hours
from grand.files.days import Day, join_days
from grand.files.output.result_table import misses_sentence, result_table
from grand.methods.solve import solve
from grand.methods.uncertain.outlook import outlook
from grand.model.errors import GrandError, InputError, UnsupportedError, message_of
from grand.model.progress import Progress
from grand.model.result import Result
from grand.parallel.sweeps import outcomes_of

Outcome = TypeVar("Outcome")

_NO_WITHIN = (
    "The service level is the share of arrivals who are served at once, with no wait at all. "
    "For the share served within a time, give --within, as in --within 20s."
)


def each_day(
    loaded: Loaded, run: Callable[[Day, Progress], Outcome], label: str, searching: bool = False
) -> list[Outcome]:
    """Call `run` on each day under one progress bar."""
    outcomes = list[Outcome]()
    with progress_bar(label, searching) as progress:
        for day in loaded.days:
            try:
                outcomes.append(run(day, lambda share: progress((len(outcomes) + share) / len(loaded.days))))
            except GrandError as error:
                raise in_context(error, day, loaded) from None
    return outcomes


def solve_days(loaded: Loaded, run: Callable[[Day, Progress], Result], label: str = "Solving") -> Result:
    """Call `run` on each day, and join the results."""
    return opening_hours(join_days(each_day(loaded, run, label), loaded.days, loaded.queue), loaded.closures)


def solve_all_days(loaded: Loaded, **options: Any) -> Result:
    """`grand.solve` with these options on each day, spread over the cores, and the results joined."""
    days, results = loaded.days, list[Result]()
    if len(days) == 1:
        return solve_days(loaded, lambda day, progress: solve(day.queue, progress=progress, **options))
    with progress_bar() as progress:
        outcomes = outcomes_of([day.queue for day in days], options, progress=progress)
    for day, outcome in zip(days, outcomes, strict=True):
        if isinstance(outcome, Exception):
            raise in_context(outcome, day, loaded) if isinstance(outcome, GrandError) else outcome
        results.append(outcome)
    return join_days(results, days, loaded.queue)


def in_context(error: GrandError, day: Day, loaded: Loaded) -> GrandError:
    """A solver's error with what the solver did not know: the day."""
    # Bad input that stops the first day is a wrong flag, which has nothing to do with the day.
    any_day = len(loaded.days) == 1 or (day is loaded.days[0] and isinstance(error, InputError))
    return (
        error
        if any_day
        else type(error)(f"On the day from {day.clock.label(0)}: {message_of(error).template}")
    )


def emit_result(result: Result, loaded: Loaded, out: OutputOptions, target: float | None = None) -> None:
    """`target` is a service level to hold the rows against."""
    table = result_table(result, loaded.clock)
    notes = [*outlook(result), *table.notes]
    if "service_level" not in result.summary:
        if target is not None:
            raise UnsupportedError(f"--method {result.method} gives no service level. Drop --service-level.")
    elif target is not None:
        notes.insert(0, misses_sentence(result, target))
    elif not loaded.has_within:
        notes.append(_NO_WITHIN)
    emit(
        dataclasses.replace(table, notes=notes),
        out,
        subject=result,
        target=target,
        clock=loaded.clock,
        inputs=[loaded.path],
        sources=loaded.sources,
    )
