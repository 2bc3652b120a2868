"""Text files: their encoding, their delimiter and their cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from grand.files.parsing.values import Cell, quoted
from grand.files.sheets.code_pages import code_page
from grand.files.sheets.grid import Grid, TidyText, check_size
from grand.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference: a file of semicolons may have a decimal comma on every line.
_DELIMITERS = "\t;|,"
_SAMPLE = 2**16


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text of a file, and its encoding if that had to be guessed."""
    known = _known_encoding(data, encoding)
    try:
        text, guess = data.decode(known or "utf-8"), None
    except LookupError:
        raise InputError(f"--encoding is {quoted(encoding)}. Give one such as utf-8 or cp1252.") from None
    except UnicodeError:
        if known:
            raise InputError(f"{name} is not text in {known}. Give its encoding with --encoding.") from None
        guess = code_page(data)
        text = data.decode(guess, "replace")
    # Old programs end a file with Ctrl-Z or pad it with zeros.
    text = text.rstrip("\x1a\0")
    if len(re.findall("[\0-\x08\x0e-\x1a]", text[:_SAMPLE])) > 2 + min(len(text), _SAMPLE) / 200:
        raise InputError(
            f"{name} is not a table: it is neither text nor a workbook. Give a CSV or Excel file."
        )
    return text, guess


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark shows as a zero in every other byte."""
    head = data[:2000]
    for zeros, codec in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and head.count(0) < 0.55 * len(head):
            return codec
    return None


def text_grid(data: bytes, name: str, encoding: str | None) -> Grid:
    text, guess = decode(data, name, encoding)
    if re.match(r'\s*(<[!?a-zA-Z][^,;\t]*>\s*(<|\n)|%PDF|\{\s*"|\[\s*[{\[]|\{\\rtf)', text[:2000]):
        raise InputError(
            f"{name} is not a table of rows and columns: it looks like a web page, JSON or a document. "
            "If a spreadsheet opens it, save it from there as CSV or .xlsx."
        )
    declared = re.match(r'"?sep=([\t;|,])', text)
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE])
    check_size(name, max(text.count("\n"), text.count("\r")), text.count(delimiter))
    # Decoding again line by line holds one copy of a long file, where StringIO would hold five.
    del text
    codec = _known_encoding(data, encoding) or guess or "utf-8"
    lines = io.TextIOWrapper(io.BytesIO(data), codec, "replace", newline="")
    return Grid(name, _rows(lines, delimiter, name), delimiter=delimiter, guessed_encoding=guess)


def _known_encoding(data: bytes, given: str | None) -> str | None:
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or given or _wide(data)


def _delimiter(sample: str) -> str:
    """The delimiter that splits the most lines into the same number of cells."""

    def agreeing(delimiter: str) -> int:
        rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) for row in islice(rows, 200) if len(row) > 1)
        return max(widths.values(), default=0) + widths.total()

    return max(_DELIMITERS, key=agreeing)


def _rows(lines: io.TextIOBase, delimiter: str, name: str) -> list[list[Cell]]:
    tidy = TidyText().__getitem__
    rows: list[list[Cell]] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    unclosed = "has a quotation mark that is never closed, or a cell of endless text. Correct that row."
    line = 0
    try:
        for row in reader:
            # A stray quotation mark would swallow the rows after it without a word.
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, rows):
                raise InputError(f"{name}, row {len(rows) + 1} {unclosed}")
            line = reader.line_num
            rows.append([*map(tidy, row)])
    except csv.Error:
        raise InputError(f"{name}, row {len(rows) + 1} {unclosed}") from None
    if rows and rows[-1] and isinstance(last := rows[-1][-1], str):
        rows[-1][-1] = last.rstrip("\x1a\0")
    return rows


def _swallows_rows(row: list[str], delimiter: str, before: list[list[Cell]]) -> bool:
    width = max(len(before[-1]) if before else len(row), 2)
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(delimiter) == width - 1 and re.search(r"\d[:/-]\d", line) for line in later_lines)
