"""The names of months and weekdays, in the languages of the headings."""

from __future__ import annotations

from functools import cache, lru_cache

from grand.files.clock import WEEKDAYS
from grand.files.parsing.headings import folded, is_known

_LANGUAGES = ("fr", "de", "es", "pt")
_MONTHS = "january february march april may june july august september october november december"
# Two letters can be a day of one language and another day of the next, so only German's are taken.
_GERMAN_DAYS = {"di": 1, "mi": 2, "do": 3, "so": 6}


@lru_cache(4096)
def weekday_named(word: str) -> int | None:
    """The day, with Monday as 0, whose name begins with a word in lower case."""
    english = [k for k, name in enumerate(WEEKDAYS) if len(word) > 1 and name.lower().startswith(word)]
    return english[0] if english else _GERMAN_DAYS.get(word) if len(word) < 3 else _foreign(word, "days")


@lru_cache(4096)
def month_named(word: str) -> int | None:
    """The month, from 1, whose name begins with a word in lower case of three letters or more."""
    english = [k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)]
    return (
        None if len(word) < 3 else english[0] if english else 3 if word == "mrz" else _foreign(word, "months")
    )


def _foreign(word: str, kind: str) -> int | None:
    # Loading the names takes a tenth of a second, which a file with plain headings is spared.
    if is_known(word) and word != "seg":
        return None
    found = {number for name, number in _names(kind) if name.startswith(folded(word))}
    return found.pop() if len(found) == 1 else None


@cache
def _names(kind: str) -> list[tuple[str, int]]:
    from babel import Locale

    tables = [getattr(Locale(language), kind)["format"]["wide"] for language in _LANGUAGES]
    return [(folded(name), number) for table in tables for number, name in table.items()]
