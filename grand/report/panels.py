"""The panels that show one Result."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from grand.files.output.result_table import has_own_withins
from grand.files.output.text import printable
from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.queue import laws_of, profile_of
from grand.model.result import Result
from grand.report import series
from grand.report.axis import Axis
from grand.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Panel,
    band,
    finite,
    line_width,
    steps,
)
from grand.report.targets import Level, Levels
from grand.report.uncertain import BAND_CAPTION, BAND_LABEL, days_band
from grand.report.words import length_text, on_time

# For each measure: the title of its panel, its colour and what it means.
CHARTS = {
    "service_level": (
        "Service level",
        GREEN,
        "The share of each interval's arrivals who are served {on_time}.",
    ),
    "mean_queue": (
        "Queue",
        BLUE,
        "The number waiting at the start of each interval, just after any change of staff.",
    ),
    "mean_wait": (
        "Mean wait",
        PURPLE,
        "How long those who arrive in each interval wait, if they are served.",
    ),
    "p_abandon": ("Abandonment", RED, "The share of each interval's arrivals who give up before service."),
    "p_blocked": ("Turned away", RED, "The share of each interval's arrivals who find no room to wait."),
    "p_balk": ("Balking", RED, "The share of each interval's arrivals who leave at once rather than wait."),
    "mean_stay": (
        "Mean stay",
        PURPLE,
        "Wait and service together, for each interval's arrivals who are served.",
    ),
    "p_long_stay": (
        "Long stays",
        RED,
        "Of each interval's arrivals who are served, the share who stay too long.",
    ),
    "p_delay": ("Chance of waiting", BLUE, "For a customer who arrives at the start of each interval."),
    "p_late": ("Chance of a late start", BLUE, "The chance that a patient customer is not served {on_time}."),
    "occupancy": ("Occupancy", BLUE, "The share of their time on duty that agents spend serving."),
    "mean_busy": ("Busy agents", BLUE, "The number serving at the start of each interval."),
}
_CLASS_COLOURS = (RED, ORANGE, GREEN, BLUE, PURPLE, SKY, GREY)
_RIVAL_STYLE: dict[str, Any] = {
    "label": "Staffed by Erlang C",
    "color": "#9aa3ae",
    "linewidth": 1.3,
    "zorder": 1.9,
}


def result_panels(result: Result, axis: Axis, targets: Levels, rival: Result | None = None) -> list[Panel]:
    """Demand against staff, then each measure that tells something or has a target.

    `rival` is the same queue as Erlang C would staff it.
    """
    panels = [demand_panel(result, axis, rival)]
    for name in charted(result, targets):
        caption = meaning = CHARTS[name][2].format(on_time=on_time(result, axis.clock))
        if name == "mean_queue":
            caption += " The bands show how much days differ." * (result.queue_pmf is not None)
            caption += " A queue that builds and clears within an interval is not seen." * _is_coarse(axis)
        elif result._spread is not None:
            caption += BAND_CAPTION
        draw = partial(_draw_measure, result, name, axis, targets.get(name), rival)
        if result.by_class and name != "p_delay":
            caption, draw = meaning, partial(_draw_classes, result, name, axis, targets)
        panels.append(Panel(title_of(name, result, axis), caption, axis, draw))
    return panels


def charted(result: Result, targets: Levels) -> list[str]:
    names = {"service_level", "mean_queue", "mean_wait", *(key.rpartition(".")[2] for key in targets)}
    if any(laws_of(result.queue, "patience")):
        names.add("p_abandon")
    if result.queue.balking:
        names.add("p_balk")
    if result.stay_limit:
        names |= {"mean_stay", "p_long_stay"}
    if result.queue.waiting_room is not None:
        names.add("p_blocked")
    if "service_level" not in result.summary:
        names |= {"p_delay", "mean_busy"}
    return [name for name in CHARTS if name in names and name in result.summary]


def title_of(name: str, result: Result, axis: Axis) -> str:
    if name == "p_long_stay" and result.stay_limit:
        return f"Stays over {length_text(result.stay_limit, axis.clock)}"
    if name == "service_level" and has_own_withins(result):
        return "Served on time"
    return f"Served {on_time(result, axis.clock)}" if name == "service_level" else CHARTS[name][0]


def demand_panel(result: Result, rows: Axis, rival: Result | None = None) -> Panel:
    queues = [result.queue] if rival is None else [result.queue, rival.queue]
    # A break may be shorter than a row.
    axis = rows.cut(np.concatenate([profile_of(queue, "servers").starts for queue in queues]))
    limited = np.isfinite(result.servers).all()

    def draw(axes: Axes) -> None:
        by_row = series.workload(result, axis)
        work = axis.mean(by_row, axis.lengths)
        staff = axis.mean(series.staff(result.queue, axis), axis.lengths)
        band(axes, axis, np.zeros(len(work)), work, color=SKY, alpha=0.55, label="Workload")
        if axis.pool is not None:
            peaks = axis.extremes(by_row)[1]
            band(axes, axis, work, peaks, color=SKY, alpha=0.25, label="Busiest interval")
        if (work > staff + 1e-9).any():
            band(axes, axis, np.minimum(work, staff), work, color=RED, label="More work than agents")
        if limited:
            steps(axes, axis, staff, color=INK, label="Agents on duty")
        if rival is not None:
            others = axis.mean(series.staff(rival.queue, axis), axis.lengths)
            steps(axes, axis, others, **_RIVAL_STYLE)
        scale(axes, "servers", axis, axes.dataLim.y1)

    how = ": their rate times the handling time"
    if series.lags(result, axis):
        how = " if nobody had to wait, so it lags behind them"
    caption = (
        f"The workload is the number of agents that the arrivals would keep busy{how}. Waits grow quickly as it nears "
        "the agents on duty."
    )
    caption += " Those who come back count in it." * bool(result.queue.redial or result.queue.revisit)
    caption += " It takes each agent to hold as many chats as they can." * bool(result.queue.concurrency)
    return Panel("Demand against staff" if limited else "Demand", caption, axis, draw)


def _draw_measure(
    result: Result, name: str, axis: Axis, target: Level | None, rival: Result | None, axes: Axes
) -> None:
    colour, values = CHARTS[name][1], series.measure(result, name, axis)
    if name == "mean_queue" and result.queue_pmf is not None:
        for share, alpha, label in ((0.05, 0.14, "5th to 95th percentile"), (0.25, 0.28, "25th to 75th")):
            low, high = (series.queue_percentile(result, p, axis) for p in (share, 1 - share))
            _area(axes, name, axis, low, high, color=colour, alpha=alpha, label=label)
    elif result._spread is not None:
        _area(axes, name, axis, *days_band(result, name, axis), color=colour, alpha=0.22, label=BAND_LABEL)
    elif axis.pool is not None:
        low, high = axis.extremes(getattr(result, name))
        band(axes, axis, low, high, color=colour, alpha=0.28, label="Range of the intervals")
    if result.half_width is not None and axis.pool is None:
        margin = getattr(result.half_width, name)
        low, high = np.maximum(values - margin, 0.0), values + margin
        _area(axes, name, axis, low, high, color=GREY, alpha=0.35, label="95% confidence")
    label = "Mean" if name == "mean_queue" else "" if rival is None else "This plan"
    curve(axes, name, axis, values, color=colour, label=label, **_dots(name, axis))
    if rival is not None and name != "mean_queue" and np.array_equal(rival.time, result.time):
        curve(axes, name, axis, series.measure(rival, name, axis), **_RIVAL_STYLE)
    draw_target(axes, name, axis, target)
    top = scale(axes, name, axis, axes.dataLim.y1)
    if np.isinf(values).any():
        height = np.where(np.isinf(values), top, np.nan)
        band(axes, axis, 0 * height, height, color=RED, alpha=0.18, label="Grows without bound")
    if np.isnan(values).all():
        axes.text(0.5, 0.5, "No customers to measure", ha="center", color=GREY, transform=axes.transAxes)


def _draw_classes(result: Result, name: str, axis: Axis, targets: Levels, axes: Axes) -> None:
    """A line for each class, and its own target in its colour."""
    for (label, part), colour in zip(result.by_class.items(), itertools.cycle(_CLASS_COLOURS)):
        # The legend passes over a label that begins with an underscore.
        text = printable(label).replace("$", r"\$").replace("_", "\u200b_", 1)
        if name in ("service_level", "p_late") and has_own_withins(result):
            text += f", {on_time(part, axis.clock)}"
        curve(
            axes, name, axis, series.measure(part, name, axis), color=colour, label=text, **_dots(name, axis)
        )
        if level := targets.get(f"{label}.{name}"):
            _dashed(axes, axis, level, color=colour)
    if name in targets:
        curve(axes, name, axis, series.measure(result, name, axis), color=INK, label="All")
        draw_target(axes, name, axis, targets[name])
    scale(axes, name, axis, axes.dataLim.y1)


def draw_target(axes: Axes, name: str, axis: Axis, target: Level | None) -> None:
    if target is not None:
        kind = "Overall target" if target.overall else "Target"
        label = f"{kind} {tick_text(name, axis, target.value, target.value)}"
        _dashed(axes, axis, target, color=INK, label=label)


def _dashed(axes: Axes, axis: Axis, level: Level, **style: Any) -> None:
    axes.plot([0, axis.edges[-1]], [level.value] * 2, linewidth=1, linestyle="--", **style)


def curve(axes: Axes, name: str, axis: Axis, values: Floats, **style: Any) -> None:
    """A measure over a row is drawn as a level, and one at an instant as points joined up."""
    if not MEASURES[name].at_instant or axis.pool is not None:
        steps(axes, axis, values, **style)
        return
    settings: dict[str, Any] = {
        "linewidth": line_width(axis),
        "marker": "o" * (len(values) == len(axis.openings)),
    }
    axes.plot(_broken(axis, axis.edges[:-1]), _broken(axis, values), **(settings | style))


def _area(axes: Axes, name: str, axis: Axis, low: Floats, high: Floats, **style: Any) -> None:
    if not MEASURES[name].at_instant or axis.pool is not None:
        band(axes, axis, low, high, **style)
    elif _is_coarse(axis):
        width = min(0.55 * axis.lengths.max(), 0.03 * axis.edges[-1])
        axes.bar(axis.edges[:-1], finite(high - low), width, finite(low), linewidth=0, **style)
    else:
        x, low, high = (_broken(axis, values) for values in (axis.edges[:-1], low, high))
        axes.fill_between(x, low, high, linewidth=0, **style)


def _dots(name: str, axis: Axis) -> dict[str, Any]:
    dots = {"linestyle": "", "marker": "o", "markersize": 4, "clip_on": False}
    return dots if MEASURES[name].at_instant and _is_coarse(axis) else {}


def _is_coarse(axis: Axis) -> bool:
    """Whether the rows are so few that a line between their starts would hide what happens in them."""
    return len(axis.starts) <= 60 or len(axis.starts) == len(axis.openings)


def _broken(axis: Axis, values: Floats) -> Floats:
    """With NaN before each opening, so that no line joins one day to the next."""
    return np.insert(finite(values), axis.openings[1:], np.nan)


def scale(axes: Axes, name: str, axis: Axis, highest: float) -> float:
    """Run the vertical axis from 0 to just over `highest`, in the measure's unit, and give its top."""
    if name == "service_level":
        highest = 1.0
    elif not highest > _least_top(name, axis):
        highest = _least_top(name, axis)
    size = _unit(name, axis, highest)[0]
    top = min(highest * 1.06, 1.03) if size == 0.01 else highest * 1.06
    values = MaxNLocator(6, steps=[1, 2, 5, 10], integer=name == "servers").tick_values(0, top / size)
    axes.set_yticks([value * size for value in values if 0 <= value * size <= top])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(name, axis, value, highest)))
    axes.set_ylim(-0.015 * top, top)
    return top


def _kind(name: str) -> str:
    return MEASURES[name].unit if name in MEASURES else "number"


def _least_top(name: str, axis: Axis) -> float:
    """Less than this is nothing to a planner, and must not be blown up to fill the chart."""
    if _kind(name) == "duration":
        return 1e-9 if axis.clock is None else min(1 / axis.clock.unit, 1e-3 * axis.edges[-1])
    return 1.0 if _kind(name) == "number" else 0.01


def tick_text(name: str, axis: Axis, value: float, highest: float) -> str:
    size, suffix = _unit(name, axis, highest)
    return f"{value / size:,.6g}{suffix}"


def _unit(name: str, axis: Axis, highest: float) -> tuple[float, str]:
    if _kind(name) == "number":
        return 1.0, ""
    if _kind(name) == "share":
        return 0.01, "%"
    if axis.clock is None:
        return 1.0, ""
    seconds = highest * axis.clock.unit
    size, suffix = (1, "s") if seconds <= 180 else (60, "min") if seconds <= 3 * 3600 else (3600, "h")
    return size / axis.clock.unit, suffix
