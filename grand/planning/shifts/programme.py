"""Integer programmes, by HiGHS.

Through highspy, since `scipy.optimize.milp` takes no starting point, cannot be interrupted, and in some
releases writes to standard output.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.planning.plans import Counts

# A solution this close to the bound, as a share of its cost, counts as the best.
GAP = 1e-6

Numbers = NDArray[Any]


class Solution(NamedTuple):
    values: Counts | None  # None if none was found.
    bound: float
    proven: bool  # That `values` is the best, or that there is none.


def minimise(
    costs: Floats,
    matrix: Any,
    caps: Numbers,
    low: Numbers,
    high: Numbers,
    *,
    start: Counts | None = None,
    seconds: float = math.inf,
    nodes: int | None = None,
) -> Solution:
    """The cheapest whole numbers x from `low` to `high` with `matrix @ x <= caps`."""
    import highspy
    from scipy.sparse import csc_array

    scale = float(np.abs(costs).max()) or 1.0
    columns, model = csc_array(matrix), highspy.HighsLp()
    model.num_row_, model.num_col_ = columns.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = np.array([costs / scale, low, high], float)
    model.row_lower_, model.row_upper_ = np.full(len(caps), -np.inf), caps.astype(float)
    model.a_matrix_.start_, model.a_matrix_.index_ = columns.indptr, columns.indices
    model.a_matrix_.value_ = columns.data * 1.0
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(costs)
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    options = {"mip_rel_gap": GAP, "mip_abs_gap": 0.0, "time_limit": max(seconds, 0.01)}
    for name, value in (options | ({"mip_max_nodes": nodes} if nodes else {})).items():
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
    return Solution(values, info.mip_dual_bound * scale, status == highspy.HighsModelStatus.kOptimal)


def _run(highs: Any) -> None:
    """Solve on another thread, so that Ctrl-C is heard."""
    highs.HandleUserInterrupt = True
    thread = highs.startSolve()
    try:
        while thread.is_alive():
            thread.join(0.1)
    except KeyboardInterrupt:
        highs.cancelSolve()
        thread.join()
        raise
