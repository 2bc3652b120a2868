"""The layout that every answer shares, in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Mapping


def value_lines(values: Mapping[str, float]) -> list[str]:
    return [f"  {name:<37}{value:.6g}" for name, value in values.items()]


def as_text(lines: Iterable[str], notes: Iterable[str]) -> str:
    return "\n".join([*lines, *(f"Note: {note}" for note in notes)])


def as_html(headline: str, table: str, notes: Iterable[str]) -> str:
    """`table` is HTML already. The rest is plain text."""
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return f"<div><p><b>{html.escape(headline)}</b></p>{table}<ul>{items}</ul></div>"
