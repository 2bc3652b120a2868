"""What became of each call, from the words that a phone system uses."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from grand.files.logs.cells import CellReader
from grand.files.parsing.choices import Choice, ChoiceError
from grand.files.parsing.headings import fits, meanings_of, says, words_of
from grand.files.parsing.values import Cell, is_blank, label_of, quoted
from grand.files.tables.columns import NO, YES
from grand.model.checks import shown
from grand.model.errors import InputError

MEANINGS = ("served", "abandoned", "ignore")
SERVED, ABANDONED, IGNORED = range(3)

# What outcomes say besides the words of headings.
_SERVED = {"agent", "complete", "resolved", "transferred", "completeagent", "completecaller"}
_SERVED |= {"discharged", "admitted", "alta", "entlassen"}
# Beside these, as in `Left before treatment complete`, such a word proves nothing.
_NOT_QUITE = {"left", "before", "avant", "antes", "vor", "waiting", "machine", "bot", "timeout", "elsewhere"}
_ABANDONED = {"hang", "hung"}
_NO_CALL = {"phantom", "ghost", "test", "outbound", "spam"}
# Calls of an unknown outcome are set aside up to this share. Past it, the demand would be far too low.
_MOST_UNKNOWN = 0.02


def outcomes_of(
    reader: CellReader, column: int, given: Mapping[str, str]
) -> tuple[NDArray[np.int8], dict[str, NDArray[np.bool_]]]:
    """SERVED, ABANDONED or IGNORED for each row, and the ignored rows under each reason."""
    records = reader.records
    codes, cells = reader.codes(column)
    told = _checked(given, {label_of(cell) for cell in cells}, records.column_name(column))
    meanings = [told.get(label_of(cell), _meaning(cell, records.headings[column])) for cell in cells]
    unknown = np.array([meaning is None for meaning in meanings])[codes] & ~reader.unreadable
    if unknown.sum() > max(_MOST_UNKNOWN * len(codes), 1):
        code = int(np.bincount(codes[unknown]).argmax())
        word = "" if is_blank(cells[code]) else label_of(cells[code])[:40]
        raise ChoiceError(
            f"{records.place(int((codes == code).argmax()), column)} is {quoted(cells[code])}, an outcome of "
            f"{(codes == code).sum():,} calls whose meaning is not known. "
            f"Give --outcome '{word}=served', or abandoned, or ignore.",
            (Choice("outcomes", meaning, label_of(cells[code]), meaning) for meaning in MEANINGS),
        )
    ignored = [code for code, meaning in enumerate(meanings) if meaning in (None, IGNORED)]
    reasons: dict[str, NDArray[np.bool_]] = {}
    for code in ignored[:10]:
        known = "" if meanings[code] == IGNORED else ", whose meaning is not known (see --outcome)"
        reasons[f"The outcome is {quoted(cells[code])}{known}"] = codes == code
    reasons["The outcome is another that is neither served nor abandoned"] = np.isin(codes, ignored[10:])
    return np.array([IGNORED if m is None else m for m in meanings], dtype=np.int8)[codes], reasons


def _checked(given: Mapping[str, str], present: set[str], column: str) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise InputError(f"outcomes is {shown(given)}. Give a mapping such as {{'Voicemail': 'abandoned'}}.")
    for value, meaning in given.items():
        if meaning not in MEANINGS:
            raise InputError(
                f"--outcome makes {shown(value)} {shown(meaning)}. Give one of {', '.join(MEANINGS)}."
            )
        if label_of(value) not in present:
            listed = ", ".join(map(quoted, sorted(present)[:10]))
            raise InputError(f"--outcome names {shown(value)}, which is not in {column}. It has {listed}.")
    return {label_of(value): MEANINGS.index(meaning) for value, meaning in given.items()}


def _meaning(cell: Cell, heading: Cell) -> int | None:
    label, words = label_of(cell), set(words_of(cell))
    if says(heading, "abandoned", "answered") and (label in YES | NO or label == ""):
        return ABANDONED if (label in YES) == says(heading, "abandoned") else SERVED
    if words & _NO_CALL or fits(cell, "outbound|internal + calls"):
        return IGNORED
    if words & _ABANDONED and words - _ABANDONED <= {"agent", "up", "by"} and "agent" in words:
        return SERVED
    if says(cell, "abandoned") or words & _ABANDONED:
        is_denied = says(cell, "negation") and len(meanings_of(cell)) > 1
        return None if says(cell, "answered") else SERVED if is_denied else ABANDONED
    if says(cell, "turned_away", "menu") or words & _NOT_QUITE:
        return None
    if words & _SERVED or says(cell, "answered"):
        return ABANDONED if says(cell, "negation") else SERVED
    return None


def are_outcomes(cells: list[Cell], both: bool = True) -> bool:
    """Whether all the cells are outcomes that are known, and with `both` some are served and some abandoned."""
    distinct = {cell for cell in set(cells) if not is_blank(cell)}
    meanings = {_meaning(cell, "") for cell in distinct} - {IGNORED} if len(distinct) < 50 else {None}
    return None not in meanings and len(meanings) > both
