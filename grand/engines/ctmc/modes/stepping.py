"""Moving vectors of coefficients through time, on an ellipse that is widened until the generator fits it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import distance, resized
from grand.engines.common.interrupt import call_kernel
from grand.engines.common.modes import Mix
from grand.engines.ctmc.basis import Advance, Precision
from grand.engines.ctmc.modes.terms import levels_of, parameters_of, queue_terms, waiting_terms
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
# The shares of what the modes and the width of the window might add, which the ellipse first allows for.
_SWAY, _HEIGHT, _SPIN, _BULK = 1.0, 1.0, 1.0, 1.0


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


def ellipse_for(regime: Regime, arriving: float, level: int, drift: float, failures: int = 0) -> Ellipse:
    """For the levels up to `level`, when arrivals leave their fastest phase at the rate `arriving`."""
    expansion, speed = regime.expanded, regime.service_speed
    busy = min(level, regime.servers)
    depth, spectrum = min(expansion.depth, busy), spectrum_of(expansion.mix)
    sway = spectrum.sway * math.sqrt(depth * busy) * speed
    rate = arriving + (busy * abs(expansion.exit_rate) + depth * spectrum.decay) * speed + _SWAY * sway
    rate = (rate + (level - busy) * regime.patience_speed + 1e-6 * speed) * _LONGER**failures
    height = drift + _HEIGHT * sway + _SPIN * math.sqrt(depth * spectrum.spin * speed * rate)
    if failures:
        height = (height + 0.05 * rate) * _HIGHER**failures
    return Ellipse(rate, min(max(height, 0.02 * rate), rate))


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


def longest_wait(regime: Regime, top: int, floor: float) -> float:
    """A time after which next to nobody with up to `top` ahead still waits, if the servers are many."""
    if regime.servers < 20 or regime.expanded.passing:
        return math.inf
    # The departures have a nearly normal law, with a variance of under this many times their mean.
    spread = math.sqrt(-math.log(floor) * max(regime.service.law.scv, 1.0))
    departures = (spread + math.sqrt(spread**2 + top + 1)) ** 2
    return departures / (regime.servers * regime.service_speed * min(regime.expanded.exit_rate, 1.0))


def _outlook(grid: Floats, state: State, rate: float, time: float) -> tuple[float, int]:
    """How fast the bulk of the mass moves, and a level that it should stay under for `time`."""
    regime, phases = state.regime, state.arrivals.phases
    sizes = np.abs(grid[:, 0] if phases == 1 else grid[:, :phases].sum(axis=1))
    held = sizes.nonzero()[0]
    if not len(held):
        return 0.0, len(grid)
    low, high = int(held[0]), int(held[-1])
    mean = float(sizes[held] @ held / sizes.sum())
    serving, impatience = regime.expanded.exit_rate * regime.service_speed, regime.patience_speed
    servers = regime.servers
    busy = min(mean, servers)
    leaving = busy * serving + (mean - busy) * impatience
    rise = max(rate - leaving, 0.0) * time
    if rate < servers * serving:
        rise = min(rise, max(rate / serving - mean, 0.0))
    elif impatience:
        rise = min(rise, max(servers + (rate - servers * serving) / impatience - mean, 0.0))
    noise = 8 * math.sqrt(min((rate * state.arrivals.top_rate + leaving) * time, mean + rise))
    drift = abs(rate - leaving) + _BULK * (high - low) / 12 * (serving if low < servers else impatience)
    if phases > 1:
        drift += rate * state.arrivals.top_rate / 2
    return drift, int(mean + rise + math.hypot(high - mean, noise)) + 3 * LANES


def _leg(
    grid: Floats,
    state: State,
    rate: float,
    times: Floats,
    length: float,
    room: int,
    floor: float,
    report: Floats,
) -> tuple[Floats, float]:
    """The results at those of `times` that one leg reaches, at its end, and their integral; and that end.

    `grid` is by (level, plane). If it has the planes of a cohort, they count shares of the arrivals in `length`.
    """
    regime, arrivals, expansion = state.regime, state.arrivals, state.regime.expanded
    cohort, full = grid.shape[1] > regime.block * arrivals.phases, regime.servers + room + 1
    terms = queue_terms(regime.service.phases, expansion.depth, arrivals, room < UNLIMITED, cohort)
    levels, stop, failures, count = levels_of(regime, room, 0), float(times[-1]), 0, 0
    size = terms.places.shape[1]
    while True:
        drift, reach = _outlook(grid, state, rate, stop)
        wanted = min(max(reach, count, len(grid) if cohort else 0), full)
        ellipse = ellipse_for(
            regime, rate * arrivals.top_rate, wanted - 1, math.inf if cohort else drift, failures
        )
        if cohort:
            ellipse = Ellipse(*[ellipse.rate + regime.patience_speed] * 2)
        if (longest := _leg_length(ellipse, size, wanted)) < stop / 1.5:
            stop = longest
            continue
        count = wanted
        require_fit(regime, arrivals.phases, max(count - regime.servers, 0))
        wanted_times = times if stop == times[-1] else np.append(times[times < stop], stop)
        results, found = (
            np.zeros((1, len(wanted_times) + 1, max(count, regime.servers + 1), grid.shape[1])),
            np.zeros(5),
        )
        parameters = parameters_of(regime, ellipse.rate, rate, 1 / length) * (2 / sum(ellipse))
        arguments = (
            terms,
            parameters,
            levels,
            ellipse,
            grid[None],
            wanted_times[None],
            0.0,
            floor,
            count,
            count == full,
        )
        status = call_kernel(_is_long(ellipse, stop, size, count), faber.series, *arguments, results, found)
        if status == faber.DONE:
            report += found
            return results[0, :, : min(max(int(found[faber.REACHED]), regime.servers + 1), full)], stop
        if status == faber.OUTGROWN:
            count += max(count - regime.servers, 0) // 2 + 4 * LANES + int(3 * math.sqrt(count))
        else:
            failures = _failed(failures)


def advance(
    state: State,
    rate: float,
    times: Floats,
    room: int,
    precision: Precision,
    with_cohort: bool,
    progress: Callable[[float], object] | None,
) -> Advance:
    regime, length = state.regime, float(times[-1])
    servers, block, planes = regime.servers, regime.block, regime.block * state.arrivals.phases
    grid, report = state.vector.reshape(-1, planes), np.zeros(5)
    found: list[Floats] = []
    integral, waiting = np.zeros(0), np.zeros(2)
    now, levels, settled, expected = 0.0, 0, False, 0
    if with_cohort:
        expected = _outlook(grid, state, rate, length)[1]
    while now < length:
        # Only the last arrivals can still be waiting at the end.
        until = length
        if with_cohort and grid.shape[1] == planes and max(expected, levels) > servers:
            top = (len(grid) if now else expected) - servers - 1
            early = length - longest_wait(regime, top, precision.floor)
            if early > now + 0.1 * length:
                until = early
            else:
                grid = np.hstack([grid, np.zeros((len(grid), 2 * block))])
        later = times[len(found) :]
        later = (later if until == length else np.append(later[later < until], until)) - now
        if settled and grid.shape[1] == planes:
            results, stop = np.array([*[grid] * len(later), grid * later[-1]]), float(later[-1])
        else:
            results, stop = _leg(grid, state, rate, later, length, room, precision.floor, report)
        if (
            with_cohort
            and max(expected, levels) <= servers < results.shape[1]
            and results[-1, servers:].any()
        ):
            expected = results.shape[1]
            continue
        before, grid, levels = grid, results[-2], max(levels, results.shape[1])
        now = until if stop == later[-1] else now + stop
        flat = results[:, :, :planes].reshape(len(results), -1)
        if now == length and not integral.size:
            vectors = flat
        else:
            found += list(flat[: -1 if now == length else -2])
            integral = resized(integral, levels * planes) + resized(flat[-1], levels * planes)
            if now == length:
                vectors = np.array([*(resized(vector, len(integral)) for vector in found), integral])
            else:
                settled = settled or distance(before.ravel(), grid.ravel()) < precision.drift * stop / length
                if progress is not None:
                    progress(now / length)
        if grid.shape[1] > planes:
            waiting += results[-1, :, planes::block].sum(axis=0)
    top, arrived = levels - servers - 1, rate * length
    cohort, ended = _NO_COHORT, (0.0, 0.0, 0.0)
    if grid.shape[1] > planes:
        cohort = grid[servers:, planes:].reshape(-1, 2, block).transpose(1, 0, 2).reshape(2, -1)
        cohort = resized(cohort, (top + 1) * block) * [[arrived], [arrived * length]]
        if regime.expanded.passing:
            joining = vectors[-1].reshape(levels, block, -1)[servers : servers + room, 0]
            left, left_wait = cohort[:, ::block].sum(axis=1).tolist()
            wait, aged = waiting[0] * arrived, waiting[1] * arrived * length
            gave_up = regime.patience_speed * wait
            served = rate * float((joining @ state.arrivals.rates).sum()) - left - gave_up
            ended = (served, gave_up, wait - left_wait - regime.patience_speed * aged)
    lost = float(report[faber.LOST])
    return Advance(
        State(vectors[-2].copy(), top, regime, state.arrivals),
        vectors,
        cohort,
        lost,
        lost * arrived if cohort.size else 0.0,
        _ROUNDING * report[faber.STEPS] + precision.drift * settled,
        ended,
    )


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
        ellipse = ellipse_for(regime, 0.0, regime.servers + count - 1, math.inf, failures)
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
