"""A slow, obvious solver that shares no code with `grand.engines`: dictionaries of states and dense exponentials.

Where the engine follows waits backward in time, this one carries each row's arrivals forward until none is left.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm


@dataclass
class Epoch:
    start: float
    rate: float
    servers: int
    d0: np.ndarray  # At rate 1.
    d1: np.ndarray
    service: tuple  # (initial, generator)
    patience: tuple


def vectors(phases, total):
    return [v for v in itertools.product(range(total + 1), repeat=phases) if sum(v) == total]


def plus(vector, phase, amount=1):
    return tuple(count + amount * (i == phase) for i, count in enumerate(vector))


def stationary(generator):
    system = np.vstack([generator.T, np.ones(len(generator))])
    return np.linalg.lstsq(system, np.eye(len(system))[-1])[0]


def overlap_map(old, new):
    lows, highs = np.cumsum(old) - old, np.cumsum(old)
    new_lows, new_highs = np.cumsum(new) - new, np.cumsum(new)
    return np.array(
        [
            [
                max(0, min(high, b) - max(low, a)) / (high - low)
                for a, b in zip(new_lows, new_highs, strict=True)
            ]
            for low, high in zip(lows, highs, strict=True)
        ]
    )


def duration_map(old, new):
    if old[1].shape == new[1].shape and ((old[1] > 0) == (new[1] > 0)).all():
        return np.eye(len(old[0]))
    times = [initial @ np.linalg.inv(-generator) for initial, generator in (old, new)]
    return overlap_map(*(time / time.sum() for time in times))


def mapped_counts(counts, mapping):
    result = defaultdict(float)
    people = [phase for phase, count in enumerate(counts) for _ in range(count)]
    for targets in itertools.product(range(mapping.shape[1]), repeat=len(people)):
        chance = np.prod([mapping[i, j] for i, j in zip(people, targets, strict=True)])
        result[tuple(targets.count(j) for j in range(mapping.shape[1]))] += chance
    return result


def head_of_queue(b, patience):
    """Equations (18) and (19) of Creemers et al. (2014), by numerical integration."""
    if len(b) == 1 or 0 in b:
        return [float(count > 0) for count in b]
    (one, two), in_series = -np.diag(patience[1]), patience[1][0, 1] > 0

    def density(x):
        longest_first = b[0] * one * np.exp(-one * x) * (1 - np.exp(-one * x)) ** (b[0] - 1)
        return longest_first * (1 - np.exp(-two * x)) ** b[1]

    first = quad(density, 0, np.inf, epsabs=1e-13, epsrel=1e-13)[0] * (b[0] / sum(b) if in_series else 1)
    return [first, 1 - first]


class Chain:
    """One epoch's generators: `queue` on (a, k, b), and `own` on (p, k, b) for a customer with b ahead."""

    def __init__(self, epoch, top, room):
        self.epoch, self.top, self.room = epoch, top, room
        self.queues = [b for n in range(top + 1) for b in vectors(len(epoch.patience[0]), n)]
        self.head = {b: head_of_queue(b, epoch.patience) for b in self.queues}
        busy = [(k, b) for k in vectors(len(epoch.service[0]), epoch.servers) for b in self.queues]
        idle = [(k, self.queues[0]) for n in range(epoch.servers) for k in vectors(len(epoch.service[0]), n)]
        self.states = {s: i for i, s in enumerate((a, *c) for a in range(len(epoch.d0)) for c in idle + busy)}
        own = [(p, *cell) for p in range(len(epoch.patience[0])) for cell in busy]
        self.own_states = {s: i for i, s in enumerate([*own, "served", "gone"])}
        self.waiting = np.array([1.0] * len(own) + [0, 0])
        self.length = np.array([sum(b) for _, _, b in self.states])
        self.busy = np.array([sum(k) for _, k, _ in self.states])
        self.delayed = (self.busy == epoch.servers) * 1.0
        self.arriving = np.array([epoch.rate * epoch.d1[a].sum() for a, _, _ in self.states])
        self.blocked = self.delayed * (self.length >= room)
        self.leaving = np.array([-np.dot(b, epoch.patience[1].sum(axis=1)) for _, _, b in self.states])

    def starts(self, k, b):
        """A free server takes the head of the queue."""
        for u, chance in enumerate(self.head[b]):
            for j, first in enumerate(self.epoch.service[0]):
                if b[u]:
                    yield plus(k, j), plus(b, u, -1), chance * first

    def departures(self, k, b):
        service, patience = self.epoch.service[1], self.epoch.patience[1]
        for i in np.flatnonzero(k):
            yield from ((plus(plus(k, i, -1), j), b, k[i] * service[i, j]) for j in range(len(k)) if j != i)
            for k2, b2, chance in self.starts(plus(k, i, -1), b) if sum(b) else [(plus(k, i, -1), b, 1)]:
                yield k2, b2, -k[i] * service[i].sum() * chance
        for u in np.flatnonzero(b):
            yield from ((k, plus(plus(b, u, -1), v), b[u] * patience[u, v]) for v in range(len(b)) if v != u)
            yield k, plus(b, u, -1), -b[u] * patience[u].sum()

    def arrivals(self, k, b):
        if sum(k) < self.epoch.servers:
            return [(plus(k, j), b, chance) for j, chance in enumerate(self.epoch.service[0])]
        if sum(b) >= min(self.room, self.top):
            return [(k, b, 1)]
        return [(k, plus(b, u), chance) for u, chance in enumerate(self.epoch.patience[0])]

    @cached_property
    def queue(self):
        rates, epoch = np.zeros((len(self.states),) * 2), self.epoch
        for (a, k, b), i in self.states.items():
            for k2, b2, rate in self.departures(k, b):
                rates[i, self.states[a, k2, b2]] += rate
            for a2 in range(len(epoch.d0)):
                rates[i, self.states[a2, k, b]] += epoch.rate * epoch.d0[a, a2] * (a != a2)
                for k2, b2, chance in self.arrivals(k, b):
                    rates[i, self.states[a2, k2, b2]] += epoch.rate * epoch.d1[a, a2] * chance
        return rates - np.diag(rates.sum(axis=1))

    def _own(self, patient):
        index, patience = self.own_states, self.epoch.patience[1]
        rates = np.zeros((len(index),) * 2)
        for (p, k, b), i in list(index.items())[:-2]:
            for k2, b2, rate in self.departures(k, b):
                rates[i, index.get((p, k2, b2), index["served"])] += rate
            if not patient:
                rates[i, index["gone"]] -= patience[p].sum()
                for p2 in range(len(patience)):
                    rates[i, index[p2, k, b]] += patience[p, p2] * (p != p2)
        return rates - np.diag(rates.sum(axis=1))

    @cached_property
    def own(self):
        return {patient: self._own(patient) for patient in (False, True)}

    @cached_property
    def joins(self):
        """From a state to that of a customer who is let in there."""
        matrix = np.zeros((len(self.states), len(self.own_states)))
        for (_, k, b), i in self.states.items():
            for p, chance in enumerate(self.epoch.patience[0]):
                matrix[i, self.own_states.get((p, k, b), self.own_states["served"])] += chance
        return matrix

    @cached_property
    def admitted(self):
        return (self.arriving * (1 - self.blocked))[:, None] * self.joins


def one_server_less(chain, k, b, servers, rule):
    if sum(k) < servers and rule != "random":
        return [(k, b, 1)]
    if rule == "preemptive":
        return [(plus(k, 0, -1), plus(b, u), chance) for u, chance in enumerate(chain.epoch.patience[0])]
    return [(k, b, 1 - sum(k) / servers)] + [(plus(k, i, -1), b, k[i] / servers) for i in np.flatnonzero(k)]


def cells_after(old, new, k, b, rule):
    services = mapped_counts(k, duration_map(old.epoch.service, new.epoch.service))
    same = len(b) == len(new.epoch.patience[0]) == 1
    queues = {b: 1} if same else mapped_counts(b, duration_map(old.epoch.patience, new.epoch.patience))
    cells = [(k2, b2, p * q) for k2, p in services.items() for b2, q in queues.items()]
    for servers in range(old.epoch.servers, new.epoch.servers, -1):
        cells = [
            (k3, b3, p * q)
            for k2, b2, p in cells
            for k3, b3, q in one_server_less(new, k2, b2, servers, rule)
        ]
    for _ in range(old.epoch.servers, new.epoch.servers):
        cells = [
            (k3, b3, p * q)
            for k2, b2, p in cells
            for k3, b3, q in (new.starts(k2, b2) if sum(b2) else [(k2, b2, 1)])
        ]
    return [cell for cell in cells if cell[2] > 0 and sum(cell[1]) <= new.top]


def jumps(old, new, rule):
    """The matrices of a change, for the queue and for one customer."""
    arrival = overlap_map(*(stationary(chain.epoch.d0 + chain.epoch.d1) for chain in (old, new)))
    own = duration_map(old.epoch.patience, new.epoch.patience)
    after = {cell: cells_after(old, new, *cell, rule) for cell in {state[1:] for state in old.states}}
    queue_jump = np.zeros((len(old.states), len(new.states)))
    for (a, k, b), i in old.states.items():
        for (k2, b2, chance), a2 in itertools.product(after[k, b], range(arrival.shape[1])):
            queue_jump[i, new.states[a2, k2, b2]] += chance * arrival[a, a2]
    own_jump = np.zeros((len(old.own_states), len(new.own_states)))
    own_jump[-2:, -2:] = np.eye(2)
    for (p, k, b), i in list(old.own_states.items())[:-2]:
        for (k2, b2, chance), p2 in itertools.product(after[k, b], range(own.shape[1])):
            own_jump[i, new.own_states.get((p2, k2, b2), new.own_states["served"])] += chance * own[p, p2]
    return queue_jump, own_jump


class Twin:
    """`epochs` start at every report time, at least. The queue is cut at `top`."""

    def __init__(self, epochs, horizon, rule, room, top, periodic):
        self.chains = [Chain(epoch, top, np.inf if room is None else room) for epoch in epochs]
        self.edges, self.periodic = np.array([epoch.start for epoch in epochs] + [horizon]), periodic
        self.jumps = [
            jumps(*pair, rule) for pair in zip(self.chains, self.chains[1:] + self.chains[:1], strict=True)
        ]
        self.lengths = np.diff(self.edges)
        self._waits = {}

    def states(self, heads):
        """The state at the start of each epoch."""
        steps = [
            expm(c.queue * t) @ j[0] for c, t, j in zip(self.chains, self.lengths, self.jumps, strict=True)
        ]
        first = self.chains[0]
        if self.periodic:
            cycle = np.linalg.multi_dot([*steps, np.eye(len(first.states))])
            state = stationary(cycle - np.eye(len(cycle)))
        else:
            cells = [((0,) * len(first.epoch.service[0]), first.queues[0], 1.0)]
            for _ in range(heads):
                cells = [(k2, b2, p * q) for k, b, p in cells for k2, b2, q in first.arrivals(k, b)]
            state = np.zeros(len(first.states))
            for (k, b, p), (a, q) in itertools.product(
                cells, enumerate(stationary(first.epoch.d0 + first.epoch.d1))
            ):
                state[first.states[a, k, b]] += p * q
        return list(itertools.accumulate(steps[:-1], np.matmul, initial=state))

    def after(self, masses, i, elapsed, wait, patient):
        """Customers who joined `elapsed` into epoch i, `wait` later: (waiting, served, gone)."""
        while (self.periodic or i < len(self.chains) - 1) and self.lengths[i] - elapsed <= wait + 1e-9:
            masses = (
                masses @ expm(self.chains[i].own[patient] * (self.lengths[i] - elapsed)) @ self.jumps[i][1]
            )
            i, elapsed, wait = (i + 1) % len(self.chains), 0, wait - (self.lengths[i] - elapsed)
        masses = masses @ expm(self.chains[i].own[patient] * max(wait, 0))
        return np.array([masses[:-2].sum(), masses[-2], masses[-1]])

    def with_waits(self, i, length):
        """The exponential for (customers, their total wait) in epoch i."""
        if (i, length) not in self._waits:
            own, waiting = self.chains[i].own[False], np.diag(self.chains[i].waiting)
            self._waits[i, length] = expm(np.block([[own, waiting], [0 * own, own]]) * length)
        return self._waits[i, length]

    def cohort(self, state, i):
        """Of the arrivals in epoch i: the served, those who give up, and the total wait of the served."""
        chain = self.chains[i]
        own, n, m = chain.own[False], len(chain.states), len(chain.own_states)
        joint = np.zeros((n + 2 * m,) * 2)
        joint[:n, :n], joint[:n, n : n + m] = chain.queue, chain.admitted
        joint[n:, n:] = np.block([[own, np.diag(chain.waiting)], [0 * own, own]])
        pair = (state @ expm(joint * self.lengths[i])[:n, n:]).reshape(2, -1)
        while pair[0, :-2].sum() > 1e-17 and (self.periodic or i < len(self.chains) - 1):
            pair, i = pair @ self.jumps[i][1], (i + 1) % len(self.chains)
            pair = (pair.ravel() @ self.with_waits(i, self.lengths[i])).reshape(2, -1)
        if not self.periodic:
            pair = (pair.ravel() @ self.with_waits(i, 2000.0)).reshape(2, -1)
        return pair[0, -2], pair[0, -1], pair[1, -2]

    def integrals(self, state, i, within):
        """Over epoch i: the state, the late virtual customers, and the arrivals served or gone in time."""
        chain, horizon = self.chains[i], self.edges[-1]
        kinks = (self.edges - within - self.edges[i]) % horizon
        cuts = np.unique(np.round([0, self.lengths[i], *kinks[kinks < self.lengths[i]]], 12))
        nodes, weights = np.polynomial.legendre.leggauss(12)
        total, late, in_time = 0, 0, 0
        for low, high in itertools.pairwise(cuts):
            for time, weight in zip(
                low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2, strict=True
            ):
                now = state @ expm(chain.queue * time)
                total = total + weight * now
                late += weight * self.after(now @ chain.joins, i, time, within, True)[0]
                in_time = in_time + weight * self.after(now @ chain.admitted, i, time, within, False)[1:]
        return total, late, *in_time

    def solve(self, row_starts, within, heads=0):
        """The measures by row, and those of the summary that are time averages."""
        rows, states = defaultdict(lambda: np.zeros(len(row_starts))), self.states(heads)
        self.opening = []
        for i, (chain, state) in enumerate(zip(self.chains, states, strict=True)):
            row = np.searchsorted(row_starts, self.edges[i] + 1e-9) - 1
            total, late, served_within, gone_within = self.integrals(state, i, within)
            served, gone, waited = self.cohort(state, i)
            found = {
                "arrivals": total @ chain.arriving,
                "blocked": total @ (chain.arriving * chain.blocked),
                "abandonments": total @ chain.leaving,
                "duty": chain.epoch.servers * self.lengths[i],
                "mean_busy time": total @ chain.busy,
                "mean_queue time": total @ chain.length,
                "p_delay time": total @ chain.delayed,
                "p_late time": late,
                "served": served,
                "gone": gone,
                "waited": waited,
                "served within": served_within,
                "gone within": gone_within,
            }
            if abs(row_starts[row] - self.edges[i]) < 1e-9:
                self.opening.append((i, state))
                found["mean_queue"], found["mean_busy"] = state @ chain.length, state @ chain.busy
                found["var_queue"] = state @ (chain.length - found["mean_queue"]) ** 2
                found["p_delay"] = state @ chain.delayed
            for name, value in found.items():
                rows[name][row] += value
        measures = {
            n: rows[n]
            for n in ("arrivals", "abandonments", "mean_queue", "var_queue", "mean_busy", "p_delay")
        }
        measures["p_late"] = self.virtual_wait_sf(within)
        for name, top, bottom in [
            ("occupancy", "mean_busy time", rows["duty"]),
            ("p_abandon", "gone", rows["arrivals"]),
            ("p_blocked", "blocked", rows["arrivals"]),
            ("service_level", "served within", rows["arrivals"]),
            ("service_level_of_served", "served within", rows["served"]),
            ("service_level_without_short_abandons", "served within", rows["arrivals"] - rows["gone within"]),
            ("mean_wait", "waited", rows["served"]),
        ]:
            measures[name] = rows[top] / np.where(bottom > 1e-13, bottom, np.nan)
        averages = {
            name[:-5]: rows[name].sum() / self.edges[-1] for name in list(rows) if name.endswith(" time")
        }
        return measures, averages

    def virtual_wait_sf(self, wait):
        return np.array(
            [self.after(state @ self.chains[i].joins, i, 0, wait, True)[0] for i, state in self.opening]
        )

    def queue_pmf(self):
        return np.array([np.bincount(self.chains[i].length, state) for i, state in self.opening])
