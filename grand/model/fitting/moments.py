"""The Coxian with the fewest phases that has three given moments.

Each candidate is an Erlang head that everybody passes, then an Erlang tail that only a share does, with one
of the two a single phase. Cumulants add, so a choice of the head's mean fixes three moments of the rest. Those
of an Erlang of j phases, taken or not, obey m1 m3 / m2**2 = (j + 2) / (j + 1): a quartic in the head's mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from grand.model.distributions.phase_type import Erlang, PhaseType
from grand.model.fitting.coxian import coxian

_SLACK = 1e-8
# At the edge of what an order can match, one phase becomes infinitely fast. Past this many times the speed
# of an Erlang's phases, one more phase is the cheaper way.
_MOST_SPEED = 50.0


@lru_cache(maxsize=4096)
def match_moments(second: float, third: float, most_phases: int) -> PhaseType | None:
    """A law of mean 1 with these moments, or None if it takes more than `most_phases`."""
    for phases in range(1, most_phases + 1):
        if _has_moments(erlang := Erlang(1.0, phases).phase_type(), second, third):
            return erlang
        splits = sorted({(1, phases - 1), (phases - 1, 1)}) if phases > 1 else []
        found = [
            form
            for head, tail in splits
            for form in _candidates(second, third, head, tail)
            if _has_moments(form, second, third) and _fastest(form) <= _MOST_SPEED * phases
        ]
        if found:
            return min(found, key=_fastest)
    return None


def _candidates(second: float, third: float, head: int, tail: int) -> Iterator[PhaseType]:
    stay = np.polynomial.Polynomial([0.0, 1.0])  # the mean time in one phase of the head
    mean = 1 - head * stay
    variance = second - 1 - head * stay**2
    skew = third - 3 * second + 2 - 2 * head * stay**3
    rest_second = variance + mean**2
    rest_third = skew + 3 * variance * mean + mean**3
    quartic = (tail + 1) * mean * rest_third - (tail + 2) * rest_second**2
    # The leading terms can cancel, and what rounding leaves of them would spoil the other roots.
    for root in quartic.trim(1e-13 * np.abs(quartic.coef).max()).roots().real:
        if root > 0 and mean(root) > 0 and rest_second(root) > 0:
            tail_stay = rest_second(root) / ((tail + 1) * mean(root))
            share = min(mean(root) / (tail * tail_stay), 1.0)
            if 1e-9 < tail_stay / root < 1e12:
                yield coxian(
                    np.repeat([1 / root, 1 / tail_stay], [head, tail]), np.repeat([1.0, share], [head, tail])
                )


def _has_moments(form: PhaseType, second: float, third: float) -> bool:
    moments = np.array([form.moment(order) for order in (1, 2, 3)])
    return bool(np.abs(moments / [1.0, second, third] - 1).max() < _SLACK)


def _fastest(form: PhaseType) -> float:
    return float(-form.generator.min())
