"""What a solve at one depth will cost."""

from __future__ import annotations

import dataclasses

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.limits import AUTO, SIMULATE
from grand.engines.common.modes import modes_of
from grand.engines.ctmc.cost import Cost, cycles_to_settle, pieces_in, require_few_steps
from grand.engines.ctmc.modes.stationary import stationary_seconds
from grand.engines.ctmc.modes.stepping import spectrum_of
from grand.engines.ctmc.sweep import require_memory
from grand.engines.states.model import MarkovModel, starting_heads
from grand.engines.states.shapes import MEMORYLESS
from grand.engines.states.size import forecast
from grand.engines.states.space import require_states
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.request import Request

# On a nominal core: for a term at one level, for a piece and one near a change, and to reduce a dense matrix.
SECONDS_PER_TERM, SECONDS_PER_PIECE, SECONDS_PER_CHANGE, SECONDS_PER_CUBE = 1.1e-10, 2e-4, 1.2e-3, 1.5e-9
# The most coefficients: the matrices for a change are dense.
MAX_COEFFICIENTS = 2_000
_STEPS_PER_DEVIATION, _SPARE_STEPS, _SPARE_LEVELS, _NODES = 6.0, 10, 24, 10


class ModeCosts:
    def __init__(self, request: Request, model: MarkovModel) -> None:
        self._request, self._model = request, model
        plain = [regime._replace(service=MEMORYLESS) for regime in model.regimes]
        epochs = forecast(dataclasses.replace(model, regimes=plain), starting_heads(request.initial))
        self._tops, windows, self._events = np.array(epochs).T
        self._phases = max(arrivals.phases for arrivals in model.arrivals)
        self._levels = windows / self._phases + _SPARE_LEVELS
        self._servers = np.array([regime.servers for regime in model.regimes])
        self._speeds = np.array([regime.service_speed for regime in model.regimes])
        self._shape = max(
            {regime.service for regime in model.regimes}, key=lambda shape: (shape.phases, shape.top_rate)
        )
        self._changed = np.array([model.regimes[i] != model.regimes[i - 1] for i in range(len(plain))])
        self._changed[0] &= model.periodic
        self._regimes = len(set(model.regimes))

    def at_depth(self, depth: int) -> Cost:
        """Raises TooLargeError if the solve is past a limit."""
        request, model, phases = self._request, self._model, self._shape.phases
        size, largest = how_many(phases - 1, depth), int(np.argmax(self._servers + self._tops))
        if size > MAX_COEFFICIENTS:
            raise TooLargeError(
                f"{phases} service phases at {option('depth', depth)} make {size:,} coefficients, past the limit of "
                f"{MAX_COEFFICIENTS:,}. Use fewer phases, a lesser {option('depth')}, {AUTO} or {SIMULATE}."
            )
        regime, top = model.regimes[largest]._replace(service=self._shape), int(self._tops[largest])
        states = size * self._phases * (regime.servers + top + 1)
        require_states(states, regime, self._phases, top)
        pieces, changes = pieces_in(request, model), len(model.change_times)
        require_memory(size * self._tops.mean() * (len(request.edges) + (3 * pieces if changes else 0)))
        spectrum = spectrum_of(modes_of(self._shape.law).equilibrium)
        services = np.diff(model.edges) * self._speeds
        busy = np.minimum(self._servers, self._events / services)
        sway = spectrum.sway * np.sqrt(depth * busy) * services
        events = self._events + sway + depth * spectrum.decay * services
        heights = sway + np.sqrt(busy) * services + np.sqrt(depth * spectrum.spin * services * events)
        share = pieces / len(events)
        steps = (
            np.minimum(heights, events)
            + _STEPS_PER_DEVIATION * np.sqrt(events * share)
            + _SPARE_STEPS * share
        )
        terms = 5 * size + how_many(phases - 1, depth - 1) * (2 * phases + phases**2 / 2)
        forward = float(steps @ self._levels) * self._phases
        require_few_steps(float(steps.sum()), forward * size, size * float(self._levels.mean()))
        direct = stationary_seconds(model, size) if model.periodic and model.is_constant else None
        cycles = cycles_to_settle(model) if direct is None else 0.0
        # Near a change, the cohort and the backward pass last until the queue has gone, and each node for `within`.
        clearing = np.minimum(events, 3 * self._tops + 60)
        reach = np.minimum(events / np.diff(model.edges) * request.within / 2, clearing) * (
            request.within > 0
        )
        nodes = _NODES * (reach + 40) * np.maximum(request.within / np.diff(model.edges), request.within > 0)
        waits = float(((6 * clearing + nodes) * (self._tops + _SPARE_LEVELS)) @ self._changed)
        seconds = (forward * (1 + cycles) + waits) * terms * SECONDS_PER_TERM + (direct or 0.0)
        seconds += (pieces + cycles * len(events) / 2) * SECONDS_PER_PIECE + changes * SECONDS_PER_CHANGE
        seconds += self._regimes * size**2 * (size + 5 * self._tops.mean()) * SECONDS_PER_CUBE
        return Cost(float(events.sum()) + _SPARE_STEPS * pieces, float(seconds))
