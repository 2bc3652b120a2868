"""A request in the terms of the state space: what is in force when, and the state at the start."""

from __future__ import annotations

import math
import operator
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grand.engines.common.fitted import distinct, fitted_laws
from grand.engines.common.limits import FRONTIER, end_state_of
from grand.engines.states.changes import RULES
from grand.engines.states.expansion import expansion_of
from grand.engines.states.method import LONGEST_WAIT_ERROR
from grand.engines.states.shapes import MEMORYLESS, ArrivalShape, Shape, arrival_shape_of, unit_shape
from grand.engines.states.space import UNLIMITED, Regime, State, require_fit
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand.model.memo import once_for_each
from grand.model.notes import ERROR, Note
from grand.model.request import Request
from grand.model.result import Result
from grand.model.timeline import SAME_INSTANT

LONGEST_WAIT_NOTE = Note(
    "Patience has several phases, so the phase of the customer at the head of the queue is taken from the "
    "longest-wait rule of Creemers et al. (2014). That costs about 1%, and up to 7% in p_late, which "
    f"{ERROR} does not include. {FRONTIER} needs no such rule.",
    "fit",
    size=LONGEST_WAIT_ERROR,
)

# Changes of regime, each with its time from some moment.
Changes = tuple[tuple[float, Regime], ...]


@dataclass(frozen=True)
class EndState:
    """What a Result keeps for a later one to go on from."""

    state: State
    error: float  # A bound on the 1-norm of its error.
    notes: tuple[Note, ...]  # The approximations behind it.
    rounding: float = 0.0  # A further error, in proportion to each entry.


@dataclass(frozen=True)
class MarkovModel:
    """The Markov chain of a request. Epoch i is `[edges[i], edges[i + 1])`."""

    edges: Floats
    arrival_rates: list[float]
    arrivals: list[ArrivalShape]
    regimes: list[Regime]
    rule: int
    room: int
    periodic: bool
    notes: tuple[Note, ...]
    run_out: Changes = ()  # Of the mix, after a horizon that does not repeat.

    @cached_property
    def horizon(self) -> float:
        return float(self.edges[-1])

    def _changes_unless(self, same: Callable[[Regime, Regime], bool]) -> tuple[list[float], list[Regime]]:
        times = [*self.edges[:-1].tolist(), *(time for time, _ in self.run_out)]
        regimes = [*self.regimes, *(regime for _, regime in self.run_out)]
        epochs = [
            i for i in range(0 if self.periodic else 1, len(regimes)) if not same(regimes[i], regimes[i - 1])
        ]
        return [times[i] for i in epochs], [regimes[i] for i in epochs]

    @cached_property
    def _changes(self) -> tuple[list[float], list[Regime]]:
        return self._changes_unless(Regime.alike)

    @cached_property
    def _changes_of_mix(self) -> tuple[list[float], list[Regime]]:
        return self._changes_unless(operator.eq)

    @property
    def change_times(self) -> list[float]:
        """When the regime changes for those who wait. In a periodic model, time 0 may be among them."""
        return self._changes[0]

    @property
    def is_constant(self) -> bool:
        return not self.change_times and len(set(self.arrival_rates)) == len(set(self.arrivals)) == 1

    def changes_within(self, time: float, wait: float, of_mix: bool = False) -> Changes:
        """The changes after `time` and up to `time + wait`, in later cycles too. A long wait needs those `of_mix`."""
        times, regimes = self._changes_of_mix if of_mix else self._changes
        slack = 4 * SAME_INSTANT * self.horizon
        found: list[tuple[float, Regime]] = []
        index = bisect_right(times, time + slack)
        while times and (self.periodic or index < len(times)):
            cycle, place = divmod(index, len(times))
            offset = times[place] + cycle * self.horizon - time
            if offset > wait + slack:
                break
            found.append((offset, regimes[place]))
            index += 1
        return tuple(found)


@once_for_each
def markov_model(request: Request) -> MarkovModel:
    laws, timeline, queue = fitted_laws(request, patience=True), request.timeline, request.queue
    service, patience = _clocks(list(laws.service)), _clocks(laws.patience)
    arrivals = {id(one): arrival_shape_of(one, laws.arrivals_restart) for one in distinct(laws.arrivals)}
    approximate = queue.waiting_room != 0 or queue.shift_end == "preemptive"
    approximate &= any(shape.phases > 1 for shape, _ in patience)
    return MarkovModel(
        edges=timeline.edges,
        arrival_rates=timeline.arrival_rate.tolist(),
        arrivals=[arrivals[id(process)] for process in laws.arrivals],
        regimes=[
            Regime(servers, *serving, *waiting)
            for servers, serving, waiting in zip(timeline.servers.tolist(), service, patience, strict=True)
        ],
        rule=RULES[queue.shift_end],
        room=UNLIMITED if queue.waiting_room is None else min(queue.waiting_room, UNLIMITED),
        periodic=request.periodic,
        notes=(*laws.notes, *([LONGEST_WAIT_NOTE] if approximate else [])),
    )


def _clocks(laws: list[PhaseType | None]) -> list[tuple[Shape, float]]:
    clocks = {
        id(law): (unit_shape(law), 1 / law.mean) if law else (MEMORYLESS, 0.0) for law in distinct(laws)
    }
    return [clocks[id(law)] for law in laws]


def starting_heads(initial: int | Result) -> int:
    """About how many customers are present at time 0."""
    return int(initial.mean_queue[-1] + initial.mean_busy[-1]) if isinstance(initial, Result) else initial


def starting_state(model: MarkovModel, initial: int | Result) -> EndState:
    """The state that the changes at time 0 act on."""
    if not isinstance(initial, Result):
        return EndState(with_heads(initial, model.regimes[0], model.arrivals[0]), 0.0, ())
    return end_state_of(initial, EndState, "This method")


def with_heads(heads: int, regime: Regime, arrivals: ArrivalShape) -> State:
    """`heads` customers who have all just come, as many of them as possible in service."""
    busy = min(heads, regime.servers)
    top = heads - busy
    require_fit(regime, arrivals.phases, top)
    cells = np.zeros(regime.idle_cells + regime.busy_cells(top))
    if regime.expansion:
        modes = regime.expansion.mix.modes
        cells[heads * regime.block] = 1.0
        regime = regime._replace(
            expansion=expansion_of(modes.around(modes.law.initial), regime.expansion.depth, True)
        )
    else:
        fresh = np.outer(_fresh(regime.patience, top), _fresh(regime.service, busy)).ravel()
        end = len(cells) if top else regime.service.group(busy).first[busy + 1]
        cells[end - len(fresh) : end] = fresh
    return State(np.outer(cells, arrivals.process._stationary).ravel(), top, regime, arrivals)


def _fresh(shape: Shape, heads: int) -> Floats:
    """The multinomial law of the starting phases of `heads` customers."""
    if heads == 0 or shape.phases == 1:
        return np.ones(1)
    from scipy.special import gammaln, xlogy

    group = shape.group(heads)
    vectors = group.vectors[group.first[heads] : group.first[heads + 1]]
    chances = np.exp(
        math.lgamma(heads + 1) + (xlogy(vectors, group.initial) - gammaln(vectors + 1)).sum(axis=1)
    )
    return chances / chances.sum()
