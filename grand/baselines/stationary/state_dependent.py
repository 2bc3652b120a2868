"""Fluid and diffusion approximations of M(n)/M(n)/s/r+M(n), from sections 2 and 3 of Whitt (2005)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, UnstableError, UnsupportedError

Rate = Callable[[float], float]

# The points at which the drift is searched for changes of sign.
_GRID = 4001
# A drift under this share of the rates is 0.
_BALANCED = 1e-10


@dataclass(frozen=True)
class FixedPoint:
    """A number present at which arrivals and departures balance.

    Attributes
    ----------
    level : float
    stable : bool
        Whether the fluid returns to it from both sides.
    variance : float
        Of the normal law about it, (3.4). NaN unless the drift is smooth and falling there.
    """

    level: float
    stable: bool
    variance: float


@dataclass(frozen=True, kw_only=True)
class StateDependentQueue:
    """A queue whose total rates are continuous functions of the number present.

    Parameters
    ----------
    arrival_rate, service_rate, abandonment_rate : callable
        From the number present, which may be fractional, to the total rate. By default nobody gives up.

    Examples
    --------
    >>> erlang_a = StateDependentQueue(
    ...     arrival_rate=lambda n: 120,
    ...     service_rate=lambda n: min(n, 100),
    ...     abandonment_rate=lambda n: max(n - 100, 0) / 2,
    ... )
    >>> [(round(point.level), round(point.variance)) for point in erlang_a.fixed_points(up_to=1000)]
    [(140, 240)]
    """

    arrival_rate: Rate
    service_rate: Rate
    abandonment_rate: Rate | None = None

    def __post_init__(self) -> None:
        for name, rate in vars(self).items():
            if not callable(rate) and not (rate is None and name == "abandonment_rate"):
                raise InputError(f"{name} is {checks.shown(rate)}. Give a function of the number present.")
        if self._flows(0.0)[1] > 0:
            raise InputError(
                "Customers leave the empty queue. Make service_rate(0) and abandonment_rate(0) 0."
            )

    def fixed_points(self, up_to: float) -> list[FixedPoint]:
        """Every solution of (2.2) from 0 to `up_to`, rising. A stretch of solutions is given by its two ends.

        The rates are sampled at 4,001 points, so features narrower than that spacing may be missed.
        """
        from scipy.optimize import brentq

        grid = self._with_turns(np.linspace(0, checks.positive(up_to, "up_to"), _GRID))
        signs = np.array([self._sign(level) for level in grid])
        padded = np.concatenate([[1], signs, [-1]])
        points = []
        for i in np.flatnonzero(signs == 0):
            if padded[i] or padded[i + 2]:
                points.append(self._fixed_point(float(grid[i]), padded[i] > 0 > padded[i + 2]))
        for i in np.flatnonzero(signs[:-1] * signs[1:] < 0):
            points.append(self._fixed_point(brentq(self._drift, grid[i], grid[i + 1]), signs[i] > 0))
        if not points:
            raise UnstableError(
                f"Arrivals outrun departures at every level up to {up_to:g}, so there is no fixed point. "
                "Raise up_to, or the rates of leaving."
            )
        return sorted(points, key=lambda point: point.level)

    def path(self, start: float, times: ArrayLike) -> tuple[Floats, Floats]:
        """The fluid (2.17) from `start` present at time 0, and the variance of the diffusion about it."""
        from scipy.integrate import solve_ivp

        at = checks.frozen_array(np.ravel(times), "times", 1)
        checks.refuse_entries(at, at < 0, "times", "Give times of 0 or more.")

        def change(_: float, state: Floats) -> list[float]:
            level = max(float(state[0]), 0.0)
            coming, going = self._flows(level)
            return [coming - going, sum(self._slopes(level)) * state[1] + coming + going]

        first = [checks.non_negative(start, "start"), 0.0]
        solution = solve_ivp(
            change, (0, at.max() or 1.0), first, "BDF", dense_output=True, rtol=1e-8, atol=1e-9
        )
        if not solution.success:
            raise UnsupportedError(
                f"The fluid cannot be followed past time {solution.t[-1]:g}. Give continuous, bounded rates."
            )
        level, variance = np.maximum(solution.sol(at), 0.0).reshape(2, *np.shape(times))
        return level, variance

    def _flows(self, level: float) -> tuple[float, float]:
        coming, served, quitting = (
            0.0 if rate is None else checks.non_negative(rate(level), f"{name}({level:g})")
            for name, rate in vars(self).items()
        )
        return coming, served + quitting

    def _drift(self, level: float) -> float:
        coming, going = self._flows(level)
        return coming - going

    def _sign(self, level: float) -> int:
        coming, going = self._flows(level)
        return 0 if abs(coming - going) <= _BALANCED * (coming + going) else 1 if coming > going else -1

    def _slopes(self, level: float) -> tuple[float, float]:
        """Of the drift, on the left and on the right."""
        step = 1e-6 * max(level, 1.0)
        middle = max(level, step)
        left, right = np.diff([self._drift(middle + move) for move in (-step, 0.0, step)]) / step
        return float(left), float(right)

    def _with_turns(self, grid: Floats) -> Floats:
        """The grid, with each turning point of the drift in place of the point nearest to it.

        That shows the solutions at which the drift only touches 0, and pairs that lie close together.
        """
        from scipy.optimize import minimize_scalar

        drift, refined = [self._drift(level) for level in grid], grid.copy()
        for i, (before, after) in enumerate(pairwise(np.diff(drift)), start=1):
            if before * after <= 0 and before != 0 and drift[i] * before < 0:
                refined[i] = minimize_scalar(
                    lambda level, side: side * self._drift(level),
                    args=(np.sign(drift[i]),),
                    bounds=(grid[i - 1], grid[i + 1]),
                    method="bounded",
                    options={"xatol": 1e-12},
                ).x
        return np.sort(refined)

    def _fixed_point(self, level: float, stable: bool) -> FixedPoint:
        left, right = self._slopes(level)
        smooth = stable and left < 0 and math.isclose(left, right, rel_tol=1e-2)
        return FixedPoint(
            level, bool(stable), -2 * self._flows(level)[0] / (left + right) if smooth else math.nan
        )
