"""What one more and one fewer server in each interval does to the totals of some sums.

The trials and the usual run share a grid. They are extrapolated as a solve is, but from coarser grids.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from grand.engines.common.fitted import fitted_laws
from grand.engines.common.limits import share_done
from grand.engines.frontier.accuracy import tallies_of
from grand.engines.frontier.cost import LEVELS
from grand.engines.frontier.cuts import cuts_of
from grand.engines.frontier.model import FrontierModel, frontier_model
from grand.engines.frontier.periodic import periodic_pass
from grand.engines.frontier.refinement import richardson
from grand.engines.frontier.runner import Diverged, Runner
from grand.engines.frontier.scales import scales_of
from grand.engines.frontier.solver import Solved
from grand.engines.frontier.state import first_state
from grand.engines.frontier.trials import STEPS, Trials
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.profile import Profile
from grand.model.request import Request
from grand.model.tallies import SMALLEST_MEASURE, sums_of
from grand.model.timeline import step_at
from grand_kernels.frontier.layout import TALLIES

# The error allowed in a change is so many times `tol` of the largest. Marginals' docstring states this.
_ALLOWED = 20
# The largest change counts as no less than this share of an interval's total.
_LEAST_CHANGE = 1e-4
# Extrapolating from two grids is taken to leave this share of the error that it removes. That needs smooth patience,
# and so many servers that a coarse cell is narrow beside their law.
_SHARE_LEFT, _ENOUGH_SERVERS = 0.4, 8
# On the coarsest grid, so many times `tol` of a typical change in the state may be dropped.
_DROPPED = 16
# Trials of a periodic queue would not settle if its memory were longer than so many cycles.
_LONGEST_MEMORY = 2


def tally_changes(request: Request, solved: Solved, starts: Floats, names: Sequence[str]) -> Floats | None:
    """By (sum, more or fewer, interval). NaN, or None, where this way does not serve or misses its goal."""
    if (
        request.delta
        or len(starts) < 2
        or not request.timeline.servers.any()
        or "var_time" in names  # It is not linear in the state.
        or solved.refinement.model.memory > _LONGEST_MEMORY * request.horizon
    ):
        return None
    try:
        found = _refined(_Grids(request, solved, starts, names), solved, names)
    except TooLargeError:
        return None
    return found.reshape(len(starts), len(STEPS), -1).T


def _refined(grids: _Grids, solved: Solved, names: Sequence[str]) -> Floats:
    """By (trial, sum), from finer grids until it is cheaper to solve singly the trials that still miss."""
    totals = np.array([solved.result._sums[name].sum() for name in names]).clip(1e-100)
    found, runs = np.full((len(grids.wanted), len(names)), np.nan), dict[int, Floats]()
    finest, model = solved.finest.level, solved.refinement.model
    regular = model.survival.smooth and model.coarse["servers"].mean() >= _ENOUGH_SERVERS
    for level in (level for level in LEVELS if finest / 4 <= level <= 1.5 * finest):
        before = grids.spent
        try:
            runs[level] = grids.changes(level)
        except Diverged:
            runs = {}
        if len(runs) > 1:
            found, error = _extrapolated(runs)
            error *= _SHARE_LEFT if regular and len(runs) == 2 else 1.0
            largest = np.nanmax(np.abs(found) / totals, initial=_LEAST_CHANGE * len(STEPS) / len(found))
            missed = (error / totals).max(axis=1) > _ALLOWED * solved.refinement.tol * largest
            found[missed] = np.nan
            if missed.sum() * solved.refinement.spent <= 2 * (grids.spent - before):
                break
    return found


def _extrapolated(runs: dict[int, Floats]) -> tuple[Floats, Floats]:
    """The best mixture of the runs by level, and its distance from the best one without the coarsest."""
    levels = list(runs)[-3:]
    best, second = (
        np.tensordot(richardson(some), [runs[level] for level in some], 1) for some in (levels, levels[1:])
    )
    return best, np.abs(best - second)


class _Grids:
    """Runs the trials at any level."""

    def __init__(self, request: Request, solved: Solved, starts: Floats, names: Sequence[str]) -> None:
        self._request, self._solved, self._times = request, solved, np.append(starts, request.horizon)
        staff = request.timeline.servers[request.timeline.epoch_at(starts)]
        self._model, self.wanted = _shared_model(request, solved, starts, staff), _possible(request, staff)
        nothing = np.zeros(len(TALLIES))
        units = tallies_of(np.eye(len(TALLIES)), nothing, patient=not self._model.coarse["speed"].any())
        sums = sums_of(units, nothing, nothing, request.steady_services[0])
        self._columns = np.column_stack([sums[name] for name in names])
        # A server moves the law by about the chance that all are busy, over its spread. Rare events need more care.
        chance = min(max(solved.result.summary["p_delay"], SMALLEST_MEASURE), 10 * solved.refinement.rarity)
        self._gap = _DROPPED * solved.refinement.tol * chance / math.sqrt(max(staff.mean(), 1.0))
        self.spent = 0.0

    def changes(self, level: int) -> Floats:
        refinement, resolution = self._solved.refinement, self._solved.finest._replace(level=level)
        # It shrinks as the grid's error does, so that the distance between grids shows both.
        gap = self._gap / level**2
        runner = Runner(self._model, resolution, max(gap / 100, 1e-16), self._spend, pmf=False)
        model = runner.model
        runner.segments["keep"] = max(model.within, _emptied_after(model, runner.negligible))
        if model.periodic:
            start = periodic_pass(runner, refinement.tol, refinement.rarity, refinement.warm_up).end
        else:
            start = first_state(model, resolution.depth, refinement.earlier_end(resolution))
        bounds = np.searchsorted(runner.segments["start"], self._times - model.slack).tolist()
        return Trials(runner, bounds, start, self._columns, gap).changes(self.wanted)

    def _spend(self, effort: float) -> None:
        self.spent += effort
        self._request.progress(share_done(self.spent, 2 * self._solved.refinement.spent))


def _emptied_after(model: FrontierModel, negligible: float) -> float:
    """The age at which a cell can be dropped whatever its mass. If that depended on mass, runs would not be linear."""
    coarse, ages = model.coarse[: model.inside], np.exp2(np.arange(0, 20, 0.5))
    left = model.survival.highest(ages) * 10 * max(coarse["rate"] @ coarse["length"], 1.0)
    ages, speed = ages[left <= negligible], coarse["speed"].min()
    return float(ages[0] / speed) if len(ages) and speed else math.inf


def _possible(request: Request, staff: NDArray[np.int64]) -> NDArray[np.bool_]:
    """By trial."""
    changed = np.add.outer(staff, STEPS)
    possible = changed >= 0
    # The first staff places those who are there at time 0, and the last decides whether the queue ever drains.
    possible[0] &= not isinstance(request.initial, int) or request.initial == 0
    possible[-1] &= request.periodic | (changed[-1] * staff[-1] > 0)
    return possible.ravel()


def _shared_model(
    request: Request, solved: Solved, starts: Floats, staff: NDArray[np.int64]
) -> FrontierModel:
    """With one row, and a grid that suits every trial. So it is as fine where the queue is closed as if it opened."""
    usual, opened = solved.refinement.model, np.append(staff[:-1].clip(1), max(staff[-1], request.periodic))
    grid = dataclasses.replace(
        request.with_queue(servers=Profile(starts, opened.tolist())),
        report_every=request.horizon,
        max_wait=request.within,
    )
    laws = fitted_laws(grid)
    scales = scales_of(grid, laws)
    scales = dataclasses.replace(scales, cuts=cuts_of(grid, scales.patience, starts), memory=usual.memory)
    model = frontier_model(grid, laws, scales, usual.survival, usual.present)
    model.coarse["servers"] = staff[step_at(starts, model.coarse["start"], request.horizon)]
    return model
