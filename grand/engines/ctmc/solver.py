"""`method="ctmc"` from a Request to a Result."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.ctmc.assembly import DEFAULT_TOL, Attempt, assemble
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.limits import Cost, cost_of
from grand.engines.ctmc.pieces import Piece, pieces_of
from grand.engines.ctmc.repeating import periodic_sweep
from grand.engines.ctmc.stepping import Precision
from grand.engines.ctmc.sweep import Checkpoints, Sweep, sweep_backward, sweep_forward
from grand.engines.stability import require_stable
from grand.engines.states.plan import Plan, plan_of, starting_state
from grand.engines.states.space import State
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.request import Request
from grand.model.result import Result

# The share of `tol` that is first allowed as lost mass. That suits measures down to about 1e-4;
# smaller ones get another attempt.
_FIRST_ALLOWANCE = 1e-5
_ATTEMPTS = 3


def solve(request: Request) -> Result:
    if request.delta is not None:
        raise UnsupportedError(
            "method='ctmc' has no time step. Drop delta, or use method='frontier' or 'grand'."
        )
    plan = plan_of(request)
    return solve_plan(request, plan, Chains(plan.room, plan.rule))[0]


def estimated_seconds(request: Request) -> float:
    """The time of `solve` on a nominal core; infinite if it would raise TooLargeError."""
    try:
        return _cost(request, plan_of(request)).seconds
    except TooLargeError:
        return math.inf


def _cost(request: Request, plan: Plan) -> Cost:
    heads = request.initial
    if isinstance(heads, Result):
        heads = int(heads.mean_queue[-1] + heads.mean_busy[-1])
    return cost_of(plan, heads, len(request.edges) - 1, request.within)


def solve_plan(
    request: Request, plan: Plan, chains: Chains, checkpoints: Checkpoints | None = None
) -> tuple[Result, Precision]:
    """Solve, more carefully each time, until the error is under `tol`. Also returns the precision that took."""
    require_stable(request)
    cost, tol = _cost(request, plan), request.tol or DEFAULT_TOL
    allowance = tol * _FIRST_ALLOWANCE
    precision = Precision(
        floor=allowance / (4 * cost.steps), drift=tol * 1e-3 / len(plan.regimes), share=allowance * 10
    )
    pieces = pieces_of(plan, request.edges, request.within)
    attempt = attempt_plan(request, plan, pieces, chains, precision, checkpoints)
    for _ in range(_ATTEMPTS - 1):
        if attempt.result.error <= tol or attempt.truncation < tol / 2:
            break
        if checkpoints:
            checkpoints.clear()
        precision, earlier = precision.tightened(tol / attempt.truncation / 100), attempt
        attempt = attempt_plan(request, plan, pieces, chains, precision, checkpoints)
        if attempt.truncation > earlier.truncation / 10:
            break
    return attempt.result, precision


def attempt_plan(
    request: Request,
    plan: Plan,
    pieces: list[Piece],
    chains: Chains,
    precision: Precision,
    checkpoints: Checkpoints | None,
) -> Attempt:
    # The shares of the work at which the recorded sweep begins and ends.
    begin, end = 0.3 if plan.periodic else 0.0, 0.8 if plan.change_times else 1.0

    def forward(state: State) -> Sweep:
        def progress(share: float) -> None:
            request.progress(begin + share * (end - begin))

        return sweep_forward(chains, pieces, state, request.within, precision, progress, checkpoints)

    if plan.periodic:
        start, sweep = periodic_sweep(request, plan, chains, precision, checkpoints, forward)
    else:
        start = starting_state(plan, request.initial)
        sweep = forward(start.state)
    corrections = sweep_backward(
        chains,
        pieces,
        sweep.records,
        plan.periodic,
        precision,
        lambda share: request.progress(end + share * (1 - end)),
        checkpoints,
    )
    return assemble(request, plan, pieces, start, sweep, np.array(corrections), precision)
