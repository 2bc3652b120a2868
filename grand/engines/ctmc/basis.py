"""What the sweeps ask of a way to hold the busy servers' phases."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from grand.engines.states.model import MarkovModel
from grand.engines.states.overtime import work_in_service
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Reading, Regime, State
from grand.model.checks import Floats

# Tables are dropped when those kept have more states than this in all.
KEPT_STATES = 2_000_000
NO_DEVIATION = np.zeros((3, 0))


@dataclass(frozen=True)
class Precision:
    """How much each shortcut may cost."""

    floor: float  # The mass that a step may drop from the edge of its window.
    drift: float  # The relative error of taking a state as settled.
    share: float  # The error of an integral of shares, and of taking two vectors as equal.

    @property
    def wait_floor(self) -> float:
        """The floor for a waiting customer's outcomes: a row in which next to nobody is served has a mean wait."""
        return self.floor * 1e-10

    def tightened(self, factor: float) -> Precision:
        return Precision(self.floor * factor, self.drift, max(self.share * factor, 1e-16))


class Advance(NamedTuple):
    """The outcome of `advance`, on the queues up to `end.top`."""

    end: State
    vectors: Floats  # The state at each time asked for, and then its integral.
    cohort: Floats  # The arrivals still waiting at the end, by their state, and their total wait.
    lost: float
    cohort_lost: float  # In customers.
    relative_error: float
    # Where `outcomes` are zero for want of any: of the arrivals who wait, those served by the end, those who have
    # given up by then, and the total wait of the former.
    ended: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Basis(ABC):
    """The chains of one queue. A waiting customer's state is the busy cell ahead and their own patience phase."""

    def __init__(self, room: int, rule: int) -> None:
        self.room, self.rule = room, rule
        self._prospects: dict[tuple[Regime, float, float], tuple[Floats, float]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.room, self.rule)

    @abstractmethod
    def advance(
        self,
        state: State,
        rate: float,
        times: Floats,
        precision: Precision,
        calm: float = math.inf,
        progress: Callable[[float], object] | None = None,
    ) -> Advance:
        """Move `state` on to each of the rising `times`, under arrivals at `rate`.

        They are followed if they could still be waiting at the next change, which comes `calm` after the end.
        """

    @abstractmethod
    def read(self, vectors: Floats, top: int, regime: Regime, arrivals: ArrivalShape) -> Reading: ...

    @abstractmethod
    def stationary(self, model: MarkovModel, floor: float) -> State | None:
        """The steady state of a constant model, but for twice `floor`; None if it is too large to solve directly."""

    @abstractmethod
    def outcomes(self, regime: Regime, top: int) -> Floats:
        """P(served), P(gives up) and E[wait; served] by a waiting customer's state, if `regime` lasts for ever."""

    @abstractmethod
    def _still_to_be_served(self, state: State, deviation: Floats) -> float:
        """The mean number of those waiting who will be served, if their outcomes have this `deviation`."""

    @abstractmethod
    def carry_back(
        self, regime: Regime, top: int, deviation: Floats, length: float, precision: Precision
    ) -> None:
        """Take a deviation from the `outcomes` back in time by `length`, in place."""

    @abstractmethod
    def wait_on(
        self, regime: Regime, top: int, masses: Floats, own: Floats, times: Floats, floor: float
    ) -> tuple[Floats, Floats, float]:
        """Move each row of `masses`, over the busy cells ahead of a patient customer, by its own time, in place.

        `own` is by the real customer's patience phase. Returns the chances of being served and of giving up
        meanwhile, `own` afterwards, and the most that a row lost.
        """

    @abstractmethod
    def _prospects_from(self, regime: Regime, top: int, within: float, floor: float) -> tuple[Floats, float]:
        """As `prospects`, for queues of at least `top`."""

    def work_left(self, state: State, deviation: Floats = NO_DEVIATION) -> float:
        """The service owed to those in it, and to those waiting who will be served."""
        waiting = self._still_to_be_served(state, deviation) / state.regime.service_speed
        return float(work_in_service(state, state.regime).sum()) + waiting

    def prospects(self, regime: Regime, top: int, within: float, floor: float) -> tuple[Floats, float]:
        """For a customer who joins at each busy cell, if `regime` lasts; and the error of each entry.

        The columns are the three `outcomes`; then the chance of being served by `within`, of giving up by then,
        and P(V > within).
        """
        key, cells = (regime, within, floor), regime.busy_cells(top)
        known = self._prospects.get(key)
        if known is None or len(known[0]) < cells:
            make_room(self._prospects, cells)
            known = self._prospects[key] = self._prospects_from(regime, top, within, floor)
        return known[0][:cells], known[1]


def those_waiting(masses: Floats, regime: Regime) -> Floats:
    """From each row of masses on the busy cells, the mean number who wait behind each. Patience has one phase."""
    by_queue = masses.reshape(len(masses), -1, regime.block)
    behind = np.zeros(by_queue.shape)
    behind[:, :-1] = by_queue[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return behind.reshape(masses.shape)


def make_room(tables: dict[Any, Any], states: int) -> None:
    if len(tables) * states > KEPT_STATES:
        tables.clear()
