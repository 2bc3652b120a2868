"""The cheapest staff that local search finds on the quick model."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from grand.model.checks import Floats
from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts
from grand.planning.problem import Mask
from grand_kernels.planning import records as r
from grand_kernels.planning.search import descend

# The slots of one call to the kernel, which cannot be interrupted.
_SLOTS_A_CALL = 16
_PARTS = 4
_BLOCKS = (24, 16, 12, 8, 6, 5, 4)
_MOST_PRICES = 12
# With no more of a limit on the horizon left over, a new price would gain nothing.
_CLOSE = 0.003


@dataclass(frozen=True)
class Costs:
    """In time on duty: of a server in each slot, of a unit of overtime, and of a change by one as each slot begins."""

    duty: Floats
    overtime: float
    change: Floats

    def of(self, servers: Counts, overtime: float) -> float:
        steps = np.abs(servers - np.roll(servers, 1))
        return float(self.duty @ servers + self.overtime * overtime + self.change @ steps)


class Descent:
    def __init__(self, region: FeasibleRegion, costs: Costs) -> None:
        self._region, self._quick, self._costs = region, region.quick, costs
        self._prices: Floats | None = None

    def cost(self, servers: Counts) -> float:
        return self._costs.of(servers, self._quick.evaluate(servers).overtime * self._quick.overtime_factor)

    def lowest(self, servers: Counts, adding: bool = False) -> Counts:
        """Staff near `servers` that keeps the quick model's limits at a low cost. If `adding`, it is nowhere lower."""
        quick, region, before = self._quick, self._region, servers
        servers, floor = region.raised(servers, quick, horizon=False), before * adding
        slack = quick.limits[:, -1] - quick.evaluate(servers).use[:, -1]
        if np.isfinite(slack).any() and (self._prices is None or not 0 <= slack.min() < _CLOSE):
            servers = self._priced(servers, floor)
        servers = region.raised(servers, quick)
        return self._descended(servers, floor, where=quick.near(servers != before, 2) if adding else None)

    def _priced(self, servers: Counts, floor: Counts) -> Counts:
        """Put a price on each limit over the horizon, and move it until the limit is just kept."""
        quick, best = self._quick, None
        factors = np.full(len(quick.criteria), 1.5 if self._prices is None else 1.1)
        prices = self._first_prices(servers) if self._prices is None else self._prices
        earlier = np.zeros(len(prices))
        for _ in range(_MOST_PRICES):
            servers = self._descended(servers if best is None else best, floor, prices)
            slack = quick.limits[:, -1] - quick.evaluate(servers).use[:, -1]
            if slack.min() >= 0 and (best is None or self.cost(servers) < self.cost(best)):
                best, self._prices = servers, prices
            signs = np.where(slack < 0, 1.0, -1.0)
            factors = np.where(signs * earlier < 0, np.sqrt(factors), factors ** (1 + 0.2 * (earlier != 0)))
            if 0 <= slack.min() < _CLOSE or (best is not None and factors[np.isfinite(slack)].max() < 1.02):
                break
            prices, earlier = prices * factors**signs, signs
        return servers if best is None else best

    def _first_prices(self, servers: Counts) -> Floats:
        """What each limit's use is worth if one more server throughout just pays for itself."""
        quick = self._quick
        now, more = quick.evaluate(servers), quick.evaluate(servers + 1)
        prices = quick.request.horizon / np.clip(now.use[:, -1] - more.use[:, -1], 1e-3, 1.0)
        work = now.bottoms.sum(axis=1) * quick.caps[:, 0]
        return np.where(quick.model.kind == r.OVERTIME, work, prices)

    def _descended(
        self, servers: Counts, floor: Counts, prices: Floats | None = None, where: Mask | None = None
    ) -> Counts:
        """With `prices`, on each use over the horizon, those take the place of its limits. It begins `where`."""
        quick, region, servers = self._quick, self._region, np.array(servers, dtype=np.int64)
        quick.reserve(int(region.top.max()))
        quick.follow(servers)
        limits, paid = quick.limits * quick.caps, np.zeros(len(quick.criteria))
        limits[:, :-1][:, ~quick.open] = np.inf
        if prices is not None:
            paid, limits[:, -1] = prices / quick.caps[:, 0] * np.isfinite(limits[:, -1]), np.inf
        trading = bool(np.isfinite(limits[:, :-1]).any())
        steps, widths = _moves(len(servers), int(region.guide.max()), trading)
        search = r.Search(
            floor=np.minimum(np.maximum(region.floor, floor), servers),
            top=np.maximum(region.top, servers),
            limits=limits,
            prices=paid,
            overtime_cost=self._costs.overtime * quick.overtime_factor,
            change_cost=self._costs.change,
            max_change=region.max_change,
            steps=steps,
            widths=widths,
            untried=np.full(len(servers), True if where is None else where, dtype=np.int64),
            totals=quick.path.tallies.sum(axis=0),
            reach=np.array([quick.path.reach.max()]),
            changed=servers.copy(),
        )
        trial, seen = quick.new_path(quick.path.states.shape[1]), set[bytes]()
        # The model's own rounding could lead round in a circle.
        while search.untried.any() and servers.tobytes() not in seen:
            seen.add(servers.tobytes())
            for first in range(0, len(servers), _SLOTS_A_CALL):
                stop = min(first + _SLOTS_A_CALL, len(servers))
                descend(quick.model, search, servers, quick.path, trial, first, stop)
                quick.request.progress(0.0)
        return servers


def _moves(slots: int, most: int, trading: bool) -> tuple[Counts, Counts]:
    """The steps and widths of `Search`, the boldest first, so that a saving is shared out before it is used up.

    A trade adds in one place and takes away in another. Without limits by row, each half pays by itself or not at all.
    """
    blocks = [width for width in (slots, *_BLOCKS) if width <= slots] if trading else [slots, 3, 2]
    shapes = [p for size in (1, 2, 3) for p in itertools.product((-1, 1, 0), repeat=size) if p[0] and p[-1]]
    shapes = sorted(shapes, key=sum) if trading else [(-1,), (1,)]
    moves: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((-1,), (width,)) for width in blocks]
    moves += [((step * size,), (1,)) for size in (64, 16, 4) if 4 * size**2 <= most for step in (-1, 1)]
    moves += [(shape, (width,) * len(shape)) for width in (0, 1) for shape in shapes]
    if trading:
        longer = [p for p in itertools.product((-1, 1, 0), repeat=4) if p[0] and p[-1] and sum(p) == -1]
        uneven = [(1, -2), (-2, 1), (2, -2), (-2, 2), (-1, 2, -2), (-2, 2, -1)]
        moves += [(shape, (1,) * len(shape)) for shape in (*longer, *uneven)]
        for width in (3, 4, 6):
            moves += [((1, -1), (1, width)), ((-1, 1), (width, 1)), ((1, -1, 1), (1, width, 1))]
    moves += [((1,), (width,)) for width in blocks]
    steps, widths = np.zeros((len(moves), _PARTS), np.int64), np.full((len(moves), _PARTS), -1)
    for line, (its_steps, its_widths) in enumerate(moves):
        steps[line, : len(its_steps)], widths[line, : len(its_widths)] = its_steps, its_widths
    return steps, widths
