"""From a Request to a simulated Result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from grand.engines.common.cores import usable_cores
from grand.engines.common.limits import REPORT_EVERY, infinite_past_limits
from grand.engines.common.stability import require_stable
from grand.engines.simulation import cost
from grand.engines.simulation.batches import Batch, new_batch, run_batches
from grand.engines.simulation.counts import (
    FINEST_BINS,
    CountedWaits,
    Counts,
    WaitGrid,
    table_count,
    wait_grid,
)
from grand.engines.simulation.estimates import Estimator, SimulatedResult
from grand.engines.simulation.history import INDEPENDENT, Dependence, History, history_of
from grand.engines.simulation.model import SimulationModel, simulation_model
from grand.engines.simulation.warm_up import TRIAL_LAGS, TRIAL_RUNS, WARM_UP_LAGS, find_warm_up, first_lag
from grand.model.checks import Floats
from grand.model.distributions.laws import Deterministic
from grand.model.notes import Note
from grand.model.queue import laws_of
from grand.model.request import Request
from grand.model.tallies import make_result

METHOD = "simulation"
# More batches make a half-width steadier. Each periodic one pays for a warm-up, and each holds all the rows.
_TRANSIENT_BATCHES, _PERIODIC_BATCHES, _FEWEST_BATCHES = 64, 32, 16
# Common streams slip against each other by a customer now and then, and a new batch puts them back in step.
_COMMON_BATCHES = 256
_BATCH_ROWS = 2**21
# With fewer independent looks than this at a long queue, its estimates are too skewed for a normal interval.
_ENOUGH_MEMORIES = 500


def estimate_work(request: Request, replications: int) -> float:
    """About how many customers `simulate_request` would simulate, taking the shortest warm-up."""
    cycles = float(replications)
    if request.periodic:
        cycles += first_lag(request) * (
            TRIAL_RUNS * TRIAL_LAGS + WARM_UP_LAGS * _batch_count(request, replications)
        )
    return cycles * cost.replication_work(request, history_of(request, INDEPENDENT))


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    work = estimate_work(request, request.replications)
    cost.require_within_limits(request, history_of(request, INDEPENDENT), work)
    return work * cost.SECONDS_PER_CUSTOMER


def simulate_request(
    request: Request,
    replications: int,
    seed: int,
    *,
    threads: int | None = None,
    warm_up: int | None = None,
    dependence: Dependence = INDEPENDENT,
) -> SimulatedResult:
    """Simulate checked arguments. The replications set the error: it is for the caller to hold it to `tol`."""
    return simulate_history(
        request, history_of(request, dependence), replications, seed, threads, warm_up
    ).result


class Simulation(NamedTuple):
    """A Result, and what its half-widths come from."""

    result: SimulatedResult
    estimator: Estimator
    sums: list[Floats]  # Of each batch.
    sizes: list[int]


def simulate_history(
    request: Request,
    history: History,
    replications: int,
    seed: int,
    threads: int | None = None,
    warm_up: int | None = None,
    stream: int = 0,
) -> Simulation:
    """The request is for the last stage. Runs with one seed are independent if they differ in `stream`."""
    dependence = history.stages[-1].dependence
    count, work = _batch_count(request, replications), cost.replication_work(request, history)
    cost.require_within_limits(request, history, work * (replications + count * (warm_up or 0)))
    require_stable(request)
    model, grid, threads = simulation_model(request, history), wait_grid(request), threads or usable_cores()
    unit = ("cycle" if request.periodic else "replication") + "s" * (replications > 1)
    notes = [Note(f"Simulated {replications:,} {unit} with seed {seed}.", "sampling", topic="simulated")]
    if request.periodic:
        checked = warm_up is None
        warm_up = find_warm_up(model, grid, replications, seed, threads) if warm_up is None else warm_up
        notes += _warm_up_notes(count, warm_up, checked, replications)
        history = History(0, (dataclasses.replace(history.stages[0], cycles=warm_up + 1),))
    sizes = [(replications + i) // count for i in range(count)]
    batches = [_batch(model, warm_up or 0, size, seed, stream, i) for i, size in enumerate(sizes)]
    counts = run_batches(model, grid, batches, threads, request.progress)
    notes += _count_notes(request, grid, counts)
    for batch in batches if history.stages[-1].periodic else ():  # The next day of a replay does that work.
        batch.tallies["work_left"] = 0.0
    # (table, row, TALLY field)
    sums = [batch.tallies.view(np.float64).reshape(*batch.tallies.shape, -1)[:, :-1] for batch in batches]
    estimator = Estimator(request, follows_stays=model.habits is not None, dependence=dependence)
    *class_pmfs, queue_pmf = counts.queue_pmfs(replications)
    tails = zip(counts.waits, counts.jumps, strict=True)
    plain = make_result(
        request,
        estimator.tallies(functools.reduce(np.add, sums), replications)[0],
        method=METHOD,
        error=np.nan,
        notes=notes,
        queue_pmf=queue_pmf,
        end_state=history,
        class_pmfs=class_pmfs,
        class_tails=[CountedWaits(grid, *tail, replications, request) for tail in tails],
    )
    return Simulation(estimator.with_half_widths(plain, sums, sizes), estimator, sums, sizes)


def _batch_count(request: Request, replications: int) -> int:
    most = _COMMON_BATCHES if request.common_numbers else _TRANSIENT_BATCHES
    most = _PERIODIC_BATCHES if request.periodic else most
    return min(
        replications, most, max(_BATCH_ROWS // (len(request.edges) * table_count(request)), _FEWEST_BATCHES)
    )


def _batch(model: SimulationModel, warm_up: int, size: int, seed: int, *stream: int) -> Batch:
    """A periodic batch is one long run, and a transient one is many runs of one horizon."""
    cycles, runs = (size, 1) if model.request.periodic else (1, size)
    return new_batch(model, model.legs(warm_up, cycles), runs, seed, *stream)


def _warm_up_notes(runs: int, cycles: int, checked: bool, replications: int) -> Iterable[Note]:
    verdict = "which trial runs showed to be long enough" if checked else "as given and not checked"
    yield Note(
        f"The cycles come from {runs} independent run{'s' * (runs > 1)}, each after a warm-up of "
        f"{cycles:,} cycle{'s' * (cycles != 1)} from empty, {verdict}.",
        "sampling",
        topic="warm_up",
    )
    memory = cycles // WARM_UP_LAGS
    if checked and memory > 1 and replications < _ENOUGH_MEMORIES * memory:
        yield Note(
            f"The queue remembers its state for about {memory:,} cycles, so the half-widths may be too narrow. "
            f"Give {_ENOUGH_MEMORIES * memory:,} replications or more.",
            "sampling",
            topic="long_memory",
        )


def _count_notes(request: Request, grid: WaitGrid, counts: Counts) -> Iterable[Note]:
    if counts.lengths.shape[1] == counts.most_lengths and counts.lengths[:, -1].any():
        yield Note(
            f"queue_pmf is left out: it would be too large. A longer {REPORT_EVERY} makes room for it."
        )
    fixed_service = any(isinstance(law, Deterministic) for law in laws_of(request.queue, "service"))
    # Services of a fixed length that begin at a fixed time make jumps in P(V > x) that the grid does not know.
    if grid.bins_per_octave < FINEST_BINS // 4 or (
        fixed_service and (grid.jumps.size or request.initial != 0)
    ):
        yield Note(
            f"virtual_wait_sf is interpolated between waits {2 ** (1 / grid.bins_per_octave) - 1:.1%} apart. "
            "p_delay and p_late are not.",
            topic="interpolated_waits",
        )
