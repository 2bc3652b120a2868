"""Targets as levels to draw, and in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grand.files.clock import Clock
from grand.files.parsing.values import parse_share
from grand.model.errors import InputError
from grand.planning.target import Target, checked_targets, limits_of
from grand.report.words import length_text

_LIMITS = {
    "service_level": "at least {limit} served {within}",
    "p_abandon": "at most {limit} who give up",
    "p_blocked": "at most {limit} turned away",
    "mean_wait": "a mean wait of at most {limit}",
    "p_delay": "a chance of waiting of at most {limit}",
    "p_late": "a chance of at most {limit} of not being served {within}",
    "overtime": "at most {limit} of all the work done in overtime",
    "occupancy": "an occupancy of at most {limit}",
}


@dataclass(frozen=True)
class Level:
    """An `overall` one holds only over the whole horizon."""

    value: float
    overall: bool = False


Levels = Mapping[str, Level]


def asked_levels(target: Any, within: float) -> Levels:
    """From a service level, a Target or a list of them, for a Result that was solved with `within`."""
    if target is None:
        return {}
    if isinstance(target, str) or not isinstance(target, Target | Sequence):
        return {"service_level": Level(parse_share(target, "target"))}
    targets = checked_targets(target)
    for one in targets:
        if not all(_applies(one, name, within) for name in limits_of(one)):
            raise InputError(
                f"The target has within={one.within:g}, but the result has within={within:g}. Solve it with the same."
            )
    return levels_of(targets, within)


def levels_of(targets: Sequence[Target], within: float) -> Levels:
    """Of two limits on one measure, that for each interval is drawn."""
    return {
        name: Level(limit, target.per == "horizon")
        for target in sorted(targets, key=lambda target: target.per == "interval")
        for name, limit in limits_of(target).items()
        if _applies(target, name, within) and name != "overtime"
    }


def _applies(target: Target, name: str, within: float) -> bool:
    return name not in ("service_level", "p_late") or abs(target.within - within) <= 1e-9 * within


def target_sentences(targets: Sequence[Target], clock: Clock | None) -> Iterator[str]:
    for target in targets:
        within = f"within {length_text(target.within, clock)}" if target.within else "at once"
        limits = [
            _LIMITS[name].format(limit=limit_text(name, limit, clock), within=within)
            for name, limit in limits_of(target).items()
        ]
        where = "in every interval" if target.per == "interval" else "over the whole horizon"
        days = "" if target.confidence is None else f", on {100 * target.confidence:.4g}% of days"
        yield f"The target is {' and '.join(limits)}, {where}{days}."


def limit_text(name: str, value: float, clock: Clock | None) -> str:
    return length_text(value, clock) if name == "mean_wait" else f"{100 * value:.4g}%"
