"""Orders of convergence, error estimates and the edges of the model, against ctmc and closed forms."""

import numpy as np
import pytest

import grand
from grand.model.measures import JUDGED
from grand.model.tallies import wre
from tests.ctmc.random_queues import random_case
from tests.paper_grid import OPTIONS, Instance, references


def small_queue(scv):
    return grand.Queue(
        horizon=120,
        arrival_rate=[0.15, 0.4, 0.2],
        servers=[2, 4, 3, 2],
        service=grand.TwoMoment(10, scv),
        patience=grand.TwoMoment(15, scv),
        interarrival=grand.TwoMoment(1, scv),
        waiting_room=6,
    )


def worst_error(result, exact):
    """Over the measures that are not next to nothing."""
    names = [name for name in JUDGED if np.nansum(getattr(exact, name)) > 1e-4]
    return max(wre(getattr(result, name), getattr(exact, name)) for name in names)


def assert_matches_ctmc(queue, tol=1e-3, **options):
    result = grand.solve(queue, method="grand", tol=tol, **options)
    exact = grand.solve(queue, method="ctmc", **options)
    assert result.error <= tol
    assert worst_error(result, exact) <= tol
    assert result.summary == pytest.approx(exact.summary, rel=2 * tol, abs=1e-6, nan_ok=True)
    return result, exact


@pytest.mark.parametrize("scv", [0.5, 1, 2])
def test_one_run_is_first_order_and_two_are_second_order(scv):
    queue, options = small_queue(scv), {"periodic": True, "report_every": 10, "within": 5}
    exact = grand.solve(queue, method="ctmc", **options)
    runs = [grand.solve(queue, method="grand", delta=delta, **options) for delta in (0.125, 0.0625, 0.03125)]
    for name in JUDGED[1:]:
        (long, middle, short), truth = (getattr(run, name) for run in runs), getattr(exact, name)
        assert wre(middle, truth) / wre(short, truth) == pytest.approx(2, rel=0.1), name
        assert wre(2 * middle - long, truth) / wre(2 * short - middle, truth) > 3.7, name
    for run in runs:
        assert run.error == pytest.approx(worst_error(run, exact), rel=0.25)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_tol_is_reached(tol):
    result, exact = assert_matches_ctmc(small_queue(0.5), tol, report_every=10, within=5)
    assert wre(result.queue_pmf, exact.queue_pmf) <= tol


@pytest.mark.parametrize("seed", range(12))
def test_random_queues(seed):
    case = random_case(100 + seed, ["idle_first", "random", "preemptive"][seed % 3], seed % 4 == 0)
    assert_matches_ctmc(case.queue, **case.options)


@pytest.mark.parametrize("within", [0.01, np.pi, 31 / 3, 400, 1e9])
@pytest.mark.parametrize("periodic", [False, True])
def test_any_within(within, periodic):
    queue = small_queue(1)
    if within < 1e9:
        assert_matches_ctmc(queue, report_every=30, within=within, periodic=periodic)
    else:
        result = grand.solve(queue, method="grand", delta=0.5, within=within, periodic=periodic)
        assert not result.p_late.any()
        np.testing.assert_allclose(result.service_level_of_served, 1, atol=0.003 if not periodic else 1e-5)


@pytest.mark.parametrize("seed", [209, 233, 256])
def test_a_within_that_stays_close_to_a_whole_period(seed):
    case = random_case(seed, ["idle_first", "random", "preemptive"][seed % 3], seed % 4 == 0)
    assert_matches_ctmc(case.queue, **{**case.options, "within": case.options["within"] * 1.13})


def test_periods_longer_than_a_service_are_not_called_accurate():
    queue = grand.Queue(horizon=30, arrival_rate=40, servers=50, service=1e-3, patience=1e-3, waiting_room=20)
    result = grand.solve(queue, method="grand", delta=15, periodic=True, within=20)
    assert result.error >= 1 and "far off" in result.notes[0]


def test_virtual_wait_jumps_when_servers_come_on():
    queue = grand.Queue(horizon=30, arrival_rate=0.5, servers=[2, 0, 2], service=2, patience=8)
    result, exact = assert_matches_ctmc(queue, report_every=5, within=5)
    waits = [0, 0.7, 4.999, 5, 5.001, 12.3, 40]
    np.testing.assert_allclose(result.virtual_wait_sf(waits), exact.virtual_wait_sf(waits), atol=1e-3)
    assert result.virtual_wait_sf(4.999)[3] == pytest.approx(1)


EDGES = {
    "no arrivals": ({"arrival_rate": 0}, {"initial": 5}),
    "no servers": ({"servers": 0}, {"within": 3}),
    "no servers and no patience": ({"servers": 0, "patience": None}, {"within": 1e12}),
    "stranded at the end": ({"servers": [2, 0], "patience": None}, {"within": 2}),
    "never served, for ever": ({"servers": 0}, {"periodic": True, "within": 30}),
    "full for ever": ({"servers": 0, "patience": None, "waiting_room": 3}, {"periodic": True}),
    "no room": ({"waiting_room": 0}, {"periodic": True, "within": 1}),
    "a long backlog": ({"patience": None}, {"initial": 150, "within": 105}),
    "heavy load": ({"patience": None, "arrival_rate": [1.1, 0.6], "servers": 2}, {"periodic": True}),
    "many servers": ({"arrival_rate": [90, 110], "servers": [190, 215]}, {"within": 0.1}),
    "many phases": ({"service": grand.Erlang(2, 5), "patience": grand.Erlang(3, 3), "waiting_room": 5}, {}),
}


@pytest.mark.parametrize("name", EDGES)
def test_edges(name):
    changes, options = EDGES[name]
    queue = grand.Queue(horizon=20, arrival_rate=[1, 0.5], servers=[2, 3], service=2, patience=4)
    assert_matches_ctmc(queue.replace(**changes), report_every=5, **options)


def test_an_overloaded_interval():
    queue = grand.Queue(horizon=30, arrival_rate=428 / 30, servers=60, service=258 / 60)
    result = grand.solve(queue, method="grand", within=1 / 3, tol=1e-5)
    assert result.summary["service_level"] == pytest.approx(0.668254, abs=7e-6)


def test_an_instance_of_the_paper():
    instance = Instance(1, 1, 2, 0.75, 1)
    result = grand.solve(instance.queue(), method="grand", **OPTIONS)
    for name, values in references()[instance].items():
        assert wre(getattr(result, name), values) < 1e-3


@pytest.mark.parametrize(("first", "second"), [("grand", "grand"), ("grand", "ctmc"), ("ctmc", "grand")])
def test_going_on_from_either_method(first, second):
    whole = small_queue(2).replace(arrival_rate=[0.4, 0.2], servers=[4, 2])
    morning = grand.solve(whole.replace(horizon=60, arrival_rate=0.4, servers=4), method=first)
    later = whole.replace(horizon=60, arrival_rate=0.2, servers=2)
    result = grand.solve(later, method=second, initial=morning, report_every=10)
    exact = grand.solve(whole, method="ctmc", report_every=10)
    assert result.error >= morning.error
    for name in ("mean_queue", "mean_wait", "abandonments"):
        assert wre(getattr(result, name), getattr(exact, name)[6:]) < 1e-3
