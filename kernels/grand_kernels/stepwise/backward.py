"""The periods of one waiting customer, backward in time: the transpose of the followers in `stepwise`.

Each column is something that the customer may expect, by the state ahead of them. Tables are laid out as in
`stepwise`. Values have no window, so a term is skipped by the chance of ever needing it.
"""

from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, leaf
from grand_kernels.common.lanes import LANES, aligned_space, load, multiply_add, splat, store
from grand_kernels.stepwise.tables import Advance, Heads

_ByAxis = tuple[int, int, int]


class Prospects(NamedTuple):
    """How the columns depend on those a period later."""

    servers: int
    fewest: int  # As in `Period`.
    cut: float
    ageing: Floats  # (column, later column), for a customer who is not served in the period.
    gains: Floats  # What such a customer adds to each column.
    at_server: Floats  # The columns of one who is.


class _Terms(NamedTuple):
    """Row `rows[i]` becomes the sum of `weights[t]` times row `sources[t]`, over t in `starts[i]:starts[i + 1]`."""

    rows: Ints
    starts: Ints
    sources: Ints
    weights: Floats


@kernel
def _list_terms(law: Advance, base: int, needed: Floats, cut: float) -> _Terms:
    """The moves of `law` on the rows from count vector `base` on, to be read from the end.

    `needed` holds the weight of each row before the moves, and gets that after them.
    """
    size, moves = len(needed), len(law.origins)
    rows, starts = np.empty(moves * size, np.int32), np.zeros(moves * size + 1, np.int64)
    sources = np.empty(moves * size * law.chances.shape[2], np.int32)
    weights = np.empty(len(sources))
    listed = terms = 0
    for move in range(moves):
        origin = law.origins[move]
        for place in range(size):
            row = size - 1 - place if law.rising[move] else place
            weight, here, to = needed[row], law.vectors[base + row, origin], base + row
            if weight == 0 or here == 0:
                continue
            needed[row] = 0.0
            for moved in range(min(here + 1, law.chances.shape[2])):
                chance = law.chances[move, here, moved]
                if moved:
                    to = law.after[move, to]
                if chance * weight > cut and to >= base:
                    sources[terms], weights[terms] = to - base, chance
                    needed[to - base] += chance * weight
                    terms += 1
            rows[listed], starts[listed + 1] = row, terms
            listed += 1
    return _Terms(rows[:listed], starts, sources, weights)


@leaf
def _apply(terms: _Terms, values: Floats, width: int) -> None:
    rows, starts, sources, weights = terms
    for i in range(len(rows) - 1, -1, -1):
        first, last, into = np.uint64(starts[i]), np.uint64(starts[i + 1]), rows[i] * width
        for at in range(0, width, 2 * LANES):
            left, right = splat(0.0), splat(0.0)
            for term in range(first, last):
                weight, source = splat(weights[term]), sources[term] * width + at
                left = multiply_add(weight, load(values, source), left)
                right = multiply_add(weight, load(values, source + LANES), right)
            store(values, into + at, left)
            store(values, into + at + LANES, right)


@leaf
def _age(prospects: Prospects, rows: Floats, queues: int, width: int, span: int, spare: Floats) -> None:
    ageing, gains = prospects.ageing, prospects.gains
    for b in range(queues):
        for at in range(b * width, b * width + span, LANES):
            for column in range(len(gains)):
                total = splat(gains[column])
                for later in range(len(gains)):
                    total = multiply_add(splat(ageing[column, later]), load(rows, at + later * span), total)
                store(spare, column * LANES, total)
            for column in range(len(gains)):
                store(rows, at + column * span, load(spare, column * LANES))


@leaf
def _fill_servers(
    prospects: Prospects,
    serving: Advance,
    waiting: Advance,
    heads: Heads,
    needed: Floats,
    turned: Floats,
    width: int,
    length: int,
    queues: int,
    spare: Floats,
) -> None:
    """The values of the turned rows with free servers, from those with one more busy."""
    base, full = serving.first[prospects.fewest], serving.first[prospects.servers]
    initial, up, longer, at_server = serving.initial, serving.up, waiting.up, prospects.at_server
    chances, following, stride = heads.chances, heads.following, heads.stride
    shorter, phases, gap = waiting.first[waiting.totals[queues - 1]], longer.shape[1], length + LANES
    for k in range(full - 1, base - 1, -1):
        if needed[k - base] == 0:
            continue
        for column in range(len(at_server)):
            at = (k - base) * width + column * length
            b = 0
            while b < shorter:  # What lands between the runs has the chance 0.
                total = splat(0.0)
                for j in range(len(initial)):
                    if initial[j] > 0:
                        later = load(turned, at + (up[k, j] - k) * width + b)
                        total = multiply_add(splat(initial[j]), later, total)
                for u in range(phases):
                    store(spare, u * gap + longer[b, u], total)
                b = following[b]
            for b in range(0, length, LANES):
                total = splat(0.0)
                for u in range(phases):
                    total = multiply_add(load(chances, u * stride + b), load(spare, u * gap + b), total)
                store(turned, at + b, total)
            turned[at] = at_server[column]


@leaf
def _copy(source: Floats, strides: _ByAxis, target: Floats, new_strides: _ByAxis, sizes: _ByAxis) -> None:
    """From one layout of (b, column, k) to another, a chunk of b at a time so as to stay in the cache."""
    for b in range(0, sizes[0], LANES):
        for column in range(sizes[1]):
            for k in range(sizes[2]):
                start = b * strides[0] + column * strides[1] + k * strides[2]
                at = b * new_strides[0] + column * new_strides[1] + k * new_strides[2]
                for lane in range(LANES):
                    target[np.uint64(at + lane * new_strides[0])] = source[
                        np.uint64(start + lane * strides[0])
                    ]


@kernel
def run(
    prospects: Prospects, serving: Advance, waiting: Advance, heads: Heads, cells: Floats, periods: int
) -> None:
    """Take the values in `cells`, of shape (b, k, column), back through some periods, in place."""
    queues, block, columns = cells.shape
    span, length, pair = -(-block // LANES) * LANES, -(-queues // LANES) * LANES, 2 * LANES
    width, turned_width = -(-columns * span // pair) * pair, -(-columns * length // pair) * pair
    base, full = serving.first[prospects.fewest], serving.first[prospects.servers]
    needed = np.zeros(full + block - base)
    for k in range(block):
        needed[full - base + k] = 1.0
    service = _list_terms(serving, base, needed, prospects.cut)
    patience = _list_terms(waiting, 0, np.ones(queues), prospects.cut)
    for k in range(base, full):
        for j in range(len(serving.initial)):
            needed[serving.up[k, j] - base] += serving.initial[j] * needed[k - base]
    rows, turned = aligned_space(length * width + LANES), aligned_space(len(needed) * turned_width + LANES)
    last_rows, sizes = turned[(full - base) * turned_width :], (length, columns, block)
    spare = aligned_space((length + LANES) * waiting.up.shape[1] + columns * LANES + LANES)
    for b in range(queues):
        for k in range(block):
            for column in range(columns):
                rows[b * width + column * span + k] = cells[b, k, column]
    for _ in range(periods):
        _age(prospects, rows, queues, width, span, spare)
        _apply(patience, rows, width)
        _copy(rows, (width, span, 1), last_rows, (1, length, turned_width), sizes)
        _fill_servers(prospects, serving, waiting, heads, needed, turned, turned_width, length, queues, spare)
        _apply(service, turned, turned_width)
        _copy(last_rows, (1, length, turned_width), rows, (width, span, 1), sizes)
    for b in range(queues):
        for k in range(block):
            for column in range(columns):
                cells[b, k, column] = rows[b * width + column * span + k]
