"""The last state of a queue that went one of several ways."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from grand.engines.common.buffers import stacked
from grand.engines.states.model import EndState
from grand.model.checks import Floats


def mixed_state(ends: Sequence[EndState], weights: Floats, error: float) -> EndState:
    """For `ends` in one regime. `error` is relative, and takes the place of their own."""
    longest = max(ends, key=lambda end: end.state.top)
    state = longest.state._replace(vector=weights @ stacked([end.state.vector for end in ends]))
    return dataclasses.replace(longest, state=state, error=0.0, rounding=error)
