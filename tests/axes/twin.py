"""A slow, obvious solver for classes, balking, returns and chats, which shares no code with `grand.engines`.

A state lists every busy server's class and phase. States are found by search, up to fixed caps, and time is
stepped by Taylor series. Every change, wait and limit must fall on the edge of a cell.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


class State(NamedTuple):
    busy: tuple  # Sorted pairs of class and phase.
    queues: tuple
    away: tuple = (0, 0, 0)  # To redial, to revisit, and in overtime.
    phase: int = 0


def plus(counts, place, amount=1):
    return tuple(count + amount * (i == place) for i, count in enumerate(counts))


def flow(matrix, vectors, times):
    """exp(matrix * time) times each column."""
    steps = math.ceil(np.max(times) * -matrix.diagonal().min() / 3) + 1
    for _ in range(steps):
        term, order = vectors, 0
        while np.abs(term).max() > 1e-14:
            order += 1
            term = matrix @ term * (times / steps / order)
            vectors = vectors + term
    return vectors


def matrix_of(numbers, moves, diagonal=True):
    """A move to a state past the caps does not happen."""
    rates = defaultdict(float)
    for state, i in numbers.items():
        for rate, new in moves(state):
            if new in numbers:
                rates[i, numbers[new]] += rate
                rates[i, i] -= rate * diagonal
    places = np.array([*rates, (0, 0)]).T
    return sparse.csr_array(([*rates.values(), 0.0], places), shape=(len(numbers),) * 2)


@dataclass(eq=False)
class Twin:
    """Each list has a value for each cell, and those of classes a tuple with one for each class."""

    cell: float
    servers: list
    rates: list
    speeds: list
    impatience: list
    laws: list  # By class: (initial, generator) at mean 1.
    within: list  # By class, in cells.
    most_waiting: int
    most_away: tuple = (0, 0, 0)
    limit: int = 0  # In cells.
    d0: tuple = ((-1.0,),)
    d1: tuple = ((1.0,),)
    rule: str = "idle_first"
    room: float = math.inf
    balking: tuple = (0.0,)
    chats: tuple = (1.0,)
    redial: tuple = (0.0, 0.0)  # Chance and rate.
    revisit: tuple = (0.0, 0.0)
    periodic: bool = False
    heads: int = 0

    def at(self, cell):
        cells = len(self.servers)
        i = cell % cells if self.periodic else min(cell, cells - 1)
        rates = self.rates[i] if self.periodic or cell < cells else (0.0,) * len(self.laws)
        return self.servers[i], rates, self.speeds[i], self.impatience[i]

    def loads(self, busy, servers):
        return [busy // servers + (i < busy % servers) for i in range(servers)]

    def started(self, state, kind):
        for phase, chance in enumerate(self.laws[kind][0]):
            yield chance, state._replace(busy=tuple(sorted((*state.busy, (kind, phase)))))

    def filled(self, state, servers, tagged=None):
        """Free places are taken. The `tagged` class has one more customer, behind the others of that class."""
        if len(state.busy) >= servers * len(self.chats):
            yield 1.0, state
        elif any(state.queues):
            kind = next(i for i, count in enumerate(state.queues) if count)
            for chance, new in self.started(state._replace(queues=plus(state.queues, kind, -1)), kind):
                yield from ((chance * more, last) for more, last in self.filled(new, servers, tagged))
        elif tagged is None:
            yield 1.0, state
        else:
            yield from ((chance, ("in", phase)) for phase, chance in enumerate(self.laws[tagged][0]))

    def leaving(self, state, axis, tagged):
        chance = 0.0 if tagged is not None else (self.redial, self.revisit, self.revisit)[axis][0]
        yield 1 - chance, state
        if chance:
            yield chance, state._replace(away=plus(state.away, axis))

    def fate(self, state, servers):
        """The chances that an arrival is served at once, joins, balks or is blocked."""
        waiting = sum(state.queues)
        if len(state.busy) < servers * len(self.chats):
            return 1.0, 0.0, 0.0, 0.0
        balks = self.balking[min(waiting, len(self.balking) - 1)]
        return (0.0, 0.0, 0.0, 1.0) if waiting >= self.room else (0.0, 1 - balks, balks, 0.0)

    def arrived(self, state, kind, servers):
        at_once, joins, *lost = self.fate(state, servers)
        if at_once:
            yield from self.started(state, kind)
        if joins:
            yield joins, state._replace(queues=plus(state.queues, kind))
        if sum(lost):
            yield from ((sum(lost) * chance, new) for chance, new in self.leaving(state, 0, None))

    def moves(self, state, regime, tagged=None):
        servers, rates, speeds, impatience = regime
        for new_phase in range(len(self.d0)):
            moved = state._replace(phase=new_phase)
            if new_phase != state.phase:
                yield sum(rates) * self.d0[state.phase][new_phase], moved
            for kind, rate in enumerate(rates):
                news = (
                    self.arrived(moved, kind, servers) if tagged is None or kind < tagged else [(1.0, moved)]
                )
                yield from ((rate * self.d1[state.phase][new_phase] * chance, new) for chance, new in news)
        for place, (kind, phase) in enumerate(state.busy):
            loads = self.loads(len(state.busy), servers) if servers else []
            speed = speeds[kind] * sum(n / self.chats[n - 1] for n in loads if n) / len(state.busy)
            others, row = state.busy[:place] + state.busy[place + 1 :], self.laws[kind][1][phase]
            for new_phase, rate in enumerate(row):
                if new_phase != phase:
                    yield speed * rate, state._replace(busy=tuple(sorted((*others, (kind, new_phase)))))
            for chance, left in self.leaving(state._replace(busy=others), 1, tagged):
                yield from (
                    (-speed * sum(row) * chance * p, new) for p, new in self.filled(left, servers, tagged)
                )
        for kind, count in enumerate(state.queues):
            fewer = state._replace(queues=plus(state.queues, kind, -1))
            yield from (
                (count * impatience[kind] * p, new) for p, new in self.leaving(fewer, 0, tagged) if count
            )
        for axis, (_, rate) in enumerate((self.redial, self.revisit)):
            if count := state.away[axis]:
                back = state._replace(away=plus(state.away, axis, -1))
                yield from ((count * rate * chance, new) for chance, new in self.arrived(back, 0, servers))
        if state.away[2]:
            yield state.away[2] * speeds[0], state._replace(away=plus(plus(state.away, 2, -1), 1))

    def departures(self, state, old, new):
        """Each way for servers to leave: its chance, the loads of those who do, and the customers that they hold."""
        loads = sorted(self.loads(len(state.busy), old))
        choices = (
            list(itertools.combinations(loads, old - new)) if self.rule == "random" else [loads[: old - new]]
        )
        for gone, ways in Counter(map(tuple, choices)).items():
            held = max(len(state.busy) - new * len(self.chats), 0) if self.rule == "preemptive" else sum(gone)
            picks = list(itertools.combinations(state.busy, held))
            yield from (
                (ways / len(choices) * n / len(picks), gone, pick) for pick, n in Counter(picks).items()
            )

    def changes(self, state, old, new, tagged=None):
        if new >= old:
            yield from self.filled(state, new, tagged)
            return
        for chance, _, pick in self.departures(state, old, new):
            outcomes = [
                (chance, state._replace(busy=tuple(sorted((Counter(state.busy) - Counter(pick)).elements()))))
            ]
            for kind, _ in pick:
                if self.rule != "preemptive":
                    outcomes = [
                        (p * q, two) for p, one in outcomes for q, two in self.leaving(one, 2, tagged)
                    ]
                elif tagged is None or kind <= tagged:
                    outcomes = [(p, one._replace(queues=plus(one.queues, kind))) for p, one in outcomes]
            yield from outcomes

    def overtime(self, state, old, regime):
        """By class."""
        work = np.zeros(len(self.laws))
        for chance, gone, pick in self.departures(state, old, regime[0]) if self.rule != "preemptive" else ():
            clearing = sum(self.chats[n] / (n + 1) for load in gone for n in range(load))
            for kind, phase in pick:
                left = np.linalg.solve(-np.array(self.laws[kind][1]), np.ones(len(self.laws[kind][0])))[phase]
                work[kind] += chance * left / regime[2][kind] * clearing / len(pick)
        return work

    def explore(self, seeds, tagged=None):
        """For each number of servers, the states that can occur, numbered."""
        cells = range(len(self.servers) + 1)
        regimes = {self.at(cell) for cell in cells}
        pairs = {(self.at(cell)[0], self.at(cell + 1)[0]) for cell in cells}
        found, todo = {servers: {} for servers in self.servers}, list(seeds)
        while todo:
            servers, state = todo.pop()
            if state in found[servers]:
                continue
            if isinstance(state, State):
                if sum(state.queues) > self.most_waiting or any(np.greater(state.away, self.most_away)):
                    continue
                for regime in (regime for regime in regimes if regime[0] == servers):
                    todo += [(servers, new) for rate, new in self.moves(state, regime, tagged) if rate]
                for old, after in (pair for pair in pairs if pair[0] == servers != pair[1]):
                    todo += [
                        (after, new) for chance, new in self.changes(state, old, after, tagged) if chance
                    ]
            found[servers][state] = len(found[servers])
        return found

    def first_states(self):
        chances = np.linalg.lstsq(
            np.vstack([np.add(self.d0, self.d1).T, np.ones(len(self.d0))]), np.eye(len(self.d0) + 1)[-1]
        )[0]
        states = [(chance, State((), (0,) * len(self.laws), phase=i)) for i, chance in enumerate(chances)]
        for _ in range(self.heads):
            merged = defaultdict(float)
            for (p, state), (kind, rate) in itertools.product(states, enumerate(self.rates[0])):
                for q, new in self.filled(state._replace(queues=plus(state.queues, kind)), self.servers[0]):
                    merged[new] += p * q * rate / sum(self.rates[0])
            states = [(p, state) for state, p in merged.items()]
        return states

    def solve(self):
        """For each class, its tallies by cell."""
        spaces = self.explore([(self.servers[0], state) for _, state in self.first_states()])
        generator = functools.cache(
            lambda regime: matrix_of(spaces[regime[0]], lambda s: self.moves(s, regime)).T.tocsr()
        )
        change = functools.cache(
            lambda old, new: across(spaces[old], spaces[new], lambda s: self.changes(s, old, new)).T
        )
        law = np.zeros(len(spaces[self.servers[0]]))
        for chance, state in self.first_states():
            law[spaces[self.servers[0]][state]] += chance
        while True:
            first, laws = law, []
            for cell, servers in enumerate(self.servers):
                laws.append(
                    flow(
                        generator(self.at(cell)),
                        np.tile(law[:, None], 10),
                        np.array([0, *NODES, 1]) * self.cell,
                    )
                )
                law = change(servers, self.at(cell + 1)[0]) @ laws[-1][:, -1]
            law = law / law.sum()
            if not self.periodic or np.abs(law - first).sum() < 1e-10:
                return [self.tallies(kind, spaces, laws) for kind in range(len(self.laws))]

    def tallies(self, kind, spaces, laws):
        tagged, rows = Tagged(self, kind, spaces), []
        for cell, law in enumerate(laws):
            servers, rates, _, impatience = regime = self.at(cell)
            states, weights = list(spaces[servers]), np.array([0, *WEIGHTS, 0]) * self.cell
            queue = np.array([state.queues[kind] for state in states])
            busy = np.array([sum(one == kind for one, _ in state.busy) for state in states]) / len(self.chats)
            fresh = np.array([rates[kind] * sum(self.d1[state.phase]) for state in states])
            back = np.array(
                [state.away[0] * self.redial[1] + state.away[1] * self.revisit[1] for state in states]
            )
            at_once, _, balks, blocked = np.array([self.fate(state, servers) for state in states]).T
            present, joining = tagged.entries(regime)
            outcomes, total = tagged.outcomes(cell), law @ weights
            late = (present @ law * outcomes.pop("late")).sum(axis=0)
            row = {name: (joining @ law * values).sum(axis=0) @ weights for name, values in outcomes.items()}
            row["overtime"], old = 0.0, self.at(cell - 1)[0]
            if old > servers and (cell or self.periodic):
                row["overtime"] = [self.overtime(state, old, regime)[kind] for state in spaces[old]] @ laws[
                    cell - 1
                ][:, -1]
            everyone = np.array([sum(state.queues) for state in states])
            rows.append(
                row
                | {
                    "mean_queue": queue @ law[:, 0],
                    "var_queue": queue**2 @ law[:, 0] - (queue @ law[:, 0]) ** 2,
                    "var_all": everyone**2 @ law[:, 0] - (everyone @ law[:, 0]) ** 2,
                    "mean_busy": busy @ law[:, 0],
                    "p_delay": (1 - at_once) @ law[:, 0],
                    "p_late": late[0],
                    "queue_time": queue @ total,
                    "busy_time": busy @ total,
                    "delay_time": (1 - at_once) @ total,
                    "late_time": late @ weights,
                    "abandonments": impatience[kind] * queue @ total,
                    "arrivals": (fresh + back) @ total,
                    "fresh": fresh @ total,
                    "balked": (fresh + back) * balks @ total,
                    "blocked": (fresh + back) * blocked @ total,
                }
            )
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def across(old, new, moves):
    entries = [(p, i, new[to]) for state, i in old.items() for p, to in moves(state) if to in new]
    chances, *places = zip(*entries, strict=True)
    return sparse.csr_array((chances, places), shape=(len(old), len(new)))


class Tagged:
    """One customer, who waits in a State that has only those ahead, and is then ("in", phase), "done" or "gone"."""

    def __init__(self, twin, kind, spaces):
        self.twin, self.kind, self.queue_spaces = twin, kind, spaces
        ends = ["done", "gone", *(("in", phase) for phase in range(len(twin.laws[kind][0])))]
        seeds = [
            (servers, self.behind(s))
            for servers, space in spaces.items()
            for s in space
            if twin.fate(s, servers)[0] == 0
        ]
        self.spaces = twin.explore([*seeds, *itertools.product(spaces, ends)], kind)
        self.generator, self.change, self.entries = map(
            functools.cache, (self._generator, self._change, self._entries)
        )
        self.eventual = self._eventual()

    def behind(self, state):
        return state._replace(
            queues=tuple(n * (i <= self.kind) for i, n in enumerate(state.queues)), away=(0, 0, 0)
        )

    def _entries(self, regime):
        """From the queue's states to those of a customer at a random time, and to those of arrivals, by rate."""
        twin, servers = self.twin, regime[0]

        def joined(state):
            at_once, joins, *_ = twin.fate(state, servers)
            back = state.away[0] * twin.redial[1] + state.away[1] * twin.revisit[1]
            for phase, rate in enumerate(twin.d1[state.phase]):
                rate = rate * regime[1][self.kind] + back * (phase == state.phase)
                yield rate * joins, self.behind(state)._replace(phase=phase)
                yield from ((rate * at_once * p, ("in", i)) for i, p in enumerate(twin.laws[self.kind][0]))

        old, new = self.queue_spaces[servers], self.spaces[servers]
        return across(
            old, new, lambda s: [(1.0, "done" if twin.fate(s, servers)[0] else self.behind(s))]
        ).T, across(old, new, joined).T

    def _generator(self, regime, patient):
        def moves(state):
            if isinstance(state, State):
                return [
                    *self.twin.moves(state, regime, self.kind),
                    (regime[3][self.kind] * (not patient), "gone"),
                ]
            row = (
                np.array(self.twin.laws[self.kind][1][state[1]]) * regime[2][self.kind]
                if state[0] == "in"
                else []
            )
            return [*((rate, ("in", i)) for i, rate in enumerate(row) if i != state[1]), (-sum(row), "done")]

        return matrix_of(self.spaces[regime[0]], moves)

    def _change(self, old, new):
        def moves(state):
            return (
                self.twin.changes(state, old, new, self.kind) if isinstance(state, State) else [(1.0, state)]
            )

        return across(self.spaces[old], self.spaces[new], moves)

    def marks(self, servers):
        """Which states are waiting, in service, done and gone."""
        names = [
            "waiting" if isinstance(s, State) else s if isinstance(s, str) else "in"
            for s in self.spaces[servers]
        ]
        return [1.0 * (np.array(names) == name) for name in ("waiting", "in", "done", "gone")]

    def _eventual(self):
        """By cell and node: P(served), P(gone), E[wait; served] and the mean time in service."""
        twin, cells = self.twin, len(self.twin.servers)
        regime = twin.at(cells)
        waiting, serving, done, gone = self.marks(regime[0])
        values = np.concatenate([done + serving, gone, 0 * done, 0 * done])
        if not twin.periodic:
            leaving = sparse.diags_array(done + gone + 1e-13) - self.generator(regime, False)
            served, left = spsolve(leaving.tocsc(), np.column_stack([done, gone])).T
            times = spsolve(leaving.tocsc(), np.column_stack([waiting * served, serving])).T
            values = np.concatenate([served, left, *times])
        while True:
            found, last = {}, values
            for cell in reversed(range(cells)):
                regime = twin.at(cell)
                own, (waiting, serving, *_) = (
                    self.generator(regime, False),
                    map(sparse.diags_array, self.marks(regime[0])),
                )
                blocks = [
                    [own, None, None, None],
                    [None, own, None, None],
                    [waiting, None, own, None],
                    [serving, None, None, own],
                ]
                values = (self.change(regime[0], twin.at(cell + 1)[0]) @ values.reshape(4, -1).T).T.reshape(
                    -1, 1
                )
                nodes = flow(
                    sparse.block_array(blocks).tocsr(),
                    np.tile(values, 10),
                    (1 - np.array([0, *NODES, 1])) * twin.cell,
                )
                found[cell], values = nodes.reshape(4, -1, 10), nodes[:, 0]
            if not twin.periodic or np.abs(values - last).max() < 1e-9:
                return found

    def after(self, cell, cells, patient, mark):
        """By node, the chance of a state with one of the marks so many cells later."""
        twin, nodes = self.twin, np.array([0, *NODES, 1])
        values = np.tile(sum(self.marks(twin.at(cell + cells)[0])[i] for i in mark)[:, None], 10)
        for later in range(cell + cells, cell, -1):
            times = (nodes if later == cell + cells else np.ones(10)) * twin.cell
            values = flow(self.generator(twin.at(later), patient), values, times)
            values = self.change(twin.at(later - 1)[0], twin.at(later)[0]) @ values
        return (
            flow(self.generator(twin.at(cell), patient), values, (1 - nodes) * twin.cell) if cells else values
        )

    def outcomes(self, cell):
        within, (served, gone, wait, work) = self.twin.within[self.kind], self.eventual[cell]
        found = {
            "served": served,
            "abandoned": gone,
            "served_wait": wait,
            "late": self.after(cell, within, True, [0]),
            "served_within": self.after(cell, within, False, [1, 2]),
            "abandoned_within": self.after(cell, within, False, [3]),
        }
        if self.twin.limit:
            found |= {
                "served_stay": wait + work,
                "long_stays": served - self.after(cell, self.twin.limit, False, [2]),
            }
        return found
