"""The one table of measures. Results, tables, targets and charts all read it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from grand.model.checks import Floats

# A Result's tallies by name, with those that `tallies.sums_of` derives. The last axis is the rows. Any before it,
# such as one for classes of customers, is kept by everything here.
Sums = Mapping[str, "Floats"]


class Measure(NamedTuple):
    """Over any stretch of rows, a measure is the sum of the tally `top` over the sum of the tally `bottom`.

    A total has no bottom. One whose bottom is the rows' `length` is an average over time, and each row shows its
    value at the row's start instead. `heading` stands over a column, and `label` beside a summary.
    """

    top: str
    bottom: str | None
    unit: Literal["number", "share", "duration"]
    heading: str
    label: str

    @property
    def at_instant(self) -> bool:
        return self.bottom == "length"


_NO_SHORT_ABANDONS = "Service level without short abandons"
# In the order of a Result's fields and of `to_frame`. That order is released: add at the end.
MEASURES = {
    "arrivals": Measure("arrivals", None, "number", "Arrivals", "Arrivals"),
    "mean_queue": Measure("queue_time", "length", "number", "Queue at start", "Mean queue"),
    "var_queue": Measure("var_time", "length", "number", "Queue variance at start", "Variance of the queue"),
    "mean_busy": Measure("busy_time", "length", "number", "Busy agents at start", "Mean busy agents"),
    "p_delay": Measure(
        "delay_time", "length", "share", "Wait chance at start", "Chance of waiting (time average)"
    ),
    "p_late": Measure("late_time", "length", "share", "Late chance at start", "Chance of waiting {over}"),
    "abandonments": Measure("abandonments", None, "number", "Abandonments", "Abandonments"),
    "occupancy": Measure("busy_time", "duty_time", "share", "Occupancy", "Occupancy"),
    "p_abandon": Measure("abandoned", "arrivals", "share", "Abandon", "Share who abandon"),
    "p_blocked": Measure("blocked", "arrivals", "share", "Blocked", "Share who find no room"),
    "service_level": Measure(
        "served_within", "arrivals", "share", "Service level", "Service level (served {within})"
    ),
    "service_level_of_served": Measure(
        "served_within", "served", "share", "Service level of served", "Service level of those served"
    ),
    "service_level_without_short_abandons": Measure(
        "served_within", "persistent", "share", _NO_SHORT_ABANDONS, _NO_SHORT_ABANDONS
    ),
    "mean_wait": Measure("served_wait", "served", "duration", "Mean wait", "Mean wait of those served"),
    "overtime": Measure(
        "time_off_duty", None, "duration", "Overtime", "Overtime, with the work left at the end"
    ),
    "mean_stay": Measure("served_stay", "served", "duration", "Mean stay", "Mean stay of those served"),
    "p_long_stay": Measure(
        "long_stays", "served", "share", "Long stay", "Share of those served who stay {long}"
    ),
    "p_balk": Measure("balked", "arrivals", "share", "Balk", "Share who balk"),
    "fresh_arrivals": Measure(
        "fresh", None, "number", "Fresh arrivals", "Arrivals, less those who come back"
    ),
}
# Those that `tol` and `error` cover for every queue, and by which methods are compared. Overtime may rest on one rare
# event. The others follow from these, unless the request has a feature that few methods take.
JUDGED = tuple(MEASURES)[: list(MEASURES).index("overtime")]
AT_ROW_START = tuple(name for name, measure in MEASURES.items() if measure.at_instant)
# The released order of the columns of CSV files and workbooks. Later measures follow them.
_FIRST_COLUMNS = (
    "arrivals mean_queue var_queue mean_busy p_delay p_late service_level service_level_of_served "
    "service_level_without_short_abandons mean_wait p_abandon abandonments p_blocked occupancy"
)
COLUMNS = {name: MEASURES[name] for name in (*_FIRST_COLUMNS.split(), *MEASURES)}
LATER_COLUMNS = MEASURES.keys() - _FIRST_COLUMNS.split()
