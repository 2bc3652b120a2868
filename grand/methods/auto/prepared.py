"""A solver together with what `auto` puts in place of a queue's laws for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grand.methods.auto.fits import Orders
from grand.model.checks import Floats
from grand.model.method import Differencer, Method, Resolver
from grand.model.notes import Note, distinct_notes
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedResult(Result):
    """A Result that remembers the orders of its fits, so that a later one can go on with the same phases."""

    _orders: Orders


@dataclass
class Prepared(Method):
    """`changes` are fields of the queue, and `orders` those of the fits among them."""

    solver: Method
    changes: Mapping[str, Any]
    tol: float | None = None  # For a request that gives none.
    orders: Orders | None = None
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        self.name, self.label = self.solver.name, self.solver.label

    def changed(self, request: Request) -> Request:
        if request.tol is None and self.tol is not None:
            request = dataclasses.replace(request, tol=self.tol)
        if request.stay_limit is not None and self.orders:
            request = dataclasses.replace(request, unfitted=request.queue)
        return request.with_queue(**self.changes) if self.changes else request

    def explained(self, request: Request, result: Result) -> Result:
        """With the user's own queue, and the notes on what was done to it."""
        result = dataclasses.replace(
            result, queue=request.queue, notes=distinct_notes(self.notes, result.notes)
        )
        return FittedResult(**vars(result), _orders=self.orders) if self.orders else result

    def objection(self, request: Request) -> str:
        return self.solver.objection(request)

    def solve(self, request: Request) -> Result:
        return self.explained(request, self.solver.solve(self.changed(request)))

    def seconds(self, request: Request) -> float:
        return self.solver.seconds(self.changed(request))

    def resolver(self, request: Request) -> Resolver | None:
        inner = self.solver.resolver(self.changed(request))
        return inner and _PreparedResolver(self, inner)


@dataclass
class _PreparedResolver:
    method: Prepared
    inner: Resolver

    def solve(self, request: Request) -> Result:
        return self.method.explained(request, self.inner.solve(self.method.changed(request)))

    def tallies_near(self, request: Request) -> Tallies:
        return self.inner.tallies_near(self.method.changed(request))

    def total_changes(self, request: Request, starts: Floats, names: Sequence[str]) -> Floats | None:
        if not isinstance(self.inner, Differencer):
            return None
        return self.inner.total_changes(self.method.changed(request), starts, names)
