"""What a method computes for each report row, and the measures that follow from it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from grand.model.checks import Floats
from grand.model.measures import MEASURES, Measure, Sums
from grand.model.notes import ERROR, Note, distinct_notes, fit_error, fit_notes
from grand.model.request import Request
from grand.model.result import Result, WaitTail

# A denominator under this share of the arrivals is lost in rounding, and counts as nothing.
NEGLIGIBLE_SHARE = 1e-12
# A measure that averages less than this, in its natural unit, is held to the absolute error of one this size.
SMALLEST_MEASURE = 1e-6
_NOT_GIVEN: Any = None


@dataclass
class Tallies:
    """Expected values, with the report rows along their last axis. NaN marks what a method does not give."""

    # At the start of the row.
    mean_queue: Floats
    var_queue: Floats
    mean_busy: Floats
    p_delay: Floats
    p_late: Floats
    # Integrals over the row of mean_queue, mean_busy, p_delay and p_late; and those who give up in it.
    queue_time: Floats
    busy_time: Floats
    delay_time: Floats
    late_time: Floats
    abandonments: Floats
    # Numbers of the customers who arrive in the row, and the total wait of those of them who are served.
    arrivals: Floats
    blocked: Floats
    served: Floats
    abandoned: Floats
    served_within: Floats
    abandoned_within: Floats
    served_wait: Floats
    # The service still owed by servers whose duty ends in the row; and, in the last row of a horizon that does
    # not repeat, that owed to all who are there at its end. A method that leaves these out gives no overtime.
    overtime: Floats = _NOT_GIVEN
    work_left: Floats = _NOT_GIVEN

    def __post_init__(self) -> None:
        if self.overtime is _NOT_GIVEN:
            self.overtime = self.work_left = np.full(np.shape(self.arrivals), np.nan)


def ratio(top: Floats, bottom: Floats, least: Floats | float = 0.0) -> Floats:
    """`top / bottom`, or NaN where `bottom` is not above `least`."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > least)


def sums_of(tallies: Tallies, duty_time: Floats, lengths: Floats) -> dict[str, Floats]:
    """The tallies, and the other tops and bottoms of measures. `duty_time` integrates the servers over each row."""
    return vars(tallies) | {
        "duty_time": duty_time,
        "length": lengths,
        "var_time": tallies.var_queue * lengths,
        "persistent": tallies.arrivals - tallies.abandoned_within,
        "time_off_duty": tallies.overtime + tallies.work_left,
    }


def request_sums(request: Request, tallies: Tallies) -> dict[str, Floats]:
    timeline, edges = request.timeline, request.edges
    return sums_of(tallies, timeline.integral(timeline.servers, edges), np.diff(edges))


def measures_of(tallies: Tallies, duty_time: Floats) -> dict[str, Floats]:
    return row_measures(sums_of(tallies, duty_time, np.ones(1)))


def summary_of(tallies: Tallies, duty_time: Floats, edges: Floats) -> dict[str, float]:
    return whole_measures(sums_of(tallies, duty_time, np.diff(edges)))


def row_measures(sums: Sums) -> dict[str, Floats]:
    """Every measure, row by row."""
    return {
        name: _in_range(measure, sums[name] if measure.at_instant else _quotient(measure, sums))
        for name, measure in MEASURES.items()
    }


def whole_measures(sums: Sums) -> dict[str, float]:
    """Every measure over all the rows together."""
    whole = {name: values.sum(keepdims=True) for name, values in sums.items()}
    return {name: _in_range(measure, _quotient(measure, whole)).item() for name, measure in MEASURES.items()}


def _quotient(measure: Measure, sums: Sums) -> Floats:
    if measure.bottom is None:
        return sums[measure.top]
    is_time = measure.bottom in ("length", "duty_time")
    return ratio(
        sums[measure.top], sums[measure.bottom], 0.0 if is_time else NEGLIGIBLE_SHARE * sums["arrivals"]
    )


def _in_range(measure: Measure, values: Floats) -> Floats:
    """Rounding and extrapolation can step just outside it."""
    values = np.maximum(values, 0.0)
    return np.minimum(values, 1.0) if measure.unit == "share" else values


def wre(values: Floats, exact: Floats) -> float:
    """The weighted relative error, sum |values - exact| / sum exact, over the rows that both have."""
    both = ~(np.isnan(values) | np.isnan(exact))
    miss, total = float(np.abs(values - exact)[both].sum()), float(np.abs(exact[both]).sum())
    return miss / total if total else (np.inf if miss else 0.0)


def make_result(
    request: Request,
    tallies: Tallies,
    *,
    method: str,
    error: float,
    notes: Collection[str] = (),
    queue_pmf: Floats | None = None,
    wait_tail: WaitTail | None = None,
    end_state: object = None,
    absent: Iterable[str] = (),
) -> Result:
    """Turn a method's tallies into a Result.

    `end_state` is whatever the method needs to go on from the horizon, and must pickle, like `wait_tail`.
    The measures named in `absent` are NaN in the rows and left out of the summary.
    """
    timeline, edges = request.timeline, request.edges
    sums = request_sums(request, tallies)
    measures, summary = row_measures(sums), whole_measures(sums)
    for name in {*absent, *(["overtime"] if np.isnan(tallies.overtime).all() else [])}:
        measures[name] = np.full(len(edges) - 1, np.nan)
        del summary[name]
    return Result(
        time=edges[:-1],
        servers=timeline.servers[timeline.epoch_at(edges[:-1])],
        **measures,
        queue_pmf=queue_pmf,
        summary=summary,
        method=method,
        error=float(error),
        notes=distinct_notes(notes, _start_notes(request, notes), _meaning_notes(request, tallies)),
        half_width=None,
        queue=request.queue,
        periodic=request.periodic,
        report_every=request.report_every,
        within=request.within,
        max_wait=request.max_wait,
        _sums=sums,
        _wait_tail=wait_tail,
        _end_state=end_state,
    )


def _start_notes(request: Request, notes: Collection[str]) -> Iterable[str]:
    earlier = request.initial.notes if isinstance(request.initial, Result) else ()
    if inherited := [note for note in fit_notes(earlier) if note not in notes]:
        yield Note(
            f"The state at time 0 comes from a Result with approximations, whose effect {ERROR} does not include.",
            "fit",
            size=fit_error(inherited),
        )


def _meaning_notes(request: Request, tallies: Tallies) -> Iterable[str]:
    """Warnings about customers whom a reader might expect to find in a measure."""
    servers = request.timeline.servers
    stranded = float((tallies.arrivals - tallies.blocked - tallies.served - tallies.abandoned).sum())
    if servers[-1] == 0 and not request.periodic and stranded > 1e-6 * tallies.arrivals.sum():
        yield Note(
            f"The horizon ends with no servers, so {stranded:.3g} customers wait for ever. "
            "They count against the service level, and in neither p_abandon nor mean_wait.",
            topic="stranded",
        )
    if request.queue.shift_end == "preemptive" and request.queue.patience is not None and np.ptp(servers):
        yield (
            "A customer who is sent back to the queue at the end of a shift may give up there. "
            "That counts in abandonments but not in p_abandon, which ends at the first start of service."
        )
