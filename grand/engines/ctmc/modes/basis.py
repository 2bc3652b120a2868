"""The `Basis` of modes. Patience is exponential, so a customer's own is only a discount."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.counts import how_many
from grand.engines.ctmc.basis import Advance, Basis, Precision, make_room, those_waiting
from grand.engines.ctmc.modes.stationary import stationary_state
from grand.engines.ctmc.modes.stepping import advance, carry
from grand.engines.ctmc.modes.terms import Blocks, levels_of, parameters_of, waiting_terms
from grand.engines.states.expansion import change_mix
from grand.engines.states.model import MarkovModel
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import UNLIMITED, Reading, Regime, State
from grand.model.checks import Floats
from grand_kernels.ctmc.planes import fill_outcomes


class ModeBasis(Basis):
    """Around a passing mix the `outcomes` are zero. Then `advance` and `carry_back` count those within a piece."""

    def __init__(self, room: int, rule: int) -> None:
        super().__init__(room, rule)
        self._outcomes: dict[Regime, Floats] = {}

    def advance(
        self,
        state: State,
        rate: float,
        times: Floats,
        precision: Precision,
        calm: float = math.inf,
        progress: Callable[[float], object] | None = None,
    ) -> Advance:
        return advance(state, rate, times, self.room, precision, calm, progress)

    def read(self, vectors: Floats, top: int, regime: Regime, arrivals: ArrivalShape) -> Reading:
        servers, rows = regime.servers, len(vectors)
        grid = vectors.reshape(rows, -1, regime.block, arrivals.phases)
        if arrivals.phases == 1:
            masses = arriving = grid[..., 0]
        else:
            masses, arriving = grid.sum(axis=3), grid @ arrivals.rates
        levels = np.arange(grid.shape[1])
        queue, all_busy = np.maximum(levels - servers, 0), levels >= servers
        sums = np.empty((rows, 6))
        sums[:, :4] = masses[:, :, 0] @ np.array([queue, levels - queue, all_busy, queue], dtype=np.float64).T
        sums[:, 4], sums[:, 5] = arriving[:, :servers, 0].sum(axis=1), 0.0
        queue_pmf, joining = masses[:, servers:, 0].copy(), arriving[:, servers:]
        queue_pmf[:, 0] += masses[:, :servers, 0].sum(axis=1)
        if top >= self.room:
            sums[:, 5] = joining[:, self.room :, 0].sum(axis=1)
            joining = joining * (queue[servers:, None] < self.room)
        return Reading(sums, queue_pmf, masses[:, servers:].reshape(rows, -1), joining.reshape(rows, -1))

    def stationary(self, model: MarkovModel, floor: float) -> State | None:
        return stationary_state(model, floor)

    def outcomes(self, regime: Regime, top: int) -> Floats:
        expansion = regime.expanded
        if expansion.passing:
            return np.zeros((3, regime.busy_cells(top)))
        settled = regime._replace(expansion=expansion.settled)
        known = self._outcomes.get(settled)
        if known is None or known.shape[1] <= top:
            make_room(self._outcomes, regime.busy_cells(top))
            known = self._outcomes[settled] = _lasting_outcomes(settled, _with_margin(top))
        # They vary smoothly with the mix, so those around the equilibrium serve a mix near it too.
        near = change_mix(known[:, : top + 1], regime.servers, expansion, expansion.settled, backward=True)
        return near.reshape(3, -1)

    def _still_to_be_served(self, state: State, deviation: Floats) -> float:
        regime, top = state.regime, state.top
        served = self.outcomes(regime, top)[0] + resized(deviation[0], regime.busy_cells(top))
        masses = state.vector.reshape(-1, state.arrivals.phases)[regime.idle_cells :].sum(axis=1)
        return float(those_waiting(masses[None], regime)[0] @ served)

    def carry_back(
        self, regime: Regime, top: int, deviation: Floats, length: float, precision: Precision
    ) -> None:
        sizes = np.abs(deviation).max(axis=1, keepdims=True)
        if (sizes > precision.wait_floor).any():
            # Each row is held to a share of its own size: a row in which next to nobody is served has a mean wait.
            scaled = deviation / np.maximum(sizes, 1e-300)
            moved, _ = carry(regime, scaled, np.full(3, length), precision.floor, backward=True)
            deviation[:] = moved[:, 0] * (sizes * math.exp(-regime.patience_speed * length))
        else:
            deviation[:] = 0.0
        if regime.expanded.passing:
            deviation += _outcomes_by(regime, top, length, precision.floor)[0][:3]

    def wait_on(
        self, regime: Regime, top: int, masses: Floats, own: Floats, times: Floats, floor: float
    ) -> tuple[Floats, Floats, float]:
        impatience, before = regime.patience_speed, masses[:, :: regime.block].sum(axis=1)
        moved, lost = carry(regime, masses, times, floor, backward=False, integrals=int(impatience > 0))
        masses[:], left = moved[:, 0], moved[:, :, :: regime.block].sum(axis=2)
        staying, gave_up = np.exp(-impatience * times), impatience * left[:, -1]
        ended = np.array([before - gave_up - staying * left[:, 0], gave_up])
        return ended * own[:, 0], own * staying[:, None], lost

    def _prospects_from(self, regime: Regime, top: int, within: float, floor: float) -> tuple[Floats, float]:
        # A mix off the equilibrium is not met again.
        reach = _with_margin(top) if regime.expanded is regime.expanded.settled else top
        soon, lost = _outcomes_by(regime, reach, within, floor)
        return np.concatenate([self.outcomes(regime, reach), soon[[0, 1, 3]]]).T.copy(), lost


def _with_margin(top: int) -> int:
    return top + top // 4 + 16


def _outcomes_by(regime: Regime, top: int, time: float, floor: float) -> tuple[Floats, float]:
    """The three outcomes, counting only those that come by `time`, and P(V > time); and their error."""
    found, impatience = np.zeros((4, regime.busy_cells(top))), regime.patience_speed
    found[3, :: regime.block] = 1.0
    if time == 0:
        return found, 0.0
    moved, lost = carry(regime, found[3:], np.array([time]), floor, backward=True, integrals=2)
    (late, waited, aged), staying = moved[0], math.exp(-impatience * time)
    served = found[3] - impatience * waited - staying * late
    return np.array(
        [served, impatience * waited, waited - impatience * aged - time * staying * late, late]
    ), lost


def _lasting_outcomes(regime: Regime, top: int) -> Floats:
    """By (outcome, customers ahead, coefficient)."""
    from scipy.linalg import hessenberg

    expansion, phases = regime.expanded, regime.service.phases
    outcomes = np.zeros((3, top + 1, expansion.size))
    if regime.servers == 0:
        outcomes[1, :, 0] = regime.patience_speed > 0
        return outcomes
    patient = regime._replace(patience_speed=0.0)
    terms, size = (
        waiting_terms(phases, expansion.depth, False),
        how_many(phases - 1, min(expansion.depth, regime.servers)),
    )
    blocks = Blocks(terms, parameters_of(patient, 0.0), levels_of(patient, UNLIMITED, regime.servers + 1), 1)
    starting, staying, _ = blocks.at(0)[:, :size, :size]
    staying, turn = hessenberg(staying, calc_q=True, check_finite=False)
    turned = np.zeros((3, top + 1, size))
    arguments = (
        np.ascontiguousarray(staying),
        turn.T @ starting.T @ turn,
        turn[0].copy(),
        regime.patience_speed,
    )
    fill_outcomes(*arguments, turned)
    outcomes[:, :, :size] = turned @ turn.T
    return outcomes
