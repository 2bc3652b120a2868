"""Checks on the numbers that users pass in."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.errors import InputError

Floats = NDArray[np.float64]


def shown(value: object) -> str:
    """A value as a message quotes it: short, and without numpy's wrapping."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def finite(value: object, name: str) -> float:
    if type(value) is float and math.isfinite(value):  # The usual case, which long profiles repeat.
        return value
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


def frozen_array(values: Any, name: str, ndim: int) -> Floats:
    """A read-only copy of `values`, which must be finite, not empty and have `ndim` axes."""
    kind = "a flat list of numbers" if ndim == 1 else "a square matrix of numbers"
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {shown(values)}. Give {kind}.") from None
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
