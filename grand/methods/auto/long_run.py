"""The long run of a queue whose laws need a fit, on a budget that suits a calculator."""

from __future__ import annotations

import dataclasses

from grand.methods.auto.choice import Chooser
from grand.methods.auto.method import AUTO
from grand.methods.auto.simulation import Pilot
from grand.methods.registry import check
from grand.model.messages import call
from grand.model.notes import ERROR, Note
from grand.model.request import Request
from grand.model.result import Result

# On a nominal core.
_SIMULATED_SECONDS = 3.0
# A fit that is expected to leave no more than this WRE is about as good as that simulation, and is not noisy.
_FAIR_FIT = 0.01
# The mean service times in one replication.
_SIMULATED_ROWS = 100


def long_run(request: Request) -> Result:
    """For the periodic request of a queue in which nothing varies."""
    check(AUTO, request)
    chooser = Chooser(request)
    if chooser.methods and not chooser.fits.needed and not chooser.method_error:
        return AUTO.solve(request)
    choice = chooser.best()
    if choice is not None and choice.error <= _FAIR_FIT:
        return chooser.prepared(choice).solve(request)
    return _simulated(stretched(request))


def stretched(request: Request) -> Request:
    """The request of a queue with no horizon, as the simulator needs it: many rows, to average over."""
    span = _SIMULATED_ROWS * request.horizon
    return dataclasses.replace(request, queue=request.queue.replace(horizon=span), horizon=span)


def _simulated(request: Request) -> Result:
    result = Pilot(request, _SIMULATED_SECONDS).within_budget()
    note = Note(
        f"No close fit of this queue's laws is quick to solve, so it was simulated, and {ERROR} is the largest 95% "
        f"half-width, relative to its measure. For less, use {call('simulate')} with more replications.",
        "sampling",
    )
    # A Steady has no rows, and its error is that of their mean.
    return dataclasses.replace(
        result, notes=(note, *(n for n in result.notes if n.topic != "rough_measures"))
    )
