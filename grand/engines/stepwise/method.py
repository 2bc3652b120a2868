"""The record of `method="grand"`."""

from grand.engines.states.method import CountsByPhase
from grand.model.request import Request
from grand.model.result import Result


class Stepwise(CountsByPhase):
    name = "grand"
    label = "by following the chance of every state of the queue in short steps"
    options = frozenset({"tol", "delta", "cycle_tol", "initial"})
    is_last_resort = True

    def solve(self, request: Request) -> Result:
        from grand.engines.stepwise.solver import solve

        return solve(request)

    def seconds(self, request: Request) -> float:
        from grand.engines.stepwise.solver import estimated_seconds

        return estimated_seconds(request)
