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

_FOREIGN_UNITS = {
    **dict.fromkeys(("millis", "millisecondes", "millisekunden", "milisegundos", "milissegundos"), 1e-3),
    **dict.fromkeys(("sek", "sekunden", "seconde", "secondes", "seg", "segs", "segundos"), 1.0),
    **dict.fromkeys(("mn", "minuten", "minuto", "minutos", "minuut"), 60.0),
    **dict.fromkeys(("stunde", "stunden", "std", "heure", "heures", "hora", "horas", "ora", "uur"), 3600.0),
}
_HEADING_UNITS = {
    **{word: seconds for word, seconds in UNITS.items() if seconds <= 3600 or word == "days"},
    **_FOREIGN_UNITS,
    "mm": 60.0,
    "ss": 1.0,
}
_RATE_UNITS = {**UNITS, **_FOREIGN_UNITS, **dict.fromkeys(("jour", "tag", "dia"), UNITS["day"])}
_PER = ("per", "an", "a", "each", "every", "pro", "je", "par", "por", "all")
_LINKS = ("a", "an", "of", "d", "de")
_PER_HOUR = {"hourly", "ph", "cph"}
_PARTS_OF_A_UNIT = {
    **dict.fromkeys(("half", "demi", "halbe", "media", "meia"), 0.5),
    **dict.fromkeys(("quarter", "quart", "viertel", "cuarto", "quarto"), 0.25),
}
_BEFORE_A_PERIOD = {"per", "by", "pro", "je", "par", "por", *_PARTS_OF_A_UNIT} - {"media"}
_ENDINGS = ("", "e", "s", "n", "a", "o", "es", "en", "er", "em", "as", "os")
_LONGEST_PHRASE, _SHORTEST_PART = 4, 3


def folded(text: str) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return letters if letters.isascii() else "".join(c for c in letters if not unicodedata.combining(c))


def words_of(heading: Cell) -> list[str]:
    """A heading as plain lower-case words: `Avg. ACDHandleTime (s)` gives avg, acd, handle, time, s."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", str(heading)[:200])
    return re.findall(r"[^\W\d_]+|\d+|[%<>]", folded(spaced))


@cache
def _dictionary() -> dict[str, set[str]]:
    """The meanings of each word or phrase."""
    known: dict[str, set[str]] = {unit: {"unit"} for unit in (*_RATE_UNITS, *_HEADING_UNITS, "hh", "hhmm")}
    text = resources.files(__package__).joinpath("words.toml").read_text("utf-8")
    for language in tomllib.loads(text).values():
        for meaning, words in language.items():
            for word in words.split():
                for ending in _ENDINGS if word.endswith("*") else ("",):
                    known.setdefault(word.removesuffix("*") + ending, set()).add(meaning)
    return known


def is_known(word: str) -> bool:
    return word in _dictionary()


@lru_cache(4096)
def meanings_of(heading: Cell) -> list[set[str]]:
    """What each word or phrase of a heading may mean. A word that is not known means "?"."""
    if not isinstance(heading, str):
        return []
    known, found = _dictionary(), list[set[str]]()
    heading = re.sub(r"(?i)\bno\.", "number ", heading)
    words = [
        part
        for word in words_of(re.sub(r"(?<!\b[wW])/(?=\s*\d*\s*[a-z])", " per ", heading))
        for part in _parts(word) or [word]
    ]
    if len(words) > 1 and words[0] == "min":
        words[0] = "minimum"
    while words:
        size, meaning = _period(words)
        if not size:
            size = next((n for n in range(_LONGEST_PHRASE, 1, -1) if "_".join(words[:n]) in known), 1)
            meaning = known.get("_".join(words[:size]), {"filler" if words[0].isdecimal() else "?"})
        if "answered" in meaning and found and "negation" in found[-1]:
            found[-1] = {"abandoned"}
        else:
            found.append(meaning)
        words = words[size:]
    return found


def _parts(word: str) -> list[str] | None:
    """The known words that make up a word such as `talktime` or `Bearbeitungsdauer`."""
    known = _dictionary()
    if word in known or len(word) > 40:
        return [word] if word in known else None
    for cut in range(len(word) - _SHORTEST_PART + 1, _SHORTEST_PART - 1, -1):
        if "filler" not in known.get(word[:cut], {"filler"}):
            for rest in (word[cut:], word[cut:].removeprefix("s")):
                if (len(rest) >= _SHORTEST_PART or rest == "id") and (parts := _parts(rest)):
                    return [word[:cut], *parts]
    return None


def _period(words: list[str]) -> tuple[int, set[str]]:
    """How many of the first words name a length of time, as `per half an hour` and `15 min` do, and their meaning."""
    is_per = words[0] in (*_PER, "by", "p")
    for size, word in enumerate(words[is_per:5], is_per + 1):
        if word in _RATE_UNITS and word != "d":
            if size == 1:
                break
            if words[size - 2] in _PARTS_OF_A_UNIT and _RATE_UNITS[word] != 3600:
                break
            # In `answered in 20 s` it is a threshold.
            return size, {"per"} if is_per else {"other"} if _RATE_UNITS[word] < 60 else {"per", "interval"}
        if not (word.isdecimal() or word in _PARTS_OF_A_UNIT or (size > 1 and word in _LINKS)):
            break
    return (1, {"per"}) if words[0] in ("half", "quarter") else (0, set())


def says(heading: Cell, *meanings: str) -> bool:
    """Whether any word of a heading has one of the meanings."""
    return any(not word.isdisjoint(meanings) for word in meanings_of(heading))


def fits(heading: Cell, pattern: str, loosely: bool = False) -> bool:
    """`a|b c + d e` needs a word that means a or b, and one that means c. Others may mean d or e, or * anything.

    Fillers and numbers may stand anywhere, and with `loosely` so may words that are not known.
    """
    needed, allowed = _pattern(pattern)
    words = [word for word in meanings_of(heading) if not (loosely and "?" in word)]
    return ("*" in allowed or all(word & allowed for word in words)) and all(
        says(heading, *group) for group in needed
    )


@cache
def _pattern(pattern: str) -> tuple[list[list[str]], set[str]]:
    needed = [group.split("|") for group in pattern.partition("+")[0].split()]
    return needed, {"filler", *re.split("[ |+]", pattern)}


def role_by(rules: Sequence[Rule], heading: Cell, loosely: bool = False) -> tuple[str | None, int]:
    """The role and rank of the first rule that a heading fits."""
    return next(((role, rank) for role, rank, pattern in rules if fits(heading, pattern, loosely)), (None, 0))


def unknown_words(heading: Cell) -> list[str]:
    return [word for word in words_of(heading) if meanings_of(word) == [{"?"}]]


def names_hours_and_minutes(heading: Cell) -> bool:
    """As `hh:mm`, `h:mm`, `hrs:mins` and `hhmm` do, and `hh:mm:ss` does not."""
    parts = [3600.0 if word == "hh" else _HEADING_UNITS.get(word) for word in words_of(heading)]
    return ((3600.0, 60.0) in pairwise(parts) or "hhmm" in words_of(heading)) and 1.0 not in parts


def unit_of(heading: Cell) -> float | None:
    """The seconds in the unit that a heading names: 60 for `AHT (min)`, and for `hh:mm` its last part."""
    words = words_of(heading)
    for before, word in reversed(list(pairwise(["", *words]))):
        # In `AHT per 30 min` and `AHT by hour` the unit is the row's.
        of_the_row = before.isdecimal() or before in _BEFORE_A_PERIOD
        if word in _HEADING_UNITS and not of_the_row and (len(word) > 1 or word == words[-1]):
            return _HEADING_UNITS[word]
    return None


def rate_period(heading: Cell) -> float | None:
    """The seconds that a heading's rate is per: 3600 for `calls per hour`, `calls/h` and `hourly rate`."""
    text = str(heading).replace("/", " per ")
    words, decimal = words_of(text), re.search(r"\d+[.,]\d+", text[:200])
    for place in (place for place, word in enumerate(words) if word in _PER):
        size, after = 1.0, [word for word in words[place + 1 :] if word not in _LINKS or word == words[-1]]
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
