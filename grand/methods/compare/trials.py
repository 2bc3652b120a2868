"""What `tradeoff` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from grand.model import display
from grand.model.plotting import plot

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One method at one setting.

    Attributes
    ----------
    method : str
        "grand", "ctmc", "frontier", "simulation", or "extrapolated" for two runs of "grand": the one at `delta`
        and the one with the next longer period, combined so as to cancel their first-order error.
    delta, tol, replications
        The setting. Those that do not apply are None.
    seconds : float
        Processor time on one thread, without compilation.
    errors : mapping
        From each measure to its weighted relative error.
    """

    method: str
    delta: float | None = None
    tol: float | None = None
    replications: int | None = None
    seconds: float
    errors: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class Tradeoff:
    """What `tradeoff` returns.

    Attributes
    ----------
    trials : tuple of Trial
        Each has `method`, `delta`, `tol`, `replications`, `seconds` and `errors`, a mapping by measure.
    reference : str
        The method against which the errors are taken.
    reference_error : float
        Its own estimated error. Smaller errors than this mean little.
    notes : tuple of str
        What was left out, and what limits the errors.
    """

    trials: tuple[Trial, ...]
    reference: str
    reference_error: float
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """One row a trial: `method`, `delta`, `tol`, `replications`, `seconds` and the error of each measure."""
        import pandas as pd

        rows = [{**vars(trial), **trial.errors} for trial in self.trials]
        return (
            pd.DataFrame(rows)
            .drop(columns="errors")
            .astype(dict.fromkeys(["delta", "tol", "replications"], float))
        )

    def plot(self, measure: str = "mean_queue") -> Figure:
        """Draw the error of `measure` against delta, run time against delta, and error against run time."""
        return plot(self, measure=measure)

    def __repr__(self) -> str:
        lines = [f"Errors of mean_queue against {self.reference}", f"  {'':<36}{'error':>10}{'seconds':>10}"]
        for trial in self.trials:
            given = {name: getattr(trial, name) for name in ("delta", "tol", "replications")}
            name = " ".join([trial.method, *(f"{key}={value:g}" for key, value in given.items() if value)])
            lines.append(f"  {name:<36}{trial.errors['mean_queue']:>10.1e}{trial.seconds:>10.3g}")
        return display.as_text(lines, self.notes)
