"""From the sums of independent batches to estimates and their 95% half-widths."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.model.checks import Floats
from grand.model.measures import JUDGED, MEASURES
from grand.model.messages import either
from grand.model.notes import Note
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, ratio, row_measures, sums_by_class, whole_measures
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
    """The 95% half-widths of a simulated Result, under the Result's own names."""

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


def tallies_of(sums: Floats, replications: int) -> tuple[Tallies, Floats]:
    """The tallies, and the variance of the number in service, from sums of shape (row, TALLY field)."""
    means = {_RENAMED.get(name, name): sums[:, i] / replications for i, name in enumerate(_SUMS)}
    unbiased = replications / (replications - 1) if replications > 1 else np.nan
    var_queue, var_busy = (
        np.maximum(means.pop(f"{name}_squared") - means[f"mean_{name}"] ** 2, 0.0) * unbiased
        for name in ("queue", "busy")
    )
    return Tallies(var_queue=var_queue, **means), var_busy


def half_widths(
    request: Request, total: Floats, sums: list[Floats], sizes: list[int], estimates: SimulatedResult
) -> HalfWidths:
    """By the jackknife over batches, which treats means, ratios and variances alike."""
    from scipy.special import stdtrit

    replications, batches = sum(sizes), len(sums)
    duty_time = request.timeline.integral(request.timeline.servers, request.edges)
    names = (*MEASURES, "var_busy")
    rows = _Scatter(np.array([getattr(estimates, name) for name in names]))
    whole = _Scatter(np.array(list(estimates.summary.values())))
    for left_out, size in zip(sums, sizes, strict=True) if batches > 1 else ():
        tallies, var_busy = tallies_of(total - left_out, replications - size)
        rest = sums_by_class(request, tallies, duty_time)[None]
        measures, summary = row_measures(rest), whole_measures(rest)
        rows.add(np.array([*(measures[name] for name in MEASURES), var_busy]))
        whole.add(np.array([summary[name] for name in estimates.summary]))
    quantile = float(stdtrit(batches - 1, 0.975))
    widths = dict(zip(names, quantile * rows.standard_error(), strict=True))
    return HalfWidths(
        **widths,
        summary=dict(zip(estimates.summary, (quantile * whole.standard_error()).tolist(), strict=True)),
        _estimates=estimates,
        _spread=_spread(estimates, widths, quantile / np.sqrt(max(replications - 1, 1))),
    )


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
    for name in JUDGED:
        values, width = getattr(estimates, name), getattr(widths, name)
        if total := values[~np.isnan(width)].sum():
            errors[name] = float(np.nansum(width) / total)
    return errors
