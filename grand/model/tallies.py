"""What a method computes for each report row, and the measures that follow from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.measures import AT_ROW_START, MEASURES, Measure, Sums
from grand.model.notes import ERROR, Note, distinct_notes, fit_error, fit_notes, rough_percent
from grand.model.queue import laws_of
from grand.model.request import Request
from grand.model.result import Result, WaitTail

# A denominator under this share of the arrivals is lost in rounding, and counts as nothing.
NEGLIGIBLE_SHARE = 1e-12
# A measure that averages less than this, in its natural unit, is held to the absolute error of one this size.
SMALLEST_MEASURE = 1e-6
_NOT_GIVEN: Any = None
# Of all the classes together, these are the lowest class's.
_OF_THE_VIRTUAL_WAIT = ("p_delay", "p_late", "delay_time", "late_time")
# A method that does not count one of these leaves it out.
_OPTIONAL = ("overtime", "mean_stay", "p_long_stay")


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


@dataclass(kw_only=True)
class CustomerTallies(Tallies):
    """What a method adds if it knows of classes, balking, returns or stays. It may leave out any of them.

    With classes, every tally but `var_all` has the shape (classes, rows). With chats, `mean_busy` and `busy_time`
    count chats over those that one server can hold.
    """

    # Of the row's `arrivals`: those who balk, and those who have been before.
    balked: Floats | None = None
    returns: Floats | None = None
    # Of those of them who are served: their total time in service, and the number who stay over `stay_limit`.
    served_work: Floats | None = None
    long_stays: Floats | None = None
    # At the start of the row, the variance of the number waiting in all classes together.
    var_all: Floats | None = None


def ratio(top: Floats, bottom: Floats, least: Floats | float = 0.0) -> Floats:
    """`top / bottom`, or NaN where `bottom` is not above `least`."""
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > least)


def sums_of(
    tallies: Tallies, duty_time: Floats, lengths: Floats, service: Floats | float = np.nan
) -> dict[str, Floats]:
    """The tallies, and the other tops and bottoms of measures.

    `duty_time` integrates the servers over each row. `service` is the mean time in service, if it is known.
    """
    sums = {name: values for name, values in vars(tallies).items() if values is not None}
    sums.pop("var_all", None)
    nobody = np.zeros(np.shape(tallies.arrivals))
    returns, work = sums.pop("returns", nobody), sums.pop("served_work", tallies.served * service)
    return {"balked": nobody, "long_stays": nobody + np.nan, **sums} | {
        "duty_time": duty_time,
        "length": lengths,
        "var_time": tallies.var_queue * lengths,
        "persistent": tallies.arrivals - tallies.abandoned_within,
        "time_off_duty": tallies.overtime + tallies.work_left,
        "served_stay": tallies.served_wait + work,
        "fresh": tallies.arrivals - returns,
    }


def request_sums(request: Request, tallies: Tallies, of: str | None = None) -> dict[str, Floats]:
    """By row, for all customers or for the class named `of`."""
    return sums_by_class(request, tallies)[of]


def sums_by_class(
    request: Request, tallies: Tallies, duty_time: Floats | None = None
) -> dict[str | None, dict[str, Floats]]:
    """Under None for all customers, and then under the name of each class."""
    timeline, lengths, classes = request.timeline, np.diff(request.edges), request.queue.classes
    if duty_time is None:
        duty_time = timeline.integral(timeline.servers, request.edges)
    service = np.array(request.steady_services)
    if not classes:
        return {None: sums_of(tallies, duty_time, lengths, service[0])}
    assert isinstance(tallies, CustomerTallies)
    assert tallies.var_all is not None
    sums = sums_of(tallies, duty_time, lengths, service[:, None])
    parts = {
        one.name: {name: values[i] if values.ndim == 2 else values for name, values in sums.items()}
        for i, one in enumerate(classes)
    }
    whole = {name: values.sum(axis=0) if values.ndim == 2 else values for name, values in sums.items()}
    whole |= {name: sums[name][-1] for name in _OF_THE_VIRTUAL_WAIT}
    return {None: whole | {"var_queue": tallies.var_all, "var_time": tallies.var_all * lengths}, **parts}


def measures_of(tallies: Tallies, duty_time: Floats) -> dict[str, Floats]:
    return row_measures(sums_of(tallies, duty_time, np.ones(1)))


def merged_rows(sums: Sums, firsts: NDArray[np.intp]) -> dict[str, Floats]:
    """The sums of longer rows, which begin with the rows `firsts`."""
    merged = {
        name: values[firsts] if name in AT_ROW_START else np.add.reduceat(values, firsts)
        for name, values in sums.items()
    }
    return merged | {"var_time": merged["var_queue"] * merged["length"]}


def row_measures(sums: Sums) -> dict[str, Floats]:
    """Every measure, row by row."""
    return {
        name: _in_range(measure, sums[name] if measure.at_instant else _quotient(measure, sums))
        for name, measure in MEASURES.items()
    }


def whole_measures(sums: Sums) -> dict[str, float]:
    """Every measure over all the rows together."""
    whole = {name: values.sum(keepdims=True) for name, values in sums.items()}
    return {name: whole_measure(name, whole).item() for name in MEASURES}


def whole_measure(name: str, totals: Sums) -> Floats:
    return _in_range(MEASURES[name], _quotient(MEASURES[name], totals))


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
    absent: Collection[str] = (),
    class_pmfs: Sequence[Floats | None] = (),
    class_tails: Sequence[WaitTail | None] = (),
) -> Result:
    """Turn a method's tallies into a Result.

    `end_state` is whatever the method needs to go on from the horizon, and must pickle, like `wait_tail`.
    The measures named in `absent` are NaN in the rows and left out of the summary.
    With classes, `class_pmfs` and `class_tails` have one for each, and the last tail stands for `wait_tail`.
    """
    timeline, edges = request.timeline, request.edges
    sums = sums_by_class(request, tallies)
    whole = Result(
        time=edges[:-1],
        servers=timeline.servers[timeline.epoch_at(edges[:-1])],
        **measure_fields(sums[None], absent),
        queue_pmf=queue_pmf,
        method=method,
        error=float(error),
        notes=distinct_notes(notes, _start_notes(request, notes), _meaning_notes(request, sums[None])),
        half_width=None,
        queue=request.queue,
        periodic=request.periodic,
        report_every=request.report_every,
        within=request.within,
        max_wait=request.max_wait,
        stay_limit=request.stay_limit,
        _wait_tail=class_tails[-1] if class_tails else wait_tail,
        _end_state=end_state,
        _classes={},
    )
    classes = {
        one.name: dataclasses.replace(
            whole,
            **measure_fields(sums[one.name], absent),
            queue_pmf=class_pmfs[i] if class_pmfs else None,
            within=request.class_withins[i],
            _wait_tail=class_tails[i] if class_tails else None,
        )
        for i, one in enumerate(request.queue.classes or ())
    }
    return dataclasses.replace(whole, _classes=classes) if classes else whole


def measure_fields(sums: Sums, absent: Iterable[str] = ()) -> dict[str, Any]:
    """The fields of a Result that follow from its sums: each measure, `summary` and `_sums`."""
    measures, summary = row_measures(sums), whole_measures(sums)
    for name in {*absent, *(name for name in _OPTIONAL if np.isnan(sums[MEASURES[name].top]).all())}:
        measures[name] = np.full(len(sums["length"]), np.nan)
        del summary[name]
    return {**measures, "summary": summary, "_sums": sums}


def _start_notes(request: Request, notes: Collection[str]) -> Iterable[str]:
    earlier = request.initial.notes if isinstance(request.initial, Result) else ()
    if inherited := [note for note in fit_notes(earlier) if note not in notes]:
        size = fit_error(inherited)
        yield Note(
            f"The state at time 0 comes from a Result with approximations, whose effect {ERROR} does not include."
            + (f" There it was about {rough_percent(size)}." if size else ""),
            "fit",
            size=size,
            topic="earlier approximations",
        )


def _meaning_notes(request: Request, sums: Sums) -> Iterable[str]:
    """Warnings about customers whom a reader might expect to find in a measure."""
    servers = request.timeline.servers
    stranded = float(
        (sums["arrivals"] - sums["blocked"] - sums["balked"] - sums["served"] - sums["abandoned"]).sum()
    )
    if servers[-1] == 0 and not request.periodic and stranded > 1e-6 * sums["arrivals"].sum():
        yield Note(
            f"The horizon ends with no servers, so {stranded:.3g} customers wait for ever. "
            "They count against the service level, and in neither p_abandon nor mean_wait.",
            topic="stranded",
        )
    if (
        request.queue.shift_end == "preemptive"
        and any(laws_of(request.queue, "patience"))
        and np.ptp(servers)
    ):
        yield (
            "A customer who is sent back to the queue at the end of a shift may give up there. "
            "That counts in abandonments but not in p_abandon, which ends at the first start of service."
        )
