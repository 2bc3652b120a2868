"""Which requests the chain with further axes takes, and what `method="ctmc"` does with the others like them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from grand.engines.common.around import Returning, Staying, around, keeps_its_shape, stay_objection
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.method import Method, Resolver
from grand.model.queue import Queue, class_profiles, is_exponential, laws_of, profile_of
from grand.model.request import Request
from grand.model.result import Result

if TYPE_CHECKING:
    from grand.engines.ctmc.axes.run import End

AXES = frozenset({"classes", "balking", "concurrency", "redial", "revisit"})
# With more servers than this, the plain chain's expansion, whose mix follows the queue, is the better one for stays.
_MOST_SERVERS_FOR_STAYS = 40
# On a nominal core. Returns are fed back if counting them would take longer than this, unless tol asks for more.
_COUNTING_SECONDS = 30.0


@dataclass(frozen=True)
class EndState:
    """What a Result keeps for a later one to go on from."""

    ends: tuple[End, ...]
    makeup: tuple[object, ...]  # What the later queue must share with it.
    error: float


class Axes(Method):
    name = "ctmc"

    def solve(self, request: Request) -> Result:
        from grand.engines.ctmc.axes.solver import solve

        return solve(request)

    def seconds(self, request: Request) -> float:
        from grand.engines.ctmc.axes.solver import estimated_seconds

        return estimated_seconds(request)

    def resolver(self, request: Request) -> Resolver:
        from grand.engines.ctmc.axes import solver

        return solver.Resolver()


def objection_to_mixture(request: Request) -> str:
    """Two parts of the request that ctmc takes only one at a time, as a term. Empty if there are none."""
    queue = request.queue
    if queue.concurrency and request.stay_limit is not None:
        return f"{option('concurrency')} with {option('stay_limit')}"
    for name in ("classes", "concurrency", "balking"):
        if getattr(queue, name) and (other := _against(queue, name) or _unfit_laws(queue)):
            return f"{option(name)} with {other}"
    return stay_objection(request)


def _against(queue: Queue, name: str) -> str:
    if name == "classes":
        # With a limit on the whole queue, those behind a customer would decide who gets in to overtake them.
        by_length = isinstance(queue.balking, tuple) and len(set(queue.balking)) > 1
        others = [
            option(one) for one in ("redial", "revisit", "concurrency", "waiting_room") if getattr(queue, one)
        ]
        return next(iter(others), f"{option('balking')} by the length of the queue" * by_length)
    if name == "concurrency" and not all(map(is_exponential, laws_of(queue, "service"))):
        return "service that is not exponential"
    return ""


def _unfit_laws(queue: Queue) -> str:
    if not all(law is None or is_exponential(law) for law in laws_of(queue, "patience")):
        return "patience that is not exponential"
    if not all(keeps_its_shape(profile.values) for profile in class_profiles(queue, "service")):
        return "a service law whose shape changes"
    return "" if keeps_its_shape(profile_of(queue, "interarrival").values) else "arrivals whose shape changes"


def counts_returns(queue: Queue) -> bool:
    """Whether an axis can hold all that there is to know of those who will return."""
    if _unfit_laws(queue) or not all(
        is_exponential(one.after) for one in (queue.redial, queue.revisit) if one
    ):
        return False
    if (
        not queue.revisit
        or queue.shift_end == "preemptive"
        or len(set(profile_of(queue, "servers").values)) == 1
    ):
        return True
    # Those in overtime need an axis too, which counts them and no more.
    return not queue.concurrency and all(map(is_exponential, laws_of(queue, "service")))


def route_of(request: Request, ctmc: Method) -> Method | None:
    """What solves the request for `ctmc`, unless the plain chain does."""
    queue, earlier = (
        request.queue,
        request.initial._end_state if isinstance(request.initial, Result) else None,
    )
    if earlier is None and request.stay_limit is None and not any(getattr(queue, name) for name in AXES):
        return None
    if isinstance(earlier, EndState) and counts_returns(queue):
        return Axes()
    if queue.redial or queue.revisit:
        return (
            Axes()
            if earlier is None and counts_returns(queue) and _worth_counting(request)
            else Returning(ctmc)
        )
    if (other := around(request, ctmc)) and not isinstance(other, Staying):
        return other
    if any(getattr(queue, name) for name in AXES):
        return Axes()
    few = request.timeline.servers.max() <= _MOST_SERVERS_FOR_STAYS or all(
        map(is_exponential, laws_of(queue, "service"))
    )
    return Axes() if other and earlier is None and few and not _unfit_laws(queue) else other


def _worth_counting(request: Request) -> bool:
    from grand.engines.ctmc.axes.plan import ROUGH_TOL, plan_of

    try:
        seconds = plan_of(request).seconds
    except TooLargeError:
        return False
    return seconds <= _COUNTING_SECONDS or (request.tol or ROUGH_TOL) < ROUGH_TOL
