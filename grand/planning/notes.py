"""What a reader should know about a plan."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from grand.model.messages import call, either, option
from grand.model.notes import Note
from grand.model.request import Request
from grand.model.result import Result
from grand.planning.plans import Proposal, Staffing, verdict_on
from grand.planning.problem import StaffingProblem
from grand.planning.uncertain import uncertainty_notes

# Work off duty is worth a note from this share of all work.
_NOTABLE_OVERTIME = 0.02
_INTERRUPTED = (
    "The search was interrupted. This is the best plan so far, and a full search may find a better."
)


class ShortfallWarning(RuntimeWarning):
    """A plan is a best effort at a target that is out of reach, or its search was interrupted."""


def finish(plan: Proposal, problem: StaffingProblem) -> None:
    """End the progress, and warn the caller of `staff` or `schedule` of a plan that is not what they asked for."""
    problem.request.progress(1.0)
    if plan.interrupted:
        warnings.warn(_INTERRUPTED, ShortfallWarning, stacklevel=3)
    if plan.shortfalls:
        first = plan.shortfalls[0]
        warnings.warn(
            f"This is a best effort, with the {verdict_on(plan)}: see `shortfalls`. From {first.start:g} to "
            f"{first.end:g}, {first.measure}{f' of {first.of!r}' * bool(first.of)} is {first.value:.4g} against "
            f"{first.limit:g}. {first.reason}",
            ShortfallWarning,
            stacklevel=3,
        )


def notes_on(plan: Staffing, problem: StaffingProblem, interrupted: bool) -> Iterator[Note]:
    result = plan.result
    if interrupted:
        yield Note(_INTERRUPTED)
    yield Note(_start_of(problem.request), topic="start")
    yield from uncertainty_notes(plan, problem.criteria)
    if result.half_width is not None:
        yield Note(
            "Only the simulator can judge this queue, so each limit was kept with its 95% half-width to spare.",
            "sampling",
        )
    work = result.summary["mean_busy"] * problem.request.horizon + plan.overtime
    if plan.overtime > _NOTABLE_OVERTIME * work:
        when = "as their shift ends" if result.periodic else "as their shift ends, or after the horizon"
        yield Note(
            f"About {plan.overtime / work:.0%} of the work is overtime, by servers who finish with their customers "
            f"{when}. It is counted apart from the time on duty.",
            topic="overtime",
        )
    if all(criterion.per == "horizon" for criterion in problem.criteria) and problem.rows > 1:
        yield Note("The target holds only over the whole horizon, so single intervals may do far worse.")
    staffed = problem.in_rows(plan.servers) > 0
    if empty := int((problem.open & ~staffed & ~plan.missed).sum()):
        yield Note(
            f"Customers arrive in {empty:,} interval{'s' * (empty > 1)} with nobody on duty, which this target "
            "allows. To prevent that, set a floor on the staff or a target for every interval."
        )


def _start_of(request: Request) -> str:
    if request.periodic:
        return "The plan repeats for ever, so it does not start empty: each cycle takes over the last one's customers."
    if isinstance(request.initial, Result):
        return "The plan starts with the customers that the earlier Result ends with."
    if request.initial:
        return f"The plan starts with {request.initial:,} customer{'s' * (request.initial > 1)} present."
    steady = either(call("steady_staff"), call("steady_state"))
    return (
        "The plan starts empty, which makes its first intervals easier. For work that never stops, give "
        f"{option('periodic', True)}, or use {steady}."
    )
