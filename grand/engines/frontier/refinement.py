"""The runs of one request: finer and finer grids, extrapolated until the error estimate meets the tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from grand.engines.common.extrapolation import extrapolation_weights
from grand.engines.common.fitted import FittedLaws
from grand.engines.common.limits import DELTA, FRONTIER, share_done, tol_out_of_reach
from grand.engines.frontier import cost
from grand.engines.frontier.accuracy import Gap, gap_between, rarity_of, tallies_of
from grand.engines.frontier.cost import DEFAULT_TOL, LEVELS
from grand.engines.frontier.model import FrontierModel, Resolution, frontier_model
from grand.engines.frontier.periodic import periodic_pass
from grand.engines.frontier.runner import Diverged, Pass, Runner
from grand.engines.frontier.scales import scales_of
from grand.engines.frontier.state import State, first_state, handed_over
from grand.engines.frontier.survival import SurvivalCurves
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import duration
from grand.model.request import Request
from grand.model.tallies import SMALLEST_MEASURE, Tallies

# Every horizon solved so far, each with its last state on the grids that it was run on.
History = tuple[tuple[FrontierModel, dict[Resolution, State]], ...]

# Shares of the tolerance, for the errors that a finer grid does not shrink.
_TRIMMING = 0.02
_SETTLING = 0.1
_TABULATING = 0.03
# An error of fourth order leaves the newer of two extrapolations a third of their gap from the truth, or less.
_SHARE_OF_GAP = 0.4
# A single run has no tolerance, so those errors are held far under any that delta leaves.
_TOL_WITH_DELTA = 1e-6
# Past this, two coarse runs cannot even tell how wrong they are.
_WORST_ERROR = 0.3
# A run is repeated if it finds an event this much rarer than its trimming allowed for.
_RARER = 10


@dataclass(frozen=True)
class Run:
    resolution: Resolution
    done: Pass
    pmf: Floats
    pushed: bool
    effort: float


class Refinement:
    def __init__(self, request: Request, laws: FittedLaws, history: History) -> None:
        scales = scales_of(request, laws)
        self.request, self.scales, self.history = request, scales, history
        self.tol = _TOL_WITH_DELTA if request.delta else request.tol or DEFAULT_TOL
        self.expected = cost.checked_effort(request, laws, scales)
        accuracy = _TABULATING * self.tol
        survival = history[-1][0].survival.continued(accuracy) if history else SurvivalCurves(accuracy)
        self.model = frontier_model(request, laws, scales, survival)
        timeline = request.timeline
        self.arrivals = timeline.integral(timeline.arrival_rate, request.edges)
        self.duty = timeline.integral(timeline.servers, request.edges)
        self.scale = float(min(scales.service.min(), scales.patience.min()))
        self.spent, self.rarity, self.warm_up = 0.0, SMALLEST_MEASURE if request.delta else 0.03, 0.0

    def to_tolerance(self) -> tuple[list[Run], tuple[float, ...], float]:
        runs: list[Run] = []
        before = math.inf
        for level in cost.levels_from(self.request, self.scales):
            try:
                runs.append(self._run(Resolution(level), pmf=True))
            except Diverged:
                runs, before = [], math.inf
            if len(runs) < 3:
                continue
            # Two extrapolations may agree by chance, so a fall faster than fourth order is not believed.
            least = before * (runs[-2].resolution.level / level) ** 4 if before < math.inf else 0.0
            before = self._extrapolation_error(runs)
            error = max(before, least) + self._other_errors(runs[-3:])
            if error <= self.tol:
                return runs, _richardson(runs[-3:]), error
            self._check_reachable(runs[-1], error)
        raise cost.too_large("cells too narrow to count", f"{LEVELS[-1]:,} times the coarsest grid")

    def at_delta(self, delta: float) -> tuple[list[Run], tuple[float, ...], float]:
        """One run, and a second on another grid only to tell its error."""
        own = Resolution(delta=delta)
        periods = self.model.segments(own)[: self.model.inside]
        periods = periods["periods"][periods["servers"] > 0]
        fewest = int(periods.min(initial=2**40))
        # The ratio of the two grids is least where a segment has an odd, small number of cells.
        ratio = float((periods / ((periods + 1) // 2)).min(initial=2.0)) if fewest > 1 else 0.5
        try:
            other = self._run(own._replace(halved=True) if fewest > 1 else own._replace(level=2), pmf=False)
            run = self._run(own, pmf=True)
        except Diverged:
            error = math.inf
        else:
            error = self._gap([run], (1.0,), [other], (1.0,)).rows / abs(ratio**2 - 1) + self._other_errors(
                [run]
            )
        if not error < _WORST_ERROR:
            raise InputError(
                f"{DELTA} is {duration(delta)}, too coarse for this queue: the answer would have no correct digit. "
                f"Give a smaller {DELTA}, or leave it out to have it chosen."
            )
        return [other, run], (1.0,), error

    def inherited_error(self) -> float:
        """What no finer grid takes out of earlier horizons that were solved to a looser tolerance."""
        loosest = max((model.survival.accuracy / _TABULATING for model, _ in self.history), default=0.0)
        return (_TRIMMING + _SETTLING + _TABULATING) * max(loosest - self.tol, 0.0)

    def tallies(self, runs: list[Run], weights: tuple[float, ...]) -> Tallies:
        mixed = sum(weight * run.done.tallies for weight, run in zip(weights, runs, strict=True))
        return self._named(np.asarray(mixed))

    def _named(self, counted: Floats) -> Tallies:
        return tallies_of(counted, self.arrivals, patient=not self.model.coarse["speed"].any())

    def _apart(self, one: Floats, other: Floats) -> float:
        return max(
            gap_between(self._named(one), self._named(other), self.duty, self.request.edges, self.scale)
        )

    def _gap(
        self, runs: list[Run], weights: tuple[float, ...], others: list[Run], theirs: tuple[float, ...]
    ) -> Gap:
        one, other = self.tallies(runs, weights), self.tallies(others, theirs)
        return gap_between(one, other, self.duty, self.request.edges, self.scale)

    def _extrapolation_error(self, runs: list[Run]) -> float:
        last, smooth = runs[-3:], self.model.survival.smooth
        # A deadline that falls anywhere in its cell adds a term of third order that follows no rule.
        rows = self.request.within / self.request.report_every
        share = _SHARE_OF_GAP if smooth and math.isclose(rows, round(rows)) else 1.0
        if len(runs) > 3:
            gap = self._gap(last, _richardson(last), runs[-4:-1], _richardson(runs[-4:-1]))
            return share * max(gap)
        if not smooth:
            return math.inf
        # The terms of second and third order have been measured. That of fourth is taken to follow their trend.
        second = self._gap(last, _richardson(last), last[2:], (1.0,))
        third = self._gap(last, _richardson(last), last[1:], _richardson(last[1:]))
        return (0.8 * share * max(third) + 0.2 * second.rows**2) * 4 / last[-1].resolution.level

    def _other_errors(self, runs: list[Run]) -> float:
        return max(run.done.unsettled for run in runs) + (_TRIMMING + _TABULATING) * self.tol

    def _check_reachable(self, run: Run, error: float) -> None:
        """Give up at once if even a fall at fourth order would take too long."""
        effort = run.effort * (max((error / self.tol) ** 0.25, 4 / 3) ** 2 if error < 1 else 2)
        self.expected = max(self.expected, self.spent + effort)
        if self.spent + effort > cost.MAX_SECONDS / cost.SECONDS_PER_EFFORT:
            raise tol_out_of_reach(FRONTIER, error, self.tol)

    def _spend(self, effort: float) -> None:
        self.spent += effort
        if self.spent > 2 * cost.MAX_SECONDS / cost.SECONDS_PER_EFFORT:
            raise cost.too_large("twice the work foreseen", f"{cost.MAX_SECONDS:,.0f} seconds")
        self.request.progress(share_done(self.spent, self.expected))

    def _run(self, resolution: Resolution, pmf: bool) -> Run:
        before, assumed, start = self.spent, self.rarity, self._start(resolution)
        runner = self._runner(self.model, resolution, pmf)
        done = self._pass(runner, start)
        self.rarity, self.warm_up = rarity_of(done.tallies, self.arrivals, self.model), done.warm_up
        if self.rarity < assumed / _RARER:  # Its trimming would show in the extrapolation.
            return self._run(resolution, pmf)
        return Run(resolution, done, runner.pmf, runner.pushed, self.spent - before)

    def _runner(self, model: FrontierModel, resolution: Resolution, pmf: bool) -> Runner:
        return Runner(model, resolution, max(_TRIMMING * self.tol * self.rarity / 4, 1e-16), self._spend, pmf)

    def _pass(self, runner: Runner, start: State | None) -> Pass:
        if runner.model.periodic:
            # Of an earlier horizon only the last state counts.
            apart = self._apart if runner.model is self.model else lambda one, other: 0.0
            return periodic_pass(runner, _SETTLING * self.tol, self.rarity, self.warm_up, apart)
        return runner.transient(handed_over(start, runner.model) if start else first_state(runner.model))

    def _start(self, resolution: Resolution) -> State | None:
        """The last state of the earlier horizons on this grid, which they are solved on again if need be."""
        known = [i for i, (_, states) in enumerate(self.history) if resolution in states]
        state = self.history[known[-1]][1][resolution] if known else None
        for model, states in self.history[known[-1] + 1 if known else 0 :]:
            state = states[resolution] = self._pass(self._runner(model, resolution, pmf=False), state).end
        return state


def _richardson(runs: list[Run]) -> tuple[float, ...]:
    """The weights that cancel the error of second order, and with three runs that of third order too."""
    return extrapolation_weights([runs[-1].resolution.level / run.resolution.level for run in runs], (2, 3))
