"""What recent solves of one queue found, so that the next need only redo what its staff changes."""

from __future__ import annotations

from dataclasses import dataclass

from grand.engines.common.buffers import distance
from grand.engines.ctmc.backward import Correction
from grand.engines.ctmc.basis import Precision
from grand.engines.ctmc.forward import Record
from grand.engines.ctmc.pieces import Piece
from grand.engines.states.space import State

# More than one, so that trying a change and taking it back costs one local solve and not two.
KEPT_SWEEPS = 3
# A sweep whose states have more numbers than this is kept alone. With its waits it takes some 50 MB.
_LARGE_SWEEP = 1_000_000


@dataclass
class Checkpoints:
    """The latest sweep comes first. No dictionary changes once it is here, so a shallow copy is a snapshot."""

    gap: float  # States this close, in the 1-norm, count as the same.
    records: tuple[dict[Piece, tuple[State, Record]], ...] = ()  # With the state that each began from.
    corrections: tuple[dict[float, Correction], ...] = ()
    cycle_end: State | None = None  # Of a periodic queue that forgets its start quickly.
    precision: Precision | None = None

    def clear(self) -> None:
        self.records, self.corrections, self.cycle_end = (), (), None

    def keep(self, sweep: dict[Piece, tuple[State, Record]]) -> None:
        if sum(record.end.vector.size for _, record in sweep.values()) <= _LARGE_SWEEP:
            self.records = (sweep, *self.records)[:KEPT_SWEEPS]
            return
        self.records, kept = (sweep,), {id(record) for _, record in sweep.values()}
        self.corrections = tuple(
            {start: one for start, one in latest.items() if id(one.record) in kept}
            for latest in self.corrections[:1]
        )

    def record_for(self, piece: Piece, state: State) -> tuple[tuple[State, Record] | None, float]:
        """A checkpoint of `piece` that began as good as from `state`, and how far from it."""
        found = {}
        for sweep in self.records:
            if known := sweep.get(piece):
                if known[0] is state:
                    return known, 0.0
                found[id(known)] = known
        for known in found.values():
            start = known[0]
            alike = start.regime == state.regime and start.arrivals is state.arrivals
            if alike and (gap := distance(start.vector, state.vector)) <= self.gap:
                return known, gap
        return None, 0.0
