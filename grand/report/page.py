"""The HTML report: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import dataclasses
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

import grand
from grand.files.output.table import CLOCK_KINDS, Figure
from grand.files.output.text import column_texts, printable, value_text
from grand.files.source import WARNING
from grand.files.spelling import SPELLING
from grand.report.contents import Contents, Listing
from grand.report.drawing import NARROW, WIDE, Panel, alone, rendered


def page_text(contents: Contents, title: str, sources: Sequence[str], unit: float) -> str:
    """`unit` is the seconds in a time unit of the queue."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = resources.files("grand.report").joinpath("page.html").read_text("utf-8")
    spell = dataclasses.replace(SPELLING.get(), unit=unit).spell
    warnings = [line.removeprefix(WARNING) for line in sources if line.startswith(WARNING)]
    return environment.from_string(template).render(
        title=title,
        contents=dataclasses.replace(
            contents, notes=[*map(spell, contents.notes)], findings=[*map(spell, contents.findings)]
        ),
        alerts=[*map(spell, contents.alerts), *warnings],
        cards=[_card(figure) for figure in contents.figures],
        charts=[_chart(panel) for panel in contents.panels],
        tables=[_table(listing) for listing in (*contents.dear_listings(), *contents.listings)],
        sources=[line for line in sources if not line.startswith(WARNING)],
        version=grand.__version__,
    )


def _card(figure: Figure) -> dict[str, str]:
    value = value_text(figure.value, figure.kind) or "\u2013"
    if figure.kind == "number":
        places = 0 if figure.key == "arrivals" and figure.value >= 100 else 2
        value = f"{round(figure.value, places):,.12g}" if math.isfinite(figure.value) else value
    margin = value_text(figure.half_width, figure.kind, value.endswith("min"))
    return {"label": figure.heading, "value": value, "margin": _margin(margin, figure.half_width)}


def _chart(panel: Panel) -> dict[str, Any]:
    """Drawn twice, because a wide chart that is shrunk to a phone cannot be read."""

    def image(width: float) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(rendered(alone(panel, width), "svg")).decode()

    return {"title": panel.title, "caption": panel.caption, "wide": image(WIDE), "narrow": image(NARROW)}


def _table(listing: Listing) -> dict[str, Any]:
    cells = []
    for column in listing.columns:
        texts, margins = column_texts(column)
        widths = column.half_widths or [0.0] * len(texts)
        cells.append(list(zip(texts, map(_margin, margins, widths), strict=True)))
    return {
        "heading": listing.heading,
        "caption": listing.caption,
        "headings": [column.heading for column in listing.columns],
        "is_text": [column.kind in ("text", *CLOCK_KINDS) for column in listing.columns],
        "rows": list(zip(*cells, strict=True)),
    }


def _margin(text: str, half_width: float | None) -> str:
    return f"\u00b1\u2009{text}" if text and half_width else ""
