"""A comparison of methods as a Table."""

from __future__ import annotations

import dataclasses
import math

from grand.files.clock import Clock
from grand.files.output.result_table import measure_column, summary_figures
from grand.files.output.table import Column, Table
from grand.files.spelling import SPELLING
from grand.methods.compare.comparison import BRIEF, Comparison
from grand.model.measures import MEASURES
from grand.model.messages import Message


def comparison_table(found: Comparison, clock: Clock) -> Table:
    """A row of errors for each method, then a row of its measures over the whole horizon."""
    reference, names = found.results[found.reference], [*found.results, *found.reasons]
    errors = [Column("method", "Method", "text", names)]
    totals = [Column("method", "Whole horizon", "text", list(found.results))]
    summary = summary_figures(reference, clock)
    for figure in (figure for figure in summary if figure.key in found.errors[found.reference]):
        name, brief = figure.key, figure.key in BRIEF
        values = [found.errors.get(method, {}).get(name) for method in names]
        errors.append(
            Column(f"{name}_error", f"{MEASURES[name].heading}: error", "share", values, brief=brief)
        )
        means = [result.summary.get(name, math.nan) for result in found.results.values()]
        totals.append(
            dataclasses.replace(measure_column(name, means, clock, brief=brief), heading=figure.heading)
        )
    reasons = {name: SPELLING.get().spell(reason) for name, reason in found.reasons.items()}
    errors.append(Column("seconds", "Run time", "duration", [found.seconds.get(name) for name in names]))
    errors.append(Column("reason", "Why not run", "text", [reasons.get(name) for name in names], brief=False))
    notes = [
        f"Each error is the sum over the rows of the distance from {found.reference}, over the sum of its values. "
        "A blank is a measure that the method does not give.",
        *found.notes,
        *(f"{name} was not run. {Message(reason).template}" for name, reason in found.reasons.items()),
    ]
    more = [Table(totals, rows_key="summaries")]
    return Table(errors, summary, found.reference, reference.error, notes, "methods", more)
