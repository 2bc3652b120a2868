"""Laws of a duration written as text, such as `lognormal:4min:scv=1.5`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from grand.files.parsing.values import parse_duration, parse_length, parse_number, quoted
from grand.model.distributions import laws, phase_type
from grand.model.distributions.distribution import Distribution
from grand.model.errors import InputError

# For each shape: its class, the parameters that it needs after the mean, and those that it may take.
FAMILIES: dict[str, tuple[Callable[..., Distribution], tuple[str, ...], tuple[str, ...]]] = {
    "exponential": (phase_type.Exponential, (), ()),
    "erlang": (phase_type.Erlang, ("phases",), ()),
    "hyperexponential": (phase_type.Hyperexponential, ("scv",), ()),
    "two_moment": (phase_type.TwoMoment, ("scv",), ("kappa",)),
    "lognormal": (laws.Lognormal, ("scv",), ()),
    "gamma": (laws.Gamma, ("scv",), ()),
    "weibull": (laws.Weibull, ("scv",), ()),
    "deterministic": (laws.Deterministic, (), ()),
}
_EXAMPLES = {"scv": "scv=1.5", "phases": "phases=2"}


@dataclass(frozen=True)
class Shape:
    """A law as a flag gives it. Without a `mean` (in seconds), it takes that of a file's column."""

    with_mean: Callable[[float], Distribution]
    mean: float | None


def parse_law(text: str, name: str, unit: float) -> Distribution:
    """The law in `text`, in a time unit of `unit` seconds. A duration alone is an exponential mean."""
    shape = parse_shape(text, name)
    if shape.mean is None:
        raise InputError(f"{name} is {quoted(text)}, with no mean. Give one, as in lognormal:4min:scv=1.5.")
    return shape.with_mean(shape.mean / unit)


def shapes_of(given: Mapping[str, Any]) -> dict[str, Callable[[float], Distribution]]:
    """Of service and patience, those given without a mean, such as `lognormal:scv=1.5`, as functions of it."""
    texts = {name: text for name in ("service", "patience") if isinstance(text := given.get(name), str)}
    shapes = {name: parse_shape(t, f"--{name}") for name, t in texts.items() if t.strip().lower() != "none"}
    return {name: shape.with_mean for name, shape in shapes.items() if shape.mean is None}


def parse_shape(text: str, name: str) -> Shape:
    """Read `[shape:][mean][:key=value...]`, or `uniform:low:high`."""
    if not text.strip()[:1].isalpha():
        return Shape(phase_type.Exponential, parse_length(text, name))
    family, *parts = (part.strip() for part in text.lower().split(":"))
    family = re.sub("^two-?moment$", "two_moment", family)
    if family == "uniform":
        return _uniform(parts, text, name)
    if family not in FAMILIES:
        raise InputError(
            f"{name} is {quoted(text)}. Give a duration such as 4min, or a shape such as "
            f"lognormal:4min:scv=1.5. The shapes are {', '.join(FAMILIES)} and uniform."
        )
    mean = ":".join(part.removeprefix("mean=") for part in parts if "=" not in part.removeprefix("mean="))
    settings = _settings(family, [part for part in parts if "=" in part.removeprefix("mean=")], name)

    def with_mean(mean: float) -> Distribution:
        try:
            return FAMILIES[family][0](mean, **settings)
        except InputError as error:
            raise InputError(f"{name} is {quoted(text)}: {error}") from None

    with_mean(1.0)
    return Shape(with_mean, parse_length(mean, f"The mean in {name}") if mean else None)


def _settings(family: str, parts: list[str], name: str) -> dict[str, float]:
    _, needed, optional = FAMILIES[family]
    settings: dict[str, float] = {}
    for part in parts:
        key, _, value = (piece.strip() for piece in part.partition("="))
        if key not in (*needed, *optional) or key in settings:
            takes = " and ".join(("a mean", *needed, *optional))
            raise InputError(f"{name} has {quoted(part)}. The shape {family} takes {takes}, each once.")
        settings[key] = parse_number(value, f"{key} in {name}")
    for key in set(needed) - settings.keys():
        raise InputError(f"{name} needs {key}. Write it as in {family}:4min:{_EXAMPLES[key]}.")
    return settings


def _uniform(parts: list[str], text: str, name: str) -> Shape:
    ends = [parse_duration(part, f"An end in {name}") for part in parts] if len(parts) == 2 else [0, 0]
    middle = ends[0] / 2 + ends[1] / 2
    if ends[0] >= ends[1] or middle == 0:
        raise InputError(f"{name} is {quoted(text)}. Give the shortest and longest time: uniform:2min:6min.")
    return Shape(lambda mean: laws.Uniform(mean * (ends[0] / middle), mean * (ends[1] / middle)), middle)
