"""The methods that there are, and the check that stands before each of them."""

from __future__ import annotations

from grand.baselines.varying.methods import BASELINES
from grand.engines.ctmc.method import Ctmc
from grand.engines.frontier.method import Frontier
from grand.engines.simulation.method import Simulator
from grand.engines.stepwise.method import Stepwise
from grand.methods.uncertain.method import with_uncertainty
from grand.model.errors import InputError, UnsupportedError
from grand.model.features import unsupported
from grand.model.messages import call, option
from grand.model.method import Method
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result

SIMULATOR = Simulator()
# What `solve` takes besides "auto", which prefers them in this order.
METHODS: dict[str, Method] = {}


def register(*methods: Method) -> None:
    METHODS.update((method.name, with_uncertainty(method)) for method in methods)


register(Ctmc(), Frontier(), Stepwise(), *BASELINES)


def solvers() -> list[Method]:
    return [method for method in METHODS.values() if not method.is_baseline]


def exact_solvers(queue: Queue) -> list[Method]:
    """Those that other methods can be measured against on this queue, the most precise first."""
    return [method for method in solvers() if method.reference_tol and method.is_exact(queue)]


def method_of(name: str) -> Method | None:
    """The method that a Result names."""
    return {**METHODS, SIMULATOR.name: SIMULATOR}.get(name)


def check(method: Method, request: Request) -> None:
    """Refuse a feature or an option that the method has not declared, and name the methods that have."""
    if request.cycle_tol is not None and not request.periodic:
        raise InputError(
            f"{option('cycle_tol')} is for a periodic run. Drop it, or give {option('periodic', True)}."
        )
    if not (objection := method.objection(request)):
        return
    others = [option("method", other.name) for other in solvers() if not other.objection(request)]
    others += [call("simulate")] * (not SIMULATOR.objection(request))
    if not others:
        remedy = "No method takes all of this request, so drop it"
    else:
        remedy = "Use " if unsupported(request.queue, method.features) else "Drop it, or use "
        remedy += " or ".join(others)
    who = "The simulator" if method is SIMULATOR else option("method", method.name)
    raise UnsupportedError(f"{who} cannot honour {objection}. {remedy}.")


def run(method: Method, request: Request) -> Result:
    check(method, request)
    result = method.solve(request)
    request.progress(1.0)
    return result
