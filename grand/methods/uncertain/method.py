"""Any method, taught to honour `Queue.uncertainty`. The registry holds every method in this form."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from grand.engines.common.limits import tol_missed
from grand.engines.common.sharing import sharing
from grand.engines.common.stability import require_stable
from grand.methods.uncertain import quadrature, reduction
from grand.methods.uncertain.carried import Mixed, Paired
from grand.methods.uncertain.draws import Draws, closes_before_redraws, left_at_redraws, redraws
from grand.methods.uncertain.pooling import Parts, pooled_tallies
from grand.methods.uncertain.rule import EveryOutcome, Rule
from grand.methods.uncertain.threads import Jobs
from grand.model.errors import UnstableError, UnsupportedError
from grand.model.messages import call, option
from grand.model.method import Method, Resolver
from grand.model.notes import Note, distinct_notes
from grand.model.progress import Progress
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies
from grand.model.uncertainty.demand import draw_times, factor_table, in_outcome, mean_day
from grand.model.uncertainty.kinds import DayFactor

# The shares of tol for each plain solve, and for the state that one draw hands to the next.
_SOLVE_SHARE, _CARRY_SHARE = 0.5, 0.1
# For the state that is handed on, where neither a tol nor the rule sets an error.
_FINEST_TOL = 1e-7
# A baseline's formula jumps where a row is overloaded, so that finer rules gain little.
_BASELINE_OUTCOMES = 40
# On a nominal core, to set up one solve of a stretch.
_SECONDS_A_STRETCH = 4e-3


def with_uncertainty(method: Method) -> Method:
    return method if isinstance(method, _Pooling) else cast(Method, _Pooling(method))


class _Pooling:
    """It stands for `method` in all but what is defined here, and wholly for a queue that is certain."""

    def __init__(self, method: Method) -> None:
        self.method = method

    def __getattr__(self, name: str) -> Any:
        if name == "method" or name.startswith("__"):  # As while it is unpickled.
            raise AttributeError(name)
        return getattr(self.method, name)

    def is_exact(self, queue: Queue) -> bool:
        return self.method.is_exact(mean_day(queue))

    def settled(self, request: Request) -> Method:
        return with_uncertainty(self.method.settled(on_mean_day(request)))

    def objection(self, request: Request) -> str:
        objection = self.method.objection(on_mean_day(request))
        if objection or request.queue.uncertainty is None or not self._hands_on(request):
            return objection
        if request.cycle_tol is not None:
            return f"{option('cycle_tol')} with {option('uncertainty')}"
        return "" if closes_before_redraws(request) else self._obstacle(request)

    def _hands_on(self, request: Request) -> bool:
        """Whether one draw follows another, and the method would carry the queue across."""
        return (
            len(redraws(request)) > 0 and not self.method.is_baseline and not _is_one_outcome(request.queue)
        )

    def _obstacle(self, request: Request) -> str:
        across = f"{option('uncertainty')} that is drawn afresh while customers are present"
        if request.queue.classes:  # A wait then depends on later arrivals, and so on the next draw.
            return f"{option('classes')} with {across}"
        return "" if "initial" in self.method.options else across

    def seconds(self, request: Request) -> float:
        _check_start(request)
        if request.queue.uncertainty is None:
            return self.method.seconds(request)
        count, busiest, tol = _forecast(request, self.method)
        draws = len(draw_times(request.queue)) - 1
        carried = self._hands_on(request) and not closes_before_redraws(request)
        plain = dataclasses.replace(request, tol=tol, periodic=request.periodic and not carried)
        usual, most = (
            self.method.seconds(dataclasses.replace(plain, queue=queue))
            for queue in (mean_day(request.queue), in_outcome(request.queue, busiest))
        )
        seconds = count * (0.75 * usual + 0.25 * most)
        if not carried:
            return seconds
        pairs = (
            0.0 if self.method.mixes_states(request) else count**2 * draws * (_SECONDS_A_STRETCH + usual / 20)
        )
        return (2 + request.periodic) * (seconds + count * draws * _SECONDS_A_STRETCH) + pairs

    def solve(self, request: Request) -> Result:
        _check_start(request)
        return self.method.solve(request) if request.queue.uncertainty is None else self.pool(request).result

    def pool(self, request: Request, rule: Rule | None = None) -> Pool:
        """By `rule`, or by a better one if that misses tol."""
        rule = rule or first_rule(request, self.method)
        if not self._hands_on(request):
            return _pool(Draws, self.method, request, rule)
        require_stable(request)
        if closes_before_redraws(request):
            with contextlib.suppress(UnstableError):
                pool = _pool(Draws, self.method, request, rule)
                goal = _carry_goal(request, rule, self.method)
                if left_at_redraws(request, pool.rule, pool.parts) <= 0.01 * goal:
                    return pool
        if obstacle := self._obstacle(request):
            raise UnsupportedError(
                f"{option('method', self.method.name)} cannot honour {obstacle}. Use {call('simulate')}."
            )
        return _pool(Mixed if self.method.mixes_states(request) else Paired, self.method, request, rule)

    def resolver(self, request: Request) -> Resolver | None:
        if request.queue.uncertainty is None:
            return self.method.resolver(request)
        if self._hands_on(request) or self.method.resolver(on_mean_day(request)) is None:
            return None
        return _PoolResolver(self.method)


class Pool(NamedTuple):
    result: Result
    rule: Rule
    parts: Parts  # For the rule's outcomes.


@sharing()
def _pool(kind: Callable[..., Draws], method: Method, request: Request, rule: Rule) -> Pool:
    """Solve more outcomes until the rule meets tol. `kind` makes the Draws."""
    tol = request.tol or rule.default_tol
    inner = dataclasses.replace(request, tol=_solve_tol(request, rule, method))
    jobs = Jobs(request.progress, len(rule.outcomes) * (3 if kind in (Mixed, Paired) else 1))
    draws = kind(method, inner, jobs, _carry_goal(request, rule, method))
    known: dict[float, Result] = {}
    settled = rule
    draws.settle(rule)
    while True:
        # The longest queues first.
        missing = [outcome for outcome in rule.outcomes[::-1] if outcome not in known]
        known.update(zip(missing, draws.results(missing), strict=True))
        parts = Parts([known[outcome] for outcome in rule.outcomes])
        goal = (tol or 0.0) - min(np.nan_to_num(parts.error), _SOLVE_SHARE * (tol or 0.0)) - draws.error
        error, better = rule.judged(parts, max(goal, (tol or 0.0) / 4))
        if better is not None:
            rule = better
        elif rule is not settled and draws.settle(settled := rule):
            known.clear()
        else:
            break
    total = parts.error + error + draws.error
    outcomes = dataclasses.replace(
        rule.each_outcome(), draws=len(draw_times(request.queue)) - 1, initial=request.initial
    )
    end_state = draws.end_state(rule, parts, error + draws.error)
    result = parts.pooled(rule.weights, outcomes, queue=request.queue, error=total, _end_state=end_state)
    notes = [note for note in result.notes if note.topic != "tol_missed" or not tol]
    notes += [*rule.notes(), *_notes(method, request, total, tol)]
    return Pool(dataclasses.replace(result, notes=distinct_notes(notes)), rule, parts)


def _notes(method: Method, request: Request, error: float, tol: float | None) -> Iterator[Note]:
    if tol and error > tol and request.delta is None:
        yield tol_missed(error, tol, "more outcomes of the demand would not lower it, or would be too many")
    if method.is_baseline and method.carries_queue and len(redraws(request)):
        yield Note("Each outcome of the demand is taken to follow one like itself.", "fit")


def first_rule(request: Request, method: Method) -> Rule:
    factor = request.queue.uncertainty
    if not isinstance(factor, DayFactor):
        return reduction.reduced(request)
    if factor._is_fixed:
        return EveryOutcome([1.0], np.ones(1))
    timeline = request.timeline
    load = float(np.max(timeline.arrival_rate * [law.mean for law in timeline.service]))
    load *= 1 + (request.queue.patience is None)  # A backlog that lasts makes the turn sharper.
    most = _BASELINE_OUTCOMES if method.is_baseline else quadrature.MOST_OUTCOMES
    return quadrature.Trapezoid.first_try(factor, load, request.tol or quadrature.DEFAULT_TOL, most)


def _forecast(request: Request, method: Method) -> tuple[int, float, float | None]:
    """About how many outcomes will be solved, the busiest of them, and the tol of each."""
    if isinstance(request.queue.uncertainty, DayFactor):
        rule = first_rule(request, method)
        return len(rule.outcomes), rule.outcomes[-1], _solve_tol(request, rule, method)
    factors = factor_table(request.queue).factors
    count = min(len(factors), reduction.FEW) if request.tol is None else len(factors)
    return count, int(factors.max(axis=1).argmax()), request.tol


def _solve_tol(request: Request, rule: Rule, method: Method) -> float | None:
    tol = request.tol or rule.default_tol
    if "tol" not in method.options or request.delta is not None or tol is None:
        return request.tol
    # No looser than any method's own default, and no finer than it goes.
    return min(max(_SOLVE_SHARE * tol, min(tol, method.finest_tol)), quadrature.DEFAULT_TOL)


def _carry_goal(request: Request, rule: Rule, method: Method) -> float:
    is_stepped = method.finest_tol > 0 or "delta" in method.options
    return _CARRY_SHARE * (
        request.tol or rule.default_tol or (quadrature.DEFAULT_TOL if is_stepped else _FINEST_TOL)
    )


def _is_one_outcome(queue: Queue) -> bool:
    factor = queue.uncertainty
    return factor._is_fixed if isinstance(factor, DayFactor) else len(factor_table(queue).weights) == 1


def on_mean_day(request: Request) -> Request:
    if request.queue.uncertainty is None:
        return request
    return dataclasses.replace(request, queue=mean_day(request.queue))


def _check_start(request: Request) -> None:
    earlier = request.initial
    if isinstance(earlier, Result) and earlier._spread is not None and earlier._end_state is None:
        raise UnsupportedError(
            f"The earlier Result pools several outcomes of the demand, and {option('method', earlier.method)} has "
            "no one last state for them. Solve both horizons as one, with DayFactor(every=...), or give "
            f"{option('initial')} as a number of customers."
        )


class _PoolResolver:
    """A resolver for each outcome. The rule only ever grows, so that answers for like staff can be compared."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._rule: Rule | None = None
        self._resolvers: dict[float, tuple[Resolver, Queue]] = {}

    def solve(self, request: Request) -> Result:
        _check_start(request)
        rule = self._rule or first_rule(request, self._method)
        pool = _pool(partial(_Resolved, self, request), self._method, request, rule)
        self._rule = pool.rule
        return pool.result

    def tallies_near(self, request: Request) -> Tallies:
        assert self._rule is not None
        near = (self.ready(request, outcome) for outcome in self._rule.outcomes)
        return pooled_tallies([resolver.tallies_near(plain) for resolver, plain in near], self._rule.weights)

    def ready(self, request: Request, outcome: float) -> tuple[Resolver, Request]:
        """The outcome's resolver, and its plain request."""
        if outcome not in self._resolvers:
            queue = in_outcome(request.queue, outcome)
            resolver = self._method.resolver(dataclasses.replace(request, queue=queue))
            assert resolver is not None
            self._resolvers[outcome] = resolver, queue
        resolver, queue = self._resolvers[outcome]
        return resolver, dataclasses.replace(request, queue=queue.replace(servers=request.queue.servers))


class _Resolved(Draws):
    """A resolver takes nearby states for equal, to within its tol. So it gets the caller's, or the method's own."""

    def __init__(self, resolvers: _PoolResolver, request: Request, *others: Any) -> None:
        super().__init__(*others)
        self._resolvers = resolvers
        if not self.method.finest_tol:  # The own tol of one that extrapolates is too loose for a pool.
            self.request = dataclasses.replace(request, tol=request.tol and self.request.tol)

    def result(self, outcome: float, progress: Progress) -> Result:
        resolver, plain = self._resolvers.ready(dataclasses.replace(self.request, progress=progress), outcome)
        return resolver.solve(plain)
