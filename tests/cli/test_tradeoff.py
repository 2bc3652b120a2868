"""`grand tradeoff`."""

import json

import pytest

from grand.cli.app import run


@pytest.fixture
def call(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calls.csv").write_text("time,calls,aht,agents\n9:00,30,180,5\n9:30,60,180,6\n")

    def call(more, status=0):
        line = f"tradeoff calls.csv --patience 4min --deltas 10s,5s --replications 50 {more}"
        assert run(line.split()) == status
        return capsys.readouterr()

    return call


def test_json_has_deltas_in_seconds(call):
    long, short, mixed, *others = json.loads(call("--format json").out)["trials"]
    assert [trial["delta"] for trial in (long, short, mixed)] == pytest.approx([10, 5, 5])
    assert long["mean_queue_error"] / short["mean_queue_error"] == pytest.approx(2, rel=0.1)
    assert {trial["method"] for trial in others} == {"ctmc", "frontier", "simulation"}


def test_a_picture_comes_with_the_table(call, tmp_path):
    assert "extrapolated" in call("-o out.png --measure mean_wait").out
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("-o out.html", ".png"),
        ("--measure queue", "mean_queue"),
        ("--replications many", "whole numbers"),
        ("--deltas 10", "unit"),
        ("--deltas 7s", "does is 7.0039s"),
    ],
)
def test_bad_input(call, more, words):
    assert words in call(more, status=2).err
