"""The layout that every answer shares, in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Mapping


def value_lines(
    values: Mapping[str, float], classes: Mapping[str, Mapping[str, float]] | None = None
) -> list[str]:
    """With a further column for each class."""
    if not classes:
        return [f"  {name:<37}{value:.6g}" for name, value in values.items()]
    columns = [values, *classes.values()]
    rows = [["", "all", *classes]]
    rows += [[name, *(f"{one[name]:.6g}" if name in one else "" for one in columns)] for name in values]
    return [f"  {name:<37}{' '.join(cell.ljust(12) for cell in cells)}".rstrip() for name, *cells in rows]


def as_text(lines: Iterable[str], notes: Iterable[str]) -> str:
    return "\n".join([*lines, *(f"Note: {note}" for note in notes)])


def as_html(headline: str, table: str, notes: Iterable[str]) -> str:
    """`table` is HTML already. The rest is plain text."""
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return f"<div><p><b>{html.escape(headline)}</b></p>{table}<ul>{items}</ul></div>"
