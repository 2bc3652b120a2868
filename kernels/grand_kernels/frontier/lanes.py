"""More operations on the vectors of `lanes.py`: arithmetic, masks, shifts, and flat access to any array.

The frontier method's loops are 10 to 50 long. numba's own vectoriser spends more on entering such a loop than
on running it, and cannot vectorise a recurrence at all. Each function here has a plain body, which runs when
compilation is off, and a few LLVM instructions that replace it in compiled code, on any processor.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import types
from numba.extending import lower_builtin, type_callable

from grand_kernels.common.jit import Floats, Ints
from grand_kernels.common.lanes import LANES as LANES
from grand_kernels.common.lanes import LANES_TYPE, VECTOR, LanesType, broadcast, pointer, shuffle
from grand_kernels.frontier.parts import part

Lanes = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled_as(
    result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]
) -> Callable[[_Function], _Function]:
    """Have compiled calls of a function emit `emit(builder, *values)`.

    An array and a position in it come as one pointer, to a vector if the function takes or gives one.
    """

    def typer(*given: Any) -> Any:
        fits = len(given) == len(arguments) and all(map(isinstance, given, arguments))
        return result if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if arguments[0] is types.Array:
            whole = result is LANES_TYPE or LanesType in arguments
            values = [pointer(context, builder, signature, values, whole), *values[2:]]
        made = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else made

    # numba reads the number of arguments from the typer's signature.
    typers: list[Any] = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]

    def register(function: _Function) -> _Function:
        cast(Any, type_callable)(function)(lambda context: typers[len(arguments) - 1])
        cast(Any, lower_builtin)(function, *arguments)(lower)
        return function

    return register


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(
        broadcast(builder, left), broadcast(builder, right), flags=("contract",)
    )


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    for _pair in ((LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType)):
        _compiled_as(LANES_TYPE, _pair, _arithmetic(_instruction))(_operation)


@_compiled_as(LANES_TYPE, (types.Array, types.Integer), lambda b, at: b.load(at, align=8))
def load(array: Floats, start: int) -> Lanes:
    """Eight numbers of a C-ordered array, from a flat position."""
    return array.reshape(-1)[start + np.arange(LANES)]


@_compiled_as(
    types.none,
    (types.Array, types.Integer, LanesType),
    lambda b, at, values: b.store(values, at, align=8),
)
def store(array: Floats, start: int, values: Lanes) -> None:
    array.reshape(-1)[start + np.arange(LANES)] = values


@_compiled_as(types.float64, (types.Array, types.Integer), lambda b, at: b.load(at))
def number_at(array: Floats, at: int) -> float:
    """One number by flat position, without the allowance for negative indices that slows a short loop."""
    return float(array.reshape(-1)[at])


@_compiled_as(types.int64, (types.Array, types.Integer), lambda b, at: b.load(at))
def index_at(array: Ints, at: int) -> int:
    """The same for an array of 64-bit integers."""
    return int(array.reshape(-1)[at])


@_compiled_as(
    types.none,
    (types.Array, types.Integer, types.Float),
    lambda b, at, value: b.store(value, at),
)
def put(array: Floats, at: int, value: float) -> None:
    array.reshape(-1)[at] = value


@_compiled_as(LANES_TYPE, (types.Float,), broadcast)
def spread(value: float) -> Lanes:
    return np.full(LANES, value)


@_compiled_as(
    LANES_TYPE,
    (types.Float,),
    lambda b, first: b.fadd(broadcast(b, first), VECTOR([*map(float, range(LANES))])),
)
def ramp(first: float) -> Lanes:
    """`first`, `first + 1` and so on."""
    return first + np.arange(LANES)


@_compiled_as(
    LANES_TYPE,
    (LanesType, types.Float, LanesType),
    lambda b, keys, least, values: b.select(
        b.fcmp_ordered(">=", keys, broadcast(b, least)), values, VECTOR(None)
    ),
)
def where_at_least(keys: Lanes, least: float, values: Lanes) -> Lanes:
    """`values` where `keys >= least`, and 0 elsewhere."""
    return np.where(keys >= least, values, 0.0)


@_compiled_as(types.float64, (LanesType, types.Integer), lambda b, values, at: b.extract_element(values, at))
def lane(values: Lanes, index: int) -> float:
    return float(values[index])


def _mover(places: int) -> Callable[[Lanes, float], Lanes]:
    order = [*range(LANES - places, 2 * LANES - places)]

    @_compiled_as(
        LANES_TYPE,
        (LanesType, types.Float),
        lambda b, values, fill: shuffle(b, broadcast(b, fill), order, values),
    )
    def move(values: Lanes, fill: float) -> Lanes:
        return np.append(np.full(places, fill), values[:-places])

    return move


# Each lane takes the value so many lanes before it; `fill` comes in at the start.
back_one, back_two, back_four = _mover(1), _mover(2), _mover(4)


@part
def total(values: Lanes) -> float:
    pairs = values + back_four(values, 0.0)
    fours = pairs + back_two(pairs, 0.0)
    return lane(fours + back_one(fours, 0.0), LANES - 1)
