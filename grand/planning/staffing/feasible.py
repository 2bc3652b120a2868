"""Finding some staff that meets the target, or else the limits that are out of reach."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from grand.model.checks import Floats
from grand.model.errors import UnstableError, message_of
from grand.model.request import MAX_SERVERS
from grand.planning.criteria import NEVER
from grand.planning.plans import Counts
from grand.planning.problem import Mask, StaffingProblem
from grand.planning.staffing.formulas import ErlangStaffing

_ROUNDS = 10
_DOUBLINGS = 4
# Room for rounding in a limit that is set from the solver's own value.
_SLACK = 1e-6


class FeasibleRegion:
    """The staff that is allowed in each slot, from `floor` to `top`.

    `top` is the ceiling, or where that is lower a number of servers beyond which more are of no use.
    """

    def __init__(self, problem: StaffingProblem, floor: Counts, ceiling: Floats) -> None:
        self.problem, self.ceiling, request = problem, ceiling, problem.request
        formula = ErlangStaffing(request, problem.criteria, full=True)
        formula.lag()
        self._guide = formula.servers()
        self._slopes = formula.slopes(self._guide)
        present = request.initial if isinstance(request.initial, int) else 0
        self.floor = floor.copy()
        if request.queue.waiting_room is not None:
            self.floor[0] = max(floor[0], min(present - request.queue.waiting_room, ceiling[0]))
        self._ample = int(2 * self._guide.max() + 10 + present + self._backlog(formula))
        self.top = self._top(self._ample)
        self.short: Mask = np.zeros(problem.rows + 1, dtype=bool)  # Out of reach, by row and for the horizon.
        self._settled = False

    def first_plan(self) -> Counts:
        """Staff that meets the limits with little to spare."""
        wanted = self._guide[self.problem.row_of]
        self.problem.try_evaluate(self._allowed(wanted))  # The method is chosen for staff of a likely size.
        if (wanted > self.ceiling).any():
            self._settle()
        return self.raised(self._iterated())

    def raised(self, servers: Counts) -> Counts:
        """Add servers where limits are missed, ever more and further around, until none is."""
        problem = self.problem
        tries = np.zeros(problem.rows, dtype=np.int64)
        while not problem.meets(servers):
            rows, room = self._to_blame(servers), servers < self.top
            full = rows & (np.bincount(problem.row_of, room) == 0)
            if not self._settled and (full.any() or tries.max() > _ROUNDS):
                self._settle()
                servers = np.maximum(servers, self.floor)
                continue
            if not room.any():
                break
            tries += rows
            steps = np.where(rows, np.maximum(self._steps(servers), 2 ** np.clip(tries - 4, 0, 20)), 0)
            around = full | (rows & (tries > 5))
            helping = problem.near(around, int(1.5 ** min(tries[around].max(initial=1) - 1, 30)))
            more = np.maximum(steps[problem.row_of], helping * 2 ** min(max(tries.max() - 6, 0), 20))
            servers = np.where(room, np.minimum(servers + more, self.top), servers)
        return servers

    def reasons(self, capped: Callable[[int], str], closed: str) -> dict[int | None, str]:
        """Why each row is out of reach, in the caller's words for a low ceiling and for one of 0."""
        reasons: dict[int | None, str] = {None: "It is missed even with all the staff that is allowed."}
        for row in np.flatnonzero(self.short[:-1]).tolist():
            most = self.ceiling[self.problem.row_of == row]
            if most.min() == 0:
                reasons[row] = closed.format("part of it" if most.any() else "it")
            elif most.min() <= self._ample:
                reasons[row] = capped(int(most.min()))
            else:
                reasons[row] = "More staff in it would not help: too few are allowed before or after it."
        return reasons

    def _allowed(self, servers: Counts) -> Counts:
        return np.clip(servers, self.floor, self.top)

    def _top(self, ample: int) -> Counts:
        return np.maximum(np.minimum(self.ceiling, min(ample, MAX_SERVERS - 1)), self.floor).astype(np.int64)

    def _backlog(self, formula: ErlangStaffing) -> float:
        """The longest queue that the ceilings would leave if customers were a fluid."""
        problem, longest, waiting = self.problem, 0.0, 0.0
        rows = problem.row_of
        growth = (formula.rate[rows] - self.ceiling / formula.service[rows]) * problem.lengths
        spans = problem.lengths / (np.inf if formula.patience is None else formula.patience[rows])
        for added, span in zip(*np.tile([growth, spans], 1 + problem.request.periodic).tolist(), strict=True):
            waiting = max(waiting * np.exp(-span) + added / (1 + span), 0.0)
            longest = max(longest, waiting)
        return longest

    def _iterated(self) -> Counts:
        """Restaff all rows at once from the solver's last answer, after Feldman and others (2008)."""
        problem, plan, seen = self.problem, self._guide, set[bytes]()
        servers = self._allowed(plan[problem.row_of])
        for _ in range(_ROUNDS):
            trial = self._allowed(plan[problem.row_of])
            if trial.tobytes() in seen or problem.try_evaluate(trial) is None:
                break
            seen.add(trial.tobytes())
            servers = trial
            plan = np.maximum(plan + self._steps(servers), 0)
        return servers

    def _steps(self, servers: Counts) -> Counts:
        """The change in each row that should just meet its limits. Those of the horizon stand for the rows'."""
        problem, achieved = self.problem, self.problem.try_evaluate(servers)
        if achieved is None:
            return np.ones(problem.rows, dtype=np.int64)
        gaps = []
        for line, criterion in enumerate(problem.criteria):
            limits = problem.limits[line, :-1] if criterion.per == "interval" else np.ones(problem.rows)
            gap = (criterion.score(achieved.use[line, :-1]) - criterion.score(limits)) / self._slopes[line]
            gaps.append(np.where(np.isfinite(limits), gap, -np.inf))
        longest = np.floor(np.sqrt(self._guide)) + 1
        return (np.ceil(np.clip(np.max(gaps, axis=0), -longest, longest)) * problem.open).astype(np.int64)

    def _to_blame(self, servers: Counts) -> Mask:
        """The rows that miss a limit. For one over the horizon, those that are above it and can take more."""
        problem, broken = self.problem, self.problem.broken(servers)
        rows, achieved = np.asarray(broken[:, :-1].any(axis=0)), problem.try_evaluate(servers)
        if achieved is None:
            return np.ones(problem.rows, dtype=bool)
        if broken[:, -1].any():
            room = np.bincount(problem.row_of, servers < self.top) > 0
            above = (achieved.use[broken[:, -1], :-1] > 1).any(axis=0) & room
            rows |= above if above.any() else True
        return rows

    def _settle(self) -> None:
        """Find the limits that all the allowed staff cannot meet, and put a best effort in their place."""
        problem, self._settled = self.problem, True
        use = self._best_use()
        for line in np.flatnonzero(use[:, -1] >= NEVER):  # Some are never served, so judge the rest by row.
            if np.isfinite(problem.limits[line, -1]):
                problem.limits[line], self.short[-1] = np.append(np.ones(problem.rows), np.inf), True
        failing = use > problem.limits
        self.short |= failing.any(axis=0)
        shares = np.array([[c.cap * (c.measure != "mean_wait")] for c in problem.criteria])
        # The target then applies to those for whom it can still be met.
        problem.limits[failing] = (use + np.maximum(1 - use * shares, 0) + _SLACK)[failing]
        unstaffed = np.append(np.bincount(problem.row_of, self.top) == 0, False)
        problem.limits[failing & (unstaffed | (use >= NEVER))] = np.inf
        rows = np.asarray((failing | (failing[:, -1:] & (use > 1))).any(axis=0))[:-1]
        gapped = (np.bincount(problem.row_of, self.top == 0) > 0)[problem.row_of]
        usual = np.minimum(self.top, self._guide[problem.row_of])
        effort = np.where(gapped | (self.ceiling > self._ample), usual, self.top)
        self.floor = np.maximum(self.floor, effort * rows[problem.row_of])

    def _best_use(self) -> Floats:
        """The use with all the allowed staff. `top` is doubled for as long as that helps a missed limit."""
        problem = self.problem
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
