"""Staffing each interval as a steady state of its own: the baseline, and the start of the search."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from grand.baselines.stationary.markovian import equilibrium
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.request import MAX_SERVERS, Request
from grand.planning.criteria import NEVER, Criterion
from grand.planning.plans import Counts
from grand.planning.stand_in import lagged, plain_criterion, plain_request


class ErlangStaffing:
    """Erlang C on each interval's mean rates, or with `full` Erlang A and the waiting room."""

    def __init__(self, request: Request, criteria: Sequence[Criterion], full: bool = False) -> None:
        self._criteria = [plain_criterion(c, request, ranked=full) for c in criteria]
        self._request = request = plain_request(request)
        timeline = request.timeline
        self.rate = timeline.integral(timeline.arrival_rate, request.edges) / np.diff(request.edges)
        self.service = self._mean_of(np.array([law.mean for law in timeline.service]))
        patience = np.array([math.inf if law is None else law.mean for law in timeline.patience])
        self.patience = self._mean_of(patience) if full and np.isfinite(patience).all() else None
        self._room = request.queue.waiting_room if full else None

    def lag(self) -> None:
        """Take the load that unlimited servers would carry, which follows the arrivals late and smoothed."""
        spans = np.diff(self._request.edges) / self.service
        load = lagged(self.rate * self.service, spans, self._request.periodic)
        self.rate = np.where(self.rate > 0, load / self.service, 0.0)

    def use(self, servers: Counts | Floats) -> Floats:
        """The use of each criterion in each interval."""
        staff, found = servers.astype(np.float64), {}
        for within in {c.within for c in self._criteria}:
            waits = np.full(len(staff), within)
            steady = equilibrium(self.rate, staff, self.service, waits, self.patience, self._room)
            found[within] = steady.measures(self.rate, staff)
        values = [
            found[c.within][c.measure] if c.measure != "overtime" else 0 * staff for c in self._criteria
        ]
        use = np.array([c.use(value) for c, value in zip(self._criteria, values, strict=True)])
        use = np.where(steady.overloaded | ~np.isfinite(use), NEVER, use)
        return np.where(self.rate > 0, use, 0.0)

    def servers(self) -> Counts:
        """The fewest that meet every limit, in each interval."""
        low = np.full(len(self.rate), -1)
        high = np.ceil(np.minimum(self.rate * self.service, MAX_SERVERS - 1)).astype(np.int64) + 1
        while (short := (self.use(high) > 1).any(axis=0)).any():
            if high[short].max() >= MAX_SERVERS:
                raise TooLargeError(f"The target takes over {MAX_SERVERS:,} servers. Check the time units.")
            low, high = np.where(short, high, low), np.where(short, np.minimum(2 * high, MAX_SERVERS), high)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            short = (self.use(middle) > 1).any(axis=0)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def slopes(self, servers: Counts) -> Floats:
        """How much one more server lowers each criterion's score."""
        now, more = self.use(servers), self.use(servers + 1)
        drops = [c.score(now[k]) - c.score(more[k]) for k, c in enumerate(self._criteria)]
        return np.maximum(drops, 0.5 / (servers + 1))

    def _mean_of(self, values: Floats) -> Floats:
        """The mean of a value per epoch over each interval's arrivals, or over its time if it has none."""
        timeline, edges = self._request.timeline, self._request.edges
        arrivals = timeline.integral(timeline.arrival_rate, edges)
        plain = timeline.integral(values, edges) / np.diff(edges)
        weighted = timeline.integral(values * timeline.arrival_rate, edges)
        return np.divide(weighted, arrivals, out=plain, where=arrivals > 0)
