"""A refusal that one more option would settle, with the ways to settle it as data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from grand.files.spelling import flag
from grand.model.errors import InputError


def typed(text: str) -> str:
    """As one word of a shell."""
    if re.fullmatch(r"[\w=+./:%-]*", text):
        return text
    return f'"{text}"' if not re.search(r'["$`!\\]', text) else "'" + text.replace("'", "'\\''") + "'"


class Choice(NamedTuple):
    """The keyword `option` of `read_queue` or `fit_log` with a `value`, under `key` if the option is a mapping."""

    option: str
    value: str
    key: str | None = None
    label: str = ""

    @property
    def flag(self) -> str:
        """As it is typed in a shell."""
        text = self.value if self.key is None else f"{self.key}={self.value}"
        return f"{flag(self.option)} {typed(text)}"

    def added_to(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        value = (
            self.value if self.key is None else {**(keywords.get(self.option) or {}), self.key: self.value}
        )
        return {**keywords, self.option: value}


class ChoiceError(InputError):
    """The file can be read in several ways. `choices` lists them, the likeliest first."""

    def __init__(self, text: str, choices: Iterable[Choice] = ()) -> None:
        super().__init__(text)
        self.choices = tuple(choices)


def one_of(option: str, *values: str) -> list[Choice]:
    return [Choice(option, value, label=value) for value in values]


def placed_error(place: str, error: InputError) -> InputError:
    """An error about a cell, which begins where its subject would end, with that subject."""
    text = f"{place}{error}"
    return ChoiceError(text, error.choices) if isinstance(error, ChoiceError) else InputError(text)
