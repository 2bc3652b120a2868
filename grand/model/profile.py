"""A value that changes at given times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from grand.model import checks
from grand.model.errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True, init=False)
class Profile(Generic[Value]):
    """`values[i]` holds from `starts[i]` until the next start, and the last one until the horizon.

    Parameters
    ----------
    starts : sequence of float
        Rising times, the first of them 0.
    values : sequence
        One for each start.

    Examples
    --------
    >>> servers = Profile([0, 480, 1020], [2, 10, 4])
    """

    starts: tuple[float, ...]
    values: tuple[Value, ...]

    def __init__(self, starts: Iterable[float], values: Iterable[Value]) -> None:
        times = checks.frozen_array(_as_tuple(starts, "starts"), "Profile starts", 1)
        held = _as_tuple(values, "values")
        if times[0] != 0:
            raise InputError(
                f"Profile starts[0] is {times[0]:g}. Begin with 0, so that every time has a value."
            )
        falling = np.diff(times, prepend=-1.0) <= 0
        checks.refuse_entries(times, falling, "Profile starts", "Make each start later than the one before.")
        if len(held) != len(times):
            raise InputError(
                f"Profile has {len(times)} starts and {len(held)} values. Give one value a start."
            )
        object.__setattr__(self, "starts", tuple(times.tolist()))
        object.__setattr__(self, "values", held)


def _as_tuple(items: Iterable[Any], name: str) -> tuple[Any, ...]:
    checks.refuse_disguised(items, f"Profile {name}")
    if isinstance(items, Mapping | set | frozenset):
        raise InputError(f"Profile {name} is {checks.shown(items)}. Give a list, in the order of time.")
    try:
        return tuple(items)
    except TypeError:
        raise InputError(f"Profile {name} is {checks.shown(items)}. Give a list.") from None
