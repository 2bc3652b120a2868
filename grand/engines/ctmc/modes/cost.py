"""What a solve at one depth will cost."""

from __future__ import annotations

import dataclasses

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.common.limits import AUTO, SIMULATE
from grand.engines.common.modes import modes_of
from grand.engines.ctmc.cost import Cost, cycles_to_settle, pieces_in, require_few_steps
from grand.engines.ctmc.modes.stationary import stationary_seconds
from grand.engines.ctmc.modes.stepping import MANY_SERVERS, spectrum_of
from grand.engines.ctmc.periodic import is_long_cycle
from grand.engines.ctmc.sweep import require_memory
from grand.engines.states.model import MarkovModel, starting_heads
from grand.engines.states.shapes import MEMORYLESS
from grand.engines.states.size import forecast
from grand.engines.states.space import require_states
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.request import Request

# On a nominal core: for a term at one level, for a piece and one near a change, and to reduce a dense matrix.
SECONDS_PER_TERM, SECONDS_PER_PIECE, SECONDS_PER_CHANGE, SECONDS_PER_CUBE = 3e-10, 4e-4, 1.5e-3, 1.5e-9
SECONDS_PER_DEPTH = 4e-3
# The matrices for a change are dense.
MAX_COEFFICIENTS = 2_000
# The steps of a series for each root of its events, and those and the levels that any takes.
_STEPS_PER_ROOT, _SPARE_STEPS, _SPARE_LEVELS = 7.5, 10, 24
# The window is this share of the one that is forecast for the counts, whose floor is lower.
_WINDOW_SHARE = 0.7
# The logarithm of the floor, and its standard deviations.
_LOG_FLOOR, _DEVIATIONS = 20, 6
# Near a change: the vectors carried while the queue clears, and the nodes followed for `within`.
_CLEARING_VECTORS, _NODES = 3, 9


class ModeCosts:
    def __init__(self, request: Request, model: MarkovModel) -> None:
        self._request, self._model, regimes = request, model, model.regimes
        self._shape = max({one.service for one in regimes}, key=lambda shape: (shape.phases, shape.top_rate))
        self._phases = max(arrivals.phases for arrivals in model.arrivals)
        self._lengths, self._servers = np.diff(model.edges), np.array([one.servers for one in regimes])
        self._services = self._lengths * [one.service_speed for one in regimes]
        plain = dataclasses.replace(model, regimes=[one._replace(service=MEMORYLESS) for one in regimes])
        tops, windows, self._events = np.array(forecast(plain, starting_heads(request.initial))).T
        self._tops = np.minimum(np.maximum(tops, self._tails() * (tops > 0)), model.room)
        self._levels = _WINDOW_SHARE * windows / self._phases + self._tops - tops + _SPARE_LEVELS
        # A jump in staff brings legs that follow the mix, and each is a change too.
        jumps = np.abs(self._servers - np.roll(self._servers, 1)) / np.sqrt(self._servers + 1)
        self._changes = (jumps // 2 + 1) * [one != regimes[i - 1] for i, one in enumerate(regimes)]
        self._changes[0] *= model.periodic
        self._distinct = len(set(regimes))

    def _tails(self) -> Floats:
        """How far the queue wanders in each epoch, which a normal law misses where few give up."""
        model, variability = self._model, (1 + self._shape.law.scv) / 2
        arrivals = self._lengths * model.arrival_rates
        spare = np.maximum(self._servers * self._services - arrivals, 1e-9)
        impatience = np.maximum(self._lengths * [one.patience_speed for one in model.regimes], 1e-9)
        if not model.is_constant:  # An overload that passes is in the forecast already.
            spare = np.maximum(spare, spare.mean())
        so_far = np.inf if model.periodic else 2 * np.cumsum(arrivals)
        walked = _DEVIATIONS * np.sqrt(variability * np.minimum(arrivals / impatience, so_far))
        return np.minimum(_LOG_FLOOR * variability * arrivals / spare, walked)

    def at_depth(self, depth: int) -> Cost:
        """Raises TooLargeError if the solve is past a limit."""
        request, model, phases, tops = self._request, self._model, self._shape.phases, self._tops
        size = how_many(phases - 1, depth)
        pieces, changes = pieces_in(request, model), float(self._changes.sum())
        self._require_fit(depth, size)
        require_memory(size * tops.mean() * (len(request.edges) + (3 * pieces if changes else 0)))
        spectrum, services = spectrum_of(modes_of(self._shape.law).equilibrium), self._services
        sway = spectrum.sway * np.sqrt(depth * np.minimum(self._servers * services, self._events) * services)
        events, share = self._events + sway / 2 + depth * spectrum.decay * services, pieces / len(services)
        heights = (sway + np.sqrt(depth * spectrum.spin * services * events)) / 2
        steps = heights + _STEPS_PER_ROOT * np.sqrt(events * share) + _SPARE_STEPS * share
        forward = float(steps @ self._levels) * self._phases
        require_few_steps(float(steps.sum()), forward * size, size * float(self._levels.mean()))
        direct = stationary_seconds(model, size) if model.periodic and model.is_constant else None
        cycles = 0.0 if direct else 0.5 if is_long_cycle(model) else cycles_to_settle(model)
        clearing = np.where(self._servers < MANY_SERVERS, events, np.minimum(events, 2 * tops + 60)) + 30
        reach = request.within / self._lengths
        followed = _NODES * (np.minimum(events * reach / 2, clearing) + 30) * np.maximum(reach, reach > 0)
        waits = float(((_CLEARING_VECTORS * clearing + followed) * (tops + _SPARE_LEVELS)) @ self._changes)
        terms = 4 * size + how_many(phases - 1, depth - 1) * (phases + phases**2 / 2)
        seconds = (forward * (1 + cycles) + waits) * terms * SECONDS_PER_TERM + (direct or 0.0)
        seconds += (pieces + cycles * len(events) / 2) * SECONDS_PER_PIECE + changes * SECONDS_PER_CHANGE
        seconds += self._distinct * size**2 * (size + 5 * tops.mean()) * SECONDS_PER_CUBE + SECONDS_PER_DEPTH
        return Cost(float(events.sum()) + _SPARE_STEPS * pieces, float(seconds))

    def _require_fit(self, depth: int, size: int) -> None:
        if size > MAX_COEFFICIENTS:
            raise TooLargeError(
                f"{self._shape.phases} service phases at {option('depth', depth)} make {size:,} coefficients, past "
                f"the limit of {MAX_COEFFICIENTS:,}. Use fewer phases, a lesser {option('depth')}, {AUTO} or "
                f"{SIMULATE}."
            )
        largest = int(np.argmax(self._servers + self._tops))
        regime, top = self._model.regimes[largest]._replace(service=self._shape), int(self._tops[largest])
        require_states(size * self._phases * (regime.servers + top + 1), regime, self._phases, top)
