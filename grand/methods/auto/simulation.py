"""The simulator as one of `auto`'s methods: how many replications, and what error to expect of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from grand.engines.simulation.runner import estimate_work, simulate_request
from grand.model.errors import TooLargeError
from grand.model.progress import part_of
from grand.model.request import Request
from grand.model.result import Result

SEED = 0
FEWEST_REPLICATIONS = 32
_PILOT_SHARE = 0.05
_SECONDS_PER_CUSTOMER = 1.5e-7  # On a nominal core.
# A half-width is itself uncertain, so take this many times the replications that should just do.
_MARGIN = 1.3
# The mean absolute error of a normal estimate over its 95% half-width.
_ERROR_PER_HALF_WIDTH = math.sqrt(2 / math.pi) / 1.96


class Simulation:
    """A short pilot run, and the longer one that it shows to be needed. Raises TooLargeError if neither fits."""

    def __init__(self, request: Request, budget: float, longest: float) -> None:
        self.request, self.longest = request, longest
        if (least := _seconds(request, FEWEST_REPLICATIONS)) > longest:
            raise TooLargeError(
                f"No analytic method fits this queue, and even {FEWEST_REPLICATIONS} replications would take "
                f"about {least:,.0f} s. Check that the horizon, rates and times share one unit, shorten the "
                "horizon, or call grand.simulate."
            )
        self.affordable = self._replications_in(budget)
        self.pilot_size = max(int(self.affordable * _PILOT_SHARE), FEWEST_REPLICATIONS)
        self.pilot = self._run(self.pilot_size, 0.0, _PILOT_SHARE)

    def expected_error(self) -> float:
        """The WRE of the mean queue that the budget buys, or of p_delay if that is larger. Infinite if unknown."""
        widths = [
            np.sum(getattr(self.pilot.half_width, name)) / total
            for name in ("mean_queue", "p_delay")
            if (total := np.sum(getattr(self.pilot, name)))
        ]
        shrinkage = math.sqrt(self.pilot_size / self.affordable)
        return float(max(widths, default=math.inf)) * _ERROR_PER_HALF_WIDTH * shrinkage

    def within_budget(self, goal: float) -> Result:
        """As many replications as reach `goal`, or as the budget allows."""
        size = min(_needed(self.pilot, self.pilot_size, goal), self.affordable)
        return self.pilot if size <= self.pilot_size else self._run(size, _PILOT_SHARE, 1.0)

    def to_tolerance(self, tol: float) -> Result:
        """As many replications as reach `tol`, whatever the budget."""
        result, size, most = self.pilot, self.pilot_size, self._replications_in(self.longest)
        stages = _stages()
        while result.error > tol:
            if (needed := _needed(result, size, tol)) > most:
                raise TooLargeError(
                    f"No analytic method fits this queue, and tol={tol:g} would take about {needed:.1e} "
                    f"replications. Drop tol, give {1.2 * tol * math.sqrt(needed / most):.2g} or more, "
                    "or call grand.simulate."
                )
            result, size = self._run(needed, *next(stages)), needed
        return result

    def _replications_in(self, seconds: float) -> int:
        few, many = (_seconds(self.request, size) for size in (1000, 2000))
        return max(int(1000 + 1000 * (seconds - few) / (many - few)), FEWEST_REPLICATIONS)

    def _run(self, size: int, begin: float, end: float) -> Result:
        part = dataclasses.replace(self.request, progress=part_of(self.request.progress, begin, end))
        return simulate_request(part, size, SEED)


def _seconds(request: Request, size: int) -> float:
    return estimate_work(request, size) * _SECONDS_PER_CUSTOMER


def _needed(result: Result, size: int, goal: float) -> int:
    return math.ceil(size * _MARGIN * (result.error / goal) ** 2)


def _stages() -> Iterator[tuple[float, float]]:
    """The shares of the progress for a run and any further ones, so that it never goes back."""
    left = 1 - _PILOT_SHARE
    while True:
        yield 1 - left, 1 - left / 10
        left /= 10
