"""`method="ctmc"` from a Request to a Result."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from grand.engines.common.stability import require_stable
from grand.engines.ctmc.accuracy import truncation_error
from grand.engines.ctmc.assembly import DEFAULT_TOL, Attempt, result_of, totals_of
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.limits import Cost, cost_of
from grand.engines.ctmc.pieces import pieces_of
from grand.engines.ctmc.repeating import WARM_UP_SHARE, periodic_sweep
from grand.engines.ctmc.stepping import Precision
from grand.engines.ctmc.sweep import Sweep, sweep_backward, sweep_forward
from grand.engines.states.plan import Plan, plan_of, starting_heads, starting_state
from grand.engines.states.space import State
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.progress import part_of
from grand.model.queue import profile_of
from grand.model.request import Request
from grand.model.result import Result

# The share of `tol` that is first allowed as lost mass. That suits measures down to about 1e-4;
# smaller ones get another attempt.
_FIRST_ALLOWANCE = 1e-5
_ATTEMPTS = 3


def solve(request: Request) -> Result:
    plan = checked_plan(request)
    return solve_plan(request, plan, Chains(plan.room, plan.rule))


def checked_plan(request: Request) -> Plan:
    if request.delta is not None:
        raise UnsupportedError(
            "method='ctmc' has no time step. Drop delta, or use method='frontier' or 'grand'."
        )
    return plan_of(request)


def estimated_seconds(request: Request) -> float:
    """The time of `solve` on a nominal core; infinite if it would raise TooLargeError."""
    try:
        return _cost(request, plan_of(request)).seconds
    except TooLargeError:
        return math.inf


def _cost(request: Request, plan: Plan) -> Cost:
    return cost_of(plan, starting_heads(request.initial), len(request.edges) - 1, request.within)


def solve_plan(
    request: Request, plan: Plan, chains: Chains, checkpoints: Checkpoints | None = None
) -> Result:
    """Solve, more carefully each time, until the error is under `tol`."""
    require_stable(request)
    cost, tol = _cost(request, plan), request.tol or DEFAULT_TOL
    allowance = tol * _FIRST_ALLOWANCE
    precision = Precision(allowance / (4 * cost.steps), tol * 1e-3 / len(plan.regimes), allowance * 10)
    precision = (checkpoints and checkpoints.precision) or precision
    before, progress = math.inf, request.progress
    for attempts_left in reversed(range(_ATTEMPTS)):
        attempt = attempt_plan(request, plan, chains, precision, checkpoints)
        totals = totals_of(plan, attempt)
        truncation = truncation_error(plan, totals.tallies, totals.losses, np.diff(request.edges))
        if truncation <= max(tol - totals.rounding, tol / 2) or truncation > before / 10 or not attempts_left:
            break
        if checkpoints:
            checkpoints.clear()
        precision, before = precision.tightened(tol / truncation / 100), truncation
        request = dataclasses.replace(request, progress=lambda _: progress(1.0))  # A bar never goes back.
    if checkpoints:
        checkpoints.precision = precision
    return result_of(request, plan, attempt, totals, truncation + totals.rounding)


def attempt_plan(
    request: Request, plan: Plan, chains: Chains, precision: Precision, checkpoints: Checkpoints | None
) -> Attempt:
    breaks = profile_of(request.queue, "servers").starts if checkpoints else ()
    pieces = pieces_of(plan, request.edges, request.within, breaks)
    # The shares of the work at which the forward sweep begins and ends.
    begin, end = WARM_UP_SHARE if plan.periodic else 0.0, 0.8 if plan.change_times else 1.0
    going, returning = part_of(request.progress, begin, end), part_of(request.progress, end, 1)

    def forward(state: State) -> Sweep:
        return sweep_forward(chains, pieces, state, request.within, precision, going, checkpoints)

    if plan.periodic:
        start, sweep = periodic_sweep(request, plan, chains, precision, checkpoints, forward)
    else:
        start = starting_state(plan, request.initial)
        sweep = forward(start.state)
    corrections = sweep_backward(
        chains, pieces, sweep.records, plan.periodic, precision, returning, checkpoints
    )
    return Attempt(pieces, start, sweep, corrections, precision)
