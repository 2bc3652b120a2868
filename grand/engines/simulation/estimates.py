"""From the sums of independent batches to estimates and their 95% half-widths."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.engines.simulation.history import Dependence
from grand.model.checks import Floats
from grand.model.measures import JUDGED, MEASURES, Sums
from grand.model.messages import either
from grand.model.notes import Note, distinct_notes
from grand.model.queue import chats_each
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import CustomerTallies, Tallies, ratio, row_measures, sums_by_class, whole_measures
from grand_kernels.simulation.records import TALLY

_SUMS = TALLY.names or ()
_RENAMED = {"queue": "mean_queue", "busy": "mean_busy", "delayed": "p_delay", "late": "p_late"}
# A relative half-width past this means that fewer than about a hundred events lie behind a value.
_ROUGH = 0.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SimulatedResult(Result):
    """A Result that also has `var_busy`, the variance of the number in service at the start of each row."""

    var_busy: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HalfWidths:
    """The 95% half-widths of a simulated Result, under the Result's own names.

    They cover each measure, `summary`, `queue_pmf`, `virtual_wait_sf(x)` and `var_busy`. A half-width is NaN with
    one replication, or for a ratio that only one batch saw. It is 0 if no variation was seen, although an event
    unseen in n replications may have a chance of 3 / n. Trust it once its event has been seen about ten times.
    """

    arrivals: Floats
    mean_queue: Floats
    var_queue: Floats
    mean_busy: Floats
    var_busy: Floats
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
    summary: Mapping[str, float]
    # The Result without its half-widths, and for each row the half-width of a share p over sqrt(p (1 - p)).
    _estimates: Result
    _spread: Floats

    @property
    def queue_pmf(self) -> Floats | None:
        shares = self._estimates.queue_pmf
        return None if shares is None else self._of_shares(shares)

    def virtual_wait_sf(self, x: ArrayLike) -> Floats:
        return self._of_shares(self._estimates.virtual_wait_sf(x))

    def _of_shares(self, shares: Floats) -> Floats:
        return (np.sqrt(shares * (1 - shares)).T * self._spread).T

    def __repr__(self) -> str:
        return "\n".join(
            ["95% half-widths", *(f"  {name:<37}{value:.2g}" for name, value in self.summary.items())]
        )


class Estimator:
    """From sums of the shape (table, row, TALLY field) to the measures of all customers and of each class."""

    def __init__(self, request: Request, *, follows_stays: bool, dependence: Dependence) -> None:
        self.request, self.follows_stays, self.dependence = request, follows_stays, dependence
        self.duty_time = request.timeline.integral(request.timeline.servers, request.edges)

    def tallies(self, sums: Floats, replications: int) -> tuple[Tallies, Floats]:
        """And for each table, the variance of the servers who are busy."""
        means = {_RENAMED.get(name, name): sums[..., i] / replications for i, name in enumerate(_SUMS)}
        chats = chats_each(self.request.queue)
        for name, power in (("mean_busy", 1), ("busy_time", 1), ("busy_squared", 2)):
            means[name] /= chats**power
        unbiased = replications / (replications - 1) if replications > 1 else np.nan
        means["var_queue"], var_busy = (
            np.maximum(means.pop(f"{name}_squared") - means[f"mean_{name}"] ** 2, 0.0) * unbiased
            for name in ("queue", "busy")
        )
        if self.request.stay_limit is None:
            del means["long_stays"]
        if not self.follows_stays and self.dependence.in_service:  # Who is served says how long they take.
            means["served_work"][:] = np.nan
        elif not self.follows_stays:
            del means["served_work"]
        tables = slice(-1) if self.request.queue.classes else 0
        own: dict[str, Any] = {name: values[tables] for name, values in means.items()}
        return CustomerTallies(**own, var_all=means["var_queue"][-1]), var_busy

    def with_half_widths(self, plain: Result, sums: list[Floats], sizes: list[int]) -> SimulatedResult:
        """By the jackknife over batches, which treats means, ratios and variances alike."""
        total, replications = functools.reduce(np.add, sums), sum(sizes)
        parts = dict([*plain._classes.items(), (None, plain)])  # In the order of the tables.
        knives = {
            of: _Jackknife(SimulatedResult(**vars(part), var_busy=var_busy))
            for (of, part), var_busy in zip(parts.items(), self.tallies(total, replications)[1], strict=True)
        }
        for left_out, size in zip(sums, sizes, strict=True) if len(sums) > 1 else ():
            tallies, variances = self.tallies(total - left_out, replications - size)
            rest = sums_by_class(self.request, tallies, self.duty_time)
            for (of, knife), var_busy in zip(knives.items(), variances, strict=True):
                knife.add(rest[of], var_busy)
        whole = knives.pop(None).result(len(sums), replications)
        return dataclasses.replace(
            whole,
            notes=distinct_notes(whole.notes, error_notes(whole, whole.half_width)),
            _classes={str(of): knife.result(len(sums), replications) for of, knife in knives.items()},
        )


class _Jackknife:
    _NAMES = (*MEASURES, "var_busy")

    def __init__(self, estimates: SimulatedResult) -> None:
        self.estimates = estimates
        self.rows = _Scatter(np.array([getattr(estimates, name) for name in self._NAMES]))
        self.whole = _Scatter(np.array(list(estimates.summary.values())))

    def add(self, sums: Sums, var_busy: Floats) -> None:
        summary = whole_measures(sums)
        self.rows.add(np.array([*row_measures(sums).values(), var_busy]))
        self.whole.add(np.array([summary[name] for name in self.estimates.summary]))

    def result(self, batches: int, replications: int) -> SimulatedResult:
        from scipy.special import stdtrit

        estimates, quantile = self.estimates, float(stdtrit(batches - 1, 0.975))
        rows = dict(zip(self._NAMES, quantile * self.rows.standard_error(), strict=True))
        widths = HalfWidths(
            **rows,
            summary=dict(
                zip(estimates.summary, (quantile * self.whole.standard_error()).tolist(), strict=True)
            ),
            _estimates=estimates,
            _spread=_spread(estimates, rows, quantile / np.sqrt(max(replications - 1, 1))),
        )
        return dataclasses.replace(estimates, half_width=widths, error=error_of(estimates, widths))


class _Scatter:
    """How the estimates that each leave out one batch scatter around the full one."""

    def __init__(self, centre: Floats) -> None:
        self.centre, self.count = centre, 0
        self.total, self.squares = np.zeros(centre.shape), np.zeros(centre.shape)

    def add(self, values: Floats) -> None:
        self.count += 1
        self.total += values - self.centre
        self.squares += (values - self.centre) ** 2

    def standard_error(self) -> Floats:
        if not self.count:
            return np.full(self.centre.shape, np.nan)
        return np.sqrt(np.maximum(self.squares - self.total**2 / self.count, 0.0) * (1 - 1 / self.count))


def _spread(estimates: Result, widths: Mapping[str, Floats], independent: float) -> Floats:
    """Successive cycles are correlated. They widen a share as much as they widen the worst of three means."""
    spread = np.full(len(estimates.time), independent)
    if estimates.periodic:
        variances: dict[str, Any] = {"mean_queue": estimates.var_queue}
        for name in ("p_delay", "p_late"):
            variances[name] = getattr(estimates, name) * (1 - getattr(estimates, name))
        for name, variance in variances.items():
            spread = np.fmax(spread, ratio(widths[name], np.sqrt(variance)))
    return spread


def error_of(estimates: Result, widths: HalfWidths) -> float:
    """The largest weighted relative half-width of a measure."""
    errors = _relative_widths(estimates, widths).values()
    return max(errors, default=np.nan if np.isnan(widths.arrivals).all() else 0.0)


def error_notes(estimates: Result, widths: HalfWidths) -> Iterable[Note]:
    """Say so where `error` comes from a few measures with hardly a correct digit, and the rest are far better."""
    errors = _relative_widths(estimates, widths)
    rough = [name for name, error in errors.items() if error > _ROUGH]
    rest = [error for error in errors.values() if error <= _ROUGH]
    if rough and rest:
        yield Note(
            f"{either('`error`', 'The estimated error')} is set by what the simulation saw too seldom to measure: "
            f"{', '.join(rough)}. The other measures have an error of at most {max(rest):.2g}."
            + either(" See half_width for each one's own.", ""),
            "sampling",
            size=max(rest),
            topic="rough_measures",
        )


def _relative_widths(estimates: Result, widths: HalfWidths) -> dict[str, float]:
    errors = {}
    for name in (*JUDGED, "p_long_stay", "p_balk"):
        values, width = getattr(estimates, name), getattr(widths, name)
        if total := values[~np.isnan(width)].sum():
            errors[name] = float(np.nansum(width) / total)
    return errors
