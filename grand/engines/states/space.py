"""The size and layout of a state space, and a law on it. `grand_kernels.common.states` describes the numbering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.limits import AUTO, SIMULATE
from grand.engines.states.expansion import Expansion
from grand.engines.states.shapes import ArrivalShape, Shape
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand_kernels.common import states as kernels

MAX_STATES = 5_000_000
# The room of a queue that has no limit.
UNLIMITED = 1 << 62


class Regime(NamedTuple):
    """All that a waiting customer's prospects depend on. A speed is 1 / mean, and 0 for no abandonment."""

    servers: int
    service: Shape
    service_speed: float
    patience: Shape
    patience_speed: float
    expansion: Expansion | None = None  # None: the busy servers are counted by phase.

    @property
    def expanded(self) -> Expansion:
        assert self.expansion is not None
        return self.expansion

    @property
    def is_passing(self) -> bool:
        return self.expansion is not None and self.expansion.passing

    @property
    def has_outcomes(self) -> bool:
        """Whether it says what becomes of a patient customer who waits, if it lasts for ever."""
        return self.servers > 0 and not self.is_passing

    def alike(self, other: Regime) -> bool:
        """Whether a waiting customer can take one for the other."""
        return self == other or (self[:-1] == other[:-1] and not (self.is_passing or other.is_passing))

    @property
    def idle_cells(self) -> int:
        if self.expansion:
            return self.servers * self.expansion.size
        return how_many(self.service.phases, self.servers - 1)

    @property
    def block(self) -> int:
        """The number of cells for one queue with every server busy."""
        return self.expansion.size if self.expansion else how_many(self.service.phases - 1, self.servers)

    @property
    def spacing(self) -> int:
        """One cell in so many holds a probability. The others add nothing to it."""
        return self.expansion.size if self.expansion else 1

    def busy_cells(self, top: int) -> int:
        """The cells with no idle server and a queue of at most `top`."""
        return self.block * how_many(self.patience.phases, top)


class State(NamedTuple):
    """A vector over every state with a queue of at most `top`."""

    vector: Floats
    top: int
    regime: Regime
    arrivals: ArrivalShape


class Reading(NamedTuple):
    """What `grand_kernels.common.states.observe` finds in each of some vectors."""

    sums: Floats
    queue_pmf: Floats
    present: Floats
    joining: Floats


def read(vectors: Floats, top: int, regime: Regime, arrivals: ArrivalShape, room: int) -> Reading:
    rows = len(vectors)
    sums, queue_pmf = np.zeros((rows, 6)), np.zeros((rows, top + 1))
    found = np.empty((2, rows, regime.busy_cells(top)))
    serving, waiting = regime.service.group(regime.servers), regime.patience.group(top)
    kernels.observe(vectors, regime.servers, serving, waiting, arrivals.rates, room, sums, queue_pmf, found)
    return Reading(sums, queue_pmf, found[0], found[1])


def count_states(regime: Regime, arrival_phases: int, top: int) -> int:
    """The size of the larger of the queue's chain and that of one waiting customer."""
    busy = regime.busy_cells(top)
    return max((regime.idle_cells + busy) * arrival_phases, busy * regime.patience.phases)


def require_fit(regime: Regime, arrival_phases: int, top: int) -> None:
    require_states(count_states(regime, arrival_phases, top), regime, arrival_phases, top)


def require_states(states: float, regime: Regime, arrival_phases: int, top: int) -> None:
    if states > MAX_STATES:
        raise TooLargeError(
            f"{regime.servers:,} servers{f' and a queue of up to {top:,}' * (top > 0)}, with {arrival_phases} "
            f"arrival, {regime.service.phases} service and {regime.patience.phases} patience phases, need "
            f"{f'{states:,}' if states < 1e15 else 'over 1e15'} states, past the limit of {MAX_STATES:,}. Use fewer "
            f"phases, a shorter queue (more servers or a {option('waiting_room')}), {AUTO} or {SIMULATE}."
        )
