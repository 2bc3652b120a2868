"""From a Request to a Result, for a queue whose chain has further axes."""

from __future__ import annotations

import dataclasses
import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from grand.engines.common.limits import SIMULATE, infinite_past_limits, tol_missed
from grand.engines.common.stability import require_stable
from grand.engines.common.stays import overtime_notes
from grand.engines.ctmc.axes.gaps import Sample, gap_of_shallow_waits, sample_of
from grand.engines.ctmc.axes.model import classes_of, model_of
from grand.engines.ctmc.axes.moves import Box
from grand.engines.ctmc.axes.plan import ROUGH_TOL, Job, makeup_of, plan_of
from grand.engines.ctmc.axes.planes import Planes
from grand.engines.ctmc.axes.run import End, Guide, Queues, Run, moments, queues_of, run_of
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
# The share of tol that the depth of the queues may use up, and that of the waits.
_DEPTH_SHARE, _WAITS_SHARE = 0.7, 0.6
# On a nominal core. Without a tol, an answer within ROUGH_TOL is not deepened for longer than this.
_DEEPENING_SECONDS = 10.0
# Merged chains are off by up to this share of their disagreement, as benchmarks/customer_errors.py measures it.
_MERGING_ERROR = 0.75


class Solved(NamedTuple):
    job: Job
    depth: float
    precision: Precision
    wanted: dict[int, Planes | None]  # By class, any fewer planes that were enough for its waits.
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
        for job, depth, precision, wanted, run, _ in self._last:
            model, box = model_of(request, job.grouping, job.model.counts_overtime), run.end.box
            sizes = [*box.sides, *[2] * (model.sides - len(box.sides)), box.width - box.zero]
            box = box_around(sizes, int(model.servers.max()) * model.chats)
            planes = job._replace(model=model).planes(depth)
            earlier = run.end if model.periodic else job.earlier
            queues = queues_of(request, model, job.grouping, *planes, box, precision, earlier, no_progress)
            followed = {number: kept or planes[0] for number, kept in wanted.items()}
            runs.append(run_of(request, queues, followed, no_progress))
        return _tallies(request, runs)


class _Level(NamedTuple):
    """The queues at one depth."""

    depth: float
    precision: Precision
    queues: Queues
    lean: Planes
    sample: Sample | None  # None if it is exact.
    before: Sample | None

    @property
    def gap(self) -> float:
        return _DEPTH_ERROR * self.sample.gap(self.before) if self.sample and self.before else 0.0


class _Deepening:
    """The runs of one job, each of which starts from what the last one found."""

    def __init__(self, request: Request, job: Job) -> None:
        self.request, self.job = request, job
        self.end: End | None = None
        self.peaks: Floats | None = None
        self.gain = 1.0

    def first_sample(self, progress: Progress) -> Sample | None:
        """Of the depth before the first that may be the answer."""
        job, (*firsts, _) = self.job, self.job.depths
        for depth in firsts:
            lean, is_pilot = job.planes(depth)[0], depth < firsts[-1]
            precision = job.precision.of_pilot() if is_pilot else job.precision.coarser()
            part = part_of(progress, *((0, 0.3) if is_pilot else (0.3, 1)))
            queues = self._queues((lean, lean), precision, job.precision.floor, part)
        return sample_of(self.request, queues, lean, job.wanted) if firsts else None

    def level(self, depth: float, precision: Precision, before: Sample | None, progress: Progress) -> _Level:
        planes = self.job.planes(depth)
        if depth == math.inf:  # Then nothing is compared, so nothing may be left out.
            self.peaks = None
        queues = self._queues(planes, precision, precision.floor, progress)
        sample = sample_of(self.request, queues, planes[0], self.job.wanted) if depth < math.inf else None
        return _Level(depth, precision, queues, planes[0], sample, before)

    def solved(self, level: _Level, tol: float, progress: Progress) -> Solved:
        job, gap, (depth, precision, queues, lean, sample, before) = self.job, level.gap, level
        wanted: dict[int, Planes | None] = dict.fromkeys(job.wanted)
        # The lowest class's waits take the most work, and are sums of so many services that faint modes hardly show.
        if sample and before and job.has_pilot and (lowest := job.grouping[-1][0]) in wanted:
            missed = gap_of_shallow_waits(self.request, queues, sample, before, lowest)
            if missed <= _WAITS_SHARE * tol:
                wanted[lowest], gap = before.planes, max(gap, missed)
        run = run_of(
            self.request, queues, {number: kept or lean for number, kept in wanted.items()}, progress
        )
        return Solved(job, depth, precision, wanted, run, run.error + gap)

    def _queues(
        self, planes: tuple[Planes, Planes], precision: Precision, floor: float, progress: Progress
    ) -> Queues:
        """The faint planes are left out as for this `floor`, so that two depths differ in nothing else."""
        job, end = self.job, self.end
        box, earlier = end.box if end else job.size.box, end if end and job.model.periodic else job.earlier
        guide = None if self.peaks is None else Guide(self.peaks / floor, self.gain)
        found = queues_of(
            self.request, job.model, job.grouping, *planes, box, precision, earlier, progress, guide
        )
        self.end, self.gain, self.peaks = found.end, found.gain, found.swept.peaks if job.has_pilot else None
        return found


def _solve_job(request: Request, job: Job, tol: float, progress: Progress) -> Solved:
    """Solve more finely and more deeply until the error is under `tol`."""
    runs, precision, depth, attempts = _Deepening(request, job), job.precision, job.depths[-1], _ATTEMPTS
    before = runs.first_sample(part_of(progress, 0, 0.12))
    forward, waits = part_of(progress, 0.12 * bool(before), 0.4), part_of(progress, 0.4, 1)
    level = runs.level(depth, precision, before, forward)
    while True:
        deeper = (
            _seconds_deeper(request, job, depth, level.queues.end.box) if level.gap > tol / 2 else math.inf
        )
        # Without a tol, a rough answer will do if a better one takes long.
        goal = ROUGH_TOL if request.tol is None and deeper > _DEEPENING_SECONDS else tol
        # Waits take longest, so none are followed at a depth that is sure to be too shallow.
        solved = (
            runs.solved(level, tol, waits) if level.gap <= _DEPTH_SHARE * goal or deeper == math.inf else None
        )
        attempts -= solved is not None
        if solved and solved.run.dropped > tol / 2 and attempts > 0:
            precision = precision._replace(floor=precision.floor * tol / solved.run.dropped / 8)
        elif solved and (solved.error <= goal or deeper == math.inf):
            return solved
        else:
            before, depth = level.sample, job.deeper(depth)
        try:
            level = runs.level(depth, precision, before, forward)
        except TooLargeError:  # A note that tol was missed is better than a refusal after all that work.
            return solved or runs.solved(level, tol, waits)


@infinite_past_limits
def _seconds_deeper(request: Request, job: Job, depth: float, box: Box) -> float:
    job = job._replace(size=job.size._replace(box=box))
    return job.seconds(request, job.deeper(depth)) if request.depth is None else math.inf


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
