"""What it costs to meet a target on more days."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from grand.model.errors import GrandError
from grand.model.uncertainty.demand import mean_day
from grand.planning.accurate import AccurateModel
from grand.planning.feasible import FeasibleRegion
from grand.planning.formulas import ErlangStaffing
from grand.planning.plans import Counts, Proposal
from grand.planning.problem import planning_request
from grand.planning.staffing.search import PlanSearch
from grand.planning.staffing.staff import DEFAULT_OVERTIME_COST, usual_change_cost
from grand.planning.uncertain import UncertainModel

CONFIDENCES = (0.5, 0.75, 0.9, 0.95)


class Price(NamedTuple):
    """The time on duty for a target on the share `met` of the days. `confidence` is None for the mean day's plan."""

    confidence: float | None
    met: float
    server_time: float


def confidence_costs(plan: Proposal) -> list[Price]:
    """For the plan's queue and targets, with the usual costs and no limits on the staff. Empty if there are none."""
    result = plan.result
    spread, rows = result._spread, np.append(result.time, result.queue.horizon or 0.0)
    if spread is None or spread.draws > 1:
        return []
    request = planning_request(
        result.queue, result.report_every, {"periodic": result.periodic, "initial": spread.initial or None}
    )
    if len(rows) != len(request.edges):  # It is closed between some.
        return []
    pooled = [dataclasses.replace(target, confidence=None) for target in plan.targets]
    usual = dataclasses.replace(request, queue=mean_day(request.queue))
    try:
        servers = _cheapest(AccurateModel(usual, pooled, request.edges, "auto"))
        met = UncertainModel(request, pooled, request.edges, "auto").share_met(servers)
        prices = [] if met is None else [Price(None, met, float(servers @ np.diff(rows)))]
        for confidence in CONFIDENCES:
            targets = [dataclasses.replace(target, confidence=confidence) for target in plan.targets]
            servers = _cheapest(UncertainModel(request, targets, request.edges, "auto"))
            prices.append(Price(confidence, confidence, float(servers @ np.diff(rows))))
    except GrandError:
        return []
    return prices


def _cheapest(model: AccurateModel) -> Counts:
    region = FeasibleRegion(model, np.zeros(model.rows, dtype=np.int64), np.full(model.rows, np.inf))
    change = usual_change_cost(ErlangStaffing(model.request, model.criteria))
    search = PlanSearch(region, DEFAULT_OVERTIME_COST, change)
    search.run()
    return search.latest if search.best is None else search.best[0]
