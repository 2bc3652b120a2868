"""Small tables for the reader's tests."""

import xlsxwriter

from grand.files.reading import read_source
from grand.model.queue import profile_of


def read(path, service=None, patience=None, **options):
    return read_source(path, {"service": service, "patience": patience, **options})


def csv_file(folder, text, encoding="utf-8"):
    """A file in which each ` | ` of `text` is a line end."""
    path = folder / "calls.csv"
    path.write_bytes(text.replace(" | ", "\n").encode(encoding))
    return path


def workbook(folder, **sheets):
    """A workbook of rows of cells. A cell may be a pair of a value and its number format."""
    path = folder / "calls.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    value, style = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.write(i, j, value, book.add_format({"num_format": style}))
    return path


def counts(queue):
    """The arrivals in each step of the queue's arrival rate."""
    rates = profile_of(queue, "arrival_rate")
    ends = [*rates.starts[1:], queue.horizon]
    return [
        round(r * (end - start), 9) for r, start, end in zip(rates.values, rates.starts, ends, strict=True)
    ]


def labels(source):
    return [source.clock.label(start) for start in profile_of(source.queue, "arrival_rate").starts]
