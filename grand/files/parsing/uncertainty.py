"""A queue's uncertainty as a flag, a keyword or a key of a scenario."""

from __future__ import annotations

from typing import Any

from grand.files.parsing.law_tables import check_keys, time_from
from grand.files.parsing.values import parse_length, parse_share, quoted
from grand.model import checks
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

    def profile(starts: Any, values: Any, place: str) -> Profile[Any]:
        times = [
            time_from(one, f"{place}.starts[{i}]", unit)
            for i, one in enumerate(_listed(starts, f"{place}.starts"))
        ]
        return Profile(times, _listed(values, f"{place}.values"))

    def factor(given: Any, place: str) -> Any:
        if isinstance(given, dict):
            check_keys(given, ("starts", "values"), ("starts", "values"), place)
            return profile(given["starts"], given["values"], place)
        return (
            profile(table["starts"], given, name) if "starts" in table and isinstance(given, list) else given
        )

    factors = _listed(table["factors"], f"{name}.factors")
    return Outcomes(
        [factor(one, f"{name}.factors[{i}]") for i, one in enumerate(factors)], table.get("weights")
    )


def _listed(values: Any, name: str) -> list[Any]:
    if not isinstance(values, list):
        raise InputError(f"{name} is {checks.shown(values)}. Give a list in square brackets.")
    return values


def uncertainty_to(given: DayFactor | Outcomes, name: str) -> dict[str, Any]:
    if isinstance(given, DayFactor):
        return {key: value for key, value in vars(given).items() if value is not None}
    grids = {factor.starts if isinstance(factor, Profile) else None for factor in given.factors}
    shared = grids.pop() if len(grids) == 1 else None

    def written(factor: Any) -> Any:
        if isinstance(factor, Profile):
            return (
                list(factor.values)
                if shared
                else {"starts": list(factor.starts), "values": list(factor.values)}
            )
        return list(factor) if isinstance(factor, tuple) else factor

    table = {"starts": list(shared)} if shared else {}
    table |= {"weights": list(given.weights)} if len(set(given.weights)) > 1 else {}
    return table | {"factors": [written(factor) for factor in given.factors]}
