"""What any solver of the plain queue can be made to give by solving several times: returns, and stays."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from grand.engines.common.fitted import distinct
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.shape_keys import shape_key
from grand.model.messages import option
from grand.model.method import Method
from grand.model.queue import class_profiles, is_exponential
from grand.model.request import Request
from grand.model.result import Result

RETURNS = frozenset({"redial", "revisit"})
# The WRE to expect of feeding returns back, before anything is known of the queue.
FEEDBACK_ERROR = 0.03
# About how many plain solves each takes.
_SOLVES_FOR_RETURNS, _SOLVES_FOR_STAYS = 6, 12


@dataclass(frozen=True)
class AwayState:
    """The last state of a queue whose returns were fed back."""

    plain: object
    due: tuple[Any, Any]  # Times from the horizon on, and the returns expected by each.


@dataclass
class Returning(Method):
    """Feeds the expected flow of returns back into the arrival rate."""

    solver: Method

    def solve(self, request: Request) -> Result:
        from grand.engines.common.returns import fed_back

        return fed_back(request, self.solver)

    def seconds(self, request: Request) -> float:
        from grand.engines.common.returns import first_round

        return _SOLVES_FOR_RETURNS * self.solver.seconds(first_round(request))


@dataclass
class Staying(Method):
    """Finds the law of each row's waits from its service levels, and adds the service."""

    solver: Method

    def solve(self, request: Request) -> Result:
        from grand.engines.common.stays import with_stays

        return with_stays(request, self.solver)

    def seconds(self, request: Request) -> float:
        assert request.stay_limit is not None
        typical = dataclasses.replace(request, stay_limit=None, within=request.stay_limit / 4)
        return _SOLVES_FOR_STAYS * self.solver.seconds(typical)


def around(request: Request, solver: Method) -> Method | None:
    """What solves the request by way of plain ones, or None if it is one."""
    earlier = request.initial._end_state if isinstance(request.initial, Result) else None
    if request.queue.redial or request.queue.revisit or isinstance(earlier, AwayState):
        return Returning(solver)
    return None if request.stay_limit is None else Staying(solver)


def stay_objection(request: Request) -> str:
    if request.stay_limit is None or all(
        keeps_its_shape(one.values) for one in class_profiles(request.queue, "service")
    ):
        return ""
    return f"{option('stay_limit')} with a service law whose shape changes"


def keeps_its_shape(laws: Sequence[Any]) -> bool:
    """Whether these laws differ in nothing but their time scale."""

    def key(law: Any) -> object:
        if not isinstance(law, Distribution) or is_exponential(law):
            return None if isinstance(law, Distribution) else law
        return shape_key(law, law.phase_type())

    return len(each := distinct(laws)) == 1 or len(set(map(key, each))) == 1
