"""The record of the simulator."""

from grand.model.features import CUSTOMERS, PLAIN, ROOM_AND_PREEMPTION
from grand.model.method import Method
from grand.model.request import Request
from grand.model.result import Result


class Simulator(Method):
    name = "simulation"
    label = "by simulating the customers one by one, many times over"
    features = PLAIN | ROOM_AND_PREEMPTION | CUSTOMERS | {"uncertainty"}
    # It is for the caller to choose replications that reach tol.
    options = frozenset({"tol", "initial", "stay_limit"})
    state = "history"

    def solve(self, request: Request) -> Result:
        from grand.engines.simulation.runner import simulate_request

        return simulate_request(request, request.replications, request.seed, threads=request.threads)

    def seconds(self, request: Request) -> float:
        from grand.engines.simulation.runner import estimated_seconds

        return estimated_seconds(request)
