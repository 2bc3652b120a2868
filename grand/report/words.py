"""A queue and its result in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from grand.files.clock import DAY, HOUR, Clock, duration_text
from grand.files.output.result_table import has_own_withins, misses_sentence
from grand.files.output.table import whole_error
from grand.files.output.text import value_text
from grand.methods.registry import method_of
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical
from grand.model.method import Method
from grand.model.notes import rough_percent
from grand.model.queue import Queue, class_profiles, is_exponential, profile_of
from grand.model.result import Result
from grand.model.uncertainty.kinds import DayFactor
from grand.report.axis import Axis

_REPLAYED = "Each past day has the very number of arrivals that came then, at random times in each interval."
_SHIFT_ENDS = {
    "idle_first": "idle agents leave first, and a busy agent who must leave finishes the customer in overtime",
    "random": "any agent may be the one to leave, and a busy one finishes the customer in overtime",
    "preemptive": "a customer whose agent leaves goes back to the head of the queue",
}
_SHAPES = {
    "ScipyLaw": "from scipy.stats",
    "PhaseType": "phase-type",
    "TwoMoment": "phase-type",
    "Erlang": "Erlang",
}


def length_text(time: float, clock: Clock | None) -> str:
    """A length of time that was given, in the clock's units if there is a clock."""
    if clock is None:
        return f"{time:.4g}"
    seconds = time * clock.unit
    text = duration_text(round(seconds, 1) if seconds > 10 else seconds)
    return wait_text(time, clock) if seconds >= 600 and text.endswith("s") else text


def wait_text(time: float, clock: Clock | None) -> str:
    """A length of time that was computed, rounded."""
    return f"{time:.3g}" if clock is None else value_text(time * clock.unit, "duration")


def agent_time(clock: Clock | None) -> tuple[str, float]:
    """A heading for time on duty, and the factor that puts it in that heading's unit."""
    return ("Agent time", 1.0) if clock is None else ("Agent hours", clock.unit / HOUR)


def time_label(time: float, clock: Clock | None) -> str:
    return f"time {time:g}" if clock is None else clock.label(time)


def on_time(result: Result, clock: Clock | None) -> str:
    if has_own_withins(result):
        return "within the time for their class"
    return f"within {length_text(result.within, clock)}" if result.within else "at once"


def extent(result: Result, axis: Axis) -> str:
    """`From 08:00 to 20:00, in 24 intervals of 30min`."""
    first, last = (time_label(float(time), axis.clock) for time in (axis.starts[0], axis.ends[-1]))
    rows = len(axis.starts)
    clock, length = axis.clock, float(axis.ends[-1])
    if clock and not clock.dated and (clock.start is None or length * clock.unit >= DAY):
        span = length_text(length, clock) + f" from {first}" * (clock.start is not None)
    else:
        span = f"From {first} to {last.removeprefix(first[:11])}"
    days = f" on {len(axis.openings):,} days" * (len(axis.openings) > 1)
    row = length_text(result.report_every, clock)
    return span + f", in {rows:,} intervals of {row}{days}" * (rows > 1)


def axis_note(axis: Axis) -> str:
    closed = "Closed hours are left out. " * (len(axis.openings) > 1)
    return (closed + f"Each step is the average over {axis.pool}." * (axis.pool is not None)).strip()


def findings(result: Result, axis: Axis, target: float | None) -> Iterator[str]:
    """When the queue is at its worst. `target` is a service level."""
    if len(result.time) == 1:
        return

    def interval(row: np.intp) -> str:
        return f"in the interval from {time_label(float(result.time[row]), axis.clock)}"

    levels, waits = result.service_level, result.mean_wait
    if not np.isnan(levels).all():
        row = np.nanargmin(levels)
        yield f"The service level is lowest, at {levels[row]:.1%}, {interval(row)}."
        if target is not None:
            yield misses_sentence(result, target)
    if unbounded := int(np.isinf(waits).sum()):
        yield f"By this method the queue grows without bound in {unbounded:,} of the intervals."
    elif (waits > 0).any():
        row = np.nanargmax(waits)
        yield f"The mean wait is longest, at {wait_text(waits[row], axis.clock)}, {interval(row)}."
    if (result.p_abandon >= 0.0005).any():
        row = np.nanargmax(result.p_abandon)
        yield f"The share who give up is highest, at {result.p_abandon[row]:.1%}, {interval(row)}."


def assumptions(result: Result, axis: Axis) -> Iterator[str]:
    queue, clock = result.queue, axis.clock
    order = "by priority and then " * bool(queue.classes)
    yield f"There is one queue, served {order}in order of arrival, and any agent can serve any customer."
    is_replay = queue.uncertainty is None and result._spread is not None
    yield _REPLAYED if is_replay else f"{_arrivals(queue)} {_rates(queue, clock)}"
    yield from _customers(queue, clock)
    staff = profile_of(queue, "servers").values
    if np.isinf(result.servers).any():
        yield "There is no limit to the number of agents."
    elif min(staff) == max(staff):
        yield f"The number of agents is {staff[0]:,} throughout, and all their time is free for customers."
    else:
        yield (
            f"From {min(staff):,} to {max(staff):,} agents are on duty, and all their time is free for customers. "
            f"When staff falls, {_SHIFT_ENDS[queue.shift_end]}."
        )
    if queue.waiting_room is not None:
        yield f"The number who can wait is {queue.waiting_room:,}. Anyone who finds no room is turned away."
    if result.periodic:
        yield "The same cycle repeats for ever, so it begins with the queue that it ends with."
    else:
        left = (
            "the last agents stay until the queue has cleared"
            if staff[-1]
            else "nobody serves those still waiting"
        )
        yield f"{_start(result)} After the end nobody arrives, and {left}."


def _customers(queue: Queue, clock: Clock | None) -> Iterator[str]:
    if queue.classes:
        names = ", ".join(one.name for one in queue.classes)
        yield f"The classes are {names}, the highest priority first. Service is not interrupted for a higher one."
    laws = zip(class_profiles(queue, "service"), class_profiles(queue, "patience"), strict=True)
    for one, (service, patience) in zip(queue.classes or [None], laws, strict=True):
        sentences = [
            f"Handling time {_law(service.values, clock)}.",
            "Nobody gives up, however long the wait.",
        ]
        if patience.values[0] is not None:
            sentences[1] = (
                f"Customers give up when their patience runs out. Patience {_law(patience.values, clock)}."
            )
        yield from [f"Class {one.name}: {' '.join(sentences)}"] if one else sentences
    if queue.balking:
        chances = _between([f"{100 * chance:.4g}%" for chance in sorted(np.atleast_1d(queue.balking))])
        by_length = ", by the length of the queue" * isinstance(queue.balking, tuple)
        yield f"Of those who would have to wait, {chances} leave at once{by_length}."
    for way, who in ((queue.redial, "leave without service"), (queue.revisit, "are served")):
        if way:
            yield (
                f"Of those who {who}, {100 * way.chance:.4g}% come back, and count as arrivals again. "
                f"The time away {_law([way.after], clock)}."
            )
    if queue.concurrency:
        yield (
            f"An agent holds up to {len(queue.concurrency)} chats, spread evenly over the agents. With 1, 2, ... at "
            f"once, each takes {', '.join(f'{x:.3g}' for x in queue.concurrency)} times the handling time. "
            "Occupancy is the share of those places that are taken."
        )


def method_sentence(result: Result) -> str:
    ways = ", or ".join(method.label for method in _methods(result))
    sentence = f"The figures were computed {ways} (method {result.method})."
    if math.isnan(result.error):
        return f"{sentence} This method cannot tell how far off it is."
    if result.half_width is not None:
        return f"{sentence} A figure after \u00b1 is the half-width of a 95% confidence interval."
    error, caveat = whole_error(result.error, result.notes)
    size = "under 0.001%" if error < 1e-5 else f"about {rough_percent(error)}"
    return f"{sentence} The estimated error is {size}{caveat}."


def _methods(result: Result) -> list[Method]:
    """Several, where days were solved one by one."""
    return [method for name in result.method.split("+") if (method := method_of(name))]


def _start(result: Result) -> str:
    present = float(np.nansum([result.mean_queue[0], result.mean_busy[0]]))
    if not all(method.carries_queue for method in _methods(result)):
        return "Each interval stands alone."
    return (
        "Nobody is present at the start."
        if present < 1e-9
        else f"At the start {present:.3g} customers are present."
    )


def _rates(queue: Queue, clock: Clock | None) -> str:
    given = queue.uncertainty
    if given is None:
        return "The rates are taken as known, so an error in the forecast is not in these figures."
    if isinstance(given, DayFactor):
        lasting = "the horizon" if given.every is None else length_text(given.every, clock)
        law = f"are out by a random factor with a standard deviation of {given.cv:.1%}, which lasts for {lasting}"
    else:
        law = f"are those of one of {len(given.factors):,} outcomes"
    return f"The rates {law}. The figures pool the outcomes, so a busy day weighs more."


def _arrivals(queue: Queue) -> str:
    shapes = set(profile_of(queue, "interarrival").values) - {None}
    if not shapes:
        return "Customers arrive at random and independently of each other (a Poisson process)."
    if any(isinstance(shape, MarkovArrivals) for shape in shapes):
        return (
            "Customers arrive in the pattern of a Markovian arrival process, so that the gaps may be related."
        )
    spread = _between([f"{math.sqrt(scv):.2g}" for scv in sorted(shape.scv for shape in shapes)])
    return f"The gaps between arrivals have a standard deviation of {spread} times their mean (1 for random arrivals)."


def _law(given: Iterable[Distribution], clock: Clock | None) -> str:
    laws = sorted(set(given), key=lambda law: law.mean)
    shapes = list(dict.fromkeys(map(_shape, laws)))
    shape = shapes[0] if len(shapes) == 1 else "of a shape that changes with the time"
    if laws[-1].mean == math.inf:
        return f"is {shape}; some customers would outlast any wait, so it has no mean"
    return f"is {shape}, with a mean of {_between([length_text(law.mean, clock) for law in laws])}"


def _shape(law: Distribution) -> str:
    if isinstance(law, Empirical):
        return f"as observed for {len(law.samples):,} customers"
    if isinstance(law, Deterministic):
        return "the same for everyone"
    if is_exponential(law):
        return "exponential (many short, a few long)"
    kind = type(law).__name__
    name = _SHAPES.get(kind, kind if kind == "Weibull" else kind.lower())
    return name + f" (standard deviation {math.sqrt(law.scv):.2g} times the mean)" * (law.scv < math.inf)


def _between(texts: list[str]) -> str:
    return texts[0] if texts[0] == texts[-1] else f"{texts[0]} to {texts[-1]}"
