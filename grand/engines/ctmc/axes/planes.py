"""The busy servers of all the groups, as coefficients of the expansion that `grand.engines.common.modes` describes.

A group's law is a start vector in one set of phases. Several laws make many modes, of which few matter to anyone
who waits. So the modes here are balanced: they are in order of how much the starts of service stir
them times how much they change the survival curves, and a faint one uses up more of the depth. A mode
that changes no survival curve is a *label*: it only tells whose service it is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.ctmc.axes.model import Model
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints

MOST_PLANES = 600
# A mode with this share of the survival curves' square is a label.
_UNSEEN = 1e-14
# The top class waits for only a part of a service, so the curves' slopes over this share of it count too. The lowest
# waits for all the work that is there, so the work left has this weight beside them.
_SHORT_TIME, _WORK_LEFT = 0.4, 0.15
# Any mode may be stirred this much, by a change of the speeds or by an earlier queue.
_LEAST_STIRRED = 1e-3
# A mode uses up 1 of the depth, and this much more for each factor of ten by which it is fainter than the first.
_DEPTH_PER_DECADE, _MOST_DEPTH_USED, _LABEL_DEPTH = 0.65, 6.0, 1.0
# A coefficient that uses up more than this depth matters so little that it is left out of unlikely states: its floor is
# ten times higher for each unit. The busy servers are shared among the groups by single modes, so theirs rises less.
PILOT_DEPTH, _MOST_DECADES_OF_ONE_MODE = 2, 3.5


class Basis(NamedTuple):
    rows: Floats  # The mix, then the modes.
    inverse: Floats
    scale: float  # About the number of servers. Coefficients are scaled as for so many.
    costs: tuple[float, ...]  # The depth that each mode uses up.
    labels: int  # How many of the last modes are labels.

    def complete_size(self, servers: int) -> int:
        """The coefficients that make it exact. Nothing that is read depends on two labels at once."""
        seen = len(self.costs) - self.labels
        return how_many(seen, servers) + self.labels * how_many(seen, servers - 1)


def basis_of(model: Model, earlier: Basis | None = None) -> Basis:
    """Around the mix of the whole horizon's work; or with the modes of an `earlier` one, to go on from its state."""
    from scipy.linalg import solve_continuous_lyapunov

    phases = len(model.generator)
    if phases == 1:
        return Basis(np.ones((1, 1)), np.ones((1, 1)), 1.0, (), 0)
    relative = np.unique(np.round(model.speeds / model.speeds.mean(axis=1, keepdims=True), 12), axis=0)
    relative = relative[np.argsort(relative.std(axis=1))][:: -max(len(relative) // 16, 1)]
    curves = np.zeros((phases, phases))
    for generator in relative[:, :, None] * model.generator:
        exits = _SHORT_TIME * generator.sum(axis=1)
        curves += solve_continuous_lyapunov(generator, -1 - np.outer(exits, exits))
        left = np.linalg.solve(-generator, np.ones(phases))
        curves += _WORK_LEFT * np.outer(left, left)
    if model.rule == "preemptive":  # It matters to which queue a customer is sent back.
        curves = curves + curves.mean() * sum(np.outer(group.phases, group.phases) for group in model.groups)
    rows, inverse = earlier[:2] if earlier else _balanced_modes(model, curves)
    sizes = np.einsum("ij,jk,ik->i", rows, curves, rows)
    seen = np.trim_zeros(sizes[1:] * (sizes[1:] > _UNSEEN * sizes[0]), "b")
    faintness = np.log10(seen.max(initial=0.0) / np.maximum(seen, 1e-300))
    costs = np.minimum(1 + _DEPTH_PER_DECADE * faintness, _MOST_DEPTH_USED).tolist()
    labels = phases - 1 - len(seen)
    scale = earlier.scale if earlier else max(float(model.servers.mean()), 1.0)
    return Basis(rows, inverse, scale, (*costs, *[_LABEL_DEPTH] * labels), labels)


def _mix(model: Model) -> Floats:
    lengths = np.diff(model.edges)
    weights = lengths * (model.rates.sum(axis=1) if model.rates.any() else 1.0)
    times = np.linalg.inv(-model.generator)
    work = sum(
        (weights * (group.shares + 1e-3)) @ ((group.starts + 1e-6 * group.phases) @ times / model.speeds)
        for group in model.groups
    )
    return np.asarray(work / np.sum(work))


def _balanced_modes(model: Model, curves: Floats) -> tuple[Floats, Floats]:
    from scipy.linalg import solve_continuous_lyapunov

    roots = np.sqrt(_mix(model))
    frame = np.linalg.qr(np.column_stack([roots, np.eye(len(roots))]))[0][:, 1:]
    modes, inverse = frame.T * roots, frame / roots[:, None]
    moves = modes @ (model.speeds.mean(axis=0)[:, None] * model.generator) @ inverse
    starts = (
        np.vstack([np.sqrt(group.shares + 0.01)[:, None] * group.starts for group in model.groups]) @ inverse
    )
    sizes, turn = np.linalg.eigh(solve_continuous_lyapunov(moves.T, -starts.T @ starts))
    modes = (turn * np.sqrt(sizes.clip(0) / max(sizes.max(), 1e-300) + _LEAST_STIRRED)).T @ modes
    rows = np.vstack([roots**2, np.linalg.eigh(modes @ curves @ modes.T)[1][:, ::-1].T @ modes])
    return rows, np.linalg.inv(rows)


def orders_within(basis: Basis, servers: int, depth: float, lean: bool = False) -> list[tuple[int, ...]]:
    """The coefficients kept, each as its modes in rising order.

    Every mode has at least its own, unless they are `lean`: then they have no label, and no mode that is too faint
    for this depth, which leaves all that waits depend on. The list is cut short once it is longer than MOST_PLANES.
    """
    costs, first_label = basis.costs, len(basis.costs) - basis.labels
    orders: list[tuple[int, ...]] = [()]
    for order in orders:
        if len(order) < servers and len(orders) <= MOST_PLANES and not (order and order[-1] >= first_label):
            left = depth + 1e-9 - sum(costs[mode] for mode in order) if order or lean else math.inf
            modes = range(order[-1] if order else 0, first_label if lean else len(costs))
            orders += [(*order, mode) for mode in modes if costs[mode] <= left]
    return orders


class Planes:
    """The operators on the kept coefficients, as matrices of old by new.

    Those that depend on the number busy come in two parts. The part for the mix acts on a coefficient as many times
    as there are servers in the mix: the number busy less its grade.
    """

    def __init__(self, basis: Basis, orders: list[tuple[int, ...]]) -> None:
        self.basis, self.orders, self.size = basis, orders, len(orders)
        self.grades: Ints = np.array([len(order) for order in orders])
        number = {order: i for i, order in enumerate(orders)}
        pairs = [
            (i, number[order[:at] + order[at + 1 :]], mode, order.count(mode))
            for i, order in enumerate(orders)
            for at, mode in enumerate(order)
            if order.index(mode) == at
        ]
        self._more, self._fewer, self._mode, counts = np.array(pairs, dtype=np.int64).reshape(-1, 4).T
        self._roots = np.sqrt(counts)

    @property
    def floors(self) -> Floats:
        """For each coefficient, how many times the floor a state's chance must be for it to be kept there."""
        used = np.array([sum(self.basis.costs[mode] for mode in order) for order in self.orders])
        decades = np.where(self.grades > 1, used, used.clip(max=_MOST_DECADES_OF_ONE_MODE))
        return np.where(used > PILOT_DEPTH + 1e-9, 10.0**decades, 0.0)

    def _lowering(self, weights: Floats) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self._more, self._fewer] = weights[self._mode] * self._roots * math.sqrt(self.basis.scale)
        return matrix

    def _raising(self, weights: Floats) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self._fewer, self._more] = weights[self._mode] * self._roots / math.sqrt(self.basis.scale)
        return matrix

    def start(self, initial: Floats) -> Floats:
        return np.eye(self.size) + self._raising((initial @ self.basis.inverse)[1:])

    def end(self, rates: Floats) -> tuple[Floats, Floats]:
        """A service ends, at these rates by phase: the part for the mix, and the rest."""
        rates = self.basis.rows @ rates
        return rates[0] * np.eye(self.size), self._lowering(rates[1:])

    def moves(self, generator: Floats) -> tuple[Floats, Floats]:
        """Phases move: the part for the mix, and the rest."""
        rates = self.basis.rows @ generator @ self.basis.inverse
        rest = self._lowering(rates[1:, 0])
        for mode in np.unique(self._mode):
            own = self._mode == mode
            factors = self._roots[own, None] * math.sqrt(self.basis.scale)
            rest[self._more[own]] += factors * self._raising(rates[1 + mode, 1:])[self._fewer[own]]
        return rates[0, 0] * np.eye(self.size) + self._raising(rates[0, 1:]), rest

    def in_service(self, values: Floats, busy: Ints) -> Floats:
        """(coefficient, place): the weights that sum a value by phase over the `busy` servers."""
        mixed, rest = self.end(values)
        return np.outer(mixed[:, 0], busy) + rest[:, :1]
