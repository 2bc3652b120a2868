"""Which code page a text that is not UTF-8 is in. Headings are too short for a guess by statistics alone."""

from __future__ import annotations

import math
import re
from itertools import islice

# The letters beyond ASCII of each language. A text is in the first code page that gives the letters of just one.
_LATIN = (
    ("cp1252", "àâçéèêëîïôùûüœ äöüßøé áéíñóúü áâãàçéêíóôõú àèéìòù åäöé åæøé àçèéíïòóú"),
    ("cp1254", "çğıöşüâîû\u0307"),
    ("cp1250", "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž"),
    ("cp1257", "ąčęėįšųūž āčēģīķļņšūž"),
)
# Where cp1252 has these, the text is more likely Czech, Hungarian, Polish or Romanian.
_NOT_WESTERN = re.compile(
    r"õ(?!e)|è[aeiou]|[ìò][a-z]|(?<!nh)ã(?![oe])|[a-z][ºª][a-z]|[a-z][³¹¿]|[£¯¥][a-z]{2}|œ(?![ui])"
)
# The letters of each other script, the commonest first.
_SCRIPTS = {
    "cp1251": "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфіїєъё",
    "cp1253": "αοιετσνηυρπκμλςωάέίόήδγχύθφώβξζψ",
    "cp1255": "יוהמלארתבנשעםדקחכפסןגטצזךףץ",
    "cp1256": "اليمونرتةبدعكهسفقحأجشصطىخإزضذثئغءظآؤ",
}
_ODD_SPELLING = re.compile(r"[ךםןףץςة]\w|[а-яα-ω][А-ЯΑ-Ω]|[כמנצ]\b(?!['\"])")
# A letter's chance falls by e for this many places in its list. Text of a script averages over the least.
_PLACES, _ODD, _LEAST = 9.0, -7.0, -1.9


def code_page(data: bytes) -> str:
    sample = b"\n".join(
        islice((line[:500] for line in data[: 2**24].splitlines() if not line.isascii()), 200)
    )
    as_utf8 = sample.decode("utf-8", "replace")
    if 3 * as_utf8.count("\ufffd") < sum(not letter.isascii() for letter in as_utf8):
        return "utf-8"  # With a few stray bytes.
    words = re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", sample)
    letters = b"".join(words)
    if 3 * sum(byte > 127 for byte in letters) <= 2 * len(letters) or max(map(len, words), default=0) < 3:
        return _latin_page(sample)
    fits = {page: _fit(sample.decode(page, "replace"), alphabet) for page, alphabet in _SCRIPTS.items()}
    if fits[best := max(fits, key=fits.__getitem__)] > _LEAST:
        return best
    from charset_normalizer import from_bytes

    found = from_bytes(sample).best()
    if found and found.encoding in ("cp949", "euc_kr") and re.search("[\u4e00-\u9fff]", str(found)):
        return "gb18030"  # Korean is seldom written with Chinese letters now.
    return "cp1252" if found is None else found.encoding


def _latin_page(sample: bytes) -> str:
    for page, alphabets in _LATIN:
        text = sample.decode(page, "replace").lower()
        if "\ufffd" in text or (page in ("cp1252", "cp1254") and _NOT_WESTERN.search(text)):
            continue
        letters = {letter for letter in text if not letter.isascii() and letter.isalpha()} - set("ºªµ")
        if any(letters <= set(alphabet) for alphabet in alphabets.split()):
            return page
    return "cp1252"


def _fit(text: str, alphabet: str) -> float:
    """The mean log-chance of the letters, apart from a constant."""
    places = [alphabet.find(letter) for letter in text.lower() if not letter.isascii()]
    odd = places.count(-1) + len(_ODD_SPELLING.findall(text))
    return (odd * _ODD - math.fsum(place / _PLACES for place in places if place > 0)) / len(places)
