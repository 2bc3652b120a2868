"""Which analytic method, with which fits, `auto` can afford.

Every choice rests on estimates in seconds of a nominal core, never on the clock, so it is the same on any machine.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from grand.methods.auto.fits import Fits, Orders
from grand.methods.auto.prepared import FittedResult, Prepared
from grand.methods.registry import SIMULATOR, check, method_of, solvers
from grand.model.errors import UnsupportedError
from grand.model.messages import option
from grand.model.method import Method
from grand.model.notes import distinct_notes
from grand.model.request import Request, make_request
from grand.model.result import Result

BUDGET_SECONDS = 10.0
LONGEST_SECONDS = 600.0
# A busy or long horizon raises the budget, to what a few hundred replications of it take.
SECONDS_PER_CUSTOMER = 4e-5
# An exact answer is worth this many budgets.
EXACT_BUDGETS = 6
DEFAULT_GOAL = 1e-3
# A solver's own default tol gives way to DEFAULT_GOAL if it takes over this long, and over this many times as long.
_QUICK_SECONDS, _PRICE_OF_DIGITS = 1.0, 3.0
# A fit that is expected to leave no more than this WRE is taken without asking the simulator.
GOOD_FIT = 0.005
# The errors to which fits are made, in turn, until the solver is within the budget.
_FIT_GOALS = (DEFAULT_GOAL / 2, GOOD_FIT, 0.02)


class Choice(NamedTuple):
    method: Method
    orders: Orders | None  # None: the method gets the laws as they are.
    tol: float | None  # For a request that gives none.
    error: float  # The WRE to expect beyond the method's own `error`.


class Chooser:
    """The analytic options for one request."""

    def __init__(self, request: Request) -> None:
        self.request, self.fits = request, Fits(request)
        self.earlier = _earlier_method(request)
        self.may_simulate = self.earlier is None and not SIMULATOR.objection(request)
        queue = request.queue
        self._has_returns = bool(queue.redial or queue.revisit)
        nobody_waits = queue.waiting_room == 0 and queue.shift_end != "preemptive" and not self.earlier
        self._unneeded = {"patience": None} if nobody_waits and queue.patience is not None else {}
        self.methods, self.method_error = self._methods(request.with_queue(**self._unneeded))
        self.budget = min(max(BUDGET_SECONDS, request.customers * SECONDS_PER_CUSTOMER), LONGEST_SECONDS)

    def best(self) -> Choice | None:
        """None if nothing is affordable, or if the simulator is sure to be better."""
        if not self.methods or (self.method_error == math.inf and self.may_simulate):
            return None
        if not self.fits.needed:
            return self._affordable(None, EXACT_BUDGETS * self.budget)
        if inherited := self._inherited():
            return inherited
        # The error expected of a fit is an average over queues, so a tol that was asked for gets a margin.
        tol = self.request.tol
        goals = _FIT_GOALS if tol is None else (tol / 3, max(tol / 3, _FIT_GOALS[0]))
        for orders in dict.fromkeys(map(self.fits.orders_for, goals)):
            if choice := self._affordable(orders, self.budget):
                return choice
        return None

    def is_good(self, choice: Choice) -> bool:
        return choice.error <= max(
            0.0 if self.method_error else GOOD_FIT, (self.request.tol or DEFAULT_GOAL) / 3
        )

    def last_resort(self) -> Choice:
        """Past every budget: the method either takes its time or says why it cannot."""
        orders = self.fits.orders_for(GOOD_FIT) if self.fits.needed else None
        return min((self._priced(method, orders) for method in self.methods), key=lambda pair: pair[0])[1]

    def with_fits(self, orders: Orders | None) -> Request:
        return self.request.with_queue(**changes) if (changes := self._changes(orders)) else self.request

    def prepared(self, choice: Choice) -> Prepared:
        orders = choice.orders
        notes = distinct_notes(self._notes(choice), self.fits.notes(orders) if orders else ())
        return Prepared(choice.method, self._changes(orders), choice.tol, orders, notes)

    @property
    def reason_to_simulate(self) -> str:
        if self.earlier:
            return "to go on from a simulated Result"
        if not self.methods:
            return f"because no solver can honour {solvers()[0].objection(self.request)}"
        if self.method_error and self._has_returns:
            return "because the solvers only approximate these returns"
        if self.method_error and (obstacle := self._obstacle()):
            return f"because {obstacle}, and the other solvers only approximate this patience"
        return "because no analytic method is expected to come as close within the work budget"

    def _changes(self, orders: Orders | None) -> dict[str, Any]:
        return {**(self.fits.substitutes(orders) if orders else {}), **self._unneeded}

    def _notes(self, choice: Choice) -> Iterator[str]:
        name, tol = choice.method.name, self.request.tol
        for_patience = self.method_error and not self._has_returns  # Returns have a note of their own.
        if for_patience and (obstacle := self._obstacle()):
            yield f"{obstacle}, so auto took {name!r}."
        elif for_patience:
            yield (
                f"auto stayed with {name!r}, to go on from the earlier Result, although it only approximates "
                f"this patience. Solve both horizons with {option('method', 'frontier')} to avoid that."
            )
        if tol is not None and choice.error > tol:
            yield (
                f"{option('tol', tol)} holds for the numerical error only: the approximations noted here are "
                "likely to exceed it."
            )

    def _obstacle(self) -> str:
        """What keeps a solver that would be exact from the request, if anything."""
        for method in solvers():
            if (objection := method.objection(self.request)) and not method.model_error(self.request.queue):
                return f"{option('method', method.name)} cannot honour {objection}"
        return ""

    def _methods(self, request: Request) -> tuple[list[Method], float]:
        """Of the solvers that can take the request, those that approximate least, and by how much."""
        errors = {
            method: method.model_error(request.queue)
            for method in solvers()
            if not method.objection(request) and (self.earlier is None or method.state == self.earlier.state)
        }
        if not errors and self.earlier:
            check(self.earlier, request)
        least = min(errors.values(), default=math.inf)
        methods = [method for method, error in errors.items() if error == least]
        methods = [method for method in methods if not method.is_last_resort] or methods
        return [one for one in methods if one.finest_tol <= (request.tol or DEFAULT_GOAL)] or methods, least

    def _inherited(self) -> Choice | None:
        """The fits of the Result to go on from, so that every customer keeps their phase."""
        initial, method = self.request.initial, self.methods[0]
        if isinstance(initial, FittedResult):
            seconds, choice = self._priced(method, initial._orders)
        elif isinstance(initial, Result) and Fits(make_request(initial.queue)).needed:
            seconds, choice = self._priced(method, None)
            choice = choice._replace(error=math.inf)  # The method fitted two moments, and will again.
        else:
            return None
        return choice if seconds < math.inf else None

    def _affordable(self, orders: Orders | None, budget: float) -> Choice | None:
        insisted = self.request.tol is not None or not self.may_simulate
        limit = LONGEST_SECONDS if insisted else min(budget, LONGEST_SECONDS)
        prices = (self._priced(method, orders) for method in self.methods)
        return next((choice for seconds, choice in prices if seconds <= limit), None)

    def _priced(self, method: Method, orders: Orders | None) -> tuple[float, Choice]:
        request = self.with_fits(orders)
        choice = Choice(
            method, orders, None, self.method_error + (self.fits.error(orders) if orders else 0.0)
        )
        if {*request.options} - {"initial", "stay_limit"}:  # The caller has set the accuracy.
            return method.seconds(request), choice
        # Digits far under a fit's error are worth nothing.
        seconds = math.inf if orders else method.seconds(request)
        if seconds > _QUICK_SECONDS:
            rough = method.seconds(dataclasses.replace(request, tol=DEFAULT_GOAL))
            if orders or seconds > _PRICE_OF_DIGITS * rough:
                return rough, choice._replace(tol=DEFAULT_GOAL)
        return seconds, choice


def _earlier_method(request: Request) -> Method | None:
    if not isinstance(request.initial, Result):
        return None
    method = method_of(request.initial.method)
    if method is None or method.state is None:
        raise UnsupportedError(
            f"No method can go on from a Result by {request.initial.method!r}. Solve the earlier queue with "
            f"{option('method', 'auto')} too, or give {option('initial')} as a number of customers."
        )
    return method
