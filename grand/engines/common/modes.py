"""The busy servers' phases, expanded around one mix of phases.

Write the law of b busy servers as the polynomial F(z) = sum of P(k) z^k over the counts k by phase, and change
variables to y = B z. Row 0 of B is a probability vector, the *mix*; the other rows sum to zero and are the
*modes*. Moves, ends and starts of service act on the coefficients of y_0^(b - |m|) y^m just as they do on counts,
with the signed law of a `Mix`. The coefficient of m = 0 is the probability. Those whose *grade* |m| is over the
*depth* are dropped, so the number kept does not depend on b, and nothing is lost once the depth reaches b.

A *scaled* coefficient is divided by the root of its multinomial count. The modes are orthonormal, so the length
of the scaled coefficients bounds the total variation, and plain norms can judge them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.engines.common.counts import count_maps, counts, how_many
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand.model.distributions.shape_change import duration_map

# In mean service times: mixes are compared by how many of the services under way would outlast each of these.
_GAUGE_TIMES = (0.1, 0.3, 1.0, 3.0)


class Modes:
    """The equilibrium mix and the modes of one shape of service law, at mean 1.

    The modes are orthonormal under the weight 1 / mix, and chosen so that the moves are few: only mode 1 ends a
    service, and mode i leads to no mode before i - 1. Both hold around any other mix too.
    """

    def __init__(self, law: PhaseType) -> None:
        from scipy.linalg import hessenberg

        self.law, self.phases = law, len(law.initial)
        generator = law.generator * law.mean
        mix = np.maximum(law._time_in_phases / law.mean, 1e-100)
        roots = np.sqrt(mix / mix.sum())
        frame = np.linalg.qr(np.column_stack([roots, np.eye(self.phases)]))[0]
        frame[:, 0] = roots
        self.generator, turn = hessenberg(frame.T @ (roots[:, None] * generator / roots) @ frame, calc_q=True)
        self.rows: Floats = (frame @ turn).T * roots
        self.inverse: Floats = frame @ turn / roots[:, None]
        self.top_rate = float(-np.diag(generator).min())
        self.equilibrium = Mix(self, (0.0,) * (self.phases - 1))

    def __reduce__(self) -> tuple[object, ...]:
        return modes_of, (self.law,)

    def around(self, shares: Floats) -> Mix:
        """The mix with the phases in proportion to `shares`."""
        return Mix(self, tuple((shares @ self.inverse[:, 1:] / shares.sum()).tolist()))

    @cached_property
    def gauge(self) -> Floats:
        """(phase, reading). Times the root of their number, a reading of the busy servers' mix is by how many
        standard deviations the services that outlast some time differ from those of the equilibrium mix."""
        from scipy.linalg import expm

        law = self.law
        lasting = np.column_stack(
            [expm(law.generator * law.mean * time).sum(axis=1) for time in _GAUGE_TIMES]
        )
        usual = self.rows[0] @ lasting
        return np.ascontiguousarray((lasting - usual) / np.sqrt(usual * (1 - usual) + 1e-2))


@lru_cache(maxsize=256)
def modes_of(law: PhaseType) -> Modes:
    return Modes(law)


@dataclass(frozen=True)
class Mix:
    """The equilibrium mix plus `offset` times the modes, and the law of mean 1 in the variables around it."""

    modes: Modes
    offset: tuple[float, ...]

    @cached_property
    def shares(self) -> Floats:
        return np.append(1.0, self.offset) @ self.modes.rows

    @cached_property
    def initial(self) -> Floats:
        return np.append(1.0, self.modes.law.initial @ self.modes.inverse[:, 1:] - self.offset)

    @cached_property
    def generator(self) -> Floats:
        generator = self.modes.generator.copy()
        generator[0] += self.offset @ generator[1:]
        generator[:, 1:] -= np.outer(generator[:, 0], self.offset)
        return generator

    @cached_property
    def exits(self) -> Floats:
        return -self.generator[:, 0]

    @cached_property
    def distance(self) -> float:
        """From the equilibrium mix, by the gauge."""
        return float(np.abs(self.shares @ self.modes.gauge).max()) if any(self.offset) else 0.0


class Orders:
    """The multi-indices m of the coefficients, by rising grade. Those of a lesser depth come first."""

    def __init__(self, phases: int, depth: int) -> None:
        self.depth, self.size = depth, how_many(phases - 1, depth)
        self.vectors = self.up = self.down = np.zeros((1, 0), dtype=np.int32)
        if phases > 1:
            table = counts(phases - 1, depth)
            # (coefficient, mode): the servers in the mode, and the coefficient with one more or fewer, or -1.
            self.vectors, self.down = table.vectors[: self.size], table.down[: self.size]
            self.up = np.where(table.up[: self.size] < self.size, table.up[: self.size], -1)
        self.grades: NDArray[np.int64] = self.vectors.sum(axis=1, dtype=np.int64)
        logs = np.array([math.lgamma(count + 1) for count in range(depth + 1)])
        self.root_factorials: Floats = np.exp(logs[self.vectors].sum(axis=1) / 2)

    def spreads(self, busy: ArrayLike) -> Floats:
        """(busy, coefficient): the root of b! / (b - grade)!, and 0 where the grade is over b."""
        factors = np.maximum(np.reshape(busy, (-1, 1)) + 1.0 - np.arange(self.depth + 1), 0.0)
        factors[:, 0] = 1.0
        return np.cumprod(np.sqrt(factors), axis=1)[:, self.grades]

    def scales(self, busy: ArrayLike) -> Floats:
        """(busy, coefficient): a coefficient over its scaled form."""
        return self.spreads(busy) / self.root_factorials

    def raising(self, weights: ArrayLike) -> Floats:
        """The matrix, old by new, that puts one more server in each mode with its weight, as scaled."""
        matrix = np.zeros((self.size, self.size))
        old, mode = np.nonzero(self.up >= 0)
        matrix[old, self.up[old, mode]] = np.asarray(weights)[mode] * np.sqrt(self.vectors[old, mode] + 1.0)
        return matrix


@lru_cache(maxsize=64)
def orders_of(phases: int, depth: int) -> Orders:
    return Orders(phases, depth)


def rebasing(old: Mix, new: Mix, old_depth: int, depth: int) -> Floats:
    """The matrix, old by new, from scaled coefficients around one mix to those around another, through any change
    of shape. It acts on coefficients over their `spreads`, and so serves every number of busy servers.

    It keeps all moments of the counts up to `depth`, so between two mixes of one shape it loses nothing.
    """
    before, orders = orders_of(old.modes.phases, old_depth), orders_of(new.modes.phases, depth)
    if old.modes is new.modes:
        matrix, moved = np.eye(before.size, orders.size), np.array(old.offset)
    else:
        mapped = duration_map(old.modes.law, new.modes.law) @ new.modes.inverse[:, 1:]
        matrix, moved = np.zeros((before.size, orders.size)), old.shares @ mapped
        matrix[0, 0] = 1.0
        if min(before.size, orders.size) > 1:
            row = column = 0
            for block in count_maps(old.modes.rows[1:] @ mapped, min(old_depth, depth)):
                matrix[row : row + len(block), column : column + block.shape[1]] = block
                row, column = row + len(block), column + block.shape[1]
        matrix *= orders.root_factorials / before.root_factorials[:, None]
    raising, term = orders.raising(moved - new.offset), matrix
    for power in range(1, depth + 1):
        term = term @ raising / power
        matrix = matrix + term
    return matrix


def over(values: Floats, spreads: Floats) -> Floats:
    """`values / spreads`, and 0 for the coefficients that so few servers do not have."""
    return values / np.where(spreads > 0, spreads, np.inf)
