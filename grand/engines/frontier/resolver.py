"""Solving one queue again and again with different staff."""

from __future__ import annotations

from collections.abc import Sequence

from grand.engines.frontier.marginals import tally_changes
from grand.engines.frontier.solver import Solved, solve
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies


class Resolver:
    """Each solve is a whole one, since the grid follows the staff. The last tells the marginals what they need."""

    def __init__(self) -> None:
        self._last: Solved | None = None

    def solve(self, request: Request) -> Result:
        self._last = solve(request)
        return self._last.result

    def tallies_near(self, request: Request) -> Tallies:
        return solve(request).tallies

    def total_changes(self, request: Request, starts: Floats, names: Sequence[str]) -> Floats | None:
        assert self._last is not None
        return tally_changes(request, self._last, starts, names)
