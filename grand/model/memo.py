"""Remembering what was worked out for an immutable object, for as long as that object lives."""

import functools
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def once_for_each(function: _Function) -> _Function:
    """Cache by the identity of the first argument, which may be dear to hash, and the values of the others.

    A result must not refer to that argument, or neither is ever freed.
    """
    known: dict[int, dict[Hashable, Any]] = {}

    @functools.wraps(function)
    def remembered(owner: object, *others: Hashable) -> Any:
        if (results := known.get(id(owner))) is None:
            results = known[id(owner)] = {}
            weakref.finalize(owner, known.pop, id(owner), None)
        if others not in results:
            results[others] = function(owner, *others)
        return results[others]

    return cast(_Function, remembered)
