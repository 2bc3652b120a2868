"""What uncertain demand does to a result, in words."""

from __future__ import annotations

from collections.abc import Iterator

from grand.methods.registry import METHODS
from grand.methods.solve import solve
from grand.model.errors import GrandError
from grand.model.notes import Note
from grand.model.result import Result
from grand.model.uncertainty.demand import mean_day

# Ample for a figure that is shown to a tenth of a point.
_TOL = 1e-3


def outlook(result: Result) -> Iterator[Note]:
    """The service level on good and bad days, and what the mean day alone would have promised."""
    spread, level = result._spread, result.summary.get("service_level", float("nan"))
    if result.queue.uncertainty is None or spread is None or not level >= 0:
        return
    if spread.draws == 1:
        low, high = result.summary_quantile("service_level", [0.1, 0.9])
        yield Note(
            f"The service level is {low:.1%} on a bad day and {high:.1%} on a good one. One day in ten lies "
            f"beyond each.",
            topic="spread",
        )
    method = METHODS.get(result.method)
    try:
        promised = solve(
            mean_day(result.queue),
            method=method.name if method and method.is_baseline else "auto",
            periodic=result.periodic,
            within=result.within,
            initial=spread.initial or None,
            tol=_TOL if method and not method.is_baseline else None,
        ).summary["service_level"]
    except GrandError:
        return
    yield Note(
        f"The mean day alone would have promised a service level of {promised:.1%}, against {level:.1%} over busy "
        "and quiet days together.",
        topic="mean_day",
    )
