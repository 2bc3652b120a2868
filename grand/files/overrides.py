"""Flags and keywords that replace parts of a file's queue."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from grand.files.options import Overrides
from grand.files.parsing.laws import parse_law, parse_shape
from grand.files.parsing.values import quoted
from grand.files.scenario.laws import parse_arrival_shape
from grand.files.spelling import flag
from grand.model import checks
from grand.model.distributions.distribution import Distribution
from grand.model.errors import InputError
from grand.model.queue import SHIFT_ENDS


def queue_changes(overrides: Overrides, unit: float) -> dict[str, Any]:
    """The fields of a Queue that the overrides set outright, in a time unit of `unit` seconds."""
    changes: dict[str, Any] = {}
    for name in ("service", "patience"):
        given = getattr(overrides, name)
        if name == "patience" and _is_none(given):
            changes[name] = None
        elif isinstance(given, timedelta):
            changes[name] = given.total_seconds() / unit
        elif given is not None and name not in shapes_of(overrides):
            changes[name] = parse_law(given, flag(name), unit) if isinstance(given, str) else given
    if (gaps := overrides.interarrival) is not None:
        changes["interarrival"] = (
            parse_arrival_shape(gaps, "--interarrival") if isinstance(gaps, str) else gaps
        )
    if (agents := overrides.agents) is not None:
        changes["servers"] = checks.count(agents, "--agents") if isinstance(agents, int | float) else agents
    if overrides.waiting_room is not None:
        changes["waiting_room"] = checks.count(overrides.waiting_room, "--waiting-room")
    if overrides.shift_end is not None:
        changes["shift_end"] = str(overrides.shift_end).replace("-", "_")
        if changes["shift_end"] not in SHIFT_ENDS:
            raise InputError(
                f"--shift-end is {quoted(overrides.shift_end)}. Give one of {', '.join(SHIFT_ENDS)}."
            )
    return changes


def shapes_of(overrides: Overrides) -> dict[str, Callable[[float], Distribution]]:
    """The laws that are given without a mean, such as `lognormal:scv=1.5`, as functions of the file's mean."""
    texts = {name: getattr(overrides, name) for name in ("service", "patience")}
    shapes = {
        name: parse_shape(text, flag(name))
        for name, text in texts.items()
        if isinstance(text, str) and not (name == "patience" and _is_none(text))
    }
    return {name: shape.with_mean for name, shape in shapes.items() if shape.mean is None}


def _is_none(given: object) -> bool:
    return isinstance(given, str) and given.strip().lower() == "none"
