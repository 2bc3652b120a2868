"""Scenario files, as the releases wrote them, open as what was saved. Never write them again."""

import math
import tomllib
from datetime import datetime, time
from pathlib import Path

import pytest
from scipy import stats

import grand
from grand.files.clock import Clock
from grand.files.scenario import Scenario, read_scenario, scenario_keys, scenario_text

DATA = Path(__file__).parents[1] / "data"
LAWS = [
    grand.Exponential(3),
    grand.Erlang(3, 4),
    grand.Hyperexponential(2.5, 4),
    grand.TwoMoment(3, 2, 0.25),
    grand.Lognormal(1 / 3, 1.5),
    grand.Gamma(3, 0.7),
    grand.Weibull(4, 2),
    grand.Deterministic(2),
    grand.Uniform(1, 5),
    grand.PhaseType([0.7, 0.3], [[-3, 2], [1, -2]]),
    grand.Empirical([k / 8 for k in range(1, 41)]),
    stats.triang(0.3, loc=1, scale=4),
]
VERSION_1 = {
    "stationary": Scenario(grand.Queue(arrival_rate=2.5, servers=9, service=3)),
    "no_staff": Scenario(grand.Queue(horizon=8, arrival_rate=[20, 0, 35.5], service=0.05), Clock(3600.0)),
    "every_law": Scenario(
        grand.Queue(
            horizon=120,
            arrival_rate=[2, 4, 3],
            servers=[9, 15, 0, 6],
            service=LAWS,
            patience=[*LAWS, grand.Empirical([1, 2, 2, 7], [False, True, False, True])],
            interarrival=grand.MarkovArrivals([[-3, 1], [0.5, -1]], [[2, 0], [0, 0.5]]),
            waiting_room=12,
            shift_end="random",
        ),
        Clock(60.0, datetime(2024, 3, 4, 8, 30)),
        notes=('From "März.xlsx", sheet C:\\calls.', "A second note."),
    ),
    "uneven_week": Scenario(
        grand.Queue(
            horizon=7,
            arrival_rate=grand.Profile([0, 0.25, 5], [100, 900.5, 1e-7]),
            servers=grand.Profile([0, 1 / 3], [2, 5]),
            service=grand.Profile([0, 2], [0.004, 0.005]),
            patience=grand.Profile([0, 6], [0.01, grand.Lognormal(0.02, 1)]),
            interarrival=grand.Profile([0, 3], [None, grand.Erlang(1, 2)]),
            waiting_room=0,
            shift_end="preemptive",
        ),
        Clock(86_400.0, time(6), 2),
        periodic=True,
    ),
    "odd_unit": Scenario(
        grand.Queue(horizon=4, arrival_rate=1, servers=2, service=1), Clock(900.0, time(9, 15))
    ),
}
DAY = grand.Queue(horizon=120, arrival_rate=[2, 4, 3], servers=[9, 15], service=3, patience=5)
VERSION_2 = {
    "classes": Scenario(
        DAY.replace(
            classes=[
                grand.CustomerClass("très urgent", [0.1, 0.2], service=LAWS[4], patience=math.inf, within=0),
                grand.CustomerClass(
                    "4+5", grand.Profile([0, 60], [0.4, 0.3]), patience=[2, LAWS[1]], within=10
                ),
                grand.CustomerClass("rest", 0.5, service=grand.Profile([0, 45], [2, LAWS[5]])),
            ],
            balking=[0, 0.1, 0.5],
            uncertainty=grand.DayFactor(0.1, every=60),
        ),
        Clock(60.0, time(8)),
    ),
    "returns": Scenario(
        DAY.replace(
            balking=0.1,
            redial=grand.Return(0.4, 5),
            revisit=grand.Return(2 / 3, grand.Lognormal(120, 0.5)),
            uncertainty=grand.Outcomes([0.9, [1, 1.6], grand.Profile([0, 50], [1.2, 0])], weights=[2, 7, 1]),
        ),
        periodic=True,
    ),
    "steady_chat": Scenario(
        grand.Queue(
            arrival_rate=2,
            servers=4,
            service=5,
            concurrency=[1, 1.17, 1.33],
            uncertainty=grand.DayFactor(0.2),
        )
    ),
    "past_days": Scenario(
        DAY.replace(
            uncertainty=grand.Outcomes(
                [grand.Profile([0, 40, 80], day) for day in ([1, 0.9, 1.1], [1, 1.1, 0.9])]
            )
        ),
        Clock(60.0, time(0), 0),
        notes=("The demand is that of one of the 2 days.",),
    ),
}
SAVED = {
    f"scenarios_v{n}/{name}": one
    for n, saved in ((1, VERSION_1), (2, VERSION_2))
    for name, one in saved.items()
}


@pytest.mark.parametrize("name", SAVED)
def test_a_released_file_opens_whole_and_is_written_again_as_it_was(name):
    path = DATA / f"{name}.toml"
    opened = read_scenario(path)
    assert opened == SAVED[name]
    assert grand.read_queue(path) == SAVED[name].queue
    assert tomllib.loads(scenario_text(opened)) == tomllib.loads(path.read_text(encoding="utf-8"))


def test_every_key_is_in_a_released_file():
    stored = {key for name in SAVED for key in tomllib.loads((DATA / f"{name}.toml").read_text("utf-8"))}
    assert stored == set(scenario_keys())
