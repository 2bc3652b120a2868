"""The length of a stay, from the law of the wait and that of a service that begins at its end."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from grand.engines.common.limits import SIMULATE
from grand.model.checks import Floats
from grand.model.measures import Sums
from grand.model.method import Method
from grand.model.notes import ERROR, Note, distinct_notes, rough_percent
from grand.model.progress import no_progress
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import SMALLEST_MEASURE, measure_fields
from grand.model.timeline import merge_times, step_at, timeline_of

# The mean length of a service is tabulated at this many moments in an epoch, or fewer if there are very many.
_POINTS, _MOST_POINTS = 256, 20_000
# Services that have run on to this share of their mean are taken to go on at the speed that they then have.
_WORK_LEFT = 1e-9
_MOST_EPOCHS_AHEAD = 2000
# `with_stays` solves for at most this many waits, until the long stays move by under this share.
_MOST_WAITS, _SETTLED = 24, 1e-3
# The share by which they may be off for taking each row's customers alike, where the mean service time varies.
_ROW_ERROR = 5e-3


class ServiceClock:
    """How long a service lasts, by when it begins, if its law changes only in its mean.

    A change of mean speeds up the services under way, so each lasts a time of the first law on a clock.
    """

    def __init__(self, request: Request, of_class: int = 0) -> None:
        whole = timeline_of(request.unfitted) if request.unfitted else request.timeline
        timeline = whole.each_class[of_class]
        self.law, self.edges, self.periodic = timeline.service[0], timeline.edges, request.periodic
        self.speeds = self.law.mean / np.array([law.mean for law in timeline.service])
        self.readings = np.append(0.0, np.cumsum(self.speeds * timeline.lengths))
        self.last_mean, self.varies = timeline.service[-1].mean, bool(np.ptp(self.speeds))

    def reading(self, times: Floats) -> Floats:
        horizon = self.edges[-1]
        if not self.varies:
            return times
        if self.periodic:
            cycles, times = np.divmod(times, horizon)
            return cycles * self.readings[-1] + np.interp(times, self.edges, self.readings)
        return np.interp(times, self.edges, self.readings) + (times - horizon).clip(0) * self.speeds[-1]

    def outlasts(self, starts: Floats, deadlines: Floats) -> Floats:
        """The chance that a service is not over by its deadline."""
        return self.law.sf((self.reading(deadlines) - self.reading(starts)).clip(0) * (1 + 1e-12))

    def outlasting(self, starts: Floats, served: Floats, deadlines: Floats) -> Floats:
        """How many of some services are not over by the deadline of their row.

        `served` (row, time) have begun by the rising `starts`, of which there is an odd number.
        """
        left = (self.reading(deadlines)[:, None] - self.reading(starts)).clip(0)
        areas, chances = self.law.limited_mean(left), self.outlasts(starts, deadlines[:, None])

        def total(step: int) -> Floats:
            # The mean of the survival function over each cell, which holds for a law with jumps too.
            widths = np.diff(left[:, ::step])
            wide = -widths > 1e-7 * self.law.mean
            means = np.divide(
                np.diff(areas[:, ::step]), widths, out=chances[:, step::step].copy(), where=wide
            )
            return (means * np.diff(served[:, ::step])).sum(axis=1)

        return served[:, 0] * chances[:, 0] + (4 * total(1) - total(2)) / 3

    def work(self, starts: Floats, served: Floats) -> Floats:
        """The total length of the same services."""
        means = self.mean_from(starts)
        totals = [
            ((means[:, step::step] + means[:, :-step:step]) / 2 * np.diff(served[:, ::step])).sum(axis=1)
            for step in (1, 2)
        ]
        return served[:, 0] * means[:, 0] + (4 * totals[0] - totals[1]) / 3

    def mean_from(self, starts: Floats) -> Floats:
        """The mean length of a service that begins at each of `starts`."""
        if not self.varies:
            return np.full(np.shape(starts), self.last_mean)
        return np.interp(starts % self.edges[-1] if self.periodic else starts, *self._means)

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        count, mean = len(self.speeds), self.law.mean
        # Crowded towards the end of each epoch, where the next one's speed comes into reach.
        fractions = np.linspace(1, 0, min(max(_MOST_POINTS // count, 3), _POINTS)) ** 2
        before_end = np.outer(np.diff(self.edges), fractions)
        own = np.arange(count)
        means, speeds = np.repeat(mean / self.speeds[:, None], len(fractions), axis=1), self.speeds
        run = before_end * speeds[:, None]
        for ahead in range(1, _MOST_EPOCHS_AHEAD if self.periodic else count):
            later = (own + ahead) % count if self.periodic else np.minimum(own + ahead, count - 1)
            left = mean - self.law.limited_mean(run)
            if left.max() <= _WORK_LEFT * mean:
                break
            means += left * (1 / self.speeds[later] - 1 / speeds)[:, None]
            run, speeds = run + np.diff(self.readings)[later, None], self.speeds[later]
        return (self.edges[1:, None] - before_end).ravel(), means.ravel()


def overtime_notes(request: Request) -> Iterator[Note]:
    """A service in overtime keeps the speed that it had when the duty ended, which a ServiceClock does not know."""
    timeline, size = request.timeline, 0.0
    leaving = np.maximum(np.roll(timeline.servers, 1) - timeline.servers, 0)
    leaving[0] *= request.periodic
    for number, line in enumerate(timeline.each_class if request.stay_limit is not None else ()):
        means = np.array([law.mean for law in line.service])
        gaps = np.abs(ServiceClock(request, number).mean_from(timeline.edges[:-1]) - means)
        size = max(size, leaving @ gaps / max(timeline.arrival_rate * timeline.lengths @ means, 1e-300))
    if (size := min(float(size), 1.0)) > _SETTLED / 10:
        yield Note(
            "Services in overtime were taken to follow later changes of the mean service time, which they do not. "
            f"That may put mean_stay off by up to {rough_percent(size)}, and p_long_stay by a few times as much. "
            f"{SIMULATE} follows each service.",
            size=size,
            topic="stays in overtime",
        )


def with_stays(request: Request, solver: Method) -> Result:
    assert request.stay_limit is not None
    plain, clock = dataclasses.replace(request, stay_limit=None, progress=no_progress), ServiceClock(request)
    result = first = solver.solve(plain)
    fine = _with_short_rows(request, clock)
    if len(fine.edges) > len(request.edges):
        plain = dataclasses.replace(plain, cuts=fine.cuts)
        first = solver.solve(plain)

    def level(wait: float) -> Floats:
        return solver.solve(dataclasses.replace(plain, within=wait, max_wait=None))._sums["served_within"]

    long_stays, work, waits, size = _settled_stays(fine, clock, first._sums, level)
    long_stays, work = np.add.reduceat(
        [long_stays, work], step_at(fine.edges, request.edges[:-1], request.horizon), axis=1
    )
    note = Note(
        f"p_long_stay was interpolated between the service levels at {waits} waits, which {ERROR} does not "
        f"include: expect an error of about {rough_percent(size)} of it.",
        size=size,
        topic="stays interpolated",
    )
    sums = {**result._sums, "long_stays": long_stays, "served_stay": result._sums["served_wait"] + work}
    notes = distinct_notes(result.notes, [note], overtime_notes(request))
    return dataclasses.replace(result, **measure_fields(sums), stay_limit=request.stay_limit, notes=notes)


def _with_short_rows(request: Request, clock: ServiceClock) -> Request:
    """A row's customers are taken to come evenly and wait alike, which matters only before a change of service."""
    if not clock.varies:
        return request
    edges = merge_times(request.horizon, request.edges, clock.edges)
    changes = clock.edges[1:][clock.speeds != np.roll(clock.speeds, -1)]
    earlier = min(request.stay_limit or 0.0, clock.law.mean / clock.speeds.max()) * 2.0 ** np.arange(6)
    times = (changes[:, None] - earlier).ravel()
    # A cut is worth its cost only well inside a row.
    place = step_at(edges, times.clip(0), request.horizon)
    room = np.minimum(times - edges[place], edges[place + 1] - times)
    cuts = merge_times(request.horizon, edges, times[room > 0.6 * np.tile(earlier, len(changes))])
    return dataclasses.replace(request, cuts=tuple(cuts.tolist()))


def _settled_stays(
    request: Request, clock: ServiceClock, sums: Sums, level: Callable[[float], Floats]
) -> tuple[Floats, Floats, int, float]:
    """Ask for the `level` of service at one wait after another, each where the long stays are least sure.

    Returns the long stays and the time in service by row, the number of waits, and the error to expect.
    """
    assert request.stay_limit is not None
    limit, served = request.stay_limit, sums["served"]
    known = {request.within: sums["served_within"]} if request.within <= limit else {}
    delayed = served @ (sums["delay_time"] / sums["length"])
    typical = float(sums["served_wait"].sum() / delayed) if delayed > 0 else limit
    waits = {0.0, limit, *(wait for wait in (typical, 3 * typical) if wait < 0.8 * limit)}
    moves, before = [1.0, 1.0], None
    while True:
        for wait in waits - set(known):
            known[wait] = level(wait)
            request.progress(1 - 0.85 ** len(known))
        long_stays, work, doubts = _stays_from(request, clock, known, served)
        size = max(long_stays.sum(), SMALLEST_MEASURE * served.sum(), 1e-300)
        moves = [moves[-1], 1.0 if before is None else np.abs(long_stays - before).sum() / size]
        if max(moves) <= _SETTLED or len(known) >= _MOST_WAITS:
            return long_stays, work, len(known), float(max(*moves, _SETTLED, _ROW_ERROR * clock.varies))
        waits, before = {float(np.mean(sorted(known)[doubts.argmax() :][:2]))}, long_stays


def _stays_from(
    request: Request, clock: ServiceClock, known: dict[float, Floats], served: Floats
) -> tuple[Floats, Floats, Floats]:
    """By row, the long stays and the time in service. Then the doubt about each gap between the `known` waits."""
    from scipy.interpolate import CubicSpline

    waits = np.array(sorted(known))
    levels, limit = np.array([known[wait] for wait in waits]), waits[-1]
    grid = np.interp(np.arange(16 * len(waits) - 15) / 16, np.arange(len(waits)), waits)
    # Those who still wait fall about exponentially, so their logarithm is nearly straight.
    slack = 1e-9 * served + 1e-300
    logs = np.log(np.maximum(served - levels, 0.0) + slack)
    curve = np.clip(
        CubicSpline(waits, logs)(grid[:-1]).reshape(len(waits) - 1, 16, -1), logs[1:, None], logs[:-1, None]
    )
    begun = (served + slack - np.exp(np.vstack([curve.reshape(len(grid) - 1, -1), logs[-1:]]))).T
    edges, rest = request.edges, served - begun[:, -1]
    nodes, weights = np.polynomial.legendre.leggauss(4 if clock.varies else 1)
    long_stays, work = rest.copy(), np.zeros(len(served))
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        times = edges[:-1] + node * np.diff(edges)
        long_stays += weight * clock.outlasting(times[:, None] + grid, begun, times + limit)
        work += weight * (clock.work(times[:, None] + grid, begun) + rest * clock.mean_from(times + limit))
    stakes = np.diff(clock.law.sf(limit - waits) + (waits >= limit) * 1e-9)
    doubts = (np.abs(np.diff(levels, axis=0)).sum(axis=1) * stakes + 1e-300) * np.diff(waits)
    return long_stays, work, doubts
