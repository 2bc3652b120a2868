"""Backward in time: what later changes of regime do to the customers who are waiting.

A piece's Record counts its arrivals' outcomes as if its regime lasted for ever. The true outcomes, by a
waiting customer's state, differ from those by a *deviation*, which arises at each change and fades backward
in time under the chain of one waiting customer. Weighted by those of the piece's arrivals who still wait at
its end, it corrects the Record exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.forward import Record
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.stepping import Precision, carry
from grand.engines.states.changes import top_after, values_before
from grand.engines.states.space import Regime
from grand.model.checks import Floats

NO_DEVIATION = np.zeros((3, 0))


class Correction(NamedTuple):
    record: Record
    later: Regime  # In force after the piece,
    later_deviation: Floats  # with this deviation at its start.
    deviation: Floats  # At the start of the piece.
    # To add to served, abandoned and served_wait; then the largest P(served) and E[wait; served] of any state.
    numbers: tuple[float, float, float, float, float]


def correct_piece(
    chains: Chains, piece: Piece, record: Record, later: Regime, later_deviation: Floats, precision: Precision
) -> Correction:
    regime, top = piece.regime, record.end.top
    lasting = chains.outcomes(regime, top)
    if later != regime:
        deviation = _outcomes_before(chains, regime, later, top, later_deviation) - lasting
    elif later_deviation.size:
        deviation = resized(later_deviation, lasting.shape[1])
    else:
        numbers = (0.0, 0.0, 0.0, float(regime.servers > 0), float(lasting[2].max()))
        return Correction(record, later, later_deviation, NO_DEVIATION, numbers)
    served = abandoned = waited = 0.0
    if record.cohort is not None:
        (served, so_far), (abandoned, _), (waited, _) = (deviation @ record.cohort.T).tolist()
        waited += so_far
    reach = 1.0 if regime.servers else float(deviation[0].max())
    deviation[2] += piece.length * deviation[0]
    longest = float(lasting[2].max() + np.abs(deviation[2]).max())
    lengths, floor = np.full(3, piece.length), precision.wait_floor
    carry(chains, regime, top, deviation, lengths, floor, backward=True, own_patience=True)
    numbers = (served, abandoned, waited, reach, longest)
    return Correction(record, later, later_deviation, deviation if deviation.any() else NO_DEVIATION, numbers)


def _outcomes_before(chains: Chains, old: Regime, new: Regime, top: int, deviation: Floats) -> Floats:
    """The true outcomes just before a change, from their deviation just after it."""
    lasting = chains.outcomes(new, top_after(top, old, new, chains.rule))
    after = (lasting + resized(deviation, lasting.shape[1])).reshape(3, -1, new.patience.phases)
    before = values_before(after.transpose(1, 0, 2), top, old, new, chains.rule)
    return before.transpose(1, 0, 2).reshape(3, -1)


def nearly_equal(chains: Chains, regime: Regime, one: Floats, other: Floats, share: float) -> bool:
    """Whether two deviations give the same outcomes, to within `share` of the largest of each kind."""
    if one is other:
        return True
    size = max(one.shape[1], other.shape[1], 1)
    one, other = resized(one, size), resized(other, size)
    scales = np.abs(one).max(axis=1) + chains.outcomes(regime, 0).max(axis=1)
    return bool((np.abs(one - other).max(axis=1) <= max(share, 1e-14) * scales).all())
