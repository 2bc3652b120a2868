"""A Target as numbers: how much of each limit a Result uses up, in each interval and over the horizon."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import duration, option
from grand.model.notes import Note, fit_error
from grand.model.queue import Queue, class_profiles, profile_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.steady import Steady
from grand.model.timeline import Timeline, step_at, timeline_of
from grand.planning.target import Target, limits_of, within_of

# The limits that depend on `within`.
TIMED_MEASURES = ("service_level", "p_late")
# The instants in an interval at which p_delay and p_late are judged.
INSTANTS = 10
# The use of a limit on the mean wait by those who are never served. Finite, so that it can be subtracted.
NEVER = 1e12
# With a smaller share of all arrivals left for ever, the queue counts as cleared.
_CLEARED = 1e-6
_ON_LOG_SCALE = ("mean_wait", "occupancy", "overtime")
# A model's error is an average over rows, and that of a fit over queues too. One row's may be this many times it.
_ERRORS_A_MARGIN = 2.0
# The WRE to allow for an approximation that does not know its own.
_UNKNOWN_ERROR = 0.03
_LARGEST_MARGIN = 0.25
# Measures of those served, which nobody left waiting for ever may flatter.
OF_THE_SERVED = ("mean_wait", "p_long_stay")

Item = TypeVar("Item")
Answer = TypeVar("Answer", Result, Steady)


class Criterion(NamedTuple):
    """One limit of a target, as a cap: for the service level, on the share who are not served in time."""

    measure: str
    cap: float
    within: float
    per: str
    confidence: float | None = None
    of: str | None = None
    stay_limit: float | None = None

    @property
    def at_instants(self) -> bool:
        return self.measure in ("p_delay", "p_late")

    @property
    def is_share(self) -> bool:
        return self.measure != "mean_wait"

    def part_of(self, answer: Answer) -> Answer:
        """The Result or the Steady of the customers whom it is for."""
        return answer if self.of is None else answer.by_class[self.of]

    def use(self, values: Floats) -> Floats:
        """Values of the measure as shares of the cap. Over 1, the limit is missed."""
        return (1 - values if self.measure == "service_level" else values) / self.cap

    def value(self, use: float) -> float:
        if self.measure == "service_level":
            return max(1 - use * self.cap, 0.0)
        return math.inf if use >= NEVER else use * self.cap

    def score(self, use: Floats) -> Floats:
        """Use on a scale on which each server makes about the same difference."""
        from scipy.special import ndtri

        if self.measure in _ON_LOG_SCALE:
            return np.log(np.maximum(use, 1e-12))
        return ndtri(np.clip(use * self.cap, 1e-12, 1 - 1e-12))

    def unscore(self, score: Floats) -> Floats:
        from scipy.special import ndtr

        return np.exp(score) if self.measure in _ON_LOG_SCALE else ndtr(score) / self.cap


def criteria_of(targets: Sequence[Target], queue: Queue) -> list[Criterion]:
    """The limits of all targets."""
    criteria = []
    for target in targets:
        for name, limit in limits_of(target).items():
            cap = 1 - limit if name == "service_level" else limit
            per, within = "horizon" if name == "overtime" else target.per, within_of(target, queue)
            criteria.append(
                Criterion(name, cap, within, per, target.confidence, target.of, target.stay_limit)
            )
            if name == "p_long_stay":
                _require_short_service(criteria[-1], queue)
    return criteria


def _require_short_service(criterion: Criterion, queue: Queue) -> None:
    assert criterion.stay_limit is not None
    laws = [set(profile.values) for profile in _own(class_profiles(queue, "service"), queue, criterion.of)]
    time = criterion.stay_limit / min(queue.concurrency or [1.0])
    least = np.array([min(float(law.sf(time)) for law in own) for own in laws])
    shares = np.array([min(p.values) for p in _own(class_profiles(queue, "share"), queue, criterion.of)])
    if (share := float(max(least @ shares, least.min()))) >= criterion.cap:
        raise InputError(
            f"No number of servers reaches a target for {option('p_long_stay')} of {100 * criterion.cap:.4g}%: service "
            f"alone takes over {duration(criterion.stay_limit)} for {100 * share:.4g}%. Allow more, or give a longer "
            f"{option('stay_limit')}."
        )


def _own(by_class: Sequence[Item], queue: Queue, of: str | None) -> Sequence[Item]:
    """Of something that there is for each class, that of the class `of`, or all."""
    return by_class if of is None else [by_class[[one.name for one in queue.classes].index(of)]]


def uses_of(
    criterion: Criterion, result: Result, demand: Timeline, edges: Floats
) -> tuple[Floats, Floats, Floats]:
    """The use in each interval, and the parts of the top and the bottom of the use over the horizon.

    An interval with no fresh arrivals uses nothing. Any who come back in it count over the horizon.
    """
    name, queue, result = criterion.measure, result.queue, criterion.part_of(result)
    if criterion.of is not None:
        demand = _own(demand.classes, queue, criterion.of)[0]
    if name == "overtime":
        work = result._sums["busy_time"] + result.overtime
        return np.zeros(len(work)), criterion.use(result.overtime), work
    if criterion.at_instants:
        worst, open_ = np.zeros(len(edges) - 1), demand.arrival_rate[demand.epoch_at(result.time)] > 0
        rows = step_at(edges[:-1], result.time, edges[-1])
        # Arrivals that fall between the instants are judged by them all.
        unseen = (demand.integral(demand.arrival_rate, edges) > 0) & (np.bincount(rows, open_) == 0)
        np.maximum.at(worst, rows, criterion.use(getattr(result, name)) * (open_ | unseen[rows]))
        return worst, criterion.use(np.full(len(worst), result.summary[name])), np.ones(len(worst))
    fresh = demand.integral(demand.arrival_rate, edges) > 0
    use, weights, open_ = criterion.use(getattr(result, name)), result.arrivals, result.arrivals > 0
    if name == "occupancy":
        timeline = timeline_of(result.queue)
        weights = timeline.integral(timeline.servers, edges)
        # With arrivals and nobody on duty the ratio is empty, but no cap on it is met.
        use = np.where(weights > 0, use, open_ / criterion.cap)
        return use * open_ * fresh, use * weights, weights
    if name in (*OF_THE_SERVED, "p_abandon") and (stranded := stranded_in(result, criterion.of)):
        last = np.flatnonzero(open_)[-1]
        use[last] += stranded / weights[last] / criterion.cap if name == "p_abandon" else np.nan
    if name in OF_THE_SERVED:
        weights = weights * np.nan_to_num(1 - result.p_abandon - result.p_blocked - result.p_balk)
    use = np.where(open_, np.nan_to_num(use, nan=NEVER), 0.0)
    return use * fresh, np.where(use < NEVER, use * weights, NEVER * result.arrivals.sum()), weights


def margins_of(criterion: Criterion, result: Result, use: Floats, request: Request) -> Floats:
    """By how much the `use` in each row and over the horizon may truly be higher than the Result has it."""
    result = criterion.part_of(result)
    if result.half_width is None:
        return error_margin(criterion, use, result.error, result.notes)
    name, edges = criterion.measure, request.edges
    widths = np.zeros(len(use))
    np.fmax.at(widths, step_at(edges[:-1], result.time, edges[-1]), getattr(result.half_width, name))
    widths[-1] = np.nan_to_num(result.half_width.summary[name])
    if name == "overtime":
        return widths * (np.arange(len(use)) == len(use) - 1) * use / (result.summary[name] or 1.0)
    return widths / criterion.cap


def error_margin(criterion: Criterion, use: Floats, error: float, notes: Iterable[Note]) -> Floats:
    """The margin for a method's numerical `error`, and for the approximations in its notes."""
    fits = fit_error(notes)
    error = np.nan_to_num(error) + (_UNKNOWN_ERROR if fits is None else fits)
    room = np.maximum(1 - use * criterion.cap, 0.0) if criterion.is_share else 1.0
    return np.where(use < NEVER, use * room, 0.0) * min(_ERRORS_A_MARGIN * error, _LARGEST_MARGIN)


def stranded_in(result: Result, of: str | None = None) -> float:
    """The expected number who are left waiting for ever, or 0 if the queue is as good as cleared."""
    queue, summary = result.queue, result.summary
    lasts = [profile.values[-1] for profile in _own(class_profiles(queue, "patience"), queue, of)]
    all_leave = all(patience is not None and float(patience.sf(np.inf)) == 0 for patience in lasts)
    if result.periodic or all_leave or profile_of(queue, "servers").values[-1] or not summary["arrivals"]:
        return 0.0
    served = float(result._sums["served"].sum()) / summary["arrivals"]
    share = 1 - served - summary["p_abandon"] - summary["p_blocked"] - summary["p_balk"]
    return share * summary["arrivals"] if share > _CLEARED else 0.0
