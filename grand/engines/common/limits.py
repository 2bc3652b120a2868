"""What the engines share in forecasting their cost, and in saying what is out of their reach."""

import functools
import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from grand.model.errors import InputError, TooLargeError, UnsupportedError
from grand.model.messages import call, either, offer, option
from grand.model.notes import Note
from grand.model.request import Request
from grand.model.result import Result

# The terms for what messages suggest most.
AUTO, CTMC, FRONTIER, STEPWISE = (option("method", name) for name in ("auto", "ctmc", "frontier", "grand"))
SIMULATE, TOL, DELTA, REPORT_EVERY = call("simulate"), option("tol"), option("delta"), option("report_every")
WITHOUT_PERIODIC = either("without periodic", "with --no-periodic")

_Arguments = ParamSpec("_Arguments")
_State = TypeVar("_State")


def infinite_past_limits(forecast: Callable[_Arguments, float]) -> Callable[_Arguments, float]:
    """Make an engine's `estimated_seconds`: its time on a nominal core, or infinity where it would refuse.

    benchmarks/fit_costs.py fits the constants named SECONDS_* behind each.
    """

    @functools.wraps(forecast)
    def estimated_seconds(*given: _Arguments.args, **named: _Arguments.kwargs) -> float:
        try:
            return float(forecast(*given, **named))
        except TooLargeError:
            return math.inf

    return estimated_seconds


def share_done(spent: float, expected: float) -> float:
    """The progress of work whose forecast may be too low."""
    return -0.99 * math.expm1(-2 * spent / expected)


def check_tol(request: Request, method: str, smallest: float) -> None:
    """For a method that refines a time step until it meets tol, or else makes one run at delta."""
    if request.tol is not None and request.delta is not None:
        raise InputError(f"Give {TOL} or {DELTA}, not both: {DELTA} asks for one run, whatever its error.")
    if request.tol is not None and request.tol < smallest:
        raise UnsupportedError(
            f"{TOL} is {request.tol:g}, but {method} stops at {smallest:g}. "
            f"Give that or more, or use {CTMC}, which has no time step."
        )


def tol_out_of_reach(method: str, error: float, tol: float) -> TooLargeError:
    return TooLargeError(
        f"{method} has reached an error of {error:.2g}, and {option('tol', tol)} would take it past its limits. "
        + offer("tol", f"Give a {TOL} of {1.1 * error:.2g} or more. ")
        + f"{AUTO} can choose another method."
    )


def tol_missed(error: float, tol: float, obstacle: str = "rounding allows no better for this queue") -> Note:
    text = f"The error may reach {error:.1e}, above {option('tol', tol)}: {obstacle}."
    return Note(text, size=error, topic="tol_missed")


def end_state_of(earlier: Result, kind: type[_State], method: str) -> _State:
    """What `method` needs to go on from an earlier Result."""
    if not isinstance(earlier._end_state, kind):
        theirs = SIMULATE if earlier.half_width else option("method", earlier.method)
        raise UnsupportedError(
            f"{method} cannot go on from a Result by {earlier.method!r}, whose last state it cannot read. "
            f"Use {theirs} for both horizons, or give {option('initial')} as a number of customers."
        )
    return earlier._end_state
