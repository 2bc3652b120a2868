"""What a method computes for each report row, and the measures that follow from it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import MEASURES, Result, WaitTail

# A denominator under this share of the arrivals is lost in rounding, and counts as nothing.
NEGLIGIBLE_SHARE = 1e-12
# A measure that averages less than this, in its natural unit, is held to the absolute error of one this size.
SMALLEST_MEASURE = 1e-6
# Every note on an approximation of the queue holds these words.
NOT_IN_ERROR = "`error` does not include"


@dataclass
class Tallies:
    """Expected values, one for each report row. NaN marks what a method does not give."""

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


def ratio(top: Floats, bottom: Floats, least: Floats | float = 0.0) -> Floats:
    """`top / bottom`, or NaN where `bottom` is not above `least`."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > least)


def measures_of(tallies: Tallies, duty_time: Floats) -> dict[str, Floats]:
    """Every measure, row by row. `duty_time` is the integral of the servers over each row."""
    t = tallies
    least = NEGLIGIBLE_SHARE * t.arrivals
    shares = {
        "p_delay": t.p_delay,
        "p_late": t.p_late,
        "occupancy": ratio(t.busy_time, duty_time),
        "p_abandon": ratio(t.abandoned, t.arrivals),
        "p_blocked": ratio(t.blocked, t.arrivals),
        "service_level": ratio(t.served_within, t.arrivals),
        "service_level_of_served": ratio(t.served_within, t.served, least),
        "service_level_without_short_abandons": ratio(
            t.served_within, t.arrivals - t.abandoned_within, least
        ),
    }
    amounts = {
        "arrivals": t.arrivals,
        "mean_queue": t.mean_queue,
        "var_queue": t.var_queue,
        "mean_busy": t.mean_busy,
        "abandonments": t.abandonments,
        "mean_wait": ratio(t.served_wait, t.served, least),
    }
    # Rounding and extrapolation can step just outside the range.
    return {
        name: np.clip(shares[name], 0.0, 1.0) if name in shares else np.maximum(amounts[name], 0.0)
        for name in MEASURES
    }


def summary_of(tallies: Tallies, duty_time: Floats, edges: Floats) -> dict[str, float]:
    """Every measure over the whole horizon."""
    whole = Tallies(**{name: values.sum(keepdims=True) for name, values in vars(tallies).items()})
    horizon = edges[-1]
    whole.mean_queue = whole.queue_time / horizon
    whole.mean_busy = whole.busy_time / horizon
    whole.p_delay = whole.delay_time / horizon
    whole.p_late = whole.late_time / horizon
    whole.var_queue = np.array([tallies.var_queue @ np.diff(edges) / horizon])
    return {
        name: float(values[0]) for name, values in measures_of(whole, duty_time.sum(keepdims=True)).items()
    }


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
    duty_time = timeline.integral(timeline.servers, edges)
    measures, summary = measures_of(tallies, duty_time), summary_of(tallies, duty_time, edges)
    for name in absent:
        measures[name] = np.full(len(duty_time), np.nan)
        del summary[name]
    return Result(
        time=edges[:-1],
        servers=timeline.servers[timeline.epoch_at(edges[:-1])],
        **measures,
        queue_pmf=queue_pmf,
        summary=summary,
        method=method,
        error=float(error),
        notes=tuple(
            dict.fromkeys([*notes, *_start_notes(request, notes), *_meaning_notes(request, tallies)])
        ),
        half_width=None,
        queue=request.queue,
        periodic=request.periodic,
        report_every=request.report_every,
        within=request.within,
        max_wait=request.max_wait,
        _wait_tail=wait_tail,
        _end_state=end_state,
    )


def _start_notes(request: Request, notes: Collection[str]) -> Iterable[str]:
    earlier = request.initial.notes if isinstance(request.initial, Result) else ()
    if any(NOT_IN_ERROR in note and note not in notes for note in earlier):
        yield f"The state at time 0 comes from a Result with approximations, whose effect {NOT_IN_ERROR}."


def _meaning_notes(request: Request, tallies: Tallies) -> Iterable[str]:
    """Warnings about customers whom a reader might expect to find in a measure."""
    servers = request.timeline.servers
    stranded = float((tallies.arrivals - tallies.blocked - tallies.served - tallies.abandoned).sum())
    if servers[-1] == 0 and not request.periodic and stranded > 1e-6 * tallies.arrivals.sum():
        yield (
            f"The horizon ends with no servers, so {stranded:.3g} customers wait for ever. "
            "They count against the service level, and in neither p_abandon nor mean_wait."
        )
    if request.queue.shift_end == "preemptive" and request.queue.patience is not None and np.ptp(servers):
        yield (
            "A customer who is sent back to the queue at the end of a shift may give up there. "
            "That counts in abandonments but not in p_abandon, which ends at the first start of service."
        )
