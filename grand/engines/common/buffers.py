"""Arrays laid out for the kernels' vector loads."""

import math

import numpy as np

from grand.model.checks import Floats
from grand_kernels.common.lanes import LANES


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    start = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[start : start + size].reshape(shape)
