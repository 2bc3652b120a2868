"""Eight doubles as one value, so that a kernel's use of the processor's vector unit is not left to chance.

Many loops here are 10 to 50 long. numba's own vectoriser spends more on entering such a loop than on running it,
and cannot vectorise a recurrence at all. Each function has a plain body, which runs when compilation is off, and
a few LLVM instructions that replace it in compiled code, on any processor. `+`, `-`, `*` and `/` work too.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from grand_kernels.common.jit import Floats, Ints, kernel

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Lanes = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="grand_lanes")


LANES_TYPE = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)  # type: ignore[no-untyped-call]


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, whole: bool = True) -> Any:
    """To a `whole` vector or one number, from an array and a flat position, which are the first arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if context.enable_boundscheck:
        at = context.cast(builder, arguments[1], signature.args[1], types.intp)
        for offset in (0, LANES - 1) if whole else (0,):
            cgutils.do_boundscheck(context, builder, builder.add(at, at.type(offset)), array.nitems, 0)
    first = builder.gep(array.data, [arguments[1]])
    return builder.bitcast(first, VECTOR.as_pointer()) if whole else first


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


def _shuffle(builder: Any, value: Any, order: list[int], following: Any = None) -> Any:
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(value, value if following is None else following, places)


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == VECTOR:
        return value
    return _shuffle(builder, builder.insert_element(VECTOR(None), value, ir.IntType(32)(0)), [0] * LANES)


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
            values = [_pointer(context, builder, signature, values, whole), *values[2:]]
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
        _broadcast(builder, left), _broadcast(builder, right), flags=("contract",)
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
    return array.reshape(-1)[int(start) + np.arange(LANES)]


@_compiled_as(types.none, (types.Array, types.Integer, LanesType), lambda b, at, x: b.store(x, at, align=8))
def store(array: Floats, start: int, values: Lanes) -> None:
    array.reshape(-1)[int(start) + np.arange(LANES)] = values


@_compiled_as(types.float64, (types.Array, types.Integer), lambda b, at: b.load(at))
def number_at(array: Floats, at: int) -> float:
    """One number by flat position, without the allowance for negative indices that slows a short loop."""
    return float(array.reshape(-1)[at])


@_compiled_as(types.int64, (types.Array, types.Integer), lambda b, at: b.load(at))
def index_at(array: Ints, at: int) -> int:
    """The same for an array of 64-bit integers."""
    return int(array.reshape(-1)[at])


@_compiled_as(types.none, (types.Array, types.Integer, types.Float), lambda b, at, value: b.store(value, at))
def put(array: Floats, at: int, value: float) -> None:
    array.reshape(-1)[at] = value


@_compiled_as(LANES_TYPE, (types.Float,), _broadcast)
def splat(value: float) -> Lanes:
    return np.full(LANES, value)


@_compiled_as(
    LANES_TYPE,
    (types.Float,),
    lambda b, first: b.fadd(_broadcast(b, first), VECTOR([*map(float, range(LANES))])),
)
def ramp(first: float) -> Lanes:
    """`first`, `first + 1` and so on."""
    return first + np.arange(LANES)


@_compiled_as(
    LANES_TYPE,
    (LanesType, types.Float, LanesType),
    lambda b, keys, least, values: b.select(
        b.fcmp_ordered(">=", keys, _broadcast(b, least)), values, VECTOR(None)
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
        lambda b, values, fill: _shuffle(b, _broadcast(b, fill), order, values),
    )
    def move(values: Lanes, fill: float) -> Lanes:
        return np.append(np.full(places, fill), values[:-places])

    return move


# Each lane takes the value so many lanes before it; `fill` comes in at the start.
back_one, back_two, back_four = _mover(1), _mover(2), _mover(4)


def _neighbours(builder: Any, before: Any, here: Any, after: Any) -> Any:
    below = _shuffle(builder, before, [*range(LANES - 1, 2 * LANES - 1)], here)
    return cgutils.pack_array(builder, [below, _shuffle(builder, here, [*range(1, LANES + 1)], after)])


@_compiled_as(types.UniTuple(LANES_TYPE, 2), (LanesType,) * 3, _neighbours)
def neighbours(before: Lanes, here: Lanes, after: Lanes) -> tuple[Lanes, Lanes]:
    """The entry before each of `here`, and the entry after each. A load across two chunks would be slower."""
    return np.append(before[-1], here[:-1]), np.append(here[1:], after[0])


def _summed(builder: Any, values: Any) -> Any:
    for half in (4, 2, 1):
        values = builder.fadd(values, _shuffle(builder, values, [lane ^ half for lane in range(LANES)]))
    return builder.extract_element(values, ir.IntType(32)(0))


@_compiled_as(types.float64, (LanesType,), _summed)
def total(values: Lanes) -> float:
    return float(values.sum())


@_compiled_as(types.float64, (LanesType,), lambda b, values: _summed(b, _call(b, "fabs", values)))
def abs_sum(values: Lanes) -> float:
    return float(np.abs(values).sum())


@_compiled_as(LANES_TYPE, (LanesType,) * 3, lambda b, *values: _call(b, "fmuladd", *values))
def multiply_add(left: Lanes, right: Lanes, plus: Lanes) -> Lanes:
    return left * right + plus


@kernel
def aligned_space(size: int) -> Floats:
    """At least `size` zeros that start on a cache line, so that no vector lies across two."""
    space = np.zeros(size + LANES)
    return space[-(np.int64(space.ctypes.data) // 8) % LANES :]
