import json

import pytest

from grand.cli.app import run

_FLAGS = ["--service", "258s", "--agents", "60", "--within", "20s"]


@pytest.fixture
def calls(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text("time,calls\n09:00,214\n09:15,214\n")
    return str(path)


def test_json_holds_estimates_and_half_widths(calls, capsys):
    outputs = []
    for flags in (["--threads", "1"], ["--threads", "2"], ["--seed", "5"]):
        assert run(["simulate", calls, *_FLAGS, "--format", "json", *flags]) == 0
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1] != outputs[2]
    summary = outputs[0]["summary"]
    assert abs(summary["service_level"] - 0.668254) < 2 * summary["service_level_half_width"] < 0.04
    assert outputs[0]["method"] == "simulation"
    assert len(outputs[0]["intervals"]) == 2


def test_separate_days_are_independent(tmp_path, capsys):
    path = tmp_path / "days.csv"
    rows = [f"2024-03-0{day} 09:{minute},214" for day in (4, 5) for minute in ("00", "15", "30")]
    path.write_text("\n".join(["time,calls", *rows]))
    assert run(["simulate", str(path), *_FLAGS, "--replications", "20", "--format", "json"]) == 0
    arrivals = [row["arrivals"] for row in json.loads(capsys.readouterr().out)["intervals"]]
    assert len(arrivals) == 6
    assert arrivals[:3] != arrivals[3:]


def test_bad_replications_exit_with_one_message(calls, capsys):
    assert run(["simulate", calls, *_FLAGS, "--replications", "0"]) == 2
    assert "replications is 0" in capsys.readouterr().err


def test_neighbouring_seeds_share_no_day(tmp_path, capsys):
    path = tmp_path / "days.csv"
    rows = [f"2024-03-0{day} 09:{minute},214" for day in (4, 5, 6) for minute in ("00", "15", "30")]
    path.write_text("\n".join(["time,calls", *rows]))
    days = set()
    for seed in "012":
        flags = ["--replications", "20", "--seed", seed, "--format", "json"]
        assert run(["simulate", str(path), *_FLAGS, *flags]) == 0
        arrivals = [row["arrivals"] for row in json.loads(capsys.readouterr().out)["intervals"]]
        days |= {tuple(arrivals[first : first + 3]) for first in (0, 3, 6)}
    assert len(days) == 9
