"""The Result given each outcome, where one draw hands its queue to the next.

A draw is independent of the state that it finds, and a solve is linear in that state. So a stretch under one
outcome starts from the mixture of the states in which the stretch before it may end. A horizon that repeats
starts from the mixture that it returns to, which exists as long as the mean demand can be served.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from grand.engines.common.buffers import stacked
from grand.engines.common.limits import SIMULATE, WITHOUT_PERIODIC
from grand.engines.common.periodic import MAX_CYCLES, least_moving
from grand.methods.uncertain.draws import Draws
from grand.methods.uncertain.pooling import EachOutcome, Parts
from grand.methods.uncertain.rule import Rule
from grand.methods.uncertain.stretches import Rows, joined, solve_rows, stretch
from grand.methods.uncertain.threads import Jobs
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.method import Method
from grand.model.progress import Progress, no_progress
from grand.model.queue import laws_of, returns_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import SMALLEST_MEASURE
from grand.model.timeline import merge_times, step_at
from grand.model.uncertainty.demand import draw_times, mean_day

_REMEMBERED = 30
# The share of the goal that those who are not followed to the end of their wait may be.
_SHARE_LEFT = 0.01
# The first guess at how long a queue remembers its start, in mean times in service or away.
_MEMORY = 12


class _InStretches(Draws):
    """`edges` are those of the rows, cut at each draw. Stretch k runs from edge `marks[k]` to `marks[k + 1]`."""

    def __init__(self, method: Method, request: Request, jobs: Jobs, goal: float) -> None:
        super().__init__(method, request, jobs, goal)
        times = draw_times(request.queue)
        self.edges = merge_times(request.horizon, request.edges, times)
        self.marks = step_at(self.edges, times, request.horizon).tolist()
        self.mean = dataclasses.replace(request, queue=mean_day(request.queue), progress=no_progress)
        self._plain: dict[float, Request] = {}

    def plain(self, outcome: float, progress: Progress) -> Request:
        if outcome not in self._plain:
            self._plain[outcome] = super().plain(outcome, no_progress)
        return dataclasses.replace(self._plain[outcome], progress=lambda share: progress(0.0))

    def end(self, plain: Request, first: int, stop: int, start: int | Result) -> Result:
        """A solve between two edges, of which only the last state is wanted."""
        plain = dataclasses.replace(plain, within=0.0, max_wait=None, stay_limit=None)
        return self.method.solve(stretch(plain, self.edges[[first, stop]], start))

    def ends(self, rule: Rule, first: int, stop: int, start: int | Result) -> list[Result]:
        def job(outcome: float, progress: Progress) -> Result:
            return self.end(self.plain(outcome, progress), first, stop, start)

        return self.jobs.run([partial(job, outcome) for outcome in rule.outcomes])

    def rows(self, plain: Request, first: int, stop: int, start: int | Result) -> Rows:
        return solve_rows(
            self.method.solve, plain, self.edges[first : stop + 1], start, _SHARE_LEFT * self.goal
        )


class Mixed(_InStretches):
    """For a method that can mix its states."""

    _starts: Sequence[int | Result] = ()  # Of each stretch, and lastly the state at the horizon.

    def settle(self, rule: Rule) -> bool:
        if self.request.periodic:
            self._repeat(rule)
        else:
            self._starts = self._cycle(rule, self.request.initial)
        return True

    def result(self, outcome: float, progress: Progress) -> Result:
        plain = self.plain(outcome, progress)
        stretches = zip(itertools.pairwise(self.marks), self._starts, strict=False)
        return joined(plain, [self.rows(plain, *marks, start) for marks, start in stretches], self.edges)

    def end_state(self, rule: Rule, parts: Parts, error: float) -> object:
        last = self._starts[-1]
        assert isinstance(last, Result)
        return self.method.mixed_state([last], np.ones(1), error)

    def _cycle(self, rule: Rule, start: int | Result) -> list[int | Result]:
        starts = [start]
        for first, stop in itertools.pairwise(self.marks):
            starts.append(self._mixed(self.ends(rule, first, stop, starts[-1]), rule.weights[:, -1]))
        return starts

    def _mixed(self, ends: Sequence[Result], weights: Floats) -> Result:
        likeliest = ends[int(weights.argmax())]
        return dataclasses.replace(likeliest, _end_state=self.method.mixed_state(ends, weights, 0.0))

    def _repeat(self, rule: Rule) -> None:
        """Start each cycle from the mixture of earlier ends that moves least."""
        start = self._starts[-1] if self._starts else self.end(self.mean, 0, self.marks[-1], 0)
        ends: list[Result] = []
        looks: list[Floats] = []
        leverage = 1.0
        for _ in range(MAX_CYCLES):
            starts = self._cycle(rule, start)
            end = starts[-1]
            assert isinstance(end, Result)
            ends = [*ends[-_REMEMBERED:], end]
            looks = [*looks[-2 * _REMEMBERED :], self._look(start), self._look(end)]
            given, made = _scaled(stacked(looks)).reshape(len(ends), 2, -1).transpose(1, 0, 2)
            moves = made - given
            moved = float(np.abs(moves[-1]).sum())
            # How far the state is from the fixed point, for each unit by which a cycle moves it.
            apart, change = (np.abs(one[:-1] - one[-1]).sum(axis=1) for one in (given, moves))
            leverage = max(leverage, float((apart / np.maximum(change, 1e-13)).max(initial=1.0)))
            self.error = 2 * leverage * moved
            if (len(ends) > 1 and self.error <= self.goal) or moved < 1e-13:
                self._starts = [end, *starts[1:]]
                return
            start = self._mixed(ends, least_moving(moves))
        raise TooLargeError(
            f"With this demand the queue forgets its start so slowly that {MAX_CYCLES} cycles did not find its "
            f"periodic steady state. Add servers or a patience, or solve {WITHOUT_PERIODIC}."
        )

    def _look(self, state: int | Result) -> Floats:
        """What shows of a state, linearly: the mean number busy, the chance of a wait, and the queue's law."""
        first = self.end(self.mean, 0, 1, state)
        law = [first.mean_queue[0]] if first.queue_pmf is None else first.queue_pmf[0]
        return np.array([first.mean_busy[0], first.p_delay[0], *law])


def _scaled(looks: Floats) -> Floats:
    """So that the 1-norm of a change is about its largest relative effect on a measure."""
    last = np.maximum(looks[-1], SMALLEST_MEASURE)
    squares = np.arange(looks.shape[1] - 2) ** 2
    return looks * np.append(1 / last[:2], 0.5 + squares / max(looks[-1, 2:] @ squares, SMALLEST_MEASURE))


class Paired(_InStretches):
    """For a method that cannot: the first rows of a stretch are solved after each outcome of the one before.

    That is exact as far as the queue forgets its start within one stretch, which is checked.
    """

    def settle(self, rule: Rule) -> bool:
        self._weights = rule.weights[:, -1]
        self._usual = int(self._weights.argmax())
        stretches, start = list(itertools.pairwise(self.marks)), self.request.initial
        if self.request.periodic:
            start = self.end(self.mean, 0, self.marks[-1], 0)
        self._before: list[Sequence[int | Result]] = [[start]]
        for first, stop in stretches if self.request.periodic else stretches[:-1]:
            self._before.append(self.ends(rule, first, stop, start))
            start = self._before[-1][self._usual]
        if self.request.periodic:
            self._before[0] = self._before.pop()
        return True

    def result(self, outcome: float, progress: Progress) -> Result:
        plain = self.plain(outcome, progress)
        stretches = zip(itertools.pairwise(self.marks), self._before, strict=True)
        return joined(
            plain, [one for marks, ends in stretches for one in self._parts(plain, *marks, ends)], self.edges
        )

    def end_state(self, rule: Rule, parts: Parts, error: float) -> object:
        return None

    def _parts(self, plain: Request, first: int, stop: int, before: Sequence[int | Result]) -> list[Rows]:
        if len(before) == 1:
            return [self.rows(plain, first, stop, before[0])]
        usual = self.rows(plain, first, stop, before[self._usual])
        ways = returns_of(plain.queue)
        memory = _MEMORY * max(law.mean for law in laws_of(plain.queue, "service") | {w.after for w in ways})
        while True:
            cut = min(int(self.edges.searchsorted(self.edges[first] + memory)), stop)
            heads = [self.rows(plain, first, cut, start) for start in before]
            parts, rows = Parts([head.result for head in heads], cut - first + 1), cut - first
            length = self.edges[cut] - self.edges[first]
            # Those who have been away since before the draw show in no measure.
            unseen = sum(way.chance * float(way.after.sf(length)) for way in ways)
            share = length / (self.edges[stop] - self.edges[first])
            remembered = share * self._remembered(parts, usual.result) + unseen
            is_last = cut == self.marks[-1] and not plain.periodic
            if remembered <= self.goal or is_last:
                self.error = max(self.error, 0.0 if is_last else remembered)
                pooled = parts.pooled(self._weights[:, None], EachOutcome(self._weights), error=parts.error)
                return [
                    Rows(pooled, 0, rows, min(head.covered for head in heads)),
                    usual._replace(first=rows),
                ]
            if cut == stop:
                raise TooLargeError(
                    f"With this demand the queue still feels one draw when the next but one begins, which "
                    f"{option('method', self.method.name)} cannot follow. Use {option('method', 'auto')} or {SIMULATE}."
                )
            memory = 3 * length

    def _remembered(self, heads: Parts, usual: Result) -> float:
        """How much the state at the end of the heads depends on their start, relative to the stretch's means."""
        found = -math.inf
        for name in ("mean_queue", "mean_busy", "p_delay", "arrivals"):
            values = heads.sums[name][:, -1]
            size = max(float(getattr(usual, name).mean()), SMALLEST_MEASURE)
            found = max(found, float(np.abs(self._weights) @ np.abs(values - values[self._usual])) / size)
        return found
