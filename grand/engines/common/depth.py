"""How deep to expand: solve at one depth after another, and judge the error from how the answers settle."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from grand.model.request import MAX_DEPTH

Answer = TypeVar("Answer")

# The error at depth 0, and the share of it that each further depth leaves, on a typical queue.
_FIRST_ERROR, _USUAL_FALL = 0.08, 0.1
# The next fall is taken to be this many times slower than the last two, and never faster than the least.
_CAUTION, _LEAST_FALL, _CHANCE_FALL = 2.0, 0.15, 0.03


class Deepened(NamedTuple, Generic[Answer]):
    answer: Answer
    depth: int
    error: float  # Infinite if no two depths could be compared.


def likely_depth(tol: float) -> int:
    """The depth that a typical queue needs."""
    return max(math.ceil(math.log(tol / _FIRST_ERROR) / math.log(_USUAL_FALL)), 1)


def likely_depths(
    tol: float, depth: int | None, exact: int, affordable: Callable[[int], bool] = lambda depth: True
) -> range:
    """The depths that `deepened` is likely to solve at."""
    last = min(likely_depth(tol) if depth is None else depth, exact)
    while depth is None and last > 1 and not affordable(last):
        last -= 1
    return range(exact, exact + 1) if last == exact else range(max(last - 2, 0), max(last, 1) + 1)


def depth_error(gaps: list[float], depth: int) -> float:
    """The error at `depth`, from the `gaps` between the answers at consecutive depths up to it."""
    if len(gaps) < 2 or not 0 < gaps[-2] < math.inf:
        return gaps[-1] if gaps else math.inf
    # Two depths may agree by chance, and errors often fall in pairs, so one fast fall is not believed.
    # The first fall is often faster, since depth 0 misses the whole effect of the shape.
    gap = max(gaps[-1], gaps[-2] * _CHANCE_FALL / (2 if depth == 2 else 1))
    fall = gap / gaps[-2]
    if len(gaps) > 2 and gaps[-3] > 0:
        fall = max(fall, min(gaps[-2] / gaps[-3], 1.0))
    return gap * max(min(_CAUTION * fall, 1.0), _LEAST_FALL, min(fall / max(1 - fall, 0.1) / 2, 3.0))


def deepened(
    solve: Callable[[int], Answer],
    gap: Callable[[Answer, Answer], float],
    tol: float,
    depth: int | None,
    exact: int,
    affordable: Callable[[int], bool],
) -> Deepened[Answer]:
    """The answer at `depth`, or else at the first depth that meets `tol` or the last that is `affordable`.

    `gap` is the largest WRE of any measure between two answers, the deeper first. At the depth `exact`, which is
    the most servers, nothing is dropped.
    """
    level = likely_depths(tol, depth, exact, affordable)[0]
    answer, gaps = solve(level), list[float]()
    if depth == 0 < exact:
        return Deepened(answer, 0, 2 * gap(solve(1), answer))
    while level < exact:
        error = depth_error(gaps, level)
        if level == depth or (
            depth is None and gaps and (error <= tol or level == MAX_DEPTH or not affordable(level + 1))
        ):
            return Deepened(answer, level, error)
        level += 1
        answer, before = solve(level), answer
        gaps.append(gap(answer, before))
    return Deepened(answer, level, 0.0)
