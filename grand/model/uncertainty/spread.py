"""How the measures differ from one outcome of the demand to another."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, UnsupportedError
from grand.model.measures import MEASURES, Sums
from grand.model.messages import call, option

if TYPE_CHECKING:
    from grand.model.result import Result

# The outcomes that are solved for a DayFactor span at least the quantiles from this to 1 less this.
RAREST = 0.01
# Evenly likely outcomes, for a measure that does not move one way with the factor.
_FINE = 1000


@dataclass(frozen=True)
class Spread:
    """Each measure's expected value given each outcome, with the outcomes along the first axis.

    With `scores`, the outcomes are points of a continuum, at those quantiles of the standard normal law.
    """

    rows: Mapping[str, Floats]
    summary: Mapping[str, Floats]
    weights: Floats
    scores: Floats | None = None
    sums: Sums | None = None  # The tallies behind them.
    initial: int | Result = 0  # What the horizon began with.
    later: tuple[Spread, ...] = ()  # For the rows of further days, which were solved apart.
    draws: int = 1  # In a horizon. A row's values are given the draw in force in it.


def quantiles(result: Result, measure: str, q: ArrayLike, whole: bool) -> Floats:
    """By row, or over the `whole` horizon as one row. The shape of `q` follows that axis."""
    checks.one_of(measure, "measure", result.summary)
    levels = checks.floats(q, "q")
    for level in levels.flat:
        if not 0 <= level <= 1:
            raise InputError(f"q is {level:g}. Give a share from 0 to 1, such as 0.1 for one day in ten.")
    spread = result._spread or _certain(result, measure)
    if whole and spread.draws > 1:
        raise UnsupportedError(
            f"The factor is drawn {spread.draws:,} times in the horizon, so no one outcome has a summary. Use "
            f"quantile, with {option('report_every')} as long as a draw lasts."
        )
    parts = []
    for day in (spread, *spread.later):
        values = day.summary[measure][:, None] if whole else day.rows[measure]
        if day.scores is None:
            found = [_listed(values, day.weights, level) for level in levels.flat]
        else:
            is_share = MEASURES[measure].unit == "share"
            found = [interpolated(values, day.scores, level, is_share) for level in levels.flat]
        parts.append(np.transpose(found).reshape(values.shape[1], *levels.shape))
    return np.concatenate(parts)


def in_rows(spread: Spread | None, rows: NDArray[np.intp]) -> Spread | None:
    """For a Result of which only these rows are kept. Its summaries stay those of all."""
    if spread is None:
        return None
    return dataclasses.replace(
        spread, rows={name: one[:, rows] for name, one in spread.rows.items()}, sums=None
    )


def joined_spread(days: Sequence[Spread | None]) -> Spread | None:
    known = [day for day in days if day is not None]
    return (
        dataclasses.replace(known[0], later=tuple(known[1:]), draws=len(days))
        if len(known) == len(days)
        else None
    )


def _certain(result: Result, measure: str) -> Spread:
    if result.queue.uncertainty is not None:
        raise UnsupportedError(
            f"A simulation draws an outcome for each replication, and so has no expected value given one. Use "
            f"{call('solve')} with a method that does not simulate, or {call('replay')}."
        )
    rows, summary = getattr(result, measure), result.summary[measure]
    return Spread({measure: rows[None]}, {measure: np.array([summary])}, np.ones(1))


def _listed(values: Floats, weights: Floats, level: float) -> Floats:
    """The least value that outcomes of weight `level` do not exceed, among those that have a value."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, 0)
    below = np.cumsum(np.where(np.isnan(ranked), 0.0, weights[order]), axis=0)
    return np.take_along_axis(ranked, (below >= level * below[-1] - 1e-12).argmax(axis=0)[None], 0)[0]


def interpolated(values: Floats, scores: Floats, level: float, is_share: bool) -> Floats:
    from scipy.special import ndtri

    if not RAREST - 1e-12 <= level <= 1 - RAREST + 1e-12:
        raise InputError(
            f"q is {level:g}, but the outcomes of a DayFactor are solved only from {RAREST:g} to {1 - RAREST:g}. "
            "For a rarer day, solve the queue with that day's arrival rate."
        )
    found = np.full(values.shape[1], np.nan)
    known = np.isfinite(values).all(axis=0)
    if not known.all():
        found[~known] = _listed(values[:, ~known], np.exp(-(scores**2) / 2) / len(scores), level)
    steps = np.diff(np.where(known, values, 0.0), axis=0)
    noise = 1e-7 * np.abs(steps).max(axis=0)
    rising = known & (steps >= -noise).all(axis=0)
    falling = known & ~rising & (steps <= noise).all(axis=0)
    for columns, score in ((rising, ndtri(level)), (falling, -ndtri(level))):
        if columns.any():
            found[columns] = curve(values[:, columns], scores, np.array([score]), is_share)[0]
    fine, others = ndtri((np.arange(_FINE) + 0.5) / _FINE), np.flatnonzero(known & ~rising & ~falling)
    for first in range(0, len(others), _FINE):
        some = others[first : first + _FINE]
        found[some] = np.quantile(curve(values[:, some], scores, fine, is_share), level, 0, method="hazen")
    return found


def curve(values: Floats, scores: Floats, at: Floats, is_share: bool) -> Floats:
    """A spline through the log odds or the logarithms, in which the measures are nearly straight."""
    from scipy.interpolate import CubicSpline

    at = np.clip(at, scores[0], scores[-1])
    if is_share:
        least = 1e-6
        odds = np.exp(CubicSpline(scores, np.log((values + least) / (1 - values + least)))(at))
        found = (odds * (1 + least) - least) / (1 + odds)
    else:
        least = 1e-6 * values.max(axis=0) + 1e-300
        found = np.exp(CubicSpline(scores, np.log(values + least))(at)) - least
    return np.clip(found, values.min(axis=0), values.max(axis=0))
