"""What a method returns."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.model import checks, display
from grand.model.checks import Floats
from grand.model.errors import InputError, UnsupportedError
from grand.model.measures import MEASURES, Sums
from grand.model.notes import Note
from grand.model.plotting import plot
from grand.model.queue import Queue
from grand.model.uncertainty.spread import Spread, quantiles

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# From a wait x to P(V > x) for each row. It raises InputError for an x that it does not cover.
WaitTail = Callable[[float], Floats]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A queue's measures, one row for each report interval `[time[i], time[i] + report_every)`.

    V(t) is the wait of an infinitely patient customer who arrives at t. A ratio with nothing under it is NaN.
    A Result pickles, but a pickle is not meant to outlast the release that wrote it.

    Attributes
    ----------
    time, servers
        The start of each row, and the servers on duty then.
    mean_queue, var_queue, mean_busy, p_delay, p_late
        At `time[i]`: the mean and variance of the number waiting, the servers on duty who are serving,
        P(V > 0) and P(V > within).
    abandonments, occupancy
        During the row: the expected number who give up, and busy time over time on duty.
    arrivals, p_abandon, p_blocked, service_level, mean_wait
        For those who arrive in the row: their expected number; the shares who give up, find no room and
        start service within `within`; and the mean wait of those served.
    service_level_of_served, service_level_without_short_abandons
        The count behind `service_level`, over those served and over arrivals less those who give up
        within `within`.
    overtime
        Server time worked after a duty ends, in the row where it ended. The last row also has the work left
        at the end of a horizon that does not repeat.
    mean_stay, p_long_stay
        Of those who arrive in the row and are served: the mean of wait plus service, and the share for whom
        that is over `stay_limit`. Where the mean service time varies, `mean_stay` too needs a `stay_limit`.
    p_balk, fresh_arrivals
        The share of the row's arrivals who balk, and `arrivals` less redials and revisits.
    by_class : mapping
        A Result for each priority class, by its name. Empty if the queue has none.
    queue_pmf : array of shape (rows, lengths), or None if the method gives none
        The chance of each queue length at `time[i]`.
    summary : mapping
        The same measures over the whole horizon.
    method, error, notes
        The method used, an estimate of its numerical error (the largest weighted relative error of a
        measure; a solver's leaves out `overtime` and the stays), and a sentence for each approximation made.
    half_width
        For a simulation, the 95% half-widths under the same names. Otherwise None.
    queue, periodic, report_every, within, max_wait, stay_limit
        What was asked.
    """

    time: Floats
    servers: NDArray[np.int64]
    arrivals: Floats
    mean_queue: Floats
    var_queue: Floats
    mean_busy: Floats
    p_delay: Floats
    p_late: Floats
    abandonments: Floats
    occupancy: Floats
    p_abandon: Floats
    p_blocked: Floats
    service_level: Floats
    service_level_of_served: Floats
    service_level_without_short_abandons: Floats
    mean_wait: Floats
    overtime: Floats
    mean_stay: Floats
    p_long_stay: Floats
    p_balk: Floats
    fresh_arrivals: Floats
    queue_pmf: Floats | None
    summary: Mapping[str, float]
    method: str
    error: float
    notes: tuple[Note, ...]
    half_width: Any
    queue: Queue
    periodic: bool
    report_every: float
    within: float
    max_wait: float | None
    stay_limit: float | None
    _sums: Sums
    _wait_tail: WaitTail | None
    _end_state: object
    _classes: Mapping[str, Result]
    _spread: Spread | None = None

    @property
    def by_class(self) -> dict[str, Result]:
        # Taken from this Result, so that whoever adds a note need not know of classes.
        shared: dict[str, Any] = {"queue": self.queue, "method": self.method, "notes": self.notes}
        return {name: dataclasses.replace(part, **shared) for name, part in self._classes.items()}

    def virtual_wait_sf(self, x: ArrayLike) -> Floats:
        """P(V > x) at the start of each row: shape (rows,) for one x, and (rows, n) for n of them."""
        waits = checks.floats(x, "x")
        tails = [self._tail_at(checks.non_negative(wait, "x")) for wait in waits.flat]
        return np.transpose(tails).reshape(len(self.time), *waits.shape)

    def quantile(self, measure: str, q: ArrayLike) -> Floats:
        """Over the outcomes of an uncertain demand, the quantile `q` of a measure's expected value given the outcome.

        It has the shape (rows,) for one q, and (rows, n) for n of them. Each row has its own good and bad days.
        """
        return quantiles(self, measure, q, whole=False)

    def summary_quantile(self, measure: str, q: ArrayLike) -> Any:
        """As `quantile`, for the whole horizon: a float for one q."""
        found = quantiles(self, measure, q, whole=True)[0]
        return found if found.ndim else float(found)

    def _tail_at(self, wait: float) -> Floats:
        if self._wait_tail is None:
            raise UnsupportedError(
                f"Method {self.method!r} gives no waiting-time distribution. Use method='auto'."
            )
        if self.max_wait is not None and wait > max(self.max_wait, self.within):
            raise InputError(f"x is {wait:g}, past max_wait={self.max_wait:g}. Solve with a larger max_wait.")
        return np.clip(self._wait_tail(wait), 0.0, 1.0)

    def to_frame(self) -> pd.DataFrame:
        """The rows as a pandas DataFrame, with the columns `time`, `servers` and one for each measure."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in ("time", "servers", *MEASURES)})

    def plot(
        self,
        *,
        time_unit: str | None = None,
        start: str | datetime.date | datetime.time | None = None,
        target: Any = None,
        title: str | None = None,
    ) -> Figure:
        """Draw demand against staff, the service level, the queue, waits and abandonment.

        The matplotlib Figure needs no display, and is not registered with pyplot.

        Parameters
        ----------
        time_unit : str, optional
            The unit of the queue's times, such as "min". Without it, times are bare numbers.
        start : str or datetime, optional
            The clock at time 0: "08:00", "Mon 08:00" or "2024-03-04 08:00".
        target : float or Target, optional
            A service level or a target to draw.
        title : str, optional
        """
        return plot(self, time_unit=time_unit, start=start, target=target, title=title)

    def _headline(self) -> str:
        rows = f"{len(self.time):,} row{'s' * (len(self.time) != 1)} of {self.report_every:g}"
        error = "no error estimate" if np.isnan(self.error) else f"error {self.error:.1e}"
        kind = "periodic" if self.periodic else "transient"
        return f"Result by {self.method}: {rows}, {kind}, within {self.within:g}, {error}"

    def __repr__(self) -> str:
        classes = {name: part.summary for name, part in self._classes.items()}
        return display.as_text([self._headline(), *display.value_lines(self.summary, classes)], self.notes)

    def _repr_html_(self) -> str:
        frame = self.to_frame().set_index("time").astype(float)
        frame.loc["all"] = dict(self.summary)
        for name, part in self._classes.items():
            frame.loc[f"all: {name}"] = dict(part.summary)
        table = frame.to_html(max_rows=20, na_rep="", float_format="{:.4g}".format)
        return display.as_html(self._headline(), table, self.notes)
