"""Returns as a known flow: the expected redials and revisits are added to the arrival rate until they settle.

That leaves out only that returns come in bursts which follow the queue's own, so it is close where the time away
is long beside the queue's memory, or where few return.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grand.engines.common.around import AwayState
from grand.engines.common.limits import SIMULATE, WITHOUT_PERIODIC
from grand.engines.common.periodic import least_moving
from grand.engines.common.stability import require_stable
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.errors import TooLargeError
from grand.model.method import Method
from grand.model.notes import ERROR, Note
from grand.model.profile import Profile
from grand.model.progress import no_progress
from grand.model.queue import chats_each, full_pace, returns_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import CustomerTallies, make_result, merged_rows, ratio
from grand.model.timeline import step_at
from grand_kernels.common.jit import Ints

# Rows are split until the mean time away has so many steps, but not into more steps than the second figure in all.
_STEPS_AWAY, _MOST_STEPS = 30, 300
# What goes into the error to expect: bursts of any returns, those of redials, and holding the rate for a step.
_BURSTS, _REDIALS, _REDIALS_OF_FEW, _STEPS = 0.25, 0.04, 0.5, 0.5
_MOST_ROUNDS, _REMEMBERED = 60, 6
# The rounds stop when one moves the arrivals by under this share, unless tol is smaller. Feeding back is no closer.
_SETTLED, _FINEST = 1e-4, 1e-7
# A share of the arrivals moves a measure by about this many times as much.
_LEVERAGE = 10.0
_QUICK_TOL = 1e-3
# A time away is followed for this many horizons. In a periodic run, the rest is spread evenly.
_HORIZONS_AWAY = 40


def first_round(request: Request) -> Request:
    """The plain request with the fresh arrivals alone, in rows as short as the returns need."""
    initial, rows = request.initial, math.ceil(request.horizon / request.report_every - 1e-9)
    parts = min(math.ceil(_STEPS_AWAY * request.report_every / _least_away(request)), _MOST_STEPS // rows)
    if request.periodic and len(request.timeline) == 1:
        parts = 1
    if isinstance(initial, Result) and isinstance(initial._end_state, AwayState):
        initial = dataclasses.replace(initial, _end_state=initial._end_state.plain)
    plain = request.with_queue(redial=None, revisit=None).with_rows_split(max(parts, 1))
    return dataclasses.replace(plain, initial=initial, progress=no_progress)


def _least_away(request: Request) -> float:
    return min((way.after.mean for way in returns_of(request.queue)), default=math.inf)


def fed_back(request: Request, solver: Method) -> Result:
    require_stable(request)
    plain, goal = first_round(request), min(max((request.tol or 1.0) / 10, _FINEST), _SETTLED)
    flows = _Flows(request, plain.edges)
    # Until the last round, only the flows are wanted.
    quick = dataclasses.replace(
        plain, within=0.0, stay_limit=None, tol=None if plain.delta else max(plain.tol or 0.0, _QUICK_TOL)
    )
    given: list[Floats] = []
    made: list[Floats] = []
    returns, last = flows.first_guess(), False
    for done in range(_MOST_ROUNDS):
        result = solver.solve(flows.added(plain if last else quick, returns))
        found, due = flows.returns_from(result)
        given, made = [*given[-_REMEMBERED:], returns], [*made[-_REMEMBERED:], found]
        better = np.maximum(least_moving(np.array(made) - given, 1e-8) @ made, 0.0)
        arrivals = max(result.arrivals.sum(), 1e-300)
        move = float(max(np.abs(one - returns).sum() for one in (found, better)) / arrivals)
        if last and move <= max(goal, min(result.error, _QUICK_TOL) * found.sum() / arrivals):
            return _result(request, result, returns, AwayState(result._end_state, due), _LEVERAGE * move)
        returns, last = better, last or move <= 3 * goal
        request.progress(1 - 0.7 ** (done + 1))
    raise TooLargeError(
        f"The flow of returns has not settled after {_MOST_ROUNDS} rounds, so they very nearly overload the queue. Add "
        f"servers, lower the chance of a return, solve {WITHOUT_PERIODIC}, or use {SIMULATE}."
    )


class _Flows:
    """From those who leave in each step to those who come back in each."""

    def __init__(self, request: Request, edges: Floats) -> None:
        self.request, self.edges, queue = request, edges, request.queue
        steps, timeline = len(edges) - 1, request.timeline
        self.even = np.linspace(0.0, request.horizon * _HORIZONS_AWAY, steps * _HORIZONS_AWAY + 1)
        self.lags = [
            one.chance * _lags(one.after, self.even) if one else None for one in (queue.redial, queue.revisit)
        ]
        self.fresh = timeline.integral(timeline.arrival_rate, edges)
        earlier = request.initial._end_state if isinstance(request.initial, Result) else None
        self.inherited = (
            np.interp(self.even, *earlier.due) if isinstance(earlier, AwayState) else 0 * self.even
        )

    def added(self, plain: Request, returns: Floats) -> Request:
        timeline, horizon = self.request.timeline, self.request.horizon
        starts = np.union1d(timeline.edges[:-1], self.edges[:-1])
        starts = starts[np.diff(starts, append=horizon) > 1e-9 * horizon]
        rates = timeline.arrival_rate[timeline.epoch_at(starts)]
        rates = rates + (returns / np.diff(self.edges))[step_at(self.edges[:-1], starts, horizon)]
        return plain.with_queue(arrival_rate=Profile([0.0, *starts[1:].tolist()], rates.tolist()))

    def first_guess(self) -> Floats:
        """As a fluid, in which whatever the servers cannot take at once is lost, if any can be."""
        timeline, queue = self.request.timeline, self.request.queue
        speeds = full_pace(queue) / np.array([law.mean for law in timeline.service])
        capacity, returns = timeline.integral(timeline.servers * speeds, self.edges), 0 * self.fresh
        loses = queue.patience is not None or queue.waiting_room is not None or queue.balking is not None
        for _ in range(20):
            lost = np.maximum(self.fresh + returns - capacity, 0.0)
            returns = self._returns(lost * loses, self.fresh + returns - lost)[0]
        return returns

    def returns_from(self, result: Result) -> tuple[Floats, tuple[Floats, Floats]]:
        sums = result._sums
        lost = sums["abandonments"] + sums["blocked"] + sums["balked"]
        present = sums["mean_queue"] + sums["mean_busy"] * chats_each(result.queue)
        # Whoever has come, and is neither there nor lost, has been served. The last step goes on as the one before.
        growth = np.diff(present, append=present[0])
        if not self.request.periodic:
            growth[-1] = growth[-2] * np.divide(*np.diff(self.edges[-3:])[::-1]) if len(growth) > 1 else 0.0
        return self._returns(lost, np.maximum(sums["arrivals"] - lost - growth, 0.0))

    def _returns(self, lost: Floats, served: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
        """By step; and the total by each time after the horizon."""
        steps, size = len(lost), 1 << (len(self.even) + len(lost)).bit_length()
        counts = np.diff(self.inherited)
        for leaving, lags in zip((lost, served), self.lags, strict=True):
            if lags is not None:
                evenly = np.diff(
                    np.interp(self.even[: steps + 1], self.edges, np.append(0.0, np.cumsum(leaving)))
                )
                if self.request.periodic:
                    lags = lags[:-1].reshape(-1, steps).sum(axis=0) + lags[-1] / steps
                spread = np.fft.irfft(np.multiply(np.fft.rfft(evenly, size), np.fft.rfft(lags, size)), size)
                counts = counts + spread[: len(counts)].clip(0)
        if self.request.periodic:
            counts = counts.reshape(-1, steps).sum(axis=0)
        totals = np.append(0.0, np.cumsum(counts))
        by_step = np.diff(np.interp(self.edges, self.even[: steps + 1], totals[: steps + 1]))
        return by_step, (self.even[: len(totals) - steps], totals[steps:] - totals[steps])


def _lags(after: Distribution, edges: Floats) -> Floats:
    """For one who leaves at a random time in the first step, the chance of returning in each, and last after all."""
    later = np.append(1.0, np.diff(after.limited_mean(edges)) / edges[1])
    return np.append(-np.diff(later), later[-1]).clip(0)


@dataclass(frozen=True)
class _SomeRows:
    tail: Callable[[float], Floats]
    rows: Ints

    def __call__(self, wait: float) -> Floats:
        return self.tail(wait)[self.rows]


def _result(request: Request, plain: Result, returns: Floats, end: AwayState, error: float) -> Result:
    firsts = np.flatnonzero(np.diff(step_at(request.edges[:-1], plain.time, request.horizon), prepend=-1))
    work = plain._sums["served_stay"] - plain._sums["served_wait"]
    sums = merged_rows({**plain._sums, "returns": returns, "served_work": work}, firsts)
    return make_result(
        request,
        CustomerTallies(**{name: sums[name] for name in sums.keys() & CustomerTallies.__dataclass_fields__}),
        method=plain.method,
        error=plain.error + error,
        notes=[
            _note(_expected_error(request, plain, returns)),
            *(note for note in plain.notes if note.topic != "stranded"),
        ],
        queue_pmf=None if plain.queue_pmf is None else plain.queue_pmf[firsts],
        wait_tail=plain._wait_tail and _SomeRows(plain._wait_tail, firsts),
        end_state=end,
    )


def _expected_error(request: Request, plain: Result, returns: Floats) -> float:
    """In the mean queue. The constants are fitted to benchmarks/customer_errors.py, to err on the high side."""
    queue, timeline, sums = request.queue, request.timeline, plain._sums
    service = float(np.mean([law.mean for law in timeline.service]))
    # Each weighted by the queue: the share of the arrivals that are returns, and how much that moves in a step.
    weights = sums["queue_time"] / max(sums["queue_time"].sum(), 1e-300)
    shares = ratio(returns, sums["arrivals"]).clip(0)
    share = float(weights @ np.nan_to_num(shares))
    rates = returns / sums["length"]
    steps = np.abs(np.diff(rates, prepend=rates[-1 if request.periodic else 0])) * sums["length"]
    unevenness = float(weights @ np.nan_to_num(ratio(steps, sums["arrivals"])))
    # For how long the queue remembers a burst, beside how long those from the burst are away.
    memory = service * (1 + float(weights @ sums["var_queue"]) / max(float(timeline.servers.mean()), 1.0))
    away = _least_away(request)
    root = math.sqrt(max(timeline.servers.max(), 1))
    redials = queue.redial.chance * (_REDIALS + _REDIALS_OF_FEW / root) if queue.redial and share else 0.0
    return min(max(_BURSTS * share, redials) / math.sqrt(1 + away / memory) + _STEPS * unevenness * root, 1.0)


def _note(size: float) -> Note:
    return Note(
        "Returns were added to the arrival rate at their expected flow, as if they did not depend on how long "
        f"the queue has just been. {ERROR} does not include the effect: expect up to {100 * size:.2g}% in the mean "
        f"queue, and several times that in its variance. {SIMULATE} follows each return.",
        "fit",
        size=size,
        topic="returns fed back",
    )
