"""The description of a queue."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import as_distribution
from grand.model.errors import InputError
from grand.model.memo import once_for_each
from grand.model.messages import option
from grand.model.profile import Profile

SHIFT_ENDS = ("idle_first", "random", "preemptive")


@dataclass(frozen=True, kw_only=True, repr=False)
class Queue:
    """One first-come, first-served queue. All times are in one unit of your choice.

    `arrival_rate`, `servers`, `service`, `patience` and `interarrival` each take one value, a sequence
    spread evenly over the horizon, or a `Profile`. A sequence is kept as a tuple.

    Parameters
    ----------
    horizon : float, optional
        The length of time described. It may be left out if nothing varies.
    arrival_rate : float
        Arrivals per time unit.
    servers : int, optional
        Servers on duty. It may be left out for `staff` and `schedule`.
    service : Distribution or float
        The service time. A number is an exponential mean.
    patience : Distribution or float, optional
        How long a customer will wait. None: nobody abandons.
    interarrival : Distribution or MarkovArrivals, optional
        The shape of the arrival process, whatever its mean. None: Poisson.
    waiting_room : int, optional
        Places to wait. None: unlimited.
    shift_end : {"idle_first", "random", "preemptive"}
        Who leaves when `servers` falls: idle servers before busy ones, or any at random, both finishing
        their customer in overtime; or the customer goes back to the head of the queue.

    Examples
    --------
    >>> queue = Queue(horizon=480, arrival_rate=[0.2, 0.9, 0.4], servers=[3, 10], service=10, patience=20)
    >>> queue.replace(servers=8).servers
    8
    """

    horizon: float | None = None
    arrival_rate: Any
    servers: Any = None
    service: Any
    patience: Any = None
    interarrival: Any = None
    waiting_room: int | None = None
    shift_end: str = "idle_first"

    def __post_init__(self) -> None:
        if self.horizon is not None:
            object.__setattr__(self, "horizon", checks.positive(self.horizon, "horizon"))
        if self.waiting_room is not None:
            object.__setattr__(self, "waiting_room", checks.count(self.waiting_room, "waiting_room"))
        for name, check in VARYING.items():
            if getattr(self, name) is not None or name in ("arrival_rate", "service"):
                object.__setattr__(self, name, self._checked(getattr(self, name), name, check))
        self._check_shift_end()

    def replace(self, **changes: Any) -> Queue:
        """A copy with some fields changed."""
        known = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - set(known):
            raise InputError(f"A Queue has no field {name!r}. Its fields are {', '.join(known)}.")
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        given = (field for field in dataclasses.fields(self) if getattr(self, field.name) != field.default)
        return f"Queue({', '.join(f'{field.name}={_brief(getattr(self, field.name))}' for field in given)})"

    def _checked(self, given: Any, name: str, check: Callable[[Any, str], Any]) -> Any:
        if isinstance(given, Profile):
            self._check_fits(name, len(given.starts), given.starts[-1])
            return Profile(
                given.starts, (check(v, f"{name}.values[{i}]") for i, v in enumerate(given.values))
            )
        checks.refuse_disguised(given, name)
        if isinstance(given, Iterator):
            given = list(given)
        is_array = hasattr(given, "__array__") and np.ndim(given) > 0
        if is_array or (isinstance(given, Sequence) and not isinstance(given, str | bytes)):
            values = np.asarray(given).tolist() if is_array else given
            if not len(values):
                raise InputError(f"{name} is empty. Give at least one value.")
            self._check_fits(name, len(values), 0.0)
            return tuple(check(value, f"{name}[{i}]") for i, value in enumerate(values))
        if isinstance(given, Mapping) or inspect.isfunction(given):
            raise InputError(
                f"{name} is {checks.shown(given)}. Give one value, a list spread evenly over the horizon, "
                "or grand.Profile(starts, values)."
            )
        return check(given, name)

    def _check_fits(self, name: str, size: int, last_start: float) -> None:
        if self.horizon is None and size > 1:
            raise InputError(
                f"{name} has {size} values, but there is no horizon to spread them over. Give horizon."
            )
        if self.horizon is not None and last_start >= self.horizon:
            raise InputError(
                f"{name} has a value that starts at {last_start:g}, not before the horizon of {self.horizon:g}. "
                "Drop it or lengthen the horizon."
            )

    def _check_shift_end(self) -> None:
        if not isinstance(self.shift_end, str) or self.shift_end not in SHIFT_ENDS:
            raise InputError(
                f"{option('shift_end')} is {checks.shown(self.shift_end)}. Give one of "
                f"{', '.join(map(repr, SHIFT_ENDS))}."
            )
        if self.shift_end == "preemptive":
            for law in set(profile_of(self, "service").values):
                if not is_exponential(law):
                    raise InputError(
                        f"{option('shift_end', 'preemptive')} needs exponential service, but service is {law!r}. "
                        f"Give a mean, or use {option('shift_end', 'idle_first')} or {option('shift_end', 'random')}."
                    )


@once_for_each
def profile_of(queue: Queue, name: str) -> Profile[Any]:
    """The field `name` of `queue` as a Profile, in whichever form it was given."""
    given = getattr(queue, name)
    if isinstance(given, Profile):
        return given
    values = given if isinstance(given, tuple) else (given,)
    return Profile(np.arange(len(values)) * (queue.horizon or 0.0) / len(values), values)


def is_exponential(law: Distribution) -> bool:
    form = law.phase_type() if abs(law.scv - 1) < 1e-6 else None
    return form is not None and len(form.initial) == 1


def _brief(value: Any) -> str:
    if isinstance(value, Profile) and len(value.starts) > 8:
        return f"<Profile of {len(value.starts):,} values>"
    return f"<{len(value):,} values>" if isinstance(value, tuple) and len(value) > 8 else repr(value)


def _with_finite_mean(value: Any, name: str) -> Distribution:
    law = as_distribution(value, name)
    if law.mean == math.inf:
        raise InputError(
            f"{name} is {law!r}, which has no finite mean. Only patience may have none: "
            "give a lighter tail, or samples whose longest is not censored."
        )
    return law


def _arrival_shape(value: Any, name: str) -> Distribution | MarkovArrivals | None:
    return value if value is None or isinstance(value, MarkovArrivals) else _with_finite_mean(value, name)


# The fields that may vary in time, each with the check on one of its values.
VARYING: dict[str, Callable[[Any, str], Any]] = {
    "arrival_rate": checks.non_negative,
    "servers": checks.count,
    "service": _with_finite_mean,
    "patience": as_distribution,
    "interarrival": _arrival_shape,
}
