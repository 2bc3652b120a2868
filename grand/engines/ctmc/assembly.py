"""From the pieces' numbers to a Result."""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import stacked
from grand.engines.ctmc.accuracy import Losses, cancellation_error
from grand.engines.ctmc.basis import Basis, Precision
from grand.engines.ctmc.forward import COLUMNS
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.sweep import Sweep
from grand.engines.ctmc.waits import VirtualWait
from grand.engines.states.model import EndState, MarkovModel
from grand.model.notes import Note
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result

DEFAULT_TOL = 1e-8


class Attempt(NamedTuple):
    """The outcome of both sweeps."""

    pieces: list[Piece]
    start: EndState
    sweep: Sweep
    corrections: list[tuple[float, ...]]
    precision: Precision
    work_left: float


class Totals(NamedTuple):
    tallies: Tallies
    losses: Losses
    rounding: float  # The part of the error that more care would not shrink.


def totals_of(model: MarkovModel, attempt: Attempt) -> Totals:
    pieces, start, sweep, _, precision, work_left = attempt
    numbers, corrections = (
        np.array([record.numbers for record in sweep.records]).T,
        np.array(attempt.corrections).T,
    )
    by_piece = dict(zip(COLUMNS, numbers, strict=True))
    for name, correction in zip(("served", "abandoned", "served_wait"), corrections, strict=False):
        by_piece[name] += correction
    firsts = [i for i, piece in enumerate(pieces) if piece.opens_row]
    lost = start.error + np.cumsum(by_piece["lost"])
    share = by_piece["share_error"] + (precision.share / 10 if model.periodic and model.change_times else 0.0)
    tallies = Tallies(*np.add.reduceat(numbers[: len(fields(Tallies))], firsts, axis=1))
    tallies.work_left[-1] = work_left
    taken = np.add.reduceat(np.maximum(-corrections[[0, 2]], 0.0), firsts, axis=1)
    rounding = start.rounding + float(by_piece["relative_error"].sum()) + max(sweep.gaps) + 1e-14
    return Totals(
        tallies,
        Losses(*np.maximum.reduceat([lost, share, by_piece["top"], *corrections[3:]], firsts, axis=1)),
        rounding + cancellation_error(tallies, *taken),
    )


def negative_mass(attempt: Attempt) -> float:
    """How much of a row's law of the queue is under zero, on average. An expansion can put some there."""
    laws = [
        record.queue_pmf
        for piece, record in zip(attempt.pieces, attempt.sweep.records, strict=True)
        if piece.opens_row
    ]
    return -float(np.minimum(np.concatenate(laws), 0.0).sum()) / len(laws)


def result_of(
    request: Request,
    model: MarkovModel,
    basis: type[Basis],
    attempt: Attempt,
    totals: Totals,
    error: float,
    notes: list[Note],
) -> Result:
    """`error` must count the `negative_mass`, which is cut off."""
    records = attempt.sweep.records
    opening = [
        (piece, record) for piece, record in zip(attempt.pieces, records, strict=True) if piece.opens_row
    ]
    queue_pmf = np.maximum(stacked([record.queue_pmf for _, record in opening]), 0.0)
    waits = [
        (piece.start, piece.regime, len(record.queue_pmf) - 1, record.busy_masses)
        for piece, record in opening
    ]
    approximations = (*model.notes, *attempt.start.notes)
    return make_result(
        request,
        totals.tallies,
        method="ctmc",
        error=error,
        notes=[*approximations, *notes],
        queue_pmf=queue_pmf[:, : np.flatnonzero(queue_pmf.any(axis=0))[-1] + 1],
        wait_tail=VirtualWait(model, basis, waits, attempt.precision.floor),
        end_state=EndState(records[-1].end, float(totals.losses.state[-1]), approximations, totals.rounding),
    )
