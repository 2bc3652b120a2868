"""Who works when: a bar for each shift that is used."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from grand.files.output.text import printable
from grand.planning.plans import Roster, worked_shifts
from grand.planning.shifts.shift import Shift, duty_spells
from grand.report.axis import Axis
from grand.report.drawing import BLUE, INK, Panel, literal

_MOST_LANES = 30
# Names then take up to a third of the width.
_LETTERS_AN_INCH = 4.3
# The share of the chart's width that a bar needs to hold its number.
_ROOM_FOR_A_NUMBER = 0.03
_NUMBER_STYLE = {"color": "white", "size": 8, "weight": "bold", "ha": "center", "va": "center_baseline"}

Lane = list[tuple[Shift, int]]


def shift_panel(roster: Roster, axis: Axis) -> Panel:
    lanes = _lanes(roster)
    title = "Shifts"
    if len(lanes) > _MOST_LANES:
        title = f"The {_MOST_LANES} largest of {len(lanes):,} shifts"
        largest = sorted(lanes, key=lambda lane: -sum(count for _, count in lane))[:_MOST_LANES]
        lanes = [lane for lane in lanes if any(lane is other for other in largest)]
    caption = (
        "Each bar is a shift, with the number of people who work it. A gap in a bar is a break, or time off."
    )
    return Panel(
        title, caption, axis, partial(_draw, lanes, axis, roster.result.periodic), 0.75 + 0.22 * len(lanes)
    )


def _lanes(roster: Roster) -> list[Lane]:
    """Shifts of one name share a lane, unless they overlap."""
    lanes: list[Lane] = []
    for shift, count in worked_shifts(roster):
        free = (
            lane
            for lane in lanes
            if (last := lane[-1][0]).name == shift.name and last.start + last.length <= shift.start
        )
        if (lane := next(free, None)) is None:
            lanes.append(lane := [])
        lane.append((shift, count))
    return lanes


def _draw(lanes: list[Lane], axis: Axis, periodic: bool, axes: Axes) -> None:
    for row, lane in enumerate(lanes):
        for shift, count in lane:
            bars = list(_bars(shift, axis, periodic))
            axes.broken_barh(bars, (row - 0.38, 0.76), color=BLUE, linewidth=0)
            left, width = max(bars, key=lambda bar: bar[1], default=(0.0, 0.0))
            if width >= _ROOM_FOR_A_NUMBER * axis.edges[-1]:
                axes.text(left + width / 2, row, f"{count:,}", _NUMBER_STYLE)
    longest = int(_LETTERS_AN_INCH * axes.figure.bbox.width / axes.figure.dpi)
    names = [_shortened(printable(lane[0][0].name), longest) for lane in lanes]
    axes.set_yticks(range(len(lanes)), names, color=INK, **literal())
    axes.set_ylim(len(lanes) - 0.4, -0.6)
    axes.grid(False, axis="y")


def _shortened(name: str, longest: int) -> str:
    """Cut in the middle, since like names often differ only at the end."""
    half = longest // 2
    return name if len(name) <= longest else f"{name[:half]}\u2026{name[1 - half :]}"


def _bars(shift: Shift, axis: Axis, periodic: bool) -> Iterator[tuple[float, float]]:
    """The left edge and the width of each spell on duty. In a cycle, what runs past the end goes on from 0."""
    horizon = float(axis.ends[-1])
    for spell in duty_spells(shift):
        for turn in range(math.floor(spell[0] / horizon), math.ceil(spell[1] / horizon)) if periodic else [0]:
            left, right = axis.position(np.asarray(spell) - turn * horizon)
            if right > left:
                yield float(left), float(right - left)
