"""The priority classes of a log: their shares, handling times and patience."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from grand.files.class_flags import classes_in
from grand.files.logs.calls import Calls
from grand.files.logs.cells import CellReader
from grand.files.logs.cycle import Cycle, Ints
from grand.files.logs.laws import Estimate, means_through_the_day
from grand.files.parsing.values import is_blank, quoted
from grand.model.checks import Floats
from grand.model.customers import CustomerClass

# With fewer handling times than this, a class takes the law of all the calls.
_FEWEST_SERVICES = 10


class Ranks(NamedTuple):
    """The classes, the highest first, and the place among them of each row's. -1: it has none."""

    names: list[str]
    of_row: Ints


class ClassFits(NamedTuple):
    classes: list[CustomerClass]
    figures: dict[str, dict[str, float]]
    notes: list[str]


def read_ranks(
    reader: CellReader, calls: Calls, columns: dict[str, list[int]], priority: Mapping[str, Any]
) -> Ranks:
    """A call with no class joins the lowest, since it is demand all the same."""
    column = columns["class"][0]
    codes, cells = reader.codes(column)
    used = [cells[code] for code in np.unique(codes[calls.kept]).tolist() if not is_blank(cells[code])]
    names, rank_of = classes_in(used, priority, reader.records.column_name(column), calls.warnings)
    ranks = np.array([rank_of.get(cell, -1) for cell in cells])[codes]
    if unknown := int((calls.kept & (ranks < 0)).sum()):
        calls.warnings.append(f"Calls with no class ({unknown:,}) count in the lowest, {quoted(names[-1])}.")
    return Ranks(names, np.where(ranks < 0, len(names) - 1, ranks))


def of_class(calls: Calls, ranks: Ranks, rank: int) -> Calls:
    return dataclasses.replace(calls, kept=calls.kept & (ranks.of_row == rank), warnings=[])


def fit_classes(
    calls: Calls,
    cycle: Cycle,
    ranks: Ranks,
    fresh: Floats,
    service: Callable[[Calls], Estimate],
    patience: Callable[[Calls], Estimate],
) -> ClassFits:
    """`fresh` is how much each row counts towards the fresh demand."""
    shares, varies = _shares(calls, cycle, ranks, fresh)
    fits = ClassFits(
        [], {}, [f"The classes' shares {'follow the time of day' if varies else 'are constant'}."]
    )
    for rank, name in enumerate(ranks.names):
        own = of_class(calls, ranks, rank)
        handling = Estimate(notes=["Its handling times are too few, so it has the law of all the calls."])
        if (own.kept & (own.service > 0)).sum() >= _FEWEST_SERVICES:
            handling = service(own)
        lasting = patience(own)
        fits.classes.append(
            CustomerClass(name, shares[rank], service=handling.law, patience=lasting.law or math.inf)
        )
        served = own.kept & own.served & ~np.isnan(own.wait)
        fits.figures[name] = {
            "calls": int(own.kept.sum()),
            "share": float(fresh[own.kept].sum() / fresh[calls.kept].sum()),
            "service_mean": handling.figures.get("service_mean", math.nan),
            "service_scv": handling.figures.get("service_scv", math.nan),
            "queued": lasting.figures["queued"],
            "abandoned": lasting.figures["abandoned"],
            "mean_wait": float(own.wait[served].mean()) if served.any() else math.nan,
        }
        fits.notes.append(f"Class {quoted(name)}: {' '.join([*handling.notes[:1], *lasting.notes])}")
        calls.warnings.extend(f"Class {quoted(name)}: {warning}" for warning in own.warnings)
    return fits


def _shares(calls: Calls, cycle: Cycle, ranks: Ranks, fresh: Floats) -> tuple[list[Any], bool]:
    """Constant, unless they change through the day by more than chance explains."""
    rows = calls.kept & (fresh > 0)
    of_day, per_day = cycle.of_day(calls.joined[rows]), cycle.per_day
    members = [(ranks.of_row[rows] == rank).astype(float) for rank in range(len(ranks.names))]
    found = [
        means_through_the_day(one, of_day, per_day) if one.any() else (np.zeros(per_day), 0)
        for one in members
    ]
    if not any(drift for _, drift in found):
        return [float(one.mean()) for one in members], False
    means = np.array([by_time for by_time, _ in found]).clip(0.0)
    return list((means / means.sum(axis=0))[:, cycle.of_day(cycle.slot_starts)]), True
