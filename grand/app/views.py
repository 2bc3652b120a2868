"""An answer as the page shows it, and as the files that it offers."""

from __future__ import annotations

import math
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from grand.app.what_if import SCENARIO_NAME, WhatIf
from grand.files.output.excel import workbook_bytes
from grand.files.output.plan_table import plan_table, shift_columns
from grand.files.output.result_table import misses_sentence, result_table, summary_figures
from grand.files.output.table import Figure, Table
from grand.files.output.text import column_texts, method_line, value_text
from grand.files.scenario import Scenario, scenario_text
from grand.files.source import warning_lines
from grand.files.spelling import CommandSpelling
from grand.model.checks import Floats
from grand.model.queue import profile_of
from grand.model.result import Result
from grand.model.timeline import merge_times, step_at
from grand.planning.plans import Plan, Roster, verdict_on
from grand.planning.staffing.staff import DEFAULT_OVERTIME_COST
from grand.report import save, series
from grand.report.axis import Axis

Answer = Result | Plan | Roster
_CARDS = ("service_level", "mean_wait", "p_abandon", "occupancy")
# matplotlib's settings belong to the whole process.
_drawing = threading.Lock()


def reading_view(what_if: WhatIf) -> dict[str, Any]:
    source = what_if.source
    return {
        "name": what_if.path.name,
        "reading": _spelled(what_if, source.lines),
        "warnings": _spelled(what_if, source.warnings),
    }


def answer_view(what_if: WhatIf, answer: Answer, command: str) -> dict[str, Any]:
    result, clock = _result_of(answer), what_if.clock
    axis, table, staff = Axis(result, clock), _table(what_if, answer), profile_of(result.queue, "servers")
    horizon = float(axis.ends[-1])
    slots = merge_times(horizon, result.time, np.array(staff.starts))[:-1]
    labels = [clock.label(start) for start in slots]
    if clock.dated and labels[0][:10] == labels[-1][:10]:
        labels = [label[11:] for label in labels]
    return {
        **reading_view(what_if),
        "edges": [*result.time.tolist(), horizon],
        "staff": {
            "starts": slots.tolist(),
            "values": np.array(staff.values)[step_at(np.array(staff.starts), slots, horizon)].tolist(),
        },
        "labels": labels,
        "workload": _numbers(series.workload(result, axis)),
        "service_level": _numbers(result.service_level),
        "mean_wait": _numbers(result.mean_wait * clock.unit),
        "p_abandon": _numbers(result.p_abandon),
        "target": what_if.service_level,
        "cards": [_card(figure) for figure in _figures(what_if, answer, result)],
        "verdict": _verdict(what_if, answer),
        "notes": [method_line(table), *table.notes],
        "shifts": _shift_rows(what_if, answer),
        "commands": what_if.commands(command),
    }


def workbook(what_if: WhatIf, answer: Answer) -> tuple[str, bytes]:
    return "what-if.xlsx", workbook_bytes(_table(what_if, answer), _sources(what_if))


def report(what_if: WhatIf, answer: Answer) -> tuple[str, bytes]:
    with _drawing, tempfile.TemporaryDirectory() as folder:
        path, title, target = Path(folder, "what-if.html"), what_if.path.name, what_if.service_level
        save(answer, path, clock=what_if.clock, title=title, sources=_sources(what_if), target=target)
        return path.name, path.read_bytes()


def scenario(what_if: WhatIf, answer: Answer) -> tuple[str, bytes]:
    source = what_if.source
    whole = Scenario(_result_of(answer).queue, source.clock, source.periodic, source.notes)
    return SCENARIO_NAME, scenario_text(whole).encode()


def _result_of(answer: Answer) -> Result:
    return answer if isinstance(answer, Result) else answer.result


def _table(what_if: WhatIf, answer: Answer) -> Table:
    clock = what_if.clock
    table = result_table(answer, clock) if isinstance(answer, Result) else plan_table(answer, clock)
    return table.spelled(CommandSpelling(unit=clock.unit))


def _figures(what_if: WhatIf, answer: Answer, result: Result) -> Iterable[Figure]:
    yield from (figure for figure in summary_figures(result, what_if.clock) if figure.key in _CARDS)
    hour = 3600 / what_if.clock.unit
    hours, overtime = float(result._sums["duty_time"].sum()) / hour, result.summary["overtime"] / hour
    yield Figure("hours", "Agent hours", "number", hours)
    yield Figure("overtime", "Overtime hours", "number", overtime)
    if isinstance(answer, Roster):
        yield Figure("shift_cost", "Cost of the shifts", "count", answer.cost)
    if what_if.hourly_cost is not None:
        cost = what_if.hourly_cost * (hours + DEFAULT_OVERTIME_COST * overtime)
        yield Figure("cost", f"Cost, with overtime at {DEFAULT_OVERTIME_COST:g} times", "count", cost)


def _card(figure: Figure) -> dict[str, Any]:
    text = value_text(figure.value, figure.kind) or "\u2013"
    return {"key": figure.key, "label": figure.heading, "text": text, "value": _numbers([figure.value])[0]}


def _verdict(what_if: WhatIf, answer: Answer) -> str:
    if isinstance(answer, Result):
        return "" if what_if.service_level is None else misses_sentence(answer, what_if.service_level)
    lead = "Stopped early. The best plan so far:" if answer.interrupted else "The plan:"
    return f"{lead} {verdict_on(answer)}."


def _shift_rows(what_if: WhatIf, answer: Answer) -> list[Any]:
    if not isinstance(answer, Roster):
        return []
    columns = shift_columns(answer, what_if.clock)
    return list(zip(*([column.heading, *column_texts(column)[0]] for column in columns), strict=True))


def _sources(what_if: WhatIf) -> list[str]:
    source = what_if.source
    changes = [f"Demand is {what_if.settings.demand} of the file's."] * what_if.changes_demand
    lines = [*source.lines, *warning_lines(source.warnings), *source.notes, *changes]
    return _spelled(what_if, lines)


def _spelled(what_if: WhatIf, lines: Iterable[str]) -> list[str]:
    return list(map(CommandSpelling(unit=what_if.clock.unit).spell, lines))


def _numbers(values: Floats | list[float]) -> list[float | None]:
    """JSON has no NaN."""
    return [float(value) if math.isfinite(value) else None for value in values]
