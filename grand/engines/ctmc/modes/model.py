"""A model cut into legs, each with the mix that its servers are expanded around."""

from __future__ import annotations

import dataclasses

import numpy as np

from grand.engines.common.mixes import Load, mixes_of
from grand.engines.common.modes import Mix, modes_of
from grand.engines.states.changes import in_modes
from grand.engines.states.expansion import expansion_of
from grand.engines.states.model import MarkovModel, starting_state
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result
from grand.model.timeline import SAME_INSTANT, merge_times, step_at

# A mix further than this from equilibrium, by the gauge, is passing. So is any other than the equilibrium if
# customers are followed for over this share of a service time.
_NEAR, _BRIEF = 0.06, 0.25
# In mean service times: how long after the horizon the mix is followed, for those who still wait.
_RUN_OUT = 30


class Legs:
    """The same for every depth."""

    def __init__(self, request: Request, model: MarkovModel) -> None:
        self._model, self._within, last = model, request.within, model.regimes[-1]
        regimes, rates, edges = model.regimes, model.arrival_rates, model.edges
        if not model.periodic:
            regimes, rates = [*regimes, last], [*rates, rates[-1]]
            edges = np.append(edges, model.horizon + _RUN_OUT / last.service_speed)
        modes = {shape: modes_of(shape.law) for shape in {regime.service for regime in regimes}}
        servers, _, speeds, _, impatience, _ = zip(*regimes, strict=True)
        shapes = [modes[regime.service] for regime in regimes]
        load = Load(edges, rates, servers, speeds, impatience, shapes, model.room, model.periodic)
        starts, mixes = mixes_of(load, *_starting_load(request, model))
        self._edges = merge_times(model.horizon, model.edges, starts)
        self._epochs = step_at(model.edges[:-1], self._edges[:-1], model.horizon).tolist()
        self._mixes = [mixes[leg] for leg in step_at(starts, self._edges[:-1], model.horizon)]
        later = starts >= model.horizon * (1 - SAME_INSTANT)
        self._run_out = [(max(starts[leg], model.horizon), mixes[leg]) for leg in np.flatnonzero(later)]
        if not model.periodic and any(mixes[-1].offset):
            self._run_out.append((float(edges[-1]), shapes[-1].equilibrium))

    def at_depth(self, depth: int) -> MarkovModel:
        model = self._model

        def expanded(epoch: int, mix: Mix) -> Regime:
            regime = model.regimes[epoch]
            brief = self._within * regime.service_speed <= _BRIEF
            passing = any(mix.offset) and (mix.distance > _NEAR or not brief)
            return regime._replace(expansion=expansion_of(mix, depth, passing))

        return dataclasses.replace(
            model,
            edges=self._edges,
            arrival_rates=[model.arrival_rates[epoch] for epoch in self._epochs],
            arrivals=[model.arrivals[epoch] for epoch in self._epochs],
            regimes=[expanded(*leg) for leg in zip(self._epochs, self._mixes, strict=True)],
            run_out=tuple((float(time), expanded(-1, mix)) for time, mix in self._run_out),
        )


def _starting_load(request: Request, model: MarkovModel) -> tuple[float, Floats]:
    """The mean number present at time 0, and of those in each phase of the first service law."""
    first = model.regimes[0]
    if not isinstance(request.initial, Result):
        return request.initial, min(request.initial, first.servers) * first.service.law.initial
    modes = modes_of(first.service.law)
    state = in_modes(starting_state(model, request.initial).state, expansion_of(modes.equilibrium, 1, False))
    grid = state.vector.reshape(-1, modes.phases, state.arrivals.phases).sum(axis=2)
    levels = np.arange(len(grid))
    busy = state.regime.expanded.by_phase(grid, np.minimum(levels, state.regime.servers))
    return float(levels @ grid[:, 0]), busy.sum(axis=0)
