"""`method="ctmc"` from a Request to a Result."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.common.limits import infinite_past_limits
from grand.engines.common.stability import require_stable
from grand.engines.ctmc.accuracy import truncation_error
from grand.engines.ctmc.assembly import DEFAULT_TOL, Attempt, result_of, totals_of
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.cost import cost_of
from grand.engines.ctmc.periodic import WARM_UP_SHARE, periodic_sweep
from grand.engines.ctmc.pieces import pieces_of
from grand.engines.ctmc.stepping import Precision
from grand.engines.ctmc.sweep import Sweep, sweep_backward, sweep_forward
from grand.engines.states.model import MarkovModel, markov_model, starting_state
from grand.engines.states.space import State
from grand.model.progress import part_of
from grand.model.queue import profile_of
from grand.model.request import Request
from grand.model.result import Result

# The share of `tol` that is first allowed as lost mass. That suits measures down to about 1e-4;
# smaller ones get another attempt.
_FIRST_ALLOWANCE = 1e-5
_ATTEMPTS = 3


def solve(request: Request) -> Result:
    model = markov_model(request)
    return solve_model(request, model, Chains(model.room, model.rule))


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    return cost_of(request, markov_model(request)).seconds


def solve_model(
    request: Request, model: MarkovModel, chains: Chains, checkpoints: Checkpoints | None = None
) -> Result:
    """Solve, more carefully each time, until the error is under `tol`."""
    require_stable(request)
    cost, tol = cost_of(request, model), request.tol or DEFAULT_TOL
    allowance = tol * _FIRST_ALLOWANCE
    precision = Precision(allowance / (4 * cost.steps), tol * 1e-3 / len(model.regimes), allowance * 10)
    precision = (checkpoints and checkpoints.precision) or precision
    before = math.inf
    for attempts_left in reversed(range(_ATTEMPTS)):
        attempt = attempt_model(request, model, chains, precision, checkpoints)
        totals = totals_of(model, attempt)
        truncation = truncation_error(model, totals.tallies, totals.losses, np.diff(request.edges))
        if truncation <= max(tol - totals.rounding, tol / 2) or truncation > before / 10 or not attempts_left:
            break
        if checkpoints:
            checkpoints.clear()
        precision, before = precision.tightened(tol / truncation / 100), truncation
    if checkpoints:
        checkpoints.precision = precision
    return result_of(request, model, attempt, totals, truncation + totals.rounding)


def attempt_model(
    request: Request,
    model: MarkovModel,
    chains: Chains,
    precision: Precision,
    checkpoints: Checkpoints | None,
) -> Attempt:
    breaks = profile_of(request.queue, "servers").starts if checkpoints else ()
    pieces = pieces_of(model, request.edges, request.within, breaks)
    # The shares of the work at which the forward sweep begins and ends.
    begin, end = WARM_UP_SHARE if model.periodic else 0.0, 0.8 if model.change_times else 1.0
    going, returning = part_of(request.progress, begin, end), part_of(request.progress, end, 1)

    def forward(state: State) -> Sweep:
        return sweep_forward(chains, pieces, state, request.within, precision, going, checkpoints)

    if model.periodic:
        start, sweep = periodic_sweep(request, model, chains, precision, checkpoints, forward)
    else:
        start = starting_state(model, request.initial)
        sweep = forward(start.state)
    corrections = sweep_backward(
        chains, pieces, sweep.records, model.periodic, precision, returning, checkpoints
    )
    work_left = 0.0 if model.periodic else chains.work_left(sweep.records[-1].end)
    return Attempt(pieces, start, sweep, corrections, precision, work_left)
