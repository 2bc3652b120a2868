"""Tables as text and as workbooks, files written whole, and days joined into one result."""

import csv
import io
import json
import os
import zipfile
from datetime import datetime, time
from unittest.mock import Mock

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import grand
from grand.files.clock import Clock
from grand.files.days import Day, join_days
from grand.files.output.atomic import write_text
from grand.files.output.excel import workbook_bytes
from grand.files.output.table import Column, Figure, Table, time_column
from grand.files.output.text import csv_text, json_text, terminal_text
from grand.model.request import make_request
from grand.model.tallies import Tallies, make_result, sums_of, whole_measures

NAMES = ["=1+1", "<script>", "[bold]x[/bold]", "@A1", "\x1b[2Jx"]
TEXTS = Table([Column("=name", "=Name", "text", NAMES), Column("n", "N", "number", [-1.5] * 5)], notes=NAMES)


def sheets(table):
    book = CalamineWorkbook.from_filelike(io.BytesIO(workbook_bytes(table)))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_text_stays_text():
    assert [row[0] for row in sheets(TEXTS)["Intervals"]][:5] == ["=Name", *NAMES[:4]]
    with zipfile.ZipFile(io.BytesIO(workbook_bytes(TEXTS))) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    rows = list(csv.reader(io.StringIO(csv_text(TEXTS))))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "<script>", "[bold]x[/bold]", "'@A1", "\\x1b[2Jx"]
    assert rows[1][1] == "-1.5"
    assert [row["=name"] for row in json.loads(json_text(TEXTS))["intervals"]] == NAMES
    shown = terminal_text(TEXTS)
    assert "\x1b" not in shown
    assert all(shown.count(name) == 2 for name in NAMES[:4])


def test_blanks_and_half_widths():
    table = Table(
        [Column("p", "Share", "share", np.array([0.25, np.nan]), [0.01, np.nan])],
        [Figure("wait", "Wait", "duration", 12.34, 0.5)],
        method="m",
        error=np.nan,
    )
    assert json.loads(json_text(table)) == {
        "method": "m",
        "error": None,
        "notes": [],
        "summary": {"wait": 12.34, "wait_half_width": 0.5},
        "intervals": [{"p": 0.25, "p_half_width": 0.01}, {"p": None, "p_half_width": None}],
    }
    assert csv_text(table) == "p,p_half_width\n0.25,0.01\n,\n"
    assert "25.0% \u00b11.0%" in terminal_text(table)
    assert "Wait  12.3s \u00b10.5s" in terminal_text(table)
    assert "nan" not in terminal_text(table)
    assert sheets(table)["Summary"][0] == ["Wait (s)", 12.34]


@pytest.mark.parametrize(
    ("clock", "written", "cell"),
    [
        (Clock(60, datetime(2024, 3, 4, 23)), "2024-03-05T00:30", datetime(2024, 3, 5, 0, 30)),
        (Clock(60, time(23)), "00:30", time(0, 30)),
        (Clock(60, time(23), 6), "Mon 00:30", datetime(2001, 1, 8, 0, 30)),
        (Clock(60), 5400, 5400),
    ],
)
def test_times_are_real_times(clock, written, cell):
    table = Table([time_column(clock, [0, 90])])
    assert json.loads(json_text(table))["intervals"][1]["time"] == written
    assert sheets(table)["Intervals"][2] == [cell]


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "fsync", Mock(side_effect=KeyboardInterrupt))
        write_text(path, "half")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
    write_text(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "new")]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, link):
    (tmp_path / "in.csv").write_text("input")
    link(tmp_path / "in.csv", tmp_path / "out.csv")
    with pytest.raises(grand.InputError, match="is an input"):
        write_text(tmp_path / "out.csv", "output", [tmp_path / "in.csv"])
    assert (tmp_path / "in.csv").read_text() == "input"


def random_day(rng, rows, rate):
    queue = grand.Queue(horizon=rows, arrival_rate=rate, servers=rng.integers(2, 9, rows), service=1)
    values = {name: rng.uniform(0.1, 0.2, rows) for name in Tallies.__dataclass_fields__}
    values |= {"served": rng.uniform(0.4, 0.6, rows), "arrivals": np.ones(rows)}
    for name in (
        "arrivals",
        "blocked",
        "served",
        "abandoned",
        "served_within",
        "abandoned_within",
        "served_wait",
    ):
        values[name] *= rate
    return make_result(make_request(queue), Tallies(**values), method="m", error=rate), values


def test_the_summary_of_many_days_is_that_of_their_tallies_added_up():
    rng = np.random.default_rng(0)
    results, tallies = zip(
        *(random_day(rng, rows, rate) for rows, rate in [(3, 1), (7, 40), (2, 0)]), strict=True
    )
    days = [Day(result.queue, Clock(), 100 * i) for i, result in enumerate(results)]
    joined = join_days(results, days, results[0].queue)
    together = Tallies(**{name: np.concatenate([day[name] for day in tallies]) for name in tallies[0]})
    expected = whole_measures(sums_of(together, joined.servers * 1.0, np.ones(12)))
    expected["mean_stay"] = expected["mean_wait"] + results[0].queue.service.mean
    del expected["p_long_stay"]
    assert joined.summary == pytest.approx(expected, rel=1e-12)
    assert (joined.time[2:5].tolist(), joined.error) == ([2, 100, 101], 40)
