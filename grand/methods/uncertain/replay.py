"""`replay`: what some staff would have delivered on past days."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grand.engines.simulation import cost
from grand.engines.simulation.history import INDEPENDENT, History, Stage
from grand.engines.simulation.runner import Simulation, simulate_history
from grand.methods.registry import SIMULATOR, check
from grand.methods.simulate import checked_seed
from grand.methods.uncertain.pooling import EachOutcome, Parts
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.notes import Note, distinct_notes
from grand.model.profile import Profile
from grand.model.progress import Progress, part_of
from grand.model.queue import Queue
from grand.model.request import Request, make_request
from grand.model.result import Result

# By default about this many customers are simulated in all, in a number of replications within these bounds.
_CUSTOMERS, _REPLICATIONS = 2e7, (8, 200)


class Replay(NamedTuple):
    """What `replay` returns.

    Attributes
    ----------
    days : tuple of Result
        One for each day.
    pooled : Result
        The days together, so that a busy one weighs more. Its totals are those of a mean day, its quantiles are
        over the days, and its half-widths hold for these very days, not for others like them.
    """

    days: tuple[Result, ...]
    pooled: Result

    def __repr__(self) -> str:
        return f"Replay of {len(self.days):,} day{'s' * (len(self.days) > 1)}. Pooled:\n{self.pooled!r}"


def replay(
    queue: Queue,
    counts: ArrayLike,
    *,
    replications: int | None = None,
    seed: int = 0,
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    stay_limit: float | None = None,
    initial: int | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Simulate past days, with the very number of arrivals that each interval had, placed uniformly in it.

    Parameters
    ----------
    queue : Queue
        With the staff to try. `counts` take the place of its `arrival_rate`, `interarrival` and `uncertainty`.
    counts : array of shape (days, intervals)
        Whole numbers. The intervals are spread evenly over the horizon.
    replications : int, optional
        Of each day. By default from 8 to 200, for about twenty million customers in all.
    seed : int
    periodic : bool
        Start each day with the queue that the day before it in `counts` leaves, and the first with the last's.
    report_every, within, stay_limit, initial, progress
        As for `solve`.

    Examples
    --------
    >>> queue = Queue(horizon=60, arrival_rate=2, servers=10, service=4)
    >>> days, pooled = replay(queue, [[50, 60], [70, 95]], within=0.5)
    >>> [day.summary["arrivals"] for day in days], days[1].summary["service_level"] < 0.6
    ([110.0, 165.0], True)
    """
    if not isinstance(queue, Queue) or queue.horizon is None:
        raise InputError(f"queue is {checks.shown(queue)}. Give a grand.Queue that has a horizon.")
    if isinstance(initial, Result):
        raise InputError(f"A replay cannot go on from a Result. Give {option('initial')} as a number.")
    table = _checked_counts(counts)
    request = make_request(
        queue.replace(arrival_rate=table.mean(axis=0) * table.shape[1] / queue.horizon, uncertainty=None),
        periodic=periodic,
        report_every=report_every,
        within=within,
        stay_limit=stay_limit,
        initial=initial,
        progress=progress,
    )
    return replay_request(
        request, np.linspace(0, queue.horizon, table.shape[1] + 1), table, replications, seed
    )


def replay_request(
    request: Request, edges: Floats, counts: Floats, replications: int | None, seed: int
) -> Replay:
    """For a plain request, and whole `counts` of the intervals between `edges`."""
    check(SIMULATOR, request)
    usual = int(np.clip(_CUSTOMERS / max(counts.sum(), 1.0), *_REPLICATIONS))
    size = usual if replications is None else checks.count(replications, option("replications"), least=1)
    seed, stages = checked_seed(seed), [_stage(request, edges, day) for day in counts]
    assert isinstance(request.initial, int)
    busiest = History(request.initial, (stages[int(counts.sum(axis=1).argmax())],))
    cost.require_within_limits(request, busiest, size * counts.sum())
    runs: list[Simulation] = []
    for day, stage in enumerate(stages):
        history = History(request.initial, (stages[day - 1], stage) if request.periodic else (stage,))
        progress = part_of(request.progress, day / len(stages), (day + 1) / len(stages))
        own = dataclasses.replace(request, queue=stage.queue, periodic=False, progress=progress)
        runs.append(simulate_history(own, history, size, seed, stream=day))
    request.progress(1.0)
    return Replay(tuple(run.result for run in runs), _pooled(request, runs, size, seed))


def _checked_counts(counts: ArrayLike) -> Floats:
    table = checks.floats(counts, "counts", "a table of days by intervals, with as many in each day")
    if table.ndim != 2 or table.size == 0:
        raise InputError(
            f"counts has shape {table.shape}. Give a table of days by intervals: for one day, [day]."
        )
    wrong = ~np.isfinite(table) | (table < 0) | (table != np.rint(table))
    checks.refuse_entries(table, wrong, "counts", "Give the number who came: a whole number, 0 or more.")
    return table


def _stage(request: Request, edges: Floats, counts: Floats) -> Stage:
    rate = Profile(edges[:-1], (counts / np.diff(edges)).tolist())
    queue = request.queue.replace(arrival_rate=rate, interarrival=None)
    return Stage(queue, INDEPENDENT, request.periodic, is_counted=True)


def _pooled(request: Request, runs: Sequence[Simulation], size: int, seed: int) -> Result:
    """A batch of the pool is that batch of every day."""
    weights = np.full(len(runs), 1 / len(runs))
    plain = Parts([_without_half_widths(run.result) for run in runs]).pooled(
        weights[:, None], EachOutcome(weights), queue=request.queue
    )
    times = "once" if size == 1 else f"{size:,} times"
    said = f"Each of the {len(runs):,} days was simulated {times} with its own counts, with seed {seed}."
    notes = [
        Note(said, "sampling", topic="simulated"),
        *(note for note in plain.notes if note.kind != "sampling"),
    ]
    if request.periodic:
        notes.append(
            Note(
                "Each day follows the one before it, which starts empty, so a backlog of several days is "
                "understated. Those left at its end are served as if it came again."
            )
        )
    if request.queue.interarrival is not None:
        notes.append(Note(f"The counts take the place of {option('interarrival')}."))
    sums = [functools.reduce(np.add, batch) for batch in zip(*(run.sums for run in runs), strict=True)]
    sizes = [one * len(runs) for one in runs[0].sizes]
    return runs[0].estimator.with_half_widths(
        dataclasses.replace(plain, notes=distinct_notes(notes)), sums, sizes
    )


def _without_half_widths(result: Result) -> Result:
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(Result)}
    classes = {name: _without_half_widths(one) for name, one in result._classes.items()}
    fields |= {"half_width": None, "_classes": classes}
    return Result(**fields)
