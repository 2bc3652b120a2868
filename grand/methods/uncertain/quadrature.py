"""The expectation over a DayFactor, by the trapezoidal rule in the factor's normal score.

The integrand is smooth and falls like a normal density, so the error falls faster than any power of the step
(Trefethen and Weideman 2014). Unlike a Gauss rule, this one keeps every solve when it is refined, holds
coarser rules that tell its error, and leaves an even grid for quantiles.
"""

from __future__ import annotations

import math

import numpy as np

from grand.methods.uncertain.pooling import EachOutcome
from grand.methods.uncertain.rule import Rule, Solved
from grand.model.checks import Floats
from grand.model.uncertainty.kinds import DayFactor

DEFAULT_TOL = 1e-3
MOST_OUTCOMES = 600
# The normal score of spread.RAREST, rounded up. The grid has a point at minus this, and reaches at least this.
_SPAN = 2.33
# Past this score no outcome has a chance that a float could add to 1, even for a measure that is nearly 0.
_FARTHEST = 12.0
# For the first step, so that few queues need a second; and margins on the estimates of the error, so that none
# falls short in benchmarks/day_factor_errors.py.
_STEP, _SHARPNESS, _LEAST_FIRST_STEP = 3.0, 0.25, 0.1
_END_SAFETY, _INSIDE_SAFETY = 1.5, 10.0


class Trapezoid(Rule):
    """The points numbered `first` to `last` are solved. Those beyond are extrapolated from the nearest three."""

    default_tol = DEFAULT_TOL

    def __init__(self, factor: DayFactor, step: float, first: int, last: int, most: int) -> None:
        self.factor, self.step, self.first, self.last, self.most = factor, step, first, last, most
        self._numbers = np.arange(-int((_FARTHEST - _SPAN) / step), int((_FARTHEST + _SPAN) / step) + 1)
        self._scores = self._numbers * step - _SPAN
        self._factors = factor._at_scores(self._scores)
        self._solved = (self._numbers >= first) & (self._numbers <= last)
        self.outcomes = self._factors[self._solved].tolist()
        self.weights = self._weights()

    @classmethod
    def first_try(cls, factor: DayFactor, load: float, tol: float, most: int = MOST_OUTCOMES) -> Trapezoid:
        """A queue with this offered load turns from quiet to overloaded as the factor moves by 1 / sqrt(load)."""
        digits = math.log(10 / min(tol, DEFAULT_TOL))
        step = max(
            _STEP * math.sqrt(1 / digits / (1 + _SHARPNESS * factor.cv**2 * (load + 4))), _LEAST_FIRST_STEP
        )
        # A grid that proves too short costs nothing, for it is only lengthened.
        reach = math.sqrt(2 * digits) - 1.5
        first = min(round((_SPAN + 0.5 - reach) / step), 0)
        return cls(factor, step, first, math.ceil((reach + _SPAN) / step), most)

    def each_outcome(self) -> EachOutcome:
        return EachOutcome(self.weights[:, 0], self._scores[self._solved])

    def judged(self, parts: Solved, goal: float) -> tuple[float, Rule | None]:
        coarser = [self._weights(stride, offset) for stride in (2, 3) for offset in range(stride)]
        gaps = parts.gaps(self.weights, [self._weights(low=2), self._weights(high=2), *coarser])
        low, high = _END_SAFETY * gaps[0], _END_SAFETY * gaps[1]
        inside = _error_from(max(gaps[2:4]), max(gaps[4:]))
        error = low + high + inside
        if error <= goal or len(self.outcomes) >= self.most:
            return error, None
        more, allowed = max(round(0.5 / self.step), 1), max(goal - inside, goal / 3)
        lower, higher = (low + high > allowed and end >= min(max(low, high), allowed) for end in (low, high))
        first = max(self.first - more * lower, int(self._numbers[0]))
        last = min(self.last + more * higher, int(self._numbers[-1]))
        if (first, last) != (self.first, self.last):
            return error, Trapezoid(self.factor, self.step, first, last, self.most)
        return error, Trapezoid(self.factor, self.step / 2, 2 * first, 2 * last, self.most)

    def _weights(self, stride: int = 1, offset: int = 0, low: int = 3, high: int = 3) -> Floats:
        """Of the rule on every `stride`th point, with the ends extrapolated from `low` and `high` points."""
        density = np.exp(-(self._scores**2) / 2) * (self._numbers % stride == offset)
        density /= density.sum()
        weights, solved = density[self._solved], np.array(self.outcomes)
        for beyond, near in (
            (self._numbers < self.first, slice(low)),
            (self._numbers > self.last, slice(-high, None)),
        ):
            weights[near] += _lagrange(solved[near], self._factors[beyond]) @ density[beyond]
        return weights[:, None]


def _lagrange(points: Floats, at: Floats) -> Floats:
    """The weight of each of `points` in the polynomial through them, at each of `at`."""
    return np.array(
        [
            np.prod([(at - other) / (point - other) for other in np.delete(points, i)], axis=0)
            for i, point in enumerate(points)
        ]
    )


def _error_from(double: float, treble: float) -> float:
    """The error at the rule's own step, from those at twice and three times that.

    If it falls like exp(-c / step), that is `double * (double / treble) ** 3`. The error at twice the step can
    vanish by chance, which that at three times, with its three offsets, cannot. So it is held to a share of what
    the fastest fall, like exp(-c / step^2), would leave.
    """
    double = max(double, 0.6 * min(treble / 2, 1.0) ** 2.25)
    return double * min(_INSIDE_SAFETY * min(double / max(treble, 1e-300), 1.0) ** 3, 1.0)
