"""Eight doubles as one value, so that a kernel's use of the processor's vector unit is not left to chance.

Each function is plain numpy when the JIT is off.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from grand_kernels.common.jit import Floats

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def load(array: Floats, at: int) -> Floats:
    return array[at : at + LANES].copy()


def store(array: Floats, at: int, value: Floats) -> None:
    array[at : at + LANES] = value


def splat(value: float) -> Floats:
    return np.full(LANES, value)


def multiply_add(left: Floats, right: Floats, plus: Floats) -> Floats:
    return left * right + plus


def abs_sum(value: Floats) -> float:
    return float(np.abs(value).sum())


def neighbours(before: Floats, here: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The entry before each of `here`, and the entry after each. A load across two chunks would be slower."""
    return np.append(before[-1], here[:-1]), np.append(here[1:], after[0])


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="grand_lanes")


LANES_TYPE = LanesType()
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)  # type: ignore[no-untyped-call]


def pointer(context: Any, builder: Any, signature: Any, arguments: Any, whole: bool = True) -> Any:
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


def shuffle(builder: Any, value: Any, order: list[int], following: Any = None) -> Any:
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(value, value if following is None else following, places)


def broadcast(builder: Any, value: Any) -> Any:
    if value.type == VECTOR:
        return value
    return shuffle(builder, builder.insert_element(VECTOR(None), value, ir.IntType(32)(0)), [0] * LANES)


@_intrinsic
def _load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(pointer(context, builder, signature, arguments), align=8)

    return LANES_TYPE(array, types.intp), emit


@_intrinsic
def _store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, LANES_TYPE), emit


@_intrinsic
def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return broadcast(builder, arguments[0])

    return LANES_TYPE(types.float64), emit


@_intrinsic
def _multiply_add(typing: Any, left: Any, right: Any, plus: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", *arguments)

    return LANES_TYPE(LANES_TYPE, LANES_TYPE, LANES_TYPE), emit


@_intrinsic
def _abs_sum(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = _call(builder, "fabs", arguments[0])
        for half in (4, 2, 1):
            total = builder.fadd(total, shuffle(builder, total, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(LANES_TYPE), emit


@_intrinsic
def _neighbours(typing: Any, before: Any, here: Any, after: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        below = shuffle(builder, arguments[0], list(range(LANES - 1, 2 * LANES - 1)), arguments[1])
        above = shuffle(builder, arguments[1], list(range(1, LANES + 1)), arguments[2])
        return context.make_tuple(builder, signature.return_type, [below, above])

    return types.UniTuple(LANES_TYPE, 2)(LANES_TYPE, LANES_TYPE, LANES_TYPE), emit


overload(load)(lambda array, at: lambda array, at: _load(array, at))
overload(store)(lambda array, at, value: lambda array, at, value: _store(array, at, value))
overload(splat)(lambda value: lambda value: _splat(value))
overload(multiply_add)(lambda left, right, plus: lambda left, right, plus: _multiply_add(left, right, plus))
overload(abs_sum)(lambda value: lambda value: _abs_sum(value))
overload(neighbours)(lambda before, here, after: lambda before, here, after: _neighbours(before, here, after))
