"""Which analytic method, with which fits, `auto` can afford.

Every choice rests on estimates in seconds of a nominal core, never on the clock, so it is the same on any machine.
"""

from __future__ import annotations

import dataclasses
import importlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from grand.engines.common.fitted import fitted_laws, once_each
from grand.methods.auto.fits import Fits, Orders
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential, reachability
from grand.model.errors import UnsupportedError
from grand.model.queue import Queue, is_exponential, profile_of
from grand.model.request import Request
from grand.model.result import Result

BUDGET_SECONDS = 10.0
LONGEST_SECONDS = 600.0
# A busy or long horizon raises the budget, to what a few hundred replications of it take.
SECONDS_PER_CUSTOMER = 4e-5
# An exact answer is worth this many budgets.
EXACT_BUDGETS = 6
DEFAULT_GOAL = 1e-3
# A fit that is expected to leave no more than this WRE is taken without asking the simulator.
GOOD_FIT = 0.015
LONGEST_WAIT_ERROR = 0.01
# Under this tol, extrapolation is no rival to uniformization.
_CTMC_ONLY_TOL = 1e-6

SOLVERS = {
    "ctmc": "grand.engines.ctmc.solver",
    "frontier": "grand.engines.frontier.solver",
    "grand": "grand.engines.stepwise.solver",
}


def solver(method: str) -> Any:
    """The module of a method, imported only once it is wanted."""
    return importlib.import_module(SOLVERS[method])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedResult(Result):
    """A Result that remembers the orders of its fits, so that a later one can go on with the same phases."""

    _orders: Orders


class Choice(NamedTuple):
    method: str
    orders: Orders | None  # None: the method gets the laws as they are.
    error: float  # The WRE to expect beyond the method's own `error`.


class Chooser:
    """The analytic options for one request."""

    def __init__(self, request: Request) -> None:
        self.request, self.fits = request, Fits(request.queue)
        self.earlier = request.initial.method if isinstance(request.initial, Result) else None
        self.may_simulate = self.earlier is None and request.delta is None
        self.obstacle = _obstacle(request.queue)
        queue = request.queue
        self._nobody_waits = queue.waiting_room == 0 and queue.shift_end != "preemptive" and not self.earlier
        patience = () if self._nobody_waits else profile_of(queue, "patience").values
        patience_error = max(once_each(_error_as_phases, patience), default=0.0)
        self.methods = self._methods(memoryless=patience_error == 0)
        self.method_error = 0.0 if "frontier" in self.methods else patience_error
        # The error expected of a fit is an average over queues, so a tol that was asked for gets a margin.
        self._goal = DEFAULT_GOAL if request.tol is None else request.tol / 3
        customers = float(request.timeline.arrival_rate @ request.timeline.lengths)
        self.budget = min(max(BUDGET_SECONDS, customers * SECONDS_PER_CUSTOMER), LONGEST_SECONDS)

    def best(self) -> Choice | None:
        """None if nothing is affordable, or if the simulator is sure to be better."""
        if self.method_error == math.inf and self.may_simulate:
            return None
        return self._inherited() or self._exact() or self._fitted()

    def is_good(self, choice: Choice) -> bool:
        return choice.error <= max(0.0 if self.method_error else GOOD_FIT, self._goal)

    def last_resort(self) -> Choice:
        """Past every budget: the method either takes its time or says why it cannot."""
        orders = Orders(1, 1, lowering=False) if self.fits.needed else None
        request = self.with_fits(orders)
        return self._choice(min(self.methods, key=lambda method: seconds_for(method, request)), orders)

    def with_fits(self, orders: Orders | None) -> Request:
        queue = self.request.queue if orders is None else self.fits.substituted(orders)
        if self._nobody_waits and queue.patience is not None:
            queue = queue.replace(patience=None)
        return self.request if queue is self.request.queue else dataclasses.replace(self.request, queue=queue)

    def _methods(self, memoryless: bool) -> list[str]:
        """Those that can take the queue, its options and its start, the preferred one first."""
        stepped = self.request.delta is not None
        if self.earlier not in (None, "simulation", *SOLVERS):
            raise UnsupportedError(
                f"No method can go on from a Result by {self.earlier!r}. Solve the earlier queue with "
                "method='auto' too, or give initial as a number of customers."
            )
        if self.earlier == "frontier":
            return ["frontier"]
        if self.earlier or self.obstacle:
            return ["grand" if stepped else "ctmc"]
        if stepped or not memoryless:
            return ["frontier"]
        return ["ctmc"] if (self.request.tol or DEFAULT_GOAL) < _CTMC_ONLY_TOL else ["ctmc", "frontier"]

    def _inherited(self) -> Choice | None:
        """The fits of the Result to go on from, so that every customer keeps their phase."""
        initial, method = self.request.initial, self.methods[0]
        if isinstance(initial, FittedResult) and self.fits.error(initial._orders) > 0:
            choice = self._choice(method, initial._orders)
        elif type(initial) is Result and self.fits.needed and Fits(initial.queue).needed:
            choice = Choice(method, None, math.inf)  # The method fitted two moments, and will again.
        else:
            return None
        return choice if seconds_for(method, self.with_fits(choice.orders)) < math.inf else None

    def _exact(self) -> Choice | None:
        if self.fits.needed:
            return None
        insisted = self.request.tol is not None or not self.may_simulate
        seconds = LONGEST_SECONDS if insisted else min(self.budget * EXACT_BUDGETS, LONGEST_SECONDS)
        method = _first_within(seconds, self.methods, self.with_fits(None))
        return None if method is None else self._choice(method, None)

    def _fitted(self) -> Choice | None:
        """The highest orders within the budget. Phase-type laws are lowered only where that does better."""
        choices = [self._climb(lowering=False) if self.fits.needed else None]
        if self.fits.can_lower and not (choices[0] and self.is_good(choices[0])):
            choices.append(self._climb(lowering=True))
        return min(filter(None, choices), key=lambda choice: choice.error, default=None)

    def _climb(self, lowering: bool) -> Choice | None:
        def method_for(orders: Orders) -> str | None:
            request = self.with_fits(orders)
            if request.tol is None or request.tol >= DEFAULT_GOAL:
                return _first_within(self.budget, self.methods, request)
            # A tighter tol buys more work, and must not be paid for with a worse fit.
            method = _first_within(self.budget, self.methods, dataclasses.replace(request, tol=None))
            return method and _first_within(LONGEST_SECONDS, self.methods, request)

        orders = self.fits.climb(
            lowering, self._goal, self.budget, lambda orders: method_for(orders) is not None
        )
        method = orders and method_for(orders)
        return self._choice(method, orders) if method else None

    def _choice(self, method: str, orders: Orders | None) -> Choice:
        return Choice(method, orders, self.method_error + (self.fits.error(orders) if orders else 0.0))


def _obstacle(queue: Queue) -> str:
    """What keeps the frontier method from the queue, if anything."""
    if queue.waiting_room is not None:
        return "a finite waiting room"
    return "pre-emption (shift_end='preemptive')" if queue.shift_end == "preemptive" else ""


def _error_as_phases(patience: Distribution | None) -> float:
    """What a method that counts waiting customers by phase loses on this patience. Infinite: too much."""
    if patience is None or isinstance(patience, Exponential) or is_exponential(patience):
        return 0.0
    form = patience.phase_type()
    if form is None:
        return math.inf
    reach = reachability(form.generator)
    leads_back = (reach & reach.T).sum() > len(reach)
    return math.inf if leads_back else LONGEST_WAIT_ERROR


def _first_within(seconds: float, methods: list[str], request: Request) -> str | None:
    return next((method for method in methods if seconds_for(method, request) <= seconds), None)


def seconds_for(method: str, request: Request) -> float:
    if method != "frontier":
        return float(solver(method).estimated_seconds(request))
    laws = fitted_laws(request)
    phases = max(len(law.initial) for law in laws.service), max(len(one.d0) for one in laws.arrivals)
    stiffness = max(
        -law.generator.min() * law.mean for law in {id(law): law for law in laws.service}.values()
    )
    return float(solver(method).estimated_seconds(request, *phases, stiffness))
