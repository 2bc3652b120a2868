"""The description of a queue."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from grand.model import checks, customers
from grand.model.customers import CLASS_VARYING, CustomerClass, Return
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import as_distribution
from grand.model.errors import InputError
from grand.model.memo import once_for_each
from grand.model.messages import option
from grand.model.profile import Profile
from grand.model.uncertainty.kinds import DayFactor, Outcomes, check_uncertainty
from grand.model.varying import Check, as_profile, brief, check_fits, checked_varying, with_finite_mean

SHIFT_ENDS = ("idle_first", "random", "preemptive")


@dataclass(frozen=True, kw_only=True, repr=False)
class Queue:
    """One queue, served in order of arrival unless it has classes. All times are in one unit of your choice.

    `arrival_rate`, `servers`, `service`, `patience` and `interarrival` each take one value, a sequence
    spread evenly over the horizon, or a `Profile`. A sequence is kept as a tuple. A pandas Series counts as a
    sequence and its index is not read, so for uneven times give `Profile(series.index, series)`. Times are plain
    numbers, never `timedelta` values.

    A Queue is checked once and cannot change. It keeps its arguments as attributes, and `replace` makes a copy.

    Parameters
    ----------
    horizon : float, optional
        The length of time described. It may be left out if nothing varies.
    arrival_rate : float
        Arrivals per time unit.
    servers : int, optional
        Servers on duty. It may be left out for `staff` and `schedule`.
    service : Distribution or float
        The service time. A number is an exponential mean. It may be left out if every class has its own.
    patience : Distribution or float, optional
        How long a customer will wait. None: nobody abandons.
    interarrival : Distribution or MarkovArrivals, optional
        The shape of the arrival process, whatever its mean. None: Poisson.
    waiting_room : int, optional
        Places to wait. None: unlimited.
    shift_end : {"idle_first", "random", "preemptive"}
        Who leaves when `servers` falls: idle servers before busy ones, or any at random, both finishing
        their customer in overtime; or the customer goes back to the head of the queue.
    classes : sequence of CustomerClass, optional
        Priority classes, the highest first. Service is not interrupted for a higher class.
    balking : float or sequence of float, optional
        The chance that a customer who would have to wait leaves at once; or that chance with 0, 1, ... already
        waiting, of which the last holds for longer queues.
    redial : Return, optional
        How customers come back after they give up, balk or find no room.
    revisit : Return, optional
        How customers come back after service.
    concurrency : sequence of float, optional
        For chat: with j customers at once, each takes the j-th of these multiples of the service time.
    uncertainty : DayFactor or Outcomes, optional
        A random factor on `arrival_rate`. A Result pools its outcomes, and has quantiles over them.

    Examples
    --------
    >>> queue = Queue(horizon=480, arrival_rate=[0.2, 0.9, 0.4], servers=[3, 10], service=10, patience=20)
    >>> queue.replace(servers=8).servers
    8
    """

    horizon: float | None = None
    arrival_rate: Any
    servers: Any = None
    service: Any = None
    patience: Any = None
    interarrival: Any = None
    waiting_room: int | None = None
    shift_end: str = "idle_first"
    classes: Any = None
    balking: Any = None
    redial: Return | None = None
    revisit: Return | None = None
    concurrency: Any = None
    uncertainty: DayFactor | Outcomes | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            object.__setattr__(self, "horizon", checks.positive(self.horizon, "horizon"))
        if self.waiting_room is not None:
            object.__setattr__(self, "waiting_room", checks.count(self.waiting_room, "waiting_room"))
        self._check_customers()
        for name, check in VARYING.items():
            if getattr(self, name) is not None or name in ("arrival_rate", "service"):
                object.__setattr__(self, name, checked_varying(getattr(self, name), name, check))
                check_fits(getattr(self, name), name, self.horizon)
        self._check_shift_end()
        check_uncertainty(self.uncertainty, self.horizon)

    def replace(self, **changes: Any) -> Queue:
        """A copy with some fields changed."""
        known = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - set(known):
            raise InputError(f"A Queue has no field {name!r}. Its fields are {', '.join(known)}.")
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        given = (field for field in dataclasses.fields(self) if getattr(self, field.name) != field.default)
        return f"Queue({', '.join(f'{field.name}={brief(getattr(self, field.name))}' for field in given)})"

    def _check_customers(self) -> None:
        """A value that changes nothing becomes None, so that every method takes the queue."""
        checked: dict[str, Any] = {}
        if self.classes is not None:
            classes = checked["classes"] = customers.checked_classes(self.classes, self.horizon)
            if self.service is None and all(one.service is not None for one in classes):
                checked["service"] = classes[-1].service
        if self.balking is not None:
            checked["balking"] = customers.checked_balking(self.balking)
        for name in ("redial", "revisit"):
            if getattr(self, name) is not None:
                checked[name] = customers.checked_return(getattr(self, name), name)
        if self.concurrency is not None:
            checked["concurrency"] = customers.checked_concurrency(self.concurrency)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _check_shift_end(self) -> None:
        if not isinstance(self.shift_end, str) or self.shift_end not in SHIFT_ENDS:
            raise InputError(
                f"{option('shift_end')} is {checks.shown(self.shift_end)}. Give one of "
                f"{', '.join(map(repr, SHIFT_ENDS))}."
            )
        if self.shift_end == "preemptive":
            for law in laws_of(self, "service"):
                if not is_exponential(law):
                    raise InputError(
                        f"{option('shift_end', 'preemptive')} needs exponential service, but service is {law!r}. "
                        f"Give a mean, or use {option('shift_end', 'idle_first')} or {option('shift_end', 'random')}."
                    )


@once_for_each
def profile_of(queue: Queue, name: str) -> Profile[Any]:
    """The field `name` of `queue` as a Profile, in whichever form it was given."""
    return as_profile(getattr(queue, name), queue.horizon)


def class_field(queue: Queue, one: CustomerClass, name: str) -> Any:
    """A class's share, service or patience as it was given, or else the queue's. A patience of None is for ever."""
    given = getattr(one, name)
    if given is None:
        return getattr(queue, name)
    return None if isinstance(given, float) and given == math.inf else given


@once_for_each
def class_profiles(queue: Queue, name: str) -> tuple[Profile[Any], ...]:
    """For each class, its share, service or patience as a Profile. A queue without classes has one."""
    if queue.classes is None:
        return (as_profile(1.0, None) if name == "share" else profile_of(queue, name),)
    return tuple(as_profile(class_field(queue, one, name), queue.horizon) for one in queue.classes)


def class_withins(queue: Queue, within: float) -> list[float]:
    """The wait that is on time for each class. A queue without classes has one."""
    return [within if one.within is None else one.within for one in queue.classes or ()] or [within]


def laws_of(queue: Queue, name: str) -> set[Any]:
    """Every service law or patience that some customer has at some time."""
    return {law for profile in class_profiles(queue, name) for law in profile.values}


def given_in_time(queue: Queue) -> dict[str, Any]:
    """All that may vary in time, as it was given, by the name that a message would use."""
    own = {
        f"the {name} of class {one.name!r}": getattr(one, name)
        for one in queue.classes or ()
        for name in CLASS_VARYING
    }
    return {name: getattr(queue, name) for name in VARYING} | own


def with_profiles(queue: Queue, change: Callable[[Profile[Any]], Any], **others: Any) -> Queue:
    """With `change` made to all that varies in time, its classes included, and the `others` as for `replace`."""

    def changed(owner: object, names: Iterable[str]) -> dict[str, Any]:
        given = {name: getattr(owner, name) for name in names}
        return {
            k: change(as_profile(v, queue.horizon))
            for k, v in given.items()
            if isinstance(v, tuple | Profile)
        }

    classes = queue.classes and [
        dataclasses.replace(one, **changed(one, CLASS_VARYING)) for one in queue.classes
    ]
    return queue.replace(**changed(queue, VARYING) | {"classes": classes} | others)


def chats_each(queue: Queue) -> int:
    """The customers that one server can hold."""
    return len(queue.concurrency or (1.0,))


def full_pace(queue: Queue) -> float:
    """The services that a server with all the chats it can hold does in one mean service time."""
    return chats_each(queue) / (queue.concurrency or (1.0,))[-1]


def returns_of(queue: Queue) -> list[Return]:
    """The ways in which its customers come back."""
    return [way for way in (queue.redial, queue.revisit) if way]


def is_exponential(law: Distribution) -> bool:
    form = law.phase_type() if abs(law.scv - 1) < 1e-6 else None
    return form is not None and len(form.initial) == 1


def _arrival_shape(value: Any, name: str) -> Distribution | MarkovArrivals | None:
    return value if value is None or isinstance(value, MarkovArrivals) else with_finite_mean(value, name)


# The fields that may vary in time, each with the check on one of its values.
VARYING: dict[str, Check] = {
    "arrival_rate": checks.non_negative,
    "servers": checks.count,
    "service": with_finite_mean,
    "patience": as_distribution,
    "interarrival": _arrival_shape,
}
