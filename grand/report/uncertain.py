"""What a report adds for uncertain demand: the band from good days to bad ones, and the cost of confidence."""

from __future__ import annotations

import numpy as np

from grand.files.clock import Clock
from grand.files.output.table import Column
from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.result import Result
from grand.planning.confidence_costs import confidence_costs
from grand.planning.plans import Proposal
from grand.report.axis import Axis
from grand.report.words import agent_time

BAND_LABEL = "Eight days in ten"
BAND_CAPTION = (
    " The band runs from a good day to a bad one: in each interval, one day in ten lies on either side of it."
)


def days_band(result: Result, name: str, axis: Axis) -> tuple[Floats, Floats]:
    """The tenth and the ninetieth percentile over the outcomes, for each step."""
    low, high = result.quantile(name, [0.1, 0.9]).T
    weights = result._sums[MEASURES[name].bottom or "length"]
    return axis.mean(low, weights), axis.mean(high, weights)


def cost_columns(plan: Proposal, clock: Clock | None) -> list[Column]:
    """Time on duty against the share of days that meet the target. Empty where there is none to show."""
    if not (prices := confidence_costs(plan)):
        return []
    rows = [
        (
            "For the mean day" if one.confidence is None else f"With {one.confidence:.0%} confidence",
            one.met,
            one.server_time,
        )
        for one in prices
    ]
    for name, one in (("Erlang C", plan.erlang_c), ("This plan", plan)):
        if one is not None and one._share_met is not None:
            rows.append((name, one._share_met, one.server_time))
    names, shares, times = zip(*sorted(rows, key=lambda row: row[2]), strict=True)
    heading, scale = agent_time(clock)
    hours = np.array(times) * scale
    return [
        Column("plan", "Staff", "text", names),
        Column("met", "Days that meet the target", "share", shares),
        Column("hours", heading, "number", hours.tolist()),
        Column("more", "More than the least", "share", (hours / max(hours.min(), 1e-300) - 1).tolist()),
    ]
