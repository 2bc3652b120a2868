"""The long run of a queue whose laws need a fit, on a budget that suits a calculator."""

from __future__ import annotations

import dataclasses

from grand.baselines.stationary.case import Case
from grand.methods.auto import solver as auto
from grand.methods.auto.choice import DEFAULT_GOAL, LONGEST_SECONDS, Choice, Chooser, seconds_for
from grand.methods.auto.fits import Orders
from grand.methods.solve import run
from grand.model.queue import Queue
from grand.model.request import Request, make_request
from grand.model.result import Result

# On a nominal core.
_SOLVED_SECONDS, _SIMULATED_SECONDS = 1.5, 3.0
# A fit that is expected to leave no more than this WRE is about as good as that simulation, and is not noisy.
_FAIR_FIT = 0.02
# Far under the error of any fit.
_TOL = 1e-6
# The mean service times in one replication.
_SIMULATED_ROWS = 100


def long_run(case: Case, queue: Queue) -> Result:
    """`queue` is that of the case, with no horizon."""
    chooser = Chooser(make_request(queue, periodic=True, within=case.within))
    if not chooser.fits.needed or chooser.method_error or chooser.methods[0] != "ctmc":
        return run("auto", chooser.request)
    choice = _affordable_fit(chooser)
    if choice is not None and choice.error <= _FAIR_FIT:
        request = dataclasses.replace(chooser.with_fits(choice.orders), tol=_TOL)
        return auto.explained(chooser, choice, run("ctmc", request))
    return _simulated(stretched(chooser.request))


def stretched(request: Request) -> Request:
    """The request of a queue with no horizon, as the simulator needs it: many rows, to average over."""
    span = _SIMULATED_ROWS * request.horizon
    return dataclasses.replace(request, queue=request.queue.replace(horizon=span), horizon=span)


def _simulated(request: Request) -> Result:
    from grand.methods.auto.simulation import Simulation

    result = Simulation(request, _SIMULATED_SECONDS, LONGEST_SECONDS).within_budget(DEFAULT_GOAL)
    note = (
        "No close fit of this queue's laws is quick to solve, so it was simulated. `error` is the largest 95% "
        "half-width, relative to its measure. For less, call grand.simulate with more replications."
    )
    about_rows = "See half_width"  # A Steady has no rows, and its error is that of their mean.
    return dataclasses.replace(result, notes=(note, *(one for one in result.notes if about_rows not in one)))


def _affordable_fit(chooser: Chooser) -> Choice | None:
    def affordable(orders: Orders) -> bool:
        return seconds_for("ctmc", chooser.with_fits(orders)) <= _SOLVED_SECONDS

    orders = chooser.fits.climb(False, DEFAULT_GOAL, _SIMULATED_SECONDS, affordable)
    return orders and Choice("ctmc", orders, chooser.fits.error(orders))
