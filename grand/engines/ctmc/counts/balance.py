"""The balance equations of a chain whose states come in blocks, with moves only to a neighbouring block."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from grand.model.checks import Floats
from grand_kernels.common.jit import Ints
from grand_kernels.common.states import Moves

# Smaller blocks than this go faster through sparse elimination than through a loop in Python.
DENSE_FROM = 48


def balanced_law(moves: Moves, speeds: Floats, sizes: Ints) -> Floats:
    from scipy.sparse import csr_array

    shape = (len(moves.served),) * 2
    rates = csr_array((moves.rates * speeds[moves.clocks], moves.targets, moves.starts), shape=shape)
    leaving = speeds @ moves.leaving
    if sizes.max() < DENSE_FROM or speeds[0] == 0:
        return _by_iteration(rates, leaving, speeds.max())
    return _by_blocks(rates, np.append(0, np.cumsum(sizes)).tolist())


def _by_iteration(rates: Any, leaving: Floats, fastest: float) -> Floats:
    """Inverse iteration. The shift keeps the matrix an M-matrix, so it needs no pivoting and no law goes negative."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    matrix = csc_array(diags_array(leaving * (1 + 1e-14) + 1e-14 * (leaving.min() or fastest)) - rates.T)
    factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    law = np.zeros(len(leaving))
    law[0] = 1.0
    for _ in range(5):
        law = np.abs(factors.solve(law))
        law /= law.sum()
    return law


def _by_blocks(rates: Any, edges: list[int]) -> Floats:
    """Linear level reduction (Gaver, Jacobs and Latouche 1984): censor the blocks from the bottom up."""
    from scipy.sparse import csr_array

    blocks = [slice(low, high) for low, high in pairwise(edges)]
    # `watched` holds the rates within a block, with each trip to lower ones taken as a move.
    watched, steps = rates[blocks[0], blocks[0]].toarray(), []
    for lower, upper in pairwise(blocks):
        up, down = rates[lower, upper], rates[upper, lower]
        leak = up.sum(axis=1)
        _set_diagonal(watched, leak)
        stays = np.abs(np.linalg.inv(watched.T).T)
        steps.append((stays, leak, down))
        entries = stays @ up
        watched = rates[upper, upper].toarray() + down @ (entries / entries.sum(axis=1, keepdims=True))
    np.fill_diagonal(watched, 0.0)
    laws, logs = [_by_iteration(csr_array(watched), watched.sum(axis=1), 1.0)], [0.0]
    for stays, leak, down in reversed(steps):
        inflow = laws[-1] @ down
        law = inflow @ stays if inflow.any() else np.ones(len(leak))
        laws.append(law / law.sum())
        # The flows up and down are equal, which gives the block's mass better than the inverse does.
        with np.errstate(divide="ignore"):
            logs.append(logs[-1] + np.log(inflow.sum() / (laws[-1] @ leak)))
    masses = np.exp(np.array(logs) - max(logs))
    return np.concatenate([law * mass for law, mass in zip(laws, masses / masses.sum(), strict=True)][::-1])


def _set_diagonal(rates: Floats, leak: Floats) -> None:
    """By a sum, since a difference would lose the small rates."""
    np.fill_diagonal(rates, 0.0)
    np.fill_diagonal(rates, -rates.sum(axis=1) - leak)
