"""The solves that some criteria need. Limits on different classes can share one, each with its own `within`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from grand.model.queue import Queue
from grand.planning.criteria import TIMED_MEASURES, Criterion


class View(NamedTuple):
    """`class_withins` has one for each class, or None for the view's own."""

    within: float
    class_withins: tuple[float | None, ...]
    stay_limit: float | None

    def applied(self, queue: Queue) -> Queue:
        pairs = list(zip(queue.classes or (), self.class_withins, strict=True))
        if all(one.within == within for one, within in pairs):
            return queue
        return queue.replace(classes=[dataclasses.replace(one, within=within) for one, within in pairs])


def views_of(criteria: Sequence[Criterion], queue: Queue, stay_limit: float | None = None) -> list[View]:
    """For each criterion. The first is that of the Result that is returned, and has a `stay_limit` if any has."""
    own = {("class", one.name): one.within for one in queue.classes or ()}
    groups: list[dict[Any, float]] = []
    chosen = []
    for criterion in criteria:
        needs = _needs(criterion, own)
        fitting = (group for group in groups if all(group.get(key, x) == x for key, x in needs.items()))
        if (group := next(fitting, None)) is None:
            groups.append(group := {})
        group.update(needs)
        chosen.append(group)
    withins = {c.within for c in criteria}
    usual = next((c.within for c in criteria if c.of is None), withins.pop() if len(withins) == 1 else 0.0)
    return [
        View(
            group.get("within", usual),
            tuple(group.get(key, within) for key, within in own.items()),
            group.get("stay_limit", stay_limit),
        )
        for group in chosen
    ]


def _needs(criterion: Criterion, own: dict[tuple[str, str], float | None]) -> dict[Any, float]:
    needs: dict[Any, float] = {} if criterion.stay_limit is None else {"stay_limit": criterion.stay_limit}
    if criterion.measure not in TIMED_MEASURES:
        return needs
    if criterion.of is not None:
        return needs | {("class", criterion.of): criterion.within}
    classes = {key: criterion.within if within is None else within for key, within in own.items()}
    return needs | {"within": criterion.within} | classes
