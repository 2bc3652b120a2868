"""`method="frontier"`: what it accepts, and how its runs become a Result."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from grand.engines.common.fitted import fitted_laws, once_each
from grand.engines.common.stability import require_stable
from grand.engines.frontier.cost import estimated_seconds
from grand.engines.frontier.job import History, Job, Run
from grand.engines.frontier.runner import MAX_PMF_ENTRIES
from grand.engines.frontier.survival import shape_of
from grand.engines.frontier.waits import LoggedWaits, WaitTail
from grand.model.checks import Floats
from grand.model.errors import InputError, UnsupportedError
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import make_result

__all__ = ["estimated_seconds", "solve"]

SMALLEST_TOL = 1e-8


@dataclass(frozen=True)
class EndState:
    """To go on from a result, each grid takes up its own state, so that extrapolation covers the past too."""

    links: History
    gone: float  # Those who give up at the very instant of the horizon.


def solve(request: Request) -> Result:
    history = _supported_history(request)
    require_stable(request)
    laws = fitted_laws(request)
    job = Job(request, laws, history)
    runs, weights, error = job.at_delta(request.delta) if request.delta else job.to_tolerance()
    plan, chosen = job.plan, runs[-len(weights) :]
    waits = tuple(LoggedWaits(run.done.log, run.done.forever, plan.slack) for run in chosen)
    pushed = any(run.pushed for run in chosen) and plan.coarse["servers"].any()
    logged_all = all(one.log[:, 1].max() < plan.reach for one in waits)
    covered = min(plan.kept if pushed else math.inf, math.inf if logged_all else plan.reach)
    pmf = _mixed_pmf(chosen, weights)
    tallies = job.tallies(chosen, weights)
    tallies.abandonments[0] += _gone_at_once(request)
    return make_result(
        request,
        tallies,
        method="frontier",
        error=error + job.inherited_error(),
        notes=[*laws.notes, *_notes(request, pmf)],
        queue_pmf=pmf,
        wait_tail=WaitTail(waits, weights, covered),
        end_state=EndState(
            (*history, (plan, {run.fineness: run.done.end for run in runs})),
            float(np.dot(weights, [run.done.gone_at_end for run in chosen])),
        ),
    )


def _supported_history(request: Request) -> History:
    """Refuse what the method cannot honour. Returns the horizons that this one goes on from."""
    queue, others = request.queue, 'Use method="ctmc" or "auto", or grand.simulate.'
    if queue.waiting_room is not None:
        raise UnsupportedError(
            f'waiting_room is {queue.waiting_room}, but method="frontier" needs an unlimited one. {others}'
        )
    if queue.shift_end == "preemptive":
        raise UnsupportedError(
            f'shift_end is "preemptive", but method="frontier" cannot send a customer back to the queue. {others}'
        )
    if request.tol is not None and request.delta is not None:
        raise InputError(
            "tol and delta were both given, but delta asks for one run, whatever its error. Drop one."
        )
    if request.tol is not None and request.tol < SMALLEST_TOL:
        raise UnsupportedError(
            f'tol is {request.tol:g}, but method="frontier" stops at {SMALLEST_TOL:g}. Give that or more, or use '
            'method="ctmc" if patience is exponential.'
        )
    if not isinstance(request.initial, Result):
        return ()
    if not isinstance(end := request.initial._end_state, EndState):
        raise UnsupportedError(
            f'initial is a result of {request.initial.method!r}, whose last state method="frontier" cannot read. '
            'Solve both horizons with method="frontier", or both with method="ctmc".'
        )
    return end.links


def _gone_at_once(request: Request) -> float:
    """Those who give up at time 0: from an earlier horizon, or `initial` ones with no server and no patience."""
    patience = request.timeline.patience[0]
    if isinstance(request.initial, Result):
        end = request.initial._end_state
        return end.gone if isinstance(end, EndState) else 0.0
    if patience is None:
        return 0.0
    return max(request.initial - int(request.timeline.servers[0]), 0) * (1 - float(patience.sf(0)))


def _mixed_pmf(runs: list[Run], weights: tuple[float, ...]) -> Floats | None:
    if not all(len(run.pmf) for run in runs):
        return None
    pmf = np.zeros((len(runs[0].pmf), max(run.pmf.shape[1] for run in runs)))
    for weight, run in zip(weights, runs, strict=True):
        pmf[:, : run.pmf.shape[1]] += weight * run.pmf
    pmf = np.maximum(pmf[:, : np.flatnonzero(pmf.max(axis=0) > 1e-13)[-1] + 1], 0.0)
    return pmf / pmf.sum(axis=1, keepdims=True)


def _notes(request: Request, pmf: Floats | None) -> list[str]:
    notes = []
    if pmf is None:
        notes.append(
            f"queue_pmf is left out, as it would hold over {MAX_PMF_ENTRIES:,} numbers. Give a longer report_every."
        )
    shapes = dict(once_each(lambda law: (shape_of(law), law), request.timeline.service))
    if len(shapes) > 1 and any(law.phase_type() is None for law in shapes.values()):
        notes.append(
            "Where the shape of service changes, customers in service go on in the phases of the new fit, "
            "instead of keeping the shape they started with. `error` does not include the effect."
        )
    return notes
