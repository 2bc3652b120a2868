"""Queues in which one time scale is far from the rest, or a measure rests on a rare event."""

import numpy as np
import pytest

import grand
from grand.engines.frontier import cost
from tests.frontier.queues import BURSTS, miss
from tests.measures import ALWAYS

CORNERS = {
    "a cycle whose longest queues build up over many laps": (
        grand.Queue(horizon=1.5, arrival_rate=1.7, servers=[2, 1, 1, 1, 0, 0, 0], service=0.35),
        {"periodic": True, "report_every": 1.5},
    ),
    "a deadline that is longer than the cycle": (
        grand.Queue(horizon=3, arrival_rate=2.1, servers=3, service=1, patience=1),
        {"periodic": True, "report_every": 3, "within": 3.5},
    ),
    "a cycle in which hardly anyone comes": (
        grand.Queue(
            horizon=6,
            arrival_rate=[1e-6, 2e-6],
            servers=2,
            service=grand.Hyperexponential(1, 1.5),
            patience=2,
        ),
        {"periodic": True, "report_every": 6},
    ),
    "a cycle with no servers that starts with no arrivals": (
        grand.Queue(horizon=6, arrival_rate=[0, 0.4, 1.7], servers=0, service=1, patience=5),
        {"periodic": True, "report_every": 1, "within": 0.25, "max_wait": 0.5},
    ),
    "a day with no servers, in which all give up before their deadline": (
        grand.Queue(horizon=6, arrival_rate=1.5, servers=0, service=1, patience=0.05),
        {"report_every": 1.5, "within": 2, "max_wait": 2},
    ),
    "a spell with no arrivals, in which the servers stay busy": (
        grand.Queue(horizon=20, arrival_rate=[5, 0], servers=1, service=30, patience=0.1),
        {"report_every": 20, "within": 0.5, "max_wait": 0.5},
    ),
    "almost endless patience after closing time": (
        grand.Queue(horizon=6, arrival_rate=1, servers=[1, 0], service=1, patience=1e6, interarrival=BURSTS),
        {"report_every": 6, "initial": 1},
    ),
}


@pytest.mark.parametrize("name", CORNERS)
def test_error_covers_the_corner(name):
    queue, options = CORNERS[name]
    result, exact = (grand.solve(queue, method=method, **options) for method in ("frontier", "ctmc"))
    assert miss(result, exact)[0] <= 2 * result.error
    for measure in ALWAYS:
        expected = pytest.approx(exact.summary[measure], rel=2 * result.error, abs=1e-9, nan_ok=True)
        assert result.summary[measure] == expected, measure


@pytest.fixture
def little_work(monkeypatch):
    """The limit is on counted effort, not on the clock."""
    monkeypatch.setattr(cost, "MAX_SECONDS", 0.2)


@pytest.mark.parametrize("patience", [None, 0.5])
def test_service_that_outlasts_the_horizon_takes_little_work(little_work, patience):
    queue = grand.Queue(horizon=3, arrival_rate=1, servers=1, service=1e6, patience=patience)
    result = grand.solve(queue, method="frontier", report_every=3, initial=1)
    # Nobody finishes in the horizon, so the arrival at t waits for 1 + Poisson(t) services, or else gives up.
    measure, expected = ("p_abandon", 1.0) if patience else ("mean_wait", 2.5e6)
    assert result.summary[measure] == pytest.approx(expected, rel=1e-3)


def test_the_law_of_the_wait_holds_as_cells_widen_past_the_horizon():
    queue = grand.Queue(horizon=3, arrival_rate=2, servers=2, service=300)
    waits, options = [0.3, 2, 11, 70, 400, 900], {"report_every": 1, "max_wait": 900}
    result, exact = (grand.solve(queue, method=method, **options) for method in ("frontier", "ctmc"))
    np.testing.assert_allclose(result.virtual_wait_sf(waits), exact.virtual_wait_sf(waits), atol=2e-4)


def test_arrival_phases_that_hardly_move_take_little_work(little_work):
    """With switches so rare, the steady state is an even mixture of two M/M/inf queues."""
    gaps = grand.MarkovArrivals([[-1.5 - 1e-7, 1e-7], [1e-7, -0.5 - 1e-7]], [[1.5, 0], [0, 0.5]])
    queue = grand.Queue(horizon=2, arrival_rate=2, servers=1, service=1, patience=1, interarrival=gaps)
    result = grand.solve(queue, method="frontier", periodic=True, report_every=2)
    assert result.p_delay[0] == pytest.approx(1 - (np.exp(-3) + np.exp(-1)) / 2, rel=1e-3)


def test_a_very_short_epoch_does_not_swell_the_estimate(little_work):
    servers = grand.Profile([0, 1, 1 + 1e-9], [1, 2, 1])
    queue = grand.Queue(horizon=3, arrival_rate=2, servers=servers, service=1, patience=1)
    result, exact = (grand.solve(queue, method=method, report_every=1) for method in ("frontier", "ctmc"))
    assert miss(result, exact)[0] <= 1e-3
