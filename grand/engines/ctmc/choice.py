"""Which basis a request is solved in, and how deep an expansion may go."""

from __future__ import annotations

import math
from functools import cached_property

from grand.engines.common.depth import likely_depths
from grand.engines.common.limits import FRONTIER
from grand.engines.ctmc.assembly import DEFAULT_TOL
from grand.engines.ctmc.cost import Cost, cost_of
from grand.engines.ctmc.modes.cost import ModeCosts
from grand.engines.states.model import MarkovModel
from grand.model.errors import TooLargeError, UnsupportedError
from grand.model.messages import option
from grand.model.request import Request

# Where the counts do not fit, no depth is tried that takes longer than this on a nominal core, with the default
# tol and with one that was asked for. The error then says how far it got.
_MOST_SECONDS = (10.0, 60.0)
# Or, for a large job, this many times as long as the least depth.
_MOST_TIMES = 20
# The chance that one more depth is needed than is likely.
_ANOTHER_DEPTH = 0.3
# The counts are exact at once, while an expansion may need more depth than it seems to.
_MARGIN = 1.5
# Counts that take less than this are not worth comparing with anything.
_QUICK_ENOUGH = 0.03
# It takes three depths to tell an error.
_LEAST_DEPTH = 2


class Choice:
    """A depth of None stands for the counts."""

    def __init__(self, request: Request, model: MarkovModel) -> None:
        self._request, self._model, self._costs = request, model, dict[int | None, Cost]()
        self.tol, self.exact_depth = (
            request.tol or DEFAULT_TOL,
            max(regime.servers for regime in model.regimes),
        )
        self.depths: list[int] = self._likely_depths()  # Empty for the counts.

    @cached_property
    def _modes(self) -> ModeCosts:
        return ModeCosts(self._request, self._model)

    def cost(self, depth: int | None) -> Cost:
        """Raises TooLargeError past a limit."""
        if depth not in self._costs:
            found = cost_of(self._request, self._model) if depth is None else self._modes.at_depth(depth)
            self._costs[depth] = found
        return self._costs[depth]

    def seconds(self, depth: int | None) -> float:
        try:
            return self.cost(depth).seconds
        except TooLargeError:
            return math.inf

    @cached_property
    def counts_fit(self) -> bool:
        return self.seconds(None) < math.inf

    @property
    def total_seconds(self) -> float:
        """Raises TooLargeError past a limit."""
        if not self.depths:
            return self.cost(None).seconds
        seconds, further = sum(self.cost(depth).seconds for depth in self.depths), self.depths[-1] + 1
        if self._request.depth is None and further <= self.exact_depth and self.affordable(further):
            seconds += _ANOTHER_DEPTH * self.seconds(further)
        return seconds

    def affordable(self, depth: int) -> bool:
        if self.counts_fit:
            return self.seconds(depth) < self.seconds(None)
        if depth <= _LEAST_DEPTH:
            return self.seconds(depth) < math.inf
        most = max(_MOST_SECONDS[bool(self._request.tol)], _MOST_TIMES * self.seconds(_LEAST_DEPTH))
        return self.seconds(depth) < most

    def _likely_depths(self) -> list[int]:
        regimes, depth = self._model.regimes, self._request.depth
        if self.exact_depth == 0 or all(regime.service.phases == 1 for regime in regimes):
            return []
        if any(regime.patience.phases > 1 for regime in regimes):
            if depth is None:
                return []
            raise UnsupportedError(
                f"With {option('depth', depth)} this method needs a patience that is exponential, or none. "
                f"Drop {option('depth')}, or use {FRONTIER}."
            )
        if depth is None and self.seconds(None) < _QUICK_ENOUGH:
            return []
        if depth is None and self.counts_fit:
            depths = likely_depths(self.tol, None, self.exact_depth)
            return list(depths) if _MARGIN * sum(map(self.seconds, depths)) < self.seconds(None) else []
        return list(likely_depths(self.tol, depth, self.exact_depth, self.affordable))
