"""The runs of one request: deeper expansions and finer grids, combined until the error estimate meets the tolerance."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.engines.common.depth import depth_error
from grand.engines.common.extrapolation import extrapolation_weights
from grand.engines.common.fitted import FittedLaws
from grand.engines.common.limits import DELTA, FRONTIER, share_done, tol_out_of_reach
from grand.engines.frontier import cost
from grand.engines.frontier.accuracy import Gap, gap_between, rarity_of, tallies_of
from grand.engines.frontier.cost import DEFAULT_TOL, LEVELS
from grand.engines.frontier.model import FrontierModel, Present, Resolution, frontier_model
from grand.engines.frontier.periodic import periodic_pass
from grand.engines.frontier.runner import Diverged, Pass, Runner
from grand.engines.frontier.scales import scales_of
from grand.engines.frontier.state import State, first_state
from grand.engines.frontier.survival import SurvivalCurves
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import duration
from grand.model.request import MAX_DEPTH, Request
from grand.model.tallies import SMALLEST_MEASURE, Tallies
from grand_kernels.frontier import layout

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
# Shares of the tolerance: for the depth of an expansion, and for that with taking its last terms from one grid.
_DEEPENING, _BORROWING = 0.6, 0.75
# Those terms have finer features than the ones before them, and so are taken to suffer this much more from a grid.
_FINER_FEATURES = 2.0
# Nor is their relative error from that grid taken to be under this, over the root of the servers.
_LEAST_GRID_ERROR = 0.7
# A run is repeated if it finds an event this much rarer than its trimming allowed for.
_RARER = 10


@dataclass(frozen=True)
class Run:
    resolution: Resolution
    done: Pass
    pmf: Floats
    pushed: bool
    effort: float


class Estimate(NamedTuple):
    """An answer as a weighted sum of runs."""

    runs: list[Run]
    weights: tuple[float, ...]
    error: float


_NOTHING = Estimate([], (), 0.0)


class Refinement:
    def __init__(self, request: Request, laws: FittedLaws, history: History, present: Present) -> None:
        scales = scales_of(request, laws)
        self.request, self.scales, self.history = request, scales, history
        self.tol = _TOL_WITH_DELTA if request.delta else request.tol or DEFAULT_TOL
        self.forecast, self.must_expand = cost.Forecast(request, laws, scales), was_expanded(history)
        self.depths = self.forecast.depths(self.must_expand)
        self.expected = self.forecast.checked_effort(self.depths)
        self.runs: dict[Resolution, Run] = {}
        self.stopped_at: int | None = None  # The depth, if it was not enough.
        accuracy = _TABULATING * self.tol
        survival = history[-1][0].survival.continued(accuracy) if history else SurvivalCurves(accuracy)
        self.model = frontier_model(request, laws, scales, survival, present)
        timeline = request.timeline
        self.arrivals = timeline.integral(timeline.arrival_rate, request.edges)
        self.duty = timeline.integral(timeline.servers, request.edges)
        self.scale = float(min(scales.service.min(), scales.patience.min()))
        self.spent, self.rarity, self.warm_up = 0.0, SMALLEST_MEASURE if request.delta else 0.03, 0.0

    def to_tolerance(self) -> Estimate:
        levels = cost.levels_from(self.request, self.scales)
        while self.depths and len(levels) > 3:
            try:
                if deepest := self._deepened(Resolution(levels[0])):
                    return self._refined(levels, *self._borrowed(deepest, levels))
                break
            except Diverged:
                levels = levels[1:]
        return self._refined(levels, None, _NOTHING)

    def _deepened(self, grid: Resolution) -> Estimate | None:
        """The run at the depth that was asked for or is needed, with the error of that. None: use the counts."""
        asked, goal = self.request.depth, _DEEPENING * self.forecast.tol
        exact = max(
            int(model.coarse["servers"].max()) for model in (self.model, *(m for m, _ in self.history))
        )
        gaps: list[float] = []
        for depth in itertools.count(1 if asked is None else max(min(asked, exact) - 1, 1)):
            run, before = (self._run(grid.at_depth(depth - back, depth)) for back in (0, 1))
            gaps.append(max(self._gap([run], (1.0,), [before], (1.0,))))
            error = 0.0 if depth >= exact else max(depth_error(gaps, depth), _negative_mass(run))
            if asked == 0:
                run, error = before, 2 * gaps[0]
            if depth >= (exact if asked is None else min(asked, exact)):
                break
            if asked is None and depth > 1 and error <= goal:
                break
            if asked is None and (depth == MAX_DEPTH or not self.forecast.affordable(depth + 1)):
                if not self.must_expand and self.forecast.counts_effort < math.inf:
                    self.expected = self.spent + self.forecast.counts_effort
                    return None
                break
        self.stopped_at = run.resolution.depth if error > goal else None
        return Estimate([run], (1.0,), error)

    def _borrowed(self, deepest: Estimate, levels: tuple[int, ...]) -> tuple[int | None, Estimate]:
        """The depth at which to refine the grid, and what the deeper terms add on the coarsest one.

        Those terms are small and dear. Their error from the grid is judged by that of the term before them.
        """
        (run,), grids = deepest.runs, [Resolution(level) for level in levels[:2]]
        allowed = max(_BORROWING * self.tol - deepest.error, deepest.error / 4)
        delays, staff = (
            run.done.tallies[layout.DELAY_TIME].clip(1e-300),
            self.duty / np.diff(self.request.edges),
        )
        least = _LEAST_GRID_ERROR * float(np.average(staff.clip(1) ** -0.5, weights=delays))
        for depth in range(1, run.resolution.depth or 0) if self.request.depth is None else ():
            size = max(self._gap([run], (1.0,), [self._run(grids[0].at_depth(depth))], (1.0,)))
            if size * least > allowed:
                continue
            own, less, finer, finer_less = (
                self._run(grid.at_depth(depth - back, depth)) for grid in grids for back in (0, 1)
            )
            moved = max(self._gap([finer], (1.0,), [finer_less, own, less], (1.0, 1.0, -1.0)))
            term = max(*self._gap([own], (1.0,), [less], (1.0,)), moved, 1e-300)
            error = size * max(least, _FINER_FEATURES * moved / term / (1 - (levels[0] / levels[1]) ** 2))
            if error <= allowed:
                own = self._run(grids[0].at_depth(depth, run.resolution.pace))
                return depth, Estimate([run, own], (1.0, -1.0), deepest.error + error)
        return run.resolution.depth, Estimate([], (), deepest.error)

    def _refined(self, levels: tuple[int, ...], depth: int | None, added: Estimate) -> Estimate:
        """Extrapolate over ever finer grids at one depth, and add a correction."""
        runs: list[Run] = []
        before = math.inf
        # Where the depth has used up the tolerance, the grid need only do better than it.
        goal = self.tol - added.error if self.stopped_at is None else max(self.tol, added.error / 4)
        for level in levels:
            try:
                runs.append(self._run(Resolution(level).at_depth(depth)))
            except Diverged:
                runs, before = [], math.inf
            if len(runs) < 3:
                continue
            # Two extrapolations may agree by chance, so a fall faster than fourth order is not believed.
            least = before * (runs[-2].resolution.level / level) ** 4 if before < math.inf else 0.0
            before = self._extrapolation_error(runs)
            others = self._other_errors(runs[-3:] + added.runs)
            if (error := max(before, least) + others) <= goal:
                weights = _richardson(runs[-3:]) + added.weights
                return Estimate(runs[-3:] + added.runs, weights, error + added.error)
            self._check_reachable(runs[-1], error)
        raise cost.too_large("cells too narrow to count", f"{LEVELS[-1]:,} times the coarsest grid")

    def at_delta(self, delta: float) -> Estimate:
        """One run, and a second on another grid only to tell its error."""
        own = Resolution(delta=delta)
        periods = self.model.segments(own)[: self.model.inside]
        periods = periods["periods"][periods["servers"] > 0]
        fewest = int(periods.min(initial=2**40))
        # The ratio of the two grids is least where a segment has an odd, small number of cells.
        ratio = float((periods / ((periods + 1) // 2)).min(initial=2.0)) if fewest > 1 else 0.5
        try:
            deepest = self._deepened(own) if self.depths else None
            run, _, error = deepest or Estimate([self._run(own)], (1.0,), 0.0)
            own = run[0].resolution
            other = self._run(own._replace(halved=True) if fewest > 1 else own._replace(level=2), pmf=False)
        except Diverged:
            error = math.inf
        else:
            error += self._gap(run, (1.0,), [other], (1.0,)).rows / abs(ratio**2 - 1) + self._other_errors(
                run
            )
        if not error < _WORST_ERROR:
            raise InputError(
                f"{DELTA} is {duration(delta)}, too coarse for this queue: the answer would have no correct digit. "
                f"Give a smaller {DELTA}, or leave it out to have it chosen."
            )
        return Estimate(run, (1.0,), error)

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

    def _run(self, resolution: Resolution, pmf: bool = True) -> Run:
        if resolution in self.runs:
            return self.runs[resolution]
        before, assumed, start = self.spent, self.rarity, self.earlier_end(resolution)
        runner = self._runner(self.model, resolution, pmf)
        done = self._pass(runner, start)
        self.rarity, self.warm_up = rarity_of(done.tallies, self.arrivals, self.model), done.warm_up
        if self.rarity < assumed / _RARER:  # Its trimming would show in the extrapolation.
            return self._run(resolution, pmf)
        run = self.runs[resolution] = Run(resolution, done, runner.pmf, runner.pushed, self.spent - before)
        return run

    def _runner(self, model: FrontierModel, resolution: Resolution, pmf: bool) -> Runner:
        return Runner(model, resolution, max(_TRIMMING * self.tol * self.rarity / 4, 1e-16), self._spend, pmf)

    def _pass(self, runner: Runner, start: State | None) -> Pass:
        if runner.model.periodic:
            # Of an earlier horizon only the last state counts.
            apart = self._apart if runner.model.survival is self.model.survival else None
            return periodic_pass(runner, _SETTLING * self.tol, self.rarity, self.warm_up, apart)
        return runner.transient(first_state(runner.model, runner.depth, start))

    def earlier_end(self, resolution: Resolution) -> State | None:
        """The last state of the earlier horizons on this grid, which they are solved on again if need be."""
        known = [i for i, (_, states) in enumerate(self.history) if resolution in states]
        state = self.history[known[-1]][1][resolution] if known else None
        for model, states in self.history[known[-1] + 1 if known else 0 :]:
            state = states[resolution] = self._pass(self._runner(model, resolution, pmf=False), state).end
        return state


def was_expanded(history: History) -> bool:
    """Then every later horizon must be too, since the earlier ones are solved again in its basis."""
    return any(resolution.depth is not None for _, states in history for resolution in states)


def _negative_mass(run: Run) -> float:
    """Of the law of the queue, in the mean row. An expansion can leave some, and is wrong by at least that."""
    return float(np.maximum(-run.pmf, 0.0).sum()) / max(len(run.pmf), 1)


def _richardson(runs: list[Run]) -> tuple[float, ...]:
    return richardson([run.resolution.level for run in runs])


def richardson(levels: list[int]) -> tuple[float, ...]:
    """The weights that cancel the error of second order, and with three runs that of third order too."""
    return extrapolation_weights([levels[-1] / level for level in levels], (2, 3))
