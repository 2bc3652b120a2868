"""Normal laws held between two bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from grand.model.checks import Floats


@dataclass(frozen=True)
class ClippedNormal:
    """The law of `min(max(X, low), high)`, where X is normal with mean `center` and deviation `spread`.

    It has a `mean`, a `variance` and `sf(x)`.

    Examples
    --------
    >>> queue = ClippedNormal(center=0, spread=1, low=0)
    >>> round(queue.mean, 4), float(queue.sf(0))
    (0.3989, 0.5)
    """

    center: float
    spread: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def mean(self) -> float:
        return self._moments()[0]

    @property
    def variance(self) -> float:
        return self._moments()[1]

    def sf(self, x: ArrayLike) -> Floats:
        """P(value > x), elementwise."""
        at = np.asarray(x, dtype=np.float64)
        inside = exceeds(self.center - at, self.spread)
        return np.where(at < self.low, 1.0, np.where(at >= self.high, 0.0, inside))[()]

    def _moments(self) -> tuple[float, float]:
        # X is the clipped value plus its overshoot above, less its overshoot below.
        center, variance = self.center, self.spread**2
        if center - self.low > self.high - center:
            mean, variance = ClippedNormal(-center, self.spread, -self.high, -self.low)._moments()
            return 0.0 - mean, variance
        if self.low == -math.inf:
            return center, variance
        mean, variance = map(float, positive_part(center - self.low, self.spread))
        if self.high < math.inf:
            over, over_variance = map(float, positive_part(center - self.high, self.spread))
            mean -= over
            variance -= over_variance + 2 * over * (self.high - self.low - mean)
        return self.low + mean, max(variance, 0.0)


def exceeds(center: ArrayLike, spread: ArrayLike) -> Floats:
    """P(X > 0) for a normal X, whose spread may be 0."""
    from scipy.special import ndtr

    return ndtr(_score(center, spread))


def positive_part(center: ArrayLike, spread: ArrayLike) -> tuple[Floats, Floats]:
    """The mean and variance of max(X, 0) for a normal X."""
    from scipy.special import ndtr

    score = _score(center, spread)
    above, below, height = ndtr(score), ndtr(-score), np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    mean = np.multiply(center, above) + np.multiply(spread, height)
    share = above + score**2 * above * below + score * height * (below - above) - height**2
    return np.maximum(mean, 0.0), np.square(spread) * np.maximum(share, 0.0)


def _score(center: ArrayLike, spread: ArrayLike) -> Floats:
    """`center / spread`, held to where the normal tail has underflowed."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.clip(np.nan_to_num(np.divide(center, spread), nan=-40.0), -40.0, 40.0)
