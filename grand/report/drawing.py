"""Panels, and how they are laid out in a figure."""

from __future__ import annotations

import functools
import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from grand.files.output.text import printable
from grand.model.checks import Floats
from grand.report.axis import Axis
from grand.report.ticks import ticks

# From Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, FAINT = "#1c2430", "#5b6675", "#e3e7ec"

# Widths in inches.
WIDE, NARROW = 9.5, 3.8
_DPI = 150
# For names that matplotlib's own font has no letters for, whichever of these the machine has.
_MORE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS")


@dataclass(frozen=True)
class Panel:
    """One chart over time. `caption` tells a reader of the report how to read it, and `height` is in inches."""

    title: str
    caption: str
    axis: Axis
    draw: Callable[[Axes], None]
    height: float = 1.9


class Picture(Figure):
    """A Figure that a notebook shows without pyplot, which would need a backend and keep every figure alive."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def stacked(panels: Sequence[Panel], title: str | None = None, footer: str = "") -> Figure:
    """The panels one above the other."""
    heights = [panel.height for panel in panels]
    figure = _figure(WIDE, sum(heights) + 0.4 * bool(title) + 0.3 * bool(footer))
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for panel, axes in zip(panels, grid[:, 0], strict=True):
        _draw(panel, axes, WIDE)
        _legend(axes, WIDE, beside_title=True)
        rows = 0 if axes.get_legend() is None else -(-len(axes.get_legend().get_texts()) // 4)
        axes.set_title(
            panel.title, loc="left", color=INK, size=11, weight="bold", y=1, pad=6 + 14 * max(rows - 1, 0)
        )
    entitle(figure, title)
    if footer:
        figure.supxlabel(textwrap.fill(footer, 140), x=0.008, ha="left", size=8.5, color=GREY, **literal())
    return figure


def entitle(figure: Figure, title: str | None) -> None:
    if title:
        heading = "\n".join(textwrap.wrap(printable(str(title)), 70, max_lines=2, placeholder="\u2026"))
        figure.suptitle(heading, x=0.008, ha="left", size=14, weight="bold", color=INK, **literal())


def alone(panel: Panel, width: float) -> Figure:
    """One panel with no title, for a page that gives it one."""
    figure = _figure(width, panel.height + 0.4)
    axes = figure.subplots()
    _draw(panel, axes, width)
    rows = _legend(axes, width, beside_title=False)
    figure.set_figheight(panel.height + 0.2 + 0.2 * rows)
    return figure


def rendered(figure: Figure, form: str, dpi: float = _DPI) -> bytes:
    """A figure as PNG or SVG, the same bytes every time."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "grand"}), warnings.catch_warnings():
        # A browser finds its own font for the letter, and a PNG shows a box.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=form, dpi=dpi, metadata={"Date": None} if form == "svg" else None)
    return file.getvalue()


def literal() -> dict[str, Any]:
    """Text settings for a user's own words, in which a dollar sign must not begin a formula."""
    return {"parse_math": False, "usetex": False, "family": _families()}


@functools.cache
def _families() -> list[str]:
    installed = font_manager.get_font_names()
    return ["sans-serif", *(name for name in _MORE_FONTS if name in installed)]


def steps(axes: Axes, axis: Axis, values: Floats, **style: Any) -> None:
    """A level for each step, with a gap where it is NaN or infinite."""
    axes.plot(_corners(axis), np.repeat(finite(values), 2), **{"linewidth": line_width(axis), **style})


def band(axes: Axes, axis: Axis, low: Floats, high: Floats, **style: Any) -> None:
    """The area between two levels of each step."""
    axes.fill_between(_corners(axis), np.repeat(finite(low), 2), np.repeat(finite(high), 2), lw=0, **style)


def line_width(axis: Axis) -> float:
    return 1.8 if len(axis.firsts) <= 200 else 1.0


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _corners(axis: Axis) -> Floats:
    return np.repeat(axis.step_edges, 2)[1:-1]


def _figure(width: float, height: float) -> Figure:
    return Picture((width, height), facecolor="white", layout=ConstrainedLayoutEngine(h_pad=0.08))


def _draw(panel: Panel, axes: Axes, width: float) -> None:
    axis = panel.axis
    axes.set_facecolor("white")
    axes.set_axisbelow(True)
    axes.grid(color=FAINT, linewidth=0.7)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=9, length=0, pad=4)
    marks = ticks(axis, 12 if width == WIDE else 4)
    axes.set_xticks([position for position, _ in marks], [label for _, label in marks])
    if len(axis.openings) <= 31:
        for position in axis.edges[axis.openings[1:]]:
            axes.axvline(position, color=GREY, linewidth=0.6)
    panel.draw(axes)
    axes.set_xlim(0, axis.edges[-1])


def _legend(axes: Axes, width: float, beside_title: bool) -> int:
    """Put the legend above the chart, and give its number of rows."""
    count = len(axes.get_legend_handles_labels()[1])
    if not count:
        return 0
    columns = 4 if width == WIDE else 2
    axes.legend(
        loc="lower right" if beside_title else "lower left",
        bbox_to_anchor=(float(beside_title), 1),
        ncols=columns,
        frameon=False,
        fontsize=9 if width == WIDE else 8,
        labelcolor=INK,
        borderaxespad=0.2,
        borderpad=0.2,
        columnspacing=1.2,
        handlelength=1.6,
        handletextpad=0.5,
    )
    return -(-count // columns)
