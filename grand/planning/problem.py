"""Holding staff against targets. A search sees only how much of each limit some staff uses in each row."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.methods.auto.method import AUTO
from grand.methods.registry import solvers
from grand.methods.solve import check_solve_options, method_named
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError, UnstableError
from grand.model.messages import option
from grand.model.queue import Queue
from grand.model.request import MAX_SERVERS, Request, make_request
from grand.model.result import Result
from grand.model.timeline import step_at
from grand.planning.criteria import NEVER, Criterion
from grand.planning.plans import Counts

MAX_INTERVALS = 20_000
_REMEMBERED = 4

Mask = NDArray[np.bool_]


class OutOfTime(Exception):
    """A model's deadline has passed. It never reaches a caller."""


class Performance(NamedTuple):
    """What some staff achieves. The arrays of two axes have a line for each criterion."""

    # A column for each row, and a last one for the horizon. It includes a `margin` for the model's own error.
    use: Floats
    tops: Floats  # The use over the horizon is the sum of these over the sum of the bottoms.
    bottoms: Floats
    present: Floats  # The mean number of customers as each row begins.
    overtime: float
    margin: Floats | float = 0.0
    result: Result | None = None


def with_horizon(use: Floats, tops: Floats, bottoms: Floats) -> Floats:
    """The use in each row, and then over the horizon. With nothing under it, that is as bad as the worst row."""
    total = bottoms.sum(axis=1)
    whole = np.divide(tops.sum(axis=1), total, out=use.max(axis=1), where=total > 0)
    return np.minimum(np.column_stack([use, whole]), NEVER)


def planning_request(queue: Queue, interval: float | None, options: Mapping[str, Any]) -> Request:
    """Check the arguments that `staff` and `schedule` share. The rows of the Request are the intervals."""
    if not isinstance(queue, Queue):
        raise InputError(f"queue is {checks.shown(queue)}. Give a grand.Queue.")
    for name in options.keys() & {"within", "report_every"}:
        raise InputError(f"Give {option(name)} {'in the Target' if name == 'within' else 'as interval'}.")
    check_solve_options(options)
    if method_named(options.get("method", AUTO.name)).is_baseline:
        raise InputError(
            f"{option('method', options['method'])} is a baseline, which cannot tell whether a target is met. "
            f"Give one of {', '.join(method.name for method in (AUTO, *solvers()))}."
        )
    request = make_request(
        queue.replace(servers=MAX_SERVERS),
        report_every=None if interval is None else checks.positive(interval, option("interval")),
        **{name: value for name, value in options.items() if name != "method"},
    )
    if len(request.edges) - 1 > MAX_INTERVALS:
        raise TooLargeError(
            f"There are {len(request.edges) - 1:,} intervals, past the limit of {MAX_INTERVALS:,} for planning. "
            f"Give a longer {option('interval')}, or plan a shorter horizon."
        )
    return request


def checked_shrinkage(given: object) -> float:
    shrinkage = checks.non_negative(given, option("shrinkage"))
    if shrinkage >= 1:
        raise InputError(
            f"{option('shrinkage')} is {shrinkage:g}. Give a share under 1, such as 0.3 for 30%."
        )
    return shrinkage


class StaffingProblem(ABC):
    """Staff is given by slot. A slot is a row, or a part of one where shifts start or end inside it.

    `limits` are those of `Performance.use`: at first 1 where a target applies, and infinite elsewhere.
    """

    is_guide_only = False  # Whether `request` is only like the queue that is judged.

    def __init__(self, request: Request, criteria: Sequence[Criterion], slots: Floats) -> None:
        self.request, self.criteria = request, criteria
        self.slots, self.lengths, self.rows = slots, np.diff(slots), len(request.edges) - 1
        self.row_of = step_at(request.edges[:-1], slots[:-1], request.horizon)
        self.open: Mask = request.timeline.integral(request.timeline.arrival_rate, request.edges) > 0
        on_horizon = np.arange(self.rows + 1) == self.rows
        self.applies: Mask = np.array([on_horizon == (c.per == "horizon") for c in criteria])
        self.limits: Floats = np.where(self.applies, 1.0, np.inf)
        self.solves, self.deadline = 0, math.inf
        self._recent: dict[bytes, Performance] = {}

    @abstractmethod
    def _evaluated(self, servers: Counts) -> Performance: ...

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def evaluate(self, servers: Counts) -> Performance:
        key = servers.astype(np.int64).tobytes()
        if key not in self._recent:
            self.check_time()
            achieved = self._evaluated(servers)
            self._recent = {**dict(list(self._recent.items())[1 - _REMEMBERED :]), key: achieved}
            self.solves += 1
        return self._recent[key]

    def try_evaluate(self, servers: Counts) -> Performance | None:
        """None for staff so short that the queue has no steady state, or grows too long to solve."""
        try:
            return self.evaluate(servers)
        except UnstableError:
            return None
        except TooLargeError:
            if not self._recent:
                raise
            return None

    def broken(self, servers: Counts) -> Mask:
        """The limits that are missed: all that there are, if the queue cannot be solved."""
        achieved = self.try_evaluate(servers)
        return np.isfinite(self.limits) if achieved is None else achieved.use > self.limits

    def meets(self, servers: Counts) -> bool:
        achieved = self.try_evaluate(servers)
        return achieved is not None and bool((achieved.use <= self.limits).all())

    def in_rows(self, values: NDArray[Any]) -> Floats:
        """The sum over each row's slots."""
        return np.bincount(self.row_of, values).astype(np.float64)

    def near(self, rows: Mask, reach: int) -> Mask:
        """The slots within `reach` rows of those marked."""
        reach = min(reach, self.rows)
        padded = np.pad(rows, reach, mode="wrap" if self.request.periodic else "constant")
        totals = np.append(0, np.cumsum(padded))
        return (totals[2 * reach + 1 :] > totals[: self.rows])[self.row_of]
