"""From the pieces' numbers to a Result."""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.accuracy import Losses, truncation_error
from grand.engines.ctmc.forward import COLUMNS
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.stepping import Precision
from grand.engines.ctmc.sweep import Sweep
from grand.engines.ctmc.waits import VirtualWait
from grand.engines.states.plan import EndState, Plan
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result

DEFAULT_TOL = 1e-8


class Attempt(NamedTuple):
    result: Result
    truncation: float  # The part of the error that more care would shrink.


def assemble(
    request: Request,
    plan: Plan,
    pieces: list[Piece],
    start: EndState,
    sweep: Sweep,
    corrections: Floats,
    precision: Precision,
) -> Attempt:
    by_piece = dict(zip(COLUMNS, np.array([record.numbers for record in sweep.records]).T, strict=True))
    for column, name in enumerate(("served", "abandoned", "served_wait")):
        by_piece[name] += corrections[:, column]
    firsts = [i for i, piece in enumerate(pieces) if piece.opens_row]
    tallies = Tallies(
        **{field.name: np.add.reduceat(by_piece[field.name], firsts) for field in fields(Tallies)}
    )
    lost = start.error + np.cumsum(by_piece["lost"])
    share_error = by_piece["share_error"] + (
        precision.share / 10 if plan.periodic and plan.change_times else 0.0
    )
    worst = np.maximum.reduceat([lost, share_error, by_piece["top"], *corrections[:, 3:].T], firsts, axis=1)
    truncation = truncation_error(plan, tallies, Losses(*worst), np.diff(request.edges))
    error = truncation + by_piece["relative_error"].sum() + sum(sweep.gaps) + 1e-15

    opening = [(pieces[i], sweep.records[i]) for i in firsts]
    queue_pmf = np.zeros((len(firsts), max(record.end.top for _, record in opening) + 1))
    for row, (_, record) in enumerate(opening):
        queue_pmf[row, : len(record.queue_pmf)] = record.queue_pmf
    queue_pmf = queue_pmf[:, : np.flatnonzero(queue_pmf.any(axis=0))[-1] + 1]
    waits = [(piece.start, piece.regime, record.end.top, record.busy_masses) for piece, record in opening]
    approximations = (*plan.notes, *start.notes)
    tol = request.tol or DEFAULT_TOL
    missed = f"The error may reach {error:.1e}, above tol={tol:g}: rounding allows no better for this queue."
    result = make_result(
        request,
        tallies,
        method="ctmc",
        error=error,
        notes=[*approximations, *([missed] if error > tol else [])],
        queue_pmf=queue_pmf,
        wait_tail=VirtualWait(plan, waits, precision.floor),
        end_state=EndState(sweep.records[-1].end, float(lost[-1]), approximations),
    )
    return Attempt(result, truncation)
