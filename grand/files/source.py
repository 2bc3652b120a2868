"""What reading a file gives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from grand.files.clock import Clock
from grand.files.days import Day
from grand.files.past_days import PastDays
from grand.model.queue import Queue

# Begins a warning among the lines on how a file was read.
WARNING = "Warning: "


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [WARNING + warning for warning in warnings]


@dataclass(frozen=True)
class Source:
    """`queue` is the whole file as one horizon, and `days` are its separate spells of opening hours.

    `periodic` says that the horizon is a cycle. `lines` tell how the file was read, and `warnings` what was
    assumed about it. `notes` are what the file says of itself.
    """

    queue: Queue
    clock: Clock
    days: tuple[Day, ...]
    periodic: bool
    lines: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    past: PastDays | None = None  # The days that were folded into an average.
