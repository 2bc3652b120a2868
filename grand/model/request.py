"""A queue and what to compute for it, checked once and handed to a method."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError
from grand.model.messages import call, duration, either, option
from grand.model.progress import Progress, never_falling, no_progress
from grand.model.queue import Queue, chats_each, class_profiles, class_withins, given_in_time, profile_of
from grand.model.result import Result
from grand.model.timeline import Timeline, even_times, merge_times, timeline_of
from grand.model.uncertainty.kinds import DayFactor, Outcomes
from grand.model.varying import as_profile

MAX_ROWS = 1_000_000
MAX_SERVERS = 10_000_000
SMALLEST_TOL = 1e-12
# Past this, the factorials in an expansion of the service phases cost too many digits.
MAX_DEPTH = 40


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`. Here `queue` always has a horizon and servers."""

    queue: Queue
    horizon: float
    periodic: bool
    report_every: float
    within: float
    max_wait: float | None
    initial: int | Result
    tol: float | None
    delta: float | None
    progress: Progress
    cycle_tol: float | None = None
    stay_limit: float | None = None
    depth: int | None = None
    # If the queue has fits, the one with the laws as given: the service that ends a stay needs no fit.
    unfitted: Queue | None = None
    # The edges of rows that are not all `report_every` long.
    cuts: tuple[float, ...] = ()
    # For the simulator.
    replications: int = 1
    seed: int = 0
    threads: int | None = None
    # Each law draws from a stream of its own, so that plans with other staff meet the same customers.
    common_numbers: bool = False

    @property
    def options(self) -> list[str]:
        """The options that were given, of those that not every method honours."""
        given = [
            name
            for name in ("tol", "delta", "cycle_tol", "stay_limit", "depth")
            if getattr(self, name) is not None
        ]
        return given + ["initial"] * (self.initial != 0)

    @property
    def class_withins(self) -> list[float]:
        return class_withins(self.queue, self.within)

    @cached_property
    def steady_services(self) -> list[float]:
        """For each class, the mean time in service. NaN where that depends on when service begins, or on chats."""
        laws = (set(profile.values) for profile in class_profiles(self.queue, "service"))
        known = (one.pop().mean if len(one) == 1 else math.nan for one in laws)
        return [math.nan if self.queue.concurrency else mean for mean in known]

    def with_queue(self, **changes: Any) -> Request:
        return dataclasses.replace(self, queue=self.queue.replace(**changes))

    @property
    def customers(self) -> float:
        return float(self.timeline.arrival_rate @ self.timeline.lengths)

    @cached_property
    def edges(self) -> Floats:
        """Report row i is `[edges[i], edges[i + 1])`. The last may be short."""
        return np.array(self.cuts) if self.cuts else even_times(self.horizon, self.report_every)

    def with_rows_split(self, parts: int) -> Request:
        """With every edge kept, and no row longer than `report_every / parts`."""
        step = self.report_every / parts
        cuts = merge_times(self.horizon, self.edges, even_times(self.horizon, step)) if self.cuts else ()
        return dataclasses.replace(self, report_every=step, cuts=tuple(cuts))

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_of(self.queue)


def make_request(
    queue: Queue,
    *,
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    max_wait: float | None = None,
    initial: int | Result | None = None,
    tol: float | None = None,
    delta: float | None = None,
    cycle_tol: float | None = None,
    stay_limit: float | None = None,
    depth: int | None = None,
    progress: Progress | None = None,
) -> Request:
    _check_queue(queue)
    periodic = checks.flag(periodic, "periodic")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {checks.shown(progress)}. Give a function of the share done, or None.")
    step = None if report_every is None else checks.positive(report_every, option("report_every"))
    if queue.horizon is None:
        if not periodic:
            raise InputError(
                f"The queue has no horizon. Give it one, or use {call('steady_state')} for the long run."
            )
        queue = queue.replace(horizon=_one_draw(queue) or step or profile_of(queue, "service").values[0].mean)
    assert queue.horizon is not None
    step = step or _finest_step(queue, queue.horizon)
    if queue.horizon / step > MAX_ROWS:
        raise TooLargeError(
            f"A report every {duration(step)} over a horizon of {duration(queue.horizon)} makes "
            f"{queue.horizon / step:,.0f} rows, past the limit of {MAX_ROWS:,}. Give a longer {option('report_every')}."
        )
    return Request(
        queue=queue,
        horizon=queue.horizon,
        periodic=periodic,
        report_every=step,
        within=0.0 if within is None else checks.non_negative(within, "within"),
        max_wait=None if max_wait is None else checks.non_negative(max_wait, "max_wait"),
        initial=_checked_initial(initial, queue, periodic),
        tol=_checked_tol(tol),
        delta=None if delta is None else checks.positive(delta, option("delta")),
        progress=never_falling(progress or no_progress),
        cycle_tol=None if cycle_tol is None else checks.positive(cycle_tol, "cycle_tol"),
        stay_limit=None if stay_limit is None else checks.positive(stay_limit, option("stay_limit")),
        depth=None if depth is None else _checked_depth(depth),
    )


def _check_queue(queue: object) -> None:
    if not isinstance(queue, Queue):
        raise InputError(f"queue is {checks.shown(queue)}. Give a grand.Queue.")
    if queue.servers is None:
        raise InputError(
            f"The queue has no servers. Give {option('servers')}, or let {call('staff')} find them."
        )
    if (most := max(profile_of(queue, "servers").values)) > MAX_SERVERS:
        raise TooLargeError(f"servers reaches {most:.3g}, past the limit of {MAX_SERVERS:,}. Give fewer.")


def _one_draw(queue: Queue) -> float | None:
    """For a queue with no horizon, how long an outcome of its demand lasts."""
    if queue.uncertainty is None:
        return None
    if isinstance(queue.uncertainty, DayFactor) and queue.uncertainty.every:
        return queue.uncertainty.every
    raise InputError(
        f"The queue has {option('uncertainty')}, but no horizon to say how long an outcome lasts. Give it one, or "
        f"use {call('steady_state')} for an outcome that lasts for ever."
    )


def _finest_step(queue: Queue, horizon: float) -> float:
    steps = [horizon]
    factors = queue.uncertainty.factors if isinstance(queue.uncertainty, Outcomes) else ()
    for given in (*given_in_time(queue).values(), *factors):
        if isinstance(given, tuple):
            steps.append(horizon / len(given))
        else:
            steps.append(float(np.diff(as_profile(given, horizon).starts, append=horizon).min()))
    step = min(steps)
    rows = round(horizon / step)
    return horizon / rows if math.isclose(rows * step, horizon, rel_tol=1e-9) else step


def _checked_tol(tol: object) -> float | None:
    if tol is None:
        return None
    value = checks.positive(tol, option("tol"))
    if not SMALLEST_TOL <= value < 1:
        raise InputError(
            f"{option('tol')} is {value:g}. Give a relative error from {SMALLEST_TOL:g} to under 1."
        )
    return value


def _checked_depth(depth: object) -> int:
    value = checks.count(depth, option("depth"))
    if value > MAX_DEPTH:
        raise InputError(
            f"{option('depth')} is {value:,}. Give at most {MAX_DEPTH}, or leave it out to have it chosen."
        )
    return value


def _checked_initial(initial: object, queue: Queue, periodic: bool) -> int | Result:
    if initial is None:
        return 0
    if periodic:
        raise InputError(
            f"A periodic steady state does not depend on its start. Drop {option('initial')}"
            f"{either(' or periodic', ', or give --no-periodic')}."
        )
    if isinstance(initial, Result):
        return initial
    heads = checks.count(initial, option("initial"))
    if queue.waiting_room is not None:
        places = queue.waiting_room + profile_of(queue, "servers").values[0] * chats_each(queue)
        if heads > places:
            raise InputError(
                f"{option('initial')} is {heads}, but servers and waiting room hold {places}. Give at most that."
            )
    return heads
