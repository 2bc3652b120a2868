"""The one import that runs upward: a result's `plot` method calls the report. The import linter lists it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(subject: Any, **options: Any) -> Figure:
    from grand.report.plots import figure_of

    return figure_of(subject, **options)
