"""The busy servers in the kernel's terms: counted by phase, or expanded to some depth around a mix of phases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grand.engines.common.counts import counts, how_many
from grand.engines.common.modes import Mix
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand_kernels.frontier.layout import Splits

_DEPTHS_TO_A_PACE = 3


class Service(NamedTuple):
    law: PhaseType
    mix: Mix | None = None


@lru_cache(maxsize=32)
def splits_of(phases: int, most: int, depth: int | None) -> Splits:
    """For up to `most` servers. A split is a count vector of the phases after the first, which gets a column too."""
    top = most if depth is None else min(depth, most)
    size = how_many(phases - 1, top)
    own, real = np.arange(size)[:, None], (phases, size) if depth is None else (1, 1)
    if phases == 1:
        return Splits(own, own, own, np.arange(most + 2).clip(max=1), *real)
    table = counts(phases - 1, top)
    return Splits(
        np.column_stack([-table.totals[:size], table.vectors[:size]]).astype(np.int64),
        np.hstack([own, np.where(table.up[:size] < size, table.up[:size], -1)]),
        np.hstack([own, table.down[:size]]),
        table.first[np.arange(most + 2).clip(max=top + 1)],
        *real,
    )


def pace_of(depth: int) -> int:
    """The depth whose time steps a run takes. Runs that are compared share them, or the gap would hold their error."""
    return max(math.ceil(depth / _DEPTHS_TO_A_PACE), 1) * _DEPTHS_TO_A_PACE


def added_rates(top_rate: float, exit_rate: float, pace: int) -> tuple[float, float]:
    """A row of `Laws.stiffness` from the fastest phase and the first mode's rate of exit."""
    return 0.5 * pace * top_rate, 0.5 * math.sqrt(pace) * exit_rate


def service_tables(services: Sequence[Service], pace: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of `Laws` but the last."""
    count, most = len(services), max(len(law.initial) for law, _ in services)
    generators, stiffness = np.zeros((count, most, most)), np.zeros((count, 2))
    initials, exits, left = np.zeros((3, count, most))
    for i, (law, mix) in enumerate(services):
        size = len(law.initial)
        if mix is None:
            initials[i, :size], generator, exits[i, :size] = law.initial, law.generator, law._exits
            left[i, :size] = np.linalg.solve(-generator, np.ones(size))
        else:
            initials[i, :size], generator = mix.initial, mix.generator / law.mean
            generator[2:, 0] = 0.0  # Only the first mode ends a service; the rest is rounding.
            exits[i, :size] = -generator[:, 0]
            if size > 1:
                stiffness[i] = added_rates(mix.modes.top_rate / law.mean, abs(exits[i, 1]), pace)
            left[i, :size] = np.linalg.solve(-generator, np.eye(size)[0])
        generators[i, :size, :size] = generator
    return generators, initials, exits, left, stiffness
