"""Solving one queue again and again with different staff."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence

from grand.engines.ctmc.adjoint import PRICED
from grand.engines.ctmc.assembly import totals_of
from grand.engines.ctmc.marginals import tally_changes
from grand.engines.ctmc.solver import Solver, attempt_model
from grand.engines.states.model import MarkovModel, markov_model
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies
from grand.model.timeline import step_at

# The share of `tol` that taking a nearby checkpoint for the true state may use up.
_GAP_SHARE = 0.4
# A local solve has few steps and ends within that gap anyway, so each step may drop this much more.
_LOCAL_SLACK = 1000


class Resolver:
    """Keeps chains and checkpoints between requests that differ only in their servers."""

    def __init__(self, request: Request) -> None:
        self._model, self._solver = markov_model(request), Solver(_GAP_SHARE)

    def solve(self, request: Request) -> Result:
        self._model = _staffed(self._model, request)
        return self._solver.solve(request, self._model)

    def tallies_near(self, request: Request) -> Tallies:
        """The tallies for staff close to that of the last `solve`, which stays the point of departure.

        They are at its depth and around its mixes, so the error of those all but cancels in a difference.
        """
        run = self._solver.last
        assert run is not None
        model, precision = _staffed(run.model, request), run.attempt.precision.tightened(_LOCAL_SLACK)
        attempt = attempt_model(
            request, model, run.basis, precision, copy.copy(run.checkpoints), request.progress
        )
        return totals_of(model, attempt).tallies

    def total_changes(self, request: Request, starts: Floats, names: Sequence[str]) -> Floats | None:
        tallies = ["abandoned_within" if name == "persistent" else name for name in names]
        if not set(tallies) <= set(PRICED):
            return None
        assert self._solver.last is not None
        found = tally_changes(request, self._solver.last, starts, tallies)
        found[[name == "persistent" for name in names]] *= -1
        return found


def _staffed(model: MarkovModel, request: Request) -> MarkovModel:
    timeline = request.timeline
    staff = timeline.servers[step_at(timeline.edges[:-1], model.edges[:-1], model.horizon)].tolist()
    regimes = [
        regime if regime.servers == servers else regime._replace(servers=servers)
        for regime, servers in zip(model.regimes, staff, strict=True)
    ]
    run_out = tuple((time, regime._replace(servers=staff[-1])) for time, regime in model.run_out)
    return dataclasses.replace(model, regimes=regimes, run_out=run_out)
