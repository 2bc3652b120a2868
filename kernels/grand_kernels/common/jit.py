"""The one way kernels are compiled and cached."""

# numba's cache, which is extended here, has no annotations.
# mypy: allow-untyped-calls

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, config, types
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero is not checked, which lets loops vectorise: callers check divisors.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile on first call, cache on disk where possible, and release the GIL."""
    return _compiled(function)


def leaf(function: _Function) -> _Function:
    """A `kernel` that allocates nothing and returns no array.

    It is compiled without reference counting, whose atomic operations would cost more than a short loop does.
    """
    return _compiled(function, _nrt=False)


def part(function: _Function, **options: Any) -> _Function:
    """A `leaf` that only compiled code calls. It is cached inside its caller."""
    options |= {"_nrt": False, "no_cpython_wrapper": True}
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if compiled is not function:
        # Left alone, numba compiles a copy for each constant that is passed.
        template, plain = compiled.get_call_template, cast(Any, types.unliteral)
        compiled.get_call_template = lambda given, named: template(tuple(map(plain, given)), named)
    return cast(_Function, compiled)


def pasted(function: _Function) -> _Function:
    """A `part` that mostly calls others. numba optimises each function again within every caller, so the depth
    of calls sets the time to compile, and this adds none.
    """
    return part(function, inline="always")


def _compiled(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if compiled is not function:  # Compilation can be switched off.
        try:
            compiled._cache = _Cache(function)
        except RuntimeError:  # No cache folder is writable.
            compiled._cache = _NoCache()
    return cast(_Function, compiled)


def _digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(path for path in package.rglob("*.py") if path.stem.isidentifier()):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()[:12]


_SOURCES = _digest(Path(__file__).parents[1])


class _Files(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        checked = "-checked" if cast(Any, config).BOUNDSCHECK else ""
        return f"{super().get_filename_base(fullname, abiflags)}-{_SOURCES}{checked}"


class _Cache(caching.FunctionCache):
    """numba's cache, with a digest of the whole package in each file's name.

    numba itself watches only the kernel's own file, and so misses a change to a callee, a constant or an option.
    """

    _impl_class = cast(Any, _Files)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if (loaded := super().load_overload(sig, target_context)) is not None:
                return loaded
        except Exception:  # A damaged file, or one that names a class which is gone, can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
        _announce("Later runs use the saved code.")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs only the next run's time.
            super().save_overload(sig, data)
            for path in Path(self.cache_path).glob("*.nb[ic]"):
                if _SOURCES not in path.name:
                    path.unlink()


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(
            "No folder for the code is writable, so every run will. Set NUMBA_CACHE_DIR to one that is."
        )


@functools.cache
def _announce(outlook: str) -> None:
    """Once in a process. Where logging is not set up, Python prints a warning as a plain line on standard error."""
    logging.getLogger("grand").warning("Compiling for this machine, which can take a minute. %s", outlook)
