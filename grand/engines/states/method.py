"""What the methods that work on the state (a, k, b) declare alike."""

from __future__ import annotations

import math

from grand.engines.common.fitted import leads_back, once_each
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import Exponential
from grand.model.features import PLAIN, ROOM_AND_PREEMPTION
from grand.model.method import Method
from grand.model.queue import Queue, is_exponential, profile_of

# What the rule that the longest waiting is in the latest phase costs, as benchmarks/longest_wait.py measures it.
LONGEST_WAIT_ERROR = 0.01


class CountsByPhase(Method):
    features = PLAIN | ROOM_AND_PREEMPTION
    state = "counts"

    def model_error(self, queue: Queue) -> float:
        return max(once_each(_error_as_phases, profile_of(queue, "patience").values))


def _error_as_phases(patience: Distribution | None) -> float:
    """What counting the waiting customers by phase loses on this patience. Infinite: too much."""
    if patience is None or isinstance(patience, Exponential) or is_exponential(patience):
        return 0.0
    form = patience.phase_type()
    return math.inf if form is None or leads_back(form) else LONGEST_WAIT_ERROR
