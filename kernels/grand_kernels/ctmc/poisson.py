"""The weights of uniformization."""

import math

from grand_kernels.common.jit import Floats, leaf


@leaf
def poisson_bound(mean: float, tail: float) -> int:
    """A count that a Poisson variable passes with a chance under `tail`, by Bernstein's inequality."""
    logarithm = -math.log(tail)
    return int(mean + logarithm / 3 + math.sqrt(logarithm**2 / 9 + 2 * mean * logarithm)) + 2


@leaf
def poisson_weights(mean: float, tail: float, weights: Floats) -> tuple[int, int]:
    """Fill weights[left:right] with Poisson chances, leaving out under `tail` each side; return the range.

    They are built outward from the mode and scaled at the end, so no rate overflows or underflows them.
    `weights` must reach to `poisson_bound`.
    """
    left = right = int(mean)
    weights[left] = total = 1.0
    # Each test bounds the rest of that side by a geometric series.
    while right + 1 < len(weights) and weights[right] * mean > tail * total * (right + 1 - mean):
        right += 1
        weights[right] = weights[right - 1] * (mean / right)
        total += weights[right]
    while left > 0 and weights[left] * left > tail * total * (mean - left):
        left -= 1
        weights[left] = weights[left + 1] * ((left + 1) / mean)
        total += weights[left]
    for count in range(left, right + 1):
        weights[count] /= total
    return left, right + 1
