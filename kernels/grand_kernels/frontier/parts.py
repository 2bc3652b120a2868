"""How the parts of the frontier kernel, which spans several files, are compiled into one.

numba optimises every function again within each of its callers, so the depth of calls sets the time to compile.
No part allocates, which lets all of them go without reference counts.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types

from grand_kernels.common.jit import OPTIONS

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = OPTIONS | {"_nrt": False}


def part(function: _Function) -> _Function:
    """A function that only compiled code calls. It is cached inside its caller."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if hasattr(compiled, "get_call_template"):
        # Left alone, numba compiles a copy for each constant that is passed.
        template, plain = compiled.get_call_template, cast(Any, types.unliteral)
        compiled.get_call_template = lambda given, named: template(tuple(map(plain, given)), named)
    return cast(_Function, compiled)


def pasted(function: _Function) -> _Function:
    """A part that mostly calls others, and is pasted into its caller so as to add no depth."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
