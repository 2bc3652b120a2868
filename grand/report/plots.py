"""The figures behind the `plot` methods."""

from __future__ import annotations

from datetime import date, time
from typing import Any

from matplotlib.figure import Figure

from grand.files.clock import Clock
from grand.files.parsing.values import parse_length
from grand.files.scenario import clock_from
from grand.methods.compare.comparison import Comparison
from grand.methods.compare.trials import Tradeoff
from grand.model.errors import InputError, UnsupportedError
from grand.model.result import Result
from grand.planning.plans import Plan, Roster
from grand.report.comparisons import comparison_contents
from grand.report.contents import Contents, result_contents
from grand.report.drawing import stacked
from grand.report.plans import plan_contents, roster_contents
from grand.report.targets import asked_levels
from grand.report.tradeoff import plot_tradeoff


def figure_of(subject: Any, **options: Any) -> Figure:
    """What `grand.model.plotting.plot` calls."""
    draw = plot_tradeoff if isinstance(subject, Tradeoff) else plot_result
    return draw(subject, **options)


def plot_result(
    subject: Result | Comparison | Plan | Roster,
    *,
    time_unit: str | None = None,
    start: str | date | time | None = None,
    target: Any = None,
    title: str | None = None,
) -> Figure:
    """Draw demand against staff, the service level, the queue, waits and abandonment.

    Parameters
    ----------
    time_unit : str, optional
        The unit of the queue's times, such as "min". Without it, times are shown as bare numbers.
    start : str, datetime or time, optional
        What the clock shows at time 0, such as "08:00", "Mon 08:00" or "2024-03-04 08:00".
    target : float or Target, optional
        A service level, or several targets, to draw as lines. A plan or a roster draws its own.
    title : str, optional

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it. It needs no display, and pyplot does not hold it.
    """
    return picture(contents_of(subject, _clock(time_unit, start), target), title)


def contents_of(subject: object, clock: Clock | None, target: Any) -> Contents:
    if isinstance(subject, Result):
        return result_contents(subject, clock, asked_levels(target, subject))
    if isinstance(subject, Comparison):
        return comparison_contents(subject, clock, target)
    if isinstance(subject, Plan):
        return plan_contents(subject, clock)
    if isinstance(subject, Roster):
        return roster_contents(subject, clock)
    raise UnsupportedError(f"There is no picture of a {type(subject).__name__}. Write a .csv or .xlsx file.")


def picture(contents: Contents, title: str | None) -> Figure:
    return stacked(contents.panels, title, " ".join([*contents.alerts, contents.axis_note]).strip())


def _clock(time_unit: str | None, start: object) -> Clock | None:
    if time_unit is None and start is not None:
        raise InputError(
            "start is given without time_unit. Say what the queue's times are in: time_unit='min'."
        )
    return None if time_unit is None else clock_from(parse_length(time_unit, "time_unit"), start)
