"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call, cache on disk where possible, and release the GIL.

    numba's cache watches only the file of the function, so a kernel may call only kernels of its own file.
    Division by zero is not checked, which lets loops vectorise: callers check divisors.
    """
    return _compiled(function)


def leaf(function: _Function) -> _Function:
    """A `kernel` that allocates nothing and returns no array.

    It is compiled without reference counting, whose atomic operations would cost more than a short loop does.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable.
        return cast(_Function, numba.njit(**options)(function))
