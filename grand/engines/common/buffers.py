"""Arrays laid out for the kernels' vector loads, and vectors that end where their mass does."""

import math
from collections.abc import Sequence

import numpy as np

from grand.model.checks import Floats
from grand_kernels.common.lanes import LANES


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    start = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[start : start + size].reshape(shape)


def resized(vectors: Floats, size: int) -> Floats:
    """A copy, cut or filled up with zeros along the last axis."""
    result = np.zeros((*vectors.shape[:-1], size))
    shared = min(size, vectors.shape[-1])
    result[..., :shared] = vectors[..., :shared]
    return result


def stacked(vectors: Sequence[Floats]) -> Floats:
    """One array of them all, each filled up with zeros along its last axis."""
    result = np.zeros((len(vectors), *vectors[0].shape[:-1], max(vector.shape[-1] for vector in vectors)))
    for row, vector in zip(result, vectors, strict=True):
        row[..., : vector.shape[-1]] = vector
    return result


def distance(one: Floats, other: Floats) -> float:
    """The 1-norm of the difference of two vectors."""
    if len(one) < len(other):
        one, other = other, one
    return float(np.abs(one[: len(other)] - other).sum() + np.abs(one[len(other) :]).sum())
