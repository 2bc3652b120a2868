"""From past counts to outcomes, and through files and commands."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import grand
from grand.cli.app import run
from grand.files.scenario import Scenario, parse_scenario, scenario_text
from grand.model.uncertainty.history import day_factors

SHAPE = np.array([40.0, 80, 120, 100, 60, 30])
FLAGS = ["--service", "4min", "--patience", "3min", "--within", "20s"]


def table(counts):
    days = pd.date_range("2024-03-04 09:00", periods=len(counts), freq="D")
    times = [day + pd.Timedelta(minutes=30 * i) for day in days for i in range(counts.shape[1])]
    return pd.DataFrame({"time": times, "calls": counts.ravel()})


def invented(days, cv=0.15, seed=0):
    rng = np.random.default_rng(seed)
    truth = 1 + cv * rng.standard_normal((days, 1))
    return truth[:, 0], rng.poisson(truth * SHAPE)


@pytest.mark.parametrize(
    ("days", "intervals", "mean"), [(100, 169, 50), (20, 28, 5), (300, 24, 9), (30, 96, 0.1)]
)
def test_poisson_days_show_no_uncertainty(days, intervals, mean):
    rng = np.random.default_rng(days)
    assert all(day_factors(rng.poisson(mean, (days, intervals)) * 1.0) is None for _ in range(20))


def test_the_noise_is_taken_out_of_the_spread():
    truth, counts = invented(3000, cv=0.05)
    found = day_factors(counts * 1.0) @ SHAPE / SHAPE.sum()
    assert found.std() == pytest.approx(truth.std(), rel=0.05)
    assert (counts.sum(axis=1) / SHAPE.sum()).std() > 1.3 * truth.std()


def test_a_small_change_of_level_shows_in_the_totals_of_many_small_counts():
    rng = np.random.default_rng(0)
    truth = 1 + 0.04 * rng.standard_normal((30, 1))
    found = day_factors(rng.poisson(truth * np.full(200, 8.0)) * 1.0)
    assert found[:, 0].std() == pytest.approx(truth.std(), rel=0.3)


def test_a_table_gives_its_days_as_outcomes_and_says_when_they_are_few():
    counts = invented(21)[1]
    queue = grand.read_queue(table(counts), average="day", uncertainty="history", service=4)
    assert (
        np.corrcoef([np.mean(one.values) for one in queue.uncertainty.factors], counts.sum(axis=1))[0, 1]
        > 0.95
    )
    with pytest.warns(UserWarning, match="--uncertainty history"):
        grand.read_queue(table(counts), average="day", service=4)
    with pytest.warns(UserWarning, match="only 3 weeks"):
        week = grand.read_queue(table(counts), average="week", uncertainty="history", service=4, agents=15)
    assert grand.solve(week, report_every=1440).summary["arrivals"] == pytest.approx(
        counts.sum() / 3, rel=1e-4
    )
    with pytest.raises(grand.InputError, match="only 2 days"):
        grand.read_queue(table(counts[:2]), average="day", uncertainty="history", service=4)
    with pytest.raises(grand.InputError, match="--average"):
        grand.read_queue(table(counts), uncertainty="history", service=4)


def test_a_log_gives_its_days_too():
    rng = np.random.default_rng(0)
    days = zip(
        pd.date_range("2024-03-04 09:00", periods=6, freq="D"), [60, 200, 90, 150, 70, 240], strict=True
    )
    times = [day + pd.Timedelta(seconds=int(s)) for day, n in days for s in rng.uniform(0, 7200, n)]
    log = pd.DataFrame(
        {"arrival": times, "wait": 0, "talk time": rng.integers(30, 200, len(times)), "outcome": "answered"}
    )
    with warnings.catch_warnings(action="ignore"):
        queue = grand.fit_log(log, uncertainty="history").queue
    totals = [np.dot(one.values, queue.arrival_rate) * 30 for one in queue.uncertainty.factors]
    assert totals == pytest.approx([60, 200, 90, 150, 70, 240], rel=0.1)


@pytest.mark.parametrize(
    "uncertainty",
    [
        None,
        grand.DayFactor(0.1, every=30),
        grand.Outcomes([1, [1, 2], grand.Profile([0, 7], [2, 1])], [1, 2, 4]),
        grand.Outcomes([grand.Profile([0, 7], [2, f]) for f in (1, 2, 3)]),
    ],
)
def test_a_scenario_keeps_it_and_needs_version_2_only_for_it(uncertainty):
    queue = grand.Queue(horizon=60, arrival_rate=1, service=3, uncertainty=uncertainty)
    text = scenario_text(Scenario(queue))
    assert parse_scenario(text, "x").queue == queue
    assert f"version = {1 if uncertainty is None else 2}" in text


def test_separate_days_each_get_a_draw(tmp_path, capsys):
    table(invented(2)[1]).to_csv(path := tmp_path / "days.csv", index=False)
    whole = grand.read_queue(path, service=4, patience=3, agents=14, uncertainty="10%")
    assert whole.uncertainty == grand.DayFactor(0.1, 1440)
    assert (
        run(["solve", str(path), *FLAGS, "--agents", "14", "--uncertainty", "10%", "--format", "json"]) == 0
    )
    level = json.loads(capsys.readouterr().out)["summary"]["service_level"]
    assert level == pytest.approx(grand.solve(whole, within=1 / 3).summary["service_level"], rel=1e-3)


def test_a_plan_from_staff_is_replayed_on_its_history(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = invented(20)[1]
    table(counts).to_csv("days.csv", index=False)
    asked = ["days.csv", *FLAGS, "--service-level", "80%"]
    planning = ["--average", "day", "--uncertainty", "history", "--confidence", "90%", "--interval", "1h"]
    assert run(["staff", *asked, *planning, "-o", "plan.csv"]) == 0
    capsys.readouterr()
    assert run(["replay", *asked, "--staff", "plan.csv", "--replications", "8", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    plan = pd.read_csv("plan.csv")
    queue = grand.Queue(horizon=180, arrival_rate=1, servers=plan.servers, service=4, patience=3)
    days, _ = grand.replay(queue, counts, replications=8, within=1 / 3, report_every=60)
    levels = [day.summary["service_level"] for day in days]
    assert [day["service_level"] for day in found["days"]] == pytest.approx(levels)
    assert found["worst_days"][0]["day"] == found["days"][np.argmin(levels)]["day"]
    Path("short.csv").write_text("time,agents\n09:00,10\n10:00,20\n")
    assert run(["replay", *asked, "--staff", "short.csv"]) == 2
    assert "who is on duty at 11:00" in capsys.readouterr().err
