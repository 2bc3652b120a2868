"""Days that are solved one by one, and their results joined into one."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from grand.files.clock import Clock
from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.notes import Note, distinct_notes
from grand.model.profile import Profile
from grand.model.queue import Queue, with_profiles
from grand.model.result import Result
from grand.model.tallies import ratio, whole_measures
from grand.model.uncertainty.kinds import Outcomes
from grand.model.uncertainty.spread import joined_spread
from grand.model.varying import as_profile

# 200 MB. Past it the joined Result has no `queue_pmf`.
_MAX_PMF_ENTRIES = 25_000_000


@dataclass(frozen=True)
class Day:
    """One spell of opening hours. Its time 0 is `offset` on the clock of the whole file."""

    queue: Queue
    clock: Clock
    offset: float = 0.0

    @property
    def end(self) -> float:
        return self.offset + (self.queue.horizon or 0.0)


def between(profile: Profile[Any], begin: float, end: float) -> Profile[Any]:
    """That part of it, with `begin` as its time 0."""
    slack = 1e-9 * (end - begin)
    first, stop = np.searchsorted(profile.starts, [begin + slack, end - slack]).tolist()
    return Profile(
        [0.0, *(start - begin for start in profile.starts[first:stop])], profile.values[first - 1 : stop]
    )


def with_horizon(queue: Queue, horizon: float, **fields: Any) -> Queue:
    """Cut short, or with its last values lasting longer. A sequence would be spread over the new horizon."""

    def fitted(given: Any) -> Profile[Any]:
        return between(as_profile(given, queue.horizon), 0.0, horizon)

    if isinstance(outcomes := queue.uncertainty, Outcomes):
        fields["uncertainty"] = Outcomes(map(fitted, outcomes.factors), outcomes.weights)
    return with_profiles(queue, fitted, horizon=horizon, **fields)


def join_days(results: Sequence[Result], days: Sequence[Day], whole: Queue) -> Result:
    """One Result on the clock of the whole file, with no rows while it is closed.

    The summary covers the opening hours, as if the tallies of all days had been added up.
    """
    if len(results) == 1:
        return results[0]
    sums = {name: np.concatenate([result._sums[name] for result in results]) for name in results[0]._sums}
    given = [name for name in MEASURES if all(name in result.summary for result in results)]
    margins = None
    if all(result.half_width is not None for result in results):
        rows = _stacked([result.half_width for result in results], MEASURES)
        margins = SimpleNamespace(summary={name: _half_width(name, results) for name in given}, **rows)
    apart = (
        f"The {len(days):,} days are solved one by one, each from its own start. "
        "The summary covers their opening hours."
    )
    return dataclasses.replace(
        results[0],
        time=np.concatenate([result.time + day.offset for result, day in zip(results, days, strict=True)]),
        **_stacked(results, ("servers", *MEASURES)),
        queue_pmf=_stacked_pmf(results),
        summary={name: value for name, value in whole_measures(sums).items() if name in given},
        method="+".join(dict.fromkeys(result.method for result in results)),
        error=float(np.max([result.error for result in results])),
        notes=distinct_notes([apart], joined_notes([result.notes for result in results], days)),
        half_width=margins,
        queue=whole,
        _sums=sums,
        _wait_tail=None,
        _end_state=None,
        _spread=joined_spread([result._spread for result in results]),
        _classes={
            name: join_days([result._classes[name] for result in results], days, whole)
            for name in results[0]._classes
        },
    )


def _stacked(parts: Sequence[object], names: Iterable[str]) -> dict[str, Any]:
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}


def _stacked_pmf(results: Sequence[Result]) -> Floats | None:
    pmfs = [result.queue_pmf for result in results if result.queue_pmf is not None]
    longest = max((pmf.shape[1] for pmf in pmfs), default=0)
    if len(pmfs) < len(results) or longest * sum(map(len, pmfs)) > _MAX_PMF_ENTRIES:
        return None
    return np.concatenate([np.pad(pmf, ((0, 0), (0, longest - pmf.shape[1]))) for pmf in pmfs])


def _half_width(name: str, results: Sequence[Result]) -> float:
    """Of a summary over independent days, each of which weighs as much as the bottom of its ratio."""
    widths, bottom = np.array([result.half_width.summary[name] for result in results]), MEASURES[name].bottom
    if bottom is None:
        return float(np.hypot.reduce(widths))
    weights = np.array([result._sums[bottom].sum() for result in results])
    return ratio(np.hypot.reduce(np.where(weights > 0, widths * weights, 0.0)), weights.sum()).item()


def joined_notes(notes: Sequence[Sequence[Note]], days: Sequence[Day]) -> Iterator[Note]:
    """From the notes of each day, one on each topic: the gravest, which stands for the rest."""
    alike: dict[str, list[tuple[Note, Day]]] = {}
    for own, day in zip(notes, days, strict=True):
        for note in own:
            alike.setdefault(note.topic, []).append((note, day))
    for group in alike.values():
        (note, day), *others = sorted(group, key=lambda pair: -(pair[0].size or 0.0))
        if len(others) + 1 >= len(days) and all(other == note for other, _ in others):
            yield note
        else:
            more = f" The like holds for {len(others):,} more." * bool(others)
            yield note.reworded(f"On the day from {day.clock.label(0)}: {note.template}{more}")
