"""`method="frontier"`: what it accepts, and how its runs become a Result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.engines.common.extrapolation import MixedTail, mixed_law
from grand.engines.common.fitted import fitted_laws, once_each
from grand.engines.common.limits import (
    FRONTIER,
    REPORT_EVERY,
    check_tol,
    end_state_of,
    infinite_past_limits,
    tol_missed,
)
from grand.engines.common.stability import require_stable
from grand.engines.frontier import cost
from grand.engines.frontier.model import Present, Resolution
from grand.engines.frontier.refinement import History, Refinement, Run, was_expanded
from grand.engines.frontier.runner import MAX_PMF_ENTRIES
from grand.engines.frontier.scales import scales_of
from grand.engines.frontier.survival import scale_free_key
from grand.engines.frontier.waits import LoggedWaits
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand.model.distributions.shape_change import duration_map
from grand.model.messages import option
from grand.model.notes import ERROR, Note
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result

SMALLEST_TOL = 1e-8


@dataclass(frozen=True)
class EndState:
    """To go on from a result, each grid takes up its own state, so that extrapolation covers the past too."""

    links: History
    gone: float  # Those who give up at the very instant of the horizon.
    present: Present
    service: PhaseType  # The law in whose phases that counts the busy servers.


class Solved(NamedTuple):
    result: Result
    tallies: Tallies
    refinement: Refinement
    finest: Resolution  # The finest grid and the greatest depth that the answer draws on.


def solve(request: Request) -> Solved:
    check_tol(request, FRONTIER, SMALLEST_TOL)
    earlier = _earlier(request)
    history = earlier.links if earlier else ()
    require_stable(request)
    laws = fitted_laws(request)
    refinement = Refinement(request, laws, history, _present(request, earlier, laws.service[0]))
    chosen, weights, error = (
        refinement.at_delta(request.delta) if request.delta else refinement.to_tolerance()
    )
    model, end, error = refinement.model, chosen[0].done.end, error + refinement.inherited_error()
    pushed = any(run.pushed for run in chosen) and model.coarse["servers"].any()
    logged_all = all(run.done.log[:, 1].max() < model.reach for run in chosen)
    covered = min(model.kept if pushed else math.inf, math.inf if logged_all else model.reach)
    waits = tuple(LoggedWaits(run.done.log, run.done.forever, model.slack, covered) for run in chosen)
    pmf = _mixed_pmf(chosen, weights)
    tallies = refinement.tallies(chosen, weights)
    tallies.abandonments[0] += earlier.gone if earlier else _gone_at_once(request)
    result = make_result(
        request,
        tallies,
        method="frontier",
        error=error,
        notes=[*laws.notes, *_notes(request, pmf), *_depth_notes(request, refinement.stopped_at, error)],
        queue_pmf=pmf,
        wait_tail=MixedTail(weights, waits),
        end_state=EndState(
            (*history, (model, {run.resolution: run.done.end for run in refinement.runs.values()})),
            float(np.dot(weights, [run.done.gone_at_end for run in chosen])),
            end.present(),
            end.shapes.service,
        ),
    )
    depth = max((run.resolution.depth for run in chosen if run.resolution.depth is not None), default=None)
    finest = Resolution(max(run.resolution.level for run in chosen)).at_depth(depth)
    return Solved(result, tallies, refinement, finest)


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    laws, earlier = fitted_laws(request), _earlier(request)
    forecast = cost.Forecast(request, laws, scales_of(request, laws))
    effort = forecast.checked_effort(forecast.depths(was_expanded(earlier.links if earlier else ())))
    return cost.SECONDS_TO_START + cost.SECONDS_PER_EFFORT * effort


def _earlier(request: Request) -> EndState | None:
    return end_state_of(request.initial, EndState, FRONTIER) if isinstance(request.initial, Result) else None


def _present(request: Request, earlier: EndState | None, law: PhaseType) -> Present:
    if earlier:
        return earlier.present._replace(busy=earlier.present.busy @ duration_map(earlier.service, law))
    heads = request.initial if isinstance(request.initial, int) else 0
    return Present(heads, min(heads, request.timeline.servers[0]) * law.initial)


def _gone_at_once(request: Request) -> float:
    """The `initial` customers with no server and no patience."""
    patience = request.timeline.patience[0]
    if patience is None or isinstance(request.initial, Result):
        return 0.0
    return max(request.initial - int(request.timeline.servers[0]), 0) * (1 - float(patience.sf(0)))


def _mixed_pmf(runs: list[Run], weights: tuple[float, ...]) -> Floats | None:
    if not all(len(run.pmf) for run in runs):
        return None
    pmf = mixed_law(weights, [run.pmf for run in runs])
    return pmf[:, : np.flatnonzero(pmf.max(axis=0) > 1e-13)[-1] + 1]


def _notes(request: Request, pmf: Floats | None) -> Iterator[Note]:
    if pmf is None:
        yield Note(
            f"queue_pmf is left out, as it would hold over {MAX_PMF_ENTRIES:,} numbers. Give a longer {REPORT_EVERY}."
        )
    shapes = dict(once_each(lambda law: (scale_free_key(law), law), request.timeline.service))
    if len(shapes) > 1 and any(law.phase_type() is None for law in shapes.values()):
        yield Note(
            "Where the shape of service changes, customers in service go on in the phases of the new fit, "
            f"instead of keeping the shape they started with, and {ERROR} does not include the effect.",
            "fit",
        )


def _depth_notes(request: Request, depth: int | None, error: float) -> Iterator[Note]:
    tol = request.tol or (cost.DEFAULT_TOL if request.depth is None and request.delta is None else math.inf)
    if depth is not None and error > tol:
        yield tol_missed(error, tol, f"the expansion of the service phases stops at {option('depth', depth)}")
