"""The simulator as one of `auto`'s methods: how many replications, and what error to expect of them."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from grand.methods.auto.choice import DEFAULT_GOAL, LONGEST_SECONDS
from grand.methods.registry import SIMULATOR
from grand.model.errors import TooLargeError
from grand.model.messages import call, either, offer, option
from grand.model.method import Method
from grand.model.notes import Note
from grand.model.progress import part_of
from grand.model.request import Request
from grand.model.result import Result

FEWEST_REPLICATIONS = 32
_PILOT_SHARE = 0.05
# A half-width is itself uncertain, so take this many times the replications that should just do.
_MARGIN = 1.3
# The mean absolute error of a normal estimate over its 95% half-width.
_ERROR_PER_HALF_WIDTH = math.sqrt(2 / math.pi) / 1.96


@dataclass
class Simulated(Method):
    """The simulator, with the replications that reach tol or that `budget` seconds buy."""

    budget: float
    reason: str
    common_numbers: bool = False
    name, label = SIMULATOR.name, SIMULATOR.label

    def objection(self, request: Request) -> str:
        return SIMULATOR.objection(request)

    def solve(self, request: Request) -> Result:
        request = dataclasses.replace(request, common_numbers=self.common_numbers)
        pilot, tol = Pilot(request, self.budget), request.tol
        result = pilot.within_budget() if tol is None else pilot.to_tolerance(tol)
        errors = either("`error` and `half_width`", "The estimated error and the figures after \u00b1")
        smaller = offer("tol", f"give a smaller {option('tol')}, or ")
        note = Note(
            f"auto took the simulator, {self.reason}. {errors} give the sampling error. "
            f"For less, {smaller}use {call('simulate')} with more replications.",
            "sampling",
        )
        return dataclasses.replace(result, notes=(note, *result.notes))


class Pilot:
    """A short pilot run, and the longer one that it shows to be needed. Raises TooLargeError if neither fits."""

    def __init__(self, request: Request, budget: float) -> None:
        self.request = request
        if (least := _seconds(request, FEWEST_REPLICATIONS)) > LONGEST_SECONDS:
            cost = f"about {least:,.0f} s" if least < math.inf else "the simulator past its limits"
            raise TooLargeError(
                f"No analytic method fits this queue, and even {FEWEST_REPLICATIONS} replications would take "
                f"{cost}. Check that the horizon, rates and times share one unit, shorten the "
                f"horizon, or use {call('simulate')}."
            )
        self.affordable = self._replications_in(budget)
        self.size = max(int(self.affordable * _PILOT_SHARE), FEWEST_REPLICATIONS)
        self.result = self._run(self.size, 0.0, _PILOT_SHARE)

    def expected_error(self) -> float:
        """The WRE of the mean queue that the budget buys, or of p_delay if that is larger. Infinite if unknown."""
        widths = [
            np.sum(getattr(self.result.half_width, name)) / total
            for name in ("mean_queue", "p_delay")
            if (total := np.sum(getattr(self.result, name)))
        ]
        shrinkage = math.sqrt(self.size / self.affordable)
        return float(max(widths, default=math.inf)) * _ERROR_PER_HALF_WIDTH * shrinkage

    def within_budget(self) -> Result:
        """As many replications as leave an expected error of DEFAULT_GOAL, or as the budget allows."""
        size = min(_needed(self.result, self.size, DEFAULT_GOAL / _ERROR_PER_HALF_WIDTH), self.affordable)
        return self.result if size <= self.size else self._run(size)

    def to_tolerance(self, tol: float) -> Result:
        """As many replications as reach `tol`, whatever the budget."""
        result, size, most = self.result, self.size, self._replications_in(LONGEST_SECONDS)
        while result.error > tol:
            if (needed := _needed(result, size, tol)) > most:
                raise TooLargeError(
                    f"No analytic method fits this queue, and {option('tol', tol)} would take about {needed:.1e} "
                    f"replications. Drop it, give {1.2 * tol * math.sqrt(needed / most):.2g} or more, "
                    f"or use {call('simulate')}."
                )
            result, size = self._run(needed), needed
        return result

    def _replications_in(self, seconds: float) -> int:
        few, many = (_seconds(self.request, size) for size in (FEWEST_REPLICATIONS, 2 * FEWEST_REPLICATIONS))
        return max(int(FEWEST_REPLICATIONS * (1 + (seconds - few) / (many - few))), FEWEST_REPLICATIONS)

    def _run(self, size: int, begin: float = _PILOT_SHARE, end: float = 1.0) -> Result:
        progress = part_of(self.request.progress, begin, end)
        return SIMULATOR.solve(dataclasses.replace(self.request, progress=progress, replications=size))


def _seconds(request: Request, size: int) -> float:
    return SIMULATOR.seconds(dataclasses.replace(request, replications=size))


def _needed(result: Result, size: int, goal: float) -> int:
    return math.ceil(size * _MARGIN * (result.error / goal) ** 2)
