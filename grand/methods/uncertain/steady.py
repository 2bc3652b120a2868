"""The long run of a queue whose demand takes one outcome and keeps it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from grand.engines.common.extrapolation import largest_gap
from grand.methods.uncertain.quadrature import DEFAULT_TOL, Trapezoid
from grand.methods.uncertain.rule import EveryOutcome, Rule
from grand.model.checks import Floats
from grand.model.errors import UnstableError, UnsupportedError
from grand.model.measures import MEASURES
from grand.model.messages import call, either, option
from grand.model.notes import distinct_notes
from grand.model.queue import Queue, profile_of
from grand.model.steady import Steady
from grand.model.tallies import ratio
from grand.model.uncertainty.demand import factor_table, in_outcome, mean_day
from grand.model.uncertainty.kinds import DayFactor

# A closed form is cheap enough to be asked for many outcomes.
_FORMULA_TOL = 1e-7
# Each variance, and the mean whose own variance over the outcomes adds to it.
_MEAN_OF = {
    "var_queue": "mean_queue",
    "var_busy": "mean_busy",
    "var_in_system": "mean_in_system",
    "var_virtual_wait": "mean_virtual_wait",
}


def lasts_for_ever(queue: object) -> bool:
    """Whether it has an uncertainty that a steady state would not draw afresh."""
    if not isinstance(queue, Queue) or queue.uncertainty is None:
        return False
    return not isinstance(queue.uncertainty, DayFactor) or queue.uncertainty.every is None


def pooled_steady(queue: Queue, steady: Callable[[Queue], Steady]) -> Steady:
    """`steady` answers for a plain queue."""
    usual = steady(mean_day(queue))
    tol = _FORMULA_TOL if usual.error < _FORMULA_TOL / 10 else max(DEFAULT_TOL, usual.error)
    better: Rule | None = _first_rule(queue, usual, tol)
    known: dict[float, Steady] = {}
    while better is not None:
        rule = better
        known |= {one: _given(queue, one, steady) for one in rule.outcomes if one not in known}
        parts = _Steadies([known[one] for one in rule.outcomes])
        error, better = rule.judged(parts, max(tol, *(np.nan_to_num(one.error) for one in parts.each)))
    pooled = parts.pooled(rule.weights[:, 0], queue, error)
    return dataclasses.replace(
        pooled, formula=f"{pooled.formula}, over outcomes of the demand that each last"
    )


def _first_rule(queue: Queue, usual: Steady, tol: float) -> Rule:
    factor = queue.uncertainty
    if not isinstance(factor, DayFactor):
        table = factor_table(queue)
        if np.ptp(table.factors, axis=1).any():
            raise UnsupportedError(
                f"A factor of {option('uncertainty')} changes over the horizon, so the queue has no single steady "
                f"state. Use {call('solve')} with {option('periodic', True)}."
            )
        return EveryOutcome(range(len(table.weights)), table.weights)
    if factor._is_fixed:
        return EveryOutcome([1.0], np.ones(1))
    return Trapezoid.first_try(factor, np.nan_to_num(usual.mean_busy), tol)


def _given(queue: Queue, outcome: float, steady: Callable[[Queue], Steady]) -> Steady:
    plain = in_outcome(queue, outcome)
    try:
        return steady(plain)
    except UnstableError:
        afresh = either("DayFactor(every=...)", f"{option('uncertainty')} such as 10%:8h")
        factor = profile_of(plain, "arrival_rate").values[0] / profile_of(queue, "arrival_rate").values[0]
        raise UnstableError(
            f"The queue has no steady state in an outcome with {factor:.3g} times the demand, if that lasts for "
            f"ever. Give a patience or a waiting room, or say how long an outcome lasts, with {afresh}."
        ) from None


class _Steadies:
    def __init__(self, each: Sequence[Steady]) -> None:
        self.each = each
        found = [{**one.summary, **one.details} for one in each]
        names = [name for name in found[0] if all(name in one for one in found)]
        self._values = {name: np.array([one[name] for one in found]) for name in names}
        arrivals = self._values["arrivals"]
        lost = sum(
            np.nan_to_num(self._values.get(name, 0.0)) for name in ("p_abandon", "p_blocked", "p_balk")
        )
        on_time, without = (
            self._values.get(name, arrivals * math.nan)
            for name in ("service_level", "service_level_without_short_abandons")
        )
        self._bottoms = {
            "arrivals": arrivals,
            "served": arrivals * (1 - lost),
            "persistent": arrivals * np.nan_to_num(ratio(on_time, without), nan=1.0),
        }

    def _pool(self, weights: Floats) -> dict[str, float]:
        pooled = {}
        for name, values in self._values.items():
            shares = weights * self._bottoms.get((name in MEASURES and MEASURES[name].bottom) or "", 1.0)
            if not shares.any():
                shares = weights
            pooled[name] = max(float(shares @ np.where(shares != 0, values, 0.0) / shares.sum()), 0.0)
            if name in MEASURES and MEASURES[name].unit == "share":
                pooled[name] = min(pooled[name], 1.0)
        for variance, mean in _MEAN_OF.items():
            if variance in pooled:
                pooled[variance] += (
                    weights @ (self._values[mean] - pooled[mean]) ** 2 if mean in pooled else math.nan
                )
        return pooled

    def gaps(self, weights: Floats, others: Sequence[Floats]) -> list[float]:
        ours, *theirs = (np.array([[*self._pool(one[:, 0]).values()]]).T for one in (weights, *others))
        return [largest_gap(ours, one) for one in theirs]

    def scatter(self, weights: Floats, changes: Floats) -> float:
        return math.hypot(*self.gaps(weights, list(weights + changes)))

    def pooled(self, weights: Floats, queue: Queue, error: float) -> Steady:
        values, likeliest = self._pool(weights), self.each[int(weights.argmax())]
        tails = all(one._wait_tail is not None for one in self.each)
        by_topic = {note.topic: note for one in (*self.each, likeliest) for note in one.notes}
        return dataclasses.replace(
            likeliest,
            summary={name: float(values[name]) for name in likeliest.summary if name in values},
            details={name: float(values[name]) for name in likeliest.details if name in values},
            error=error + float(np.max([one.error for one in self.each])),
            notes=distinct_notes(by_topic.values()),
            queue=queue,
            _wait_tail=partial(_tail, weights, self.each) if tails else None,
            by_class={
                name: _Steadies([one.by_class[name] for one in self.each]).pooled(weights, queue, error)
                for name in likeliest.by_class
            },
        )


def _tail(weights: Floats, each: Sequence[Steady], wait: float) -> float:
    return float(weights @ [one.virtual_wait_sf(wait) for one in each])
