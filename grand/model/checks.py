"""Checks on the numbers that users pass in."""

import datetime
import math
import numbers
import reprlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.errors import InputError

Floats = NDArray[np.float64]

_CLOCK_TYPES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date, datetime.time)


def shown(value: object) -> str:
    """A value as a message quotes it: short, and without numpy's wrapping."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def refuse_disguised(given: Any, name: str) -> None:
    """Refuse what numpy would quietly turn into wrong numbers: clock times as their ticks, and masked entries."""
    if isinstance(given, _CLOCK_TYPES) or getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(
            f"{name} is given as dates or durations. Give plain numbers in the queue's own time unit: "
            "for minutes, divide a duration by datetime.timedelta(minutes=1)."
        )
    if isinstance(given, np.ma.MaskedArray) and given.mask.any():
        raise InputError(f"{name} has masked entries. Fill them in or drop them.")


def finite(value: object, name: str) -> float:
    if type(value) is float and math.isfinite(value):  # The usual case, which long profiles repeat.
        return value
    refuse_disguised(value, name)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} is {shown(value)}, which is not a number. Give a plain number.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} is {shown(value)}. Give a finite number.")
    return number


def non_negative(value: object, name: str) -> float:
    number = finite(value, name)
    if number < 0:
        raise InputError(f"{name} is {shown(value)}, which is negative. Give 0 or more.")
    return number


def positive(value: object, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise InputError(f"{name} is {shown(value)}. Give a number above 0.")
    return number


def count(value: object, name: str, least: int = 0) -> int:
    number = finite(value, name)
    if number < least:
        raise InputError(f"{name} is {shown(value)}. Give a whole number, {least} or more.")
    if not number.is_integer():
        raise InputError(
            f"{name} is {shown(value)}, which is not a whole number. "
            f"Round it to {math.floor(number)} or {math.ceil(number)}."
        )
    return int(number)


def chance(value: object, name: str, certain: bool = True) -> float:
    """Under 1, unless it may be `certain`."""
    number = non_negative(value, name)
    if number > 1 or (number == 1 and not certain):
        raise InputError(
            f"{name} is {number:g}. Give a chance from 0 to {'1' if certain else 'under 1'}, such as 0.4 for 40%."
        )
    return number


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {shown(value)}. Give True or False.")
    return bool(value)


def one_of(value: object, name: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} is {shown(value)}. Give one of {', '.join(known)}.")
    return value


def floats(values: Any, name: str, kind: str = "a number or an array of numbers") -> Floats:
    """`values` as an array of any shape, which may share their memory. `kind` is what the message asks for."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    refuse_disguised(values, name)
    try:
        array = np.asarray(list(values) if isinstance(values, Iterator) else values)
        if array.dtype.kind not in "mMc" and values is not None:
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {shown(values)}. Give {kind}.")


def frozen_array(values: Any, name: str, ndim: int) -> Floats:
    """A read-only copy of `values`, which must be finite, not empty and have `ndim` axes."""
    kind = "a flat list of numbers" if ndim == 1 else "a square matrix of numbers"
    array = floats(values, name, kind).copy()
    if array.ndim != ndim or array.size == 0 or len(set(array.shape)) != 1:
        raise InputError(f"{name} has shape {array.shape}. Give {kind}, not empty.")
    refuse_entries(array, ~np.isfinite(array), name, "Give finite numbers.")
    array.flags.writeable = False
    return array


def refuse_entries(array: Floats, wrong: NDArray[np.bool_], name: str, remedy: str) -> None:
    """Raise for the first entry of `array` that `wrong` marks."""
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        raise InputError(f"{name}[{', '.join(map(str, place))}] is {array[place]:g}. {remedy}")
