"""What the commands say beside the numbers, and how it fits a window."""

import ast
import errno
import io
import json
import re
from datetime import datetime
from pathlib import Path
from unittest.mock import Mock

import pytest

import grand
from grand.cli.app import run
from grand.cli.options import OutputOptions
from grand.cli.output import emit
from grand.files.output.table import Column, Table
from grand.files.output.text import json_text, terminal_text
from grand.files.spelling import CommandSpelling
from grand.model.messages import Message, call, duration, offer, option
from grand.model.notes import Note

PYTHON = re.compile(
    r"grand\.[a-z]|`error`|half_width|\b(method|tol|delta|periodic|initial)=|report_every|waiting_room|shift_end"
    r"|time_limit|warm_up|m(in|ax)_servers|(larger|smaller|[Dd]rop|[Gg]ive) (tol|delta|initial)\b|[\ufdd0-\ufdd2]"
)
# No command can reach the messages of these.
ONLY_PYTHON = (
    "model/result.py",
    "model/steady.py",
    "baselines/varying/infinite_moments.py",
    "parallel/workers.py",
)


def test_no_sentence_spells_an_option_as_python_does():
    root, found = Path(grand.__file__).parent, []
    for path in (path for path in root.rglob("*.py") if not path.as_posix().endswith(ONLY_PYTHON)):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        exempt = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for either in (node for node in nodes if getattr(getattr(node, "func", None), "id", "") == "either"):
            exempt.update(ast.walk(either))
        texts = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in exempt)
        found += [(path.name, t) for t in texts if isinstance(t, str) and " " in t and PYTHON.search(t)]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "solve --method grand --delta 7min",
        "solve --method ctmc --delta 1min",
        "solve --method frontier --waiting-room 2",
        "solve --periodic --initial 3",
        "solve --periodic --agents 1",
        "solve --tol 7",
        "solve --shift-end preemptive --service gamma:4min:scv=2",
        "simulate --warm-up 3",
        "compare --waiting-room 2 --methods frontier,sipp -o {}/out.html",
        "staff --periodic --max-delayed 20% --max-agents 1",
        "staff --max-delayed 20% --min-agents 3 --max-agents 2",
    ],
)
def test_no_python_reaches_the_command_line(tmp_path, capsys, line):
    (tmp_path / "day.csv").write_text("time,calls,aht,agents\n9:00,30,240,4\n10:00,40,240,4")
    command, *flags = line.format(tmp_path).split()
    run([command, str(tmp_path / "day.csv"), *flags])
    said = "".join([*capsys.readouterr(), *(page.read_text() for page in tmp_path.glob("*.html"))])
    assert "--" in said
    assert PYTHON.findall(said) == []


@pytest.fixture
def solve(tmp_path, capsys):
    def command(rows, flags, status=0):
        (tmp_path / "day.csv").write_text("time,calls,agents\n" + rows.replace(" ", "\n"))
        assert run(["solve", str(tmp_path / "day.csv"), "--service", "4min", *flags.split()]) == status
        return capsys.readouterr()

    return command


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
    ("text", "command"),
    [
        (f"Use {option('method', 'ctmc')} or {call('simulate')}.", "Use --method ctmc or `grand simulate`."),
        (
            f"{option('tol', 0.01)} holds. See {call('steady_state')}.",
            "--tol 0.01 holds. See `grand steady`.",
        ),
        (f"{option('delta', 0.5)} is over {duration(90)}.", "--delta 30s is over 1.5h."),
        (f"{option('periodic', True)} or {option('periodic', False)}", "--periodic or --no-periodic"),
        (f"Raise {option('servers')}{offer('seed', ', or ' + option('seed'))}.", "Raise --agents."),
        (f"Its {option('waiting_room')} is full.", "Its waiting room is full."),
        ("The heading is report_every.", "The heading is report_every."),
    ],
)
def test_advice_names_the_flags_that_the_command_has(text, command):
    spelling = CommandSpelling({"--method", "--tol", "--delta", "--periodic", "--agents"}, unit=60)
    assert spelling.spell(Message(text)) == command


@pytest.mark.parametrize("width", [30, 50, 80])
def test_a_narrow_window_loses_no_number(width):
    times = Column("time", "Time", "stamp", [datetime(2024, 3, 4, 9), datetime(2024, 3, 4, 10)])
    columns = [Column(f"c{n}", "Wide heading", "count", [100 + n, 200 + n]) for n in range(9)]
    lines = terminal_text(Table([times, *columns], notes=["word " * 40]), width=width).splitlines()
    assert max(map(len, lines)) <= width
    cells = [cell for line in lines if line.startswith("10:00") for cell in line.split()[1:]]
    assert cells == [str(200 + n) for n in range(9)]


@pytest.mark.parametrize(
    ("seconds", "shown"),
    [([1044, 336, 30], ["17.4min", "5.6min", "0.5min"]), ([1044, 3, 5], ["1,044.0s", "3.0s", "5.0s"])],
)
def test_a_column_has_one_unit(seconds, shown):
    assert terminal_text(Table([Column("wait", "Wait", "duration", seconds)])).split()[2:] == shown


@pytest.mark.parametrize(
    ("size", "shown"),
    [(0.02, "error 0.02, with the approximations"), (None, "error 1e-06, plus an unknown amount")],
)
def test_the_headline_error_includes_that_of_a_fit(size, shown):
    table = Table(
        method="ctmc", error=1e-6, notes=[Note("A fit.", "fit", size=size), Note("Other.", size=0.5)]
    )
    assert shown in terminal_text(table)
    assert json.loads(json_text(table))["error"] == 1e-6


def test_a_fit_counts_in_the_error_of_the_command_and_the_report(solve, tmp_path):
    flags = "--service lognormal:4min:scv=2"
    numerical = json.loads(solve("9:00,10,2 10:00,10,2", f"{flags} --format json").out)["error"]
    shown = solve("9:00,10,2 10:00,10,2", f"{flags} -o {tmp_path / 'day.html'}").out
    assert float(re.search(r"estimated error (\S+), with the approximations", shown)[1]) > 2 * numerical
    assert re.search(
        "estimated error is about .*, with the approximations", (tmp_path / "day.html").read_text()
    )


def test_the_notes_of_a_fitted_scenario_are_kept_for_the_report(tmp_path, capsys):
    notes = [f"Sentence {n}." for n in range(9)]
    path = tmp_path / "day.toml"
    path.write_text(
        f'version=1\ntime_unit="min"\nhorizon=60\narrival_rate=1\nservice=1\nservers=2\nnotes={notes}'
    )
    assert run(["solve", str(path), "-o", str(tmp_path / "day.html")]) == 0
    said = capsys.readouterr().err
    assert "Its 9 notes" in said
    assert "Sentence" not in said
    assert "Sentence 8." in (tmp_path / "day.html").read_text()


def test_csv_keeps_names_in_any_script(tmp_path, monkeypatch):
    table = Table([Column("name", "Name", "text", ["\u591c\u52e4"])])
    monkeypatch.setattr("sys.stdout", redirected := io.TextIOWrapper(io.BytesIO(), "cp1252", "replace"))
    emit(table, OutputOptions(format="csv"))
    redirected.flush()
    assert redirected.buffer.getvalue().decode().split() == ["name", "\u591c\u52e4"]
    emit(table, OutputOptions(output=tmp_path / "out.csv"))
    assert (tmp_path / "out.csv").read_bytes() == "name\n\u591c\u52e4\n".encode("utf-8-sig")


def test_where_may_be_repeated(tmp_path, capsys):
    rows = [
        f"{hour}:00,{name},{calls}" for hour in (9, 10) for name, calls in (("A", 1), ("B=b", 2), ("C", 4))
    ]
    (tmp_path / "day.csv").write_text("\n".join(["time,skill,calls", *rows]))
    flags = "--service 1min --agents 2 --where skill=A --where skill=b=b --repeats sum --format json"
    assert run(["solve", str(tmp_path / "day.csv"), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["summary"]["arrivals"] == pytest.approx(6)


def test_a_closed_pipe_on_windows_ends_quietly(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.platform", "win32")
    with open(tmp_path / "out", "w") as file:
        closed = Mock(flush=Mock(side_effect=OSError(errno.EINVAL, "Invalid argument")), fileno=file.fileno)
        monkeypatch.setattr("sys.stdout", closed)
        monkeypatch.setattr("grand.cli.app.typer.main.get_command", lambda app: Mock(commands={}))
        assert run(["--version"]) == 141
