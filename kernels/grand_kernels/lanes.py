"""Eight doubles as one value, so that a kernel's use of the processor's vector unit is not left to chance.

Each function is plain numpy when the JIT is off. numba's cache does not notice a change to this file:
after editing it, delete the cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from grand_kernels.jit import Floats

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="grand_lanes")


_LANES = _LanesType()
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if context.enable_boundscheck:
        for offset in (0, LANES - 1):
            index = builder.add(arguments[1], arguments[1].type(offset))
            cgutils.do_boundscheck(context, builder, index, array.nitems, 0)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


def _shuffle(builder: Any, value: Any, order: list[int], following: Any = None) -> Any:
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(value, value if following is None else following, places)


@_intrinsic
def _load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), emit


@_intrinsic
def _store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


@_intrinsic
def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * LANES)

    return _LANES(types.float64), emit


@_intrinsic
def _multiply_add(typing: Any, left: Any, right: Any, plus: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd", *arguments)

    return _LANES(_LANES, _LANES, _LANES), emit


@_intrinsic
def _abs_sum(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = _call(builder, "fabs", arguments[0])
        for half in (4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_LANES), emit


@_intrinsic
def _neighbours(typing: Any, before: Any, here: Any, after: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        below = _shuffle(builder, arguments[0], list(range(LANES - 1, 2 * LANES - 1)), arguments[1])
        above = _shuffle(builder, arguments[1], list(range(1, LANES + 1)), arguments[2])
        return context.make_tuple(builder, signature.return_type, [below, above])

    return types.UniTuple(_LANES, 2)(_LANES, _LANES, _LANES), emit


overload(load)(lambda array, at: lambda array, at: _load(array, at))
overload(store)(lambda array, at, value: lambda array, at, value: _store(array, at, value))
overload(splat)(lambda value: lambda value: _splat(value))
overload(multiply_add)(lambda left, right, plus: lambda left, right, plus: _multiply_add(left, right, plus))
overload(abs_sum)(lambda value: lambda value: _abs_sum(value))
overload(neighbours)(lambda before, here, after: lambda before, here, after: _neighbours(before, here, after))
