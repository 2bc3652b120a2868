"""Integer programmes, by HiGHS.

Through highspy, since `scipy.optimize.milp` takes no starting point, cannot be interrupted, and in some
releases writes to standard output.
"""

from __future__ import annotations

import math
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.planning.plans import Counts

# Two costs count as the same if they differ by less than this share of the cheapest variable's.
GAP = 1e-4
# HiGHS tells costs apart over this range.
_RANGE = 1e9

Numbers = NDArray[Any]


class Solution(NamedTuple):
    values: Counts | None  # None if none was found.
    bound: float
    proven: bool  # That `values` is the best, or that there is none.


def resolution(costs: Floats) -> float:
    """The least difference in a sum of these costs that counts."""
    return GAP * float(costs[costs > 0].min(initial=np.inf)) if costs.any() else 0.0


def minimise(
    costs: Floats,
    matrix: Any,
    caps: Numbers,
    low: Numbers,
    high: Numbers,
    *,
    start: Counts | None = None,
    seconds: float = math.inf,
) -> Solution:
    """The cheapest whole numbers x from `low` to `high` with `matrix @ x <= caps`. No cost or x is negative."""
    deadline = time.monotonic() + seconds
    while True:
        # A variable that alone costs more than a known solution is of no use, and would swamp the others.
        useful = (high > 0) & (costs <= (np.inf if start is None else costs @ start))
        dearest = float(costs[useful].max(initial=0.0))
        scale = max(resolution(costs[useful]) / GAP, dearest / _RANGE) or 1.0
        found = _solved(
            costs * useful / scale, matrix, caps, low, np.where(useful, high, low), start, deadline
        )
        if found.values is None or costs @ found.values >= dearest or dearest < _RANGE * scale / 2:
            return found._replace(bound=found.bound * scale)
        start = found.values


def _solved(
    costs: Floats,
    matrix: Any,
    caps: Numbers,
    low: Numbers,
    high: Numbers,
    start: Counts | None,
    deadline: float,
) -> Solution:
    import highspy
    from scipy.sparse import csc_array

    columns, model = csc_array(matrix), highspy.HighsLp()
    model.num_row_, model.num_col_ = columns.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = np.array([costs, low, high], float)
    model.row_lower_, model.row_upper_ = np.full(len(caps), -np.inf), caps.astype(float)
    model.a_matrix_.start_, model.a_matrix_.index_ = columns.indptr, columns.indices
    model.a_matrix_.value_ = columns.data * 1.0
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(costs)
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    seconds = max(deadline - time.monotonic(), 0.01)
    for name, value in {"mip_rel_gap": 1e-13, "mip_abs_gap": GAP, "time_limit": seconds}.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start * 1.0)
    _run(highs)
    info, status = highs.getInfo(), highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Solution(None, math.inf, True)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = np.rint(highs.getSolution().col_value).astype(np.int64) if found else None
    return Solution(values, info.mip_dual_bound, status == highspy.HighsModelStatus.kOptimal)


def _run(highs: Any) -> None:
    """Solve on a thread of our own, so that Ctrl-C is heard. That of `startSolve` takes a lock of the whole class."""
    done = threading.Event()

    def run() -> None:
        try:
            highs.run()
        finally:
            done.set()

    highs.HandleUserInterrupt = True
    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(0.1):
            pass
    except KeyboardInterrupt:
        highs.cancelSolve()
        done.wait()
        raise
