"""`schedule`: the cheapest mix of given shifts that meets a target."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from grand.methods.uncertain.method import on_mean_day
from grand.model import checks
from grand.model.errors import InputError, TooLargeError
from grand.model.messages import duration, option
from grand.model.notes import Note
from grand.model.queue import Queue
from grand.planning.feasible import FeasibleRegion
from grand.planning.formulas import ErlangStaffing
from grand.planning.notes import finish, notes_on
from grand.planning.plans import Roster
from grand.planning.problem import checked_shrinkage, planning_request
from grand.planning.shifts.bound import lower_bound
from grand.planning.shifts.offer import Offer
from grand.planning.shifts.rostering import Rostering
from grand.planning.shifts.shift import Shift, checked_shifts
from grand.planning.target import Target, checked_targets
from grand.planning.uncertain import model_for

MAX_SHIFTS = 5_000
_TIMED_OUT = (
    "The time limit ended the search. This is the best schedule found, and more time may find a cheaper."
)
_BOUND = (
    "The lower bound is what the shifts would cost if each interval began with nobody waiting or in service. "
    "The least cost is usually well above it."
)


def schedule(
    queue: Queue,
    shifts: Iterable[Shift],
    target: Target | Sequence[Target],
    periodic: bool = False,
    *,
    interval: float | None = None,
    time_limit: float | None = 60.0,
    shrinkage: float = 0.0,
    **options: Any,
) -> Roster:
    """Find how many people to give each shift, so that a target is met at the least cost.

    The schedule is confirmed as a plan of `staff` is. Where the shifts cannot meet the target, it is a best effort,
    with `shortfalls` and a `RuntimeWarning`. Ctrl-C gives the best so far, with `interrupted` set and a warning.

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
        Seconds after which the best schedule so far is returned. The first schedule is always found and
        confirmed, however long that takes. None: no limit.
    shrinkage : float
        The share of rostered time that is lost. The servers are the rest of the people on duty, rounded down.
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
    deadline, shrinkage = time.monotonic() + seconds, checked_shrinkage(shrinkage)
    request = planning_request(queue, interval, {**options, "periodic": periodic})
    offer, method = Offer(offered, request, shrinkage), options.get("method", "auto")
    if not offer.cover.any():
        raise InputError(
            f"No shift falls in the horizon, which runs from 0 to {duration(request.horizon)}. "
            "Give their starts and lengths in the queue's own time."
        )
    model = model_for(request, targets, offer.slots, method)
    region = FeasibleRegion(model, np.zeros(len(offer.ceiling), dtype=np.int64), offer.ceiling)
    usual = np.minimum(
        ErlangStaffing(on_mean_day(request), model.criteria).servers()[model.row_of], offer.ceiling
    )
    search, interrupted = Rostering(region, offer, deadline), False
    try:
        search.run(usual.astype(np.int64), lambda time: lower_bound(region, offer, targets, method, time))
    except KeyboardInterrupt:
        interrupted = True
    counts, achieved = search.best()
    reasons = region.reasons(
        lambda most: f"Its shifts allow at most {most:,} on duty.", "No shift covers {}."
    )
    ours = dataclasses.replace(
        model.staffing(offer.servers(counts), achieved, reasons), cost=offer.cost(counts)
    )
    rival, timed_out = search.baseline, search.timed_out and not interrupted
    roster = Roster(
        **vars(ours),
        shifts=offered,
        counts=counts,
        targets=targets,
        shrinkage=shrinkage,
        lower_bound=min(search.bound, ours.cost),
        timed_out=timed_out,
        interrupted=interrupted,
        erlang_c=rival and dataclasses.replace(rival[1], cost=offer.cost(rival[0])),
        notes=(
            *[Note(_TIMED_OUT)] * timed_out,
            *[Note(_BOUND)] * (0 < search.bound < ours.cost),
            *notes_on(ours, model, interrupted),
        ),
    )
    finish(roster, model)
    return roster
