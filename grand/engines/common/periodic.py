"""The periodic steady state: the law that a cycle of a Markov chain leaves unchanged."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from grand.engines.common.limits import WITHOUT_PERIODIC
from grand.model.checks import Floats
from grand.model.errors import TooLargeError

MAX_CYCLES = 400
# Repeating the cycle is good enough while each repeat cuts the change to under this share.
_QUICK = 0.05
_MOST_DIRECTIONS = 60
# Under this, a change of a law is rounding.
NOISE = 2e-15

# A linear map. Its result may be longer or shorter than its argument: missing entries are zero.
Map = Callable[[Floats], Floats]
Mass = Callable[[Floats], float]


def _sum(one: Floats, weight: float, other: Floats) -> Floats:
    total = np.zeros(max(len(one), len(other)))
    total[: len(one)] = one
    total[: len(other)] += weight * other
    return total


def _total(vector: Floats) -> float:
    return float(vector.sum())


def _norm(vector: Floats) -> float:
    return float(np.abs(vector).sum())


def _dot(one: Floats, other: Floats) -> float:
    return float(one[: len(other)] @ other[: len(one)])


def least_moving(moves: Floats, rcond: float = 1e-10) -> Floats:
    """Anderson's (1965) weights, which add up to 1, for the mixture of some rounds whose `moves` cancel best."""
    shares = np.linalg.lstsq((moves[:-1] - moves[-1]).T, -moves[-1], rcond=rcond)[0]
    return np.append(shares, 1 - shares.sum())


def fixed_point(
    cycle: Map, law: Floats, goal: float, guide: Callable[[Floats], Map], mass: Mass | None = None
) -> tuple[Floats, float, float]:
    """Return the law, an estimate of the 1-norm of its error, and how many times a residual that error is.

    The cycle is repeated while that converges quickly. After that comes flexible GMRES in the form of Eisenstat,
    Elman and Schultz (1983), where `guide(law)` is a guess at the inverse of 1 - cycle. `mass` gives the total
    probability of a law whose entries are signed coefficients.
    """
    signed, mass = mass is not None, mass or _total
    change, cycles = np.inf, 0
    while True:
        after = cycle(law)
        after = after / mass(after)
        residual, before, cycles = _sum(after, -1.0, law), change, cycles + 1
        change = _norm(residual)
        if change <= NOISE or (cycles > 1 and change <= _QUICK * before and change**2 <= goal * before):
            return after, min(change, change**2 / before) if cycles > 1 else change, 1 / (1 - _QUICK)
        if cycles > 1 and change > _QUICK * before:
            break
        law = after
    gain = 1.0
    while cycles < MAX_CYCLES:
        law, gain, used = _improve(cycle, law, residual, goal, gain, guide(after), mass)
        law = law if signed else np.maximum(law, 0.0)
        law = law / mass(law)
        after = cycle(law)
        after = after / mass(after)
        residual, before, cycles = _sum(after, -1.0, law), change, cycles + used + 1
        change = _norm(residual)
        error = min(gain * change, 2 * _norm(guide(after)(residual)) + 10 * change)
        if error <= goal or change <= NOISE or before / 2 < change < 1e-12:
            return after, error, gain
    raise TooLargeError(
        f"The queue forgets its start so slowly that {MAX_CYCLES} cycles did not find its periodic steady state: it "
        f"is very nearly overloaded. Add servers, a patience or a waiting room, or solve {WITHOUT_PERIODIC}."
    )


def _improve(
    cycle: Map, law: Floats, residual: Floats, goal: float, gain: float, guess: Map, mass: Mass
) -> tuple[Floats, float, int]:
    """One run of GMRES. Returns the better law, the largest gain seen, and the cycles used."""
    base, first = law, _norm(residual)
    directions: list[tuple[Floats, Floats]] = []
    while len(directions) < _MOST_DIRECTIONS and _norm(residual) > max(
        goal / gain / 2, NOISE / 4, first * 1e-11
    ):
        step = guess(residual)
        step = _sum(step, -mass(step), base)
        step /= _norm(step)
        effect = _sum(step, -1.0, cycle(step))
        effect = _sum(effect, -mass(effect), base)
        for old_step, old_effect in directions:
            overlap = _dot(effect, old_effect)
            step, effect = _sum(step, -overlap, old_step), _sum(effect, -overlap, old_effect)
        size = np.sqrt(effect @ effect)
        if size <= NOISE:
            break
        directions.append((step / size, effect / size))
        gain = max(gain, _norm(step) / _norm(effect))
        weight = _dot(residual, effect) / size**2
        law, residual = _sum(law, weight, step), _sum(residual, -weight, effect)
    return law, gain, len(directions)
