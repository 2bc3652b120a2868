"""A column of durations, in an interval table or a log, whose unit only the whole column can tell."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial

import numpy as np

from grand.files.clock import duration_text
from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.headings import names_hours_and_minutes, says, unit_of
from grand.files.parsing.values import UNITS, Cell, as_number, is_blank, parse_duration
from grand.model.checks import Floats

# Mean handling times of fewer seconds are more likely minutes.
SHORTEST_SERVICE, _SHORTEST_TREATMENT = 20.0, 120.0


@dataclass(frozen=True)
class DurationColumn:
    """`flag` is what --duration-unit says, and `decimal` is the decimal mark.

    A cell `is_sum` if it adds up many calls. Bare numbers that give a call more than `longest` may be milliseconds.
    """

    heading: Cell
    flag: str | None
    decimal: str
    is_sum: bool = False
    longest: float = 4 * 3600.0

    @property
    def unit(self) -> float | None:
        """The seconds in a bare number, if the flag or the heading tells."""
        return UNITS[self.flag] if self.flag else unit_of(self.heading)

    @property
    def begins_with_hours(self) -> bool:
        """Whether 4:30 is hh:mm. Under `AHT (min)` it is still four and a half minutes."""
        return self.unit == 3600 or (not self.flag and names_hours_and_minutes(self.heading))

    def parser(self) -> Callable[[Cell, str], float]:
        """From a cell and the name under which to blame it, to seconds."""
        pair = 60.0 if self.begins_with_hours else 1.0
        return partial(parse_duration, bare=self.unit or 1.0, pair=pair, decimal=self.decimal)

    def check_not_minutes(self, seconds: Floats, cells: Iterable[Cell], place: Callable[[int], str]) -> None:
        """Refuse a handling time in bare numbers that seconds would make too short to be likely."""
        known = seconds[seconds > 0]
        if (
            self.unit is not None
            or not len(known)
            or not any(as_number(cell, self.decimal) for cell in cells)
        ):
            return
        if known.mean() < (_SHORTEST_TREATMENT if says(self.heading, "treatment") else SHORTEST_SERVICE):
            raise ChoiceError(
                f"{place(int((seconds > 0).argmax()))} has no unit, and would be only {known[0]:g} seconds. Give "
                "--duration-unit min if it is in minutes, or --duration-unit s if not.",
                one_of("duration_unit", "min", "h", "s"),
            )

    def settled(self, seconds: Floats, cells: Sequence[Cell], place: Callable[[int], str]) -> Floats:
        """The parsed `seconds`, with what a spreadsheet may have done to them undone or refused."""
        known = seconds[seconds > 0]
        if not len(known):
            return seconds
        first = place(int((seconds > 0).argmax()))
        if self.unit is None and known.max() < 0.1:
            raise ChoiceError(
                f"{first} is {known[0]:g}, which may be a spreadsheet's time, in days. "
                "Give --duration-unit d, or the unit that it has.",
                one_of("duration_unit", "d", "h", "min", "s"),
            )
        if (
            self.unit is None
            and np.median(known) > self.longest
            and any(as_number(cell, self.decimal) for cell in cells)
        ):
            raise ChoiceError(
                f"{first} has no unit, and in seconds would give a call {known[0] / 3600:.3g} hours. Give "
                "--duration-unit ms if it is milliseconds, or --duration-unit s if it is truly so long.",
                one_of("duration_unit", "ms", "s"),
            )
        stretched = (
            not self.is_sum and known.max() >= 3600 and not (known % 60).any() and not self.begins_with_hours
        )
        if not stretched or not all(_has_hours(cell) for cell in cells if not is_blank(cell)):
            return seconds
        if self.flag not in ("s", "min"):
            raise ChoiceError(
                f"{first} is {duration_text(known[0])}, and no time in its column has seconds. A spreadsheet "
                "turns 4:30 (mm:ss) into 4:30:00 (hours). Give --duration-unit min if that happened here, "
                "or --duration-unit h if not.",
                one_of("duration_unit", "min", "h"),
            )
        return seconds / 60


def unit_flag(flag: str | None, heading: Cell, headings: Iterable[Cell]) -> str | None:
    """--duration-unit is meant for those of the `headings` that name no unit. If all do, it overrules them."""
    return None if flag and unit_of(heading) and not all(map(unit_of, headings)) else flag


def _has_hours(cell: Cell) -> bool:
    return isinstance(cell, time | timedelta | datetime) or (isinstance(cell, str) and cell.count(":") == 2)
