"""What one more and one fewer server in each interval does to the totals of some tallies.

Only the pieces that a change touches are solved again. The difference that it leaves in the state is then priced by
one adjoint pass, which serves every interval.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from grand.engines.common.buffers import resized, stacked
from grand.engines.ctmc.adjoint import OF_OUTCOMES, Adjoint, can_price
from grand.engines.ctmc.backward import correct_piece, nearly_equal
from grand.engines.ctmc.basis import NO_DEVIATION
from grand.engines.ctmc.forward import COLUMNS, Record, record_piece
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.solver import Run
from grand.engines.states.changes import change_state
from grand.engines.states.space import Regime, State
from grand.model.checks import Floats
from grand.model.progress import no_progress
from grand.model.request import Request
from grand.model.timeline import SAME_INSTANT


def tally_changes(request: Request, run: Run, starts: Floats, names: Sequence[str]) -> Floats:
    """By (tally, more or fewer, interval), for the `run` of a Resolver. NaN where this way does not serve."""
    found = np.full((len(names), 2, len(starts)), np.nan)
    if run.model.periodic or not all(map(can_price, run.model.regimes)):
        return found
    trials, bounds = _Trials(request, run, names), [*starts.tolist(), math.inf]
    pieces, adjoint, later = run.attempt.pieces, trials.adjoint, len(run.attempt.pieces)
    worth, after = adjoint.at_horizon(trials.states[-1]), None
    for interval in reversed(range(len(starts))):
        begin, end = bounds[interval : interval + 2]
        first = trials.piece_at(begin)
        # Customers present at time 0 are placed by the first staff, and after the horizon the last staff stays.
        if not ((begin == 0 and request.initial != 0) or (after is None and run.model.run_out)):
            least = int(after is None and pieces[first].all_served)  # With none at the end, not all are.
            for direction, step in enumerate((1, -1)[: 1 + (pieces[first].regime.servers > least)]):
                change, state = trials.solve(begin, end, step)
                if after is not None:
                    piece = pieces[later]
                    change += trials.priced(
                        worth, change_state(state, piece.regime, piece.arrivals, run.basis.rule), after
                    )
                found[:, direction, interval] = change
        request.progress(1 - interval / len(starts))
        if interval == 0 or (
            adjoint.needs_outcomes and any(one.regime.is_passing for one in pieces[first:later])
        ):
            break
        for i in reversed(range(first, later)):
            if after is not None:
                worth = adjoint.before_changes(worth, trials.states[i + 1], pieces[i + 1])
            after = change_state(trials.states[i], pieces[i].regime, pieces[i].arrivals, run.basis.rule)
            worth = adjoint.at_start(worth, pieces[i], after, trials.corrections[i])
        later = first
    return found


class _Trials:
    """The pieces around one interval, solved with other staff and for no more than the tallies need."""

    def __init__(self, request: Request, run: Run, names: Sequence[str]) -> None:
        assert run.checkpoints is not None
        self._basis, self._pieces, self._records = run.basis, run.attempt.pieces, run.attempt.sweep.records
        self._precision, self._gap = run.attempt.precision, run.checkpoints.gap
        self._starts, self._slack = [one.start for one in self._pieces], 4 * SAME_INSTANT * run.model.horizon
        self._lost = max(float(run.totals.losses.state[-1]) - run.attempt.start.error, 1e-300)
        self._columns = [COLUMNS.index(name) for name in names]
        self._corrected = np.array(
            [[name == outcome for outcome in OF_OUTCOMES] for name in names], dtype=float
        )
        self.adjoint = Adjoint(run.basis, names, request.within, self._precision.floor)
        self.corrections = [run.checkpoints.corrections[0][start] for start in self._starts]
        self.states = [run.attempt.start.state, *(record.end for record in self._records)]

    def piece_at(self, time: float) -> int:
        return bisect_left(self._starts, time - self._slack)

    def solve(self, begin: float, end: float, step: int) -> tuple[Floats, State]:
        """With `step` more servers from `begin` to `end`: the change for the arrivals up to `end`, and the state."""
        first, last = self.piece_at(begin - self.adjoint.within), self.piece_at(end)
        state, change = self.states[first], np.zeros(len(self._columns))
        solved: dict[int, tuple[Piece, Record]] = {}
        for i in range(first, last):
            piece = self._restaffed(self._pieces[i], begin, end, step)
            record = record_piece(
                self._basis, piece, state, self.adjoint.within, self._precision, no_progress
            )
            change += [record.numbers[column] - self._records[i].numbers[column] for column in self._columns]
            solved[i], state = (piece, record), record.end
        if self.adjoint.needs_outcomes:
            change += self._corrected @ self._corrections(solved, last)
        return change, state

    def priced(self, worth: Floats, state: State, usual: State) -> Floats:
        """What `state` is worth more than the `usual` one. NaN if it goes where the worth is not known.

        The worth leaves out the paths that the run dropped. A state that is nowhere more than some multiple of
        the usual one has no more than that multiple on those paths.
        """
        planes, flat = worth.shape[2], worth.reshape(len(worth), -1)
        ours, theirs = stacked([state.vector, usual.vector])
        sizes = np.abs([ours, theirs]).reshape(2, -1, planes)[:, :, : state.arrivals.phases].sum(axis=2)
        if np.maximum(sizes[0] - sizes[1] * self._gap / self._lost, 0.0).sum() > self._gap:
            return np.full(len(worth), np.nan)
        return flat @ resized(ours - theirs, flat.shape[1])

    def _restaffed(self, piece: Piece, begin: float, end: float, step: int) -> Piece:
        def staffed(regime: Regime, time: float) -> Regime:
            inside = begin - self._slack < time < end - self._slack
            return regime._replace(servers=regime.servers + step) if inside else regime

        within, start = self.adjoint.within, piece.start
        changes = list(piece.changes if within else ())
        for time in (begin, end):
            known = any(abs(start + offset - time) < self._slack for offset, _ in changes)
            if self._slack < time - start <= within + self._slack and not known:
                changes.append((time - start, self._pieces[self.piece_at(time)].regime))
        changes.sort(key=lambda change: change[0])
        return piece._replace(
            regime=staffed(piece.regime, start),
            changes=tuple((offset, staffed(regime, start + offset)) for offset, regime in changes),
            calm=piece.calm if self.adjoint.needs_outcomes else math.inf,
        )

    def _corrections(self, solved: dict[int, tuple[Piece, Record]], last: int) -> Floats:
        """The change in the backward pass, which is followed until it is as it was."""
        later, deviation, change = solved[last - 1][0].regime, NO_DEVIATION, np.zeros(3)
        if last < len(self._pieces):
            later, deviation = self._pieces[last].regime, self.corrections[last].deviation
        for i in reversed(range(last)):
            known = self.corrections[i]
            alike = i not in solved and known.later == later
            if alike and nearly_equal(self._basis, later, known.later_deviation, deviation, self._gap):
                break
            piece, record = solved.get(i, (self._pieces[i], self._records[i]))
            correction = correct_piece(self._basis, piece, record, later, deviation, self._precision)
            change += np.subtract(correction.numbers[:3], known.numbers[:3])
            later, deviation = piece.regime, correction.deviation
        return change
