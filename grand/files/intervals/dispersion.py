"""Whether the counts at one time of the cycle vary more than Poisson counts would."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats

# Counts vary "far more" than Poisson's when their variance is this many times their mean, beyond doubt.
_OVERDISPERSED = 1.5
_BEYOND_DOUBT = 4


def dispersion(counts: Floats, expected: Floats, slots: NDArray[Any]) -> tuple[float, bool]:
    """Fisher's index of variance over mean, pooled over the slots (NaN if none repeats), and whether it is high."""
    used = (expected > 0) & ~np.isnan(counts)
    freedom = int(used.sum()) - len(np.unique(slots[used]))
    if freedom < 1:
        return math.nan, False
    index = float(((counts - expected)[used] ** 2 / expected[used]).sum()) / freedom
    return index, index > max(_OVERDISPERSED, 1 + _BEYOND_DOUBT * math.sqrt(2 / freedom))
