"""The Result given each outcome, where the queue that one draw leaves does not matter to the next."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial

import numpy as np

from grand.methods.uncertain.pooling import Parts
from grand.methods.uncertain.rule import Rule
from grand.methods.uncertain.threads import Jobs
from grand.model.checks import Floats
from grand.model.method import Method
from grand.model.progress import Progress
from grand.model.queue import returns_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.timeline import SAME_INSTANT, step_at
from grand.model.uncertainty.demand import draw_times, in_outcome


class Draws:
    """Each outcome is a plain solve. `request` is uncertain, and its tol is for each such solve."""

    error = 0.0  # What it adds to the errors of those solves.

    def __init__(self, method: Method, request: Request, jobs: Jobs, goal: float) -> None:
        self.method, self.request, self.jobs, self.goal = method, request, jobs, goal

    def plain(self, outcome: float, progress: Progress) -> Request:
        return dataclasses.replace(
            self.request, queue=in_outcome(self.request.queue, outcome), progress=progress
        )

    def settle(self, rule: Rule) -> bool:
        """Find the state at each draw under this rule. False if that leaves earlier `results` as they were."""
        return False

    def results(self, outcomes: Sequence[float]) -> list[Result]:
        return self.jobs.run([partial(self.result, outcome) for outcome in outcomes])

    def result(self, outcome: float, progress: Progress) -> Result:
        return self.method.solve(self.plain(outcome, progress))

    def end_state(self, rule: Rule, parts: Parts, error: float) -> object:
        if len(parts.results) == 1:
            return parts.first._end_state
        if self.method.mixes_states(self.request):
            return self.method.mixed_state(parts.results, rule.weights[:, -1], error)
        return None


def redraws(request: Request) -> Floats:
    """The times at which a draw takes over from another."""
    return draw_times(request.queue)[0 if request.periodic else 1 : -1]


def closes_before_redraws(request: Request) -> bool:
    """Whether the queue may well be empty at each, and a row would show it."""
    times, horizon = redraws(request), request.horizon
    before = request.timeline.epoch_at((times - 1e3 * SAME_INSTANT * horizon) % horizon)
    rows = request.edges[step_at(request.edges, times, horizon)]
    return not request.timeline.arrival_rate[before].any() and np.allclose(rows, times, 0, 1e-9 * horizon)


def left_at_redraws(request: Request, rule: Rule, parts: Parts) -> float:
    """The most customers that are expected at any, with a bound on those who are away and will come back."""
    times, sums, weights = redraws(request), parts.sums, np.abs(rule.weights)
    present = (weights * (sums["mean_queue"] + sums["mean_busy"])).sum(axis=0)
    left = present[step_at(request.edges, times, request.horizon)]
    for way in returns_of(request.queue):
        ago = (times[:, None] - request.edges[1:] + 1e3 * SAME_INSTANT * request.horizon) % request.horizon
        left = left + way.chance * way.after.sf(ago) @ (weights * sums["arrivals"]).sum(axis=0)
    return float(left.max(initial=0.0))
