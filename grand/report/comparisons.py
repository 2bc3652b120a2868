"""The picture and the report of methods side by side."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from grand.files.clock import Clock
from grand.files.output.result_table import summary_figures
from grand.files.output.table import Column
from grand.methods.compare.comparison import BRIEF, Comparison
from grand.model.measures import MEASURES
from grand.model.messages import Message
from grand.model.result import Result
from grand.report import series, words
from grand.report.axis import Axis
from grand.report.contents import Contents, Listing, result_contents
from grand.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Panel, finite, line_width
from grand.report.panels import CHARTS, charted, curve, demand_panel, draw_target, scale, title_of
from grand.report.targets import Level, Levels, asked_levels

_COLOURS = (ORANGE, BLUE, GREEN, RED, PURPLE, SKY, GREY, "#8a6d00")
_DASHES = ("-", "--", "-.", ":")
# A formula can be thousands of times too high, which would flatten every other line.
_MOST_OVERSHOOT = 3


def comparison_contents(found: Comparison, clock: Clock | None, target: object) -> Contents:
    reference, units = found.results[found.reference], clock or Clock(1.0)
    if isinstance(reference, Result):
        axis, targets = Axis(reference, clock), asked_levels(target, reference)
        panels = [demand_panel(reference, axis), *_panels(found, axis, targets)]
        base = dataclasses.replace(result_contents(reference, clock, targets), panels=panels)
    else:
        figures = summary_figures(reference.summary, units, reference.within)
        base = Contents(kind="", extent="The steady state", figures=[f for f in figures if f.key in BRIEF])
    return dataclasses.replace(
        base,
        kind="Methods compared",
        findings=[
            f"These figures are by {found.reference}, the most exact of the methods.",
            *_findings(found),
        ],
        listings=[_errors(found), _summaries(found, units), *base.listings],
        notes=[
            *found.notes,
            *(
                f"{method} was not run. {Message(reason).template}"
                for method, reason in found.reasons.items()
            ),
            *(
                f"{method}: {note.template}"
                for method, result in found.results.items()
                for note in result.notes
            ),
        ],
    )


def _panels(found: Comparison, axis: Axis, targets: Levels) -> list[Panel]:
    reference = found.results[found.reference]
    return [
        Panel(
            title_of(name, reference, axis),
            CHARTS[name][2].format(on_time=words.on_time(reference, axis.clock))
            + " A line that leaves the chart, or breaks off, is far too high or has no value there.",
            axis,
            partial(_draw, found, name, axis, targets.get(name)),
            height=2.4,
        )
        for name in charted(reference, targets)
    ]


def _draw(found: Comparison, name: str, axis: Axis, target: Level | None, axes: Axes) -> None:
    exact = series.measure(found.results[found.reference], name, axis)
    curve(axes, name, axis, exact, color=INK, linewidth=1.5 * line_width(axis), label=found.reference)
    others = [method for method in found.results if method != found.reference]
    for number, method in enumerate(others):
        if name in found.results[method].summary:
            style = {
                "color": _COLOURS[number % len(_COLOURS)],
                "linestyle": _DASHES[(number + number // len(_COLOURS)) % len(_DASHES)],
            }
            values = series.measure(found.results[method], name, axis)
            curve(axes, name, axis, values, linewidth=0.7 * line_width(axis), label=method, **style)
    highest = min(axes.dataLim.y1, _MOST_OVERSHOOT * float(np.nan_to_num(finite(exact)).max()))
    draw_target(axes, name, axis, target)
    scale(axes, name, axis, max(highest, target.value if target else 0.0))


def _findings(found: Comparison) -> list[str]:
    name = "service_level" if "service_level" in found.errors[found.reference] else "mean_queue"
    errors = {
        method: errors[name]
        for method, errors in found.errors.items()
        if method != found.reference and not math.isnan(errors.get(name, math.nan))
    }
    ranked = [
        f"{method} ({'unbounded' if errors[method] == math.inf else format(errors[method], '.1%')})"
        for method in sorted(errors, key=errors.__getitem__)
    ]
    what = "service level" if name == "service_level" else "mean queue"
    return [f"Errors in the {what}, from the smallest: {', '.join(ranked)}."] if ranked else []


def _errors(found: Comparison) -> Listing:
    columns = [Column("method", "Method", "text", list(found.results))]
    for name in (name for name in BRIEF if name in found.errors[found.reference]):
        errors = [found.errors[method].get(name) for method in found.results]
        columns.append(Column(name, MEASURES[name].heading, "share", errors))
    columns.append(Column("seconds", "Run time", "duration", [found.seconds[m] for m in found.results]))
    caption = (
        f"The distance from {found.reference}, summed over the intervals, as a share of the sum of its values. "
        "A blank is a measure that the method does not give."
    )
    return Listing("Errors", columns, caption)


def _summaries(found: Comparison, clock: Clock) -> Listing:
    columns = [Column("method", "Method", "text", list(found.results))]
    for name in (name for name in BRIEF if name in found.results[found.reference].summary):
        heading, kind = MEASURES[name].heading, MEASURES[name].unit
        size = clock.unit if kind == "duration" else 1.0
        values = [result.summary.get(name, math.nan) * size for result in found.results.values()]
        columns.append(Column(name, heading, kind, values))
    return Listing("Overall figures by each method", columns)
