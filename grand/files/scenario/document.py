"""Scenario files: a whole queue and its clock, in TOML."""

from __future__ import annotations

import re
import textwrap
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from grand.files.clock import SOME_MONDAY, Clock
from grand.files.output.atomic import PathName, write_text
from grand.files.parsing.cells import read_bytes
from grand.files.parsing.delimited import decode
from grand.files.parsing.times import as_moment
from grand.files.parsing.values import parse_length, quoted
from grand.files.scenario.laws import check_keys, law_from, law_to, time_from
from grand.model import checks
from grand.model.errors import GrandError, InputError, TooLargeError
from grand.model.profile import Profile
from grand.model.queue import VARYING, Queue

FORMAT_VERSION = 1
MAX_BYTES = 64 * 2**20

_KEYS = (
    "version",
    "time_unit",
    "start",
    "periodic",
    "notes",
    "horizon",
    *VARYING,
    "waiting_room",
    "shift_end",
)
_UNIT_NAMES = {1.0: "s", 60.0: "min", 3600.0: "h", 86_400.0: "d"}


@dataclass(frozen=True)
class Scenario:
    """A queue, what its times mean, whether its horizon repeats, and sentences on where it came from."""

    queue: Queue
    clock: Clock = Clock()  # noqa: RUF009
    periodic: bool = False
    notes: tuple[str, ...] = ()


def read_scenario(path: PathName, encoding: str | None = None) -> Scenario:
    data, name = read_bytes(path), Path(path).name
    if len(data) > MAX_BYTES:
        raise TooLargeError(
            f"{name} is past the limit of {MAX_BYTES // 2**20} MB for a scenario. Give fewer samples."
        )
    return parse_scenario(decode(data, name, encoding)[0], name)


def parse_scenario(text: str, name: str) -> Scenario:
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from None
    try:
        return _scenario_from(document)
    except GrandError as error:
        raise type(error)(f"{name}: {error}") from None


def write_scenario(scenario: Scenario, path: PathName, inputs: Iterable[PathName] = ()) -> None:
    """Write the file whole or not at all, and never over one of the `inputs`."""
    write_text(path, scenario_text(scenario), inputs)


def scenario_text(scenario: Scenario) -> str:
    """The TOML that `parse_scenario` reads back to an equal queue."""
    queue, clock = scenario.queue, scenario.clock
    document = {
        "version": FORMAT_VERSION,
        "notes": list(scenario.notes) or None,
        "time_unit": _UNIT_NAMES.get(clock.unit, f"{clock.unit!r}s"),
        "start": None if clock.start is None else clock.label(0),
        "periodic": scenario.periodic or None,
        "horizon": queue.horizon,
        "waiting_room": queue.waiting_room,
        "shift_end": queue.shift_end,
        **{key: _varying_to(getattr(queue, key), key) for key in VARYING if getattr(queue, key) is not None},
    }
    return _toml_text({key: value for key, value in document.items() if value is not None})


def _varying_to(given: Any, key: str) -> Any:
    def one(value: Any) -> Any:
        return value if key in ("arrival_rate", "servers") else law_to(value, key)

    if isinstance(given, Profile):
        return {"starts": list(given.starts), "values": [one(value) for value in given.values]}
    return [one(value) for value in given] if isinstance(given, tuple) else one(given)


def _scenario_from(document: dict[str, Any]) -> Scenario:
    version = document.get("version")
    if version is None:
        raise InputError(f"There is no version. Begin a scenario with the line: version = {FORMAT_VERSION}")
    if version != FORMAT_VERSION or isinstance(version, bool):
        raise InputError(
            f"version is {checks.shown(version)}, but this release reads version {FORMAT_VERSION}. "
            f"Write version = {FORMAT_VERSION}, or get a newer grand for a later one."
        )
    check_keys(document, _KEYS, ("time_unit", "arrival_rate", "service"), "The scenario")
    clock = clock_from(parse_length(str(document["time_unit"]), "time_unit"), document.get("start"))
    fields = {key: _varying_from(document[key], key, clock) for key in VARYING if key in document}
    fields |= {key: document[key] for key in ("waiting_room", "shift_end") if key in document}
    if "horizon" in document:
        fields["horizon"] = time_from(document["horizon"], "horizon", clock.unit)
    periodic, notes = document.get("periodic", False), document.get("notes", [])
    if not isinstance(periodic, bool):
        raise InputError(f"periodic is {checks.shown(periodic)}. Give true or false.")
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise InputError(f"notes is {checks.shown(notes)}. Give a list of sentences.")
    return Scenario(Queue(**fields), clock, periodic, tuple(notes))


def clock_from(unit: float, start: object) -> Clock:
    if start is None:
        return Clock(unit)
    moment = as_moment(start) if isinstance(start, str | date | time) else None
    if moment is None:
        raise InputError(
            f'start is {quoted(start)}. Give one such as "08:00", "Mon 08:00" or "2024-03-04 08:00".'
        )
    midnight = datetime.combine(moment.day or SOME_MONDAY, time())
    wall = midnight + timedelta(seconds=moment.second or 0)
    return Clock(unit, wall) if moment.day else Clock(unit, wall.time(), moment.weekday)


def _varying_from(given: Any, key: str, clock: Clock) -> Any:
    def one(value: Any, name: str) -> Any:
        return value if key in ("arrival_rate", "servers") else law_from(value, name, clock.unit, key)

    def each(values: Any, name: str) -> list[Any]:
        return [one(value, f"{name}[{i}]") for i, value in enumerate(_listed(values, name))]

    if isinstance(given, list):
        return each(given, key)
    if not isinstance(given, dict) or not (
        {"starts", "values"} & given.keys() or key in ("arrival_rate", "servers")
    ):
        return one(given, key)
    check_keys(given, ("starts", "values"), ("starts", "values"), key)
    starts = _listed(given["starts"], f"{key}.starts")
    times = [time_from(start, f"{key}.starts[{i}]", clock.unit) for i, start in enumerate(starts)]
    values = each(given["values"], f"{key}.values")
    try:
        return Profile(times, values)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, list):
        raise InputError(f"{name} is {checks.shown(values)}. Give a list in square brackets.")
    return values


def _toml_text(document: dict[str, Any]) -> str:
    """TOML with lists of numbers filled to the line, where the library gives each number a line."""
    import tomli_w

    def filled(match: re.Match[str]) -> str:
        numbers = " ".join(match[2].split())
        if len(numbers) < 70:
            return f"[{numbers.rstrip(',')}]"
        lines = textwrap.fill(numbers, 96, break_on_hyphens=False)
        return f"[\n{textwrap.indent(lines, match[1])}\n{match[3]}]"

    return re.sub(r"\[\n(?=( +))((?: +(?:[-+.\de]+|true|false),\n)+)( *)\]", filled, tomli_w.dumps(document))
