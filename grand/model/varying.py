"""A field that may vary in time: one value, a sequence spread evenly over the horizon, or a Profile."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import as_distribution
from grand.model.errors import InputError
from grand.model.profile import Profile

Check = Callable[[Any, str], Any]


def checked_varying(given: Any, name: str, check: Check) -> Any:
    """With `check` made on each value. A sequence becomes a tuple."""
    if isinstance(given, Profile):
        return Profile(given.starts, (check(v, f"{name}.values[{i}]") for i, v in enumerate(given.values)))
    if (values := checked_list(given, name, check)) is not None:
        return values
    if isinstance(given, Mapping) or inspect.isfunction(given):
        raise InputError(
            f"{name} is {checks.shown(given)}. Give one value, a list spread evenly over the horizon, "
            "or grand.Profile(starts, values)."
        )
    return check(given, name)


def checked_list(given: Any, name: str, check: Check) -> tuple[Any, ...] | None:
    """None if it is no kind of list."""
    checks.refuse_disguised(given, name)
    if isinstance(given, Iterator):
        given = list(given)
    if hasattr(given, "__array__") and np.ndim(given) > 0:
        given = np.asarray(given).tolist()
    if not isinstance(given, Sequence) or isinstance(given, str | bytes):
        return None
    if not len(given):
        raise InputError(f"{name} is empty. Give at least one value.")
    return tuple(check(value, f"{name}[{i}]") for i, value in enumerate(given))


def check_fits(given: Any, name: str, horizon: float | None) -> None:
    size = len(given.starts) if isinstance(given, Profile) else len(given) if isinstance(given, tuple) else 1
    if horizon is None and size > 1:
        raise InputError(
            f"{name} has {size} values, but there is no horizon to spread them over. Give horizon."
        )
    if horizon is not None and isinstance(given, Profile) and given.starts[-1] >= horizon:
        raise InputError(
            f"{name} has a value that starts at {given.starts[-1]:g}, not before the horizon of {horizon:g}. "
            "Drop it or lengthen the horizon."
        )


def as_profile(given: Any, horizon: float | None) -> Profile[Any]:
    if isinstance(given, Profile):
        return given
    values = given if isinstance(given, tuple) else (given,)
    return Profile(np.arange(len(values)) * (horizon or 0.0) / len(values), values)


def brief(value: Any) -> str:
    if isinstance(value, Profile) and len(value.starts) > 8:
        return f"<Profile of {len(value.starts):,} values>"
    return f"<{len(value):,} values>" if isinstance(value, tuple) and len(value) > 8 else repr(value)


def with_finite_mean(value: Any, name: str) -> Distribution:
    law = as_distribution(value, name)
    if law.mean == math.inf:
        raise InputError(
            f"{name} is {law!r}, which has no finite mean. Only patience may have none: "
            "give a lighter tail, or samples whose longest is not censored."
        )
    return law
