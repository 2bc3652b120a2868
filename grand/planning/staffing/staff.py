"""`staff`: the least time on duty that meets a target."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.queue import Queue
from grand.model.request import MAX_SERVERS
from grand.planning.notes import finish, notes_on
from grand.planning.plans import Plan
from grand.planning.problem import StaffingProblem, planning_request
from grand.planning.staffing.descent import Descent
from grand.planning.staffing.feasible import FeasibleRegion
from grand.planning.staffing.formulas import ErlangStaffing
from grand.planning.target import Target, checked_targets


def staff(
    queue: Queue,
    target: Target | Sequence[Target],
    interval: float | None = None,
    periodic: bool = False,
    *,
    min_servers: ArrayLike | None = None,
    max_servers: ArrayLike | None = None,
    shrinkage: float = 0.0,
    **options: Any,
) -> Plan:
    """Find servers for each interval that meet a target in the least time on duty.

    The solver confirms that the plan meets the target, and that it would not with one server fewer in any
    interval. If `max_servers` puts the target out of reach, the plan is a best effort, with `shortfalls` and a
    `RuntimeWarning`.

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
    **options
        `method`, `tol`, `delta`, `initial`, `max_wait` and `progress`, as for `solve`.

    Examples
    --------
    >>> queue = Queue(horizon=90, arrival_rate=[2, 3, 1], service=4, patience=5)
    >>> staff(queue, Target(service_level=0.8, within=0.5), interval=30).servers
    array([10, 14,  7])
    """
    targets, shrinkage = checked_targets(target), _checked_shrinkage(shrinkage)
    request = planning_request(queue, interval, {**options, "periodic": periodic})
    problem = StaffingProblem(request, targets, request.edges, options.get("method", "auto"))
    floor, ceiling = _checked_bounds(min_servers, max_servers, problem.rows)
    region = FeasibleRegion(problem, floor.astype(np.int64), ceiling)
    servers = Descent(region).lowest(region.first_plan())
    reasons = region.reasons(lambda most: f"The ceiling is {most:,}.", "The ceiling allows nobody in {}.")
    ours = problem.staffing(servers, reasons)
    usual = np.clip(ErlangStaffing(request, problem.criteria).servers(), floor, ceiling).astype(np.int64)
    plan = Plan(
        **vars(ours),
        targets=targets,
        shrinkage=shrinkage,
        erlang_c=problem.erlang_c(usual),
        notes=tuple(notes_on(ours, problem)),
    )
    finish(plan, problem)
    return plan


def _checked_shrinkage(given: object) -> float:
    shrinkage = checks.non_negative(given, option("shrinkage"))
    if shrinkage >= 1:
        raise InputError(
            f"{option('shrinkage')} is {shrinkage:g}. Give a share under 1, such as 0.3 for 30%."
        )
    return shrinkage


def _checked_bounds(least: Any, most: Any, intervals: int) -> tuple[Floats, Floats]:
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
