"""The fields of a Queue, as a flag gives them and as a scenario file holds them."""

from __future__ import annotations

import math
from typing import Any

from grand.files.options import check_choice
from grand.files.parsing.law_tables import check_keys, law_from, law_to, time_from, varying_from, varying_to
from grand.files.parsing.laws import parse_shape
from grand.files.parsing.values import is_word, parse_number, parse_share, quoted
from grand.model.checks import count
from grand.model.customers import CustomerClass, Return
from grand.model.errors import InputError
from grand.model.queue import SHIFT_ENDS


def count_from(value: Any, name: str, unit: float) -> Any:
    return count(value, name) if isinstance(value, int | float) else value


def patience_from(value: Any, name: str, unit: float) -> Any:
    return None if is_word(value, "none") else law_from(value, name, unit)


def gaps_from(value: Any, name: str, unit: float) -> Any:
    """The mean of the gaps between arrivals does not count, so a shape needs none."""
    if not isinstance(value, str):
        return law_from(value, name, unit)
    return None if is_word(value, "poisson") else parse_shape(value, name).with_mean(1.0)


def shift_end_from(value: Any, name: str, unit: float) -> str:
    return check_choice(value.replace("-", "_") if isinstance(value, str) else value, name, SHIFT_ENDS)


def share_from(value: Any, name: str, unit: float) -> Any:
    return parse_share(value, name) if isinstance(value, str) else value


def balking_from(value: Any, name: str, unit: float) -> Any:
    if is_word(value, "none"):
        return None
    if isinstance(value, str) and "," in value:
        value = value.split(",")
    if isinstance(value, list):
        return [share_from(chance, f"A chance in {name}", unit) for chance in value]
    return share_from(value, name, unit)


def concurrency_from(value: Any, name: str, unit: float) -> Any:
    if not isinstance(value, str):
        return value
    if is_word(value, "none"):
        return None
    multiples = [parse_number(part, f"A multiple in {name}") for part in value.split(",")]
    if len(multiples) == 1 and multiples != [1]:  # Far likelier to be meant as a number of chats.
        raise InputError(
            f"{name} is {quoted(value)}. Give the multiple of the handling time that each customer takes with "
            "1, 2, ... at once. For three chats that do not slow each other, that is 1,1,1."
        )
    return multiples


def return_from(value: Any, name: str, unit: float) -> Any:
    if is_word(value, "none"):
        return None
    if isinstance(value, str):
        chance, colon, after = value.partition(":")
        if not colon:
            raise InputError(f"{name} is {quoted(value)}. Give the chance and the time away, as in 40%:5min.")
        value = {"chance": chance, "after": after}
    if not isinstance(value, dict):
        return value
    check_keys(value, ("chance", "after"), ("chance", "after"), name)
    chance = share_from(value["chance"], f"The chance in {name}", unit)
    after = law_from(value["after"], f"The time away in {name}", unit)
    try:
        return Return(chance, after)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def return_to(way: Return, name: str) -> dict[str, Any]:
    return {"chance": way.chance, "after": law_to(way.after, name)}


def class_field_from(field: str, value: Any, name: str, unit: float) -> Any:
    if field == "within":
        return time_from(value, name, unit)
    if field == "patience" and is_word(value, "none"):
        return math.inf
    return varying_from(value, share_from if field == "share" else law_from, name, unit)


def classes_from(value: Any, name: str, unit: float) -> list[CustomerClass]:
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise InputError(f"{name} is not a list of tables. Begin each class with the line [[{name}]].")
    classes = []
    for i, table in enumerate(value):
        check_keys(
            table, ("name", "share", "service", "patience", "within"), ("name", "share"), f"{name}[{i}]"
        )
        fields = {
            key: class_field_from(key, given, f"{name}[{i}].{key}", unit)
            for key, given in table.items()
            if key != "name"
        }
        classes.append(CustomerClass(table["name"], **fields))
    return classes


def classes_to(classes: tuple[CustomerClass, ...], name: str) -> list[dict[str, Any]]:
    def written(field: str, value: Any) -> Any:
        if field in ("name", "within"):
            return value
        if isinstance(value, float) and value == math.inf:
            return "none"
        return varying_to(value, (lambda share, _: share) if field == "share" else law_to, field)

    return [{k: written(k, value) for k, value in vars(one).items() if value is not None} for one in classes]
