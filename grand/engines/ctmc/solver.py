"""`method="ctmc"` from a Request to a Result."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grand.engines.common.depth import deepened
from grand.engines.common.extrapolation import compared, largest_gap
from grand.engines.common.limits import AUTO, SIMULATE, infinite_past_limits, tol_missed
from grand.engines.common.stability import require_stable
from grand.engines.ctmc.accuracy import truncation_error
from grand.engines.ctmc.assembly import Attempt, Totals, negative_mass, result_of, totals_of
from grand.engines.ctmc.backward import deviation_at_horizon
from grand.engines.ctmc.basis import Basis, Precision
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.choice import Choice
from grand.engines.ctmc.counts.basis import CountBasis
from grand.engines.ctmc.modes.basis import ModeBasis
from grand.engines.ctmc.modes.model import Legs
from grand.engines.ctmc.modes.stepping import Unstable
from grand.engines.ctmc.periodic import WARM_UP_SHARE, periodic_sweep
from grand.engines.ctmc.pieces import pieces_of
from grand.engines.ctmc.sweep import Sweep, sweep_backward, sweep_forward
from grand.engines.states.model import MarkovModel, markov_model, starting_state
from grand.engines.states.space import State
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.progress import Progress, part_of
from grand.model.queue import profile_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import ratio

# The share of `tol` that is first allowed as lost mass. That suits measures down to about 1e-4;
# smaller ones get another attempt.
_FIRST_ALLOWANCE = 1e-5
# An expansion allows more: its least depth finds out cheaply if that is too much.
_FIRST_ALLOWANCE_OF_MODES = 1e-3
_ATTEMPTS = 3
# The share of `tol` for the depth of an expansion.
_DEPTH_SHARE = 0.8


def solve(request: Request) -> Result:
    return Solver().solve(request, markov_model(request))


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    return Choice(request, markov_model(request)).total_seconds


class Run(NamedTuple):
    """A solve in one basis."""

    model: MarkovModel
    basis: Basis
    checkpoints: Checkpoints | None
    attempt: Attempt
    totals: Totals
    truncation: float


class Solver:
    """With a `gap`, it keeps each basis and its checkpoints for the next request, and the `last` run."""

    def __init__(self, gap: float | None = None) -> None:
        self._gap, self._kept = gap, dict[int | None, tuple[Basis, Checkpoints]]()
        self.last: Run | None = None

    def solve(self, request: Request, model: MarkovModel) -> Result:
        require_stable(request)
        choice = Choice(request, model)
        tol, run, expansion_error = choice.tol, None, 0.0
        if choice.depths:
            run, expansion_error = self._expanded(request, model, choice)
        if not choice.depths or (expansion_error > tol and request.depth is None and choice.counts_fit):
            precision = _first_precision(model, choice.cost(None).steps, tol, _FIRST_ALLOWANCE)
            run, expansion_error = self._run(request, model, None, precision, tol, request.progress), 0.0
        if run is None or not math.isfinite(expansion_error):
            raise TooLargeError(
                f"The expansion of this queue's service phases does not settle at the {option('depth')} reached. "
                f"Give a greater one, or use fewer phases, {AUTO} or {SIMULATE}."
            )
        self.last = run
        error, notes = run.truncation + run.totals.rounding + expansion_error, []
        if error > tol and expansion_error < tol * _DEPTH_SHARE:
            notes = [tol_missed(error, tol)]
        elif error > tol and (request.depth is None or request.tol):
            depth = option("depth", run.model.regimes[0].expanded.depth)
            notes = [tol_missed(error, tol, f"the expansion of the service phases stops at {depth}")]
        totals = run.totals._replace(rounding=run.totals.rounding + expansion_error)
        return result_of(request, run.model, type(run.basis), run.attempt, totals, error, notes)

    def _expanded(self, request: Request, model: MarkovModel, choice: Choice) -> tuple[Run | None, float]:
        """The run at the depth that was asked for or is needed, and the error of stopping there."""
        legs, spent, expected = Legs(request, model), 0.0, choice.total_seconds
        duty = request.timeline.integral(request.timeline.servers, request.edges)
        tol = choice.tol * (1 - _DEPTH_SHARE)
        precision = _first_precision(
            model, choice.cost(choice.depths[0]).steps, tol, _FIRST_ALLOWANCE_OF_MODES
        )

        def at_depth(depth: int) -> Run | None:
            nonlocal spent, precision
            begin, spent = spent, spent + choice.cost(depth).seconds
            progress = part_of(request.progress, *(_share(done, expected) for done in (begin, spent)))
            try:
                run = self._run(request, legs.at_depth(depth), depth, precision, tol, progress)
            except Unstable:
                return None
            precision = run.attempt.precision
            return run

        def measures(run: Run) -> Floats:
            t = run.totals.tallies
            shares = (ratio(part, t.arrivals) for part in (t.served_within, t.abandoned))
            return compared(t, duty, 1 / model.regimes[0].service_speed, t.p_delay, *shares)

        def gap(deeper: Run | None, other: Run | None) -> float:
            if deeper is None or other is None:
                return math.inf
            return max(largest_gap(measures(deeper), measures(other)), negative_mass(deeper.attempt))

        found = deepened(
            at_depth, gap, choice.tol * _DEPTH_SHARE, request.depth, choice.exact_depth, choice.affordable
        )
        return found.answer, max(
            found.error, negative_mass(found.answer.attempt) if found.answer else math.inf
        )

    def _run(
        self,
        request: Request,
        model: MarkovModel,
        depth: int | None,
        precision: Precision,
        tol: float,
        progress: Progress,
    ) -> Run:
        """Solve, more carefully each time, until all but the error of the depth is under `tol`."""
        basis: Basis = (CountBasis if depth is None else ModeBasis)(model.room, model.rule)
        checkpoints = None
        if self._gap is not None:
            basis, checkpoints = self._kept.setdefault(depth, (basis, Checkpoints(self._gap * tol)))
        precision = (checkpoints and checkpoints.precision) or precision
        before = math.inf
        for attempts_left in reversed(range(_ATTEMPTS)):
            attempt = attempt_model(request, model, basis, precision, checkpoints, progress)
            totals = totals_of(model, attempt)
            truncation = truncation_error(model, totals.tallies, totals.losses, np.diff(request.edges))
            if (
                truncation <= max(tol - totals.rounding, tol / 2)
                or truncation > before / 10
                or not attempts_left
            ):
                break
            if checkpoints:
                checkpoints.clear()
            precision, before = precision.tightened(tol / truncation / 100), truncation
        if checkpoints:
            checkpoints.precision = precision
        return Run(model, basis, checkpoints, attempt, totals, truncation)


def _first_precision(model: MarkovModel, steps: float, tol: float, share: float) -> Precision:
    return Precision(tol * share / (4 * steps), tol * 1e-3 / len(model.regimes), tol * share * 10)


def _share(seconds: float, expected: float) -> float:
    """Of the progress bar. Its last tenth is for the depths that were not foreseen."""
    return 0.9 * seconds / expected if seconds <= expected else 1 - 0.1 * expected / seconds


def attempt_model(
    request: Request,
    model: MarkovModel,
    basis: Basis,
    precision: Precision,
    checkpoints: Checkpoints | None,
    progress: Progress,
) -> Attempt:
    breaks = profile_of(request.queue, "servers").starts if checkpoints else ()
    pieces = pieces_of(model, request.edges, request.within, breaks)
    # The shares of the work at which the forward sweep begins and ends.
    begin, end = WARM_UP_SHARE if model.periodic else 0.0, 0.8 if model.change_times else 1.0
    going, returning = part_of(progress, begin, end), part_of(progress, end, 1)

    def forward(state: State) -> Sweep:
        return sweep_forward(basis, pieces, state, request.within, precision, going, checkpoints)

    if model.periodic:
        start, sweep = periodic_sweep(request, model, basis, precision, checkpoints, forward, progress)
    else:
        start = starting_state(model, request.initial)
        sweep = forward(start.state)
    last = sweep.records[-1].end
    deviation = deviation_at_horizon(basis, model, last.top, precision)
    work_left = 0.0 if model.periodic else basis.work_left(last, deviation)
    corrections = sweep_backward(
        basis, pieces, sweep.records, model.periodic, deviation, precision, returning, checkpoints
    )
    return Attempt(pieces, start, sweep, corrections, precision, work_left)
