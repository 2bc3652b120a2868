"""Moving vectors of coefficients through time, on an ellipse that is widened until the generator fits it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import distance, resized, stacked
from grand.engines.common.interrupt import call_kernel
from grand.engines.common.modes import Mix
from grand.engines.ctmc.basis import Advance, Precision
from grand.engines.ctmc.modes.terms import levels_of, parameters_of, queue_terms, value_terms, waiting_terms
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import UNLIMITED, Regime, State, require_fit
from grand.model.checks import Floats
from grand_kernels.common.lanes import LANES
from grand_kernels.ctmc import faber
from grand_kernels.ctmc.faber import Ellipse

# A leg has at most this many events of the fastest state, and about a tenth of a second's work.
_EVENTS_PER_LEG, _TERMS_PER_LEG = (2_000, 50_000), 2e9
_ROUNDING = 1e-15
# Each failure makes the ellipse this much longer and higher.
_LONGER, _HIGHER, _MOST_FAILURES = 1.15, 1.5, 40
_NO_COHORT = np.zeros((2, 0))
# A series takes the further steps that a flat ellipse needs by itself, but in a leg of many events its terms would
# grow too large. So the ellipse has from this share of its full height, to all of it at so many events.
_LEAST_HEIGHT, _EVENTS_AT_FULL_HEIGHT = 0.3, 4_000
# The window reaches about so many standard deviations past the mean.
_DEVIATIONS = 7
# With fewer, all can be held up by long services, and the departures are far from normal.
MANY_SERVERS = 20


class Unstable(Exception):
    """The chain at this depth grows without bound. A deeper one may not."""


class Spectrum(NamedTuple):
    """What the modes add to the rates of servers in the mix, at mean 1."""

    decay: float  # For each server in a mode: the fastest rate, and the height of the ellipse that it needs.
    spin: float
    sway: float  # Times the root of the servers and the depth, how far the modes move the rate of ending.


@lru_cache(maxsize=4096)
def spectrum_of(mix: Mix) -> Spectrum:
    if mix.modes.phases == 1:
        return Spectrum(0.0, 0.0, 0.0)
    moves, restarts = mix.generator[1:, 1:], np.outer(mix.exits[1:], mix.initial[1:])
    roots = np.linalg.eigvals(np.array([moves, moves + restarts, moves - restarts]))
    decay = np.maximum(-roots.real, 0.1)
    feedback = abs(mix.exits[1]) * (abs(mix.initial[1] * mix.exits[0]) + abs(mix.generator[0, 1])) / 2
    return Spectrum(float(decay.max()), float((roots.imag**2 / decay).max() / 2), 2 * math.sqrt(feedback))


def ellipse_for(
    regime: Regime, arriving: float, level: int, drift: float, time: float, failures: int
) -> Ellipse:
    """For the levels up to `level`, when arrivals leave their fastest phase at the rate `arriving`."""
    expansion, speed = regime.expanded, regime.service_speed
    busy = min(level, regime.servers)
    depth, spectrum = min(expansion.depth, busy), spectrum_of(expansion.mix)
    sway = spectrum.sway * math.sqrt(depth * busy) * speed
    rate = arriving + (busy * abs(expansion.exit_rate) + depth * spectrum.decay) * speed + sway
    rate = (rate + (level - busy) * regime.patience_speed + 1e-6 * speed) * _LONGER**failures
    height = sway + math.sqrt(depth * spectrum.spin * speed * rate) + math.sqrt(level) * speed
    height = drift + height * min(_LEAST_HEIGHT + rate * time / _EVENTS_AT_FULL_HEIGHT, 1.0)
    if failures:
        height = (height + 0.05 * rate) * _HIGHER**failures
    return Ellipse(rate, min(max(height, 0.02 * rate), rate))


def _leaving(regime: Regime, level: float) -> float:
    """The rate at which customers leave, if the servers are in the mix."""
    busy = min(level, regime.servers)
    return busy * regime.expanded.exit_rate * regime.service_speed + (level - busy) * regime.patience_speed


def _leg_length(ellipse: Ellipse, terms: int, levels: int) -> float:
    steps = _TERMS_PER_LEG / (terms * levels)
    events = min(max(steps * ellipse.rate / ellipse.height, _EVENTS_PER_LEG[0]), _EVENTS_PER_LEG[1])
    return events / ellipse.rate


def _is_long(ellipse: Ellipse, time: float, terms: int, levels: int) -> bool:
    return (ellipse.height * time + 50) * terms * levels > _TERMS_PER_LEG


def _failed(failures: int) -> int:
    if failures >= _MOST_FAILURES:
        raise Unstable
    return failures + 1


class _Outlook(NamedTuple):
    """A guess at what the number present does in some time."""

    drift: float  # How fast the bulk of the mass moves.
    mean: float  # The highest that the mean gets,
    margin: float  # and how far above it there is any mass.

    @property
    def levels(self) -> int:
        return int(self.mean + self.margin) + 3 * LANES


class _Course:
    """A piece, gone through in legs. Its `grid` is by (level, plane).

    Once the arrivals are followed it has two more sets of planes: the share of the piece's arrivals who still wait,
    and their wait so far in lengths of the piece.
    """

    def __init__(self, state: State, rate: float, length: float, room: int, floor: float) -> None:
        self.regime, self.arrivals = state.regime, state.arrivals
        self.rate, self.length, self.room, self.floor = rate, length, room, floor
        self.planes = state.regime.block * state.arrivals.phases
        self.grid, self.lost, self.steps = state.vector.reshape(-1, self.planes), 0.0, 0.0

    @property
    def following(self) -> bool:
        return self.grid.shape[1] > self.planes

    def follow_arrivals(self) -> None:
        self.grid = resized(self.grid, self.planes + 2 * self.regime.block)

    def outlook(self, time: float) -> _Outlook:
        regime, rate, phases = self.regime, self.rate, self.arrivals.phases
        sizes = np.abs(self.grid[:, 0] if phases == 1 else self.grid[:, :phases].sum(axis=1))
        held = sizes.nonzero()[0]
        if not len(held):
            return _Outlook(0.0, 0.0, len(sizes))
        high, sizes = int(held[-1]), sizes[held]
        mean, servers = float(sizes @ held / sizes.sum()), regime.servers
        serving, impatience = regime.expanded.exit_rate * regime.service_speed, regime.patience_speed
        leaving = _leaving(regime, mean)
        rise, events = max(rate - leaving, 0.0) * time, rate * self.arrivals.top_rate
        if rate < servers * serving:
            rise = min(rise, max(rate / serving - mean, 0.0))
        elif impatience:
            rise = min(rise, max(servers + (rate - servers * serving) / impatience - mean, 0.0))
        noise = _DEVIATIONS * math.sqrt(min((events + leaving) * time, mean + rise))
        drift = abs(rate - leaving)
        return _Outlook(drift + events / 2 * (phases > 1), mean + rise, math.hypot(high - mean, noise))

    def longest_wait(self, outlook: _Outlook, chance: float) -> float:
        """A time that an arrival waits longer than with no more than this `chance`."""
        regime = self.regime
        if outlook.levels <= regime.servers:
            return 0.0
        if regime.servers < MANY_SERVERS or regime.is_passing:
            return math.inf
        # Solve departures = queue + z * deviation, where both the queue and the departures are nearly normal.
        squared, queue = -2 * math.log(chance), max(outlook.mean - regime.servers, 0.0) + 1
        half = squared * max(regime.service.law.scv, 1.0) * 0.75
        departures = (
            queue
            + half
            + math.sqrt(half**2 + 2 * half * queue + squared * (outlook.margin / _DEVIATIONS) ** 2)
        )
        return departures / (regime.servers * regime.service_speed * min(regime.expanded.exit_rate, 1.0))

    def leg(self, times: Floats) -> tuple[Floats, float]:
        """The grid at those of `times` that one leg reaches and at its end, then its integral; and that end."""
        regime, arrivals, grid = self.regime, self.arrivals, self.grid
        servers, full = regime.servers, regime.servers + self.room + 1
        terms = queue_terms(
            regime.service.phases, regime.expanded.depth, arrivals, self.room < UNLIMITED, self.following
        )
        levels, size = levels_of(regime, self.room, 0), terms.places.shape[1]
        stop, failures, least = float(times[-1]), 0, len(grid) if self.following else 0
        while True:
            outlook = self.outlook(stop)
            count = min(max(outlook.levels, least), full)
            ellipse = ellipse_for(
                regime, self.rate * arrivals.top_rate, count - 1, outlook.drift, stop, failures
            )
            if self.following:  # Those who wait only move down, so they need a circle.
                ellipse = Ellipse(ellipse.rate + regime.patience_speed, ellipse.rate + regime.patience_speed)
            if (longest := _leg_length(ellipse, size, count)) < stop / 1.5:
                stop = longest
                continue
            require_fit(regime, arrivals.phases, max(count - servers, 0))
            wanted = times if stop == times[-1] else np.append(times[times < stop], stop)
            results, report = (
                np.zeros((1, len(wanted) + 1, max(count, servers + 1), grid.shape[1])),
                np.zeros(5),
            )
            parameters = parameters_of(regime, ellipse.rate, self.rate, 1 / self.length) * (2 / sum(ellipse))
            chain = (terms, parameters, levels, ellipse)
            job = (grid[None], wanted[None], 0.0, self.floor, count, count == full, results, report)
            status = call_kernel(_is_long(ellipse, stop, size, count), faber.series, *chain, *job)
            if status == faber.DONE:
                lost, _, steps, _, reached = report.tolist()
                self.lost, self.steps = self.lost + lost, self.steps + steps
                return results[0, :, : min(max(int(reached), servers + 1), full)], stop
            if status == faber.OUTGROWN:
                least = count + max(count - servers, 0) // 2 + 4 * LANES + int(3 * math.sqrt(count))
            else:
                failures = _failed(failures)


def advance(
    state: State,
    rate: float,
    times: Floats,
    room: int,
    precision: Precision,
    calm: float,
    progress: Callable[[float], object] | None,
) -> Advance:
    regime, length = state.regime, float(times[-1])
    course, chance = _Course(state, rate, length, room, precision.floor), precision.share / 10
    planes, watching = course.planes, rate > 0 and calm < math.inf
    found: list[Floats] = []
    integral, waiting, now, settled = np.zeros(0), np.zeros(2), 0.0, False
    while now < length:
        until, wait = length, math.inf
        if watching and not course.following:
            # Only the last arrivals can still be waiting at the next change.
            wait = course.longest_wait(course.outlook(length - now), chance)
            until = min(length + calm - wait, length)
            if until < now + 0.1 * length and until < length:
                course.follow_arrivals()
                until = length
        later = times[len(found) :]
        later = (later if until == length else np.append(later[later < until], until)) - now
        if settled and not course.following:
            results, stop = np.array([*[course.grid] * len(later), course.grid * later[-1]]), float(later[-1])
        else:
            results, stop = course.leg(later)
        if wait == 0 and results[-1, regime.servers :].any():  # A queue has formed after all.
            course.follow_arrivals()
            continue
        before, course.grid = course.grid, results[-2]
        flat, first = results[:, :, :planes].reshape(len(results), -1), now == 0
        now = until if stop == later[-1] else now + stop
        if course.following and regime.is_passing:
            waiting += results[-1, :, planes :: regime.block].sum(axis=0)
        if first and now == length:
            vectors = flat
            break
        found += list(flat[: -1 if now == length else -2])
        integral = stacked([integral, flat[-1]]).sum(axis=0)
        settled = settled or distance(before.ravel(), course.grid.ravel()) < precision.drift * stop / length
        if progress is not None:
            progress(now / length)
    else:
        vectors = stacked([*found, integral])
    end = State(vectors[-2].copy(), vectors.shape[1] // planes - regime.servers - 1, regime, state.arrivals)
    error, arrived = _ROUNDING * course.steps + precision.drift * settled, rate * length
    missed = (course.lost * course.following + chance * (watching and end.top > 0)) * arrived
    if not course.following:
        return Advance(end, vectors, _NO_COHORT, course.lost, missed, error)
    cohort = course.grid[regime.servers :, planes:].reshape(-1, 2, regime.block).transpose(1, 0, 2)
    units = np.array([arrived, arrived * length])
    cohort = resized(cohort.reshape(2, -1), regime.busy_cells(end.top)) * units[:, None]
    moved = Advance(end, vectors, cohort, course.lost, missed, error)
    return _with_ended(moved, rate, room, *(waiting * units).tolist()) if regime.is_passing else moved


def _with_ended(moved: Advance, rate: float, room: int, waited: float, aged: float) -> Advance:
    """From the integrals over the piece of the number in the cohort, and of their wait so far."""
    _, _, regime, arrivals = moved.end
    joining = moved.vectors[-1].reshape(-1, regime.block, arrivals.phases)[regime.servers :][:room, 0]
    left, left_wait = moved.cohort[:, :: regime.block].sum(axis=1).tolist()
    gave_up = regime.patience_speed * waited
    served = rate * float((joining @ arrivals.rates).sum()) - left - gave_up
    return moved._replace(ended=(served, gave_up, waited - left_wait - regime.patience_speed * aged))


def carry(
    regime: Regime, vectors: Floats, times: Floats, floor: float, *, backward: bool, integrals: int = 0
) -> tuple[Floats, float]:
    """Move each row of `vectors`, on the chain of a patient customer, by its own time.

    Returns (row, output, cell), and the most that a row lost. After the vector itself come its `integrals`: over
    the time that a real customer would still be there, and of that times the time.
    """
    expansion, rows, impatience = regime.expanded, len(vectors), regime.patience_speed
    terms, levels = (
        waiting_terms(regime.service.phases, expansion.depth, backward),
        levels_of(regime, UNLIMITED, regime.servers),
    )
    grid = vectors.reshape(rows, -1, expansion.size)
    count, size, failures = grid.shape[1], terms.places.shape[1], 0
    lost, left = 0.0, 1.0
    total = None
    while True:
        ellipse = ellipse_for(regime, 0.0, regime.servers + count - 1, math.inf, 0.0, failures)
        longest = float(times.max())
        share = min(left, _leg_length(ellipse, size, count * rows) / longest) if longest else left
        results, report = np.zeros((rows, 1 + integrals, count, expansion.size)), np.zeros(5)
        parameters = parameters_of(regime, ellipse.rate) / ellipse.rate
        arguments = (
            terms,
            parameters,
            levels,
            ellipse,
            grid,
            (times * share)[:, None],
            impatience,
            floor,
            count,
            True,
        )
        long = _is_long(ellipse, longest * share, size, count * rows)
        if call_kernel(long, faber.series, *arguments, results, report) != faber.DONE:
            failures = _failed(failures)
            continue
        lost += report[faber.MOST_LOST]
        if total is None:
            total = results
        else:
            since = (times * (1 - left))[:, None, None, None]
            results[:, 2:] += since * results[:, 1:2]
            total[:, 0] = results[:, 0]
            total[:, 1:] += np.exp(-impatience * since) * results[:, 1:]
        left -= share
        if left <= 0 or not results[:, 0].any():
            return total.reshape(rows, 1 + integrals, -1), lost
        grid = np.ascontiguousarray(results[:, 0])


def values_back(
    regime: Regime,
    arrivals: ArrivalShape,
    rate: float,
    room: int,
    lowest: int,
    values: Floats,
    times: Floats,
    floor: float,
) -> Floats:
    """Take each of `values`, by (level from the `lowest`, plane of `value_terms`), back by its own time.

    Rewards, and the values of a cohort, are for the longest of the times as a whole.
    """
    rows, count, planes = values.shape
    terms = value_terms(regime.service.phases, regime.expanded.depth, arrivals, room < UNLIMITED, planes)
    levels, highest, length = levels_of(regime, room, lowest), lowest + count - 1, float(times.max())
    drift = max(abs(rate - _leaving(regime, level)) for level in (lowest, highest))
    circle = planes > terms.queue_planes or arrivals.phases > 1
    floor, size = max(floor, _ROUNDING * 1e-2) * float(np.abs(values).max() or 1.0), terms.places.shape[1]
    left, failures, values = 1.0, 0, np.ascontiguousarray(values)
    while left > 0:
        arriving = rate * arrivals.top_rate + regime.patience_speed
        ellipse = ellipse_for(regime, arriving, highest, math.inf if circle else drift, length, failures)
        share = min(left, _leg_length(ellipse, size, count * rows) / length)
        parameters = parameters_of(regime, ellipse.rate, rate, 1 / length) * (2 / sum(ellipse))
        results = np.zeros((rows, 1, count, planes))
        job = (values, (times * share)[:, None], 0.0, floor, count, True, results, np.zeros(5))
        long = _is_long(ellipse, length * share, size, count * rows)
        if call_kernel(long, faber.series, terms, parameters, levels, ellipse, *job) == faber.DONE:
            values, left = results[:, 0], left - share
        else:
            failures = _failed(failures)
    return values
