"""A queue's uncertainty as a flag, a keyword or a key of a scenario."""

from __future__ import annotations

from typing import Any

from grand.files.parsing.law_tables import check_keys, listed, time_from, varying_from, varying_to
from grand.files.parsing.values import parse_length, parse_share, quoted
from grand.model.errors import InputError
from grand.model.profile import Profile
from grand.model.uncertainty.kinds import DayFactor, Outcomes


def uncertainty_from(value: Any, name: str, unit: float) -> DayFactor | Outcomes | None:
    """`10%`, `10%:1d` or `none`; or a table of `cv` and `every`, or of `factors`, `starts` and `weights`."""
    if isinstance(value, DayFactor | Outcomes):
        return value
    if isinstance(value, dict):
        return _from_table(value, name, unit)
    share, _, every = (part.strip() for part in str(value).partition(":"))
    if share.lower() == "history":
        raise InputError(f"{name} history needs a table of past days, and --average day or --average week.")
    if share.lower() == "none":
        return None
    try:
        cv = parse_share(share, name)
    except InputError:
        raise InputError(
            f"{name} is {quoted(value)}. Give history, or a forecast's typical error such as 10%, or 10%:1d for one "
            "that is new each day."
        ) from None
    return DayFactor(cv, parse_length(every, name) / unit if every else None) if cv else None


def _from_table(table: dict[str, Any], name: str, unit: float) -> DayFactor | Outcomes:
    if not table.keys() & {"factors", "starts", "weights"}:
        check_keys(table, ("cv", "every", "factors"), ("cv",), name)
        cv, every = table["cv"], table.get("every")
        cv = parse_share(cv, f"{name}.cv") if isinstance(cv, str) else cv
        return DayFactor(cv, None if every is None else time_from(every, f"{name}.every", unit))
    check_keys(table, ("factors", "starts", "weights"), ("factors",), name)
    factors = []
    for i, one in enumerate(listed(table["factors"], f"{name}.factors")):
        given = (
            {"starts": table["starts"], "values": one} if "starts" in table and isinstance(one, list) else one
        )
        factors.append(varying_from(given, lambda value, *_: value, f"{name}.factors[{i}]", unit))
    return Outcomes(factors, table.get("weights"))


def uncertainty_to(given: DayFactor | Outcomes, name: str) -> dict[str, Any]:
    if isinstance(given, DayFactor):
        return {key: value for key, value in vars(given).items() if value is not None}
    grids = {factor.starts if isinstance(factor, Profile) else None for factor in given.factors}
    shared = grids.pop() if len(grids) == 1 else None
    factors = [varying_to(factor, lambda value, _: value, name) for factor in given.factors]
    table = {"starts": list(shared)} if shared else {}
    table |= {"weights": list(given.weights)} if len(set(given.weights)) > 1 else {}
    return table | {"factors": [factor["values"] for factor in factors] if shared else factors}
