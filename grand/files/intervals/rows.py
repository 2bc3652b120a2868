"""The rows of an interval table as arrays, on their way to a queue."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY, WEEK, clock_at
from grand.files.intervals.layout import Layout
from grand.model.checks import Floats

Ints = NDArray[np.int64]
# A time of day without rows that lasts this long is the night, not a hole in the data.
SHORTEST_NIGHT = 4 * 3600


@dataclass(frozen=True)
class Intervals:
    """Row i covers `length[i]` seconds from `start[i]`, when the wall clock shows `wall[i]`.

    Both count seconds from the midnight that begins SOME_MONDAY; only `start` runs evenly through a change
    to summer time. `calendar` says whether dates, weekdays or only times of day are known. The calls of
    row i are in record `position[i]` and column `column[i]`. `values` has an array for each role that
    was read, with NaN for a blank.
    """

    layout: Layout
    calendar: Literal["date", "week", "day"]
    start: Ints
    wall: Ints
    length: Ints
    position: Ints
    column: Ints
    values: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def gaps(self) -> Ints:
        """The time between each row and the next."""
        return np.diff(self.start) - self.length[:-1]

    @property
    def ends(self) -> Ints:
        """Of each row, on the wall clock."""
        return self.wall + self.length

    @property
    def title(self) -> str:
        return self.layout.records.grid.title

    def replace(self, **changes: Any) -> Intervals:
        return dataclasses.replace(self, **changes)

    def take(self, rows: Any) -> Intervals:
        arrays = {
            name: getattr(self, name)[rows] for name in ("start", "wall", "length", "position", "column")
        }
        return self.replace(**arrays, values={role: values[rows] for role, values in self.values.items()})

    def place(self, row: int | np.integer, role: str = "time") -> str:
        if role == "time":
            column = None if self.layout.across else self.layout.clock
        else:
            column = self.layout.columns.get(role)
        return self.layout.records.place(self.position[row], self.column[row] if column is None else column)

    def label(self, wall: int) -> str:
        return clock_at(wall, 1.0, self.calendar).label(0)

    def warn(self, sentence: str) -> None:
        self.layout.warnings.append(sentence)


def longest_lull(rows: Intervals, period: int) -> tuple[int, int]:
    """The longest part of the day (or week) that no row covers: its length, and the time at which it ends."""
    starts = rows.wall % period
    order = np.argsort(starts)
    starts, ends = starts[order], (starts + rows.length)[order]
    covered = np.maximum(np.maximum.accumulate(ends), ends.max() - period)
    lulls = starts - np.append(ends.max() - period, covered[:-1])
    return int(lulls.max()), int(starts[lulls.argmax()])


def from_opening(rows: Intervals, period: int) -> Intervals:
    """Undated rows in order of time from the end of the longest night, so that a night shift is in one piece."""
    lull, opening = longest_lull(rows, period)
    wall = rows.wall % period
    open_at_the_turn = wall.min() + period - (wall + rows.length).max() < SHORTEST_NIGHT
    if lull < SHORTEST_NIGHT or (period == WEEK and not open_at_the_turn):
        # No night settles it. Rows that are in order, but for passing the turn once, keep their order.
        in_order = (np.diff((wall - wall[0]) % period) >= 0).all()
        opening = 0 if not in_order else wall[0] if lull < SHORTEST_NIGHT else wall[0] // DAY * DAY
    wall = (wall - opening) % period + opening
    return rows.replace(start=wall, wall=wall).take(np.argsort(wall, kind="stable"))
