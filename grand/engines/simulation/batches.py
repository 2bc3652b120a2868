"""Batches of replications, run on a pool of threads.

A batch has its own random stream and its own sums, and how replications fall into batches does not depend
on the threads. So neither does the result.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numba import types

from grand.engines.simulation.cost import MAX_PRESENT, too_crowded
from grand.engines.simulation.counts import Counts, WaitGrid, table_count
from grand.engines.simulation.model import SimulationModel
from grand.model.progress import Progress
from grand_kernels.simulation import events as kernel
from grand_kernels.simulation.records import (
    CROWDED,
    CUSTOMER,
    DRAINING,
    FINISHED,
    LANE,
    NONE,
    POOL,
    POOL_DRY,
    STATE,
    TALLY,
    TIMER,
    VISIT,
    More,
    Records,
    World,
)

_STEPS_A_CALL = 2_000_000  # About a tenth of a second.
_SHORTEST_LINE = 256
_SMALLEST_POOL, _LARGEST_POOL, _ALL_POOLS = 64, 2**14, 2**20
_Buffers = TypeVar("_Buffers", World, More)


@dataclass
class Batch:
    """`runs` runs through `legs`. Running it fills `tallies`, and the head counts in `legs`."""

    legs: Records
    runs: int
    stream: np.random.SeedSequence
    tallies: Records
    share_done: float = 0.0


def new_batch(model: SimulationModel, legs: Records, runs: int, seed: int, *stream: int) -> Batch:
    tallies = np.zeros((table_count(model.request), len(model.request.edges)), TALLY)
    return Batch(legs, runs, np.random.SeedSequence(seed, spawn_key=stream), tallies)


def run_batches(
    model: SimulationModel, grid: WaitGrid, batches: Sequence[Batch], threads: int, progress: Progress
) -> Counts:
    """Run every batch. `progress` is called on the caller's thread, which stays free to take Ctrl-C."""
    waiting, stop = deque(batches), threading.Event()

    def work() -> Counts:
        counts = Counts(grid)
        while not stop.is_set():
            try:
                batch = waiting.popleft()
            except IndexError:
                break
            _Run(model, grid, batch, counts).finish(stop)
        return counts

    if _is_uncompiled(model):  # Compile on this thread, where Ctrl-C can stop it.
        first = _Run(model, grid, batches[0], Counts(grid))
        kernel.advance(first.world, first.more, first.rng, 0)
    with ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(work) for _ in range(min(threads, len(batches)))]
            while (state := wait(workers, 0.1, FIRST_EXCEPTION)).not_done:
                for worker in state.done:
                    worker.result()
                progress(sum(batch.share_done for batch in batches) / len(batches))
        finally:
            stop.set()
    total, *others = (worker.result() for worker in workers)
    for counts in others:
        total.add(counts)
    return total


def _is_uncompiled(model: SimulationModel) -> bool:
    if (signatures := getattr(kernel.advance, "signatures", None)) is None:
        return False
    return not any((more == types.none) == (model.habits is None) for _, more, *_ in signatures)


class _Run:
    """The buffers of one batch, and the care that the kernel asks for between its calls."""

    def __init__(self, model: SimulationModel, grid: WaitGrid, batch: Batch, counts: Counts) -> None:
        self.model, self.batch, self.counts = model, batch, counts
        self.rng = np.random.Generator(np.random.SFC64(batch.stream))
        self.pool_rngs = [
            np.random.Generator(np.random.SFC64(self.rng.integers(2**63, size=4)))
            if model.request.common_numbers
            else self.rng
            for _ in model.samplers
        ]
        state = np.zeros(1, STATE)
        request, classes = model.request, len(model.class_segments)
        for name, value in {
            "replications": batch.runs,
            "initial": model.history.initial,
            "dry": NONE,
            "shortest_wait": grid.shortest,
            "longest_wait": grid.edges[-1],
            "bins_per_octave": grid.bins_per_octave,
            "stay_limit": request.stay_limit or np.inf,
            "chatting": request.queue.concurrency is not None,
        }.items():
            state[name] = value
        lanes, pools = np.zeros(classes, LANE), self._pools()
        lanes["within"] = request.class_withins
        self.world = World(
            *(batch.legs, model.segments, model.class_segments, model.laws, model.nodes, model.moves),
            model.factors,
            *(request.edges, grid.jumps, state, lanes, pools, np.empty(pools["stop"].max(initial=0))),
            *(np.empty((classes, 0), CUSTOMER), np.empty((classes, 0), TIMER), np.empty((classes, 0), TIMER)),
            *(batch.tallies, counts.lengths, counts.waits, counts.jumps),
        )
        self.more = model.habits and More(*model.habits, *(np.empty(0, r) for r in (VISIT, TIMER, TIMER)))
        self._make_room(model.history.initial)
        self._refill(np.arange(len(pools)))

    def finish(self, stop: threading.Event) -> None:
        state, legs = self.world.state[0], self.batch.legs
        span = (legs["length"] * legs["cycles"])[legs["role"] != DRAINING].sum()
        while not stop.is_set():
            status = kernel.advance(self.world, self.more, self.rng, _STEPS_A_CALL)
            self.batch.share_done = (
                state.done + state.running * min(state.now / span, 1.0)
            ) / self.batch.runs
            if status == FINISHED:
                return
            if status == CROWDED:
                self._make_room(state.waiting + state.busy + state.away)
            elif status == POOL_DRY:
                self._refill(np.flatnonzero(self.world.pools["unused"] == self.world.pools["stop"]))

    def _pools(self) -> Records:
        """Pools of about the size that the batch will use, so that a small job draws little."""
        model, pools = self.model, np.zeros(len(self.model.samplers), POOL)
        if len(pools):
            legs = self.batch.legs
            cycles = self.batch.runs * float(legs["cycles"][legs["role"] != DRAINING].sum())
            customers = cycles * model.request.customers
            sizes = np.full(len(pools), min(customers / len(pools), _ALL_POOLS / len(pools)))
            sizes[model.laws["long_pool"][model.laws["long_pool"] != NONE]] = cycles
            pools["stop"] = np.cumsum(np.clip(sizes, _SMALLEST_POOL, _LARGEST_POOL).astype(np.int64))
            pools["first"][1:] = pools["stop"][:-1]
        return pools

    def _refill(self, indices: Records) -> None:
        for index in indices.tolist():
            pool = self.world.pools[index]
            self.world.draws[pool.first : pool.stop] = self.model.samplers[index](
                self.pool_rngs[index], pool.stop - pool.first
            )
            pool.unused = pool.first
        self.world.state["dry"] = NONE

    def _make_room(self, present: int) -> None:
        if present > MAX_PRESENT:
            raise too_crowded()
        places = max(min(4 * present, 2 * MAX_PRESENT) + 2, _SHORTEST_LINE)
        self.counts.allow_lengths(places // 2 + 1)
        self.world = _lengthened(self.world, ("line", "services", "patiences"), places)
        self.world = self.world._replace(length_counts=self.counts.lengths)
        self.more = self.more and _lengthened(self.more, ("visits", "away", "leaving"), places)


def _lengthened(buffers: _Buffers, names: Sequence[str], places: int) -> _Buffers:
    longer = {}
    for name in names:
        old: Records = getattr(buffers, name)
        longer[name] = np.zeros((*old.shape[:-1], places), old.dtype)
        longer[name][..., : old.shape[-1]] = old
    return buffers._replace(**longer)
