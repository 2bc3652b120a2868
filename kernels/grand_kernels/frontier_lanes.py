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
from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, type_callable

from grand_kernels.frontier_parts import part
from grand_kernels.jit import Floats, Ints
from grand_kernels.lanes import _LANES, _VECTOR, _LanesType
from grand_kernels.lanes import LANES as LANES

Lanes = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INDEX = ir.IntType(32)


def _compiled_as(
    result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]
) -> Callable[[_Function], _Function]:
    """Have compiled calls of a function emit `emit(builder, *values)`. Arrays come as pointers to their data."""

    def typer(*given: Any) -> Any:
        fits = len(given) == len(arguments) and all(map(isinstance, given, arguments))
        return result if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        made = emit(builder, *plain)
        return context.get_dummy_value() if result is types.none else made

    # numba reads the number of arguments from the typer's signature.
    typers: list[Any] = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]

    def register(function: _Function) -> _Function:
        cast(Any, type_callable)(function)(lambda context: typers[len(arguments) - 1])
        cast(Any, lower_builtin)(function, *arguments)(lower)
        return function

    return register


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(
        _spread(builder, left), _spread(builder, right), flags=("contract",)
    )


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    for _pair in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        _compiled_as(_LANES, _pair, _arithmetic(_instruction))(_operation)


@_compiled_as(
    _LANES, (types.Array, types.Integer), lambda b, data, at: b.load(_address(b, data, at), align=8)
)
def load(array: Floats, start: int) -> Lanes:
    """Eight numbers of a C-ordered array, from a flat position."""
    return array.reshape(-1)[start + np.arange(LANES)]


@_compiled_as(
    types.none,
    (types.Array, types.Integer, _LanesType),
    lambda b, data, at, values: b.store(values, _address(b, data, at), align=8),
)
def store(array: Floats, start: int, values: Lanes) -> None:
    array.reshape(-1)[start + np.arange(LANES)] = values


@_compiled_as(types.float64, (types.Array, types.Integer), lambda b, data, at: b.load(b.gep(data, [at])))
def number_at(array: Floats, at: int) -> float:
    """One number by flat position, without the allowance for negative indices that slows a short loop."""
    return float(array.reshape(-1)[at])


@_compiled_as(types.int64, (types.Array, types.Integer), lambda b, data, at: b.load(b.gep(data, [at])))
def index_at(array: Ints, at: int) -> int:
    """The same for an array of 64-bit integers."""
    return int(array.reshape(-1)[at])


@_compiled_as(
    types.none,
    (types.Array, types.Integer, types.Float),
    lambda b, data, at, value: b.store(value, b.gep(data, [at])),
)
def put(array: Floats, at: int, value: float) -> None:
    array.reshape(-1)[at] = value


@_compiled_as(_LANES, (types.Float,), _spread)
def spread(value: float) -> Lanes:
    return np.full(LANES, value)


@_compiled_as(
    _LANES, (types.Float,), lambda b, first: b.fadd(_spread(b, first), _VECTOR([*map(float, range(LANES))]))
)
def ramp(first: float) -> Lanes:
    """`first`, `first + 1` and so on."""
    return first + np.arange(LANES)


@_compiled_as(
    _LANES,
    (_LanesType, types.Float, _LanesType),
    lambda b, keys, least, values: b.select(
        b.fcmp_ordered(">=", keys, _spread(b, least)), values, _VECTOR(None)
    ),
)
def where_at_least(keys: Lanes, least: float, values: Lanes) -> Lanes:
    """`values` where `keys >= least`, and 0 elsewhere."""
    return np.where(keys >= least, values, 0.0)


@_compiled_as(types.float64, (_LanesType, types.Integer), lambda b, values, at: b.extract_element(values, at))
def lane(values: Lanes, index: int) -> float:
    return float(values[index])


def _mover(places: int) -> Callable[[Lanes, float], Lanes]:
    order = [*range(LANES - places, 2 * LANES - places)]

    @_compiled_as(
        _LANES,
        (_LanesType, types.Float),
        lambda b, values, fill: _shuffle(b, _spread(b, fill), values, order),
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
