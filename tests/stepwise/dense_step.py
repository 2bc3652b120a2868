"""A period of G-RAND as dense matrices, built by listing what each single customer may do.

The states and the changes of staff and shape are those of ctmc's twin. Nothing is shared with the solver.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import expm

from tests.ctmc.dense_twin import plus


def one_customer(generator, delta):
    """By phase: the chance of each next phase, and last of leaving."""
    rates = -np.diag(generator)
    table = np.eye(len(rates), len(rates) + 1)
    for u in np.flatnonzero(rates):
        table[u] = np.append(generator[u], -generator[u].sum()) / rates[u] * (1 - np.exp(-rates[u] * delta))
        table[u, u] = np.exp(-rates[u] * delta)
    return table


def advanced(counts, table):
    law = {(0,) * len(counts): 1.0}
    for u in np.repeat(range(len(counts)), counts):
        law, before = defaultdict(float), law
        for vector, chance in before.items():
            for v, step in enumerate(table[u]):
                law[plus(vector, v) if v < len(counts) else vector] += chance * step
    return law


def matrix(index, outcomes):
    result = np.zeros((len(index), len(index)))
    for state, i in index.items():
        for target, chance in outcomes(state):
            result[i, index[target]] += chance
    return result


class Step:
    def __init__(self, chain, delta):
        epoch, states, own = chain.epoch, chain.states, chain.own_states
        service, patience = one_customer(epoch.service[1], delta), one_customer(epoch.patience[1], delta)

        def served(k, b):
            cells = [(k2, b, chance) for k2, chance in advanced(k, service).items()]
            for _ in range(epoch.servers):
                cells = [
                    (k3, b3, p * q)
                    for k2, b2, p in cells
                    for k3, b3, q in (
                        chain.starts(k2, b2) if sum(k2) < epoch.servers and sum(b2) else [(k2, b2, 1)]
                    )
                ]
            return cells

        def arrival_rates(state):
            a, k, b = state
            for a2 in range(len(epoch.d0)):
                yield (a2, k, b), epoch.rate * epoch.d0[a, a2]
                yield from (
                    ((a2, k2, b2), epoch.rate * epoch.d1[a, a2] * p) for k2, b2, p in chain.arrivals(k, b)
                )

        def own_service(state):
            if isinstance(state, str):
                return [(state, 1)]
            p, k, b = state
            return [((p, k2, b2) if sum(k2) == epoch.servers else "served", q) for k2, b2, q in served(k, b)]

        def own_patience(state, table):
            if isinstance(state, str):
                return [(state, 1)]
            p, k, b = state
            return [
                ((p2, k, b2) if p2 < len(b) else "gone", q * r)
                for b2, q in advanced(b, patience).items()
                for p2, r in enumerate(table[p])
            ]

        self.up_to_patience = expm(matrix(states, arrival_rates) * delta) @ matrix(
            states, lambda s: [((s[0], k, b), p) for k, b, p in served(*s[1:])]
        )
        self.patience = matrix(
            states, lambda s: [((*s[:2], b), p) for b, p in advanced(s[2], patience).items()]
        )
        self.queue = self.up_to_patience @ self.patience
        self.real = matrix(own, own_service) @ matrix(own, lambda s: own_patience(s, patience))
        self.virtual = matrix(own, own_service) @ matrix(
            own, lambda s: own_patience(s, np.eye(*patience.shape))
        )


class SteppedTwin:
    """Follows the arrivals of every period, one period at a time."""

    def __init__(self, twin, delta):
        self.twin, self.delta = twin, delta
        self.steps = [Step(chain, delta) for chain in twin.chains]
        self.epochs = np.repeat(range(len(twin.chains)), np.rint(twin.lengths / delta).astype(int))

    def epoch(self, period):
        count = len(self.epochs)
        return self.epochs[period % count if self.twin.periodic else min(period, count - 1)]

    def changed(self, vector, period, own):
        """Through whatever changes at the start of `period`."""
        before = self.epoch(period - 1)
        wraps = self.twin.periodic and period % len(self.epochs) == 0
        return vector @ self.twin.jumps[before][own] if wraps or before != self.epoch(period) else vector

    def states(self, heads):
        def cycle(state):
            found = []
            for period, i in enumerate(self.epochs):
                found.append(state)
                state = self.changed(state @ self.steps[i].queue, period + 1, 0)
            return found, state

        state = self.twin.states(heads)[0]
        if self.twin.periodic:
            state = state @ np.linalg.matrix_power(cycle(np.eye(len(state)))[1], 2**14)
        return cycle(state / state.sum())[0]

    def history(self, masses, period, kind, periods):
        """(waiting, served, gone) at the start of each period, before and after its changes."""
        seen = [[[masses[:-2].sum(), *masses[-2:]]] * 2]
        for now in range(period, period + periods):
            before = masses @ getattr(self.steps[self.epoch(now)], kind)
            masses = self.changed(before, now + 1, 1)
            seen.append([[m[:-2].sum(), *m[-2:]] for m in (before, masses)])
            if seen[-1][1][0] < 1e-13 and now > period + 50:
                break
        return np.array(seen)

    def tallies(self, rows, within, heads):
        """`rows` are the periods at which they start. The last waits are followed only if the horizon repeats."""
        whole = int(within / self.delta + 1e-9)
        part = max(within / self.delta - whole, 0)
        by_period = []
        for period, (state, i) in enumerate(zip(self.states(heads), self.epochs, strict=True)):
            chain, step, delta = self.twin.chains[i], self.steps[i], self.delta
            virtual = self.history(state @ chain.joins, period, "virtual", whole + 1)[:, :, 0]
            longest = 5000 if self.twin.periodic else whole + 1
            real = self.history(delta * state @ chain.admitted, period, "real", longest)[:, 1]
            in_time = (1 - part) * real[whole] + part * real[whole + 1]
            queue, opens = state @ chain.length, period in rows
            found = {
                "mean_queue": opens * queue,
                "var_queue": opens * (state @ (chain.length - queue) ** 2),
                "mean_busy": opens * (state @ chain.busy),
                "p_delay": opens * (state @ chain.delayed),
                "p_late": opens * ((1 - part) * virtual[whole, 1] + part * virtual[whole + 1, 0]),
                "queue_time": delta * queue,
                "busy_time": delta * (state @ chain.busy),
                "delay_time": delta * (state @ chain.delayed),
                "late_time": delta * ((1 - part) * virtual[whole, 1] + part * virtual[whole + 1, 1]),
                "abandonments": state @ step.up_to_patience @ (chain.length - step.patience @ chain.length),
                "arrivals": delta * (state @ chain.arriving),
                "blocked": delta * (state @ (chain.arriving * chain.blocked)),
                "served_within": in_time[1],
                "abandoned_within": in_time[2],
            }
            if self.twin.periodic:
                waits = delta * np.arange(1, len(real)) @ np.diff(real[:, 1])
                found |= {"served": real[-1, 1], "abandoned": real[-1, 2], "served_wait": waits}
            by_period.append(found)
        return {name: np.add.reduceat([found[name] for found in by_period], rows) for name in by_period[0]}
