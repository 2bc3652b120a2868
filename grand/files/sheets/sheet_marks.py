"""What the library that reads a workbook does not tell: which cells hold errors, or formulas never calculated."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from grand.files.parsing.values import NOT_CALCULATED
from grand.files.sheets.grid import column_number

Place = tuple[int, int]
_MARKED = re.compile(rb"""\bt=["']e["']|<(\w+:)?f[ >/]""")
_SPANS = ("number-rows-spanned", "number-columns-spanned")
# An OpenDocument sheet repeats one cell out to its edge.
_MOST_REPEATS = 1000


class Marks(NamedTuple):
    """The text to put in some cells, and the first and last cell of each merged range."""

    errors: dict[Place, str]
    merged: list[tuple[Place, Place]]


def marks_of(archive: zipfile.ZipFile, title: str) -> Marks:
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return Marks(_excel_errors(archive, title), [])
    return _open_document_marks(archive, title) if "content.xml" in names else Marks({}, [])


def _elements(
    archive: zipfile.ZipFile, path: str
) -> Iterator[tuple[str, dict[str, str], ElementTree.Element]]:
    """Each element as it ends, with its tag and attributes less their namespaces."""
    with archive.open(path) as stream:
        for _, element in ElementTree.iterparse(stream):
            attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
            yield element.tag.rpartition("}")[2], attributes, element


def _excel_errors(archive: zipfile.ZipFile, title: str) -> dict[Place, str]:
    book = [(tag, about) for tag, about, _ in _elements(archive, "xl/workbook.xml")]
    link = next(about["id"] for tag, about in book if tag == "sheet" and about["name"] == title)
    links = _elements(archive, "xl/_rels/workbook.xml.rels")
    path = next(
        posixpath.join("/xl", about["Target"])[1:] for _, about, _ in links if about.get("Id") == link
    )
    if not _MARKED.search(archive.read(path)):
        return {}
    errors: dict[Place, str] = {}
    results: dict[int, dict[Place, str]] = {}
    row, column = 0, -1
    for tag, about, element in _elements(archive, path):
        if tag == "row":
            row, column = int(about.get("r", row + 1)), -1
            element.clear()
        elif tag == "c":
            named = re.fullmatch(r"([A-Z]+)(\d+)", about.get("r", ""))
            row, column = (int(named[2]) - 1, column_number(named[1])) if named else (row, column + 1)
            value = element.findtext("{*}v") or ""
            if about.get("t") == "e":
                errors[row, column] = value or "#VALUE!"
            elif element.find("{*}f") is not None and about.get("t") not in ("str", "inlineStr"):
                results.setdefault(column, {})[row, column] = value
    # A program that writes formulas leaves their results blank, or puts 0 and asks Excel to work them out.
    stale = any(about.get("fullCalcOnLoad") in ("1", "true") for _, about in book)
    for found in results.values():
        all_zero = stale and set(found.values()) <= {"0", ""}
        errors |= {place: NOT_CALCULATED for place, value in found.items() if all_zero or not value}
    return errors


def _open_document_marks(archive: zipfile.ZipFile, title: str) -> Marks:
    marks, row, column = Marks({}, []), 0, 0
    for tag, about, element in _elements(archive, "content.xml"):
        if tag == "table":
            if about.get("name") == title:
                return marks
            marks, row = Marks({}, []), 0
        elif tag == "table-row":
            row, column = row + int(about.get("number-rows-repeated", 1)), 0
            element.clear()
        elif tag in ("table-cell", "covered-table-cell"):
            repeats, text = int(about.get("number-columns-repeated", 1)), "".join(element.itertext()).strip()
            if about.get("value-type") == "error" or (
                "formula" in about and "value-type" not in about and not text
            ):
                error = (text if text.startswith("#") else "#VALUE!") if text else NOT_CALCULATED
                marks.errors.update({(row, column + k): error for k in range(min(repeats, _MOST_REPEATS))})
            down, across = (int(about.get(span, 1)) for span in _SPANS)
            if down * across > 1:
                marks.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += repeats
    return Marks({}, [])
