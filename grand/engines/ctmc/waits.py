"""Following waiting customers for a fixed time, through whatever changes fall in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.stepping import carry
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
    chains: Chains,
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
        # Whoever ends in this stretch would also end under a regime that lasts for ever, but sooner.
        eventually = chains.outcomes(regime, top)[:2].reshape(2, masses.shape[1], -1)
        ended += (masses @ eventually * own).sum(axis=2)
        lost += carry(chains, regime, top, masses, times, floor, backward=False, own_patience=False)
        own = _aged(own, regime, times)
        ended -= (masses @ eventually * own).sum(axis=2)
        if time is None or not masses.any():
            break
        reached, table, own = masses_after(masses.T, own, top, regime, new, chains.rule)
        ended[0] += reached
        masses, top = np.ascontiguousarray(table.T), top_after(top, regime, new, chains.rule)
        regime, now = new, np.full(len(masses), time)
    return Followed(masses.sum(axis=1), ended[0], ended[1], lost)


def _aged(own: Floats, regime: Regime, times: Floats) -> Floats:
    """The customer's own patience phase after `times`; what is missing from a row has given up."""
    ages = times * regime.patience_speed
    if regime.patience.phases == 1:
        return own * np.exp(-ages)[:, None]
    from scipy.linalg import expm

    distinct, which = np.unique(np.minimum(ages, 1e12), return_inverse=True)
    moves = expm(distinct[:, None, None] * regime.patience.law.generator)[which]
    return (own[:, None, :] @ moves)[:, 0]


def prospects(chains: Chains, regime: Regime, top: int, within: float, floor: float) -> tuple[Floats, float]:
    """For a customer who joins at each busy cell, if `regime` lasts; and the error of each entry.

    The columns are the chance of being served, of giving up and E[wait; served]; then the chance of being
    served by `within`, of giving up by then, and P(V > within).
    """
    key = (regime, within, floor)
    known = chains.prospects.get(key)
    if known is None or len(known[0]) < regime.busy_cells(top):
        reach = chains.waiting(regime, top).capacity
        lasting = chains.outcomes(regime, reach)
        later, late, lost = lasting[:2].copy(), np.ones((1, regime.busy_cells(reach))), 0.0
        if within:
            times = np.full(2, within)
            lost += carry(chains, regime, reach, later, times, floor, backward=True, own_patience=True)
            lost += carry(chains, regime, reach, late, times[:1], floor, backward=True, own_patience=False)
        by_state = np.concatenate([lasting, lasting[:2] - later]).reshape(5, -1, regime.patience.phases)
        chains.make_room(chains.prospects, late.size)
        known = chains.prospects[key] = (
            np.concatenate([by_state @ regime.patience.law.initial, late]).T.copy(),
            lost,
        )
    return known[0][: regime.busy_cells(top)], known[1]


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
    rows: list[tuple[float, Regime, int, Floats]]  # Time, regime, top and masses.
    floor: float

    def __call__(self, wait: float) -> Floats:
        require_few_changes(self.model, len(self.rows), wait, "x")
        chains, start = Chains(self.model.room, self.model.rule), np.zeros(1)
        late = []
        for time, regime, top, masses in self.rows:
            changes = self.model.changes_within(time, wait)
            late.append(follow(chains, regime, changes, masses[None], top, start, wait, self.floor).late)
        return np.concatenate(late)
