"""The table is checked against itself: counts against their parts, and work against the staff."""

from __future__ import annotations

import numpy as np

from grand.files.intervals.rows import Intervals
from grand.files.intervals.value_columns import columns_for, value_role
from grand.files.parsing.choices import Choice, ChoiceError, one_of
from grand.files.parsing.headings import says
from grand.files.parsing.values import as_number
from grand.files.tables.columns import column_choice
from grand.files.tables.durations import SHORTEST_SERVICE
from grand.model.checks import Floats
from grand.model.errors import InputError

# Calls are counted as they come, but as answered when they end, so over a table the parts may be a little more.
_SLACK, _SLACK_CALLS = 1.05, 2
# The work over the time on duty. Outside the outer two, a unit is wrong; past the inner, a column may be a total.
_IDLE, _OVERLOADED, _ABSURD = 0.05, 1.25, 5.0
# Agents that are given by a flag may be a what-if.
_WHAT_IF = 4.0
_LONGEST_CALL = 1200.0


def side_column(rows: Intervals, role: str) -> tuple[int, Floats] | None:
    """A column that is not read, if the table plainly has one for a role, and its numbers with NaN for the rest."""
    found = [] if rows.layout.across else columns_for(rows.layout, role)
    return (found[0], _numbers(rows, found[0])) if found else None


def _numbers(rows: Intervals, column: int) -> Floats:
    records = rows.layout.records
    try:
        mark = records.decimal_mark(column)
    except InputError:
        # A count is whole, so 1.250 and 1,250 are both over a thousand.
        mark = "," if records.any_cell(column, lambda cell: isinstance(cell, str) and "." in cell) else "."
    cells = records.only(rows.position.tolist()).column(column)
    values = {cell: as_number(cell, mark) for cell in set(cells)}
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def check_counts(rows: Intervals, calls: Floats) -> None:
    """The arrivals must not be fewer than the calls that were answered and lost."""
    layout, records = rows.layout, rows.layout.records
    parts = dict(filter(None, (side_column(rows, role) for role in ("answered", "abandoned"))))
    if layout.across or len(layout.parts["calls"]) > 1:
        return
    heading = records.headings[layout.parts["calls"][0]]
    role, rank = value_role(heading)
    if role in ("answered", "abandoned"):
        rows.warn(
            f"The arrivals are taken from {layout.named('calls')}, which holds only the calls that were {role}."
        )
        return
    whole = {j: values for j, values in parts.items() if not np.nan_to_num(values % 1).any()}
    total = float(np.nansum(calls))
    least = sum(float(np.nansum(values[~np.isnan(calls)])) for values in whole.values())
    if least > _SLACK * total + _SLACK_CALLS:
        text = (
            f"In {records.grid.title}, {layout.named('calls')} adds up to {total:,.0f} calls, which is fewer than the "
            f"{least:,.0f} in {' + '.join(map(records.column_name, whole))}, so it may not be all the arrivals."
        )
        if "calls" in layout.given or says(heading, "forecast"):
            return rows.warn(text)
        own = layout.parts["calls"]
        lost = [j for j in whole if value_role(records.headings[j])[0] == "abandoned"]
        sums = [list(whole)] if len(whole) > 1 else [[*own, *whole]] if lost else []
        choices = [column_choice(records, "calls", *columns) for columns in (*sums, own)]
        raise ChoiceError(
            f"{text} Name the arrivals with --column calls=NAME{f', or a sum such as {choices[0].flag}' * bool(sums)}.",
            choices,
        )
    if rank < 2 and "calls" not in layout.given and total > _SLACK * least:
        _check_no_outbound(rows, list(whole))


def _check_no_outbound(rows: Intervals, parts: list[int]) -> None:
    """For a column of plain `calls` that has more than its `parts`, the answered and the lost."""
    layout, records = rows.layout, rows.layout.records
    if (outbound := side_column(rows, "outbound")) and np.nansum(outbound[1]):
        sums = [*[parts] * (len(parts) > 1), layout.parts["calls"]]
        choices = [column_choice(records, "calls", *columns) for columns in sums]
        raise ChoiceError(
            f"In {rows.title}, {layout.named('calls')} may include those in {records.column_name(outbound[0])}, "
            f"which do not queue. If it does not, give {choices[-1].flag}. If it does, name the inbound calls so.",
            choices,
        )


def served_calls(rows: Intervals, calls: Floats) -> tuple[Floats, str]:
    """The calls over which a total of handling time is spread, and words for them."""
    records = rows.layout.records
    summed = [
        j for j in rows.layout.parts.get("calls", ()) if value_role(records.headings[j])[0] == "answered"
    ]
    if answered := (summed[0], _numbers(rows, summed[0])) if summed else side_column(rows, "answered"):
        return answered[1], records.column_name(answered[0])
    if lost := side_column(rows, "abandoned"):
        return calls - np.nan_to_num(lost[1]), f"the arrivals less {records.column_name(lost[0])}"
    return calls, "the arrivals"


def load_of(rows: Intervals, calls: Floats, seconds: Floats, staff: Floats | None) -> float | None:
    """The work over the time on duty, if the staff is known."""
    if staff is None:
        return None
    known = ~np.isnan(calls * seconds * staff)
    duty = float((staff * rows.length)[known].sum())
    return float((calls * seconds)[known].sum()) / duty if duty else None


def looks_like_a_total(heading: str, seconds: Floats, served: Floats, load: float | None) -> bool:
    """Whether durations that are not headed as an average are more likely the sum over a row's calls."""
    known = (seconds > 0) & (served > 0)
    if (
        not known.any()
        or np.median(served[known]) < 2
        or np.median(seconds[known] / served[known]) < SHORTEST_SERVICE
    ):
        return False
    spread, spread_each = (
        float(np.log(values[known]).std()) for values in (seconds, seconds / np.where(known, served, 1))
    )
    if known.sum() > 2 and spread > 0.1 and spread_each < spread / 2:
        return True
    if spread_each > 0.1 and spread < spread_each / 2:
        return False
    typical = float(np.median(seconds[known]))
    if says(heading, "service"):  # A patient may well take an hour, in a clinic that is short of staff.
        return (load or 0) > 2 * _OVERLOADED and typical > _LONGEST_CALL
    return typical > _LONGEST_CALL or ((load or 0) > _OVERLOADED and typical > _LONGEST_CALL / 2)


def check_load(rows: Intervals, load: float | None, what_if: bool, settled: bool, lacks_unit: bool) -> None:
    """The work must not be absurd beside the staff. Once the user has `settled` the column, only warn."""
    seconds = rows.values["service"]
    if load is None or not (seconds > 0).any():
        return
    mean, layout = float(np.median(seconds[seconds > 0])), rows.layout
    too_much = load > _ABSURD * (_WHAT_IF if what_if else 1)
    if not too_much and not (0 < load < _IDLE and lacks_unit and mean < SHORTEST_SERVICE):
        return
    text = (
        f"With the handling time in {layout.named('service')} of {layout.records.grid.title}, about "
        f"{round(mean, 1):,.10g} seconds, "
        f"the work is {f'{load:,.0f} times' if too_much else f'only {load:.1%} of'} the agents' time on duty."
    )
    if settled:
        return rows.warn(text)
    own = column_choice(layout.records, "service", *layout.parts["service"])
    if not too_much:
        raise ChoiceError(
            f"{text} Give --duration-unit min if it is in minutes, or --duration-unit s if not.",
            one_of("duration_unit", "min", "h", "s"),
        )
    total = own._replace(key="total_service")
    unit = Choice("duration_unit", "ms" if mean > 3600 else "s", label="another unit")
    raise ChoiceError(
        f"{text} If it is the total over a row's calls, give {total.flag}. If it is in another unit, give "
        f"--duration-unit. If it is right, give {own.flag}.",
        [total, unit, own],
    )
