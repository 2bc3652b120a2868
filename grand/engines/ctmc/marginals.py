"""What one more and one fewer server in each interval does to the totals of some tallies.

Only the pieces that a change touches are solved again. The difference that it leaves in the state is then priced by
one adjoint pass, which serves every interval.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence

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
from grand.model.tallies import SMALLEST_MEASURE
from grand.model.timeline import SAME_INSTANT


def tally_changes(request: Request, run: Run, starts: Floats, names: Sequence[str]) -> Floats:
    """By (tally, more or fewer, interval), for the `run` of a Resolver. NaN where this way does not serve."""
    found = np.full((len(names), 2, len(starts)), np.nan)
    model, bounds = run.model, [*starts.tolist(), run.model.horizon if run.model.periodic else math.inf]
    if not all(map(can_price, model.regimes)) or (
        model.periodic and np.diff(bounds).max() + request.within >= model.horizon
    ):
        return found
    trials = _Trials(request, run, names)
    firsts = [trials.piece_at(time) for time in bounds]
    worths = (_periodic_worths if model.periodic else _worths)(trials, firsts)
    for done, (interval, worth) in enumerate(worths, 1):
        begin, end = bounds[interval : interval + 2]
        piece, is_last = trials.pieces[firsts[interval]], end == math.inf
        # Customers present at time 0 are placed by the first staff, and after the horizon the last staff stays.
        if not ((begin == 0 and request.initial != 0) or (is_last and model.run_out)):
            least = int(is_last and piece.all_served)  # With none at the end, not all are.
            for direction, step in enumerate((1, -1)[: 1 + (piece.regime.servers > least)]):
                change, state = trials.solve(begin, end, step)
                if not is_last:
                    change += trials.priced(worth, state, firsts[interval + 1])
                found[:, direction, interval] = change
        request.progress(done / len(starts))
    return found


def _worths(trials: _Trials, firsts: list[int]) -> Iterator[tuple[int, Floats]]:
    """Each interval from the last, with the worth just after its end. `firsts` are their first pieces."""
    worth = trials.nothing_at(firsts[-1])
    for interval in reversed(range(len(firsts) - 1)):
        yield interval, worth
        if interval == 0 or not trials.can_cross(*firsts[interval : interval + 2]):
            return
        worth = trials.worth_at(firsts[interval], firsts[interval + 1], worth)


def _periodic_worths(trials: _Trials, firsts: list[int]) -> Iterator[tuple[int, Floats]]:
    """Likewise, but nothing unless every change is forgotten before it comes round again.

    That is so if the cycle has two stretches across which the worth forgets what it was, for a change can be
    in only one of them. The first takes a lap that began with no worth on into the lap before.
    """
    if not trials.can_cross(firsts[0], firsts[-1]):
        return
    worths = dict(_worths(trials, firsts))
    worth, stretches = trials.worth_at(firsts[0], firsts[1], worths[0]), 0
    for interval in reversed(range(len(worths))):
        if trials.agree(worth, worths[interval], len(worths)) and interval + 1 < len(worths):
            worth, stretches = trials.nothing_at(firsts[interval + 1]), stretches + 1
        elif not stretches:
            worths[interval] = worth
        if stretches == 2:
            yield from worths.items()
            return
        worth = trials.worth_at(firsts[interval], firsts[interval + 1], worth)


class _Trials:
    """The pieces around one interval, solved with other staff and for no more than the tallies need."""

    def __init__(self, request: Request, run: Run, names: Sequence[str]) -> None:
        assert run.checkpoints is not None
        pieces, records, horizon = run.attempt.pieces, run.attempt.sweep.records, run.model.horizon
        # A change in a cycle reaches into the laps on either side.
        laps = (-horizon, 0.0, horizon) if run.model.periodic else (0.0,)
        self.pieces = [piece._replace(start=piece.start + lap) for lap in laps for piece in pieces]
        self._basis, self._records = run.basis, records * len(laps)
        self._precision, self._gap = run.attempt.precision, run.checkpoints.gap
        self._starts, self._slack = [one.start for one in self.pieces], 4 * SAME_INSTANT * run.model.horizon
        self._lost = max(float(run.totals.losses.state[-1]) - run.attempt.start.error, 1e-300)
        self._columns = [COLUMNS.index(name) for name in names]
        self._corrected = np.array(
            [[name == outcome for outcome in OF_OUTCOMES] for name in names], dtype=float
        )
        self._totals = np.array([getattr(run.totals.tallies, name).sum() for name in names])
        allowed = self._gap * self._totals.clip(SMALLEST_MEASURE)
        self._adjoint = Adjoint(run.basis, names, request.within, self._precision.floor, allowed)
        self._known = [run.checkpoints.corrections[0][piece.start] for piece in pieces] * len(laps)
        self._states = [run.attempt.start.state, *(record.end for record in records[:-1])] * len(laps)
        self._states.append(records[-1].end)

    def piece_at(self, time: float) -> int:
        return bisect_left(self._starts, time - self._slack)

    def nothing_at(self, piece: int) -> Floats:
        return self._adjoint.at_horizon(self._entering(self._states[piece], piece))

    def can_cross(self, first: int, later: int) -> bool:
        passing = any(piece.regime.is_passing for piece in self.pieces[first:later])
        return not (passing and self._adjoint.needs_outcomes)

    def worth_at(self, first: int, later: int, worth: Floats) -> Floats:
        """Just after the changes at the start of the piece `first`, from that of `later`."""
        for i in reversed(range(first, later)):
            if i + 1 < len(self.pieces):
                worth = self._adjoint.before_changes(worth, self._states[i + 1], self.pieces[i + 1])
            start = self._entering(self._states[i], i)
            worth = self._adjoint.at_start(worth, self.pieces[i], start, self._known[i])
        return worth

    def agree(self, worth: Floats, other: Floats, intervals: int) -> bool:
        """To within the gap, of the largest worth or else of the tally in one of so many intervals."""
        ours, theirs = stacked([one.reshape(len(one), -1) for one in (worth, other)])
        scales = np.maximum(np.abs(theirs).max(axis=1), self._totals / intervals)
        return bool((np.abs(ours - theirs).max(axis=1) <= self._gap * scales).all())

    def _entering(self, state: State, index: int) -> State:
        """After the changes at the start of a piece, if there is one."""
        if index == len(self.pieces):
            return state
        return change_state(state, self.pieces[index].regime, self.pieces[index].arrivals, self._basis.rule)

    def solve(self, begin: float, end: float, step: int) -> tuple[Floats, State]:
        """With `step` more servers from `begin` to `end`: the change for the arrivals up to `end`, and the state."""
        first, last = self.piece_at(begin - self._adjoint.within), self.piece_at(end)
        state, change = self._states[first], np.zeros(len(self._columns))
        solved: dict[int, tuple[Piece, Record]] = {}
        for i in range(first, last):
            piece = self._restaffed(self.pieces[i], begin, end, step)
            if piece.changes or self._adjoint.needs_outcomes:
                record = record_piece(
                    self._basis, piece, state, self._adjoint.within, self._precision, no_progress
                )
                change += [record.numbers[column] for column in self._columns]
                solved[i], state = (piece, record), record.end
            else:  # A whole record would take half as long again.
                state = change_state(state, piece.regime, piece.arrivals, self._basis.rule)
                moved = self._basis.advance(state, piece.rate, np.array([piece.length]), self._precision)
                change += self._adjoint.earned(piece, moved.end.top, moved.vectors[-1])
                state = moved.end
            change -= [self._records[i].numbers[column] for column in self._columns]
        if self._adjoint.needs_outcomes:
            change += self._corrected @ self._corrections(solved, last)
        return change, state

    def priced(self, worth: Floats, state: State, piece: int) -> Floats:
        """What `state` is worth more than the usual one before a piece. NaN if it goes where the worth is not known.

        The worth leaves out the paths that the run dropped. A state that is nowhere more than some multiple of
        the usual one has no more than that multiple on those paths.
        """
        state, usual = (self._entering(one, piece) for one in (state, self._states[piece]))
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

        within, start = self._adjoint.within, piece.start
        changes = list(piece.changes if within else ())
        for time in (begin, end):
            in_reach = self._slack < time - start <= within + self._slack
            if in_reach and not any(abs(start + offset - time) < self._slack for offset, _ in changes):
                changes.append((time - start, self.pieces[self.piece_at(time)].regime))
        changes.sort(key=lambda change: change[0])
        return piece._replace(
            regime=staffed(piece.regime, start),
            changes=tuple((offset, staffed(regime, start + offset)) for offset, regime in changes),
            calm=piece.calm if self._adjoint.needs_outcomes else math.inf,
        )

    def _corrections(self, solved: dict[int, tuple[Piece, Record]], last: int) -> Floats:
        """The change in the backward pass, which is followed until it is as it was."""
        later, deviation, change = solved[last - 1][0].regime, NO_DEVIATION, np.zeros(3)
        if last < len(self.pieces):
            later, deviation = self.pieces[last].regime, self._known[last].deviation
        for i in reversed(range(last)):
            known = self._known[i]
            alike = i not in solved and known.later == later
            if alike and nearly_equal(self._basis, later, known.later_deviation, deviation, self._gap):
                break
            piece, record = solved.get(i, (self.pieces[i], self._records[i]))
            correction = correct_piece(self._basis, piece, record, later, deviation, self._precision)
            change += np.subtract(correction.numbers[:3], known.numbers[:3])
            later, deviation = piece.regime, correction.deviation
        return change
