"""The rates behind the counts of past days.

Counts are not rates: a solver adds Poisson noise to a rate, so days taken as they are would have it twice.
Divided by the root of its mean, a count has noise of variance 1, and the principal components of pure noise
have variances under a known edge (Marchenko and Pastur 1967). What stands above it is a true difference
between days, once the noise that it holds has been taken from its variance.
"""

from __future__ import annotations

import math

import numpy as np

from grand.model.checks import Floats

# With fewer days there is no telling a difference between them from noise, and with fewer than ENOUGH_DAYS
# the worst day in ten rests on one or two.
FEWEST_DAYS, ENOUGH_DAYS = 3, 20
# The largest variance of pure noise scatters about the edge by the law of Tracy and Widom. Once in a thousand
# times it is this many of that law's units above.
_MARGIN, _FALSE_ALARM = 3.27, 1e-3
# Neighbouring intervals are joined until they have this mean count, since the edge does not hold for rare counts.
_LEAST_MEAN = 2.0


def day_factors(counts: Floats) -> Floats | None:
    """Each day's rates as factors on the mean day, or None if the days differ by no more than Poisson noise.

    `counts` and the factors are days by intervals. A count that is NaN is taken to be the usual one.
    """
    seen = ~np.isnan(counts)
    usual = np.nansum(counts, axis=0) / np.maximum(seen.sum(axis=0), 1)
    if not usual.any():
        return None
    firsts = _block_starts(usual)
    mean = np.add.reduceat(usual, firsts)
    scaled = (np.add.reduceat(np.where(seen, counts, usual), firsts, axis=1) - mean) / np.sqrt(mean)
    freedom, blocks = len(counts) - 1, len(firsts)
    by_day, sizes, by_block = np.linalg.svd(scaled, full_matrices=False)
    variances = sizes**2 / freedom
    kept = variances > _noise_edge(freedom, blocks)
    shrunk = sizes[kept] * np.sqrt(1 - (1 + blocks / freedom) / variances[kept])
    level = _level(by_day[:, ~kept] * sizes[~kept] @ by_block[~kept], mean)
    if not kept.any() and not level.any():
        return None
    factors = np.maximum(
        1 + level[:, None] + (by_day[:, kept] * shrunk) @ by_block[kept] / np.sqrt(mean), 0.0
    )
    return np.repeat(factors / factors.mean(axis=0), np.diff(firsts, append=len(usual)), axis=1)


def _level(rest: Floats, mean: Floats) -> Floats:
    """How much busier each day is throughout, by what the components left.

    That direction is known in advance, so it can be told from noise far under the edge.
    """
    from scipy.special import chdtri

    totals, freedom = rest @ np.sqrt(mean / mean.sum()), len(rest) - 1
    if (squares := totals @ totals) <= chdtri(freedom, _FALSE_ALARM):
        return np.zeros(len(rest))
    return totals * np.sqrt((1 - freedom / squares) / mean.sum())


def _block_starts(means: Floats) -> list[int]:
    firsts, held = [0], 0.0
    for i, mean in enumerate(means.tolist()):
        if held >= _LEAST_MEAN:
            firsts.append(i)
            held = 0.0
        held += mean
    return firsts if held >= _LEAST_MEAN else firsts[:-1] or [0]


def _noise_edge(freedom: int, blocks: int) -> float:
    """Johnstone (2001) gives the centre and the scale."""
    roots = math.sqrt(freedom), math.sqrt(blocks)
    return sum(roots) * (sum(roots) + _MARGIN * (1 / roots[0] + 1 / roots[1]) ** (1 / 3)) / freedom
