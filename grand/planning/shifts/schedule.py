"""`schedule`: the cheapest mix of given shifts that meets a target."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.errors import InputError, TooLargeError
from grand.model.messages import duration, option
from grand.model.notes import Note
from grand.model.queue import Queue
from grand.planning.notes import finish, notes_on
from grand.planning.plans import Roster, Staffing
from grand.planning.problem import StaffingProblem, planning_request
from grand.planning.shifts.search import ShiftSearch
from grand.planning.shifts.shift import Shift, checked_shifts, cover_of, most_of
from grand.planning.staffing.feasible import FeasibleRegion
from grand.planning.staffing.formulas import ErlangStaffing
from grand.planning.target import Target, checked_targets

MAX_SHIFTS = 5_000
_TIMED_OUT = (
    "The time limit ended the search. This is the best schedule found, and more time may find a cheaper."
)


def schedule(
    queue: Queue,
    shifts: Iterable[Shift],
    target: Target | Sequence[Target],
    periodic: bool = False,
    *,
    interval: float | None = None,
    time_limit: float | None = 60.0,
    **options: Any,
) -> Roster:
    """Find how many people to give each shift, so that a target is met at the least cost.

    The solver confirms the schedule. Where the shifts cannot meet the target, the schedule is a best effort,
    with `shortfalls` and a `RuntimeWarning`.

    Parameters
    ----------
    queue : Queue
        Its servers, if it has any, are not used.
    shifts : list of Shift
    target : Target or list of Target
        All must be met.
    periodic : bool
        Whether the horizon, and the schedule with it, repeats for ever.
    interval : float, optional
        The length of the intervals in which the target is judged. By default, the finest grid of the queue.
        Shifts and breaks may start at any time.
    time_limit : float or None
        Seconds after which the best schedule so far is returned. The first schedule, and the step that is
        under way, are always finished. None: no limit.
    **options
        `method`, `tol`, `delta`, `initial`, `max_wait` and `progress`, as for `solve`.

    Examples
    --------
    >>> queue = Queue(horizon=180, arrival_rate=[1, 2, 1], service=4, patience=5)
    >>> shifts = [Shift("early", 0, 120), Shift("late", 60, 120), Shift("all", 0, 180, cost=150)]
    >>> schedule(queue, shifts, Target(service_level=0.8, within=0.5)).counts
    array([4, 4, 2])
    """
    targets, offered = checked_targets(target), checked_shifts(shifts)
    if len(offered) > MAX_SHIFTS:
        raise TooLargeError(
            f"There are {len(offered):,} shifts, past the limit of {MAX_SHIFTS:,}. Give fewer."
        )
    seconds = math.inf if time_limit is None else checks.positive(time_limit, option("time_limit"))
    request = planning_request(queue, interval, {**options, "periodic": periodic})
    slots, cover = cover_of(offered, request.edges, request.periodic)
    if not cover.any():
        raise InputError(
            f"No shift falls in the horizon, which runs from 0 to {duration(request.horizon)}. "
            "Give their starts and lengths in the queue's own time."
        )
    costs, most = np.array([shift.cost for shift in offered]), most_of(offered)
    ceiling = (cover * np.where(cover > 0, most, 0)).sum(axis=1)
    problem = StaffingProblem(request, targets, slots, options.get("method", "auto"))
    region = FeasibleRegion(problem, np.zeros(len(ceiling), dtype=np.int64), ceiling)
    search = ShiftSearch(region, cover, costs, most, seconds)
    need = np.minimum(ErlangStaffing(request, problem.criteria).servers()[problem.row_of], ceiling).astype(
        np.int64
    )
    usual = search.covering(need)
    search.run(usual)
    reasons = region.reasons(
        lambda most: f"Its shifts allow at most {most:,} on duty.", "No shift covers {}."
    )
    ours = dataclasses.replace(problem.staffing(search.servers(search.best), reasons), cost=search.cost)
    rival = problem.erlang_c(search.servers(usual))
    roster = Roster(
        **vars(ours),
        shifts=offered,
        counts=search.best,
        targets=targets,
        lower_bound=search.bound,
        timed_out=search.timed_out,
        erlang_c=rival and dataclasses.replace(rival, cost=float(costs @ usual)),
        notes=(*_search_notes(search, ours), *notes_on(ours, problem)),
    )
    finish(roster, problem)
    return roster


def _search_notes(search: ShiftSearch, found: Staffing) -> Iterator[Note]:
    if search.timed_out:
        yield Note(_TIMED_OUT)
    yield Note(
        "The lower bound assumes that one more server never does harm, and helps no more than the one before. "
        "That can fail where service is very poor, or where much of the work is overtime."
        + " It is for the same best effort where the target is out of reach."
        * bool(found.shortfalls)
    )
