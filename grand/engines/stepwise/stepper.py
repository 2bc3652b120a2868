"""Driving the kernels through many periods, in chunks that leave Ctrl-C alive."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import aligned_zeros, resized
from grand.engines.common.counts import how_many
from grand.engines.common.interrupt import call_kernel
from grand.engines.states.space import Regime, State, require_fit
from grand.engines.stepwise.chances import advance_of, counting_process, heads_of, most_of
from grand.engines.stepwise.cost import require_memory
from grand.model.checks import Floats
from grand_kernels.common.lanes import LANES
from grand_kernels.stepwise import backward as stepwise_backward
from grand_kernels.stepwise import forward as stepwise
from grand_kernels.stepwise.forward import ABANDONING, QUEUE, REACHED, WAITING, Turned
from grand_kernels.stepwise.tables import Advance, Heads, Period, Table

# A call of a kernel takes at most this many periods, and about this many updates of an entry.
_CHUNK_PERIODS, _CHUNK_WORK = 1024, 3e7
_NO_MATRIX, _NO_CELLS, _NO_ARRIVALS = np.zeros((0, 0)), np.zeros((0, 1, 0)), np.zeros((1, 0, 0))
_NO_TABLE = Table(np.zeros(0), np.zeros(0), 0)
# Binomial terms are kept to this many times the floor, since no row holds all the mass.
_CUT = 10


class Cohort(NamedTuple):
    """Followers who join from the state, as in `Period`."""

    joining: Floats
    ageing: Floats


class Moved(NamedTuple):
    end: State
    sums: Floats  # Of the states at the start of each period, on the same queues as the next field.
    followers: Floats  # (busy cell, follower) at the end.
    top: int  # The longest queue in those two.
    abandonments: float
    reached: Floats  # By follower: the mass that reached a server,
    waited: Floats  # and the sum over the periods of the mass that did not.


class Stepper:
    """Periods of length `delta`. Terms under `floor` are dropped. `tick` hears of each chunk of periods."""

    def __init__(
        self, delta: float, room: int, floor: float, tick: Callable[[int], object] = lambda periods: None
    ) -> None:
        self.delta, self.room, self.floor, self.tick = delta, room, floor, tick
        self._advance = lru_cache(maxsize=8)(advance_of)
        self._heads = lru_cache(maxsize=8)(heads_of)
        self._counting = lru_cache(maxsize=512)(counting_process)
        self._workspace = np.zeros(0)

    def advance(
        self,
        state: State,
        rate: float,
        periods: int,
        cohort: Cohort | None = None,
        queues: list[Floats] | None = None,
    ) -> Moved:
        """Step the queue. Sums are kept only with a `cohort`; `queues` gets the mean after each period."""
        regime, phases = state.regime, state.arrivals.phases
        counts = self._counting(state.arrivals, rate * self.delta, _CUT * self.floor)
        joining, ageing = cohort or (_NO_MATRIX, _NO_MATRIX)
        front, top, reach = regime.idle_cells * phases, state.top, state.top
        idle = state.vector[:front].reshape(-1, phases, 1).copy()
        busy = resized(state.vector[front:].reshape(-1, regime.block, phases), phases + len(ageing))
        sums, totals = np.zeros(0), np.zeros((busy.shape[2], 4))
        while periods:
            most = self._ceiling(regime, top, len(counts) - 1)
            require_fit(regime, phases, most)
            busy = with_queues(busy, regime, most)
            added = [np.zeros(idle.shape), np.zeros((*busy.shape[:2], phases))] if cohort else [_NO_CELLS] * 2
            trace = self._run(regime, most, (counts, joining, ageing), [idle, busy, *added], periods)
            totals += trace.sum(axis=0)
            if queues is not None:
                queues.append((trace[:, :phases, QUEUE] - trace[:, :phases, ABANDONING]).sum(axis=1))
            periods, top = periods - len(trace), top_of(busy, regime)
            if cohort:
                reach = max(reach, top, top_of(added[1], regime))
                size = front + regime.busy_cells(reach) * phases
                sums = resized(sums, size) + resized(np.concatenate([part.ravel() for part in added]), size)
        followers = with_queues(busy[:, :, phases:], regime, reach).reshape(regime.busy_cells(reach), -1)
        top = top_of(busy[:, :, :phases], regime) if cohort else top
        vector = np.concatenate([idle.ravel(), with_queues(busy[:, :, :phases], regime, top).ravel()])
        end = State(vector, top, regime, state.arrivals)
        gone = float(totals[:phases, ABANDONING].sum())
        return Moved(end, sums, followers, reach, gone, totals[phases:, REACHED], totals[phases:, WAITING])

    def drain(self, regime: Regime, cells: Floats, periods: int) -> Iterator[tuple[Floats, Floats]]:
        """The death process, in place on `cells` of shape (b, k, column), until they are empty.

        Yields, by (period, column), the mass that reached a server and the mass that did not.
        """
        while periods and cells.any():
            most = top_of(cells, regime)
            held = cells[: regime.busy_cells(most) // regime.block]
            tables = [_NO_CELLS, held, _NO_CELLS, _NO_CELLS]
            trace = self._run(regime, most, (_NO_ARRIVALS, _NO_MATRIX, _NO_MATRIX), tables, periods)
            periods -= len(trace)
            yield trace[:, :, REACHED], trace[:, :, WAITING]

    def back(self, regime: Regime, values: Floats, periods: int, *rules: Floats) -> None:
        """Take `values` of shape (b, k, column) back in time, in place. `rules` end a `Prospects`."""
        most = _length_of(len(values) - 1, regime)
        fewest, serving, waiting, heads = self._tables(regime, most)
        prospects = stepwise_backward.Prospects(regime.servers, fewest, _CUT * self.floor, *rules)
        work = _turned_size(serving, regime.servers, fewest, values) + values.size * waiting.chances.shape[2]
        service_terms = _turned_rows(serving, regime.servers, fewest) * serving.chances[:, 0].size
        require_memory(work + 2 * service_terms + 2 * waiting.chances.size * len(values) / (most + 1))
        while periods:
            chunk = min(periods, max(int(10 * _CHUNK_WORK / work / serving.chances.shape[2]), 1), 100_000)
            arguments = (prospects, serving, waiting, heads, values, chunk)
            call_kernel(work > _CHUNK_WORK, stepwise_backward.run, *arguments)
            periods -= chunk
            self.tick(chunk)

    def _ceiling(self, regime: Regime, top: int, arrivals: int) -> int:
        """Room for one period's arrivals, and for some growth where that is cheap."""
        spare = (top // 4 + 8) // regime.patience.phases**2 if arrivals else 0
        return max(top, min(top + arrivals + spare, self.room))

    def _tables(self, regime: Regime, most: int) -> tuple[int, Advance, Advance, Heads]:
        cut = _CUT * self.floor
        if regime.patience.phases <= 2:  # Nearby sizes share their tables.
            most += -most % 16
        serving = self._advance(regime.service, regime.service_speed * self.delta, regime.servers, cut)
        waiting = self._advance(regime.patience, regime.patience_speed * self.delta, most, cut)
        fewest = regime.servers - most_of(regime.servers, float(serving.exits.max()), cut)
        return fewest, serving, waiting, self._heads(regime.patience, most)

    def _run(
        self, regime: Regime, most: int, columns: tuple[Floats, ...], cells: list[Floats], periods: int
    ) -> Floats:
        """One call of the forward kernel, in place on the idle and busy `cells` and their sums.

        Returns the trace of the periods that it did.
        """
        fewest, serving, waiting, heads = self._tables(regime, most)
        (counts, joining, ageing), (idle, busy, idle_sums, busy_sums) = columns, cells
        size = _turned_size(serving, regime.servers, fewest, busy)
        if size > len(self._workspace):
            require_memory(size)
            self._workspace = aligned_zeros(size + size // 4)
        rows = _turned_rows(serving, regime.servers, fewest)
        turned = Turned(self._workspace, np.zeros(rows), np.zeros(rows, np.int64), np.zeros(len(busy)))
        terms = len(counts) + waiting.chances.shape[2] + serving.chances.shape[2]
        work = (size + LANES * len(idle)) * serving.chances.shape[2] / 10 + busy.size * terms
        trace = np.zeros((min(periods, _CHUNK_PERIODS, int(10 * _CHUNK_WORK / work) + 1), busy.shape[2], 4))
        bounds = counts.sum(axis=2).max(axis=1, initial=1e-300)
        period = Period(regime.servers, fewest, self.room, self.floor, counts, bounds, joining, ageing)
        (idle_table, idle_view), (busy_table, busy_view) = _laid_out(idle), _laid_out(busy)
        idle_view[:], busy_view[:] = idle, busy
        idle_table.masses[:], busy_table.masses[:] = (np.abs(part).sum(axis=(1, 2)) for part in (idle, busy))
        blank = [_laid_out(part) for part in (idle, busy[:, :, : counts.shape[1]], idle_sums, busy_sums)]
        tables = (idle_table, busy_table, *(table for table, _ in blank))
        arguments = (period, serving, waiting, heads, tables, turned, trace)
        done = call_kernel(work > 10 * _CHUNK_WORK, stepwise.run, *arguments)
        idle[:], busy[:], idle_sums[:], busy_sums[:] = idle_view, busy_view, blank[2][1], blank[3][1]
        self.tick(done)
        return trace[:done]


def _laid_out(cells: Floats) -> tuple[Table, Floats]:
    """A Table of zeros, and a view of it in the shape of `cells`: (b, k, column), or (k, column, 1) if idle."""
    if cells is _NO_CELLS:
        return _NO_TABLE, cells
    rows, block, columns = cells.shape
    span = block + -block % LANES
    numbers = aligned_zeros((rows + LANES) * columns * span)
    view = numbers.reshape(rows + LANES, columns, span)[:rows, :, :block].transpose(0, 2, 1)
    return Table(numbers, np.zeros(rows), columns * span), view


def top_of(cells: Floats, regime: Regime) -> int:
    """The longest queue that holds mass in `cells`, of shape (b, k, column)."""
    held = np.flatnonzero(cells.any(axis=(1, 2)))
    return _length_of(int(held[-1]), regime) if len(held) else 0


def _length_of(queue: int, regime: Regime) -> int:
    """The number of customers in the count vector with this number."""
    return bisect_right(range(queue + 1), queue, key=partial(how_many, regime.patience.phases))


def with_queues(cells: Floats, regime: Regime, top: int) -> Floats:
    """A copy of `cells`, cut or filled up to the queues of at most `top`."""
    result = np.zeros((regime.busy_cells(top) // regime.block, *cells.shape[1:]))
    result[: len(cells)] = cells[: len(result)]
    return result


def _turned_rows(serving: Advance, servers: int, fewest: int) -> int:
    return int(serving.first[servers + 1] - serving.first[fewest])


def _turned_size(serving: Advance, servers: int, fewest: int, cells: Floats) -> int:
    """The numbers in the table of the service stage, with a row to spare."""
    return (_turned_rows(serving, servers, fewest) + 1) * cells.shape[2] * (len(cells) + LANES) + 4 * LANES
