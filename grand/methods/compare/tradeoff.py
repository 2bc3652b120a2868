"""`tradeoff`: error against run time on one queue, for each method and its settings."""

from __future__ import annotations

import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from grand.engines.common.extrapolation import extrapolation_weights
from grand.engines.common.stability import require_stable
from grand.engines.stepwise import solver as stepwise
from grand.engines.stepwise.grid import periods_of
from grand.engines.stepwise.method import Stepwise
from grand.methods.compare.timing import PATIENT_SECONDS, simulated_reference_note, timed
from grand.methods.compare.trials import Tradeoff, Trial
from grand.methods.registry import SIMULATOR, check, exact_solvers, run, solvers
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError, UnsupportedError, message_of
from grand.model.measures import JUDGED
from grand.model.messages import option
from grand.model.method import Method
from grand.model.notes import distinct_notes
from grand.model.progress import Progress, part_of
from grand.model.queue import Queue
from grand.model.request import Request, make_request
from grand.model.result import Result
from grand.model.tallies import wre

# For a solver whose time depends much on its tol.
TOLS = (1e-2, 1e-3, 1e-4)
# A simulation that serves as the reference has this many times the replications of the largest on trial.
_REFERENCE_FACTOR = 25
_SHORT_SECONDS = 0.3
_BY_PERIODS = Stepwise()


def tradeoff(
    queue: Queue,
    *,
    deltas: Iterable[float] | None = None,
    replications: Iterable[int] = (100, 1000, 10_000),
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tradeoff:
    """Measure error and run time: of "grand" by delta, and of "ctmc", "frontier" and the simulator beside it.

    Errors are taken against a method that is exact for the queue, or else against a simulation 25 times the largest.
    Each neighbouring pair of deltas is also extrapolated, and "frontier" runs at three tolerances.

    Parameters
    ----------
    queue : Queue
    deltas : sequence of float, optional
        The period lengths. By default up to five, each half the last, from one that suits the queue.
    replications : sequence of int
        The sizes of the simulations.
    periodic, report_every, within, progress
        As for `solve`.
    seed : int
        For the simulations.

    Returns
    -------
    Tradeoff
        With `trials`, `to_frame()` and `plot()`.

    Examples
    --------
    >>> queue = Queue(horizon=60, arrival_rate=[0.5, 0.9], servers=[3, 4], service=4, patience=6)
    >>> frame = tradeoff(queue, deltas=[0.1, 0.05], replications=[100], report_every=5).to_frame()
    >>> long, short = frame[frame.method == "grand"].mean_queue
    >>> round(long / short)
    2
    """
    request = make_request(
        queue, periodic=periodic, report_every=report_every, within=within, progress=progress
    )
    sizes = sorted(set(_listed(replications, "replications", partial(checks.count, least=1))))
    seed, notes = checks.count(seed, option("seed")), list[str]()
    check(_BY_PERIODS, request)
    require_stable(request)
    settings = list(_settings(_deltas(request, deltas, notes), sizes))
    first, *parts = (
        dataclasses.replace(request, progress=part_of(request.progress, *shares))
        for shares in itertools.pairwise(np.linspace(0, 1, len(settings) + 2).tolist())
    )
    reference = _reference(first, _REFERENCE_FACTOR * sizes[-1], seed + 1, notes)
    exact = {name: getattr(reference, name) for name in JUDGED if name != "arrivals"}
    trials, stepped = [], []
    for part, (method, setting) in zip(parts, settings, strict=True):
        try:
            one = dataclasses.replace(part, **setting, seed=seed, threads=1)
            result, seconds = timed(partial(run, method, one), time.process_time, _SHORT_SECONDS)
        except (UnsupportedError, TooLargeError) as error:
            if method is _BY_PERIODS:
                raise
            notes.append(f"{method.name} was not run. {message_of(error).template}")
            continue
        trials.append(
            Trial(method=method.name, **setting, seconds=seconds, errors=errors_of(vars(result), exact))
        )
        if method is _BY_PERIODS:
            stepped.append((trials[-1], {name: getattr(result, name) for name in exact}))
        elif method.state == _BY_PERIODS.state:  # They hold for both, and tell why an error stops falling.
            notes.extend(result.notes)
    trials[len(stepped) : len(stepped)] = extrapolations(stepped, exact)
    request.progress(1.0)
    return Tradeoff(
        trials=tuple(trials),
        reference=reference.method,
        reference_error=reference.error,
        notes=distinct_notes(notes),
    )


def _settings(deltas: list[float], sizes: list[int]) -> Iterator[tuple[Method, dict[str, Any]]]:
    yield from ((_BY_PERIODS, {"delta": delta}) for delta in deltas)
    for method in (one for one in solvers() if one.reference_tol):
        yield from ((method, {"tol": tol}) for tol in TOLS) if method.finest_tol else [(method, {})]
    yield from ((SIMULATOR, {"replications": size}) for size in sizes)


def errors_of(values: Mapping[str, Floats], exact: Mapping[str, Floats]) -> dict[str, float]:
    """The weighted relative error of each measure that has a value in `exact`."""
    return {name: wre(values[name], exact[name]) for name in exact if not np.isnan(exact[name]).all()}


def extrapolations(
    runs: Sequence[tuple[Trial, Mapping[str, Floats]]], exact: Mapping[str, Floats]
) -> Iterator[Trial]:
    """A trial for each run of "grand" but the first. `runs` have falling deltas, each with its measures."""
    for (long, coarse), (short, fine) in itertools.pairwise(runs):
        assert long.delta and short.delta
        weights = extrapolation_weights([long.delta, short.delta], powers=[1])
        mixed = {name: weights[0] * coarse[name] + weights[1] * fine[name] for name in exact}
        seconds = long.seconds + short.seconds
        yield Trial(method="extrapolated", delta=short.delta, seconds=seconds, errors=errors_of(mixed, exact))


def _listed(values: object, name: str, check: Callable[[object, str], Any]) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values) or not (given := list(values)):
        raise InputError(f"{name} is {checks.shown(values)}. Give a list of one or more numbers.")
    return [check(value, f"{name}[{i}]") for i, value in enumerate(given)]


def _deltas(request: Request, given: object, notes: list[str]) -> list[float]:
    """From long to short. One that does not divide the epochs is refused before any work is done."""
    if given is not None:
        counts = {periods_of(request, delta) for delta in _listed(given, "deltas", checks.positive)}
        return [request.horizon / periods for periods in sorted(counts)]
    longest = request.horizon / stepwise.first_periods(request)
    deltas = [longest, longest / 2]
    while len(deltas) < 5:
        seconds = stepwise.estimated_seconds(dataclasses.replace(request, delta=deltas[-1] / 2))
        if seconds > PATIENT_SECONDS:
            cost = f"take about {seconds:,.0f} seconds" if seconds < math.inf else "be past the limits"
            notes.append(f"The next shorter {option('delta')} would {cost}, so it was left out.")
            break
        deltas.append(deltas[-1] / 2)
    return deltas


def _reference(request: Request, replications: int, seed: int, notes: list[str]) -> Result:
    for method in exact_solvers(request.queue):
        try:
            return run(method, dataclasses.replace(request, tol=method.reference_tol))
        except (UnsupportedError, TooLargeError):
            continue
    result = run(SIMULATOR, dataclasses.replace(request, replications=replications, seed=seed))
    notes.append(simulated_reference_note(replications, result.error))
    return result
