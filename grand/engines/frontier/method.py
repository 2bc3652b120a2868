"""The record of `method="frontier"`."""

from grand.model.method import Method
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result


class Frontier(Method):
    name = "frontier"
    label = "by following, in short steps, how long the first in line has waited"
    options = frozenset({"tol", "delta", "initial"})
    exact_for = "PH/PH/s+G"
    state = "cells"
    finest_tol = 1e-6  # Under this, extrapolation is no rival to uniformization.
    reference_tol = 1e-5

    def model_error(self, queue: Queue) -> float:
        return 0.0

    def solve(self, request: Request) -> Result:
        from grand.engines.frontier.solver import solve

        return solve(request)

    def seconds(self, request: Request) -> float:
        from grand.engines.frontier.solver import estimated_seconds

        return estimated_seconds(request)
