"""`grand solve`, and what all commands share."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import grand
from grand.cli import messages
from grand.cli.app import run
from grand.model.measures import MEASURES
from tests.rounding import same

EXAMPLES = Path(__file__).parents[2] / "examples"
CALLS, CLINIC = EXAMPLES / "call_centre.csv", EXAMPLES / "clinic.toml"
MAIN = "from grand.cli.app import main; main()"


@pytest.fixture
def solve(capsys):
    def call(path, flags="", *more, status=0):
        assert run(["solve", str(path), *flags.split(), *map(str, more)]) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


def test_an_overloaded_half_hour(solve, tmp_path):
    (tmp_path / "one.csv").write_text("time,calls,aht,agents\n9:00-9:30,428,258,60\n")
    answer = json.loads(solve(tmp_path / "one.csv", "--within 20s --format json").out)
    assert list(answer) == ["method", "error", "notes", "summary", "intervals"]
    assert answer["intervals"][0].keys() == {"time", "servers", *MEASURES} - {"p_long_stay"}
    assert answer["summary"]["service_level"] == pytest.approx(0.668254, abs=1e-6)


def test_every_flag_reaches_the_solver_and_waits_are_in_seconds(solve):
    flags = "--patience 2min --within 30s --report-every 1h --waiting-room 5 --shift-end random --initial 3"
    out = solve(CALLS, f"{flags} --interarrival erlang:phases=2 --tol 1e-9 --method ctmc --format csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    with open(CALLS) as file:
        given = list(csv.DictReader(file))
    queue = grand.Queue(
        horizon=1800 * len(given),
        arrival_rate=[int(row["calls"]) / 1800 for row in given],
        servers=[int(row["agents"]) for row in given],
        service=[int(row["aht"]) for row in given],
        patience=120,
        interarrival=grand.Erlang(1, 2),
        waiting_room=5,
        shift_end="random",
    )
    expected = grand.solve(queue, method="ctmc", within=30, report_every=3600, initial=3)
    assert [row["time"] for row in rows[:2]] == ["08:00", "09:00"]
    for name in expected.summary:
        assert [float(row[name]) for row in rows] == pytest.approx(
            getattr(expected, name), rel=1e-5, abs=1e-8
        )


def test_the_table_says_what_its_service_level_means(solve):
    out, err = solve(CLINIC)
    assert "Service level (served at once)" in out
    assert "--within 20s" in " ".join(out.split())
    assert err == "Read clinic.toml: a scenario of 10h from 08:00.\n"
    assert "Service level (served within 15min)" in solve(CLINIC, "--within 0.25h").out


def test_separate_days_each_start_empty(solve, tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("time,2024-03-04,2024-03-05\n9:00,50,5\n9:30,60,9\n")
    flags = "--service 4min --agents 6 --patience 3min --format json"
    whole, first, second = (
        json.loads(solve(path, f"{flags} {day}").out) for day in ("", "--day Mon", "--day Tue")
    )
    assert whole["intervals"] == [same(row) for row in first["intervals"] + second["intervals"]]
    assert "2 days are solved one by one" in whole["notes"][0]
    lost = first["summary"]["p_abandon"] * 110 + second["summary"]["p_abandon"] * 14
    assert whole["summary"]["p_abandon"] == pytest.approx(lost / 124)
    assert "--average day" in solve(path, f"{flags} --periodic", status=2).err


def test_a_full_average_day_is_periodic_unless_told_otherwise(solve, tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("time,Mon,Tue\n" + "".join(f"{hour}:00,1,3\n" for hour in range(24)))
    flags = "--service 30min --agents 2 --average day --format json"
    busy = [
        json.loads(solve(path, f"{flags} {more}").out)["intervals"][0]["mean_busy"]
        for more in ("", "--no-periodic")
    ]
    assert busy == pytest.approx([1, 0], abs=1e-6)


def test_files_hold_what_is_printed(solve, tmp_path):
    for form in ("csv", "json"):
        solve(CLINIC, "-o", tmp_path / f"out.{form}")
        assert (tmp_path / f"out.{form}").read_text() == solve(CLINIC, f"--format {form}").out
    assert "Occupancy" in solve(CLINIC, "-o", tmp_path / "out.xlsx").out
    heading, *rows = CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    waits = [row["mean_wait"] for row in json.loads((tmp_path / "out.json").read_text())["intervals"]]
    assert [row[heading.index("Mean wait (s)")] for row in rows] == pytest.approx(waits)
    assert rows[1][0].isoformat() == "09:00:00"


def test_a_report_says_how_the_file_was_read(solve, tmp_path):
    solve(CLINIC, "-o", tmp_path / "out.html")
    assert "a scenario of 10h from 08:00" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("path", "flags", "message"),
    [
        (CALLS, "--service 4", "--service is '4', with no unit"),
        (CALLS, "--within 20", "--within is '20', with no unit"),
        (CALLS, "--patience -3min", "--patience is '-3min'"),
        (CALLS, "--agents 12.5", "--agents is 12.5, which is not a whole number"),
        (CALLS, "--agents nan", "--agents is nan"),
        (CALLS, "--agents many", "--agents"),
        (CALLS, "--agents 5 --periodic", "no steady state"),
        (CALLS, "--agents 500 --service erlang:4min:phases=12 --method grand", "limit"),
        (CALLS, "--method magic", "method is 'magic'"),
        (CALLS, "--column calls=[bold]", "'[bold]'"),
        (CALLS, "--column calls", "calls=Offered"),
        (CALLS, "--day 2024-03-04", "has no dates"),
        (CALLS, "--format xml", "--format is 'xml'"),
        (CALLS, "-o out.pdf", "ends in one of"),
        (CALLS, "-o out.csv --format json", "Drop --format"),
        (CALLS, "-o no/such/folder.csv", "no folder"),
        (CALLS, "--speed 3", "--speed"),
        (CLINIC, "--method grand --delta 7min", "--delta is 7min"),
        (CLINIC, "--average day", "is a scenario"),
        ("nothing.csv", "", "no file nothing.csv"),
        (EXAMPLES, "", "Cannot read"),
    ],
)
def test_bad_input_gets_one_message(solve, path, flags, message):
    out, err = solve(path, flags, status=2)
    assert (out, err.count("Error:")) == ("", 1)
    assert message in err.splitlines()[-1]


def test_a_table_without_agents_and_an_output_over_the_input(solve, tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text(text := "time,calls,aht\n9:00,5,60\n9:30,5,60\n")
    assert "--agents 12" in solve(path, status=2).err
    assert "is an input" in solve(path, "--agents 2 -o", path, status=2).err
    assert path.read_text() == text


def modules_loaded(*arguments):
    code = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {MAIN}"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"]])
def test_help_loads_nothing_heavy(arguments):
    assert modules_loaded(*arguments) & {"typer", "numba", "scipy", "pandas", "matplotlib"} == {"typer"}


def test_solving_loads_no_library_for_other_formats():
    others = {"pandas", "matplotlib", "xlsxwriter", "python_calamine", "rich"}
    assert modules_loaded("solve", CALLS, "--patience", "3min") & {"numba", *others} == {"numba"}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_without_a_traceback_or_a_file(tmp_path):
    flags = ["--agents", "1", "--report-every", "1s", "--patience", "1d", "-o", tmp_path / "out.csv"]
    # A test run in the background inherits an ignored SIGINT.
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {MAIN}"
    with subprocess.Popen(
        [sys.executable, "-c", code, "solve", CALLS, *flags], stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr.readline().startswith("Read")
        process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert (process.returncode, err.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("terminal", "quiet", "drawn"), [(True, 0, True), (False, 0, False), (True, 60, False)]
)
def test_the_bar_is_for_long_work_on_a_terminal(monkeypatch, terminal, quiet, drawn):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(messages, "QUIET_SECONDS", quiet)
    monkeypatch.setenv("TERM", "xterm")
    deadline = time.monotonic() + (30 if drawn else 0.3)
    with messages.progress_bar() as progress:
        progress(0.5)
        while "50%" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert ("50%" in screen.getvalue()) if drawn else screen.getvalue() == ""


@pytest.mark.parametrize(
    ("name", "flags", "rows"),
    [
        ("bank_calls_5min.csv", "--day 2003-03-03 --service 4min --agents 280", 169),
        ("bank_calls_5min.csv", "--day 2003-03-07..2003-03-10 --service 4min --agents 280", 338),
        ("contact_centre_15min.csv", "--day 2023-03-05 --agents 300", 96),
        ("uk_ed_hourly.csv", "--average week --service 20min --agents 8", 168),
        ("clinic_hourly_rates.csv", "--service 10min --agents 5", 18),
    ],
)
def test_public_files(solve, data_dir, name, flags, rows):
    answer = json.loads(solve(data_dir / name, f"{flags} --patience 3min --within 20s --format json").out)
    assert len(answer["intervals"]) == rows
    assert 0.5 < answer["summary"]["service_level"] <= 1
