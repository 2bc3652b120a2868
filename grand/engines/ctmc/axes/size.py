"""How far each axis must reach and what a solve will cost, worked out before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grand.engines.common.limits import AUTO, SIMULATE, TOL
from grand.engines.ctmc.axes.model import Model
from grand.engines.ctmc.axes.moves import Box
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import offer
from grand_kernels.common.lanes import LANES

# The most numbers in one state, and in all those that a pass keeps.
MAX_NUMBERS, MAX_KEPT_NUMBERS = 12_000_000, 250_000_000
MAX_SECONDS = 1200.0
# A solve that has begun may pass the limits on numbers by this factor, so that a low forecast does not waste its work.
LEEWAY = 2.0
# On a nominal core.
SECONDS_PER_TERM, SECONDS_PER_NUMBER, SECONDS_PER_PIECE, SECONDS_PER_GENERATOR = 2e-10, 8e-9, 1.5e-4, 1.5e-3
# The exponents tried in Chernoff's bound on a queue.
_TILTS = np.geomspace(1e-4, 12.0, 48)
# The share of the reach that is first given room: the bounds are loose, and a box that is too small grows.
_FIRST_SHARE = 0.8


class Forecast(NamedTuple):
    box: Box
    steps: float  # In one pass.
    rows: float  # That hold mass.
    places: float  # That hold mass in each of them.


def past_limits(reason: str) -> TooLargeError:
    return TooLargeError(
        f"{reason}. Give {offer('tol', f'a larger {TOL}, ')}fewer classes or phases, or use {AUTO} or {SIMULATE}."
    )


def box_around(sizes: Sequence[int], places: int) -> Box:
    """With these sizes of the side axes and of the main queue, and so many `places` to be served in."""
    zero = (places // LANES + 1) * LANES
    return Box(tuple(sizes[:-1]), zero, zero + -(-sizes[-1] // LANES) * LANES)


def numbers_in(model: Model, box: Box, planes: int) -> float:
    return math.prod(map(float, box.sides)) * planes * len(model.arrivals.d0) * box.width


def require_fit(model: Model, box: Box, planes: int, leeway: float = 1.0) -> None:
    if (numbers := numbers_in(model, box, planes)) > MAX_NUMBERS * leeway:
        axes = " by ".join(f"{size:,}" for size in (*box.sides, box.width))
        raise past_limits(
            f"The numbers present and away take {axes} values, with {planes * len(model.arrivals.d0):,} numbers "
            f"for each. That makes {numbers:.2g}, past the limit of {MAX_NUMBERS:,}"
        )


def require_room(kept: float, leeway: float = 1.0) -> None:
    if kept > MAX_KEPT_NUMBERS * leeway:
        raise past_limits(
            f"The rows and epochs of this queue would keep over {kept * 8 // 1e9:,.0f} GB of states"
        )


def forecast(model: Model, heads: float, floor: float) -> Forecast:
    """For `heads` customers at time 0, if states with a chance under `floor` are dropped."""
    lengths, rarity = np.diff(model.edges), -math.log(floor)
    means = np.column_stack([mean_services(model, group) for group in range(len(model.groups))])
    places = model.servers * model.chats
    speed = model.chats / model.concurrency[-1]
    rates, away = _with_returns(model, model.servers * speed / means[:, -1])
    loads, totals = np.cumsum(rates * means, axis=1), np.cumsum(rates, axis=1)
    capacities = model.servers[:, None] * speed * np.divide(totals, loads, out=1 / means, where=loads > 0)
    impatience = np.minimum.accumulate(np.column_stack([group.impatience for group in model.groups]), axis=1)
    joining = totals * (1 - model.balking[-1])
    backlog = max(heads - places[0], 0) * np.cumsum([group.shares[0] for group in model.groups])
    reaches = _queue_reaches(model, joining, capacities, impatience, backlog, rarity)
    reaches = np.minimum(reaches + len(model.balking) - 1, max(model.room, backlog[-1]))
    # Of a long queue, a group has at most about its own share; a lower one more, as it waits longer.
    own = np.divide(lengths @ rates, lengths @ totals, out=np.ones(len(reaches)), where=lengths @ totals > 0)
    reaches[1:] = np.minimum(reaches[1:], reaches[1:] * np.sqrt(own[1:]) * 1.5 + 2)
    sides = [*reaches[:-1], *(_poisson_reach(mean, rarity) for mean in away)]
    if model.counts_overtime:
        sides.append(max(int((np.roll(model.servers, 1) - model.servers).max()), 1) / _FIRST_SHARE + 2)
    box = box_around(
        [int(min(reach, 1e9) * _FIRST_SHARE) + 3 for reach in (*sides, reaches[-1])], int(places.max())
    )
    fastest = np.maximum(model.speeds * -np.diag(model.generator), 0.0).mean(axis=1)
    events = totals[:, -1] * -np.diag(model.arrivals.d0).min() + model.servers * speed * np.minimum(
        fastest, 2 / means[:, -1]
    )
    events += np.column_stack([group.impatience for group in model.groups]) @ reaches * _FIRST_SHARE
    events += sum(one.speed * box.sides[axis] for axis, one in model.away.items())
    steps = events * lengths
    queues = len(model.groups) - 1
    # Mass lies in a simplex of the queues, and within some standard deviations on the other axes.
    rows = (
        math.prod(box.sides[:queues])
        / math.factorial(queues)
        * math.prod(0.7 * side for side in box.sides[queues:])
    )
    idle = min(box.zero, 2 * math.sqrt(2 * rarity * box.zero)) * (not queues)
    held = (box.width - box.zero) / (queues + 1.5) + idle + LANES
    return Forecast(box, float((steps + np.sqrt(2 * rarity * steps) + 4).sum()), max(rows, 1.0), held)


def mean_services(model: Model, group: int) -> Floats:
    """By epoch."""
    return (model.groups[group].starts * times_left(model)).sum(axis=1)


def times_left(model: Model) -> Floats:
    """(epoch, phase): the mean service time from each phase on."""
    return np.linalg.solve(-model.generator, np.ones(len(model.generator))) / model.speeds


def _with_returns(model: Model, capacity: Floats) -> tuple[Floats, list[float]]:
    """The arrival rates by (epoch, group), and the most who are away on each axis, as a fluid."""
    if not model.away:
        return model.rates, []
    redial, revisit = (one.chance if one else 0.0 for one in (model.redial, model.revisit))
    lengths, rates = np.diff(model.edges).tolist(), np.zeros(len(capacity))
    speeds = [one.speed if one else 0.0 for one in (model.redial, model.revisit)]
    away, most = [0.0, 0.0], [0.0, 0.0]
    for _ in range(3 if model.periodic else 1):
        for epoch, (length, fresh, most_served) in enumerate(
            zip(lengths, model.rates[:, 0], capacity, strict=True)
        ):
            if model.periodic and len(lengths) == 1:
                length = 30 / min(filter(None, speeds))
            parts = min(math.ceil(length * max(speeds)), 50)
            for _ in range(parts):
                rate = fresh + away[0] * speeds[0] + away[1] * speeds[1]
                # Even a queue with enough servers loses some, by about the root of their number.
                margin = 0.8 * rate / math.sqrt(model.servers[epoch] + 1)
                lost = min((rate - most_served + math.hypot(rate - most_served, margin)) / 2, rate)
                for axis, flow in enumerate((redial * lost, revisit * (rate - lost))):
                    if flow:
                        away[axis] += (flow / speeds[axis] - away[axis]) * -math.expm1(
                            -speeds[axis] * length / parts
                        )
                        most[axis] = max(most[axis], away[axis])
                rates[epoch] = rate
    return rates[:, None], [mean for mean, speed in zip(most, speeds, strict=True) if speed]


def _poisson_reach(mean: float, rarity: float) -> float:
    return (mean + math.sqrt(2 * mean * rarity) + rarity / 3) / _FIRST_SHARE


def _queue_reaches(
    model: Model, joining: Floats, capacities: Floats, impatience: Floats, backlog: Floats, rarity: float
) -> Floats:
    """For each group, a length that it and the higher ones together pass with a chance of about exp(-rarity).

    Lindley's recursion is followed for the logarithm of the generating function, which gives Chernoff's bound.
    """
    lengths, fading = (
        np.diff(model.edges)[:, None, None],
        impatience[:, :, None] * -np.expm1(-_TILTS) / _TILTS,
    )
    drifts = joining[:, :, None] * np.expm1(_TILTS) + capacities[:, :, None] * np.expm1(-_TILTS)
    fading = np.maximum(fading, impatience[:, :, None] / 2) * lengths
    kept = np.exp(-fading)
    gains = (
        drifts * lengths * np.divide(-np.expm1(-fading), fading, out=np.ones(kept.shape), where=fading > 0)
    )
    logs = backlog[:, None] * _TILTS
    if model.periodic:
        after = np.exp(np.cumsum(fading, axis=0) - fading.sum(axis=0))
        logs = np.maximum((gains * after).sum(axis=0), 0.0) / np.maximum(
            -np.expm1(-fading.sum(axis=0)), 1e-12
        )
    history = [logs]
    for _ in range(1 + model.periodic):
        for gain, keep in zip(gains, kept, strict=True):
            history.append(np.maximum(history[-1] * keep + gain, 0.0))
    return ((np.array(history) + rarity) / _TILTS).min(axis=2).max(axis=0)


def seconds_to_build(model: Model, chains: int) -> float:
    """The generators of so many `chains`, one for each level of staff."""
    return chains * len(np.unique(model.servers)) * (1 + model.sides) * SECONDS_PER_GENERATOR


def seconds_of(model: Model, size: Forecast, planes: int, modes: int, pieces: int, passes: float) -> float:
    """Raises TooLargeError if the solve is past a limit."""
    require_fit(model, size.box, planes)
    terms = 3 + 2 * model.sides + 3.0 * modes
    lines = size.rows * planes * len(model.arrivals.d0)
    require_room(2 * pieces * lines * (size.places + LANES))
    # Arrays span the whole box, however little of it holds mass.
    each_piece = SECONDS_PER_PIECE + numbers_in(model, size.box, planes) * SECONDS_PER_NUMBER
    seconds = passes * (
        size.steps * lines * (size.places + LANES) * terms * SECONDS_PER_TERM + pieces * each_piece
    )
    if seconds > MAX_SECONDS:
        raise past_limits(
            f"This queue needs about {size.steps * passes:.1e} steps on {lines * size.places:,.0f} states, which "
            f"would take over {MAX_SECONDS / 60:g} minutes"
        )
    return seconds
