"""Laws of a duration written as text, such as `lognormal:4min:scv=1.5`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from grand.files.parsing.values import is_word, parse_duration, parse_length, parse_number, quoted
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
# An sd is typed to a few digits, so one this close to a shape's own is taken for it.
_SD_SLACK = 0.005


@dataclass(frozen=True)
class Shape:
    """A law as a flag gives it. Without a `mean` (in seconds), it takes that of a file's column."""

    with_mean: Callable[[float], Distribution]
    mean: float | None


def parse_law(text: str, name: str, unit: float) -> Distribution:
    """The law in `text`, in a time unit of `unit` seconds. A duration alone is an exponential mean."""
    shape = parse_shape(text, name, unit)
    if shape.mean is None:
        raise InputError(f"{name} is {quoted(text)}, with no mean. Give one, as in lognormal:4min:scv=1.5.")
    return shape.with_mean(shape.mean / unit)


def shapes_of(given: Mapping[str, Any], unit: float) -> dict[str, Callable[[float], Distribution]]:
    """Of service and patience, those given without a mean, such as `lognormal:scv=1.5`, as functions of it."""
    texts = {name: text for name in ("service", "patience") if isinstance(text := given.get(name), str)}
    shapes = {name: parse_shape(t, f"--{name}", unit) for name, t in texts.items() if not is_word(t, "none")}
    return {name: shape.with_mean for name, shape in shapes.items() if shape.mean is None}


def parse_shape(text: str, name: str, unit: float | None = None) -> Shape:
    """Read `[shape:][mean][:key=value...]`, or `uniform:low:high`. `with_mean` takes a mean in `unit` seconds."""
    if not text.strip()[:1].isalpha():
        return Shape(phase_type.Exponential, parse_length(text, name))
    family, *parts = (
        part.strip()
        for part in re.sub(r"(?<=sd=)(\d+):(\d\d):(\d\d)", r"\1h\2min\3s", text.lower()).split(":")
    )
    family = re.sub("^two-?moment$", "two_moment", family)
    pairs = [part for part in parts if "=" in part.removeprefix("mean=")]
    if family == "uniform" and not pairs:
        return _uniform(parts, text, name)
    if family not in _BY_MEAN:
        raise InputError(
            f"{name} is {quoted(text)}. Give a duration such as 4min, or a shape such as "
            f"lognormal:4min:scv=1.5. The shapes are {', '.join(FAMILIES)} and uniform."
        )
    written = ":".join(part.removeprefix("mean=") for part in parts if part not in pairs)
    seconds = parse_length(written, f"The mean in {name}") if written else None
    settings = _settings(family, pairs, name)
    if "sd" in settings and not (seconds or unit):
        raise InputError(f"{name} is {quoted(text)}, whose sd has no mean to go with it. Give scv instead.")

    def with_mean(mean: float) -> Distribution:
        try:
            if "sd" not in settings:
                return _BY_MEAN[family][0](mean, **settings)
            scv = (settings["sd"] / (seconds or mean * (unit or 1.0))) ** 2
            return _with_scv(family, mean, scv, {key: settings[key] for key in settings.keys() - {"sd"}})
        except (InputError, OverflowError) as error:
            raise InputError(f"{name} is {quoted(text)}: {error}") from None

    if seconds or "sd" not in settings:
        with_mean(1.0)
    return Shape(with_mean, seconds)


def _settings(family: str, parts: list[str], name: str) -> dict[str, float]:
    """`sd`, the standard deviation in seconds, may stand for what sets the spread."""
    _, needed, optional = _BY_MEAN[family]
    settings: dict[str, float] = {}
    for part in parts:
        key, _, value = (piece.strip() for piece in part.partition("="))
        spread = {"sd", *needed}
        if key not in (*spread, *optional) or key in settings or (key in spread and spread & settings.keys()):
            takes = " and ".join(("a mean", *(f"{one} or sd" for one in needed), *optional))
            raise InputError(f"{name} has {quoted(part)}. The shape {family} takes {takes}, each once.")
        settings[key] = (parse_duration if key == "sd" else parse_number)(value, f"{key} in {name}")
    for key in set(needed) - settings.keys() if "sd" not in settings else ():
        raise InputError(
            f"{name} needs {key}. Write it as in {family}:4min:{_EXAMPLES[key]}, or {family}:4min:sd=2min."
        )
    return settings


def _with_scv(family: str, mean: float, scv: float, settings: dict[str, float]) -> Distribution:
    kind, needed, _ = _BY_MEAN[family]
    if needed == ("scv",):
        return kind(mean, scv=scv, **settings)
    law = kind(mean, max(round(1 / scv), 1) if scv else 1) if needed else kind(mean)
    if abs(math.sqrt(law.scv) - math.sqrt(scv)) > _SD_SLACK * math.sqrt(scv):
        raise InputError(
            f"that shape cannot have this sd. Use {'gamma' if scv else 'deterministic'}, which can."
        )
    return law


def _uniform_by_scv(mean: float, scv: float) -> Distribution:
    if not 0 < scv <= 1 / 3:
        raise InputError("a uniform law of times has an sd above 0 and at most 0.577 times its mean.")
    return laws.Uniform(mean * max(1 - math.sqrt(3 * scv), 0), mean * (1 + math.sqrt(3 * scv)))


_BY_MEAN = FAMILIES.copy()
_BY_MEAN["uniform"] = (_uniform_by_scv, ("scv",), ())


def _uniform(parts: list[str], text: str, name: str) -> Shape:
    ends = [parse_duration(part, f"An end in {name}") for part in parts] if len(parts) == 2 else [0, 0]
    middle = ends[0] / 2 + ends[1] / 2
    if ends[0] >= ends[1] or middle == 0:
        raise InputError(f"{name} is {quoted(text)}. Give the shortest and longest time: uniform:2min:6min.")
    return Shape(lambda mean: laws.Uniform(mean * (ends[0] / middle), mean * (ends[1] / middle)), middle)
