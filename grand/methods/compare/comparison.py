"""What `compare` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time
from typing import TYPE_CHECKING, Any

from grand.model import display
from grand.model.errors import UnsupportedError
from grand.model.measures import JUDGED
from grand.model.plotting import plot
from grand.model.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The measures that fit on a screen.
BRIEF = ("mean_queue", "p_delay", "service_level", "mean_wait", "p_abandon")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """Methods side by side on one queue.

    Attributes
    ----------
    results : mapping
        From each method that applies to its Result, the reference first. For a queue with no horizon, to
        its Steady.
    reference : str
        The most exact method, against which the others are measured.
    errors : mapping
        `errors[method][measure]` is the weighted relative error over the rows. A measure that the method
        or the reference does not give is left out. It is infinite where a formula's queue is.
    seconds : mapping
        The run time of each method, without compilation.
    reasons : mapping
        From each method that does not apply to why.
    notes : tuple of str
        What limits the reference and the errors.
    """

    results: Mapping[str, Any]
    reference: str
    errors: Mapping[str, Mapping[str, float]]
    seconds: Mapping[str, float]
    reasons: Mapping[str, str]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row a method, with the columns `seconds`, the error of each measure, and `reason`."""
        import pandas as pd

        rows: list[dict[str, Any]] = [
            {"method": name, "seconds": self.seconds[name], **self.errors[name], "reason": ""}
            for name in self.results
        ]
        rows += [{"method": name, "reason": reason} for name, reason in self.reasons.items()]
        columns = ["method", "seconds", *self._measures(), "reason"]
        return pd.DataFrame(rows, columns=columns).set_index("method")

    def plot(
        self,
        *,
        time_unit: str | None = None,
        start: str | date | time | None = None,
        target: Any = None,
        title: str | None = None,
    ) -> Figure:
        """Draw the main measures over time, with a line for each method. The options are those of `Result.plot`."""
        if not isinstance(self.results[self.reference], Result):
            raise UnsupportedError("Steady states have no course over time to draw. Use to_frame().")
        return plot(self, time_unit=time_unit, start=start, target=target, title=title)

    def _measures(self) -> list[str]:
        return [name for name in JUDGED if name in self.errors[self.reference]]

    def _headline(self) -> str:
        return f"Weighted relative errors against {self.reference}"

    def _not_run(self) -> list[str]:
        return [f"Not run, {method}: {reason}" for method, reason in self.reasons.items()]

    def __repr__(self) -> str:
        measures = [name for name in BRIEF if name in self._measures()]
        width = max(map(len, ["method", *self.results]))
        lines = [
            self._headline(),
            f"  {'method':<{width}}" + "".join(f"{c:>15}" for c in [*measures, "seconds"]),
        ]
        for method, errors in self.errors.items():
            cells = [
                *(_percent(errors.get(name, math.nan)) for name in measures),
                f"{self.seconds[method]:.3g}",
            ]
            lines.append(f"  {method:<{width}}" + "".join(f"{cell:>15}" for cell in cells))
        return display.as_text([*lines, *self._not_run()], self.notes)

    def _repr_html_(self) -> str:
        frame = self.to_frame().loc[list(self.results)].drop(columns="reason")
        formats = {"seconds": "{:.3g}".format, **dict.fromkeys(self._measures(), _percent)}
        table = frame.to_html(formatters=formats, na_rep="")
        return display.as_html(self._headline(), table, [*self._not_run(), *self.notes])


def _percent(error: float) -> str:
    if not math.isfinite(error):
        return "" if math.isnan(error) else "unbounded"
    return f"{error:.2%}" if error < 100 else f"{error:.0e}"
