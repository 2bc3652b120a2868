"""What `staff` and `schedule` return."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from grand.model import display
from grand.model.checks import Floats
from grand.model.notes import Note
from grand.model.plotting import plot
from grand.model.result import Result
from grand.planning.shifts.shift import Shift
from grand.planning.target import Target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Shortfall:
    """A limit that is missed: `measure` is `value` from `start` to `end`, where the target is `limit`.

    `row` is the row of the Result, or None for a target over the horizon. `of` is the target's class.
    `reason` says why the limit is missed.
    """

    row: int | None
    start: float
    end: float
    measure: str
    value: float
    limit: float
    reason: str
    of: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Staffing:
    """Servers through the horizon, and what they truly achieve.

    Attributes
    ----------
    time, servers
        `servers[i]` are on duty from `time[i]`.
    server_time, cost
        The total time on duty, and what is paid for it: the same, unless there are shifts.
    result : Result
        One row for each interval in which the target is judged.
    shortfalls : tuple of Shortfall
        Empty if the target is met.
    """

    time: Floats
    servers: Counts
    server_time: float
    cost: float
    result: Result
    shortfalls: tuple[Shortfall, ...]
    _share_met: float | None = None  # With uncertain demand: the weight of the outcomes that meet the target.

    @property
    def missed(self) -> NDArray[np.bool_]:
        """For each row of `result`, whether it misses a target."""
        rows = [shortfall.row for shortfall in self.shortfalls if shortfall.row is not None]
        return np.isin(np.arange(len(self.result.time)), rows)

    @property
    def overtime(self) -> float:
        """The server time worked off duty: after a shift ends, or after a horizon that does not repeat."""
        return self.result.summary["overtime"]

    def __repr__(self) -> str:
        return f"Staffing: cost {self.cost:,.6g}, {verdict_on(self)}"


def _time_of(plan: Staffing) -> str:
    return f"server time {plan.server_time:,.6g} and overtime {plan.overtime:,.4g}"


def steps_of(servers: Counts, periodic: bool) -> int:
    """The servers added and removed from each interval to the next."""
    return int(np.abs(np.diff(servers, append=servers[0 if periodic else -1])).sum())


def verdict_on(plan: Staffing) -> str:
    """Whether the target is met, and if not where, as a phrase."""
    missed = int(plan.missed.sum())
    places = [f"in {missed:,} of {len(plan.result.time):,} intervals"] * bool(missed)
    places += ["over the horizon"] * any(shortfall.row is None for shortfall in plan.shortfalls)
    return f"target missed {' and '.join(places)}" if places else "target met"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Proposal(Staffing):
    """What a Plan and a Roster share: the `targets`, the baseline `erlang_c`, and `notes` for the reader.

    `erlang_c` is None if it cannot be solved. The solver's notes are in `result.notes`.
    `interrupted` is whether Ctrl-C ended the search.
    """

    targets: tuple[Target, ...]
    erlang_c: Staffing | None
    notes: tuple[Note, ...]
    shrinkage: float
    interrupted: bool

    def plot(
        self,
        *,
        time_unit: str | None = None,
        start: str | datetime.date | datetime.time | None = None,
        title: str | None = None,
    ) -> Figure:
        """Draw the staff beside Erlang C's, any shifts, and what they achieve."""
        return plot(self, time_unit=time_unit, start=start, title=title)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Proposal):
    """What `staff` returns: a Staffing with one entry of `servers` for each interval.

    `erlang_c` has each interval staffed by Erlang C, within the same floors and ceilings. For a cap on
    abandonment or blocking it is only the fewest servers above the load. It is None if it is unstable.
    `targets` and `shrinkage` are what was asked, and `interrupted` is whether Ctrl-C ended the search.
    `notes` has remarks on the plan, and the solver's are in `result.notes`.
    """

    @property
    def headcount(self) -> Floats:
        """The people to roster so that `servers` are left after shrinkage, not rounded."""
        return self.servers / (1 - self.shrinkage)

    @property
    def rounded_headcount(self) -> Counts:
        """`headcount`, rounded up."""
        return np.ceil(self.headcount.round(9)).astype(np.int64)

    def to_frame(self) -> pd.DataFrame:
        """The rows of `result`, with `headcount`, `rounded_headcount` and `missed`."""
        frame = self.result.to_frame()
        for place, name in enumerate(("headcount", "rounded_headcount", "missed"), 2):
            frame.insert(place, name, getattr(self, name))
        return frame

    def __repr__(self) -> str:
        lines = [
            f"Plan: {_time_of(self)}, {verdict_on(self)}",
            f"  servers {np.array2string(self.servers, threshold=100, prefix=' ' * 10)}",
        ]
        if self.erlang_c:
            lines += [f"  Erlang C: {_time_of(self.erlang_c)}, {verdict_on(self.erlang_c)}"]
        return display.as_text(lines, self.notes)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Roster(Proposal):
    """What `schedule` returns: a Staffing whose `time` holds each interval's start and each edge of a shift.

    Attributes
    ----------
    shifts, counts
        `counts[i]` people work `shifts[i]`.
    lower_bound : float
        No schedule that meets the target costs less. It may be far under the least cost, or 0.
    timed_out : bool
        Whether the time limit ended the search.
    erlang_c : Staffing or None
        The cheapest shifts that cover Erlang C's need in each interval, as far as the shifts can. None if that is
        unstable, or if the time ran out.
    targets, shrinkage, notes, interrupted
        As for a Plan.
    """

    shifts: tuple[Shift, ...]
    counts: Counts
    lower_bound: float
    timed_out: bool

    def to_frame(self) -> pd.DataFrame:
        """One row a shift: `name`, `start`, `length`, `count` and the `cost` of all who work it."""
        import pandas as pd

        rows = [
            (shift.name, shift.start, shift.length, count, count * shift.cost)
            for shift, count in zip(self.shifts, self.counts.tolist(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["name", "start", "length", "count", "cost"])

    def __repr__(self) -> str:
        lines = [f"Roster: cost {self.cost:,.6g}, lower bound {self.lower_bound:,.6g}, {verdict_on(self)}"]
        lines += [
            f"  {count:>4} x {shift.name!r} from {shift.start:g}"
            for shift, count in zip(self.shifts, self.counts, strict=True)
            if count
        ]
        if self.erlang_c:
            lines += [f"  Covering Erlang C: cost {self.erlang_c.cost:,.6g}, {verdict_on(self.erlang_c)}"]
        return display.as_text(lines, self.notes)


def worked_shifts(roster: Roster) -> list[tuple[Shift, int]]:
    """The shifts that somebody works, each with its count, in the order of their starts."""
    pairs = zip(roster.shifts, roster.counts.tolist(), strict=True)
    return sorted(((shift, count) for shift, count in pairs if count), key=lambda pair: pair[0].start)
