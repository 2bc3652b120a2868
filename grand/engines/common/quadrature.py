"""Integration on Chebyshev nodes."""

from functools import cache

import numpy as np

from grand.model.checks import Floats


@cache
def clenshaw_curtis(count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes on [0, 1], their weights, and the map from values to the last two Chebyshev coefficients."""
    degrees = np.arange(count)
    angles = np.pi * degrees / (count - 1)
    halves = np.where((degrees == 0) | (degrees == count - 1), 0.5, 1.0)
    coefficients = np.cos(np.outer(angles, degrees)) * np.outer(halves, halves) * 2 / (count - 1)
    weights = coefficients[:, ::2] @ (1 / (1 - degrees[::2] ** 2.0))
    return (1 - np.cos(angles)) / 2, weights, coefficients[:, -2:].copy()
