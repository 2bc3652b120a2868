"""What a reader should know about a plan."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from grand.model.notes import Note
from grand.planning.plans import Staffing, verdict_on
from grand.planning.problem import StaffingProblem
from grand.planning.staffing.formulas import ErlangStaffing

# Work off duty is worth a note from this share of all work.
_NOTABLE_OVERTIME = 0.02


class ShortfallWarning(RuntimeWarning):
    """A plan is a best effort at a target that is out of reach."""


def finish(plan: Staffing, problem: StaffingProblem) -> None:
    """End the progress, and warn the caller of `staff` or `schedule` if the target is missed."""
    problem.request.progress(1.0)
    if plan.shortfalls:
        first = plan.shortfalls[0]
        warnings.warn(
            f"This is a best effort, with the {verdict_on(plan)}: see `shortfalls`. From {first.start:g} to "
            f"{first.end:g}, {first.measure} is {first.value:.4g} against {first.limit:g}. {first.reason}",
            ShortfallWarning,
            stacklevel=3,
        )


def notes_on(plan: Staffing, problem: StaffingProblem) -> Iterator[Note]:
    result, request = plan.result, problem.request
    served = np.nan_to_num(result.arrivals * (1 - result.p_abandon - result.p_blocked))
    work = float(served @ ErlangStaffing(request, problem.criteria).service)
    off_duty = work - result.summary["mean_busy"] * request.horizon
    closes_on_a_queue = not request.periodic and plan.servers[-1] == 0 and request.queue.patience is None
    if off_duty > _NOTABLE_OVERTIME * work > 0 and not closes_on_a_queue:
        when = "as their shift ends" if request.periodic else "as their shift ends, or after the horizon"
        yield Note(
            f"About {off_duty / work:.0%} of the work is overtime, by servers who finish with their customers "
            f"{when}. It is not counted as time on duty."
        )
    if all(criterion.per == "horizon" for criterion in problem.criteria) and problem.rows > 1:
        yield Note("The target holds only over the whole horizon, so single intervals may do far worse.")
    staffed = np.bincount(problem.row_of, plan.servers) > 0
    if empty := int((problem.open & ~staffed & ~plan.missed).sum()):
        yield Note(
            f"Customers arrive in {empty:,} interval{'s' * (empty > 1)} with nobody on duty, which this target "
            "allows. To prevent that, set a floor on the staff or a target for every interval."
        )
