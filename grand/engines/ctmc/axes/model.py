"""A request as a chain with further axes: what is in force when, for each group of classes that share a queue."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from grand.engines.common.fitted import Fitter, distinct, once_each
from grand.engines.states.shapes import unit_shape
from grand.model.checks import Floats
from grand.model.customers import Return, chat_speed
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import PhaseType
from grand.model.memo import once_for_each
from grand.model.notes import Note
from grand.model.request import Request
from grand_kernels.common.jit import Ints

# The share of the servers' time that a merged group is taken to use, in weighing its classes by Cobham's formula.
_TYPICAL_LOAD = 0.6

# The classes of each group, from the highest priority to the lowest.
Grouping = tuple[tuple[int, ...], ...]


class Customers(NamedTuple):
    """One class, by epoch. A speed is 1 / mean."""

    rates: Floats
    shares: Floats
    shape: PhaseType  # Of its service, at mean 1.
    speeds: Floats
    impatience: Floats

    def served_like(self, other: Customers) -> bool:
        return self.shape == other.shape and np.array_equal(self.speeds, other.speeds)

    def is_like(self, other: Customers) -> bool:
        return self.served_like(other) and np.array_equal(self.impatience, other.impatience)


class Classes(NamedTuple):
    each: list[Customers]
    arrivals: MarkovArrivals  # At rate 1.
    notes: tuple[Note, ...]


class Group(NamedTuple):
    """Classes that wait in one line, by epoch."""

    rates: Floats
    shares: Floats
    impatience: Floats
    starts: Floats  # (epoch, phase)
    phases: Floats  # 1 for its own phases.
    kind: int  # The same for neighbours that are alike.


class Away(NamedTuple):
    """An axis that counts those who will return."""

    chance: float
    speed: float


@dataclass(frozen=True, eq=False)
class Model:
    """Epoch i is `[edges[i], edges[i + 1])`. The side axes are the queues of all groups but the last, whose queue
    is the main axis; then those away to redial, those away to revisit, and those in overtime who will revisit.
    """

    edges: Floats
    servers: Ints
    groups: tuple[Group, ...]
    generator: Floats  # Of all the groups' phases, each law at mean 1,
    speeds: Floats  # and the speed of each phase, by epoch.
    arrivals: MarkovArrivals
    periodic: bool
    rule: str
    room: float = np.inf
    balking: tuple[float, ...] = (0.0,)
    concurrency: tuple[float, ...] = (1.0,)
    redial: Away | None = None
    revisit: Away | None = None
    counts_overtime: bool = False

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @property
    def chats(self) -> int:
        return len(self.concurrency)

    @cached_property
    def rates(self) -> Floats:
        """(epoch, group)"""
        return np.column_stack([group.rates for group in self.groups])

    @cached_property
    def away(self) -> dict[int, Away]:
        """By side axis."""
        return dict(enumerate(filter(None, (self.redial, self.revisit)), len(self.groups) - 1))

    @property
    def sides(self) -> int:
        return len(self.groups) - 1 + len(self.away) + self.counts_overtime

    def balks(self, waiting: Ints) -> Floats:
        """The chance that an arrival balks. A negative number waiting counts idle places."""
        chances = np.array(self.balking)[waiting.clip(0, len(self.balking) - 1)]
        return chances * ((waiting >= 0) & (waiting < self.room))

    def joins(self, waiting: Ints) -> Floats:
        return ((waiting >= 0) & (waiting < self.room)) - self.balks(waiting)

    def working(self, servers: int, busy: Ints) -> Floats:
        """How many servers' worth of service `busy` customers get."""
        return (
            busy.astype(np.float64)
            if self.concurrency == (1.0,)
            else chat_speed(self.concurrency, servers, busy)
        )


@once_for_each
def classes_of(request: Request) -> Classes:
    """For a request whose shapes never change, and whose patience is exponential."""
    services, gaps, each = Fitter("service"), Fitter("interarrival"), []
    for line in request.timeline.each_class:
        shape = unit_shape(services.form(line.service[0])).law
        speeds = np.array([1 / law.mean for law in line.service])
        impatience = np.array([1 / law.mean if law else 0.0 for law in line.patience])
        shares = np.ones(len(line)) if line.share is None else line.share
        each.append(Customers(line.arrival_rate, shares, shape, speeds, impatience))
    arrivals = once_each(gaps.process, distinct(request.timeline.interarrival))[0]
    return Classes(
        each, arrivals, tuple(fitter.note(request) for fitter in (services, gaps) if fitter.fitted)
    )


def model_of(request: Request, grouping: Grouping, after_overtime: bool = False) -> Model:
    """`after_overtime`: some who will revisit may be in overtime at time 0."""
    from scipy.linalg import block_diag

    queue, timeline, classes = request.queue, request.timeline, classes_of(request)
    members = [[classes.each[i] for i in group] for group in grouping]
    # Each group has phases of its own, even for a law that another has too, so that the busy can be told apart.
    laws = [
        [one for i, one in enumerate(some) if not any(map(one.served_like, some[:i]))] for some in members
    ]
    blocks = [one for some in laws for one in some]
    firsts = np.cumsum([0, *(len(one.shape.initial) for one in blocks)])
    groups: list[Group] = []
    block = kind = 0
    for number, (some, own) in enumerate(zip(members, laws, strict=True)):
        weights = _shares_within(some)
        starts, phases = np.zeros((len(timeline), firsts[-1])), np.zeros(firsts[-1])
        for law in own:
            share = sum(weight for one, weight in zip(some, weights, strict=True) if one.served_like(law))
            starts[:, firsts[block] : firsts[block + 1]] = np.outer(share, law.shape.initial)
            phases[firsts[block] : firsts[block + 1]] = 1.0
            block += 1
        both = [*members[number - 1], *some]
        kind += queue.shift_end == "preemptive" or not all(map(both[0].is_like, both))
        rates, shares = (
            np.sum([one.rates for one in some], axis=0),
            np.sum([one.shares for one in some], axis=0),
        )
        groups.append(Group(rates, shares, _merged_impatience(some, weights), starts, phases, kind))
    servers = timeline.servers
    falls = np.diff(servers, append=servers[0 if request.periodic else -1]).min() < 0
    balking = queue.balking or 0.0
    return Model(
        edges=timeline.edges,
        servers=servers,
        groups=tuple(groups),
        generator=block_diag(*(one.shape.generator for one in blocks)),
        speeds=np.repeat(np.column_stack([one.speeds for one in blocks]), np.diff(firsts), axis=1),
        arrivals=classes.arrivals,
        periodic=request.periodic,
        rule=queue.shift_end,
        room=np.inf if queue.waiting_room is None else queue.waiting_room,
        balking=balking if isinstance(balking, tuple) else (balking,),
        concurrency=queue.concurrency or (1.0,),
        redial=_away(queue.redial),
        revisit=_away(queue.revisit),
        counts_overtime=bool(
            queue.revisit and (after_overtime or (falls and queue.shift_end != "preemptive"))
        ),
    )


def _away(given: Return | None) -> Away | None:
    return None if given is None else Away(given.chance, 1 / given.after.mean)


def _shares_within(some: Sequence[Customers]) -> Floats:
    """(class, epoch). Where the group has no arrivals, its classes count as over the whole horizon."""
    shares = np.array([one.shares for one in some])
    shares = np.where(shares.any(axis=0), shares, shares.mean(axis=1, keepdims=True) + 1e-300)
    return shares / shares.sum(axis=0)


def _merged_impatience(some: Sequence[Customers], weights: Floats) -> Floats:
    """A lower class waits longer, and so makes up more of a queue than of its arrivals."""
    if all(np.array_equal(one.impatience, some[0].impatience) for one in some):
        return some[0].impatience
    above = np.cumsum(weights, axis=0) * _TYPICAL_LOAD
    waiting = weights / ((1 - above) * (1 - above + weights * _TYPICAL_LOAD))
    return (waiting * [one.impatience for one in some]).sum(axis=0) / waiting.sum(axis=0)


def lumped_for(model: Model, group: int) -> tuple[Model, list[int]]:
    """The smallest model that tells what a customer of `group` finds, and how many groups each of its own holds.

    Neighbours that are alike share a queue, unless one is behind that customer and the other is not.
    """
    numbered = groupby(enumerate(model.groups), lambda pair: (pair[1].kind, pair[0] > group))
    runs = [[one for _, one in run] for _, run in numbered]
    groups = tuple(run[0]._replace(rates=np.sum([one.rates for one in run], axis=0)) for run in runs)
    return dataclasses.replace(model, groups=groups), [len(run) for run in runs]


def ahead_of(model: Model, group: int, own_rates: Floats) -> Model:
    """The queue that a waiting customer has ahead. Their own class brings `own_rates` of the arrivals of `group`.

    Its arrivals are those who overtake. It has one more epoch, for the time after a horizon that does not repeat.
    """

    def longer(values: Floats) -> Floats:
        return np.concatenate([values, values[-1:]])

    groups = (
        one._replace(
            rates=np.append(one.rates - own_rates * (number == group), 0.0),
            impatience=longer(one.impatience),
            starts=longer(one.starts),
        )
        for number, one in enumerate(model.groups[: group + 1])
    )
    return dataclasses.replace(
        model,
        servers=np.append(model.servers, model.servers[-1]),
        groups=tuple(groups),
        speeds=longer(model.speeds),
        redial=None,
        revisit=None,
        counts_overtime=False,
    )
