"""Following waiting customers for a fixed time, through whatever changes fall in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.basis import Basis
from grand.engines.states.changes import masses_after, top_after
from grand.engines.states.model import Changes, MarkovModel
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import duration

MAX_CHANGES_FOLLOWED = 5_000_000


class Followed(NamedTuple):
    """What became of each row of masses."""

    late: Floats  # Still without a server, had they been infinitely patient.
    served: Floats
    gave_up: Floats
    lost: float


def follow(
    basis: Basis,
    regime: Regime,
    changes: Changes,
    masses: Floats,
    top: int,
    starts: Floats,
    wait: float,
    floor: float,
) -> Followed:
    """Follow, for the time `wait`, customers who join behind the busy cells `masses[i]` at time `starts[i]`.

    Every one of the `changes` must fall in the wait of every row. A customer's own patience does not depend
    on those ahead, so it is carried beside the masses and not in them.
    """
    ended, lost = np.zeros((2, len(masses))), 0.0
    masses, now = masses.copy(), starts
    own = regime.patience.law.initial[None, :]
    for time, new in (*changes, (None, regime)):
        times = np.maximum((starts + wait if time is None else time) - now, 0.0)
        meanwhile, own, dropped = basis.wait_on(regime, top, masses, own, times, floor)
        ended, lost = ended + meanwhile, lost + dropped
        if time is None or not masses.any():
            break
        reached, table, own = masses_after(masses.T, own, top, regime, new, basis.rule)
        ended[0] += reached
        masses, top = np.ascontiguousarray(table.T), top_after(top, regime, new, basis.rule)
        regime, now = new, np.full(len(masses), time)
    return Followed(masses[:, :: regime.spacing].sum(axis=1), ended[0], ended[1], lost)


def require_few_changes(model: MarkovModel, starts: int, wait: float, name: str) -> None:
    """Refuse to follow customers from `starts` moments through more changes than can be listed."""
    cycles = wait / model.horizon if model.periodic else min(wait / model.horizon, 1.0)
    if starts * (changes := len(model.change_times) * cycles) > MAX_CHANGES_FOLLOWED:
        raise TooLargeError(
            f"{name} is {duration(wait)}, so each wait is followed through about {changes:,.0f} changes, "
            f"past the limit of {MAX_CHANGES_FOLLOWED:,} in all. Give a shorter {name} or fewer rows."
        )


@dataclass(frozen=True)
class VirtualWait:
    """P(V > x) at the start of each row, for any x, from the busy cells of the state there."""

    model: MarkovModel
    basis: type[Basis]
    rows: list[tuple[float, Regime, int, Floats]]  # Time, regime, top and masses.
    floor: float

    def __call__(self, wait: float) -> Floats:
        require_few_changes(self.model, len(self.rows), wait, "x")
        basis, start = self.basis(self.model.room, self.model.rule), np.zeros(1)
        late = []
        for time, regime, top, masses in self.rows:
            changes = self.model.changes_within(time, wait, of_mix=True)
            late.append(follow(basis, regime, changes, masses[None], top, start, wait, self.floor).late)
        return np.concatenate(late)
