"""`grand steady` and `grand compare`."""

import json

import pytest

import grand
from grand.cli.app import run

CENTRE = "steady --calls 100 --per 30min --service 3min --within 20s"


@pytest.fixture
def call(capsys):
    def call(line, *more, status=0):
        assert run([*line.split(), *map(str, more)]) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


@pytest.fixture
def calls(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text("time,calls,aht,agents\n9:00,30,180,5\n9:30,60,180,5\n10:00,20,180,4\n")
    return path


def test_steady_is_an_erlang_calculator(call):
    answer = json.loads(call(f"{CENTRE} --agents 14 --format json").out)
    summary = answer["summary"]
    assert (answer["method"], summary["arrivals"]) == ("erlang_c", 100)
    assert (summary["service_level"], summary["mean_wait"]) == pytest.approx((0.88835, 7.836), rel=1e-4)
    assert "88.8%" in call(f"{CENTRE} --agents 14 --patience none").out


def test_every_flag_of_steady_reaches_the_queue(call):
    flags = "--agents 12 --patience 5min --waiting-room 3 --interarrival erlang:phases=2 --format json"
    summary = json.loads(call(f"{CENTRE} {flags}").out)["summary"]
    queue = grand.Queue(
        arrival_rate=100 / 1800,
        servers=12,
        service=180,
        patience=300,
        waiting_room=3,
        interarrival=grand.Erlang(1, 2),
    )
    exact = grand.steady_state(queue, within=20)
    counts = {"arrivals": 100, "fresh_arrivals": 100, "abandonments": 100 * exact.p_abandon}
    assert {name: summary[name] for name in exact.summary} == pytest.approx({**exact.summary, **counts})


def test_steady_leaves_out_what_a_formula_does_not_give(call):
    assert (
        "service_level"
        not in json.loads(call(f"{CENTRE} --agents 14 --method page --format json").out)["summary"]
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("steady --calls 44.34 --per 30min --service 646s --agents 14", "load is 15.9"),
        ("steady --calls -1 --per 30min --service 3min --agents 14", "--calls is -1"),
        ("steady --calls 1 --per 30 --service 3min --agents 14", "no unit"),
        (f"{CENTRE} --agents 14.5", "whole number"),
        (f"{CENTRE} --agents 14 --patience lognormal:scv=2", "no mean"),
        (f"{CENTRE} --agents 14 --patience 1min --method erlang_c", "--method auto"),
        (CENTRE, "--agents"),
    ],
)
def test_steady_refuses_bad_input(call, line, message):
    refused = call(line, status=2)
    assert message in refused.err
    assert not refused.out


def test_compare_gives_the_errors_of_the_library(call, calls):
    answer = json.loads(
        call("compare --patience 2min --within 20s --methods sipp,mol --format json", calls).out
    )
    queue = grand.Queue(
        horizon=5400, arrival_rate=[1 / 60, 1 / 30, 1 / 90], servers=[5, 5, 4], service=180, patience=120
    )
    found = grand.compare(queue, methods=["sipp", "mol"], within=20)
    assert [row["method"] for row in answer["methods"]] == ["ctmc", "sipp", "mol"]
    assert answer["methods"][1]["service_level_error"] == pytest.approx(found.errors["sipp"]["service_level"])
    assert answer["summaries"][2]["mean_wait"] == pytest.approx(found.results["mol"].summary["mean_wait"])


def test_compare_says_what_it_did_not_run_and_what_is_unbounded(call, calls):
    assert "sipp was not run" in call("compare --methods sipp --initial 3", calls).out
    assert "errors of sipp are unbounded" in call("compare --methods sipp", calls).out
    assert "holds 'erlang'" in call("compare --methods erlang", calls, status=2).err


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "html"])
def test_compare_writes_files(call, calls, suffix):
    target = calls.with_name(f"out.{suffix}")
    call("compare --methods sipp,infinite_server", calls, "-o", target)
    assert target.stat().st_size > 300
