"""What flags say about classes: `--priority a,b`, and `urgent=10min` in place of a value for one class."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grand.files.parsing.values import Cell, label_of, quoted, text_of
from grand.files.queue_values import class_field_from, share_from
from grand.files.source import Source
from grand.files.spelling import flag
from grand.model.customers import MAX_CLASSES, CustomerClass
from grand.model.errors import InputError
from grand.model.queue import Queue

_FIELDS = ("service", "patience", "within")
# The = of a law's setting comes after a colon.
_FOR_A_CLASS = re.compile(r"\s*([^:=]+?)\s*=(.*)", re.DOTALL)


def split_by_class(value: Any, name: str) -> tuple[Any, dict[str, Any]]:
    """The value for all, or None; and those for single classes. The command line joins repeats of a flag with `;`."""
    if isinstance(value, Mapping) and "law" not in value:
        return None, {str(label): one for label, one in value.items()}
    if not isinstance(value, str):
        return value, {}
    general, own = None, {}
    for repeat in value.split(";"):
        parts = repeat.split(",")
        for part in parts if any(map(_FOR_A_CLASS.match, parts)) else [repeat]:
            if not (match := _FOR_A_CLASS.match(part)):
                general = part
            elif match[1] in own:
                raise InputError(f"{flag(name)} has two values for {quoted(match[1])}. Give one.")
            else:
                own[match[1]] = match[2]
    return general, own


def class_named(label: str, names: Sequence[str], name: str) -> str:
    """The class that the flag for `name` means by `label`, in whatever case."""
    alike = [one for one in names if one == label] or [one for one in names if one.lower() == label.lower()]
    if len(alike) == 1:
        return alike[0]
    advice = (
        f"The classes are {', '.join(map(quoted, names))}."
        if names
        else "The queue has no classes: give --class-column, or shares as in --priority urgent=10%,standard=90%."
    )
    raise InputError(f"{flag(name)} names the class {quoted(label)}. {advice}")


def priority_of(given: Any) -> dict[str, Any]:
    """From each class, the highest first, to its share or None."""
    if given is None or isinstance(given, Mapping):
        return {str(label): share for label, share in (given or {}).items()}
    parts = given.split(",") if isinstance(given, str) else map(str, given)
    pairs = [[piece.strip() for piece in part.split("=", 1)] for part in parts]
    order = {label: share[0] if share else None for label, *share in pairs}
    if len(order) < len(pairs) or "" in order:
        raise InputError(
            f"--priority is {quoted(given)}. Name each class once, as in --priority urgent,standard."
        )
    return order


def in_order(names: Sequence[str], priority: Iterable[str]) -> list[str]:
    """The classes that a file has, as --priority ranks them."""
    ranked = [class_named(label, names, "priority") for label in priority]
    for name in names:
        if ranked.count(name) > 1:
            raise InputError(f"--priority names the class {quoted(name)} twice. Name each once.")
        if name not in ranked:
            raise InputError(
                f"--priority leaves out the class {quoted(name)}. Name them all, the highest first."
            )
    return ranked


def classes_in(
    cells: Sequence[Cell], priority: Mapping[str, Any], column: str, warnings: list[str]
) -> tuple[list[str], dict[Cell, int]]:
    """The classes among the distinct cells of a column, the highest first, and each cell's place among them.

    In --priority, `4+5` makes one class of two.
    """
    spelt = {label_of(cell): text_of(cell) for cell in reversed(cells)}
    labels = [spelt[label] for label in dict.fromkeys(map(label_of, cells))]
    if not 0 < len(labels) <= (math.inf if priority else MAX_CLASSES):
        raise InputError(
            f"There are {len(labels):,} different values in {column}. Give --class-column a column of a few classes."
        )
    groups = [[one] if one.casefold() in spelt else [x.strip() for x in one.split("+")] for one in priority]
    if groups:
        ranked = iter(in_order(labels, [label for group in groups for label in group]))
        groups = [[next(ranked) for _ in group] for group in groups]
    else:
        numbers = {label: re.search(r"\d+", label) for label in labels}
        if all(numbers.values()):
            labels.sort(key=lambda label: int(numbers[label][0]))  # type: ignore[index]
        groups = [[label] for label in labels]
        if len(labels) > 1:
            warnings.append(
                f"The classes are taken in the order {', '.join(map(quoted, labels))}, the highest priority first. "
                "If that is wrong, give --priority."
            )
    ranks = {label.casefold(): rank for rank, group in enumerate(groups) for label in group}
    return ["+".join(group) for group in groups], {cell: ranks[label_of(cell)] for cell in cells}


@dataclass(frozen=True)
class ClassFlags:
    """`own` goes from a field of a class to the values for single classes."""

    priority: Mapping[str, Any]
    own: Mapping[str, Mapping[str, Any]]

    def applied(self, queue: Queue, unit: float) -> Queue:
        if not self.priority and not any(self.own.values()):
            return queue
        classes = {one.name: one for one in self._ranked(queue.classes or (), unit)}
        for field, values in self.own.items():
            for label, value in values.items():
                name = class_named(label, list(classes), field)
                read = class_field_from(field, value, f"{flag(field)} for {quoted(name)}", unit)
                classes[name] = dataclasses.replace(classes[name], **{field: read})
        return queue.replace(classes=list(classes.values()))

    def applied_to_all(self, source: Source) -> Source:
        days = tuple(
            dataclasses.replace(day, queue=self.applied(day.queue, day.clock.unit)) for day in source.days
        )
        whole = days[0].queue if len(days) == 1 else self.applied(source.queue, source.clock.unit)
        return dataclasses.replace(source, queue=whole, days=days)

    def _ranked(self, classes: Sequence[CustomerClass], unit: float) -> Sequence[CustomerClass]:
        if not self.priority:
            return classes
        known = {one.name: one for one in classes}
        ranked = []
        names = in_order(list(known), self.priority) if known else list(self.priority)
        for name, share in zip(names, self.priority.values(), strict=True):
            if share is None and not known:
                raise InputError(
                    f"--priority names {quoted(name)}, but nothing says how many customers are of that class. Give "
                    "shares, as in --priority urgent=10%,standard=90%, or --class-column for a table."
                )
            one = known.get(name) or CustomerClass(name, 1.0)
            if share is not None:
                one = dataclasses.replace(one, share=share_from(share, f"The share of {quoted(name)}", unit))
            ranked.append(one)
        return ranked


def class_flags(given: Mapping[str, Any]) -> tuple[dict[str, Any], ClassFlags]:
    """The keywords with what is for single classes taken out, and that."""
    split = {field: split_by_class(given.get(field), field) for field in _FIELDS}
    flags = ClassFlags(priority_of(given.get("priority")), {field: own for field, (_, own) in split.items()})
    general = {**given, **{field: value for field, (value, _) in split.items()}}
    services = {label.lower(): law for label, law in flags.own["service"].items()}
    names = [one.lower() for one in flags.priority]
    if general["service"] is None and names and services.keys() >= set(names):
        general["service"] = services[names[-1]]  # A queue needs one, though nobody has it.
    return general, flags
