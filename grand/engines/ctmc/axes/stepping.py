"""Moving arrays of states through time and through changes of staff."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from grand.engines.ctmc.axes.model import Model
from grand.engines.ctmc.axes.moves import GROUPS, SERVICE, STEADY, Box, Move, Moves, apply
from grand.engines.ctmc.axes.planes import Planes
from grand.engines.ctmc.axes.size import LEEWAY, box_around, past_limits, require_fit
from grand.engines.ctmc.axes.terms import Generator, Moved, pack, series
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints
from grand_kernels.common.lanes import LANES

# With modes the generator is signed. If a series grows by this factor, its rate was too low, and is raised.
_MOST_GROWTH, _BOOST, _MOST_BOOST = 20.0, 1.5, 4.0
# Generators are dropped when those kept have more numbers than this in all.
_KEPT_NUMBERS = 5_000_000
# A smaller box is not worth building its generators again to make it fit.
_SMALL_BOX = 20_000


class Precision(NamedTuple):
    floor: float  # A state with less than this chance may be dropped.
    share: float  # The relative error allowed to each integral over time, and to the settling of a cycle.

    @property
    def tail(self) -> float:
        """The Poisson tail that a series leaves out."""
        return min(3000 * self.floor, 3e-4 * self.share)

    def coarser(self) -> Precision:
        """For a stretch whose losses do not add up over the horizon, or a run that is only compared with."""
        return self._replace(floor=10 * self.floor)

    def of_pilot(self) -> Precision:
        """For a run that only shows where the mass is."""
        return Precision(100 * self.floor, 100 * self.share)


class Stepper:
    """The generators and the changes of one model in one box."""

    def __init__(self, model: Model, planes: Planes, box: Box, precision: Precision, ahead: bool) -> None:
        self.model, self.planes, self.box, self.precision, self.ahead = model, planes, box, precision, ahead
        self.phases, self.boost = len(model.arrivals.d0), 1.0
        self.servers: list[int] = model.servers.tolist()
        mean_speeds = model.speeds.mean(axis=1)
        self.speeds = np.zeros((len(mean_speeds), GROUPS + 2 * len(model.groups)))
        self.speeds[:, STEADY], self.speeds[:, SERVICE] = 1.0, mean_speeds
        self.speeds[:, GROUPS::2] = model.rates
        self.speeds[:, GROUPS + 1 :: 2] = np.column_stack([group.impatience for group in model.groups])
        relative = np.round(model.speeds / mean_speeds[:, None], 14)
        shapes = np.column_stack([model.servers, relative, *(group.starts for group in model.groups)])
        # Epochs with equal keys differ only in the speeds of their clocks.
        self.keys = [row.tobytes() for row in shapes]
        self._generators: dict[tuple[bytes, bool], Generator] = {}
        # A state of one plane: the largest chances that a shallower run saw, over the floor. Set before any step.
        self.likely: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "moves"} | {"_generators": {}}

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.model, self.planes, self.box, self.ahead)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.box.sides, self.planes.size * self.phases, self.box.width)

    def fitted(self, states: Floats) -> Floats:
        """From an earlier box into this one."""
        return padded(states, self.shape).astype(np.float64, copy=False)

    def highest(self, backward: bool) -> Ints:
        """By row and plane, the end of the places that are kept."""
        width, floors = self.box.width, np.repeat(self.planes.floors, self.phases)
        if self.likely is None:
            return np.full(len(floors), width)
        chunks = padded(self.likely, (*self.box.sides, 1, width)).reshape(*self.box.sides, 1, -1, LANES)
        return LANES * tops_of(chunks.max(axis=-1) >= floors[:, None])

    def generator(self, epoch: int, backward: bool = False) -> Generator:
        """`backward` is the transpose, on two sets of values, of which the second integrates the first."""
        key = (self.keys[epoch], backward)
        if key not in self._generators:
            moves, fastest = self.moves.in_time(epoch)
            box, lowest = self.box, np.where(self.moves.first_in_line[-1], 0, self.box.zero)
            if backward:
                second = np.arange(2.0).reshape(-1, *(1 for _ in box.sides))
                moves = [move._replace(shift=(0, *move.shift)) for move in moves]
                moves.append(Move(STEADY, (-1, *self.moves.still), 0, second, 1.0, box.waiting >= 0))
                box = box._replace(sides=(2, *box.sides))
            terms = pack(moves, box, lowest, self.highest(backward), self.phases, backward)
            numbers = terms.weights.size + terms.profiles.size + 3 * terms.numbers.size
            if numbers * len(self._generators) > _KEPT_NUMBERS:
                self._generators.clear()
            self._generators[key] = Generator(terms, fastest)
        return self._generators[key]

    def rate(self, generator: Generator, speeds: Floats, length: float) -> float:
        return max(float(speeds @ generator.fastest) * self.boost, 1e-3 / max(length, 1e-100))

    def has_grown(self, moved: Moved) -> bool:
        """Whether the series must be summed again, at the higher rate that this sets."""
        if moved.growth <= _MOST_GROWTH:
            return False
        self.boost *= _BOOST
        if self.boost > _MOST_BOOST:
            raise past_limits("The expansion of the busy servers' phases does not converge for this queue")
        return True

    def change(self, states: Floats, old: int, epoch: int, backward: bool = False) -> Floats:
        """From `old` servers to those of `epoch`. `backward` is the transpose."""
        model, new = self.model, self.servers[epoch]
        if new == old:
            return states
        if self.planes.size == len(model.groups) == 1 and (targets := self._targets(old, new)) is not None:
            if backward:
                return np.append(states, np.zeros((*states.shape[:-1], 1)), axis=-1)[..., targets]
            lines = states.reshape(-1, self.box.width)
            places = (np.arange(len(lines))[:, None] * (self.box.width + 1) + targets).ravel()
            sums = np.bincount(places, lines.ravel(), len(lines) * (self.box.width + 1))
            return np.ascontiguousarray(sums.reshape(*states.shape[:-1], -1)[..., :-1])
        if new > old:
            steps = [self.moves.one_more(epoch)] * ((new - old) * model.chats)
        else:
            steps = [self.moves.one_fewer(servers) for servers in range(old, new, -1)]
        for moves in reversed(steps) if backward else steps:
            states = apply(moves, states, backward)
        return states

    def _targets(self, old: int, new: int) -> Ints | None:
        """The place to which a change takes each place, if that is certain. The width stands for out of the box."""
        model, waiting = self.model, self.box.waiting
        after = waiting + (old - new) * model.chats
        if new < old and model.rule != "preemptive":
            if not self.ahead and (model.rule == "random" or model.counts_overtime):
                return None
            fewest, leaving_more = leavers(model, self.moves.busy(old), old, new)
            after = after - ((old - new) * fewest + leaving_more).astype(np.int64)
        if self.ahead:
            after = np.where(waiting < 0, waiting, after.clip(-1))
        return (after + self.box.zero).clip(0, self.box.width)


def leavers(model: Model, busy: Ints, old: int, new: int) -> tuple[Ints, Any]:
    """The fewest customers that any of the `old` servers holds, and how many of those who leave hold one more."""
    fewest, spare = np.divmod(busy, old)
    return fewest, spare * (old - new) / old if model.rule == "random" else (spare - new).clip(0)


class Chain(Stepper):
    """The whole queue, in a box that grows when mass reaches its edge."""

    def __init__(self, model: Model, planes: Planes, box: Box, precision: Precision) -> None:
        require_fit(model, box, planes.size, LEEWAY)
        super().__init__(model, planes, box, precision, ahead=False)
        # The end of the places that have held mass in each row, and the work so far.
        self.tops = np.zeros(box.sides, dtype=np.int64)
        self.row_steps = 0.0

    def reached(self) -> Floats:
        """A state of one plane that is 1 wherever mass has been, and where nobody waits."""
        tops = np.where(self.tops > 0, np.maximum(self.tops, self.box.zero + 1), 0)
        return (np.arange(self.box.width) < tops[..., None, None]).astype(np.float64)

    def with_planes(self, planes: Planes, snug: bool = False) -> Chain:
        """Another chain, which starts with this one's box; or if `snug`, with one around the mass so far."""
        box = self.box
        if snug and math.prod(self.shape) > _SMALL_BOX:
            *sides, _, width = (int(axis.max()) + 3 for axis in np.nonzero(self.reached()))
            box = box_around([*map(min, sides, box.sides), min(width, box.width) - box.zero], box.zero - 1)
        same = planes is self.planes and box == self.box
        other = copy.copy(self) if same else Chain(self.model, planes, box, self.precision)
        other.tops, other.boost, other.likely = padded(self.tops, box.sides).copy(), self.boost, self.likely
        return other

    def taken(self, state: Floats, orders: list[tuple[int, ...]], zero: int) -> Floats:
        """From a state that had these coefficients and this `zero` in its box, and may have had one side axis fewer."""
        state = state if state.ndim == len(self.shape) else state[..., None, :, :]
        if zero != self.box.zero:
            state = np.pad(state, [(0, 0)] * (state.ndim - 1) + [(self.box.zero - zero, 0)])
        if orders != self.planes.orders:
            known = {order: i for i, order in enumerate(orders)}
            places = np.array([known.get(order, -1) for order in self.planes.orders])
            state = state[..., (places[:, None] * self.phases + np.arange(self.phases)).ravel(), :]
            state[..., np.repeat(places < 0, self.phases), :] = 0.0
        return self.fitted(state)

    def advance(self, state: Floats, epoch: int, times: Floats, integral: bool = False) -> Floats:
        """The state at each of the rising `times`, and last its `integral` up to them all."""
        generator, length = self.generator(epoch), float(times[-1])
        legs = generator.legs(self.rate(generator, self.speeds[epoch], length) * length)
        if legs == 1:
            return self._leg(state, epoch, times, integral)
        found: list[Floats] = []
        total, edges = np.zeros(self.shape), np.linspace(0.0, length, legs + 1)
        for begin, end in pairwise(edges):
            due = times[len(found) : np.searchsorted(times, end, side="right")]
            moved = self._leg(state, epoch, np.append(due, end) - begin, integral)
            found += list(moved[: len(due)].copy())
            state, total = moved[len(due)], self.fitted(total) + (moved[-1] if integral else 0.0)
        return np.array([self.fitted(one) for one in (*found, *[total] * integral)])

    def _leg(self, state: Floats, epoch: int, times: Floats, integral: bool) -> Floats:
        floor, tail = self.precision.floor, self.precision.tail
        while True:
            generator, speeds, tops = self.generator(epoch), self.speeds[epoch], self.tops.copy()
            rate = self.rate(generator, speeds, float(times[-1]))
            start = self.fitted(state)[None]
            moved = series(generator, speeds, rate, start, times[None], floor, tail, tops, integral=integral)
            if not (self.has_grown(moved) or self._outgrown(tops, 0)):
                self.tops, self.row_steps = tops, self.row_steps + moved.row_steps
                return moved.states[0]

    def changed(self, state: Floats, old: int, epoch: int) -> Floats:
        if (fall := old - self.servers[epoch]) > 0 and (
            self.model.rule == "preemptive" or self.model.counts_overtime
        ):
            held = np.abs(self.fitted(state)[..., : self.phases, :]).max(axis=-2) > self.precision.floor
            while self._outgrown(tops_of(held), fall * self.model.chats):
                pass
        return self.change(self.fitted(state), old, epoch)

    def _outgrown(self, tops: Ints, spare: int) -> bool:
        """Grow the box if `tops` reach its edge, or would after `spare` customers were sent back or into overtime."""
        box, model = self.box, self.model
        queued = spare * (model.rule == "preemptive")
        if not box.sides and tops + queued < box.width:
            return False
        held = np.nonzero(tops) if box.sides else ()
        more = (
            [queued] * (len(model.groups) - 1)
            + [0] * len(model.away)
            + [spare - queued] * model.counts_overtime
        )
        reached = [int(axis.max(initial=0)) + 1 + extra for axis, extra in zip(held, more, strict=True)]
        reached.append(int(tops.max()) + queued - box.zero)
        sizes = [*box.sides, box.width - box.zero]
        if all(reach < size for reach, size in zip(reached, sizes, strict=True)):
            return False
        growth = 2.0 ** (1 / len(sizes))
        sizes = [
            size if reach < size else math.ceil(reach * growth) + 1
            for reach, size in zip(reached, sizes, strict=True)
        ]
        self.box = box_around(sizes, box.zero - 1)
        require_fit(model, self.box, self.planes.size, LEEWAY)
        self.tops = padded(self.tops, self.box.sides)
        self._generators = {}
        vars(self).pop("moves", None)
        return True


def tops_of(held: Any) -> Ints:
    """The end of the true entries along the last axis."""
    return np.asarray((held * np.arange(1, held.shape[-1] + 1)).max(axis=-1))


def padded(values: Any, shape: tuple[int, ...]) -> Any:
    """Cut or filled up with zeros, so that its last axes have this shape."""
    lead = values.ndim - len(shape)
    if values.shape[lead:] == shape:
        return values
    result = np.zeros((*values.shape[:lead], *shape), dtype=values.dtype)
    shared: Any = (..., *(slice(min(sizes)) for sizes in zip(values.shape[lead:], shape, strict=True)))
    result[shared] = values[shared]
    return result
