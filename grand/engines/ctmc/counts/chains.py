"""Generators in the form that the kernels step, built on demand and kept for the epochs that share them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from grand.engines.common.interrupt import call_kernel
from grand.engines.ctmc.basis import KEPT_STATES, make_room
from grand.engines.states.shapes import ArrivalShape, most_moves
from grand.engines.states.space import Regime, require_fit
from grand.model.checks import Floats
from grand_kernels.common import states
from grand_kernels.common.lanes import LANES
from grand_kernels.common.states import Moves
from grand_kernels.ctmc.stencil import Stencil, find_terms

_LONG_TO_BUILD = 500_000


class Chain:
    """A generator on the queues up to `capacity`, for one number of servers and one set of shapes."""

    def __init__(
        self, regime: Regime, capacity: int, room: int, outer: tuple[Floats, Floats, Floats], one: bool
    ):
        """`outer` holds the rates of the outer phase, as `list_moves` takes them. `one`: one waiting customer."""
        phases, skipped = len(outer[0]), regime.idle_cells if one else 0
        require_fit(regime, phases, capacity)
        serving, waiting = regime.service.group(regime.servers), regime.patience.group(capacity)
        self.capacity = capacity
        self._tridiagonal = phases == regime.service.phases == regime.patience.phases == 1
        # Where each length of the queue begins; the last entry is the number of states.
        self.levels = (regime.idle_cells - skipped + waiting.first[: capacity + 2] * regime.block) * phases
        self.size = size = int(self.levels[-1])
        most = size * _most_moves(regime, *outer[:2])
        moves = Moves(
            np.empty(size + 1, dtype=np.int64),
            np.empty(most, dtype=np.int32),
            np.empty(most),
            np.empty(most, dtype=np.int8),
            np.zeros((3, size)),
            np.zeros(size),
        )
        longest, room = regime.patience.longest(capacity), min(room, capacity)
        arguments = (regime.servers, serving, waiting, longest, *outer, room, skipped, moves)
        count = call_kernel(size > _LONG_TO_BUILD, states.list_moves, *arguments)
        self.moves = moves._replace(
            targets=moves.targets[:count], rates=moves.rates[:count], clocks=moves.clocks[:count]
        )
        self.top_rates: list[float] = moves.leaving.max(axis=1).tolist()

    @cached_property
    def forward(self) -> Stencil:
        return self._stencil(backward=False)

    @cached_property
    def backward(self) -> Stencil:
        return self._stencil(backward=True)

    def _stencil(self, backward: bool) -> Stencil:
        moves, chunks = self.moves, -(-self.size // LANES)
        most = len(moves.targets) + chunks + 1
        slots = np.empty(len(moves.targets), dtype=np.int64)
        starts, reach = np.empty(chunks + 1, dtype=np.int32), np.empty((2, chunks), dtype=np.int32)
        layout = Stencil(
            starts,
            np.empty(most, np.int32),
            np.empty(most, np.int8),
            moves.rates,
            moves.leaving,
            reach,
            self._tridiagonal,
        )
        arguments = (moves.starts, moves.targets, moves.clocks, backward, slots, layout)
        terms = call_kernel(self.size > _LONG_TO_BUILD, find_terms, *arguments)
        rates = np.bincount(slots, moves.rates, terms * LANES).astype(np.float64, copy=False)
        sources, clocks = layout.sources[:terms].copy(), layout.clocks[:terms].copy()
        return layout._replace(sources=sources, clocks=clocks, rates=rates)


def _most_moves(regime: Regime, quiet: Floats, arriving: Floats) -> int:
    """A bound on the moves out of one state."""
    service, patience, servers = regime.service, regime.patience, regime.servers
    serving = min(service.phases, servers) * service.most_moves
    serving += min(service.ends, servers) * service.starts * patience.phases
    outer = most_moves(quiet) + most_moves(arriving) * max(service.starts, patience.starts)
    return outer + serving + patience.phases * (1 + patience.most_moves)


_NO_PHASE = (np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1))


class Chains:
    """The chains of one queue. Each reaches at least the queue length asked for."""

    def __init__(self, room: int) -> None:
        self.room = room
        self._kept: dict[tuple[object, ...], Chain] = {}
        self._outcomes: dict[Regime, Floats] = {}
        self._states = 0
        self._grown_to = 0

    def queue(self, regime: Regime, arrivals: ArrivalShape, top: int, outgrown: bool = False) -> Chain:
        """The chain of the whole queue, with some space above `top`; with much more if `top` was `outgrown`."""
        key = (regime.servers, regime.service, regime.patience, arrivals)
        chain = self._kept.get(key)
        if chain is not None and not outgrown and chain.capacity >= max(top, min(top + 2, self.room)):
            return chain
        # The number of states is the length of the queue to the power of the patience phases.
        growth = (2.0 if outgrown else 1.25) ** (1 / regime.patience.phases)
        capacity = int(top * growth) + 2 + 32 // (regime.block * regime.patience.phases**2)
        if outgrown:
            self._grown_to = capacity
        capacity = max(capacity, min(self._grown_to, int((top + 32) * growth**3)))
        capacity = max(top, min(capacity, self.room))
        outer = (arrivals.quiet, arrivals.arriving, np.zeros(arrivals.phases))
        return self._keep(key, Chain(regime, capacity, self.room, outer, one=False))

    def waiting(self, regime: Regime, top: int, own_patience: bool = True) -> Chain:
        """The chain of one waiting customer; without their own patience phase, that of the virtual wait."""
        own_patience |= regime.patience.phases == 1  # Then one chain serves, with the outer clock stopped.
        key = (regime.servers, regime.service, regime.patience, own_patience)
        chain = self._kept.get(key)
        if chain is not None and chain.capacity >= top:
            return chain
        own = regime.patience.group(0)
        outer = (own.generator, np.zeros_like(own.generator), own.exits) if own_patience else _NO_PHASE
        capacity = (
            top if chain is None else max(top, int(chain.capacity * 1.25 ** (1 / regime.patience.phases)))
        )
        return self._keep(key, Chain(regime, capacity, self.room, outer, one=True))

    def outcomes(self, regime: Regime, top: int) -> Floats:
        """P(served), P(gives up) and E[wait; served] by a waiting customer's state, if `regime` lasts for ever."""
        size = regime.busy_cells(top) * regime.patience.phases
        known = self._outcomes.get(regime)
        if known is None or known.shape[1] < size:
            chain = self.waiting(regime, top)
            known = np.zeros((3, chain.size))
            states.fill_outcomes(
                chain.moves, waiting_speeds(regime), regime.patience.group(0).exits, chain.levels, known
            )
            make_room(self._outcomes, chain.size)
            self._outcomes[regime] = known
        return known[:, :size]

    def _keep(self, key: tuple[object, ...], chain: Chain) -> Chain:
        if key in self._kept:
            self._states -= self._kept.pop(key).size
        while self._states > KEPT_STATES and len(self._kept) > 2:
            self._states -= self._kept.pop(next(iter(self._kept))).size
        self._kept[key] = chain
        self._states += chain.size
        return chain


def waiting_speeds(regime: Regime, own_patience: bool = True) -> Floats:
    return np.array([regime.patience_speed * own_patience, regime.service_speed, regime.patience_speed])
