"""`simulate`: check the arguments and run the simulator."""

from __future__ import annotations

import dataclasses
import numbers
from typing import TypeVar

import numpy as np

from grand.engines.simulation.estimates import SimulatedResult
from grand.engines.simulation.history import checked_dependence
from grand.engines.simulation.runner import simulate_request
from grand.methods.registry import SIMULATOR, check
from grand.model import checks
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.notes import Note
from grand.model.progress import Progress
from grand.model.queue import Queue
from grand.model.request import MAX_SERVERS, make_request
from grand.model.result import Result

_Result = TypeVar("_Result", bound=Result)


def simulate(
    queue: Queue,
    *,
    replications: int,
    seed: int,
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    max_wait: float | None = None,
    stay_limit: float | None = None,
    initial: int | Result | None = None,
    warm_up: int | None = None,
    infinite_servers: bool = False,
    repeat_service: float = 0.0,
    repeat_interarrival: float = 0.0,
    earma: tuple[float, float] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SimulatedResult:
    """Estimate what a queue does by simulating its customers one by one, from the laws as they are given.

    Parameters
    ----------
    queue : Queue
    replications : int
        How many horizons to record. Four times as many halve the half-widths.
    seed : int
        0 or more. The same seed gives the same result on any number of threads.
    periodic, report_every, within, max_wait, stay_limit, progress
        As for `solve`.
    initial : int or Result, optional
        The customers present at time 0, or an earlier simulated Result to go on from. By default, none.
        An earlier Result's horizons are run again, so the tenth day of a chain costs ten days.
    warm_up : int, optional
        With `periodic`, the cycles to run before recording. By default, trial runs find how many it takes.
    infinite_servers : bool
        Serve everyone at once, whatever the queue's `servers`. See `mean_busy` and `var_busy`. In the Result,
        `servers` is infinite, `occupancy` is NaN, and `queue` has a stand-in of 10,000,000 servers.
    repeat_service, repeat_interarrival : float
        The chance that a service time, or a gap between arrivals, repeats the one before it. Dependent service
        may vary in mean but not in shape, and cannot be pre-empted. `MarkovArrivals` cannot be repeated.
    earma : (beta, rho), optional
        Make exponential service times an EARMA(1, 1) sequence, as in Pang and Whitt (2012).
    threads : int, optional
        By default, one for each core.

    Returns
    -------
    Result
        With `half_width`, the 95% half-widths under the Result's own names, and `var_busy`, the variance
        of the number in service at the start of each row. Its `error` is the largest sum of half-widths over
        sum of values, so a rare event often sets it. Past 0.2, a note names the measures seen too seldom.

    Examples
    --------
    >>> queue = Queue(horizon=30, arrival_rate=428 / 30, servers=60, service=258 / 60)
    >>> result = simulate(queue, replications=2000, seed=1, within=20 / 60)
    >>> abs(result.summary["service_level"] - 0.668254) < 2 * result.half_width.summary["service_level"]
    True
    """
    checks.flag(infinite_servers, "infinite_servers")
    request = make_request(
        # The simulator's limit on customers present is lower, so these servers are never all busy.
        queue.replace(servers=MAX_SERVERS) if infinite_servers and isinstance(queue, Queue) else queue,
        periodic=periodic,
        report_every=report_every,
        within=within,
        max_wait=max_wait,
        stay_limit=stay_limit,
        initial=initial,
        progress=progress,
    )
    if warm_up is not None and not periodic:
        raise InputError(
            f"{option('warm_up')} is for a periodic run. Drop it, or give {option('periodic', True)} or "
            f"{option('initial')}."
        )
    check(SIMULATOR, request)
    result = simulate_request(
        request,
        checks.count(replications, option("replications"), least=1),
        checked_seed(seed),
        threads=None if threads is None else checks.count(threads, option("threads"), least=1),
        warm_up=None if warm_up is None else checks.count(warm_up, option("warm_up")),
        dependence=checked_dependence(queue, repeat_service, repeat_interarrival, earma),
    )
    request.progress(1.0)
    return _with_infinite_servers(result) if infinite_servers else result


def checked_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"{option('seed')} is {checks.shown(seed)}. Give a whole number, 0 or more.")
    return int(seed)


def _with_infinite_servers(result: _Result) -> _Result:
    """Take the stand-in number of servers, and the occupancy that rests on it, out of a result's rows."""
    blank = np.full(len(result.time), np.nan)
    widths = dataclasses.replace(
        result.half_width, occupancy=blank, summary={**result.half_width.summary, "occupancy": np.nan}
    )
    note = Note("There are infinitely many servers, so nobody waits, gives up or is turned away.")
    return dataclasses.replace(
        result,
        servers=np.full(len(result.time), np.inf),
        occupancy=blank,
        summary={**result.summary, "occupancy": np.nan},
        half_width=widths,
        notes=(*result.notes, note),
        _classes={name: _with_infinite_servers(part) for name, part in result._classes.items()},
    )
