"""Finding some staff that meets the target, or else the limits that are out of reach."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from grand.model.checks import Floats
from grand.model.errors import UnstableError, message_of
from grand.model.queue import chats_each
from grand.model.request import MAX_SERVERS
from grand.planning.accurate import AccurateModel
from grand.planning.criteria import NEVER
from grand.planning.formulas import ErlangStaffing
from grand.planning.plans import Counts
from grand.planning.problem import Mask, StaffingProblem
from grand.planning.quick import QuickModel

_ROUNDS = 10
_DOUBLINGS = 4
# Room for rounding in a limit that is set from the solver's own value.
_SLACK = 1e-6

Numbers = TypeVar("Numbers", Counts, Floats)


class FeasibleRegion:
    """The staff that is allowed in each slot: from `floor` to `top`, in steps of at most `max_change`.

    `top` is the ceiling, or where that is lower a number of servers beyond which more are of no use.
    `guide` is the staff that a formula suggests. `changes` marks the slots at whose start a step counts as one:
    not the opening, nor the closing.
    """

    def __init__(
        self, accurate: AccurateModel, floor: Counts, ceiling: Floats, max_change: int = MAX_SERVERS
    ) -> None:
        self.accurate, request = accurate, accurate.request
        self.changes: Mask = (ceiling > 0) & (np.roll(ceiling, 1) > 0)
        self.changes[0] &= request.periodic
        self.max_change: Counts = np.where(self.changes, min(max_change, MAX_SERVERS), MAX_SERVERS)
        self.ceiling = -self._ramped(-ceiling)
        formula = ErlangStaffing(request, accurate.criteria, full=True)
        formula.lag()
        self._by_row = formula.servers()
        self.guide, self._slopes = self._by_row[accurate.row_of], formula.slopes(self._by_row)
        present, floor = request.initial if isinstance(request.initial, int) else 0, floor.copy()
        if request.queue.waiting_room is not None:
            floor[0] = max(
                floor[0],
                min(-((request.queue.waiting_room - present) // chats_each(request.queue)), self.ceiling[0]),
            )
        self.floor: Counts = self._ramped(floor)
        self._ample = int(max(2 * self.guide.max() + 10 + present + self._backlog(formula), floor.max()))
        self.top = self._top(self._ample)
        self.short: Mask = np.zeros(
            accurate.rows + 1, dtype=bool
        )  # Out of reach, by row and for the horizon.
        self._settled = False
        accurate.choose_method(self.allowed(self.guide))
        self.quick = QuickModel(accurate)

    def allowed(self, servers: Counts) -> Counts:
        """The nearest staff that is, with steps that are too large evened out from below."""
        return self._ramped(np.clip(servers, self.floor, self.top))

    def is_gentle(self, servers: Counts) -> bool:
        return bool((self._ramped(servers) == servers).all())

    def first_plan(self) -> Counts:
        """Staff that meets the quick model's limits in every row."""
        if (self.guide > self.ceiling).any():
            self._settle()
        return self.raised(self.allowed(self.guide), self.quick, horizon=False)

    def raised(self, servers: Counts, model: StaffingProblem, horizon: bool = True) -> Counts:
        """Add servers where the model's limits are missed, ever more and further around, until none is."""
        tries = np.zeros(model.rows, dtype=np.int64)
        while (rows := self._to_blame(servers, model, horizon)).any():
            room = servers < self.top
            full = rows & (model.in_rows(room) == 0)
            if not self._settled and (full.any() or tries.max() > _ROUNDS):
                self._settle()
                servers = np.maximum(servers, self.floor)
                continue
            if not room.any():
                break
            tries += rows
            steps = np.where(rows, np.maximum(self._steps(servers, model), 2 ** np.clip(tries - 4, 0, 20)), 0)
            around = full | (rows & (tries > 5))
            helping = model.near(around, int(1.5 ** min(tries[around].max(initial=1) - 1, 30)))
            more = np.maximum(steps[model.row_of], helping * 2 ** min(max(tries.max() - 6, 0), 20))
            servers = self._ramped(np.where(room, np.minimum(servers + more, self.top), servers))
        return servers

    def reasons(self, capped: Callable[[int], str], closed: str) -> dict[int | None, str]:
        """Why each row is out of reach, in the caller's words for a low ceiling and for one of 0."""
        reasons: dict[int | None, str] = dict.fromkeys(
            [None, *range(len(self.short))], "The search was cut short."
        )
        if self.short[-1]:
            reasons[None] = "It is missed even with all the staff that is allowed."
            if not self.accurate.request.periodic and any(
                c.measure == "overtime" for c in self.accurate.criteria
            ):
                reasons[None] += " The work left at the end of the horizon counts as overtime."
        for row in np.flatnonzero(self.short[:-1]).tolist():
            most = self.ceiling[self.accurate.row_of == row]
            if most.min() == 0:
                reasons[row] = closed.format("part of it" if most.any() else "it")
            elif most.min() <= self._ample:
                reasons[row] = capped(int(most.min()))
            elif any(criterion.measure == "p_long_stay" for criterion in self.accurate.criteria):
                reasons[row] = (
                    "More staff in it would not help: service alone may be too long for the limit on stays."
                )
            else:
                reasons[row] = "More staff in it would not help: too few are allowed before or after it."
        return reasons

    def _ramped(self, servers: Numbers) -> Numbers:
        """The least staff that is nowhere below, and has no step over `max_change`."""
        if self.max_change.min() == MAX_SERVERS:
            return servers
        size, turns = len(servers), 3 if self.accurate.request.periodic else 1
        ramp, values = np.cumsum(np.tile(self.max_change, turns)), np.tile(servers, turns)
        falling = np.maximum.accumulate(values + ramp) - ramp
        rising = np.maximum.accumulate((values - ramp)[::-1])[::-1] + ramp
        return np.maximum(falling, rising)[size * (turns // 2) :][:size].astype(servers.dtype)

    def _top(self, ample: int) -> Counts:
        return np.maximum(np.minimum(self.ceiling, min(ample, MAX_SERVERS - 1)), self.floor).astype(np.int64)

    def _backlog(self, formula: ErlangStaffing) -> float:
        """The longest queue that the ceilings would leave if customers were a fluid."""
        problem, longest, waiting = self.accurate, 0.0, 0.0
        rows = problem.row_of
        growth = (formula.rate[rows] - self.ceiling / formula.service[rows]) * problem.lengths
        spans = problem.lengths / (np.inf if formula.patience is None else formula.patience[rows])
        for added, span in zip(*np.tile([growth, spans], 1 + problem.request.periodic).tolist(), strict=True):
            waiting = max(waiting * np.exp(-span) + added / (1 + span), 0.0)
            longest = max(longest, waiting)
        return longest

    def _steps(self, servers: Counts, model: StaffingProblem) -> Counts:
        """The rise in each row that should not quite meet its limits, since its neighbours may rise too."""
        if (achieved := model.try_evaluate(servers)) is None:
            return np.ones(model.rows, dtype=np.int64)
        gaps = [
            (c.score(use[:-1]) - c.score(np.minimum(limits[:-1], NEVER))) / slopes
            for c, use, limits, slopes in zip(
                model.criteria, achieved.use, model.limits, self._slopes, strict=True
            )
        ]
        return np.clip(np.max(gaps, axis=0), 0, np.sqrt(self._by_row) + 1).astype(np.int64)

    def _to_blame(self, servers: Counts, model: StaffingProblem, horizon: bool) -> Mask:
        """The rows that miss a limit. For one over the horizon, those that are above it and can take more."""
        if (achieved := model.try_evaluate(servers)) is None:
            return np.ones(model.rows, dtype=bool)
        broken = achieved.use > model.limits
        rows = np.asarray(broken[:, :-1].any(axis=0))
        if horizon and broken[:, -1].any():
            above = (achieved.use[broken[:, -1], :-1] > 1).any(axis=0) & (
                model.in_rows(servers < self.top) > 0
            )
            rows |= above if above.any() else True
        return rows

    def _settle(self) -> None:
        """Find the limits that all the allowed staff cannot meet, and put a best effort in their place."""
        problem, self._settled = self.accurate, True
        use = self._best_use()
        for line in np.flatnonzero(use[:, -1] >= NEVER):  # Some are never served, so judge the rest by row.
            if np.isfinite(problem.limits[line, -1]):
                problem.limits[line], self.short[-1] = np.append(np.ones(problem.rows), np.inf), True
        failing = use > problem.limits
        self.short |= failing.any(axis=0)
        shares = np.array([[c.cap * c.is_share] for c in problem.criteria])
        # The target then applies to those for whom it can still be met.
        problem.limits[failing] = (use + np.maximum(1 - use * shares, 0) + _SLACK)[failing]
        unstaffed = np.append(problem.in_rows(self.top) == 0, False)
        problem.limits[failing & (unstaffed | (use >= NEVER))] = np.inf
        rows = np.asarray((failing | (failing[:, -1:] & (use > 1))).any(axis=0))[:-1]
        gapped = (problem.in_rows(self.top == 0) > 0)[problem.row_of]
        usual = np.minimum(self.top, self.guide)
        effort = np.where(gapped | (self.ceiling > self._ample), usual, self.top)
        self.floor = self._ramped(np.maximum(self.floor, effort * rows[problem.row_of]))
        self.quick.start_again()
        self.quick.learn(self.top, problem.evaluate(self.top))

    def _best_use(self) -> Floats:
        """The use with all the allowed staff. `top` is doubled for as long as that helps a missed limit."""
        problem = self.accurate
        try:
            use = problem.evaluate(self.top).use
        except UnstableError as error:
            raise UnstableError(
                f"All the staff that is allowed is too few. {message_of(error).template}"
            ) from None
        for _ in range(_DOUBLINGS):
            failing, higher = use > problem.limits, self._top(2 * self._ample)
            achieved = problem.try_evaluate(higher) if failing.any() else None
            if achieved is None or not (achieved.use < np.maximum(use - 0.01, problem.limits))[failing].any():
                break
            use, self.top, self._ample = achieved.use, higher, 2 * self._ample
        return use
