"""The records of the baselines that `solve` takes."""

from collections.abc import Callable

from grand.baselines.varying import pointwise
from grand.baselines.varying.infinite_server import infinite_server
from grand.model.features import PLAIN, ROOM_AND_PREEMPTION
from grand.model.method import Method
from grand.model.request import Request
from grand.model.result import Result


class Baseline(Method):
    features = PLAIN | ROOM_AND_PREEMPTION
    is_baseline = True

    def __init__(self, formula: Callable[[Request], Result], label: str, carries_queue: bool = True) -> None:
        self.name, self.formula, self.label = formula.__name__, formula, label
        self.carries_queue = carries_queue

    def solve(self, request: Request) -> Result:
        return self.formula(request)


_EACH = "by a steady-state formula for each"
BASELINES = (
    Baseline(pointwise.sipp, f"{_EACH} interval, which forgets the queue left by the one before", False),
    Baseline(pointwise.psa, f"{_EACH} moment, which forgets the queue left from before", False),
    Baseline(pointwise.lagged_psa, f"{_EACH} moment, fed with the arrivals of a little earlier"),
    Baseline(pointwise.mol, f"{_EACH} moment, fed with the work then in progress"),
    Baseline(infinite_server, "as if there were no limit to the agents"),
)
