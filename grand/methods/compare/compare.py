"""`compare`: run every method that applies, and measure each against the most exact one."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from grand.methods.auto.long_run import stretched
from grand.methods.auto.method import AUTO
from grand.methods.compare.comparison import Comparison
from grand.methods.compare.timing import PATIENT_SECONDS, simulated_reference_note, timed
from grand.methods.registry import METHODS, SIMULATOR, exact_solvers, method_of, run
from grand.methods.solve import all_methods
from grand.methods.steady import exact_formula, solver_case, steady_methods, steady_of, steady_state
from grand.model import checks
from grand.model.errors import InputError, TooLargeError, UnstableError, UnsupportedError, message_of
from grand.model.measures import JUDGED
from grand.model.messages import option
from grand.model.notes import distinct_notes
from grand.model.progress import Progress, part_of
from grand.model.queue import Queue
from grand.model.request import Request, make_request
from grand.model.result import Result
from grand.model.steady import Steady
from grand.model.tallies import wre

# By default the simulator gets about this many customers, in a number of replications within these bounds.
_CUSTOMERS, _REPLICATIONS = 5e6, (100, 20_000)
# A run that is shorter than this is timed again, since a first run also pays for imports.
_SHORT_SECONDS = 1.0


def compare(
    queue: Queue,
    *,
    methods: Iterable[str] | None = None,
    periodic: bool = False,
    report_every: float | None = None,
    within: float | None = None,
    initial: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Solve a queue by several methods, and give each one's errors and run time.

    Parameters
    ----------
    queue : Queue
        With a horizon, the methods are those of `solve`. Without one, they are those of `steady_state`.
    methods : sequence of str, optional
        By default all of them and "simulation", except any that would take over half a minute. The
        reference is added to them: the first that can be run of an exact formula, "ctmc" or "frontier" with no
        fit, the simulation and "auto".
    periodic, report_every, within, initial, progress
        As for `solve`.
    replications, seed : int
        For the simulation. By default, enough for about five million customers.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> queue = Queue(horizon=120, arrival_rate=[2, 4, 3, 1], servers=[9, 15, 12, 6], service=3, patience=5)
    >>> found = compare(queue, methods=["sipp", "mol"], report_every=5, within=1 / 3)
    >>> found.reference, round(found.errors["sipp"]["service_level"], 2)
    ('ctmc', 0.03)
    """
    steady = isinstance(queue, Queue) and queue.horizon is None
    if steady and (report_every is not None or initial is not None):
        raise InputError(
            "The queue has no horizon, so only steady states are compared. "
            f"Drop {option('report_every')} and {option('initial')}."
        )
    request = make_request(
        queue,
        periodic=periodic or steady,
        report_every=report_every,
        within=within,
        initial=initial,
        progress=progress,
    )
    request = stretched(request) if steady else request
    names = _checked_methods(methods, [*(steady_methods() if steady else all_methods()), SIMULATOR.name])
    size, seed = _replications(replications, request), checks.count(seed, option("seed"))
    runs = _Runs(queue, dataclasses.replace(request, replications=size, seed=seed), len(names) + 1)
    reference = runs.reference(named=() if methods is None else names)
    for name in names:
        runs.attempt(name, named=methods is not None)
    request.progress(1.0)
    errors = {name: _errors(result, runs.results[reference]) for name, result in runs.results.items()}
    return Comparison(
        results=runs.results,
        reference=reference,
        errors=errors,
        seconds=runs.seconds,
        reasons={name: message_of(error) for name, error in runs.refusals.items()},
        notes=distinct_notes(_notes(runs, reference, errors)),
    )


@dataclasses.dataclass
class _Runs:
    """The methods that have been tried, and what came of each."""

    queue: Queue
    request: Request
    planned: int
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    seconds: dict[str, float] = dataclasses.field(default_factory=dict)
    refusals: dict[str, Exception] = dataclasses.field(default_factory=dict)

    def exact_methods(self) -> list[str]:
        formula = exact_formula(solver_case(self.queue, AUTO.name)) if self.queue.horizon is None else None
        return [*([formula] if formula else []), *(method.name for method in exact_solvers(self.queue))]

    def reference(self, named: Iterable[str]) -> str:
        for name in [*self.exact_methods(), SIMULATOR.name, AUTO.name]:
            self.attempt(name, name in named)
            if name in self.results:
                return name
            if isinstance(self.refusals[name], UnstableError):
                break
        raise self.refusals[name]

    def attempt(self, name: str, named: bool) -> None:
        if name in self.results or name in self.refusals:
            return
        try:
            if not named:
                self._refuse_if_slow(name)
            result, seconds = self._timed(name)
        except (UnsupportedError, TooLargeError, UnstableError) as error:
            self.refusals[name] = error
        else:
            self.results[name], self.seconds[name] = result, seconds

    def _refuse_if_slow(self, name: str) -> None:
        request = self.request if self.queue.horizon else make_request(self.queue, periodic=True)
        if name not in METHODS or METHODS[name].objection(request):
            return
        # Past its limits the estimate is infinite, and the method says why at once.
        if PATIENT_SECONDS < (seconds := METHODS[name].seconds(request)) < math.inf:
            raise TooLargeError(
                f"It would take about {seconds:,.0f} seconds. Name it in {option('methods')} to run it anyway."
            )

    def _timed(self, name: str) -> tuple[Result | Steady, float]:
        done = len(self.results) + len(self.refusals)

        progress = part_of(self.request.progress, done / self.planned, (done + 1) / self.planned)
        request = dataclasses.replace(self.request, progress=progress)
        return timed(lambda: self._solved(name, request), time.perf_counter, _SHORT_SECONDS)

    def _solved(self, name: str, request: Request) -> Result | Steady:
        method = method_of(name) or AUTO
        if self.queue.horizon:
            return run(method, request)
        if method is SIMULATOR:
            return steady_of(solver_case(self.queue, name, request.within), run(method, request), "simulated")
        return steady_state(self.queue, method=name, within=request.within)


def _checked_methods(methods: object, known: list[str]) -> list[str]:
    if methods is None:
        return known
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Iterable) or not (names := list(methods)):
        raise InputError(
            f"{option('methods')} is {checks.shown(methods)}. Give a list of some of {', '.join(known)}."
        )
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"{option('methods')} holds {checks.shown(name)}. Give some of {', '.join(known)}."
            )
    return names


def _replications(given: int | None, request: Request) -> int:
    if given is not None:
        return checks.count(given, option("replications"), least=1)
    return int(np.clip(_CUSTOMERS / max(request.customers, 1.0), *_REPLICATIONS))


def _errors(result: Result | Steady, reference: Result | Steady) -> dict[str, float]:
    errors = {}
    for name in reference.summary:
        values, exact = (np.atleast_1d(getattr(one, name)) for one in (result, reference))
        if name in JUDGED[1:] and not np.isnan(values - exact).all():
            errors[name] = wre(values, exact)
    return errors


def _notes(runs: _Runs, reference: str, errors: dict[str, dict[str, float]]) -> Iterator[str]:
    if method_of(reference) is SIMULATOR:
        yield simulated_reference_note(runs.request.replications, runs.results[reference].error)
    elif reference not in runs.exact_methods():
        yield "Neither an exact method nor the simulator could be run, so the reference is itself approximate."
    if endless := [name for name, row in errors.items() if math.inf in row.values()]:
        yield (
            f"Some errors of {', '.join(endless)} are unbounded: either the formula has no steady state in an "
            "overloaded row, or the reference is 0 throughout."
        )
