"""The record of `method="frontier"`."""

from grand.engines.common.around import FEEDBACK_ERROR, RETURNS, around, stay_objection
from grand.model.method import Method, Resolver
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result


class Frontier(Method):
    name = "frontier"
    label = "by following, in short steps, how long the first in line has waited"
    features = Method.features | RETURNS
    options = frozenset({"tol", "delta", "depth", "initial", "stay_limit"})
    exact_for = "PH/PH/s+G"
    state = "cells"
    finest_tol = 1e-6  # Under this, extrapolation is no rival to uniformization.
    reference_tol = 1e-5

    def objection(self, request: Request) -> str:
        return super().objection(request) or stay_objection(request)

    def model_error(self, queue: Queue) -> float:
        return FEEDBACK_ERROR if queue.redial or queue.revisit else 0.0

    def solve(self, request: Request) -> Result:
        if other := around(request, self):
            return other.solve(request)
        from grand.engines.frontier.solver import solve

        return solve(request).result

    def seconds(self, request: Request) -> float:
        if other := around(request, self):
            return other.seconds(request)
        from grand.engines.frontier.solver import estimated_seconds

        return estimated_seconds(request)

    def resolver(self, request: Request) -> Resolver | None:
        if other := around(request, self):
            return other.resolver(request)
        from grand.engines.frontier import resolver

        return resolver.Resolver()
