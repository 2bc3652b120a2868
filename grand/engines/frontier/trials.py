"""A *trial* has one server more or one fewer in one interval. Here all of them are run together, on one grid.

The queue's law moves linearly. Soon after a trial's interval, what it has changed in the state is a mixture of a few
*directions*, which all earlier trials share. Only those are run on, however long the queue takes to forget.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from grand.engines.frontier.runner import Leg, Runner
from grand.engines.frontier.state import State, side_by_side, with_mass
from grand.model.checks import Floats

# Trials are numbered by interval, and then in this order.
STEPS = (1, -1)
# The 1-norm by which a state is moved along a direction: far more than a run trims.
_PROBE = 0.1
# A trial of a periodic queue that has not settled after so many laps is given up.
_MOST_LAPS = 10


class Trials:
    """`bounds` are the first segment of each interval, and the horizon's. `columns` weigh the kernel's tallies.

    A change in the state whose 1-norm is under `gap` may be dropped.
    """

    def __init__(self, runner: Runner, bounds: list[int], state: State, columns: Floats, gap: float) -> None:
        self._runner, self._bounds, self._gap, self._count = runner, bounds, gap, len(bounds) - 1
        self._columns, self._totals = columns, np.zeros((len(STEPS) * self._count, columns.shape[1]))
        self._usual = state
        # The trials that have only just left their interval, and so have a state of their own.
        self._fresh: dict[int, State] = {}
        # The older ones that still differ from the usual state, by these weights of the directions.
        self._older, self._weights = np.zeros(0, np.intp), np.zeros((0, 0))
        self._directions = np.zeros((0, 0))
        # The usual state again, with the cells that the directions have, and its mass in their form.
        self._like, self._mass = state, np.zeros(0)

    def changes(self, wanted: NDArray[np.bool_]) -> Floats:
        """By (trial, column). NaN if it is not known.

        A periodic trial meets its interval again in each lap, and is done when it does so in the same state.
        """
        found, model = np.full(self._totals.shape, np.nan), self._runner.model
        settled = self._gap * -math.expm1(-model.horizon / model.memory) if model.periodic else 0.0
        going, began = {int(trial) for trial in np.flatnonzero(wanted)}, dict[int, tuple[State, State]]()
        for lap, interval in itertools.product(
            range(_MOST_LAPS if model.periodic else 1), range(self._count)
        ):
            starts = {}
            for trial in going & {2 * interval, 2 * interval + 1}:
                start = self._taken_out(trial)
                if lap and self._moved(start, began.pop(trial, None)) <= settled:
                    found[trial] = self._totals[trial]
                    going.remove(trial)
                    continue
                starts[trial], self._totals[trial] = start, 0.0
                if start is not self._usual:
                    began[trial] = start, self._usual
            if lap and not going:
                break
            self._advance(interval, starts)
        if not model.periodic:
            self._advance(self._count, {})
            found[wanted] = self._totals[wanted]
        return found

    def _taken_out(self, trial: int) -> State:
        """The state of a trial, which is no longer among the older ones."""
        own = self._older == trial
        if not own.any():
            return self._usual
        change = self._weights[own][0] @ self._directions
        self._older, self._weights = self._older[~own], self._weights[~own]
        return with_mass(self._like, self._mass + change)

    def _moved(self, start: State, before: tuple[State, State] | None) -> float:
        """How far a trial's difference from the usual state is from that of one lap before."""
        if before is None and start is self._usual:
            return 0.0
        _, masses = side_by_side([start, self._usual, *(before or ())])
        return float(np.abs(np.array([1, -1, -1, 1])[: len(masses)] @ masses).sum())

    def _advance(self, interval: int, starts: dict[int, State]) -> None:
        """Go through an interval, which is that of the trials in `starts`, or through the aftermath."""
        usual = self._run(interval, self._usual, 0)
        probes = [with_mass(self._like, self._mass + direction) for direction in self._directions]
        legs = [self._run(interval, probe, 0) for probe in probes]
        # After the horizon the last staff stays.
        stay = interval == self._count
        legs += [self._run(interval, state, stay * STEPS[trial % 2]) for trial, state in self._fresh.items()]
        own = {trial: self._run(interval, state, STEPS[trial % 2]) for trial, state in starts.items()}
        older = np.append(self._older, np.array([*self._fresh], np.intp))
        weights = np.zeros((len(older), len(legs)))
        weights[: len(self._older), : len(probes)] = self._weights
        weights[len(self._older) :, len(probes) :] = np.eye(len(self._fresh))
        counted = np.array([leg.tallies[:, 0] for leg in (usual, *legs, *own.values())]) @ self._columns
        counted = counted[1:] - counted[0]
        self._totals[older] += weights @ counted[: len(legs)]
        self._totals[[*own]] += counted[len(legs) :]
        self._usual, self._fresh = usual.state, {trial: leg.state for trial, leg in own.items()}
        if legs and not stay:
            self._condense(older, weights, [leg.state for leg in legs])

    def _run(self, interval: int, state: State, more: int) -> Leg:
        runner, model = self._runner, self._runner.model
        if interval == self._count:
            return runner.aftermath(state, more)
        leg = runner.run(state, self._bounds[interval], self._bounds[interval + 1], more)
        if model.periodic and interval == self._count - 1:
            return replace(leg, state=leg.state.earlier_by(model.horizon, model.ticks))
        return leg

    def _condense(self, trials: NDArray[np.intp], weights: Floats, states: list[State]) -> None:
        """Find the fewest directions for `trials`, which differ from the usual state by these weights of `states`."""
        self._like, masses = side_by_side([self._usual, *states])
        self._mass, changes = masses[0], masses[1:] - masses[0]
        _, sizes, directions = np.linalg.svd(np.linalg.qr(weights, mode="r") @ changes, full_matrices=False)
        norms = np.abs(directions).sum(axis=1)
        kept = sizes * norms > self._gap
        directions, scales = directions[kept], _PROBE / norms[kept]
        weights = weights @ (changes @ directions.T) / scales
        # Dropped trials err alike, so each may leave only a small part of the gap.
        alive = np.abs(weights).sum(axis=1) * _PROBE > self._gap / 10
        self._older, self._weights = trials[alive], weights[alive]
        self._directions = directions * scales[:, None]
