"""The three charts of a trade-off between error and run time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from grand.methods.registry import SIMULATOR, method_of
from grand.model import checks
from grand.model.errors import InputError
from grand.report.drawing import (
    BLUE,
    FAINT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    WIDE,
    Picture,
    entitle,
)

if TYPE_CHECKING:
    from grand.methods.compare.trials import Tradeoff, Trial

# For the methods in the order of their trials.
_STYLES = ((BLUE, "o"), (PURPLE, "s"), (GREEN, "D"), (ORANGE, "^"), (RED, "v"), (GREY, "P"))
_SETTINGS = ("delta", "tol", "replications")
# Smaller errors are drawn at this level, so that an exact method does not squash the others together.
_SMALLEST_DRAWN = 1e-7


def plot_tradeoff(
    tradeoff: Tradeoff, measure: str, *, title: str | None = None, unit: str = "", scale: float = 1.0
) -> Figure:
    """`scale` turns a delta into the `unit` that is shown."""
    known = tradeoff.trials[0].errors
    if not isinstance(measure, str) or measure not in known:
        raise InputError(f"measure is {checks.shown(measure)}. Give one of {', '.join(known)}.")
    figure = Picture((WIDE, 7.2), facecolor="white", layout="constrained")
    axes = figure.subplot_mosaic([["error", "time"], ["both", "both"]], height_ratios=[3, 4])
    # A simulation's error is that of its noisiest measure, so errors well under it can still be real.
    floor = max(
        tradeoff.reference_error / (100 if method_of(tradeoff.reference) is SIMULATOR else 1), _SMALLEST_DRAWN
    )
    by_method = itertools.groupby(tradeoff.trials, lambda trial: trial.method)
    for (method, group), (colour, marker) in zip(by_method, itertools.cycle(_STYLES)):
        trials = list(group)
        label = method + "".join(f", by {name}" for name in _SETTINGS if getattr(trials[0], name))
        errors = [max(trial.errors[measure], floor) for trial in trials]
        seconds = [max(trial.seconds, 1e-4) for trial in trials]
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 5}
        axes["both"].plot(seconds, errors, label=label, **style)
        _name_ends(axes["both"], trials, list(zip(seconds, errors, strict=True)), colour, scale, unit)
        if deltas := [trial.delta * scale for trial in trials if trial.delta]:
            axes["error"].plot(deltas, errors, **style)
            axes["time"].plot(deltas, seconds, **style)
    if any(trial.errors[measure] <= floor for trial in tradeoff.trials):
        axes["both"].axhline(floor, color=GREY, linewidth=0.8, linestyle=":", label="this error or less")
    _dress_all(axes, tradeoff, measure, scale, unit)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9, labelcolor=INK)
    entitle(figure, title)
    return figure


def _dress_all(axes: Mapping[str, Axes], tradeoff: Tradeoff, measure: str, scale: float, unit: str) -> None:
    error, time = f"Weighted relative error of {measure}", "Run time (s)"
    delta = f"delta ({unit})" if unit else "delta"
    _dress(axes["error"], "Error against delta", delta, "Weighted relative error")
    _dress(axes["time"], "Run time against delta", delta, time)
    _dress(axes["both"], f"Error against run time, measured against {tradeoff.reference}", time, error)
    deltas = sorted({trial.delta * scale for trial in tradeoff.trials if trial.delta})
    deltas = deltas[:: math.ceil(len(deltas) / 6)]
    for name in ("error", "time"):
        axes[name].set_xticks(deltas, [f"{delta:.3g}" for delta in deltas])
        axes[name].xaxis.set_minor_locator(NullLocator())
    for seconds_axis in (axes["time"].yaxis, axes["both"].xaxis):
        low, high = seconds_axis.get_view_interval()
        seconds_axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        seconds_axis.set_major_formatter("{x:g}")
        seconds_axis.set_minor_formatter(NullFormatter())


def _name_ends(
    axes: Axes,
    trials: Sequence[Trial],
    points: Sequence[tuple[float, float]],
    colour: str,
    scale: float,
    unit: str,
) -> None:
    """Write the setting beside the first and the last point of a line."""
    for i in {0, len(trials) - 1}:
        trial = trials[i]
        if trial.delta:
            text = f"{trial.delta * scale:.3g} {unit}"
        else:
            text = f"{trial.tol:g}" if trial.tol else f"{trial.replications:,}" if trial.replications else ""
        axes.annotate(text, points[i], xytext=(5, 4), textcoords="offset points", size=8, color=colour)


def _dress(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set(xscale="log", yscale="log", facecolor="white", axisbelow=True)
    axes.margins(0.07)
    axes.set_title(title, loc="left", color=INK, size=11, weight="bold")
    axes.set_xlabel(across, color=GREY, size=9)
    axes.set_ylabel(up, color=GREY, size=9)
    axes.grid(color=FAINT, linewidth=0.7)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["bottom", "left"]].set_color(GREY)
    axes.tick_params(which="both", colors=GREY, labelsize=9)
