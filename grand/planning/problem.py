"""Holding staff against targets, by the solver."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.methods.auto.choice import Choice, Chooser
from grand.methods.auto.method import AUTO
from grand.methods.registry import SIMULATOR, check, solvers
from grand.methods.solve import check_solve_options, method_named
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError, UnstableError
from grand.model.messages import option
from grand.model.notes import distinct_notes
from grand.model.profile import Profile
from grand.model.queue import Queue
from grand.model.request import MAX_SERVERS, Request, make_request
from grand.model.result import Result
from grand.model.timeline import step_at
from grand.planning.criteria import INSTANTS, NEVER, TIMED_MEASURES, criteria_of, uses_of
from grand.planning.evaluator import Evaluator
from grand.planning.plans import Counts, Shortfall, Staffing
from grand.planning.target import Target

MAX_INTERVALS = 20_000
_PASSED_ON = ("periodic", "max_wait", "tol", "delta", "cycle_tol", "depth")
# The length of a search is not known. After this many solves it is shown as half done.
_HALFWAY_SOLVES = 30
# A search takes many solves, so each gets this share of the work that "auto" would spend on a fitted law.
_FIT_BUDGET_SHARE = 0.1

Mask = NDArray[np.bool_]


class Performance(NamedTuple):
    """What some staff achieves. The arrays have a line for each criterion."""

    use: Floats  # A column for each row, and a last one for the horizon.
    tops: Floats  # The use over the horizon is the sum of these over the sum of the bottoms.
    bottoms: Floats
    result: Result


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


class StaffingProblem:
    """Staff is given by slot. A slot is a row, or a part of one where shifts start or end inside it.

    `limits` are those of `Performance.use`: 1 where a target applies, and infinite elsewhere. They are raised
    where the target is out of reach.
    """

    def __init__(self, request: Request, targets: Sequence[Target], slots: Floats, method: str) -> None:
        self.request, self.criteria, self._method = request, criteria_of(targets), method
        self.slots, self.lengths, self.rows = slots, np.diff(slots), len(request.edges) - 1
        self.row_of = step_at(request.edges[:-1], slots[:-1], request.horizon)
        self.open: Mask = request.timeline.integral(request.timeline.arrival_rate, request.edges) > 0
        on_horizon = np.arange(self.rows + 1) == self.rows
        self._applies = np.array([on_horizon == (c.per == "horizon") for c in self.criteria])
        self.limits: Floats = np.where(self._applies, 1.0, np.inf)
        self.solves = 0
        self._evaluators: dict[tuple[float, bool], Evaluator] = {}
        self._model: Queue | None = None
        self._fit_notes: tuple[str, ...] = ()
        self._recent: dict[bytes, Performance] = {}

    def evaluate(self, servers: Counts) -> Performance:
        key = servers.astype(np.int64).tobytes()
        if key not in self._recent:
            self._recent = {**dict(list(self._recent.items())[-3:]), key: self._evaluated(servers)}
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
        return self.try_evaluate(servers) is not None and not self.broken(servers).any()

    def near(self, rows: Mask, reach: int) -> Mask:
        """The slots within `reach` rows of those marked."""
        reach = min(reach, self.rows)
        padded = np.pad(rows, reach, mode="wrap" if self.request.periodic else "constant")
        totals = np.append(0, np.cumsum(padded))
        return (totals[2 * reach + 1 :] > totals[: self.rows])[self.row_of]

    def staffing(self, servers: Counts, reasons: Mapping[int | None, str]) -> Staffing:
        """`reasons` say why a row, or the horizon (None), falls short."""
        achieved, edges, shortfalls = self.evaluate(servers), self.request.edges, []
        for column, line in np.argwhere((self._applies & (achieved.use > 1)).T).tolist():
            criterion, row = self.criteria[line], None if column == self.rows else column
            start, end = edges[[0, -1]] if row is None else edges[[row, row + 1]]
            value, limit = criterion.value(float(achieved.use[line, column])), round(criterion.value(1.0), 14)
            shortfalls.append(
                Shortfall(
                    row, float(start), float(end), criterion.measure, value, limit, reasons.get(row, "")
                )
            )
        result = self._solve(servers, self._within, fine=False)
        time = float(servers @ self.lengths)
        return Staffing(
            time=self.slots[:-1],
            servers=servers.astype(np.int64),
            server_time=time,
            cost=time,
            result=dataclasses.replace(
                result,
                queue=self._staffed(servers),
                notes=distinct_notes(self._fit_notes, result.notes),
            ),
            shortfalls=tuple(shortfalls),
        )

    def erlang_c(self, servers: Counts) -> Staffing | None:
        """The baseline's staff as it would truly do, if it can be solved."""
        return self.try_evaluate(servers) and self.staffing(servers, {})

    @property
    def _within(self) -> float:
        timed = (c.within for c in self.criteria if c.measure in TIMED_MEASURES)
        return next(timed, self.criteria[0].within)

    def _evaluated(self, servers: Counts) -> Performance:
        views = dict.fromkeys((c.within, c.at_instants) for c in self.criteria)
        results = {view: self._solve(servers, *view) for view in views}
        parts = [
            uses_of(c, results[c.within, c.at_instants], self.request.timeline, self.request.edges)
            for c in self.criteria
        ]
        use, tops, bottoms = (np.array(part) for part in zip(*parts, strict=True))
        total = bottoms.sum(axis=1)
        # With nothing under it, the horizon is as bad as its worst row.
        whole = np.divide(tops.sum(axis=1), total, out=use.max(axis=1), where=total > 0)
        self.solves += 1
        self.request.progress(self.solves / (self.solves + _HALFWAY_SOLVES))
        use = np.column_stack([use, np.minimum(whole, NEVER)])
        return Performance(use, tops, bottoms, next(iter(results.values())))

    def _solve(self, servers: Counts, within: float, fine: bool) -> Result:
        request = self.request
        if (within, fine) not in self._evaluators:
            self._model = self._model or self._fixed_model(servers)
            self._evaluators[within, fine] = Evaluator(
                self._model,
                self.slots[:-1],
                report_every=min(request.report_every, request.horizon) / (INSTANTS if fine else 1),
                within=within,
                method=self._method,
                initial=None if request.periodic else request.initial,
                **{name: getattr(request, name) for name in _PASSED_ON},
            )
        return self._evaluators[within, fine](servers)

    def _fixed_model(self, servers: Counts) -> Queue:
        """Let "auto" choose once. Plans judged by different methods or fits could not be compared."""
        if method_named(self._method) is not AUTO:
            return self.request.queue
        request = dataclasses.replace(self.request, queue=self._staffed(servers), within=self._within)
        check(AUTO, request)
        chooser = Chooser(request)
        if chooser.earlier is SIMULATOR:
            raise InputError(
                f"Planning cannot go on from a simulated Result. Give {option('initial')} as a number."
            )
        choice = _quick_fit(request) or chooser.best() or chooser.last_resort()
        self._method = choice.method.name
        self._fit_notes = () if choice.orders is None else tuple(chooser.fits.notes(choice.orders))
        return chooser.with_fits(choice.orders).queue

    def _staffed(self, servers: Counts) -> Queue:
        return self.request.queue.replace(servers=Profile(self.slots[:-1], servers.tolist()))


def _quick_fit(request: Request) -> Choice | None:
    """A cheaper fit than one solve would get, if a fit is needed anyway and this one is good."""
    chooser = Chooser(request)
    if not chooser.fits.needed or request.tol is not None:
        return None
    chooser.budget *= _FIT_BUDGET_SHARE
    choice = chooser.best()
    return choice if choice and chooser.is_good(choice) else None
