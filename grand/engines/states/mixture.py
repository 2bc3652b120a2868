"""The last state of a queue that went one of several ways."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from grand.engines.common.buffers import stacked
from grand.engines.states.changes import change_state
from grand.engines.states.model import EndState
from grand.model.checks import Floats


def mixed_state(ends: Sequence[EndState], weights: Floats, error: float) -> EndState:
    """For `ends` that differ at most in their basis. `error` is relative, and takes the place of their own."""

    def fullness(place: int) -> tuple[float, float]:
        expansion = ends[place].state.regime.expansion
        return expansion.depth if expansion else math.inf, weights[place]

    fullest = ends[max(range(len(ends)), key=fullness)]
    states = [change_state(end.state, fullest.state.regime, fullest.state.arrivals, 0) for end in ends]
    vector, top = weights @ stacked([state.vector for state in states]), max(state.top for state in states)
    return dataclasses.replace(
        fullest, state=fullest.state._replace(vector=vector, top=top), error=0.0, rounding=error
    )
