"""What the page's fields say, checked, and the same as flags."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from grand.files.options import TABLE_FLAGS
from grand.files.parsing.choices import Choice
from grand.files.parsing.values import is_word
from grand.model.errors import InputError

# Not an option of the readers: the answer to whether the file has one row a call.
AS_LOG = Choice("kind", "log", label="Read it as a log, with one row a call")
_ANSWERS = (*TABLE_FLAGS, "outcomes", AS_LOG.option)
_QUEUE_FIELDS = ("service", "patience", "agents", "uncertainty")


@dataclass(frozen=True)
class Settings:
    """Each text is as it would follow its flag, and is empty if it is not given.

    `file` and `shifts` are tokens of uploads. `staff` has the starts and the values of the agents on duty, once
    they differ from the file's.
    """

    file: str
    choices: tuple[Choice, ...] = ()
    service: str = ""
    patience: str = ""
    agents: str = ""
    uncertainty: str = ""
    demand: str = ""
    service_level: str = ""
    within: str = ""
    confidence: str = ""
    interval: str = ""
    hourly_cost: str = ""
    shifts: str = ""
    staff: tuple[tuple[float, ...], tuple[int, ...]] | None = None

    @property
    def is_log(self) -> bool:
        return any(choice.option == AS_LOG.option for choice in self.choices)

    @property
    def reading(self) -> tuple[Choice, ...]:
        """A log's history is known only while it is fitted."""
        learnt = self.given("uncertainty") if self.is_log and is_word(self.uncertainty, "history") else ()
        return (*(choice for choice in self.choices if choice.option != AS_LOG.option), *learnt)

    @property
    def overrides(self) -> tuple[Choice, ...]:
        return tuple(choice for choice in self.given(*_QUEUE_FIELDS) if choice not in self.reading)

    def given(self, *names: str) -> tuple[Choice, ...]:
        return tuple(Choice(name, getattr(self, name)) for name in names if getattr(self, name))


def settings_of(sent: Any) -> Settings:
    """From the JSON that the page sends."""
    texts = [field.name for field in dataclasses.fields(Settings) if field.type == "str"]
    try:
        choices = tuple(
            Choice(one["option"], one["value"], one.get("key")) for one in sent.get("choices", ())
        )
        given = {name: sent.get(name, "").strip() for name in texts}
        staff = sent.get("staff") and (tuple(sent["staff"]["starts"]), tuple(sent["staff"]["values"]))
        is_sound = all(
            one.option in _ANSWERS and isinstance(one.value, str) and isinstance(one.key, str | None)
            for one in choices
        )
    except (AttributeError, KeyError, TypeError):
        is_sound = False
    if not is_sound:
        raise InputError("The page sent settings that this release does not know. Reload it.")
    return Settings(**given, choices=choices, staff=staff or None)
