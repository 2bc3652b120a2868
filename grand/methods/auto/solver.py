"""`method="auto"`: an exact method if one is affordable, and otherwise whatever should be nearest the truth."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from grand.methods.auto.choice import DEFAULT_GOAL, LONGEST_SECONDS, Choice, Chooser, FittedResult, solver
from grand.model.errors import TooLargeError
from grand.model.request import Request
from grand.model.result import Result

if TYPE_CHECKING:
    from grand.methods.auto.simulation import Simulation


def solve(request: Request) -> Result:
    chooser = Chooser(request)
    if chooser.earlier == "simulation":
        return simulated(chooser)
    choice = chooser.best()
    if not chooser.may_simulate:
        return _solved(chooser, choice or chooser.last_resort())
    if choice is None or not chooser.is_good(choice):
        return _nearer(chooser, choice)
    try:
        return _solved(chooser, choice)
    except TooLargeError:
        # The estimate was too hopeful. A tol that the method cannot reach, the simulator cannot either.
        if request.tol is not None:
            raise
        return simulated(chooser)


def _nearer(chooser: Chooser, choice: Choice | None) -> Result:
    """The simulator or a rough analytic answer, whichever should be nearer the truth."""
    try:
        simulation = _simulation(chooser)
    except TooLargeError:
        # Better the simulator's refusal than an answer from a poor fit of the patience.
        if chooser.method_error == math.inf:
            raise
        return _solved(chooser, choice or chooser.last_resort())
    if choice is None or simulation.expected_error() < choice.error:
        return _simulated(chooser, simulation)
    return _solved(chooser, choice)


def simulated(chooser: Chooser) -> Result:
    return _simulated(chooser, _simulation(chooser))


def _simulation(chooser: Chooser) -> Simulation:
    from grand.methods.auto.simulation import Simulation

    return Simulation(chooser.request, chooser.budget, LONGEST_SECONDS)


def _solved(chooser: Chooser, choice: Choice) -> Result:
    return explained(chooser, choice, solver(choice.method).solve(chooser.with_fits(choice.orders)))


def explained(chooser: Chooser, choice: Choice, result: Result) -> Result:
    """The Result of `choice`, with the user's own queue and the notes on what was done to it."""
    request, orders = chooser.request, choice.orders
    fit_notes = () if orders is None else tuple(chooser.fits.notes(orders))
    notes = dict.fromkeys([*_analytic_notes(chooser, choice), *fit_notes, *result.notes])
    result = dataclasses.replace(result, queue=request.queue, notes=tuple(notes))
    return FittedResult(**vars(result), _orders=orders) if orders and fit_notes else result


def _analytic_notes(chooser: Chooser, choice: Choice) -> Iterator[str]:
    if chooser.method_error and chooser.obstacle:
        yield f"method='frontier' cannot take {chooser.obstacle}, so auto took {choice.method!r}."
    elif chooser.method_error:
        yield (
            f"auto stayed with {choice.method!r}, to go on from the earlier Result, although it only approximates "
            "this patience. Solve both horizons with method='frontier' to avoid that."
        )
    tol = chooser.request.tol
    if tol is not None and choice.error > tol:
        yield f"tol={tol:g} holds for the numerical error only: the approximations noted here are likely to exceed it."


def _simulated(chooser: Chooser, simulation: Simulation) -> Result:
    tol = chooser.request.tol
    result = simulation.within_budget(DEFAULT_GOAL) if tol is None else simulation.to_tolerance(tol)
    if chooser.earlier:
        reason = "to go on from a simulated Result"
    elif chooser.obstacle and chooser.method_error:
        reason = f"because method='frontier' cannot take {chooser.obstacle} and 'ctmc' only approximates this patience"
    else:
        reason = "because no analytic method is expected to come as close within the work budget"
    note = (
        f"auto took the simulator, {reason}. `error` and `half_width` give the sampling error. "
        "For less, give a smaller tol, or call grand.simulate with more replications."
    )
    return dataclasses.replace(result, notes=(note, *result.notes))
