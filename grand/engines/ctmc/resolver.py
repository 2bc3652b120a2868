"""Solving one queue again and again with different staff."""

from __future__ import annotations

import copy
import dataclasses

from grand.engines.ctmc.assembly import DEFAULT_TOL, totals_of
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.solver import attempt_model, solve_model
from grand.engines.states.model import MarkovModel, markov_model
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies

# The share of `tol` that taking a nearby checkpoint for the true state may use up.
_GAP_SHARE = 0.4
# A local solve has few steps and ends within that gap anyway, so each step may drop this much more.
_LOCAL_SLACK = 1000


class Resolver:
    """Keeps chains and checkpoints between requests that differ only in their servers."""

    def __init__(self, request: Request) -> None:
        self._model = markov_model(request)
        self._chains = Chains(self._model.room, self._model.rule)
        self._checkpoints = Checkpoints(_GAP_SHARE * (request.tol or DEFAULT_TOL))

    def solve(self, request: Request) -> Result:
        return solve_model(request, self._staffed(request), self._chains, self._checkpoints)

    def tallies_near(self, request: Request) -> Tallies:
        """The tallies for staff close to that of the last `solve`, which stays the point of departure."""
        checkpoints, model = copy.copy(self._checkpoints), self._staffed(request)
        assert checkpoints.precision is not None
        return totals_of(
            model,
            attempt_model(
                request, model, self._chains, checkpoints.precision.tightened(_LOCAL_SLACK), checkpoints
            ),
        ).tallies

    def _staffed(self, request: Request) -> MarkovModel:
        regimes = [
            regime if regime.servers == servers else regime._replace(servers=servers)
            for regime, servers in zip(self._model.regimes, request.timeline.servers.tolist(), strict=True)
        ]
        self._model = dataclasses.replace(self._model, regimes=regimes)
        return self._model
