"""The moves of the chain: those that take time, and those at a change of staff.

An array of states has the shape (..., side axes, plane, place). The number waiting in the last group's queue is the
place less `Box.zero`, and where it is negative it counts the idle places instead. Plane c * A + a holds coefficient c
in arrival phase a, of A.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from grand.engines.ctmc.axes.model import Model
from grand.engines.ctmc.axes.planes import Planes
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints

# The clocks: one that always runs at the rate of uniformization, one at speed 1, the mean speed of service, a waiting
# customer's own patience, and the arrivals who overtake nobody. Then come each group's arrivals and patience.
UNIFORM, STEADY, SERVICE, OWN_PATIENCE, OTHERS, GROUPS = range(6)


class Box(NamedTuple):
    """The states that an array has room for."""

    sides: tuple[int, ...]
    zero: int
    width: int

    @property
    def waiting(self) -> Ints:
        return np.arange(self.width) - self.zero


class Move(NamedTuple):
    """Its rate is the product of the clock's speed and of its last three fields, which go by the state it leaves."""

    clock: int
    shift: tuple[int, ...]  # Along the side axes.
    rise: int  # Along the main one.
    rows: Any
    matrix: Any  # On the planes, old by new; or a number.
    profile: Any


class Moves:
    """Lists the moves of a model in one box. With `ahead`, they are those of the queue ahead of one waiting customer,
    who has reached a server at the place -1.
    """

    def __init__(self, model: Model, planes: Planes, box: Box, ahead: bool) -> None:
        self.model, self.planes, self.box, self.ahead = model, planes, box, ahead
        self.last, self.phases = len(model.groups) - 1, len(model.arrivals.d0)
        self.counts = np.indices(box.sides, dtype=np.float64)
        self.waiting = box.waiting
        # For each group, the rows in which no higher one waits.
        self.first_in_line = [1.0 * ~self.counts[:group].any(axis=0) for group in range(self.last + 1)]
        self.still = (0,) * len(box.sides)
        axes = iter(model.away)
        self.redial, self.revisit = (next(axes) if away else -1 for away in (model.redial, model.revisit))

    def shift(self, *steps: tuple[int, int]) -> tuple[int, ...]:
        return tuple(sum(step for at, step in steps if at == axis) for axis in range(len(self.still)))

    def busy(self, servers: int) -> Ints:
        return (self.waiting + servers * self.model.chats).clip(0, servers * self.model.chats)

    def both(self, coefficients: Floats | None = None, arrivals: Floats | None = None) -> Floats:
        """A matrix on the planes."""
        coefficients = np.eye(self.planes.size) if coefficients is None else coefficients
        if self.phases == 1:
            return coefficients if arrivals is None else coefficients * arrivals[0, 0]
        return np.kron(coefficients, np.eye(self.phases) if arrivals is None else arrivals).astype(np.float64)

    def in_time(self, epoch: int) -> tuple[list[Move], Floats]:
        """The moves of the generator plus the rate of uniformization, and the fastest rate of each clock."""
        model = self.model
        serving, fastest_service = self._service(epoch)
        impatient = any(group.impatience.any() for group in model.groups)
        moves = [*serving, *(self._patience() if impatient else ())]
        starts = [self.planes.start(group.starts[epoch]) for group in model.groups]
        for group, start in enumerate(starts):
            clock = GROUPS + 2 * group
            moves += self._arrival(clock, group, start, model.arrivals.d1, 1.0, ())
            moves.append(Move(clock, self.still, 0, 1.0, self.both(None, model.arrivals.d0), 1.0))
        if self.phases > 1:
            moves.append(
                Move(OTHERS, self.still, 0, 1.0, self.both(None, model.arrivals.d0 + model.arrivals.d1), 1.0)
            )
        for axis, away in model.away.items():
            rows = away.speed * self.counts[axis]
            moves += self._arrival(STEADY, self.last, starts[-1], None, rows, ((axis, -1),))
            moves.append(Move(STEADY, self.still, 0, rows, -1.0, 1.0))
        if model.counts_overtime:
            moves.append(
                Move(
                    SERVICE,
                    self.shift((self.revisit + 1, -1), (self.revisit, 1)),
                    0,
                    self.counts[-1],
                    1.0,
                    1.0,
                )
            )
            moves.append(Move(SERVICE, self.still, 0, self.counts[-1], -1.0, 1.0))
            fastest_service += self.box.sides[-1] - 1
        if self.ahead:
            moves = self._while_waiting([*moves, Move(OWN_PATIENCE, self.still, 0, 1.0, -1.0, 1.0)])
        burst = float(-np.diag(model.arrivals.d0).min())
        returning = sum(away.speed * (self.box.sides[axis] - 1) for axis, away in model.away.items())
        longest = [*(side - 1 for side in self.box.sides[: self.last]), int(self.waiting[-1])]
        fastest = [0.0, returning, fastest_service, 1.0, burst * (self.phases > 1)]
        fastest += [rate for queue in longest for rate in (burst, queue)]
        return [Move(UNIFORM, self.still, 0, 1.0, 1.0, 1.0), *moves], np.array(fastest)

    def _while_waiting(self, moves: list[Move]) -> list[Move]:
        """Only the first row has the place -1. A profile stays flat where it can, which makes its terms cheaper."""
        return [
            move._replace(profile=move.profile * (self.waiting >= 0)) if np.ravel(move.rows)[0] else move
            for move in moves
        ]

    def _by_grade(self, parts: tuple[Floats, Floats], busy: Floats) -> Iterator[tuple[Floats, Floats]]:
        """An operator on the coefficients, as matrices with profiles."""
        (mixed, rest), grades = parts, self.planes.grades
        if self.ahead:
            yield (busy[-1] - grades).clip(0)[:, None] * mixed + rest, np.ones(len(busy))
            return
        for grade in range(grades[-1] + 1):
            yield (grades == grade)[:, None] * mixed, (busy - grade).clip(0)
        yield rest, np.ones(len(busy))

    def _service(self, epoch: int) -> tuple[list[Move], float]:
        model, planes, servers = self.model, self.planes, int(self.model.servers[epoch])
        generator = (model.speeds[epoch] / model.speeds[epoch].mean())[:, None] * model.generator
        moving, ending = planes.moves(generator), planes.end(-generator.sum(axis=1))
        starts = [planes.start(group.starts[epoch]) for group in model.groups]
        busy, empty = model.working(servers, self.busy(servers)), self.first_in_line[-1]
        moves = [
            Move(SERVICE, self.still, 0, empty, self.both(matrix), profile)
            for matrix, profile in self._by_grade(moving, busy)
        ]
        for matrix, profile in self._by_grade(ending, busy):
            for after, where in ((matrix, self.waiting <= 0), (matrix @ starts[-1], self.waiting > 0)):
                move = Move(SERVICE, self.still, -1, empty, self.both(after), profile * where)
                moves += self._sending(move, self.revisit)
        mixed = (busy[-1] - planes.grades).clip(0)[:, None]
        all_moving, all_ending = (mixed * parts[0] + parts[1] for parts in (moving, ending))
        moves.append(Move(SERVICE, self.still, 0, 1 - empty, self.both(all_moving), 1.0))
        for group in range(self.last):
            rows = self.first_in_line[group] - self.first_in_line[group + 1]
            moves.append(
                Move(SERVICE, self.shift((group, -1)), 0, rows, self.both(all_ending @ starts[group]), 1.0)
            )
        if planes.size == 1:
            return moves, float(busy.max() * ending[0][0, 0])
        return moves, max(
            float(np.abs(np.linalg.eigvals(all_moving)).max()), float(-np.diag(all_moving).min())
        )

    def _sending(self, move: Move, axis: int) -> list[Move]:
        """The move, after which a customer may be away along `axis`."""
        if axis < 0:
            return [move]
        chance = self.model.away[axis].chance
        shift = tuple(step + (at == axis) for at, step in enumerate(move.shift))
        return [
            move._replace(profile=move.profile * (1 - chance)),
            move._replace(shift=shift, profile=move.profile * chance),
        ]

    def _patience(self) -> Iterator[Move]:
        for group in range(self.last):
            clock, rows = GROUPS + 2 * group + 1, self.counts[group]
            yield Move(clock, self.shift((group, -1)), 0, rows, 1.0, 1.0)
            yield Move(clock, self.still, 0, rows, -1.0, 1.0)
        clock, queue = GROUPS + 2 * self.last + 1, self.waiting.clip(0)
        yield from self._sending(Move(clock, self.still, -1, 1.0, 1.0, queue), self.redial)
        yield Move(clock, self.still, 0, 1.0, -1.0, queue)

    def _arrival(
        self,
        clock: int,
        group: int,
        start: Floats,
        phases: Floats | None,
        rows: Any,
        steps: tuple[tuple[int, int], ...],
    ) -> list[Move]:
        """One who arrives, and takes these `steps` along the side axes in doing so."""
        idle, joins = self.waiting < 0, self.model.joins(self.waiting.clip(0))
        shift, matrix, main = self.shift(*steps), self.both(None, phases), group == self.last
        # No mass is idle in a row where a higher group waits, so only the first rows need to tell the places apart.
        empty = self.first_in_line[-1]
        moves = [Move(clock, shift, 1, rows * empty, self.both(start, phases), 1.0 * idle)]
        for where, places in ((empty, ~idle), (1 - empty, 1.0)):
            queued = shift if main else self.shift(*steps, (group, 1))
            moves.append(Move(clock, queued, int(main), rows * where, matrix, joins * places))
            moves += self._sending(
                Move(clock, shift, 0, rows * where, matrix, (1 - joins) * places), self.redial
            )
        return moves

    def one_more(self, epoch: int) -> list[Move]:
        """One more place to be served in, which the head of the highest queue takes."""
        starts = [self.both(self.planes.start(group.starts[epoch])) for group in self.model.groups]
        empty, gone = self.first_in_line[-1], self.ahead & (self.waiting < 0)
        moves = [
            Move(UNIFORM, self.still, -1, empty, starts[-1], self.waiting > 0),
            Move(UNIFORM, self.still, -1, empty, 1.0, (self.waiting <= 0) & ~gone),
            Move(UNIFORM, self.still, 0, empty, 1.0, gone),
        ]
        for group in range(self.last):
            rows = self.first_in_line[group] - self.first_in_line[group + 1]
            moves.append(Move(UNIFORM, self.shift((group, -1)), 0, rows, starts[group], 1.0))
        return moves

    def leaving(self, servers: int) -> list[tuple[int, Floats]]:
        """The customers that the next of `servers` to leave may be holding, each with its chance by place."""
        fewest, spare = np.divmod(self.busy(servers), servers)
        more = spare / servers if self.model.rule == "random" else 0.0
        chances = [
            (fewest == held) * (1 - more) + (fewest == held - 1) * more
            for held in range(self.model.chats + 1)
        ]
        return [(held, chance) for held, chance in enumerate(chances) if chance.any()]

    def one_fewer(self, servers: int) -> list[Move]:
        """One of `servers` leaves."""
        model, planes, busy = self.model, self.planes, self.busy(servers)
        stay = self.ahead & (self.waiting < 0)
        moves = [Move(UNIFORM, self.still, 0, 1.0, 1.0, stay)]
        for held, chance in self.leaving(servers):
            chance, rise = chance * ~stay, model.chats - held
            if held == 0 or model.rule != "preemptive":
                grades = np.repeat(planes.grades, self.phases)[:, None] * (held > 0)
                leaves = [
                    Move(UNIFORM, self.still, rise, 1.0, 1.0, chance * (1 - grades / busy.clip(1)).clip(0))
                ]
            else:
                leaves = [
                    Move(
                        UNIFORM,
                        shift,
                        rise + back * held,
                        1.0,
                        self.both(matrix),
                        chance * profile / busy.clip(1),
                    )
                    for phases, shift, back in self._destinations()
                    for matrix, profile in self._by_grade(planes.end(phases), busy.astype(np.float64))
                ]
            if held and model.counts_overtime and model.rule != "preemptive":
                chance_back = model.away[self.revisit].chance
                leaves = [
                    leaves[0]._replace(profile=leaves[0].profile * (1 - chance_back)),
                    leaves[0]._replace(
                        shift=self.shift((self.revisit + 1, 1)), profile=leaves[0].profile * chance_back
                    ),
                ]
            moves += leaves
        return moves

    def _destinations(self) -> Iterator[tuple[Floats, tuple[int, ...], int]]:
        """Where a customer who is sent back goes, by their phases: a shift, and whether to the main queue."""
        rest = np.ones(len(self.model.generator))
        for number, group in enumerate(self.model.groups):
            yield group.phases, self.shift((number, int(number < self.last))), int(number == self.last)
            rest = rest - group.phases
        yield rest, self.still, 0


def ends_of(steps: Sequence[int]) -> tuple[Any, Any]:
    """The indices of the entries that leave, and of where they land, in a move by `steps` along the last axes."""
    old, new = (
        [slice(max(-step * sign, 0), -step * sign if step * sign > 0 else None) for step in steps]
        for sign in (1, -1)
    )
    return (..., *old), (..., *new)


def apply(moves: list[Move], states: Floats, backward: bool = False) -> Floats:
    """Make `moves`, whose rates are chances, all at once. `backward` is the transpose, which carries values.

    Here a row's weight is 0 or 1, and a profile may also go by plane.
    """
    result = np.zeros(states.shape)
    for move in moves:
        steps = (*move.shift, 0, move.rise)
        shape = states.shape[-len(steps) :]
        rows, profile = np.broadcast_to(move.rows, shape[:-2]), np.broadcast_to(move.profile, shape[-2:])
        if not (rows.any() and profile.any() and np.any(move.matrix)):
            continue
        # Most moves leave only a few rows or places, so only the smallest box around those is touched.
        held = (*(np.nonzero(rows) if rows.ndim else ()), np.arange(shape[-2]), np.nonzero(profile)[1])
        lows = [max(int(axis.min()), -step) for axis, step in zip(held, steps, strict=True)]
        highs = [
            min(int(axis.max()) + 1, size - step) for axis, size, step in zip(held, shape, steps, strict=True)
        ]
        old: Any = tuple(map(slice, lows, highs))
        new: Any = tuple(map(slice, np.add(lows, steps), np.add(highs, steps)))
        source, target = (new, old) if backward else (old, new)
        moved = states[(..., *source)] * profile[old[-2:]]
        if not rows[old[:-2]].all():
            moved *= rows[old[:-2]][..., None, None]
        if np.size(move.matrix) > 1:
            moved = (move.matrix if backward else move.matrix.T) @ moved
        elif move.matrix != 1:
            moved *= move.matrix
        result[(..., *target)] += moved
    return result
