"""`staff`: the cheapest staff that meets a target."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.methods.uncertain.method import on_mean_day
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.queue import Queue
from grand.model.request import MAX_SERVERS
from grand.planning.feasible import FeasibleRegion
from grand.planning.formulas import ErlangStaffing
from grand.planning.notes import finish, notes_on
from grand.planning.plans import Plan
from grand.planning.problem import checked_shrinkage, planning_request
from grand.planning.staffing.search import PlanSearch
from grand.planning.target import Target, checked_targets
from grand.planning.uncertain import model_for

# A change of one server costs this many mean service times, unless the caller says otherwise.
DEFAULT_CHANGE_COST = 0.5
DEFAULT_OVERTIME_COST = 1.5


def staff(
    queue: Queue,
    target: Target | Sequence[Target],
    interval: float | None = None,
    periodic: bool = False,
    *,
    min_servers: ArrayLike | None = None,
    max_servers: ArrayLike | None = None,
    shrinkage: float = 0.0,
    overtime_cost: float = DEFAULT_OVERTIME_COST,
    change_cost: float | None = None,
    max_change: int | None = None,
    **options: Any,
) -> Plan:
    """Find servers for each interval that meet a target at a low cost: time on duty, overtime and changes.

    The plan is confirmed by the method that `solve` would take, with a margin for that method's own error. If
    `max_servers` puts the target out of reach, the plan is a best effort, with `shortfalls` and a
    `RuntimeWarning`. Ctrl-C gives the best plan so far, with `interrupted` set and a warning.

    Parameters
    ----------
    queue : Queue
        Its servers, if it has any, are not used.
    target : Target or list of Target
        All must be met.
    interval : float, optional
        The time for which each number of servers holds. By default, the finest grid of the queue.
    periodic : bool
        Whether the horizon repeats for ever.
    min_servers, max_servers : int or sequence of int, optional
        One value, or one for each interval. They count servers on duty, after shrinkage.
    shrinkage : float
        The share of rostered time that is lost. It sets `Plan.headcount`, and does not change the servers.
    overtime_cost : float
        The cost of a unit of overtime, in time on duty. By default 1.5.
    change_cost : float, optional
        The cost of each server added or removed from one interval to the next, in time on duty.
        By default, half the mean service time.
    max_change : int, optional
        The most servers added or removed from one interval to the next. Opening after an interval whose
        `max_servers` is 0, and closing for one, count as no change.
    **options
        `method`, `tol`, `delta`, `initial`, `max_wait` and `progress`, as for `solve`.

    Examples
    --------
    >>> queue = Queue(horizon=90, arrival_rate=[2, 3, 1], service=4, patience=5)
    >>> staff(queue, Target(service_level=0.8, within=0.5), interval=30).servers
    array([10, 14,  7])
    """
    targets, shrinkage = checked_targets(target), checked_shrinkage(shrinkage)
    request = planning_request(queue, interval, {**options, "periodic": periodic})
    model = model_for(request, targets, request.edges, options.get("method", "auto"))
    erlang = ErlangStaffing(on_mean_day(request), model.criteria)
    if change_cost is None:
        change_cost = usual_change_cost(erlang)
    overtime_cost = checks.non_negative(overtime_cost, option("overtime_cost"))
    change_cost = checks.non_negative(change_cost, option("change_cost"))
    floor, ceiling = checked_bounds(min_servers, max_servers, model.rows)
    most_step = MAX_SERVERS if max_change is None else checks.count(max_change, option("max_change"))
    region = FeasibleRegion(model, floor.astype(np.int64), ceiling, most_step)
    if (region.floor > region.ceiling).any():
        raise InputError(
            f"No plan gets from {option('min_servers')} to {option('max_servers')} in steps of at most "
            f"{max_change}. Give a larger {option('max_change')}."
        )
    search = PlanSearch(region, overtime_cost, change_cost)
    rival, interrupted = None, False
    try:
        search.run()
        rival = model.baseline(np.clip(erlang.servers(), floor, ceiling).astype(np.int64))
    except KeyboardInterrupt:
        interrupted = True
    servers, achieved = search.best or search.last or (search.latest, model.evaluate(search.latest))
    reasons = region.reasons(lambda most: f"The ceiling is {most:,}.", "The ceiling allows nobody in {}.")
    ours = model.staffing(servers, achieved, reasons)
    plan = Plan(
        **vars(ours),
        targets=targets,
        shrinkage=shrinkage,
        erlang_c=rival,
        notes=tuple(notes_on(ours, model, interrupted)),
        interrupted=interrupted,
    )
    finish(plan, model)
    return plan


def usual_change_cost(erlang: ErlangStaffing) -> float:
    return DEFAULT_CHANGE_COST * float(np.average(erlang.service, weights=erlang.rate + 1e-300))


def checked_bounds(least: Any, most: Any, intervals: int) -> tuple[Floats, Floats]:
    floor = _per_interval(least, option("min_servers"), intervals, 0.0)
    ceiling = _per_interval(most, option("max_servers"), intervals, math.inf)
    checks.refuse_entries(floor, floor >= MAX_SERVERS, option("min_servers"), f"Give under {MAX_SERVERS:,}.")
    checks.refuse_entries(
        floor, floor > ceiling, option("min_servers"), f"Give no more than {option('max_servers')}."
    )
    return floor, ceiling


def _per_interval(given: Any, name: str, intervals: int, unset: float) -> Floats:
    def checked(value: Any, place: str) -> float:
        is_unset = value is None or (isinstance(value, float | np.floating) and value == unset)
        return unset if is_unset else checks.count(value, place)

    checks.refuse_disguised(given, name)
    values = np.array(list(given) if isinstance(given, Iterator) else given, dtype=object)
    if values.ndim == 0:
        return np.full(intervals, checked(given, name), dtype=np.float64)
    if len(values) != intervals:
        raise InputError(f"{name} has {len(values)} values. Give one, or {intervals}: one for each interval.")
    return np.array([checked(value, f"{name}[{i}]") for i, value in enumerate(values)], dtype=np.float64)
