"""The picture and the report of methods side by side."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from grand.files.clock import Clock
from grand.files.output.comparison_table import comparison_table
from grand.methods.compare.comparison import BRIEF, Comparison
from grand.model.result import Result
from grand.report import series, words
from grand.report.axis import Axis
from grand.report.contents import Contents, brief_listing, result_contents
from grand.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Panel, finite, line_width
from grand.report.panels import CHARTS, charted, curve, demand_panel, draw_target, scale, title_of
from grand.report.targets import Level, Levels, asked_levels

_COLOURS = (ORANGE, BLUE, GREEN, RED, PURPLE, SKY, GREY, "#8a6d00")
_DASHES = ("-", "--", "-.", ":")
# A formula can be thousands of times too high, which would flatten every other line.
_MOST_OVERSHOOT = 3


def comparison_contents(found: Comparison, clock: Clock | None, target: object) -> Contents:
    reference, table = found.results[found.reference], comparison_table(found, clock or Clock(1.0))
    if isinstance(reference, Result):
        axis, targets = Axis(reference, clock), asked_levels(target, reference)
        panels = [demand_panel(reference, axis), *_panels(found, axis, targets)]
        base = dataclasses.replace(result_contents(reference, clock, targets), panels=panels)
    else:
        base = Contents(
            kind="", extent="The steady state", figures=[f for f in table.summary if f.key in BRIEF]
        )
    meaning, *notes = table.notes
    notes += [f"{name}: {note.template}" for name, result in found.results.items() for note in result.notes]
    return dataclasses.replace(
        base,
        kind="Methods compared",
        findings=[
            f"These figures are by {found.reference}, the most exact of the methods.",
            *_findings(found),
        ],
        listings=[
            brief_listing("Errors", table.columns, meaning),
            brief_listing("Overall figures by each method", table.more[0].columns),
            *base.listings,
        ],
        notes=notes,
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
