"""Backward in time: what later changes of regime do to the customers who are waiting.

A piece's Record counts its arrivals' outcomes as if its regime lasted for ever. The true outcomes, by a
waiting customer's state, differ from those by a *deviation*, which arises at each change and fades backward
in time under the chain of one waiting customer. Weighted by those of the piece's arrivals who still wait at
its end, it corrects the Record exactly.

If all are served in the end, the arrivals need not be followed: they are those who wait at the end of the piece,
less those who waited at its start.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.ctmc.basis import NO_DEVIATION, Basis, Precision
from grand.engines.ctmc.forward import Record
from grand.engines.ctmc.pieces import Piece
from grand.engines.states.changes import top_after, values_before
from grand.engines.states.model import MarkovModel
from grand.engines.states.space import Regime
from grand.model.checks import Floats


class Correction(NamedTuple):
    record: Record
    later: Regime  # In force after the piece,
    later_deviation: Floats  # with this deviation at its start.
    deviation: Floats  # At the start of the piece.
    # To add to served, abandoned and served_wait; then the largest P(served) and E[wait; served] of any state.
    numbers: tuple[float, float, float, float, float]


def correct_piece(
    basis: Basis, piece: Piece, record: Record, later: Regime, later_deviation: Floats, precision: Precision
) -> Correction:
    regime, top = piece.regime, record.end.top
    deviation = deviation_before(basis, regime, top, later, later_deviation)
    longest = float(basis.outcomes(regime, top)[2].max())
    if not deviation.size:
        numbers = (0.0, 0.0, 0.0, float(regime.servers > 0), longest)
        return Correction(record, later, later_deviation, NO_DEVIATION, numbers)
    if piece.all_served and regime.has_outcomes:
        deviation[0] = 0.0  # It holds only rounding, which would cost as much to carry as the waits.
    served = abandoned = waited = 0.0
    if record.waiting is not None:
        waited = float(deviation[2] @ record.waiting[1])
    if record.cohort is not None:
        (served, so_far), (abandoned, _), (waited, _) = (deviation @ record.cohort.T).tolist()
        waited += so_far
    reach = 1.0 if regime.servers else float(deviation[0].max())
    longest += float(np.abs(deviation[2] + piece.length * deviation[0]).max())
    deviation = _carried(basis, regime, top, deviation, piece.length, precision)
    if record.waiting is not None and deviation.size:
        waited -= float(deviation[2] @ record.waiting[0])
    return Correction(record, later, later_deviation, deviation, (served, abandoned, waited, reach, longest))


def deviation_at_horizon(basis: Basis, model: MarkovModel, top: int, precision: Precision) -> Floats:
    """What the changes of mix after the horizon add, in its last regime."""
    legs = [(model.horizon, model.regimes[-1]), *model.run_out]
    deviation = NO_DEVIATION
    for (start, regime), (end, later) in reversed(list(pairwise(legs))):
        if deviation.size or not regime.alike(later):
            deviation = deviation_before(basis, regime, top, later, deviation)
            deviation = _carried(basis, regime, top, deviation, end - start, precision)
    return deviation


def deviation_before(basis: Basis, regime: Regime, top: int, later: Regime, deviation: Floats) -> Floats:
    """Just before the regime `later` takes over with this deviation."""
    if later == regime:
        size = regime.busy_cells(top) * regime.patience.phases
        return resized(deviation, size) if deviation.size or regime.is_passing else deviation
    if not deviation.size and regime.alike(later):
        return deviation
    return _outcomes_before(basis, regime, later, top, deviation) - basis.outcomes(regime, top)


def _carried(
    basis: Basis, regime: Regime, top: int, deviation: Floats, length: float, precision: Precision
) -> Floats:
    deviation[2] += length * deviation[0]
    basis.carry_back(regime, top, deviation, length, precision)
    return deviation if deviation.any() else NO_DEVIATION


def _outcomes_before(basis: Basis, old: Regime, new: Regime, top: int, deviation: Floats) -> Floats:
    """The true outcomes just before a change, from their deviation just after it."""
    lasting = basis.outcomes(new, top_after(top, old, new, basis.rule))
    after = (lasting + resized(deviation, lasting.shape[1])).reshape(3, -1, new.patience.phases)
    before = values_before(after.transpose(1, 0, 2), top, old, new, basis.rule)
    return before.transpose(1, 0, 2).reshape(3, -1)


def nearly_equal(basis: Basis, regime: Regime, one: Floats, other: Floats, share: float) -> bool:
    """Whether two deviations give the same outcomes, to within `share` of the largest of each kind."""
    if one is other:
        return True
    size = max(one.shape[1], other.shape[1], 1)
    one, other = resized(one, size), resized(other, size)
    scales = np.abs(one).max(axis=1) + basis.outcomes(regime, 0).max(axis=1)
    return bool((np.abs(one - other).max(axis=1) <= max(share, 1e-14) * scales).all())
