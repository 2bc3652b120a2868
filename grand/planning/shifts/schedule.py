"""`schedule`: the cheapest mix of given shifts that meets a target."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.errors import InputError, TooLargeError
from grand.model.queue import Queue
from grand.planning.judge import Judge, planning_request
from grand.planning.plans import Counts, Roster, Staffing
from grand.planning.remarks import remarks_on, warn_if_short
from grand.planning.shifts.search import ShiftSearch
from grand.planning.shifts.shift import Shift, checked_shifts, cover_of, most_of
from grand.planning.staffing.feasible import Region
from grand.planning.staffing.formulas import Formula
from grand.planning.target import Target, checked_targets

MAX_SHIFTS = 5_000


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
    seconds = math.inf if time_limit is None else checks.positive(time_limit, "time_limit")
    request = planning_request(queue, interval, {**options, "periodic": periodic})
    slots, cover = cover_of(offered, request.edges, request.periodic)
    if not cover.any():
        raise InputError(
            f"No shift falls in the horizon, which runs from 0 to {request.horizon:g}. "
            "Give their starts and lengths in the queue's own time."
        )
    costs, most = np.array([shift.cost for shift in offered]), most_of(offered)
    ceiling = (cover * np.where(cover > 0, most, 0)).sum(axis=1)
    judge = Judge(request, targets, slots, options.get("method", "auto"))
    region = Region(judge, np.zeros(len(ceiling), dtype=np.int64), ceiling)
    search = ShiftSearch(region, cover, costs, most, seconds)
    need = np.minimum(Formula(request, judge.criteria).servers()[judge.row_of], ceiling).astype(np.int64)
    usual = search.covering(need)
    search.run(usual)

    def staffing(counts: Counts, reasons: dict[int | None, str]) -> Staffing:
        return dataclasses.replace(
            judge.staffing(search.servers(counts), reasons), cost=float(costs @ counts)
        )

    reasons = region.reasons(
        lambda most: f"Its shifts allow at most {most:,} on duty.", "No shift covers {}."
    )
    ours = staffing(search.best, reasons)
    roster = Roster(
        **vars(ours),
        shifts=offered,
        counts=search.best,
        targets=targets,
        lower_bound=search.bound,
        timed_out=search.timed_out,
        erlang_c=judge.try_read(search.servers(usual)) and staffing(usual, {}),
        notes=(*_search_notes(search, ours), *remarks_on(ours, judge)),
    )
    request.progress(1.0)
    warn_if_short(roster)
    return roster


def _search_notes(search: ShiftSearch, found: Staffing) -> Iterator[str]:
    if search.timed_out:
        yield "The time limit ended the search. This is the best schedule found, and more time may find a cheaper."
    yield (
        "The lower bound assumes that one more server never does harm, and helps no more than the one before. "
        "That can fail where service is very poor, or where much of the work is overtime."
        + " It is for the same best effort where the target is out of reach."
        * bool(found.shortfalls)
    )
