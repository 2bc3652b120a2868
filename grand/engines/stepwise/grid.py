"""The horizon in whole periods: which lengths divide it, and what is in force in each period."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from grand.engines.common.limits import CTMC, DELTA, FRONTIER, STEPWISE
from grand.engines.states.model import MarkovModel
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError, UnsupportedError
from grand.model.messages import duration, either
from grand.model.request import Request

MAX_PERIODS = 100_000_000
_FINEST_GRID = 1_000_000
# Shares of the horizon that differ by less than this differ by rounding.
_ROUNDING = 2e-13
# A delta that is typed to nine digits is taken for the one that it stands for.
_SAME_DELTA = 1e-8


def exactly(time: float) -> str:
    """The term for a time that may be typed back as delta."""
    return either(f"{time:.10g}", duration(time))


def fewest_periods(request: Request) -> int:
    """The fewest equal periods in the horizon such that every epoch and row starts with one."""
    shares = np.concatenate([request.timeline.edges, request.edges]) / request.horizon
    periods = 1
    while len(off := shares[np.abs(shares * periods - np.round(shares * periods)) > _ROUNDING * periods]):
        finer = math.lcm(periods, _denominator(float(off[0])))
        if finer > _FINEST_GRID or finer == periods:
            raise UnsupportedError(
                f"{STEPWISE} needs one period length that divides every epoch and row, but the change or row at "
                f"{exactly(off[0] * request.horizon)} leaves none that is over a {_FINEST_GRID:,}th of the horizon. "
                f"Round the times, or use {CTMC} or {FRONTIER}."
            )
        periods = finer
    return periods


def _denominator(share: float) -> int:
    """That of a simple fraction which is `share` but for rounding."""
    for digits in range(1, 9):
        fraction = Fraction(share).limit_denominator(10**digits)
        if abs(fraction - share) <= _ROUNDING:
            break
    return fraction.denominator


def periods_of(request: Request, delta: float) -> int:
    """The number of periods of length `delta` in the horizon. Refuses one that does not divide the epochs."""
    fewest = fewest_periods(request)
    longest = request.horizon / fewest
    require_few_periods(request.horizon / delta)
    below = max(math.floor(longest / delta), 1)
    parts = min((below, below + 1), key=lambda parts: abs(longest / parts - delta))
    if not math.isclose(longest / parts, delta, rel_tol=_SAME_DELTA):
        raise InputError(
            f"{DELTA} is {exactly(delta)}, which does not divide the epochs and the rows: their common length is "
            f"{exactly(longest)}. The nearest {DELTA} that does is {exactly(longest / parts)}."
        )
    return fewest * parts


def require_few_periods(periods: float) -> None:
    if periods > MAX_PERIODS:
        raise TooLargeError(
            f"The horizon would have {periods:.3g} periods, past the limit of {MAX_PERIODS:,}. Give a longer "
            f"{DELTA}, check that the horizon, rates and times share one unit, or use {CTMC} or {FRONTIER}."
        )


class Wait(NamedTuple):
    """A time as a whole number of periods and a share of one more."""

    whole: int
    part: float

    @property
    def reach(self) -> int:
        return self.whole + (self.part > 0)


class Piece(NamedTuple):
    """Periods in one epoch and row, whose arrivals all meet the same changes before `within` is over."""

    start: int
    periods: int
    row: int
    opens_row: bool
    rate: float
    arrivals: ArrivalShape
    regime: Regime


@dataclass(frozen=True)
class Grid:
    """A model in periods. The regime becomes `regimes[i]` at the start of period `changes[i]`."""

    model: MarkovModel
    periods: int
    changes: list[int]
    regimes: list[Regime]

    @property
    def delta(self) -> float:
        return self.model.horizon / self.periods

    def wait(self, time: float) -> Wait:
        periods = min(time / self.delta, 1e18)
        if math.isclose(periods, round(periods), rel_tol=1e-9):
            return Wait(round(periods), 0.0)
        return Wait(int(periods), periods % 1)

    def changes_after(self, period: int) -> Iterator[tuple[int, Regime]]:
        """Each later change with its period, without end if the horizon repeats."""
        index = bisect_right(self.changes, period)
        while self.changes and (self.model.periodic or index < len(self.changes)):
            cycle, place = divmod(index, len(self.changes))
            yield self.changes[place] + cycle * self.periods, self.regimes[place]
            index += 1

    def pieces(self, row_edges: Floats, within: Wait) -> list[Piece]:
        model = self.model
        epochs, rows = (
            np.rint(edges[:-1] / self.delta).astype(np.int64) for edges in (model.edges, row_edges)
        )
        early = np.subtract.outer(
            np.array(self.changes, dtype=np.int64), [within.whole, within.reach]
        ).ravel()
        starts = np.unique(np.concatenate([epochs, rows, early % self.periods if model.periodic else early]))
        starts = starts[starts >= 0]
        epoch_of, row_of = (edges.searchsorted(starts, side="right") - 1 for edges in (epochs, rows))
        columns = (starts, np.diff(starts, append=self.periods), row_of, rows[row_of] == starts, epoch_of)
        return [
            Piece(start, periods, row, opens, model.arrival_rates[i], model.arrivals[i], model.regimes[i])
            for start, periods, row, opens, i in zip(*(column.tolist() for column in columns), strict=True)
        ]


def grid_of(model: MarkovModel, periods: int) -> Grid:
    epochs = model.edges.searchsorted(model.change_times).tolist()
    changes = [round(time / model.horizon * periods) for time in model.change_times]
    return Grid(model, periods, changes, [model.regimes[i] for i in epochs])
