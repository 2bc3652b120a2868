"""Laws and arrival processes as a scenario file holds them."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection
from datetime import timedelta
from typing import Any

from grand.files.parsing.laws import FAMILIES, parse_law
from grand.files.parsing.values import parse_duration
from grand.model import checks
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.laws import Deterministic, Empirical, ScipyLaw, Uniform
from grand.model.distributions.phase_type import Exponential, PhaseType
from grand.model.errors import InputError
from grand.model.profile import Profile

# For each value of `law`: its class, the keys that it needs, and those that it may have.
_LAWS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    **{name: (kind, ("mean", *needed), optional) for name, (kind, needed, optional) in FAMILIES.items()},
    "deterministic": (Deterministic, ("value",), ()),
    "uniform": (Uniform, ("low", "high"), ()),
    "phase_type": (PhaseType, ("initial", "generator"), ()),
    "empirical": (Empirical, ("samples",), ("censored",)),
    "markov": (MarkovArrivals, ("d0", "d1"), ()),
    "scipy": (ScipyLaw, ("name",), ("args", "kwargs")),
}
_DURATIONS = ("mean", "value", "low", "high")


def check_keys(table: dict[str, Any], known: Collection[str], needed: Collection[str], name: str) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key.lower()[:50], known, 1)
            advice = f"Did you mean {close[0]}?" if close else f"Its keys are {', '.join(known)}."
            raise InputError(f"{name} has the unknown key {checks.shown(key)}. {advice}")
    for key in needed:
        if key not in table:
            raise InputError(f"{name} has no {key}. Add it.")


def time_from(value: Any, name: str, unit: float) -> float:
    """A length of time in the scenario's unit: a number as it is, or text with a unit of its own."""
    return parse_duration(value, name) / unit if isinstance(value, str) else checks.finite(value, name)


def listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, list):
        raise InputError(f"{name} is {checks.shown(values)}. Give a list in square brackets.")
    return values


def varying_from(given: Any, read: Callable[[Any, str, float], Any], key: str, unit: float) -> Any:
    """A field that may vary in time takes a list, or a table of `starts` and `values`, in place of one value."""

    def each(values: Any, name: str, read: Callable[[Any, str, float], Any]) -> list[Any]:
        return [read(value, f"{name}[{i}]", unit) for i, value in enumerate(listed(values, name))]

    if isinstance(given, list):
        return each(given, key, read)
    if not isinstance(given, dict) or "law" in given:
        return read(given, key, unit)
    check_keys(given, ("starts", "values"), ("starts", "values"), key)
    times = each(given["starts"], f"{key}.starts", time_from)
    values = each(given["values"], f"{key}.values", read)
    try:
        return Profile(times, values)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def varying_to(given: Any, write: Callable[[Any, str], Any], key: str) -> Any:
    if isinstance(given, Profile):
        return {"starts": list(given.starts), "values": varying_to(tuple(given.values), write, key)}
    return [write(value, key) for value in given] if isinstance(given, tuple) else write(given, key)


def law_from(value: Any, name: str, unit: float) -> Any:
    """A law from a shape in text, or from a table with the key `law`. Queue itself takes numbers and laws."""
    if isinstance(value, str):
        return parse_law(value, name, unit)
    if not isinstance(value, dict):
        return value.total_seconds() / unit if isinstance(value, timedelta) else value
    law = value.get("law")
    if not isinstance(law, str) or law not in _LAWS:
        raise InputError(f"{name}.law is {checks.shown(law)}. Give one of {', '.join(_LAWS)}.")
    kind, needed, optional = _LAWS[law]
    check_keys(value, ("law", *needed, *optional), needed, name)
    settings = {
        key: time_from(given, f"{name}.{key}", unit) if key in _DURATIONS else given
        for key, given in value.items()
        if key != "law"
    }
    try:
        return _scipy_law(**settings) if kind is ScipyLaw else kind(**settings)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _scipy_law(name: Any, args: Any = (), kwargs: Any = None) -> ScipyLaw:
    import scipy.stats

    family = vars(scipy.stats).get(name) if isinstance(name, str) else None
    if not isinstance(family, scipy.stats.rv_continuous):
        raise InputError(
            f"name is {checks.shown(name)}. Give a continuous law of scipy.stats, such as lognorm."
        )
    try:
        numbers = [checks.finite(value, "An entry of args") for value in args]
        named = {key: checks.finite(value, f"kwargs.{key}") for key, value in dict(kwargs or {}).items()}
        frozen = family(*numbers, **named)
    except (TypeError, ValueError) as error:
        takes = ", ".join(filter(None, (family.shapes, "loc", "scale")))
        raise InputError(
            f"scipy.stats.{name} takes the numbers {takes}, in args or kwargs: {error}"
        ) from None
    return ScipyLaw(frozen)


def law_to(law: Any, name: str) -> Any:
    """The inverse of `law_from`."""
    if law is None:
        return "poisson"
    if isinstance(law, ScipyLaw) and isinstance(law._key()[0], str):
        frozen = law.frozen
        named = {key: float(value) for key, value in frozen.kwds.items()}
        return {"law": "scipy", "name": frozen.dist.name, "args": [*map(float, frozen.args)], "kwargs": named}
    if type(law) is Exponential:
        return law.mean
    for title, (kind, needed, optional) in _LAWS.items():
        if type(law) is kind is not ScipyLaw:
            values = {key: getattr(law, key) for key in (*needed, *optional)}
            plain = {
                key: v.tolist() if hasattr(v, "tolist") else v for key, v in values.items() if v is not None
            }
            return {"law": title, **plain}
    raise InputError(
        f"{name} is {law!r}, which a scenario file cannot name. Give a law of grand or a named one of "
        "scipy.stats, or samples of it as grand.Empirical."
    )
