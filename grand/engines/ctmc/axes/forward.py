"""Forward in time: the state at time 0, the passes over the horizon, and all that can be read from the states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from grand.engines.common.periodic import fixed_point
from grand.engines.ctmc.axes.kept import Kept
from grand.engines.ctmc.axes.model import Model
from grand.engines.ctmc.axes.planes import Planes
from grand.engines.ctmc.axes.size import LEEWAY, require_room, times_left
from grand.engines.ctmc.axes.stepping import Chain, Stepper, leavers, padded
from grand.model.checks import Floats
from grand.model.progress import Progress
from grand.model.timeline import merge_times, step_at
from grand_kernels.common.jit import Ints

# States are read together, up to about this many numbers at a time.
_BATCH = 1_000_000
# At each step, a row drops less than this many times the floor.
_DROPPED_PER_ROW = 50
# A correction to a periodic state is moved at this size, so that it needs no wider windows than the state does.
_CORRECTION_SIZE = 1e-3
_MOST_GAIN = 1e12


class Pieces(NamedTuple):
    """The horizon cut at every epoch and every row."""

    edges: Floats
    epochs: Ints
    firsts: Ints  # The first piece of each row.

    def by_row(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts, axis=-1)


def pieces_of(model: Model, row_edges: Floats) -> Pieces:
    edges = merge_times(model.horizon, model.edges, row_edges)
    rows = step_at(row_edges[:-1], edges[:-1], model.horizon)
    return Pieces(
        edges, step_at(model.edges[:-1], edges[:-1], model.horizon), np.flatnonzero(np.diff(rows, prepend=-1))
    )


class Sweep(NamedTuple):
    starts: Kept  # By piece, after any change then.
    integrals: Kept
    peaks: Floats  # A state of one plane: the largest chances, at the ends of pieces or over them.
    overtime: Floats  # (group, piece)
    end: Floats
    lost: float  # The mass that was dropped.


def mass_of(chain: Chain, state: Floats) -> float:
    return float(state[..., : chain.phases, :].sum())


def with_heads(chain: Chain, heads: int) -> Floats:
    """Customers who have all just come, one after another."""
    model, box = chain.model, chain.box
    places = chain.servers[0] * model.chats
    busy, shares = min(heads, places), np.array([group.shares[0] for group in model.groups])
    start = chain.planes.start(shares @ np.array([group.starts[0] for group in model.groups]))
    planes = np.kron(np.linalg.matrix_power(start, busy)[0], model.arrivals._stationary)
    counts = np.indices((*box.sides, box.width))
    counts[-1] += places - busy - box.zero
    queues = np.concatenate([counts[: len(shares) - 1], counts[-1:]])
    possible = (
        (queues.sum(axis=0) == heads - busy) & (counts[-1] >= 0) & ~counts[len(shares) - 1 : -1].any(axis=0)
    )
    queues, chances = queues[:, possible], np.zeros(possible.shape)
    logs = np.log(np.maximum(shares, 1e-300)) @ queues - np.vectorize(math.lgamma, otypes=[float])(
        queues + 1.0
    ).sum(axis=0)
    chances[possible] = np.exp(logs + math.lgamma(heads - busy + 1))
    return chances[..., None, :] * planes[:, None]


def sweep(chain: Chain, pieces: Pieces, state: Floats, servers: int, progress: Progress) -> Sweep:
    """From `state`, which has so many `servers`."""
    starts, integrals, peaks = Kept(), Kept(), np.zeros(chain.reached().shape)
    overtime, lengths = np.zeros((len(chain.model.groups), len(pieces.epochs))), np.diff(pieces.edges)
    chain.tops[...], chain.row_steps, mass = 0, 0.0, mass_of(chain, state)
    for piece, epoch in enumerate(pieces.epochs.tolist()):
        if chain.servers[epoch] < servers and chain.model.rule != "preemptive":
            overtime[:, piece] = owed(chain, state, servers, chain.servers[epoch], epoch)
        start, servers = chain.changed(state, servers, epoch), chain.servers[epoch]
        state, integral = chain.advance(start, epoch, lengths[piece : piece + 1], True)
        starts.append(start)
        integrals.append(integral)
        if chain.planes.size > 1:
            peaks = padded(peaks, (*chain.box.sides, 1, chain.box.width))
            for one, weight in ((chain.fitted(start), 1.0), (integral, 1 / lengths[piece]), (state, 1.0)):
                peaks = np.maximum(peaks, weight * one[..., : chain.phases, :].sum(axis=-2, keepdims=True))
        require_room(starts.numbers + integrals.numbers, LEEWAY)
        progress(pieces.edges[piece + 1] / pieces.edges[-1])
    # Where little is dropped, the balance shows only rounding.
    lost = min(abs(mass - mass_of(chain, state)), _DROPPED_PER_ROW * chain.precision.floor * chain.row_steps)
    return Sweep(starts, integrals, peaks, overtime, state.copy(), lost)


def owed(chain: Chain, state: Floats, old: int, new: int, epoch: int) -> Floats:
    """By group: the time that those who leave go on serving, as `old` servers fall to `new` in `epoch`."""
    model, busy = chain.model, chain.moves.busy(old)
    if old == 0:
        return np.zeros(len(model.groups))
    fewest, more = leavers(model, busy, old, new)
    clearing = np.cumsum([0.0, *(np.array(model.concurrency) / np.arange(1, model.chats + 1)), 0.0])
    shares = ((old - new - more) * clearing[fewest] + more * clearing[fewest + 1]) / busy.clip(1)
    coefficients, left = _coefficients(chain, chain.fitted(state)[None])[0], times_left(model)[epoch]
    return np.array(
        [
            (chain.planes.in_service(left * group.phases, busy) * coefficients).sum(axis=0) @ shares
            for group in model.groups
        ]
    )


def _coefficients(chain: Chain, states: Floats) -> Floats:
    """(state, coefficient, place), over all the rows and arrival phases."""
    return states.reshape(len(states), -1, chain.planes.size, chain.phases, chain.box.width).sum(axis=(1, 3))


def settled(
    lean: Chain, planes: Planes, state: Floats | None, goal: float, progress: Progress
) -> tuple[Chain, Floats, float, float]:
    """The state that a cycle returns to, from a guess at it; its error; and for how many horizons an error lingers.

    It is found on the `lean` chain. The chain with all the `planes` takes over just long enough for them to fill.
    """
    model, flat, cycles = lean.model, _Flat(lean), 0.0
    lengths = np.diff(model.edges)
    if len(set(lean.keys)) == 1 and not np.ptp(lean.speeds, axis=0).any():
        # Any time is a cycle of a queue in which nothing varies. A long queue takes about its square of steps to mix.
        steps = min(max((lean.box.width - lean.box.zero) ** 2 / 20, 10 * lean.box.zero, 400), 20_000)
        lengths = np.array([steps / lean.rate(lean.generator(0), lean.speeds[0], model.horizon)])
    slowest = -np.linalg.eigvals(model.speeds.min(axis=0)[:, None] * model.generator).real.max()
    more, rest = divmod(-math.log(30 * goal) / slowest, lengths.sum())
    handover = int(np.searchsorted(np.cumsum(lengths)[:-1], lengths.sum() - rest))
    handed = np.zeros(0)

    def through(chain: Chain, state: Floats, first: int, servers: int) -> Floats:
        nonlocal cycles, handed
        for epoch in range(first, len(lengths)):
            state, servers = chain.changed(state, servers, epoch), chain.servers[epoch]
            handed = state if epoch == handover else handed
            state, cycles = (
                chain.advance(state, epoch, lengths[epoch : epoch + 1])[0],
                cycles + 1 / len(lengths),
            )
            progress(cycles / (cycles + 3))
        return state

    def cycle(vector: Floats) -> Floats:
        size = 1.0 if flat.mass(vector) > 0.5 else _CORRECTION_SIZE
        return flat.vector(through(lean, flat.state(vector * size), 0, lean.servers[-1])) / size

    if state is None:
        state = through(lean, with_heads(lean, 0), len(lengths) // 2, lean.servers[0])
    # With no guide to the slow drift, its error is judged by the largest gain that is seen.
    law, error, gain = fixed_point(
        cycle, flat.vector(state), goal, lambda _: lambda step: step * _MOST_GAIN, flat.mass
    )
    chain, state = lean.with_planes(planes, snug=True), flat.state(law)
    if planes is not lean.planes:
        state = chain.taken(handed, lean.planes.orders, lean.box.zero)
        for lap in range(int(more) + 1):
            state = through(
                chain, state, *((0, chain.servers[-1]) if lap else (handover, chain.servers[handover]))
            )
    return chain, state / mass_of(chain, state), error, gain * lengths.sum() / model.horizon


def swept_until_settled(
    chain: Chain, pieces: Pieces, state: Floats, gain: float, goal: float, progress: Progress
) -> tuple[Sweep, float]:
    """From a good guess at the periodic state of a queue that soon forgets. Also the error of the sweep's start."""
    flat, servers = _Flat(chain), chain.servers[-1]

    def cycle(state: Floats) -> Floats:
        for epoch, length in enumerate(np.diff(chain.model.edges)):
            state = chain.changed(state, chain.servers[epoch - 1], epoch)
            state = chain.advance(state, epoch, np.array([length]))[0]
        return state

    # The second cycle moves only what the first changed, which needs far narrower windows.
    after, kept = cycle(state), 1 - _CORRECTION_SIZE
    state = cycle(after - kept * chain.fitted(state)) + kept * chain.fitted(after)
    error = math.inf
    while True:
        state = state / mass_of(chain, state)
        swept = sweep(chain, pieces, state, servers, progress)
        change = flat.vector(swept.end / mass_of(chain, swept.end) - chain.fitted(state))
        before, error, state = error, gain * float(np.abs(change).sum()), swept.end
        if error <= goal or error > before / 2:
            return swept, error


class _Flat:
    """Between states and vectors whose entries keep their places as the box grows.

    Coefficients are weighed down, so that the 1-norm of a vector is about that of its probabilities.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self.shape = chain, chain.shape
        self.places = np.arange(math.prod(self.shape))
        self.weights = np.repeat(np.where(chain.planes.grades, 1 / chain.planes.size, 1.0), chain.phases)[
            :, None
        ]

    def _places(self) -> Ints:
        if self.shape != self.chain.shape:
            old = np.ravel_multi_index(np.unravel_index(self.places, self.shape), self.chain.shape)
            self.shape, new = self.chain.shape, np.ones(math.prod(self.chain.shape), dtype=bool)
            new[old] = False
            self.places = np.append(old, np.flatnonzero(new))
        return self.places

    def vector(self, state: Floats) -> Floats:
        return (self.chain.fitted(state) * self.weights).ravel()[self._places()]

    def state(self, vector: Floats) -> Floats:
        places = self._places()
        state = np.zeros(len(places))
        state[places[: len(vector)]] = vector
        return state.reshape(self.shape) / self.weights

    def mass(self, vector: Floats) -> float:
        return mass_of(self.chain, self.state(vector))


def batches(chain: Stepper, states: Iterable[Floats]) -> Iterator[tuple[slice, Floats]]:
    count, first, fitted = max(_BATCH // math.prod(chain.shape), 1), 0, map(chain.fitted, states)
    while batch := list(islice(fitted, count)):
        yield slice(first, first + count), np.array(batch) if len(batch) > 1 else batch[0][None]
        first += count


def arriving(chain: Chain, states: Floats, rates: Floats) -> Floats:
    """The states as fresh arrivals at `rates`, and returns, leave them but for joining; times the rates of those."""
    model = chain.model
    rates = np.reshape(rates, (-1, *(1 for _ in chain.shape)))
    fresh = states if chain.phases == 1 else chain.moves.both(None, model.arrivals.d1).T @ states
    return fresh * rates + returning(chain)[..., None, None] * states if model.away else fresh * rates


def returning(chain: Chain) -> Floats:
    """The rate of returns, by row."""
    return sum(
        (away.speed * chain.moves.counts[axis] for axis, away in chain.model.away.items()),
        np.zeros(chain.box.sides),
    )


class Readings(NamedTuple):
    """By state. The last axis of a law is the number waiting."""

    laws: list[Floats]  # Of each group's queue.
    total_law: Floats
    busy: Floats  # (state, group)
    delayed: Floats
    # By place, the rate of fresh arrivals at unit rate, and that of returns.
    fresh: Floats
    returns: Floats


def read(chain: Chain, states: Iterable[Floats], epochs: Ints) -> Readings:
    parts = [_read(chain, batch, epochs[some]) for some, batch in batches(chain, states)]
    laws, *others = zip(*parts, strict=True)
    return Readings([np.concatenate(law) for law in zip(*laws, strict=True)], *map(np.concatenate, others))


def _read(chain: Chain, states: Floats, epochs: Ints) -> Readings:
    model, box, count = chain.model, chain.box, len(states)
    by_phase = states[..., : chain.phases, :]
    chances = by_phase.sum(axis=-2)
    lines = by_phase.reshape(count, -1, chain.phases, box.width)
    queues = chances.sum(axis=tuple(range(len(model.groups), chances.ndim - 1)))
    delayed = queues[..., box.zero :].reshape(count, -1).sum(axis=1)
    queues[..., box.zero] += queues[..., : box.zero].sum(axis=-1)
    queues = queues[..., box.zero :]
    axes = set(range(1, queues.ndim))
    total = queues
    while total.ndim > 2:
        total = added(total, total.ndim - 2, total.ndim - 1)
    places = model.servers[epochs, None] * model.chats
    coefficients, busy = _coefficients(chain, states), (box.waiting + places).clip(0, places)
    in_mix, in_modes = (coefficients[:, 0] * busy).sum(axis=1), coefficients.sum(axis=2)
    parts = [chain.planes.end(group.phases) for group in model.groups]
    return Readings(
        [queues.sum(axis=tuple(axes - {axis})) for axis in sorted(axes)],
        total,
        np.column_stack([in_mix * mixed[0, 0] + in_modes @ rest[:, 0] for mixed, rest in parts])
        / model.chats,
        delayed,
        model.arrivals.d1.sum(axis=1) @ lines.sum(axis=1),
        returning(chain).ravel() @ lines.sum(axis=2),
    )


def added(values: Floats, axis: int, other: int) -> Floats:
    """Over the sum of the counts on two axes, which takes the place of the `other`, later one."""
    values = np.moveaxis(values, axis, 0)
    shape, size = list(values.shape[1:]), values.shape[other]
    shape[other - 1] += len(values) - 1
    result = np.zeros(shape)
    for count, part in enumerate(values):
        result[(*[slice(None)] * (other - 1), slice(count, count + size))] += part
    return result
