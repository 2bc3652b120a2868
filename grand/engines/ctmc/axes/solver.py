"""From a Request to a Result, for a queue whose chain has further axes."""

from __future__ import annotations

import dataclasses
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from grand.engines.common.extrapolation import largest_gap
from grand.engines.common.limits import SIMULATE, infinite_past_limits, tol_missed
from grand.engines.common.stability import require_stable
from grand.engines.common.stays import overtime_notes
from grand.engines.ctmc.axes.model import classes_of, model_of
from grand.engines.ctmc.axes.plan import ROUGH_TOL, Job, makeup_of, plan_of
from grand.engines.ctmc.axes.run import Run, moments, run_chain
from grand.engines.ctmc.axes.scope import EndState
from grand.engines.ctmc.axes.size import box_around
from grand.engines.ctmc.axes.stepping import Precision
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.notes import ERROR, Note
from grand.model.progress import Progress, no_progress, part_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import CustomerTallies, make_result, wre

_ATTEMPTS = 3
# The error at a depth is at most about this share of its distance from the depth before.
_DEPTH_ERROR = 0.4
# On a nominal core. Without a tol, an answer within ROUGH_TOL is not deepened for longer than this.
_DEEPENING_SECONDS = 10.0
# Merged chains are off by up to this share of their disagreement, as benchmarks/customer_errors.py measures it.
_MERGING_ERROR = 0.5


class Solved(NamedTuple):
    job: Job
    depth: float
    precision: Precision
    run: Run
    error: float


def solve(request: Request) -> Result:
    return Resolver().solve(request)


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    return plan_of(request).seconds


class Resolver:
    """Keeps the depths, the precision and the periodic state between requests that differ only in their servers."""

    def __init__(self) -> None:
        self._last: list[Solved] = []

    def solve(self, request: Request) -> Result:
        require_stable(request)
        plan = plan_of(request)
        shares = np.linspace(0, 1, len(plan.jobs) + 1)
        self._last = [
            _solve_job(request, job, plan.tol, part_of(request.progress, *shares[i : i + 2]))
            for i, job in enumerate(plan.jobs)
        ]
        runs = [solved.run for solved in self._last]
        inherited = request.initial._end_state if isinstance(request.initial, Result) else None
        error = max(solved.error for solved in self._last)
        from_depth = max(solved.error - solved.run.error for solved in self._last)
        from_depth += inherited.error if isinstance(inherited, EndState) else 0.0
        error = max(error, from_depth)
        notes = [*classes_of(request).notes, *([_merging_note(runs)] if plan.merges_unlike else [])]
        if error > (request.tol or ROUGH_TOL):
            notes.append(
                tol_missed(error, request.tol or ROUGH_TOL, "a finer solve of this queue is out of reach")
            )
        lines = [line for _, line in sorted(item for run in runs for item in run.lines.items())]
        pmfs = [_trimmed(line.queue_pmf) for line in lines]
        return make_result(
            request,
            _tallies(request, runs),
            method="ctmc",
            error=error,
            notes=[*notes, *overtime_notes(request)],
            queue_pmf=_trimmed(runs[-1].total_pmf),
            end_state=EndState(tuple(run.end for run in runs), makeup_of(request), from_depth),
            class_pmfs=pmfs,
            class_tails=[line.tail for line in lines],
        )

    def tallies_near(self, request: Request) -> CustomerTallies:
        """At the depth of the last `solve`, so the error of that all but cancels in a difference."""
        require_stable(request)
        runs = []
        for job, depth, precision, run, _ in self._last:
            model, box = model_of(request, job.grouping, job.model.counts_overtime), run.end.box
            sizes = [*box.sides, *[2] * (model.sides - len(box.sides)), box.width - box.zero]
            box = box_around(sizes, int(model.servers.max()) * model.chats)
            planes = job._replace(model=model).planes(depth)
            earlier = run.end if model.periodic else job.earlier
            runs.append(
                run_chain(
                    request, model, job.grouping, job.wanted, *planes, box, precision, earlier, no_progress
                )
            )
        return _tallies(request, runs)


def _solve_job(request: Request, job: Job, tol: float, progress: Progress) -> Solved:
    """Solve more finely and more deeply until the error is under `tol`."""
    depth, precision, attempts = job.depths[-1], job.precision, _ATTEMPTS
    before: Run | None = None
    run: Run | None = None

    def run_at(depth: float, wanted: list[int], precision: Precision, progress: Progress) -> Run:
        planes, box = job.planes(depth, only_lean=not wanted), run.end.box if run else job.size.box
        earlier = run.end if run and request.periodic else job.earlier
        return run_chain(request, job.model, job.grouping, wanted, *planes, box, precision, earlier, progress)

    if len(job.depths) > 1:  # Only to compare with, for which the queues are enough.
        before = run = run_at(job.depths[0], [], precision.coarser(), part_of(progress, 0, 0.15))
    while True:
        run, attempts = (
            run_at(depth, job.wanted, precision, part_of(progress, 0.15 * bool(before), 1)),
            attempts - 1,
        )
        if run.dropped > tol / 2 and attempts > 0:
            precision = precision._replace(floor=precision.floor * tol / run.dropped / 8)
            continue
        gap = _DEPTH_ERROR * largest_gap(run.queues, before.queues) if before and depth < math.inf else 0.0
        solved = Solved(job, depth, precision, run, run.error + gap)
        if gap <= max(tol - run.error, tol / 2) or request.depth is not None:
            return solved
        before, depth = run, job.deeper(depth)
        try:
            seconds = job.seconds(request, depth)
        except TooLargeError:
            if solved.error > (request.tol or 10 * ROUGH_TOL):
                raise
            return solved
        if request.tol is None and solved.error <= ROUGH_TOL and seconds > _DEEPENING_SECONDS:
            return solved


def _tallies(request: Request, runs: list[Run]) -> CustomerTallies:
    each = [line.tallies for _, line in sorted(item for run in runs for item in run.lines.items())]
    if not request.queue.classes:
        return each[0]
    given = (field.name for field in dataclasses.fields(each[0]) if getattr(each[0], field.name) is not None)
    stacked = {name: np.array([getattr(one, name) for one in each]) for name in given}
    return CustomerTallies(**stacked, var_all=moments(runs[-1].total_pmf)[1])


def _trimmed(laws: Floats) -> Floats:
    return laws[:, : np.flatnonzero(laws.any(axis=0))[-1] + 1]


def merging_gap(runs: list[Run]) -> float:
    """How far the chains disagree on the queue above or below any line between classes that two of them draw."""
    sums: dict[tuple[int, int], list[Floats]] = {}
    for run in runs:
        edges = np.cumsum([0, *map(len, run.end.grouping)]).tolist()
        for low, high in combinations(range(len(edges)), 2):
            sums.setdefault((edges[low], edges[high]), []).append(run.queue_times[low:high].sum(axis=0))
    return max(wre(*pair) for found in sums.values() for pair in combinations(found, 2))


def _merging_note(runs: list[Run]) -> Note:
    size = _MERGING_ERROR * merging_gap(runs)
    return Note(
        "The full chain of these classes is too large, so each was solved with those above it merged into one, and "
        f"those below it too. By how far those chains disagree, expect up to {100 * size:.2g}% in a class's mean "
        f"queue, which {ERROR} does not include. {SIMULATE} merges nothing.",
        "fit",
        size=size,
        topic="merged classes",
    )
