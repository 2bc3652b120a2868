"""What solves of nearly the same queue can build once between them."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

Value = TypeVar("Value")

_scope = threading.local()


@contextlib.contextmanager
def sharing() -> Iterator[None]:
    """Until the outermost such block ends, solves on this thread share what they ask of `shared`."""
    outer: dict[Hashable, Any] | None = getattr(_scope, "built", None)
    _scope.built = {} if outer is None else outer
    try:
        yield
    finally:
        _scope.built = outer


def shared(build: Callable[..., Value], *arguments: Hashable) -> Value:
    if (built := getattr(_scope, "built", None)) is None:
        return build(*arguments)
    if (key := (build, *arguments)) not in built:
        built[key] = build(*arguments)
    return built[key]
