"""Options that several commands share, declared once as a dataclass."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, get_args

# A flag that takes `urgent=10min` may be given once for each class.
_BY_CLASS = re.compile("service|patience|within|service_level|max_(?!agents|change).*")


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """`command` as typer must see it: each parameter that is a dataclass is replaced by its fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name], eval_str=True).parameters.values()
        else:
            parameters.append(parameter)

    repeatable = {p.name for p in parameters if _BY_CLASS.fullmatch(p.name) and _is_text(p)}
    parameters = [_as_list(p) if p.name in repeatable else p for p in parameters]

    @functools.wraps(command)
    def flat(**values: Any) -> Any:
        for name in repeatable:
            values[name] = _joined(values[name])
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        return command(**values)

    signature = inspect.Signature(
        [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    flat.__signature__ = signature  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _is_text(parameter: inspect.Parameter) -> bool:
    return get_args(parameter.annotation)[:1] == (str | None,)


def _as_list(parameter: inspect.Parameter) -> inspect.Parameter:
    return parameter.replace(annotation=Annotated[list[str] | None, get_args(parameter.annotation)[1]])


def _joined(texts: list[str] | None) -> str | None:
    """Unless one is for a class, the last counts, as with any flag."""
    if not texts:
        return None
    return ";".join(texts) if any("=" in text.partition(":")[0] for text in texts) else texts[-1]
