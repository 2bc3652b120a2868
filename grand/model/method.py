"""What a method declares about itself. No other code needs to know one method from another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.features import PLAIN, unsupported
from grand.model.messages import option
from grand.model.queue import Queue, laws_of, profile_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies


class Resolver(Protocol):
    """Solves requests that differ only in their servers, sooner than solving each afresh."""

    def solve(self, request: Request) -> Result: ...

    def tallies_near(self, request: Request) -> Tallies:
        """For staff close to that of the last `solve`, which stays the point of departure."""


@runtime_checkable
class Differencer(Protocol):
    """A Resolver that finds the effect of one server in every interval at once."""

    def total_changes(self, request: Request, starts: Floats, names: Sequence[str]) -> Floats | None:
        """The change in the totals of some of `sums_of`, by (sum, one more or one fewer server, interval).

        `request` is that of the last `solve`. None, or NaN, is for what only `tallies_near` can tell.
        """


class Method(ABC):
    """Subclass it beside the method's code, and import that code only when it runs, so that start-up stays short."""

    name: str
    label: str  # Completes "The figures were computed ...".
    features: frozenset[str] = PLAIN  # See `features_of`.
    options: frozenset[str] = frozenset()  # Of those that `Request.options` lists.
    # What a Result's last state is made of. A method can go on from any Result with its own kind of state.
    state: str | None = None
    exact_for = ""  # The queues that it solves exactly, in Kendall's notation.
    is_baseline = False  # Its error is uncontrolled, so it cannot judge a plan.
    carries_queue = True  # From one interval to the next.
    is_last_resort = False  # "auto" takes it only where no other would do as well.
    finest_tol = 0.0  # For a smaller tol, "auto" prefers any other method that would do as well.
    reference_tol: float | None = None  # If set, other methods may be measured against it, at this tol.

    @abstractmethod
    def solve(self, request: Request) -> Result:
        """For a request that it has no `objection` to."""

    def seconds(self, request: Request) -> float:
        """The time of `solve` on a nominal core; infinite if it would raise TooLargeError."""
        return 0.0

    def model_error(self, queue: Queue) -> float:
        """The WRE to expect from what it approximates, if service and arrivals are phase-type. 0: it is exact."""
        return float("inf")

    def resolver(self, request: Request) -> Resolver | None:
        return None

    def mixes_states(self, request: Request) -> bool:
        """Whether `mixed_state` can read the last state of this request."""
        return False

    def mixed_state(self, ends: Sequence[Result], weights: Floats, error: float) -> object:
        """The weighted sum of the last states of solves that differ only in their arrival rates.

        The weights add up to 1, and some may be negative. `error` is the relative error to carry on from it.
        """
        raise NotImplementedError

    def settled(self, request: Request) -> Method:
        """Itself with every choice made as for this request, so that later answers can be compared."""
        return self

    def objection(self, request: Request) -> str:
        """The first feature or option of the request that it cannot honour, as a term. Empty if there is none."""
        refused = (option(name) for name in request.options if name not in self.options)
        return unsupported(request.queue, self.features) or next(refused, "")

    def is_exact(self, queue: Queue) -> bool:
        shapes = {*laws_of(queue, "service"), *profile_of(queue, "interarrival").values}
        return (
            not unsupported(queue, self.features)
            and all(law is None or isinstance(law, MarkovArrivals) or law.phase_type() for law in shapes)
            and self.model_error(queue) == 0
        )
