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
from grand.files.parsing.law_tables import check_keys, varying_from, varying_to
from grand.files.parsing.times import as_moment
from grand.files.parsing.values import parse_length, quoted
from grand.files.queue_options import QUEUE_OPTIONS, QueueOption
from grand.files.sheets.cells import read_bytes
from grand.files.sheets.delimited import decode
from grand.model import checks
from grand.model.errors import GrandError, InputError, TooLargeError, UnsupportedError
from grand.model.features import features_of
from grand.model.queue import VARYING, Queue

MAX_BYTES = 64 * 2**20

_KEYS = ("version", "time_unit", "start", "periodic", "notes")
_UNIT_NAMES = {1.0: "s", 60.0: "min", 3600.0: "h", 86_400.0: "d"}


@dataclass(frozen=True)
class Scenario:
    """A queue, what its times mean, whether its horizon repeats, and sentences on where it came from."""

    queue: Queue
    clock: Clock = Clock()  # noqa: RUF009
    periodic: bool = False
    notes: tuple[str, ...] = ()


def scenario_keys() -> list[str]:
    return [*_KEYS, *(option.field for option in QUEUE_OPTIONS)]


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
    changed = set(features_of(queue).values())
    for name in sorted(changed - {option.field for option in QUEUE_OPTIONS}):
        raise UnsupportedError(f"A scenario file cannot hold the queue's {name}. Save the queue without it.")
    version = max(option.version for option in QUEUE_OPTIONS if option.field in changed)
    document = {
        "version": version,
        "notes": list(scenario.notes) or None,
        "time_unit": _UNIT_NAMES.get(clock.unit, f"{clock.unit!r}s"),
        "start": None if clock.start is None else clock.label(0),
        "periodic": scenario.periodic or None,
    }
    for option in QUEUE_OPTIONS:
        if option.version <= version and (value := getattr(queue, option.field)) is not None:
            document[option.field] = _field_to(value, option)
    return _toml_text({key: value for key, value in document.items() if value is not None})


def _field_to(given: Any, option: QueueOption) -> Any:
    key = option.field
    return varying_to(given, option.write, key) if key in VARYING else option.write(given, key)


def _scenario_from(document: dict[str, Any]) -> Scenario:
    version, newest = document.get("version"), max(option.version for option in QUEUE_OPTIONS)
    if version is None:
        raise InputError("There is no version. Begin a scenario with the line: version = 1")
    if version not in range(1, newest + 1) or isinstance(version, bool):
        raise InputError(
            f"version is {checks.shown(version)}, but this release reads version {newest}{' or less' * (newest > 1)}. "
            f"Write version = {newest}, or get a newer grand for a later one."
        )
    needed = ["time_unit", "arrival_rate"] + ["service"] * ("classes" not in document)
    check_keys(document, scenario_keys(), needed, "The scenario")
    clock = clock_from(parse_length(str(document["time_unit"]), "time_unit"), document.get("start"))
    fields = {
        o.field: _field_from(document[o.field], o, clock.unit) for o in QUEUE_OPTIONS if o.field in document
    }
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


def _field_from(given: Any, option: QueueOption, unit: float) -> Any:
    key = option.field
    return varying_from(given, option.read, key, unit) if key in VARYING else option.read(given, key, unit)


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
