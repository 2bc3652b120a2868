"""`solve`: check the arguments and hand them to a method."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

from grand.model import checks
from grand.model.errors import InputError, UnsupportedError
from grand.model.progress import Progress
from grand.model.queue import Queue
from grand.model.request import Request, make_request
from grand.model.result import Result

# Each method is a function from a Request to a Result, imported on first use.
METHODS = {
    "auto": "grand.methods.auto.solver:solve",
    "ctmc": "grand.engines.ctmc.solver:solve",
    "frontier": "grand.engines.frontier.solver:solve",
    "grand": "grand.engines.stepwise.solver:solve",
    "sipp": "grand.baselines.varying.pointwise:sipp",
    "psa": "grand.baselines.varying.pointwise:psa",
    "lagged_psa": "grand.baselines.varying.pointwise:lagged_psa",
    "mol": "grand.baselines.varying.pointwise:mol",
    "infinite_server": "grand.baselines.varying.infinite_server:infinite_server",
}


def solve(
    queue: Queue,
    *,
    method: str = "auto",
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    max_wait: float | None = None,
    initial: int | Result | None = None,
    tol: float | None = None,
    delta: float | None = None,
    cycle_tol: float | None = None,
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
        The longest wait that `Result.virtual_wait_sf` must cover.
    initial : int or Result, optional
        The customers present at time 0, or an earlier Result to go on from. By default, none.
    tol : float, optional
        The weighted relative error to reach. By default 1e-8 for "ctmc" and 1e-3 for the others.
    delta : float, optional
        The time step of "grand" or "frontier", for one run with no extrapolation.
    cycle_tol : float, optional
        For a periodic run of "grand": repeat the cycle from empty until the relative changes of the mean queue
        sum to less than this over the periods (Creemers et al. 2014, equation 30). By default the steady state
        is solved for.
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
        initial=initial,
        tol=tol,
        delta=delta,
        cycle_tol=cycle_tol,
        progress=progress,
    )
    return run(method, request)


def check_solve_options(options: Mapping[str, Any]) -> None:
    """Refuse an unknown option or method at once, for a caller who will pass them to `solve` later."""
    known = list(inspect.signature(solve).parameters)[1:]
    for name in options.keys() - set(known):
        raise InputError(f"solve has no option {name!r}. Its options are {', '.join(known)}.")
    _check_method(options.get("method", "auto"))


def _check_method(method: object) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method is {checks.shown(method)}. Give one of {', '.join(METHODS)}.")


def run(method: str, request: Request) -> Result:
    _check_method(method)
    if request.cycle_tol is not None and not request.periodic:
        raise InputError("cycle_tol is for a periodic run. Drop it, or give periodic=True.")
    if request.cycle_tol is not None and method != "grand":
        raise UnsupportedError(f"method={method!r} has no cycle_tol. Drop it, or use method='grand'.")
    module, function = METHODS[method].split(":")
    result: Result = getattr(importlib.import_module(module), function)(request)
    request.progress(1.0)
    return result
