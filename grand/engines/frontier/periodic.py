"""The pass over a horizon in its periodic steady state, on one grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grand.engines.common.limits import TOL, WITHOUT_PERIODIC
from grand.engines.common.periodic import least_moving
from grand.engines.frontier.runner import Leg, Pass, Runner
from grand.engines.frontier.state import State, first_state, side_by_side, with_mass
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import offer
from grand_kernels.frontier import layout

# Warm-ups to try, in units of the queue's memory.
_WARM_UPS = (4.0, 6.0, 9.0, 14.0, 24.0, 48.0)
# A slow queue's fixed point is sought for a map of several laps, which spans this share of its memory.
_SHARE_OF_MEMORY = 0.1
_MOST_SEGMENTS = 200_000
_MOST_CELLS_UNSERVED = 20_000
_SHARE_LEFT_WAITING = 1e-3
_REMEMBERED = 30
_MOST_ROUNDS = 1000
_ROUNDING = 1e-14
# The measures of so many earlier rounds are compared with those of the last.
_COMPARED = 3

# The largest relative difference of a measure between two sets of tallies.
Apart = Callable[[Floats, Floats], float]


def periodic_pass(
    runner: Runner, target: float, rarity: float, least_warm_up: float, apart: Apart | None = None
) -> Pass:
    """The steady state, to within `target`, and its measures too if `apart` is given.

    `rarity` is the chance of the rarest event that is measured.
    """
    model = runner.model
    start = first_state(model, runner.depth)
    if not runner.segments["servers"].any():
        return _never_open(runner, start, target)
    if model.memory * _WARM_UPS[0] < model.horizon:
        found, start = _by_warm_up(runner, start, target, rarity, least_warm_up)
        if found is not None:
            return found
    return _by_acceleration(runner, start, target, rarity, apart)


def _never_open(runner: Runner, state: State, target: float) -> Pass:
    """With no servers the frontier only falls behind, until the customers whom it waits for have all gone."""
    # Only customers still waiting are misplaced here, so no rare event calls for a finer threshold.
    finer, runner.negligible = runner.negligible, target * _SHARE_LEFT_WAITING
    model, segments, rows = runner.model, runner.segments, runner.model.rows
    arrivals = np.bincount(segments["row"], segments["rate"] * segments["length"], rows + 1)
    most = math.ceil(_MOST_CELLS_UNSERVED / max(segments["periods"][segments["rate"] > 0].sum(), 1))
    if arrivals.sum() * model.survival.highest(np.array([most * model.ticks]))[0] > runner.negligible:
        raise TooLargeError(
            f"With no servers at all, customers would still be waiting after {most:,} cycles. Add servers, or solve "
            f"a finite horizon {WITHOUT_PERIODIC}."
        )
    laps = 0
    # Not before all of the first lap's arrivals have gone is every earlier lap sure to have left nobody.
    while laps == 0 or state.cells[layout.BEGIN, 0] < (1 - laps) * model.horizon - model.slack:
        more = 1 + laps // 4
        state, laps = runner.laps(state, more, reported=False).state, laps + more
    # The law of the queue is cut at the same threshold, and a queue may be rarer than that.
    runner.negligible = min(finer, runner.negligible)
    leg = runner.laps(state, 1)
    # Everyone gives up, and every virtual wait is infinite.
    leg.tallies[layout.ABANDONED], leg.tallies[layout.P_LATE] = arrivals, 1.0
    log = np.column_stack([np.arange(float(rows)), np.zeros(rows), np.ones(rows)])
    return Pass(leg.tallies[:, :-1], log, np.ones(rows), leg.state)


def _by_warm_up(
    runner: Runner, state: State, target: float, rarity: float, least: float
) -> tuple[Pass | None, State]:
    """Start empty and run on into a second lap, until the state is what it was one lap before.

    The lap in between is the answer, so the cost is one horizon and a warm-up no longer than is needed.
    """
    model = runner.model
    times = [model.memory * factor for factor in _WARM_UPS if model.memory * factor >= least]
    cuts = sorted({0, model.inside, *np.searchsorted(runner.segments["start"], times).tolist()})
    legs: list[Leg] = []
    for first, last in list(itertools.pairwise(cuts)) * 2:
        legs.append(runner.run(state, first, last))
        state = legs[-1].state
        if last == model.inside:
            state = end = state.earlier_by(model.horizon, model.ticks)
        if len(legs) >= len(cuts):
            before, lap = legs[-len(cuts)], legs[1 - len(cuts) :]
            gap = _distance(before.state, lap[-1].state, model.within, rarity)
            gap /= -math.expm1(-model.horizon / model.memory)
            if gap <= target:
                warm_up = max(
                    (time for time in times if time <= runner.segments["start"][last % model.inside]),
                    default=math.inf,
                )
                return replace(_pass_of(runner, lap, end, gap), warm_up=warm_up), state
    return None, state


def _by_acceleration(runner: Runner, state: State, target: float, rarity: float, apart: Apart | None) -> Pass:
    """Anderson's (1965) method: start each round from the mixture of earlier ends that moves least."""
    model = runner.model
    laps = max(min(int(_SHARE_OF_MEMORY * model.memory / model.horizon), _MOST_SEGMENTS // model.inside), 1)
    # How far the state is from the fixed point, for each unit by which a round moves it.
    leverage = 1 / -math.expm1(-laps * model.horizon / model.memory)
    # Trimming makes the map uneven, and extrapolating along it magnifies that.
    runner.negligible = max(runner.negligible * 1e-3, 1e-16)
    starts: list[State] = []
    legs: list[Leg] = []
    state = runner.laps(state, laps).state
    for _ in range(_MOST_ROUNDS):
        leg = runner.laps(state, laps)
        starts, legs = [*starts[-_REMEMBERED:], state], [*legs[-_REMEMBERED:], leg]
        ends = [one.state for one in legs]
        like, masses = side_by_side(ends + starts)
        made, given = np.split(masses, 2)
        moves = made - given
        if len(moves) > 1 and (change := np.abs(moves[-1] - moves[0]).sum()) > 0:
            leverage = max(leverage, np.abs(given[-1] - given[0]).sum() / change)
        moved = _distance(state, leg.state, model.within, rarity)
        if moved * leverage <= target:
            leverage = max(leverage, _leverage_seen(starts, legs, model.within, rarity, apart))
        if (gap := moved * leverage) <= target:
            leg = leg if laps == 1 else runner.laps(leg.state, 1)
            return _pass_of(runner, [leg], leg.state, gap)
        state = with_mass(like, least_moving(moves) @ made)
    remedy = offer("tol", f"give a larger {TOL}, ")
    raise TooLargeError(
        f"The queue is still {gap:.1g} from its periodic steady state after {_MOST_ROUNDS * laps:,} cycles, so it "
        f"is very near to overload. Add servers, {remedy}or solve a finite horizon {WITHOUT_PERIODIC}."
    )


def _leverage_seen(
    starts: list[State], legs: list[Leg], within: float, rarity: float, apart: Apart | None
) -> float:
    """The most by which an earlier round's move understated how far its state, or its measures, had yet to go."""
    leverage, last = 1.0, legs[-1]
    for ago, (start, leg) in enumerate(zip(starts[-2::-1], legs[-2::-1], strict=True)):
        left = _distance(start, last.state, within, rarity)
        if apart and ago < _COMPARED:
            left = max(left, apart(last.tallies[:, :-1], leg.tallies[:, :-1]))
        leverage = max(leverage, left / max(_distance(start, leg.state, within, rarity), _ROUNDING))
    return leverage


def _pass_of(runner: Runner, lap: list[Leg], end: State, gap: float) -> Pass:
    tallies = np.sum([leg.tallies for leg in lap], axis=0)[:, :-1]
    forever = np.zeros(runner.model.rows)
    return Pass(tallies, np.concatenate([leg.log for leg in lap]), forever, end, gap)


def _held(state: State, cells: int) -> Floats:
    """States at one point of the cycle have the same cells, counted back from the newest."""
    held = np.zeros((*state.held.shape[:2], cells))
    held[:, :, cells - state.held.shape[2] :] = state.held
    return held


def _distance(one: State, later: State, within: float, rarity: float) -> float:
    """Total variation, or the relative change of a part that some measure rests on alone, if that is larger."""
    cells = max(one, later, key=lambda state: state.cells.shape[1]).cells
    count = cells.shape[1]
    ages, held = np.arange(count, 0, -1), _held(later, count)
    change = held - _held(one, count)
    masses, misses, moved = later.variation(held), later.variation(change), later.chances(change)
    idle, idle_misses = later.variation(later.levels), later.variation(later.levels - one.levels)
    # Long waits weigh as they do in a variance.
    weights = 1 + (ages * max(masses.sum(), rarity) / max(float(masses @ ages), rarity)) ** 2
    # Cells that the earlier state is too young to have may be all that there is yet to show of late customers.
    late = (cells[layout.END, -1] - cells[layout.BEGIN] > within) | (ages > one.cells.shape[1])
    variance = masses @ ages**2 - (masses @ ages) ** 2
    return float(
        max(
            (idle_misses.sum() + misses @ weights / max(float(masses @ weights), rarity)) / 2,
            idle_misses.sum() / max(idle.sum(), rarity) / 2,
            idle_misses[1:].sum() / max(idle[1:].sum() + masses.sum(), rarity),
            abs(moved @ late) / max(float(masses @ late), rarity),
            abs(moved @ ages**2) / max(float(variance), float(masses @ ages), rarity),
        )
    )
