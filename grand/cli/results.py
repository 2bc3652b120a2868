"""Solving a loaded file and showing the Result. Import this inside a command, since it loads numpy."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import Any

from grand.cli.loading import Loaded
from grand.cli.messages import progress_bar
from grand.cli.options import OutputOptions
from grand.cli.output import emit
from grand.files.clock import duration_text
from grand.files.days import Day, join_days
from grand.files.result_table import result_table
from grand.methods.solve import solve
from grand.model.errors import GrandError
from grand.model.request import Progress
from grand.model.result import Result
from grand.planning.sweeps import outcomes_of

_NO_WITHIN = (
    "The service level is the share of arrivals who are served at once, with no wait at all. "
    "For the share served within a time, give --within, as in --within 20s."
)


def solve_days(loaded: Loaded, run: Callable[[Day, Progress], Result], label: str = "Solving") -> Result:
    """Call `run` on each day under one progress bar, and join the results."""
    days, results = loaded.days, list[Result]()
    with progress_bar(label) as progress:
        for day in days:
            try:
                results.append(run(day, lambda share: progress((len(results) + share) / len(days))))
            except GrandError as error:
                raise in_context(error, day, first=not results) from None
    return join_days(results, days, loaded.queue)


def solve_all_days(loaded: Loaded, **options: Any) -> Result:
    """`grand.solve` with these options on each day, spread over the cores, and the results joined."""
    days, results = loaded.days, list[Result]()
    if len(days) == 1:
        return solve_days(loaded, lambda day, progress: solve(day.queue, progress=progress, **options))
    with progress_bar() as progress:
        outcomes = outcomes_of([day.queue for day in days], options, progress=progress)
    for day, outcome in zip(days, outcomes, strict=True):
        if isinstance(outcome, Exception):
            raise in_context(outcome, day, first=not results) if isinstance(outcome, GrandError) else outcome
        results.append(outcome)
    return join_days(results, days, loaded.queue)


def in_context(error: GrandError, day: Day, first: bool) -> GrandError:
    """A solver's error with what the solver did not know: the day, and the unit of the times that it quotes."""
    text = str(error) if first else f"On the day from {day.clock.label(0)}: {error}"
    if re.search(r"(delta|report every|horizon of)\W+(is |of )?\d", text):
        text += f" Times here are in units of {duration_text(day.clock.unit)}."
    return type(error)(text)


def emit_result(result: Result, loaded: Loaded, out: OutputOptions) -> None:
    table = result_table(result, loaded.clock)
    if loaded.within is None and "service_level" in result.summary:
        table = dataclasses.replace(table, notes=[*table.notes, _NO_WITHIN])
    emit(table, out, subject=result, clock=loaded.clock, inputs=[loaded.path], sources=loaded.sources)
