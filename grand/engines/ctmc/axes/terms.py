"""A list of moves, packed for the kernel, and the series that moves states through time under it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from grand.engines.common.buffers import aligned_zeros
from grand.engines.common.interrupt import call_kernel
from grand.engines.ctmc.axes.moves import UNIFORM, Box, Move, ends_of
from grand.model.checks import Floats
from grand_kernels.axes import series as kernels
from grand_kernels.axes.series import Terms
from grand_kernels.common.jit import Ints
from grand_kernels.ctmc.poisson import poisson_bound

# An entry this small beside the largest of its matrix is what rounding left of a zero.
_ROUNDING = 1e-14
# A leg computes about this many terms on the whole box, and takes a number of steps in this range.
_TERMS_PER_LEG, _STEPS_PER_LEG = 2e9, (500, 20_000)
_NOT_NOTED = np.zeros((0, 0))


class Generator(NamedTuple):
    terms: Terms
    fastest: Floats  # The fastest rate of each clock at speed 1.

    def legs(self, steps: float, vectors: int = 1) -> int:
        least, most = _STEPS_PER_LEG
        return max(math.ceil(steps / min(max(_TERMS_PER_LEG / self.work(vectors), least), most)), 1)

    def work(self, vectors: int) -> float:
        return vectors * len(self.terms.lowest) * len(self.terms.numbers) * self.terms.profiles.shape[1]


def pack(moves: list[Move], box: Box, lowest: Ints, highest: Ints, phases: int, backward: bool) -> Terms:
    """`backward` packs the transpose, which carries values back in time."""
    planes = highest.shape[-1]
    # Moves that differ only in their clocks and profiles become one.
    merged: dict[tuple[Any, ...], tuple[Move, dict[int, Floats]]] = {}
    unit, ones = np.eye(planes), np.ones(box.width)
    for move in moves:
        matrix, profile = (
            move.matrix * unit if np.ndim(move.matrix) == 0 else move.matrix,
            move.profile * ones,
        )
        rows = np.broadcast_to(move.rows, box.sides)
        if not (rows.any() and profile.any() and matrix.any()):
            continue
        if planes == 1 or np.array_equal(matrix, matrix[0, 0] * unit):
            matrix, profile = unit, profile * matrix[0, 0]
        key = (move.shift, move.rise, rows.tobytes(), matrix.tobytes())
        profiles = merged.setdefault(key, (move._replace(rows=rows, matrix=matrix), {}))[1]
        profiles[move.clock] = profiles.get(move.clock, 0.0) + profile
    numbered, sign = np.arange(math.prod(box.sides)).reshape(box.sides), -1 if backward else 1
    links = {shift: _shifted(numbered, [sign * step for step in shift], -1).ravel() for shift, *_ in merged}
    table, weights, parts, shapes, matrices = [], [], [], [], []
    for number, (move, profiles) in enumerate(merged.values()):
        varies = any(np.ptp(profile) for profile in profiles.values())
        table.append((list(links).index(move.shift), -sign * move.rise, varies))
        rows = move.rows if backward else _shifted(move.rows, move.shift, 0.0)
        weights.append(rows.ravel() * (links[move.shift] >= 0))
        parts += [(number, clock) for clock in profiles]
        shapes += [
            one if backward or not varies else _shifted(one, [move.rise], 0.0) for one in profiles.values()
        ]
        matrix = move.matrix if backward else move.matrix.T
        matrices.append(matrix * (np.abs(matrix) > _ROUNDING * np.abs(matrix).max()))
    moves_table, stack = np.array(table, dtype=np.int64).T.copy(), np.array(matrices)
    which, target, source = np.nonzero(stack)
    zones = 2 * target + moves_table[2, which]
    order = np.argsort(zones, kind="stable")
    return Terms(
        np.array(list(links.values()), dtype=np.int64),
        moves_table,
        np.array(weights, dtype=np.float64),
        np.array(parts, dtype=np.int64).T.copy(),
        np.array(shapes, dtype=np.float64),
        np.searchsorted(zones[order], np.arange(2 * planes + 1)).astype(np.int64),
        np.array([which[order], source[order]], dtype=np.int64),
        stack[which, target, source][order],
        np.broadcast_to(lowest, box.sides).astype(np.int64).ravel(),
        np.broadcast_to(highest, (*box.sides, planes)).astype(np.int64, order="C").reshape(-1, planes),
        phases,
    )


def _shifted(values: Any, steps: Any, fill: float) -> Any:
    """Each value moved by `steps` along the axes."""
    if not any(steps):
        return values
    result = np.full_like(values, fill)
    old, new = ends_of(steps)
    result[new] = values[old]
    return result


class Moved(NamedTuple):
    states: Floats  # (start, output, ...), with the integral last if it was asked for.
    served: Floats  # If asked for: what reached a server at each step.
    row_steps: float
    growth: float


def series(
    generator: Generator,
    speeds: Floats,
    rate: float,
    starts: Floats,
    times: Floats,
    floor: float,
    tail: float,
    tops: Ints,
    *,
    integral: bool = False,
    noting: bool = False,
) -> Moved:
    """One call of the kernel, which describes the arguments. `starts` may have any side axes."""
    count, outputs = len(starts), times.shape[1] + integral
    shape = (len(generator.terms.lowest), *starts.shape[-2:])
    results, report = aligned_zeros(count, outputs, *shape), np.zeros(2)
    steps = rate * float(times[:, -1].max())
    served = np.zeros((count, poisson_bound(steps, tail) + 1)) if noting else _NOT_NOTED
    scaled = speeds / rate
    scaled[UNIFORM] = 1.0
    given = np.ascontiguousarray(starts).reshape(count, *shape), np.ascontiguousarray(times)
    long = (steps + 20) * generator.work(count) > _TERMS_PER_LEG / 4
    call_kernel(
        long,
        kernels.series,
        generator.terms,
        scaled,
        rate,
        *given,
        floor,
        tail,
        tops.reshape(-1),
        aligned_zeros(kernels.arena_size(generator.terms)),  # NumPy asks for huge pages, and numba does not.
        results,
        served,
        report,
    )
    return Moved(results.reshape(count, outputs, *starts.shape[1:]), served, *report.tolist())
