"""The accurate model: what `solve` gives. It alone decides whether a plan meets its target."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from grand.methods.auto.prepared import Prepared
from grand.methods.auto.simulation import Simulated
from grand.methods.registry import check
from grand.methods.solve import method_named
from grand.model.checks import Floats
from grand.model.method import Resolver
from grand.model.profile import Profile
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result
from grand.model.timeline import step_at
from grand.planning.criteria import INSTANTS, criteria_of, margins_of, uses_of
from grand.planning.plans import Counts, Shortfall, Staffing
from grand.planning.problem import Performance, StaffingProblem, with_horizon
from grand.planning.target import Target
from grand.planning.views import View, views_of

# The length of a search is not known. After this many solves it is shown as half done.
_HALFWAY_SOLVES = 3
# A search simulates several plans, so each gets this share of the work that "auto" would spend on one.
_SIMULATION_SHARE = 0.25
# With no tol given, a fitted queue is solved to this. It is that of the worst measure, and the margin allows for it.
_FITTED_TOL = 0.01
# Or to this, if a solve takes over so many seconds of a nominal core. The wider margin adds about 0.1% to the hours.
_SLOW_TOL, _SLOW_SECONDS = 0.02, 0.5
# Likewise for classes and returns, whose chains cost far more for each further digit.
_AXES_TOL = 1e-3


def _has_further_axes(queue: Queue) -> bool:
    return bool(queue.classes or queue.redial or queue.revisit)


class AccurateModel(StaffingProblem):
    """Its `limits` are raised where the target is out of reach."""

    def __init__(self, request: Request, targets: Sequence[Target], slots: Floats, method: str) -> None:
        super().__init__(request, criteria_of(targets, request.queue), slots)
        self._views = views_of(self.criteria, request.queue, request.stay_limit)
        self._shown = self._views[0]
        self._method, self._is_settled = method_named(method), False
        self._resolvers: dict[tuple[View, bool], Resolver | None] = {}

    def choose_method(self, likely: Counts) -> None:
        """Once, for staff of a likely size. Plans judged by different methods or fits could not be compared."""
        if self._is_settled:
            return
        request = self._staffed(likely, self._shown, fine=False)
        check(self._method, request)
        self._method, self._is_settled = self._method.settled(request), True
        if isinstance(self._method, Simulated):
            budget = self._method.budget * _SIMULATION_SHARE
            self._method = dataclasses.replace(self._method, budget=budget, common_numbers=True)
        elif isinstance(self._method, Prepared) and self._method.tol is not None:
            self._method = dataclasses.replace(self._method, tol=_FITTED_TOL)
            if not _has_further_axes(request.queue) and self._method.seconds(request) > _SLOW_SECONDS:
                self._method = dataclasses.replace(self._method, tol=_SLOW_TOL)
        elif isinstance(self._method, Prepared) and request.tol is None and _has_further_axes(request.queue):
            self._method = dataclasses.replace(self._method, tol=_AXES_TOL)

    def staffing(self, servers: Counts, achieved: Performance, reasons: Mapping[int | None, str]) -> Staffing:
        """`reasons` say why a row, or the horizon (None), falls short."""
        use, edges, shortfalls = achieved.use - achieved.margin, self.request.edges, []
        for column, line in np.argwhere((self.applies & (use > 1)).T).tolist():
            criterion, row = self.criteria[line], None if column == self.rows else column
            start, end = (edges[[0, -1]] if row is None else edges[[row, row + 1]]).tolist()
            value, limit = criterion.value(float(use[line, column])), round(criterion.value(1.0), 14)
            shortfalls.append(
                Shortfall(
                    row, start, end, criterion.measure, value, limit, reasons.get(row, ""), criterion.of
                )
            )
        result, time = achieved.result, float(servers @ self.lengths)
        if result is None or len(result.time) != self.rows:
            result = self._solve(servers, self._shown, fine=False)
        return Staffing(
            time=self.slots[:-1],
            servers=servers.astype(np.int64),
            server_time=time,
            cost=time,
            result=result,
            shortfalls=tuple(shortfalls),
        )

    def baseline(self, servers: Counts) -> Staffing | None:
        """What a baseline's staff would truly achieve, if that can be solved."""
        achieved = self.try_evaluate(servers)
        return achieved and self.staffing(servers, achieved, {})

    def _evaluated(self, servers: Counts) -> Performance:
        self.choose_method(servers)
        request = self.request
        keys = [(view, c.at_instants) for view, c in zip(self._views, self.criteria, strict=True)]
        results = {key: self._solve(servers, *key) for key in dict.fromkeys(keys)}
        seen = [(c, results[key]) for c, key in zip(self.criteria, keys, strict=True)]
        parts = [uses_of(c, result, request.timeline, request.edges) for c, result in seen]
        use, tops, bottoms = (np.array(part) for part in zip(*parts, strict=True))
        use = with_horizon(use, tops, bottoms)
        margin = np.array([margins_of(*pair, line, request) for pair, line in zip(seen, use, strict=True)])
        margin[:, :-1] *= self.open
        result = results.get((self._shown, False)) or results[self._shown, True]
        rows = step_at(result.time, request.edges[:-1], request.horizon)
        present = (result.mean_queue + result.mean_busy)[rows]
        return Performance(use + margin, tops, bottoms, present, result.summary["overtime"], margin, result)

    def _solve(self, servers: Counts, view: View, fine: bool) -> Result:
        request = self._staffed(servers, view, fine)
        if (view, fine) not in self._resolvers:
            self._resolvers[view, fine] = self._method.resolver(request)
        return (self._resolvers[view, fine] or self._method).solve(request)

    def _staffed(self, servers: Counts, view: View, fine: bool) -> Request:
        request = self.request
        return dataclasses.replace(
            request,
            queue=view.applied(request.queue).replace(servers=Profile(self.slots[:-1], servers.tolist())),
            report_every=min(request.report_every, request.horizon) / (INSTANTS if fine else 1),
            within=view.within,
            stay_limit=view.stay_limit,
            progress=self._progress,
        )

    def _progress(self, share: float) -> None:
        self.check_time()
        self.request.progress((self.solves + share) / (self.solves + share + _HALFWAY_SOLVES))
