"""Targets as levels to draw, and in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grand.files.clock import Clock
from grand.files.parsing.values import parse_share
from grand.model.errors import InputError
from grand.model.queue import Queue
from grand.model.result import Result
from grand.planning.target import Target, checked_targets, key_of, limits_of, within_of
from grand.report.words import length_text

_LIMITS = {
    "service_level": "at least {limit} served {within}",
    "p_abandon": "at most {limit} who give up",
    "p_blocked": "at most {limit} turned away",
    "mean_wait": "a mean wait of at most {limit}",
    "p_delay": "a chance of waiting of at most {limit}",
    "p_late": "a chance of at most {limit} of not being served {within}",
    "overtime": "at most {limit} of all the work done in overtime",
    "p_long_stay": "at most {limit} who stay over {stay}",
    "occupancy": "an occupancy of at most {limit}",
}


@dataclass(frozen=True)
class Level:
    """An `overall` one holds only over the whole horizon."""

    value: float
    overall: bool = False


Levels = Mapping[str, Level]


def asked_levels(target: Any, result: Result) -> Levels:
    """From a service level, a Target or a list of them, for a Result that was solved for them."""
    if target is None:
        return {}
    if isinstance(target, str) or not isinstance(target, Target | Sequence):
        return {"service_level": Level(parse_share(target, "target"))}
    targets = checked_targets(target)
    for one in targets:
        if not all(_applies(one, name, result) for name in limits_of(one)):
            key = "stay_limit" if one.p_long_stay and one.stay_limit != result.stay_limit else "within"
            ours, theirs = getattr(one, key), getattr(result.by_class.get(one.of or "", result), key)
            theirs = "None" if theirs is None else f"{theirs:g}"
            raise InputError(
                f"The target has {key}={ours:g}, but the result has {key}={theirs}. Solve it with the same."
            )
    return levels_of(targets, result)


def levels_of(targets: Sequence[Target], result: Result) -> Levels:
    """Of two limits on one measure, that for each interval is drawn."""
    return {
        key_of(target, name): Level(limit, target.per == "horizon")
        for target in sorted(targets, key=lambda target: target.per == "interval")
        for name, limit in limits_of(target).items()
        if _applies(target, name, result) and name != "overtime"
    }


def _applies(target: Target, name: str, result: Result) -> bool:
    ours = within_of(target, result.queue)
    if name == "p_long_stay":
        return target.stay_limit == result.stay_limit
    theirs = result.by_class.get(target.of or "", result).within
    return name not in ("service_level", "p_late") or abs(ours - theirs) <= 1e-9 * theirs


def target_sentences(targets: Sequence[Target], queue: Queue, clock: Clock | None) -> Iterator[str]:
    for target in targets:
        wait, stay = within_of(target, queue), length_text(target.stay_limit or 0.0, clock)
        within = f"within {length_text(wait, clock)}" if wait else "at once"
        if target.of is None and any(one.within not in (None, wait) for one in queue.classes or ()):
            within = "within the time for their class"
        limits = [
            _LIMITS[name].format(limit=limit_text(name, limit, clock), within=within, stay=stay)
            for name, limit in limits_of(target).items()
        ]
        where = "in every interval" if target.per == "interval" else "over the whole horizon"
        days = "" if target.confidence is None else f", on {100 * target.confidence:.4g}% of days"
        yield f"The target{f' for {target.of}' * bool(target.of)} is {' and '.join(limits)}, {where}{days}."


def limit_text(name: str, value: float, clock: Clock | None) -> str:
    return length_text(value, clock) if name == "mean_wait" else f"{100 * value:.4g}%"
