"""The laws of a run as tables that the kernel can draw from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from grand.engines.simulation.sampling import Sampler, long_gap_sampler, sampler_of
from grand.model.checks import Floats
from grand.model.distributions.arrivals import POISSON, MarkovArrivals, renewal_process
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import MAX_PHASES, Erlang, PhaseType
from grand.model.distributions.shape_change import arrival_map, duration_map
from grand.model.distributions.shape_keys import rounded, shape_key
from grand_kernels.simulation.records import NO_MAP, NONE

# Past this many phases, one gamma draw is quicker than a walk through those of an Erlang law.
_LONGEST_WALK = 3


@dataclass
class Shapes:
    """Rows for the LAW, NODE and MOVE records, and a sampler for each pool.

    With `pooled`, exponential times come from pools too, where otherwise the kernel draws them.
    """

    pooled: bool = False
    laws: list[tuple[int, int, int, int]] = field(default_factory=list)
    nodes: list[tuple[float, float, int, int]] = field(default_factory=list)
    moves: list[tuple[float, int, int]] = field(default_factory=list)
    samplers: list[Sampler] = field(default_factory=list)
    # For each law that is walked: its Markov form and the node of its first phase.
    _chains: dict[int, tuple[Any, int]] = field(default_factory=dict)
    _maps: dict[tuple[int, int], int] = field(default_factory=dict)

    def add_durations(self, laws: Sequence[Distribution | None]) -> list[int]:
        """The index of each service or patience law. Phases are followed only if a change will map them."""
        forms = {law: _phases(law) for law in dict.fromkeys(laws) if law is not None}
        keys = {law: shape_key(law, form) for law, form in forms.items()}
        phased = len(set(keys.values())) > 1 and None not in forms.values()
        added: dict[Hashable, int] = {}
        for law, key in keys.items():
            if key not in added:
                added[key] = self._add_duration(law, forms[law], phased)
        return [NONE if law is None else added[keys[law]] for law in laws]

    def add_arrivals(
        self, shapes: Sequence[Distribution | MarkovArrivals | None], whole_gaps: bool
    ) -> list[int]:
        """The index of each arrival process. With `whole_gaps`, no renewal process goes phase by phase."""
        added: dict[Hashable, int] = {}

        @cache
        def index(shape: Any) -> int:
            process = None if whole_gaps and isinstance(shape, Distribution) else _markov_form(shape)
            key = shape_key(shape) if process is None else (rounded(process.d0), rounded(process.d1))
            if key not in added:
                added[key] = self._add_gaps(shape) if process is None else self._add_process(process)
            return added[key]

        return [index(shape) for shape in shapes]

    def maps(self, before: Sequence[int], after: Sequence[int]) -> list[int]:
        """For each change of law, what to add to a phase to find the node that maps it, or NO_MAP."""
        phased = all(self.laws[law][2] for law in {*before, *after} - {NONE})
        return [
            self._map(old, new) if phased and old != new and NONE not in (old, new) else NO_MAP
            for old, new in zip(before, after, strict=True)
        ]

    def _map(self, old: int, new: int) -> int:
        if (old, new) not in self._maps:
            (old_form, old_first), (new_form, new_first) = self._chains[old], self._chains[new]
            rule: Callable[[Any, Any], Floats] = (
                duration_map if isinstance(old_form, PhaseType) else arrival_map
            )
            self._maps[old, new] = len(self.nodes) - old_first
            for chances in rule(old_form, new_form):
                self._add_node(new_first, chances)
        return self._maps[old, new]

    def _add_duration(self, law: Distribution, form: PhaseType | None, phased: bool) -> int:
        long_erlang = isinstance(law, Erlang) and law.phases > _LONGEST_WALK
        if form is None or (long_erlang and not phased):
            self.laws.append((self._add_pool(sampler_of(law)), NONE, 0, NONE))
            return len(self.laws) - 1
        if self.pooled and len(form.initial) == 1 and not phased:
            self.laws.append((self._add_pool(np.random.Generator.standard_exponential), NONE, 0, NONE))
            return len(self.laws) - 1
        return self._add_chain(
            form, form.initial, form.generator * form.mean, form._exits[:, None] * form.mean, phased
        )

    def _add_gaps(self, law: Distribution) -> int:
        index = self._add_duration(law, _phases(law), phased=False)
        self.laws[index] = (*self.laws[index][:3], self._add_pool(long_gap_sampler(law)))
        return index

    def _add_process(self, process: MarkovArrivals) -> int:
        return self._add_chain(process, process._stationary, process.d0, process.d1, phased=True)

    def _add_chain(self, form: object, entry: Floats, quiet: Floats, firing: Floats, phased: bool) -> int:
        first, left = len(self.nodes), np.linalg.solve(-quiet, np.ones(len(quiet)))
        for phase, rates in enumerate(quiet):
            stay = -1 / rates[phase]
            self._add_node(first, np.maximum(rates, 0.0), firing[phase], (stay, left[phase] - stay))
        self._chains[len(self.laws)] = form, first
        self.laws.append((NONE, len(self.nodes), int(phased), NONE))
        self._add_node(first, entry)
        return len(self.laws) - 1

    def _add_node(
        self,
        first_phase: int,
        quiet: Floats,
        firing: Floats | None = None,
        times: tuple[float, float] = (0, 0),
    ) -> None:
        """A choice among the phases from `first_phase` on, in proportion to the weights given."""
        weights = quiet if firing is None else np.append(quiet, firing)
        possible = np.flatnonzero(weights)
        chances = np.cumsum(weights[possible]) / weights.sum()
        self.nodes.append((*times, len(self.moves), len(self.moves) + len(possible) - 1))
        fires, phases = np.divmod(possible, len(quiet))
        self.moves += zip(chances.tolist(), (first_phase + phases).tolist(), fires.tolist(), strict=True)

    def _add_pool(self, sampler: Sampler) -> int:
        self.samplers.append(sampler)
        return len(self.samplers) - 1


def _phases(law: Distribution) -> PhaseType | None:
    return None if isinstance(law, Erlang) and law.phases > MAX_PHASES else law.phase_type()


def _markov_form(shape: Distribution | MarkovArrivals | None) -> MarkovArrivals | None:
    if shape is None:
        return POISSON
    if isinstance(shape, MarkovArrivals):
        return shape._at_unit_rate()
    form = _phases(shape)
    return None if form is None else renewal_process(form)
