"""`solve`: check the arguments and hand them to a method."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from grand.methods.auto.method import AUTO
from grand.methods.registry import METHODS, run
from grand.model import checks
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.method import Method
from grand.model.progress import Progress
from grand.model.queue import Queue
from grand.model.request import make_request
from grand.model.result import Result


def solve(
    queue: Queue,
    *,
    method: str = "auto",
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    max_wait: float | None = None,
    stay_limit: float | None = None,
    initial: int | Result | None = None,
    tol: float | None = None,
    delta: float | None = None,
    cycle_tol: float | None = None,
    depth: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Compute what a queue does over its horizon.

    Parameters
    ----------
    queue : Queue
    method : str
        "auto" takes the cheapest method that is exact for the queue, or else the best that fits.
        The others are "ctmc", "frontier" and "grand", and the baselines "sipp", "psa", "lagged_psa",
        "mol" and "infinite_server".
    periodic : bool
        Whether the horizon repeats for ever.
    report_every : float, optional
        The length of a row. By default, the finest grid of the queue.
    within : float, optional
        The wait that counts as on time, for `p_late` and the service levels. By default 0.
    max_wait : float, optional
        The longest wait that `Result.virtual_wait_sf` must cover. By default, whatever the method gives cheaply,
        which for "ctmc" is any wait.
    stay_limit : float, optional
        The longest stay, wait and service together, that does not count in `p_long_stay`.
    initial : int or Result, optional
        The customers present at time 0, or an earlier Result to go on from. By default, none.
    tol : float, optional
        The weighted relative error to reach. By default 1e-8 for "ctmc" and 1e-3 for the others. With
        `uncertainty`, 1e-3 for a DayFactor and 1e-2 for over 24 Outcomes.
    delta : float, optional
        The time step of "grand" or "frontier", for one run with no extrapolation. A second run gives `error`,
        and "frontier" refuses a step that leaves more than 0.3.
    cycle_tol : float, optional
        For a periodic run of "grand": repeat the cycle from empty until the relative changes of the mean queue
        sum to less than this over the periods (Creemers et al. 2014, equation 30). By default the steady state
        is solved for.
    depth : int, optional
        For "ctmc" and "frontier": how far to expand the phases of the busy servers around their mean mix. Each
        further depth typically leaves a tenth of the error. By default it is chosen to meet `tol`, or the servers
        are counted by phase where that is cheaper. Its error is part of `Result.error`.
    progress : callable, optional
        Called now and then with the share of the work that is done.

    Examples
    --------
    >>> queue = Queue(horizon=30, arrival_rate=428 / 30, servers=60, service=258 / 60)
    >>> round(solve(queue, within=20 / 60).summary["service_level"], 6)
    0.668254
    """
    request = make_request(
        queue,
        periodic=periodic,
        report_every=report_every,
        within=within,
        max_wait=max_wait,
        stay_limit=stay_limit,
        initial=initial,
        tol=tol,
        delta=delta,
        cycle_tol=cycle_tol,
        depth=depth,
        progress=progress,
    )
    return run(method_named(method), request)


def check_solve_options(options: Mapping[str, Any]) -> None:
    """Refuse an unknown option or method at once, for a caller who will pass them to `solve` later."""
    known = list(inspect.signature(solve).parameters)[1:]
    for name in options.keys() - set(known):
        raise InputError(f"solve has no option {name!r}. Its options are {', '.join(known)}.")
    method_named(options.get("method", AUTO.name))


def all_methods() -> dict[str, Method]:
    return {AUTO.name: AUTO, **METHODS}


def method_named(name: object) -> Method:
    return all_methods()[checks.one_of(name, option("method"), all_methods())]
