"""The `Basis` of full counts."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from grand.engines.common.sharing import shared
from grand.engines.ctmc.basis import Advance, Basis, Precision
from grand.engines.ctmc.counts.chains import Chains, waiting_speeds
from grand.engines.ctmc.counts.stationary import stationary_state
from grand.engines.ctmc.counts.stepping import advance, carry
from grand.engines.states.model import MarkovModel
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Reading, Regime, State, read
from grand.model.checks import Floats
from grand_kernels.common.states import fill_outcomes


class CountBasis(Basis):
    def __init__(self, room: int, rule: int) -> None:
        super().__init__(room, rule)
        self._chains = shared(Chains, room)

    def advance(
        self,
        state: State,
        rate: float,
        times: Floats,
        precision: Precision,
        calm: float = math.inf,
        progress: Callable[[float], object] | None = None,
    ) -> Advance:
        watching = rate > 0 and calm < math.inf
        followed = watching and _may_outlast(state, calm, precision)
        moved = advance(self._chains, state, rate, times, precision, followed, progress)
        if watching and not followed and _may_outlast(moved.end, calm, precision):
            return advance(self._chains, state, rate, times, precision, with_cohort=True)
        return moved

    def read(self, vectors: Floats, top: int, regime: Regime, arrivals: ArrivalShape) -> Reading:
        return read(vectors, top, regime, arrivals, self.room)

    def stationary(self, model: MarkovModel, floor: float) -> State | None:
        return stationary_state(model, self._chains, floor)

    def outcomes(self, regime: Regime, top: int) -> Floats:
        return self._chains.outcomes(regime, top)

    def _still_to_be_served(self, state: State, deviation: Floats) -> float:
        regime, phases = state.regime, state.arrivals.phases
        chain = self._chains.waiting(regime, state.top, own_patience=False)
        # Counting each start of service as a reward turns the chance of being served into their number.
        starts = np.tile(chain.moves.served[: regime.block], chain.size // regime.block)
        starts[: regime.block] = 0.0
        found, speeds = np.zeros((3, chain.size)), waiting_speeds(regime, own_patience=False)
        fill_outcomes(chain.moves._replace(served=starts), speeds, np.zeros(1), chain.levels, found)
        masses = state.vector[regime.idle_cells * phases :].reshape(-1, phases).sum(axis=1)
        return float(masses @ found[0, : len(masses)])

    def carry_back(
        self, regime: Regime, top: int, deviation: Floats, length: float, precision: Precision
    ) -> None:
        lengths, floor = np.full(len(deviation), length), precision.wait_floor
        carry(self._chains, regime, top, deviation, lengths, floor, backward=True, own_patience=True)

    def wait_on(
        self, regime: Regime, top: int, masses: Floats, own: Floats, times: Floats, floor: float
    ) -> tuple[Floats, Floats, float]:
        # Whoever ends in this stretch would also end under a regime that lasts for ever, but sooner.
        eventually = self.outcomes(regime, top)[:2].reshape(2, masses.shape[1], -1)
        ended = (masses @ eventually * own).sum(axis=2)
        lost = carry(self._chains, regime, top, masses, times, floor, backward=False, own_patience=False)
        own = _aged(own, regime, times)
        return ended - (masses @ eventually * own).sum(axis=2), own, lost

    def _prospects_from(self, regime: Regime, top: int, within: float, floor: float) -> tuple[Floats, float]:
        chains = self._chains
        reach = chains.waiting(regime, top).capacity
        lasting = chains.outcomes(regime, reach)
        later, late, lost = lasting[:2].copy(), np.ones((1, regime.busy_cells(reach))), 0.0
        if within:
            times = np.full(2, within)
            lost += carry(chains, regime, reach, later, times, floor, backward=True, own_patience=True)
            lost += carry(chains, regime, reach, late, times[:1], floor, backward=True, own_patience=False)
        by_state = np.concatenate([lasting, lasting[:2] - later]).reshape(5, -1, regime.patience.phases)
        return np.concatenate([by_state @ regime.patience.law.initial, late]).T.copy(), lost


def _may_outlast(state: State, time: float, precision: Precision) -> bool:
    """Whether a customer who joins the longest queue of `state` could still be waiting after `time`."""
    regime = state.regime
    departures, ahead = time * regime.servers * regime.service_speed, state.top + 1
    if regime.service.phases > 1 or departures <= ahead:
        return True
    # Chernoff's bound on the chance of so few departures.
    return math.exp(ahead - departures + ahead * math.log(departures / ahead)) > precision.wait_floor


def _aged(own: Floats, regime: Regime, times: Floats) -> Floats:
    """The customer's own patience phase after `times`; what is missing from a row has given up."""
    ages = times * regime.patience_speed
    if regime.patience.phases == 1:
        return own * np.exp(-ages)[:, None]
    from scipy.linalg import expm

    distinct, which = np.unique(np.minimum(ages, 1e12), return_inverse=True)
    moves = expm(distinct[:, None, None] * regime.patience.law.generator)[which]
    return (own[:, None, :] @ moves)[:, 0]
