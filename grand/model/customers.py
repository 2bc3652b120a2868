"""Customers who go first, balk, come back or share a server."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.checks import Floats, chance
from grand.model.distributions.laws import as_distribution
from grand.model.errors import InputError, TooLargeError
from grand.model.messages import either, option
from grand.model.varying import as_profile, brief, check_fits, checked_list, checked_varying, with_finite_mean

MAX_CLASSES = 32
MAX_CHATS = 100
# Shares may miss a sum of 1 by this much, as thirds written to six places do.
_SHARE_ROUNDING = 1e-5
# The fields of a class that may vary in time.
CLASS_VARYING = ("share", "service", "patience")


@dataclass(frozen=True, repr=False)
class CustomerClass:
    """One priority class of a `Queue`.

    `share`, `service` and `patience` each take one value, a sequence spread evenly over the horizon, or a `Profile`.

    Parameters
    ----------
    name : str
        Its key in `Result.by_class`.
    share : float
        The chance that a fresh arrival is of this class. The shares of a queue's classes sum to 1.
    service : Distribution or float, optional
        By default, the queue's.
    patience : Distribution or float, optional
        By default, the queue's. `math.inf`: this class never gives up.
    within : float, optional
        The wait that counts as on time for this class. By default, that of the call.

    Examples
    --------
    >>> CustomerClass("urgent", share=0.1, patience=math.inf, within=10)
    CustomerClass('urgent', share=0.1, patience=inf, within=10.0)
    """

    name: str
    share: Any
    _: KW_ONLY
    service: Any = None
    patience: Any = None
    within: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(
                f"The name of a class is {checks.shown(self.name)}. Give a word, such as 'urgent'."
            )
        checked = {"name": str(self.name), "share": checked_varying(self.share, self._place("share"), chance)}
        if self.service is not None:
            checked["service"] = checked_varying(self.service, self._place("service"), with_finite_mean)
        if isinstance(self.patience, numbers.Real) and self.patience == math.inf:
            checked["patience"] = math.inf
        elif self.patience is not None:
            checked["patience"] = checked_varying(self.patience, self._place("patience"), as_distribution)
        if self.within is not None:
            checked["within"] = checks.non_negative(self.within, self._place("within"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _place(self, field: str) -> str:
        return f"In class {self.name!r}, {field}"

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self)[1:])
        shown = (f"{name}={brief(value)}" for name, value in given if value is not None)
        return f"CustomerClass({self.name!r}, {', '.join(shown)})"


@dataclass(frozen=True)
class Return:
    """How customers come back, as a queue's `redial` or `revisit`.

    Parameters
    ----------
    chance : float
        That a customer who leaves comes back, however often they have before.
    after : Distribution or float
        The time away. A number is an exponential mean.

    Examples
    --------
    >>> Return(chance=0.4, after=5).after.mean
    5.0
    """

    chance: float
    after: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "chance", chance(self.chance, "The chance of a return"))
        object.__setattr__(self, "after", with_finite_mean(self.after, "The time before a return"))


def checked_classes(given: Any, horizon: float | None) -> tuple[CustomerClass, ...]:
    classes = checked_list(given, "classes", _a_class)
    if classes is None:
        raise InputError(
            f"classes is {checks.shown(given)}. Give a list of grand.CustomerClass, the highest priority first."
        )
    if len(classes) > MAX_CLASSES:
        raise TooLargeError(
            f"There are {len(classes):,} classes, past the limit of {MAX_CLASSES}. Merge those that are alike."
        )
    names = [one.name for one in classes]
    for one in classes:
        if names.count(one.name) > 1:
            raise InputError(f"Two classes are named {one.name!r}. Give each a name of its own.")
        for field in CLASS_VARYING:
            check_fits(getattr(one, field), one._place(field), horizon)
    _check_shares(classes, horizon)
    return classes


def _a_class(value: object, name: str) -> CustomerClass:
    if not isinstance(value, CustomerClass):
        raise InputError(f"{name} is {checks.shown(value)}. Give a grand.CustomerClass(name, share=...).")
    return value


def _check_shares(classes: Sequence[CustomerClass], horizon: float | None) -> None:
    profiles = [as_profile(one.share, horizon) for one in classes]
    starts = np.unique(np.concatenate([profile.starts for profile in profiles]))
    just_after = starts + 1e-11 * (horizon or 0.0)  # Grids that meet on paper miss by rounding.
    total = np.sum(
        [np.array(p.values)[np.searchsorted(p.starts, just_after, "right") - 1] for p in profiles], axis=0
    )
    for i in np.flatnonzero(np.abs(total - 1) > _SHARE_ROUNDING)[:1]:
        when = f" from time {starts[i]:g}" * (len(starts) > 1)
        raise InputError(f"The shares of the classes sum to {total[i]:.6g}{when}. Make them sum to 1.")


def checked_balking(given: Any) -> float | tuple[float, ...] | None:
    """None if nobody balks."""
    name = option("balking")
    chances = checked_list(given, name, chance) or chance(given, name)
    return chances if np.any(chances) else None


def checked_return(given: Any, field: str) -> Return | None:
    """None if nobody comes back."""
    if not isinstance(given, Return):
        raise InputError(
            f"{option(field)} is {checks.shown(given)}. Give grand.Return(chance, after): the chance of coming "
            "back, and the time away."
        )
    if field == "revisit" and given.chance == 1:
        raise InputError(
            f"{option(field)} has a chance of {either('1', '100%')}, so nobody would ever leave. Give less: with "
            "n visits on average, the chance is 1 - 1/n."
        )
    return given if given.chance else None


def checked_concurrency(given: Any) -> tuple[float, ...] | None:
    """None if a server has one customer at a time, for the usual time."""
    name = option("concurrency")
    multiples = checked_list(given, name, checks.positive)
    if multiples is None:
        raise InputError(
            f"{name} is {checks.shown(given)}. Give a list: the multiple of the service time that each customer "
            f"takes with 1, 2, ... at once, such as {either('[1, 1.2, 1.5]', '1,1.2,1.5')}."
        )
    if len(multiples) > MAX_CHATS:
        raise TooLargeError(
            f"{name} has {len(multiples):,} values, past the limit of {MAX_CHATS}. Give fewer."
        )
    return None if multiples == (1.0,) else multiples


def chat_speed(concurrency: Sequence[float], servers: int, chats: Any) -> Floats:
    """The services done in one mean service time by `servers` over whom `chats` are spread evenly."""
    held = np.arange(len(concurrency) + 1)
    return servers * np.interp(np.divide(chats, max(servers, 1)), held, held / np.array([1.0, *concurrency]))
