"""What the commands say beside the numbers, and how it fits a window."""

import json
from datetime import datetime

import pytest

from grand.cli.app import run
from grand.files.advice import in_flags
from grand.files.output.table import Column, Table
from grand.files.output.text import terminal_text


@pytest.fixture
def solve(tmp_path, capsys):
    def call(rows, flags, status=0):
        (tmp_path / "day.csv").write_text("time,calls,agents\n" + rows.replace(" ", "\n"))
        assert run(["solve", str(tmp_path / "day.csv"), "--service", "4min", *flags.split()]) == status
        return capsys.readouterr()

    return call


def test_a_service_level_is_counted_and_drawn(solve, tmp_path):
    rows, flags = "9:00,10,5 10:00,100,5", "--patience 3min --within 20s --service-level 80%"
    missed = "under the target of 80% in 1 of the 2 intervals"
    assert missed in json.loads(solve(rows, f"{flags} --format json").out)["notes"][0]
    solve(rows, f"{flags} -o {tmp_path / 'day.html'}")
    assert missed in (tmp_path / "day.html").read_text()
    assert "needs --within" in solve(rows, "--service-level 80%", status=2).err


def test_a_chance_of_waiting_over_closed_hours_is_not_printed(solve):
    assert "Chance of waiting" in solve("9:00,10,5 10:00,10,5", "--patience 3min").out
    rows = "8:00,0,0 9:00,10,5"
    shown = solve(rows, "--patience 3min").out
    assert "Chance of waiting" not in shown
    assert "Mean queue (closed hours included)" in shown
    answer = json.loads(solve(rows, "--patience 3min --format json").out)
    assert answer["summary"]["p_delay"] == pytest.approx(0.5, abs=1e-3)
    assert any("Nobody arrives for 50% of the time" in note for note in answer["notes"])


def test_a_queue_without_bound_is_not_a_blank(solve):
    shown = solve("9:00,100,2 10:00,100,2", "--method sipp").out.splitlines()
    assert shown[3].split()[:4] == ["09:00", "2", "100.00", "unbounded"]


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_notes_give_no_python(solve, tmp_path, method):
    flags = f"--service lognormal:4min:scv=2 --method {method} -o {tmp_path / 'day.html'}"
    for text in (solve("9:00,10,2 10:00,10,2", flags).out, (tmp_path / "day.html").read_text()):
        assert "was replaced by" in text
        assert not any(
            python in text for python in ("fit_phase_type", "grand.simulate", "method=", "`error`")
        )


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Use method="ctmc" or grand.simulate.', "Use --method ctmc or `grand simulate`."),
        ("Give a larger tol or delta.", "Give a larger --tol or --delta."),
        ("tol=0.01 holds. Give a longer report_every.", "--tol 0.01 holds. Give a longer --report-every."),
        ("Use shift_end='random'.", "Use --shift-end random."),
        ("Drop it, give periodic=True.", "Drop it, give --periodic."),
        ("warm_up is -1. Use method='ctmc' or 'grand'.", "--warm-up is -1. Use --method ctmc or grand."),
        ("Give --tol, or --delta.", "Give --tol, or --delta."),
    ],
)
def test_advice_names_flags(python, command):
    assert in_flags(python) == command


@pytest.mark.parametrize("width", [30, 50, 80])
def test_a_narrow_window_loses_no_number(width):
    times = Column("time", "Time", "stamp", [datetime(2024, 3, 4, 9), datetime(2024, 3, 4, 10)])
    columns = [Column(f"c{n}", "Wide heading", "count", [100 + n, 200 + n]) for n in range(9)]
    lines = terminal_text(Table([times, *columns], notes=["word " * 40]), width=width).splitlines()
    assert max(map(len, lines)) <= width
    cells = [cell for line in lines if line.startswith("10:00") for cell in line.split()[1:]]
    assert cells == [str(200 + n) for n in range(9)]
