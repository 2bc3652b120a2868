"""A pass over the whole horizon: forward for the states, then backward for the waits."""

from __future__ import annotations

from typing import NamedTuple

from grand.engines.common.limits import REPORT_EVERY
from grand.engines.ctmc.backward import Correction, correct_piece, nearly_equal
from grand.engines.ctmc.basis import NO_DEVIATION, Basis, Precision
from grand.engines.ctmc.checkpoints import KEPT_SWEEPS, Checkpoints
from grand.engines.ctmc.forward import Record, record_piece
from grand.engines.ctmc.pieces import Piece
from grand.engines.states.space import State
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import either
from grand.model.progress import Progress

MAX_KEPT_NUMBERS = 500_000_000


class Sweep(NamedTuple):
    records: list[Record]
    gaps: list[float]  # How far each piece's start was from the checkpoint that stood in for it.


def sweep_forward(
    basis: Basis,
    pieces: list[Piece],
    state: State,
    within: float,
    precision: Precision,
    progress: Progress,
    checkpoints: Checkpoints | None,
) -> Sweep:
    sweep, kept = Sweep([], []), 0
    horizon = pieces[-1].start + pieces[-1].length
    solved: dict[Piece, tuple[State, Record]] = {}
    for piece in pieces:
        known, gap = checkpoints.record_for(piece, state) if checkpoints else (None, 0.0)
        if known is None:

            def inside(share: float, piece: Piece = piece) -> None:
                progress((piece.start + share * piece.length) / horizon)

            record = record_piece(basis, piece, state, within, precision, inside)
            inside(1.0)
            kept += record.busy_masses.size
            kept += sum(3 * part.size for part in (record.cohort, record.waiting) if part is not None)
            require_memory(kept)
        else:
            record = known[1]
        if checkpoints:
            solved[piece] = known or (state, record)
        elif sweep.records:  # Only the last state is needed; the others would fill the memory.
            sweep.records[-1] = sweep.records[-1]._replace(end=state._replace(vector=NO_DEVIATION[0]))
        sweep.records.append(record)
        sweep.gaps.append(gap)
        state = record.end
    if checkpoints:
        checkpoints.keep(solved)
    return sweep


def require_memory(numbers: float) -> None:
    if numbers > MAX_KEPT_NUMBERS:
        shorter = either(
            "solve a shorter horizon and go on from it with initial", "pick fewer days with --day"
        )
        raise TooLargeError(
            f"The rows and epochs of this queue would keep over {MAX_KEPT_NUMBERS * 8 / 1e9:g} GB of states. "
            f"Give a longer {REPORT_EVERY}, or {shorter}."
        )


def sweep_backward(
    basis: Basis,
    pieces: list[Piece],
    records: list[Record],
    periodic: bool,
    deviation: Floats,
    precision: Precision,
    progress: Progress,
    checkpoints: Checkpoints | None,
) -> list[tuple[float, ...]]:
    """The numbers of each piece's Correction, from the `deviation` at the horizon.

    A periodic horizon is gone round until they repeat.
    """
    earlier = checkpoints.corrections if checkpoints else ()
    share = checkpoints.gap if checkpoints else precision.share
    later = pieces[0 if periodic else -1].regime
    if periodic and earlier and (first := earlier[0].get(0.0)) and first.record.end.regime == later:
        deviation = first.deviation
    solved: dict[float, Correction] = {}
    while True:
        numbers: list[tuple[float, ...]] = []
        at_end = deviation
        for piece, record in zip(reversed(pieces), reversed(records), strict=True):
            for known in (solved, *earlier):
                correction = known.get(piece.start)
                if (
                    correction
                    and correction.record is record
                    and correction.later == later
                    and nearly_equal(basis, later, correction.later_deviation, deviation, share)
                ):
                    break
            else:
                correction = correct_piece(basis, piece, record, later, deviation, precision)
                progress(len(numbers) / len(pieces))
            if periodic or checkpoints:
                solved[piece.start] = correction
            numbers.append(correction.numbers)
            later, deviation = piece.regime, correction.deviation
        if not periodic or nearly_equal(basis, later, at_end, deviation, share):
            break
    if checkpoints:
        checkpoints.corrections = (solved, *earlier)[:KEPT_SWEEPS]
    return numbers[::-1]
