"""The record of `method="ctmc"`."""

from grand.engines.common.around import FEEDBACK_ERROR
from grand.engines.ctmc.axes.scope import AXES, counts_returns, objection_to_mixture, route_of
from grand.engines.states.method import CountsByPhase
from grand.model.method import Resolver
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result


class Ctmc(CountsByPhase):
    name = "ctmc"
    label = "by following the chance of every state of the queue through time"
    features = CountsByPhase.features | AXES
    options = frozenset({"tol", "initial", "depth", "stay_limit"})
    exact_for = "PH/PH/s/r+M"
    reference_tol = 1e-9

    def objection(self, request: Request) -> str:
        return super().objection(request) or objection_to_mixture(request)

    def model_error(self, queue: Queue) -> float:
        fed_back = bool(queue.redial or queue.revisit) and not counts_returns(queue)
        return super().model_error(queue) + FEEDBACK_ERROR * fed_back

    def solve(self, request: Request) -> Result:
        if other := route_of(request, self):
            return other.solve(request)
        from grand.engines.ctmc.solver import solve

        return solve(request)

    def seconds(self, request: Request) -> float:
        if other := route_of(request, self):
            return other.seconds(request)
        from grand.engines.ctmc.solver import estimated_seconds

        return estimated_seconds(request)

    def resolver(self, request: Request) -> Resolver | None:
        if other := route_of(request, self):
            return other.resolver(request)
        from grand.engines.ctmc import resolver

        return resolver.Resolver(request)
