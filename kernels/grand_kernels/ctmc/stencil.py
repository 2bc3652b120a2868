"""A sparse matrix laid out so that a product with it needs no gathers.

States are cut into chunks of LANES. A chunk of the product is a sum of *terms*, each LANES rates times LANES
neighbouring entries of the vector.
"""

from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel
from grand_kernels.common.lanes import LANES


class Stencil(NamedTuple):
    """A generator in chunks. Chunk c has the terms `starts[c]:starts[c + 1]`, the first for the diagonal."""

    starts: Ints
    sources: Ints  # Where a term's entries of x begin.
    clocks: Ints
    rates: Floats  # LANES for each term, at speed 1.
    leaving: Floats  # (clock, state)
    reach: (
        Ints  # Mass in the chunks from c on stays in those from reach[0, c] on; up to c, before reach[1, c].
    )
    tridiagonal: bool


@kernel
def find_terms(
    starts: Ints, targets: Ints, clocks: Ints, backward: bool, slots: Ints, stencil: Stencil
) -> int:
    """Lay out `stencil`, all but its rates, and put each move's place among the rates in `slots`.

    Returns the number of terms. `backward` lays out the transpose, which carries values back in time.
    """
    chunks = len(stencil.starts) - 1
    heads = np.full(chunks, -1, dtype=np.int64)
    following = np.empty(len(targets), dtype=np.int32)
    shifts = np.empty(len(targets), dtype=np.int32)
    for chunk in range(chunks):
        stencil.reach[0, chunk], stencil.reach[1, chunk] = chunk, chunk + 1
    for state in range(len(starts) - 1):
        for move in range(starts[state], starts[state + 1]):
            into, outof = (state, np.int64(targets[move])) if backward else (np.int64(targets[move]), state)
            following[move], heads[into // LANES] = heads[into // LANES], move
            shifts[move], slots[move] = outof - into, into % LANES
            stencil.reach[0, outof // LANES] = min(stencil.reach[0, outof // LANES], into // LANES)
            stencil.reach[1, outof // LANES] = max(stencil.reach[1, outof // LANES], into // LANES + 1)
    terms = 0
    for chunk in range(chunks):
        stencil.starts[chunk] = terms
        stencil.sources[terms], stencil.clocks[terms] = chunk * LANES, 0
        terms += 1
        move = heads[chunk]
        while move >= 0:
            source, term = chunk * LANES + shifts[move], stencil.starts[chunk] + 1
            while term < terms and (stencil.sources[term] != source or stencil.clocks[term] != clocks[move]):
                term += 1
            stencil.sources[term], stencil.clocks[term] = source, clocks[move]
            terms = max(terms, term + 1)
            slots[move] += term * LANES
            move = following[move]
    stencil.starts[chunks] = terms
    for chunk in range(1, chunks):
        stencil.reach[1, chunk] = max(stencil.reach[1, chunk], stencil.reach[1, chunk - 1])
        back = chunks - 1 - chunk
        stencil.reach[0, back] = min(stencil.reach[0, back], stencil.reach[0, back + 1])
    return terms
