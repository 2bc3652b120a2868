"""Days that are solved one by one, and their results joined into one."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from grand.files.clock import Clock
from grand.model.checks import Floats
from grand.model.queue import Queue, profile_of
from grand.model.result import MEASURES, Result

# 200 MB. Past it the joined Result has no `queue_pmf`.
_MAX_PMF_ENTRIES = 25_000_000


@dataclass(frozen=True)
class Day:
    """One spell of opening hours. Its time 0 is `offset` on the clock of the whole file."""

    queue: Queue
    clock: Clock
    offset: float = 0.0


def join_days(results: Sequence[Result], days: Sequence[Day], whole: Queue) -> Result:
    """One Result on the clock of the whole file, with no rows while it is closed.

    The summary covers the opening hours, as if the tallies of all days had been added up.
    """
    if len(results) == 1:
        return results[0]
    weights = [_weights(result) for result in results]
    shares = {name: _shares(name, np.array([weight[name] for weight in weights])) for name in MEASURES}
    given = [name for name in MEASURES if all(name in result.summary for result in results)]

    def terms(name: str, summaries: Sequence[Mapping[str, float]]) -> Floats:
        return np.where(shares[name] == 0, 0.0, shares[name] * [summary[name] for summary in summaries])

    margins = None
    if results[0].half_width is not None:
        parts = [result.half_width for result in results]
        margins = SimpleNamespace(
            summary={name: float(np.hypot.reduce(terms(name, [p.summary for p in parts]))) for name in given},
            **_stacked(parts, MEASURES),
        )
    return dataclasses.replace(
        results[0],
        time=np.concatenate([result.time + day.offset for result, day in zip(results, days, strict=True)]),
        **_stacked(results, ("servers", *MEASURES)),
        queue_pmf=_stacked_pmf(results),
        summary={name: float(terms(name, [result.summary for result in results]).sum()) for name in given},
        method="+".join(dict.fromkeys(result.method for result in results)),
        error=float(np.max([result.error for result in results])),
        notes=_joined_notes(results, days),
        half_width=margins,
        queue=whole,
        _wait_tail=None,
        _end_state=None,
    )


def _stacked(parts: Sequence[object], names: Sequence[str]) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}


def _stacked_pmf(results: Sequence[Result]) -> Floats | None:
    pmfs = [result.queue_pmf for result in results if result.queue_pmf is not None]
    longest = max((pmf.shape[1] for pmf in pmfs), default=0)
    if len(pmfs) < len(results) or longest * sum(map(len, pmfs)) > _MAX_PMF_ENTRIES:
        return None
    return np.concatenate([np.pad(pmf, ((0, 0), (0, longest - pmf.shape[1]))) for pmf in pmfs])


def _shares(name: str, weights: Floats) -> Floats:
    if name in ("arrivals", "abandonments"):
        return np.ones(len(weights))
    return weights / weights.sum() if weights.sum() > 0 else np.full(len(weights), np.nan)


def _weights(result: Result) -> dict[str, float]:
    """What is under each measure of a day's summary: its length, time on duty, or a number of customers."""
    horizon, summary = result.queue.horizon or 0.0, result.summary
    staff, rates = profile_of(result.queue, "servers"), profile_of(result.queue, "arrival_rate")
    arrivals = float(np.diff(rates.starts, append=horizon) @ rates.values)

    def under(name: str, otherwise: float) -> float:
        """The service levels share their top, so each one's bottom follows from its value."""
        if summary.get(name, 0.0) > 0 and summary.get("service_level", 0.0) > 0:
            return arrivals * summary["service_level"] / summary[name]
        return 0.0 if np.isnan(summary.get(name, 0.0)) else otherwise

    lost = np.nansum([summary.get("p_abandon", 0.0), summary.get("p_blocked", 0.0)])
    served = under("service_level_of_served", arrivals * (1 - lost))
    return dict.fromkeys(MEASURES, horizon) | {
        "occupancy": float(np.diff(staff.starts, append=horizon) @ staff.values),
        **dict.fromkeys(("p_abandon", "p_blocked", "service_level"), arrivals),
        **dict.fromkeys(("service_level_of_served", "mean_wait"), served),
        "service_level_without_short_abandons": under("service_level_without_short_abandons", arrivals),
    }


def _joined_notes(results: Sequence[Result], days: Sequence[Day]) -> tuple[str, ...]:
    """Each note once. Of notes that differ only in their numbers, the first stands for the rest."""
    alike: dict[str, list[tuple[str, Day]]] = {}
    for result, day in zip(results, days, strict=True):
        for note in result.notes:
            alike.setdefault(re.sub(r"\d[\d.,e+-]*", "", note), []).append((note, day))
    notes = [
        f"The {len(days):,} days are solved one by one, each from its own start. "
        "The summary covers their opening hours."
    ]
    for (note, day), *others in alike.values():
        if len(others) + 1 >= len(days) and all(other == note for other, _ in others):
            notes.append(note)
        else:
            more = f" The like holds for {len(others):,} more." * bool(others)
            notes.append(f"On the day from {day.clock.label(0)}: {note}{more}")
    return tuple(notes)
