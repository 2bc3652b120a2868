"""What the methods that work on the state (a, k, b) declare alike."""

from __future__ import annotations

import math
from collections.abc import Sequence

from grand.engines.common.fitted import leads_back, once_each
from grand.engines.common.limits import end_state_of
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential
from grand.model.features import PLAIN, ROOM_AND_PREEMPTION, unsupported
from grand.model.method import Method
from grand.model.queue import Queue, class_profiles, is_exponential
from grand.model.request import Request
from grand.model.result import Result

# What the rule that the longest waiting is in the latest phase costs, as benchmarks/longest_wait.py measures it.
LONGEST_WAIT_ERROR = 0.01


class CountsByPhase(Method):
    features = PLAIN | ROOM_AND_PREEMPTION
    state = "counts"

    def mixes_states(self, request: Request) -> bool:
        plain = PLAIN | ROOM_AND_PREEMPTION | {"uncertainty"}
        return not unsupported(request.queue, plain) and request.stay_limit is None

    def mixed_state(self, ends: Sequence[Result], weights: Floats, error: float) -> object:
        from grand.engines.states.mixture import mixed_state
        from grand.engines.states.model import EndState

        return mixed_state([end_state_of(end, EndState, self.name) for end in ends], weights, error)

    def model_error(self, queue: Queue) -> float:
        return max(max(once_each(_error_as_phases, own.values)) for own in class_profiles(queue, "patience"))


def _error_as_phases(patience: Distribution | None) -> float:
    """What counting the waiting customers by phase loses on this patience. Infinite: too much."""
    if patience is None or isinstance(patience, Exponential) or is_exponential(patience):
        return 0.0
    form = patience.phase_type()
    return math.inf if form is None or leads_back(form) else LONGEST_WAIT_ERROR
