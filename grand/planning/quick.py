"""The quick model: Poisson arrivals and exponential times, with limits that the accurate model corrects.

It need not be right, only move as the accurate model does. For each row it learns the use, by its own account, at
which the accurate model just meets the limit. So a feature that it knows nothing of costs a few more solves.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from grand.engines.common.fitted import once_each
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.errors import TooLargeError, UnstableError
from grand.model.features import PLAIN, unsupported
from grand.model.messages import option
from grand.model.queue import SHIFT_ENDS, is_exponential
from grand.model.request import MAX_SERVERS
from grand.model.result import Result
from grand.model.timeline import merge_times, step_at
from grand.planning.criteria import INSTANTS, NEVER
from grand.planning.plans import Counts
from grand.planning.problem import Performance, StaffingProblem, with_horizon
from grand.planning.stand_in import impatience, plain_criterion, plain_request
from grand_kernels.planning import records as r
from grand_kernels.planning.chain import run_horizon

# Any other measure moves as the share who are not served in time does.
_KINDS = {
    "p_abandon": r.ABANDONED,
    "p_blocked": r.BLOCKED,
    "mean_wait": r.WAIT,
    "p_delay": r.LATE,
    "p_late": r.LATE,
    "occupancy": r.OCCUPANCY,
    "overtime": r.OVERTIME,
}
_STEPS_A_ROW = 4
_CYCLE_TOLERANCE = 1e-5
_MOST_NUMBERS = 200_000_000
# On the scale of `Criterion.score`: the largest correction from one solve, and the distance from a limit beyond
# which a row says nothing about it.
_LONGEST_STEP, _FAR = 1.0, 1.5
# Slack is overrated by this factor, so that a close call goes to the accurate model and is not lost.
_OPTIMISM = 1.03
# The share of a simulation's margin that is kept in hand, so that fresh noise seldom fails a row that passed.
_IN_HAND = 0.6
# Use this far over a limit is well beyond the error of the steps in time.
_DOUBTFUL = 1.15


class QuickModel(StaffingProblem):
    def __init__(self, accurate: StaffingProblem) -> None:
        super().__init__(accurate.request, accurate.criteria, accurate.slots)
        self._accurate = accurate
        self.caps = np.array([[c.cap] for c in self.criteria])
        self.overtime_factor = 1.0  # The accurate model's overtime over this one's.
        self._fields = self._pieces()
        self._first = self._first_state()
        self.model, self.path = self._allocated(0)
        self._missed_at = np.full(
            self.limits.shape, np.inf
        )  # The least own use at which each limit was missed.
        self._last: tuple[Floats, Floats] | None = None

    def reserve(self, servers: int) -> None:
        if servers + self._longest_queue() > self.path.states.shape[1]:
            self.model, self.path = self._allocated(servers)

    def new_path(self, width: int) -> r.Path:
        slots = len(self.lengths)
        states, spans = np.zeros((slots + 1, width)), np.zeros((slots + 1, 2), dtype=np.int64)
        states[0, self._first], spans[0] = 1.0, self._first
        return r.Path(states, spans, np.zeros((slots, len(self.criteria) + 1, 3)), np.zeros(slots, np.int64))

    def follow(self, servers: Counts) -> None:
        """Make `path` that of some staff."""
        self.reserve(int(servers.max()))
        if not run_horizon(self.model, np.array(servers, dtype=np.int64), self.path, _CYCLE_TOLERANCE):
            raise UnstableError("The queue has no steady state.")

    def learn(self, servers: Counts, achieved: Performance) -> None:
        """Move the limits to where the accurate model, which `achieved` this with the staff, should meet its own."""
        if (own := self.try_evaluate(servers)) is None:
            return
        if own.overtime > 0 and achieved.overtime > 0:
            self.overtime_factor = float(np.clip(achieved.overtime / own.overtime, 0.25, 4.0))
        limits, missed = self._accurate.limits, achieved.use > self._accurate.limits
        is_noisy = achieved.result is not None and achieved.result.half_width is not None
        aim = self._scores(np.maximum(limits - _IN_HAND * is_noisy * achieved.margin, limits / 2))
        here, slack = self._scores(own.use), np.clip(aim - self._scores(achieved.use), -_FAR, _FAR)
        step = np.clip(slack / self._slope(here, slack), -_LONGEST_STEP, _LONGEST_STEP)
        moved = np.array([c.unscore(x) for c, x in zip(self.criteria, here + step * _OPTIMISM, strict=True)])
        telling = missed | (here > self._scores(self.limits) - _FAR)
        self._missed_at = np.where(missed, np.minimum(own.use * (1 - 1e-3), self._missed_at), self._missed_at)
        self._missed_at[~missed & (own.use > self._missed_at)] = np.inf
        learnt = np.minimum(np.where(telling, moved, self.limits), self._missed_at)
        learnt = np.where(missed, learnt, np.maximum(learnt, own.use * (1 + 1e-4) * (slack >= 0)))
        self.limits = np.where(np.isfinite(limits), learnt, np.inf)

    def may_meet(self, servers: Counts) -> bool:
        """Whether the staff meets the limits, or misses them by so little that only the accurate model can tell."""
        own = self.try_evaluate(servers)
        return own is not None and bool((own.use <= self.limits * _DOUBTFUL).all())

    @property
    def is_faithful(self) -> bool:
        """Whether the queue is just what this model takes it for, so that only its steps in time err."""
        queue, timeline = self.request.queue, self.request.timeline
        laws = {*timeline.service, *timeline.patience, *timeline.interarrival} - {None}
        return (
            not unsupported(queue, PLAIN - {"shift_end=random"} | {"waiting_room"})
            and all(c.measure != "p_long_stay" for c in self.criteria)
            and isinstance(self.request.initial, int)
            and not self._accurate.is_guide_only
            and all(isinstance(law, Distribution) and is_exponential(law) for law in laws)
        )

    def start_again(self) -> None:
        """The accurate model's limits have changed, so what was learnt no longer holds where they did."""
        changed = self.applies != (self._accurate.limits == 1)
        self.limits = np.where(changed | np.isinf(self.limits), self._accurate.limits, self.limits)
        self._missed_at[changed] = np.inf

    def _slope(self, here: Floats, slack: Floats) -> Floats:
        """How fast the accurate scores move with this model's, between the last two plans. At first, as fast."""
        before, self._last = self._last or (here, slack), (here, slack)
        near = self.applies & (np.minimum(np.abs(slack), np.abs(before[1])) < _FAR)
        own, true = (here - before[0]) * near, before[1] - slack
        slope = ((own * true).sum(axis=1) + 0.02) / ((own * own).sum(axis=1) + 0.02)
        return np.clip(slope, 0.5, 4.0)[:, None]

    def _scores(self, use: Floats) -> Floats:
        return np.array([c.score(np.minimum(x, NEVER)) for c, x in zip(self.criteria, use, strict=True)])

    def _evaluated(self, servers: Counts) -> Performance:
        self.follow(servers)
        firsts = np.searchsorted(self.row_of, np.arange(self.rows))
        tallies, kinds = self.path.tallies, self.model.kind[:, None]
        tops, bottoms, _ = np.add.reduceat(tallies[:, :-1], firsts).T
        worst = np.maximum.reduceat(tallies[:, :-1, r.WORST], firsts).T
        unserved = np.where((worst > 0) | (tops > 0), np.inf, 0.0)
        values = np.where(kinds == r.LATE, worst, np.divide(tops, bottoms, out=unserved, where=bottoms > 0))
        use = np.where(kinds == r.OVERTIME, 0.0, np.maximum(values, 0.0))
        use, tops = np.where(self.open, use / self.caps, 0.0), tops / self.caps
        present = tallies[firsts, -1, r.WORST]
        overtime = float(tallies[:, -1, r.TOP].sum())
        return Performance(with_horizon(use, tops, bottoms), tops, bottoms, present, overtime)

    def _pieces(self) -> dict[str, Any]:
        request, criteria = (
            self.request,
            [plain_criterion(c, self.request, ranked=True) for c in self.criteria],
        )
        timeline = plain_request(request).timeline
        edges = merge_times(request.horizon, self.slots, timeline.edges)
        slot, epoch = step_at(self.slots[:-1], edges[:-1], request.horizon), timeline.epoch_at(edges[:-1])
        mean, scv = np.array(once_each(lambda law: (law.mean, law.scv), timeline.service))[epoch].T
        steps = INSTANTS if any(c.at_instants and c.per == "interval" for c in criteria) else _STEPS_A_ROW
        shares = np.diff(edges) / np.diff(request.edges)[self.row_of[slot]]
        return {
            "first_piece": np.searchsorted(slot, np.arange(len(self.slots))),
            "slot": slot,
            "edges": np.array(edges),
            "rate": timeline.arrival_rate[epoch],
            "speed": 1 / mean,
            "impatience": np.array(once_each(impatience, timeline.patience))[epoch],
            "residual": mean * (1 + np.minimum(scv, 10.0)) / 2,
            "steps": np.maximum(np.ceil(steps * shares - 1e-6), 2).astype(np.int64),
            "kind": np.array([_KINDS.get(c.measure, r.NOT_IN_TIME) for c in criteria]),
            "within": np.array([c.within * (c.measure != "p_delay") for c in criteria]),
            "room": 100 * MAX_SERVERS if request.queue.waiting_room is None else request.queue.waiting_room,
            "rule": SHIFT_ENDS.index(request.queue.shift_end),
            "periodic": request.periodic,
            "negligible": min([1e-5, *(c.cap / 1000 for c in criteria if c.is_share)]),
            "for_ever": 1e6 * max((c.cap for c in criteria if not c.is_share), default=1.0),
        }

    def _first_state(self) -> int:
        initial, fields = self.request.initial, self._fields
        if isinstance(initial, Result):
            return round(initial.mean_queue[-1] + initial.mean_busy[-1])
        return int(fields["rate"][-1] / fields["speed"][-1]) if self.request.periodic else initial

    def _longest_queue(self) -> int:
        """Well past any queue under a plan that is near the target."""
        rate, fields = self._fields["rate"].max(), self._fields
        wait = max(
            x if c.is_share else 3 * c.cap for c, x in zip(self.criteria, fields["within"], strict=True)
        )
        load = (fields["rate"] / fields["speed"]).max()
        return int(300 + self._first + 30 * math.sqrt(load) + 2 * min(rate * wait, self.request.customers))

    def _allocated(self, servers: int) -> tuple[r.Model, r.Path]:
        width = servers + servers // 4 + self._longest_queue()
        if width * (2 * len(self.slots) + r.WORK_LINES) > _MOST_NUMBERS:
            raise TooLargeError(
                f"Planning {len(self.lengths):,} intervals for up to {width:,} customers present would take over "
                f"{_MOST_NUMBERS * 8 / 1e9:g} GB. Give a longer {option('interval')}, or plan a shorter horizon."
            )
        return r.Model(**self._fields, work=np.zeros((r.WORK_LINES, width))), self.new_path(width)
