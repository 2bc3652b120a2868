"""Adding up the Results of several outcomes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grand.engines.common.extrapolation import largest_gap
from grand.model.checks import Floats
from grand.model.measures import JUDGED, MEASURES, Sums
from grand.model.notes import Note
from grand.model.queue import profile_of
from grand.model.result import Result, WaitTail
from grand.model.tallies import SMALLEST_MEASURE, Tallies, measure_fields, row_measures, whole_measures
from grand.model.uncertainty.spread import Spread


def weighted(sums: Sums, weights: Floats) -> dict[str, Floats]:
    """Tallies of shape (outcome, row), added with `weights` of shape (..., outcome, row or 1) that sum to 1."""
    with np.errstate(invalid="ignore"):  # A baseline's queue may be infinite.
        pooled = {name: _sum(values, weights) for name, values in sums.items()}
        # The variance is that within the outcomes, and that between them.
        apart = sums["mean_queue"] - sums["mean_queue"].mean(axis=0)
        pooled["var_queue"] += np.nan_to_num(
            _sum(apart**2, weights) - _sum(apart, weights) ** 2, posinf=np.inf
        )
    if "var_time" in pooled:
        pooled["var_time"] = pooled["var_queue"] * pooled["length"]
    return pooled


def _sum(values: Floats, weights: Floats) -> Floats:
    endless = np.isinf(values)
    if not endless.any():
        return np.einsum("...or,or->...r", weights, values)
    found = np.einsum("...or,or->...r", weights, np.where(endless, 0.0, values))
    return np.where(((weights != 0) & endless).any(axis=-2), np.inf, found)


def with_sums(result: Result, sums: Sums, **changes: Any) -> Result:
    """The Result with other tallies, and the measures that follow from them."""
    return dataclasses.replace(
        result, **measure_fields(sums, MEASURES.keys() - result.summary.keys()), **changes
    )


def pooled_tallies(parts: Sequence[Tallies], weights: Floats) -> Tallies:
    def total(values: Sequence[Floats]) -> Floats:
        return np.sum([weight * one for weight, one in zip(weights, values, strict=True)], axis=0)

    given = [name for name, values in vars(parts[0]).items() if values is not None]
    pooled = {name: total([getattr(part, name) for part in parts]) for name in given}
    pooled["var_queue"] += total([(part.mean_queue - pooled["mean_queue"]) ** 2 for part in parts])
    if "var_all" in pooled:
        pooled["var_all"] += total(
            [(part.mean_queue - pooled["mean_queue"]).sum(axis=0) ** 2 for part in parts]
        )
    return dataclasses.replace(parts[0], **pooled)


class Parts:
    """The Results of some outcomes, on the same rows; or only their first `rows`, if they differ after those."""

    def __init__(self, results: Sequence[Result], rows: int | None = None) -> None:
        self.results, self.first, self.rows = results, results[0], rows
        self.sums = {name: np.array([one._sums[name][:rows] for one in results]) for name in self.first._sums}

    @cached_property
    def classes(self) -> dict[str, Parts]:
        return {name: Parts([one._classes[name] for one in self.results]) for name in self.first._classes}

    @property
    def error(self) -> float:
        return float(np.max([one.error for one in self.results]))

    def gaps(self, weights: Floats, others: Sequence[Floats]) -> list[float]:
        """The largest WRE of a measure between the pool with `weights` and that with each of `others`."""
        ours, *theirs = self._measures(np.array([weights, *others]))
        found = [[largest_gap(ours, one) for one in theirs]]
        return np.max(found + [one.gaps(weights, others) for one in self.classes.values()], axis=0).tolist()

    def scatter(self, weights: Floats, changes: Floats) -> float:
        """The largest WRE of a measure, if a row's error is made of independent `changes` to its weights."""
        ours, theirs = self._measures(weights), self._measures(weights + changes)
        errors = np.nansum(np.sqrt(np.nansum((theirs - ours) ** 2, axis=0)), axis=1)
        sizes = np.nansum(ours, axis=1).clip(SMALLEST_MEASURE * ours.shape[1])
        return max(
            [float((errors / sizes).max()), *(one.scatter(weights, changes) for one in self.classes.values())]
        )

    def _measures(self, weights: Floats) -> Floats:
        """Of shape (..., measure, row), with durations in mean service times. Infinite values are left out."""
        unit = profile_of(self.first.queue, "service").values[0].mean
        measures = row_measures(weighted(self.sums, weights))
        judged = [name for name in self.first.summary if name in JUDGED or MEASURES[name].bottom]
        table = np.stack(
            [measures[name] / (unit if MEASURES[name].unit == "duration" else 1) for name in judged], -2
        )
        return np.where(np.isinf(table), np.nan, table)

    def pooled(self, weights: Floats, outcomes: EachOutcome, **changes: Any) -> Result:
        """One Result for them all. It has no last state, unless `changes` gives one."""
        if self.classes:
            shared = {name: changes[name] for name in changes.keys() & {"error", "_end_state"}}
            changes["_classes"] = {
                name: one.pooled(weights, outcomes, **shared) for name, one in self.classes.items()
            }
        tails = [one._wait_tail for one in self.results if one._wait_tail is not None]
        fields = {
            "queue_pmf": self._pmf(weights),
            "notes": tuple(self.notes(weights)),
            "_wait_tail": PooledTail(weights, tuple(tails), self.rows)
            if len(tails) == len(self.results)
            else None,
            "_end_state": None,
            "_spread": self._spread(outcomes),
        }
        return with_sums(self.first, weighted(self.sums, weights), **fields | changes)

    def notes(self, weights: Floats) -> Iterator[Note]:
        """One on each topic: the most serious, or else that of the likeliest outcome."""
        topics: dict[str, list[Note]] = {}
        for place in np.argsort(-weights.sum(axis=-1), kind="stable").tolist():
            for note in self.results[place].notes:
                topics.setdefault(note.topic, []).append(note)
        for notes in topics.values():
            note = max(notes, key=lambda one: one.size or 0.0)
            everywhere = len(notes) == len(self.results) and len(set(notes)) == 1
            yield (
                note
                if everywhere
                else note.reworded(f"{note.template} That is for one outcome of the demand.")
            )

    def _pmf(self, weights: Floats) -> Floats | None:
        laws = [one.queue_pmf[: self.rows] for one in self.results if one.queue_pmf is not None]
        if len(laws) < len(self.results):
            return None
        total = np.zeros((len(laws[0]), max(law.shape[1] for law in laws)))
        for weight, law in zip(weights, laws, strict=True):
            total[:, : law.shape[1]] += weight[:, None] * law
        total = np.maximum(total, 0.0)
        return total / total.sum(axis=1, keepdims=True)

    def _spread(self, outcomes: EachOutcome) -> Spread:
        sums = self.sums
        if outcomes.shares is not None:
            sums = {name: _sum(values, outcomes.shares) for name, values in sums.items()}
        wholes = [
            whole_measures({name: sums[name][i] for name in sums}) for i in range(len(outcomes.weights))
        ]
        summary = {name: np.array([whole[name] for whole in wholes]) for name in self.first.summary}
        return Spread(
            row_measures(sums),
            summary,
            outcomes.weights,
            outcomes.scores,
            sums,
            outcomes.initial,
            draws=outcomes.draws,
        )


@dataclass(frozen=True)
class EachOutcome:
    """What quantiles are taken over: the outcomes that were solved, or others that are made of `shares` of them."""

    weights: Floats
    scores: Floats | None = None
    shares: Floats | None = None  # (outcome, solved outcome, row)
    draws: int = 1
    initial: int | Result = 0


@dataclass(frozen=True)
class PooledTail:
    weights: Floats
    tails: tuple[WaitTail, ...]
    rows: int | None

    def __call__(self, wait: float) -> Floats:
        return _sum(np.array([tail(wait)[: self.rows] for tail in self.tails]), self.weights)
