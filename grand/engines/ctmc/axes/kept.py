"""States that are kept for a later pass. Most of a large box is empty, so only the chunks in use are stored."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from grand.model.checks import Floats
from grand_kernels.common.jit import Ints
from grand_kernels.common.lanes import LANES

# A state with fewer numbers is kept whole.
_SMALL = 5_000


class Kept:
    def __init__(self, states: Iterable[Floats] = ()) -> None:
        self._stored: list[tuple[tuple[int, ...], Ints | None, Floats]] = []
        self.numbers = 0
        for state in states:
            self.append(state)

    def append(self, state: Floats) -> None:
        used, chunks = None, state.reshape(-1, LANES)
        if state.size >= _SMALL:
            # The flags of a chunk are read as one integer, which is far quicker than `any`.
            used = np.flatnonzero((chunks != 0).view(f"u{LANES}"))
        values = state.copy() if used is None else chunks[used]
        self._stored.append((state.shape, used, values))
        self.numbers += values.size

    def __getitem__(self, index: int) -> Floats:
        shape, used, values = self._stored[index]
        if used is None:
            return values
        chunks = np.zeros((math.prod(shape) // LANES, LANES))
        chunks[used] = values
        return chunks.reshape(shape)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(len(self._stored)))
