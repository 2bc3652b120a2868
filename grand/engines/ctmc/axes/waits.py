"""What becomes of the arrivals of one group: the integrals over time of their states times their prospects."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from grand.engines.common.quadrature import clenshaw_curtis
from grand.engines.common.stays import ServiceClock
from grand.engines.ctmc.axes.ahead import SERVED, WAIT, Ahead
from grand.engines.ctmc.axes.forward import Pieces, Sweep, arriving, batches
from grand.engines.ctmc.axes.kept import Kept
from grand.engines.ctmc.axes.lumping import View
from grand.model.checks import Floats
from grand.model.progress import Progress
from grand.model.tallies import NEGLIGIBLE_SHARE, SMALLEST_MEASURE
from grand.model.timeline import SAME_INSTANT
from grand_kernels.common.jit import Ints
from grand_kernels.common.lanes import LANES

# What is integrated. The first two are at a random time, and the others are for arrivals: those who are served at once,
# those who join the queue, and what becomes of those. The last two are for both.
OUTCOMES = (
    "delayed",
    "late",
    "at_once",
    "joined",
    "served",
    "abandoned",
    "served_wait",
    "served_within",
    "abandoned_within",
    "long_stays",
    "served_work",
)
_DELAYED, _LATE, _AT_ONCE, _JOINED, _SERVED, _ABANDONED, _WAIT, _ON_TIME, _GAVE_UP, _LONG, _WORK = range(
    len(OUTCOMES)
)
_ENDS = np.array([0.0, 1.0])
_MOST_HALVINGS, _MOST_CYCLES_FOLLOWED = 14, 1000
_SLIP_SCALE = 4.0


class Stay(NamedTuple):
    limit: float
    clock: ServiceClock


class Waits(NamedTuple):
    integrals: Floats  # (outcome, piece)
    late: Floats  # At the start of each piece that opens a row.
    starts_left: float  # Of those waiting at the horizon, how many will be served if it does not repeat.
    error: float
    tail: VirtualWait


@dataclass(frozen=True)
class VirtualWait:
    """P(V > x) at the start of each row, for any x."""

    ahead: Ahead
    times: Floats
    masses: Kept

    def __call__(self, wait: float) -> Floats:
        rows = zip(self.times, self.masses, strict=True)
        return np.concatenate(
            [_within(self.ahead, [masses], np.array([time]), wait)[0] for time, masses in rows]
        )


def _within(ahead: Ahead, masses: Iterable[Floats], times: Floats, wait: float) -> Floats:
    """After `wait`: who would still be waiting if they were infinitely patient, who is, and who has been served."""
    found = np.zeros((3, len(times)))
    for some, batch in batches(ahead, masses):
        for leg in ahead.follow(batch, times[some], float(times[0]), wait, _ENDS):
            found[:, some] = leg.late, leg.late * leg.patient, found[2, some] + leg.served[:, -1]
    return found


class Follower:
    """For one group of a chain that has made its last sweep."""

    def __init__(self, view: View, within: float, stay: Stay | None) -> None:
        self.view, self.chain, self.within, self.stay = view, view.chain, within, stay
        self.ahead, share = Ahead(view.chain, view.group, view.rates), view.chain.precision.share
        self.count = 7 if share >= 1e-4 else 11 if share >= 1e-7 else 17
        self.fractions = (1 - np.cos(np.linspace(0, np.pi, 33 if share >= 1e-5 else 129))) / 2
        self.sums, self.slips = np.zeros(len(OUTCOMES)), np.zeros(len(OUTCOMES))
        self.time = 0.0

    def waits(self, pieces: Pieces, progress: Progress) -> Waits:
        chain, ahead, model, sweep = self.chain, self.ahead, self.chain.model, self.view.sweep
        opening = (sweep.starts[piece] for piece in pieces.firsts)
        masses = Kept(one for _, batch in batches(chain, opening) for one in ahead.masses(batch))
        end = chain.fitted(sweep.end)[None]
        probe = ahead.masses(end)[0]
        if ahead.never_changes:  # Then the same values serve all times.
            totals = (
                ahead.masses(batch.sum(axis=0, keepdims=True)) for _, batch in batches(chain, sweep.integrals)
            )
            probe = probe + sum(totals)[0] / model.horizon  # type: ignore[index]
        values = ahead.values_at_horizon(probe)
        before = np.cumsum(values[SERVED, ..., LANES:], axis=-1) - values[SERVED, ..., LANES:]
        left = float(
            ((ahead.masses(end) - ahead.masses(self.view.end_without[None]))[..., LANES:] * before).sum()
        )
        if ahead.never_changes:
            integrals = np.hstack(
                [
                    self._outcomes(batch, pieces.epochs[some], np.zeros(len(batch)), values)
                    for some, batch in batches(chain, sweep.integrals)
                ]
            )
            late = _within(ahead, masses, np.zeros(len(pieces.firsts)), self.within)[0]
        else:
            integrals, late = self._backward(pieces, sweep, values, progress)
        sizes = np.maximum(np.abs(self.sums), SMALLEST_MEASURE * self._bottoms(self.sums, self.time) + 1e-300)
        error = float((self.slips / sizes).max()) + 0.1 * chain.precision.share
        return Waits(integrals, late, left, error, VirtualWait(ahead, pieces.edges[pieces.firsts], masses))

    def _backward(
        self, pieces: Pieces, sweep: Sweep, values: Floats, progress: Progress
    ) -> tuple[Floats, Floats]:
        chain, count = self.chain, len(pieces.epochs)
        integrals, late = np.zeros((len(OUTCOMES), count)), np.zeros(count)
        cuts, slack = self._cuts(), 4 * SAME_INSTANT * chain.model.horizon
        for piece, epoch in reversed(list(enumerate(pieces.epochs.tolist()))):
            begin, end = pieces.edges[piece : piece + 2]
            inside = cuts[cuts.searchsorted(begin + slack) : cuts.searchsorted(end - slack)]
            state, parts = sweep.starts[piece], []
            for part in pairwise([begin, *inside[np.diff(inside, prepend=-np.inf) > slack], end]):
                parts.append((self._nodes(state, epoch, part[1] - part[0]), *part))
                state = parts[-1][0][-1]
            for states, start, stop in reversed(parts):
                found, late[piece], values = self._integrate(
                    states, epoch, start, stop, values, _MOST_HALVINGS
                )
                integrals[:, piece] += found
            if piece:
                values = self.ahead.change(
                    values, chain.servers[pieces.epochs[piece - 1]], epoch, backward=True
                )
            progress(1 - piece / count)
        return integrals, late[pieces.firsts]

    def _cuts(self) -> Floats:
        """The moments of arrival at which a change comes into reach, and prospects have a kink."""
        model, waits = self.chain.model, [self.within, *([self.stay.limit] if self.stay else [])]
        cuts = np.subtract.outer(self.ahead.change_times, waits).ravel()
        return np.sort(cuts % model.horizon if model.periodic else cuts)

    def _nodes(self, state: Floats, epoch: int, length: float) -> Floats:
        return self.chain.advance(state, epoch, clenshaw_curtis(self.count)[0] * length)

    def _integrate(
        self, states: Floats, epoch: int, start: float, stop: float, values: Floats, halvings: int
    ) -> tuple[Floats, float, Floats]:
        """From the states at the nodes and the values at `stop`: the integrals, then P(late) and values at `start`."""
        nodes, weights, last_terms = clenshaw_curtis(self.count)
        length = stop - start
        earlier = self.ahead.carry(values, epoch, nodes * length)[::-1]
        outcomes = self._outcomes(self.chain.fitted(states), epoch, start + nodes * length, earlier)
        found = outcomes @ weights * length
        bottoms = self._bottoms(found, length)
        sizes = np.abs(found) + bottoms * self._typical()
        # Coefficients that fall as these have put the rule's error at about their square.
        slips = np.abs(outcomes @ last_terms).sum(axis=1) / self.count * length
        slips *= np.minimum(np.sqrt(slips / (sizes + 1e-300)) * _SLIP_SCALE, 1.0)
        if halvings and (slips > self.chain.precision.share * sizes).any():
            middle, half = (start + stop) / 2, length / 2
            del earlier
            later = self._nodes(states[self.count // 2], epoch, half)
            second, _, values = self._integrate(later, epoch, middle, stop, values, halvings - 1)
            sooner = self._nodes(states[0], epoch, half)
            first, late, values = self._integrate(sooner, epoch, start, middle, values, halvings - 1)
            return first + second, late, values
        self.sums, self.slips, self.time = self.sums + found, self.slips + slips, self.time + length
        return found, outcomes[_LATE, 0], earlier[0].copy()

    @staticmethod
    def _bottoms(sums: Floats, time: float) -> Floats:
        """What each outcome is a share or a mean of."""
        arrivals = abs(sums[_AT_ONCE] + sums[_JOINED])
        bottoms = np.full(len(OUTCOMES), arrivals)
        bottoms[[_DELAYED, _LATE]] = time
        bottoms[[_SERVED, _WAIT, _ON_TIME, _LONG, _WORK]] = (
            abs(sums[_AT_ONCE] + sums[_SERVED]) + NEGLIGIBLE_SHARE * arrivals
        )
        return bottoms

    def _typical(self) -> Floats:
        """Those shares and means so far, against which a part's own slips are weighed if it has little."""
        return np.maximum(
            np.abs(self.sums) / (self._bottoms(self.sums, self.time) + 1e-300), SMALLEST_MEASURE
        )

    def _outcomes(self, states: Floats, epochs: Ints | int, times: Floats, values: Floats) -> Floats:
        """(outcome, state). `values` are for all the states, or for each."""
        chain, ahead, model, count = self.chain, self.ahead, self.chain.model, len(states)
        found, joins = np.zeros((len(OUTCOMES), count)), model.joins(chain.box.waiting)
        masses = present = ahead.masses(states)
        rates: Any
        joining: Any
        if chain.phases > 1 or model.away or np.ptp(joins[chain.box.zero :]):
            seen = arriving(chain, states, self.view.rates[epochs])
            masses, rates, joining = np.concatenate([present, ahead.masses(seen * joins)]), 1.0, 1.0
        else:  # Arrivals see what a customer at a random time does.
            seen, rates = states, self.view.rates[epochs]
            joining = rates * joins[-1]
        own = masses[-count:]
        found[_DELAYED], found[_JOINED] = ahead.totals(present), ahead.totals(own)
        outcomes = values.reshape(*values.shape[: -len(ahead.shape)], -1) @ own.reshape(count, -1, 1)
        found[[_SERVED, _WAIT]] = outcomes[:, [SERVED, WAIT], 0].T
        late, waiting, on_time = _within(ahead, masses, np.resize(times, len(masses)), self.within)
        found[_LATE], found[_ON_TIME] = late[:count], on_time[-count:]
        if any(ahead.impatience):
            found[_ABANDONED] = found[_JOINED] - found[_SERVED]
            found[_GAVE_UP] = (found[_JOINED] - found[_ON_TIME] - waiting[-count:]) * (self.within > 0)
        if self.stay:
            short, more_work = self._stays(self.stay, own, times)
            found[_LONG], found[_WORK] = (
                found[_SERVED] - short,
                found[_SERVED] * self.stay.clock.last_mean + more_work,
            )
        found[_JOINED:] *= joining
        found[_AT_ONCE] = ahead.totals(seen[..., : chain.box.zero]) * rates
        if self.stay:
            limit, clock = self.stay
            found[_LONG] += found[_AT_ONCE] * clock.outlasts(times, times + limit)
            found[_WORK] += found[_AT_ONCE] * clock.mean_from(times)
        return found

    def _stays(self, stay: Stay, masses: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Those who have left by the limit; and by how much the services take longer than the clock's last mean."""
        limit, clock = stay
        short, more_work = np.zeros(len(times)), np.zeros(len(times))
        for leg in self.ahead.follow(masses, times, float(times[0]), limit, self.fractions):
            starts = (times + leg.begins)[:, None] + np.outer(leg.lengths, self.fractions)
            short += leg.served[:, -1] - clock.outlasting(starts, leg.served, times + limit)
        if clock.varies:
            model = self.chain.model
            wait = (_MOST_CYCLES_FOLLOWED if model.periodic else 1) * model.horizon
            least = 0.01 * self.chain.precision.share * np.abs(self.ahead.totals(masses))
            for leg in self.ahead.follow(masses, times, float(times[0]), wait, self.fractions):
                starts = (times + leg.begins)[:, None] + np.outer(leg.lengths, self.fractions)
                more_work += clock.work(starts, leg.served) - leg.served[:, -1] * clock.last_mean
                if (np.abs(leg.late) * leg.patient <= least).all():
                    break
        return short, more_work
