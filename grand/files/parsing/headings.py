"""What a column's heading says about its contents."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib import resources
from itertools import pairwise

from grand.files.parsing.values import UNITS, Cell

# A role, its rank among the headings for that role, and the pattern of its heading: see `fits`.
Rule = tuple[str, int, str]

_HEADING_UNITS = {
    **{word: seconds for word, seconds in UNITS.items() if seconds <= 3600 or word == "days"},
    **dict.fromkeys(("mm", "mn", "minuten", "minutos"), 60.0),
    "ss": 1.0,
}
_RATE_UNITS = {
    **UNITS,
    **dict.fromkeys(("stunde", "std", "heure", "hora", "ora", "uur"), 3600.0),
    **dict.fromkeys(("minuten", "minuto", "minutos", "minuut"), 60.0),
}
_PER = ("per", "an", "a", "each", "every", "pro", "je", "par", "por", "all")
_PER_HOUR = {"hourly", "ph", "cph"}
_PARTS_OF_A_UNIT = {"half": 0.5, "quarter": 0.25}
_LONGEST_PHRASE = 4


def words_of(heading: Cell) -> list[str]:
    """A heading as plain lower-case words: `Avg. HandleTime (s)` gives avg, handle, time, s."""
    text = unicodedata.normalize("NFKD", str(heading)[:200])
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return re.findall(r"[^\W\d_]+|\d+|%", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())


@cache
def _dictionary() -> dict[str, set[str]]:
    """The meanings of each word or phrase."""
    known: dict[str, set[str]] = {unit: {"unit"} for unit in _RATE_UNITS}
    text = resources.files(__package__).joinpath("words.toml").read_text("utf-8")
    for language in tomllib.loads(text).values():
        for meaning, words in language.items():
            for word in words.split():
                known.setdefault(word, set()).add(meaning)
    return known


@lru_cache(4096)
def meanings_of(heading: Cell) -> list[set[str]]:
    """What each word or phrase of a heading may mean. A word that is not known means "?"."""
    words, known, found = words_of(heading) if isinstance(heading, str) else [], _dictionary(), []
    while words:
        size = next((n for n in range(_LONGEST_PHRASE, 1, -1) if "_".join(words[:n]) in known), 1)
        found.append(known.get("_".join(words[:size]), {"filler" if words[0].isdecimal() else "?"}))
        words = words[size:]
    return found


def says(heading: Cell, *meanings: str) -> bool:
    """Whether any word of a heading has one of the meanings."""
    return any(not word.isdisjoint(meanings) for word in meanings_of(heading))


def fits(heading: Cell, pattern: str) -> bool:
    """`a|b c + d e` needs a word that means a or b, and one that means c. Others may mean d or e, or * anything.

    Fillers, numbers and units may stand anywhere.
    """
    needed = [group.split("|") for group in pattern.partition("+")[0].split()]
    allowed = {"filler", "unit", *re.split("[ |+]", pattern)}
    whole = "*" in allowed or all(word & allowed for word in meanings_of(heading))
    return whole and all(says(heading, *group) for group in needed)


def role_by(rules: Sequence[Rule], heading: Cell) -> tuple[str | None, int]:
    """The role and rank of the first rule that a heading fits."""
    return next(((role, rank) for role, rank, pattern in rules if fits(heading, pattern)), (None, 0))


def names_hours_and_minutes(heading: Cell) -> bool:
    """As `hh:mm`, `h:mm`, `hrs:mins` and `hhmm` do, and `hh:mm:ss` does not."""
    parts = [3600.0 if word == "hh" else _HEADING_UNITS.get(word) for word in words_of(heading)]
    return ((3600.0, 60.0) in pairwise(parts) or "hhmm" in words_of(heading)) and 1.0 not in parts


def unit_of(heading: Cell) -> float | None:
    """The seconds in the unit that a heading names: 60 for `AHT (min)`, and for `hh:mm` its last part."""
    words = words_of(heading)
    for before, word in reversed(list(pairwise(["", *words]))):
        # In `AHT per 30 min` and `AHT by hour` the unit is the row's.
        of_the_row = before.isdecimal() or before in ("per", "by", "half", "quarter")
        if word in _HEADING_UNITS and not of_the_row and (len(word) > 1 or word == words[-1]):
            return _HEADING_UNITS[word]
    return None


def rate_period(heading: Cell) -> float | None:
    """The seconds that a heading's rate is per: 3600 for `calls per hour`, `calls/h` and `hourly rate`."""
    text = str(heading).replace("/", " per ")
    words, decimal = words_of(text), re.search(r"\d+[.,]\d+", text[:200])
    for place in (place for place, word in enumerate(words) if word in _PER):
        size, after = 1.0, [word for word in words[place + 1 :] if word not in ("a", "an", "of")]
        if decimal and len(after) > 2 and after[0].isdecimal():
            size, after = float(decimal[0].replace(",", ".")), after[2:]
        elif after and (after[0] in _PARTS_OF_A_UNIT or after[0].isdecimal()):
            size, after = _PARTS_OF_A_UNIT.get(after[0]) or float(after[0]), after[1:]
        if size and after and after[0] in _RATE_UNITS:
            return size * _RATE_UNITS[after[0]]
    if not _PER_HOUR.intersection(words) or "per" in words:
        return None
    return 3600.0 * next((size for part, size in _PARTS_OF_A_UNIT.items() if part in words), 1.0)


def is_rate(heading: Cell) -> bool:
    return says(heading, "rate") and not says(heading, "interval")
