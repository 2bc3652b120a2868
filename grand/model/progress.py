"""Telling a caller how much of the work is done."""

from collections.abc import Callable

# Called now and then with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], object]


def no_progress(share: float) -> None:
    """The Progress of a caller who asked for none."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The Progress of the part of a job that runs from the share `start` to the share `stop`."""
    return lambda share: progress(start + share * (stop - start))


def never_falling(progress: Progress) -> Progress:
    """Every Request's Progress is made so, which lets a method start a part of its work again."""
    highest = 0.0

    def report(share: float) -> None:
        nonlocal highest
        highest = max(highest, min(share, 1.0))
        progress(highest)

    return progress if progress is no_progress else report
