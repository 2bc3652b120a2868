"""The record of `method="ctmc"`."""

from grand.engines.states.method import CountsByPhase
from grand.model.method import Resolver
from grand.model.request import Request
from grand.model.result import Result


class Ctmc(CountsByPhase):
    name = "ctmc"
    label = "by following the chance of every state of the queue through time"
    options = frozenset({"tol", "initial", "depth"})
    exact_for = "PH/PH/s/r+M"
    reference_tol = 1e-9

    def solve(self, request: Request) -> Result:
        from grand.engines.ctmc.solver import solve

        return solve(request)

    def seconds(self, request: Request) -> float:
        from grand.engines.ctmc.solver import estimated_seconds

        return estimated_seconds(request)

    def resolver(self, request: Request) -> Resolver:
        from grand.engines.ctmc import resolver

        return resolver.Resolver(request)
