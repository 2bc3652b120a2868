"""The queue ahead of one waiting customer, which later arrivals of higher groups join.

Masses on it are followed forward, for the chance of being served within a time. Values on it are carried backward,
for the chance of being served at all and the wait until then.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from grand.engines.ctmc.axes.model import ahead_of
from grand.engines.ctmc.axes.moves import OTHERS, OWN_PATIENCE
from grand.engines.ctmc.axes.size import box_around, past_limits
from grand.engines.ctmc.axes.stepping import Chain, Stepper, padded, tops_of
from grand.engines.ctmc.axes.terms import series
from grand.model.checks import Floats
from grand.model.timeline import SAME_INSTANT
from grand_kernels.axes.series import served_by
from grand_kernels.common.jit import Ints
from grand_kernels.common.lanes import LANES

# The kinds of value: the chance of being served, and E[wait; served].
SERVED, WAIT = range(2)
MAX_STRETCHES = 200_000
# A row in which next to nobody is served has a mean wait, so values are summed further into the Poisson tails.
_VALUE_TAIL = 1e-6


class Stretch(NamedTuple):
    """A time in which nothing changes for a waiting customer."""

    epoch: int
    start: float
    end: float


class Leg(NamedTuple):
    """A part of the wait of each row of masses."""

    begins: Floats  # The time waited before it.
    lengths: Floats
    served: Floats  # (row, fraction): those served by each fraction of it, counting any at a change that opens it.
    late: Floats  # Those without a server at its end, had they been infinitely patient,
    patient: Floats  # and the chance of not having given up by then.


def _passed_through(values: Any) -> Any:
    """The largest of those at or beyond each entry: on their way to a server, customers pass all shorter queues."""
    for axis in range(values.ndim):
        values = np.flip(np.maximum.accumulate(np.flip(values, axis), axis=axis), axis)
    return values


class Ahead(Stepper):
    """For a customer of one group of a chain, on the queues that the chain's last sweep reached."""

    def __init__(self, chain: Chain, group: int, own_rates: Floats) -> None:
        model = ahead_of(chain.model, group, own_rates)
        self._group, self._queues, self._zero = group, len(chain.model.groups), chain.box.zero
        held = self._in_line(chain.reached()[None])[0, ..., 0, :] > 0
        sizes = [int(axis.max(initial=0)) + 1 for axis in np.nonzero(held)]
        super().__init__(model, chain.planes, box_around(sizes, 0), chain.precision, ahead=True)
        tops = _passed_through(tops_of(padded(held, tuple(sizes))))
        if chain.likely is not None:
            self.likely = _passed_through(self.masses(chain.likely[None])[0])
        self.tops, self.boost = np.array(np.where(tops > 0, tops + LANES, 0), dtype=np.int64), chain.boost
        overtaken = self.phases > 1 and model.rates.any()  # Only then does the phase of the arrivals matter.
        self.speeds[:-1, OTHERS] = (chain.model.rates.sum(axis=1) - model.rates[:-1].sum(axis=1)) * overtaken
        self.impatience: list[float] = model.groups[-1].impatience.tolist()
        epochs = len(model.edges) - 1
        regimes = [(key, speeds.tobytes()) for key, speeds in zip(self.keys, self.speeds, strict=True)]
        firsts = [i for i in range(1, epochs + (not model.periodic)) if regimes[i] != regimes[i - 1]]
        self._firsts, self._starts = [0, *firsts], model.edges[[0, *firsts]].tolist()
        self.never_changes = not firsts
        self._all_served = not any(self.impatience) and any(self._staff)

    @property
    def _staff(self) -> list[int]:
        """After the horizon."""
        return self.servers if self.model.periodic else self.servers[-1:]

    def highest(self, backward: bool) -> Ints:
        kept = np.broadcast_to(super().highest(backward), self.shape[:-1])
        if not (backward and self._all_served):
            return kept
        # The chance of being served is then 1, whatever the phases of service.
        return np.array([kept * (np.arange(kept.shape[-1]) < self.phases), kept])

    @property
    def change_times(self) -> Floats:
        return np.array(self._starts[0 if self.model.periodic and not self.never_changes else 1 :])

    def _in_line(self, states: Floats) -> Floats:
        """(state, side axes, plane, customers ahead), from the states of the chain."""
        queues = states[..., self._zero :]
        if away := tuple(range(self._queues, queues.ndim - 2)):
            queues = queues.sum(axis=away)
        if self._group + 1 < self._queues:
            queues = queues.sum(axis=(*range(self._group + 2, self._queues), -1)).swapaxes(-1, -2)
        return queues

    def masses(self, states: Floats) -> Floats:
        """Of a customer who joins the queue in each of the `states` of the chain."""
        shape = (*self.box.sides, states.shape[-2])
        masses = np.zeros((len(states), *shape, self.box.width))
        masses[..., LANES:] = padded(self._in_line(states), (*shape, self.box.width - LANES))
        return masses

    def totals(self, masses: Floats) -> Floats:
        return masses[..., : self.phases, :].reshape(len(masses), -1).sum(axis=1)

    def stretches(self, time: float) -> Iterator[Stretch]:
        """From the one in force just after `time`, for ever."""
        horizon, starts = self.model.horizon, self._starts
        cycle = math.floor(time / horizon + 4 * SAME_INSTANT) if self.model.periodic else 0
        index = bisect_right(starts, time - cycle * horizon + 4 * SAME_INSTANT * horizon) - 1
        if not self.model.periodic or self.never_changes:
            ends = [*starts[1:], math.inf]
            yield from (Stretch(self._firsts[i], starts[i], ends[i]) for i in range(index, len(starts)))
            return
        for _ in range(MAX_STRETCHES):
            end = starts[index + 1] if index + 1 < len(starts) else horizon
            yield Stretch(self._firsts[index], cycle * horizon + starts[index], cycle * horizon + end)
            cycle, index = cycle + (index + 1) // len(starts), (index + 1) % len(starts)
        raise past_limits(f"A wait in this queue must be followed through over {MAX_STRETCHES:,} changes")

    def follow(
        self, masses: Floats, times: Floats, earliest: float, wait: float, fractions: Floats
    ) -> Iterator[Leg]:
        """Follow, for the time `wait`, those who join at `times`. It ends early once nobody is left.

        Any change after the time `earliest` must be after all the `times`, and in the waits of all or of none.
        `fractions` rise from 0 to 1.
        """
        waited, patient = np.zeros(len(times)), np.ones(len(times))
        slack, servers = 4 * SAME_INSTANT * self.model.horizon, None
        for epoch, _, end in self.stretches(earliest):
            opening = np.zeros(len(times))
            if servers is not None and servers != self.servers[epoch]:
                masses = self.change(masses, servers, epoch)
                opening = masses.reshape(len(times), -1, *self.shape[-2:])[
                    :, 0, : self.phases, LANES - 1
                ].sum(axis=1)
                masses[..., LANES - 1] = 0.0
            servers, last = self.servers[epoch], end > earliest + wait + slack
            lengths = np.maximum((wait if last else np.minimum(end - times, wait)) - waited, 0.0)
            generator, speeds = self.generator(epoch), self.speeds[epoch]
            longest = float(lengths.max())
            legs = generator.legs(self.rate(generator, speeds, longest) * longest, len(times))
            for _ in range(legs):
                masses, served = self._leg(masses, epoch, lengths / legs, fractions)
                served = (served + opening[:, None]) * patient[:, None]
                patient = patient * np.exp(-self.impatience[epoch] * lengths / legs)
                yield Leg(waited, lengths / legs, served, self.totals(masses), patient)
                waited, opening = waited + lengths / legs, 0 * opening
                if not masses.any():
                    return
            if last:
                return

    def _leg(self, masses: Floats, epoch: int, lengths: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        generator, speeds, found = (
            self.generator(epoch),
            self.speeds[epoch],
            np.zeros((len(masses), len(fractions))),
        )
        floor, tail = self.precision.floor, self.precision.tail
        if not lengths.any():
            return masses, found
        while True:
            rate, tops = self.rate(generator, speeds, float(lengths.max())), np.zeros_like(self.tops)
            moved = series(generator, speeds, rate, masses, lengths[:, None], floor, tail, tops, noting=True)
            if not self.has_grown(moved):
                served_by(
                    moved.served, rate, self.impatience[epoch], np.outer(lengths, fractions), tail, found
                )
                return moved.states[:, 0], found

    def carry(self, values: Floats, epoch: int, times: Floats) -> Floats:
        """`values` (kind, ...) as they are each of the rising `times` earlier."""
        generator, speeds, length = (
            self.generator(epoch, backward=True),
            self.speeds[epoch].copy(),
            float(times[-1]),
        )
        speeds[OWN_PATIENCE] = self.impatience[epoch]
        rate = self.rate(generator, speeds, length)
        tail = self.precision.tail * (1.0 if self._all_served else _VALUE_TAIL)
        tops = np.array(np.broadcast_to(self.tops, (len(values), *self.tops.shape)))
        found: list[Floats] = []
        edges = np.linspace(0.0, length, generator.legs(rate * length) + 1)
        for begin, end in pairwise(edges):
            due = times[len(found) : np.searchsorted(times, end, side="right")]
            asked = (due if end == length else np.append(due, end)) - begin
            moved = series(generator, speeds, rate, values[None], asked[None], -1.0, tail, tops).states[0]
            if len(edges) == 2:
                return moved
            found, values = found + list(moved[: len(due)]), moved[-1]
        return np.array(found)

    def values_at_horizon(self, probe: Floats) -> Floats:
        """For the servers just before it. They are right for queues no longer than those of the masses `probe`."""
        values = np.zeros((2, *self.shape))
        values.reshape(len(values), -1, *self.shape[-2:])[SERVED, 0, : self.phases, LANES - 1] = 1.0
        if self._all_served:
            values[SERVED, ..., : self.phases, LANES:] = 1.0
        horizon, stretches = self.model.horizon, []
        until = horizon + self._clearing_time(probe)
        for stretch in self.stretches(horizon):
            stretches.append(stretch)
            if stretch.end >= until:
                break
        servers = [self.servers[-2], *(self.servers[stretch.epoch] for stretch in stretches)]
        for (epoch, start, end), before in reversed(list(zip(stretches, servers, strict=False))):
            if (length := min(end, until) - max(start, horizon)) > 0:
                values = self.carry(values, epoch, np.array([length]))[0]
            values = self.change(values, before, epoch, backward=True)
        return values

    def _clearing_time(self, probe: Floats) -> float:
        """How long after the horizon it is until so few of `probe` are left that their outcomes do not matter."""
        start, served = abs(float(self.totals(probe[None])[0])), 0.0
        horizon = self.model.horizon
        if not (start and any(self._staff)):
            return 0.0
        masses = probe[None] / start
        patient, time, servers = 1.0, horizon, self.servers[-2]
        for epoch, _, end in self.stretches(horizon):
            masses, servers = self.change(masses, servers, epoch), self.servers[epoch]
            served += patient * float(masses[..., : self.phases, LANES - 1].sum())
            masses[..., LANES - 1] = 0.0
            while time < end:
                first = 30 / self.rate(self.generator(epoch), self.speeds[epoch], horizon)
                length = min(end - time, max(first, min((time - horizon) / 3, 300 * first)))
                masses, found = self._leg(masses, epoch, np.array([length]), np.ones(1))
                served, time = served + patient * found[0, 0], end if length == end - time else time + length
                patient *= math.exp(-self.impatience[epoch] * length)
                if patient * abs(self.totals(masses)[0]) <= max(0.03 * self.precision.share * served, 1e-18):
                    return time - horizon
        raise AssertionError
