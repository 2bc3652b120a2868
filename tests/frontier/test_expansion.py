"""The expansion of the service phases, against the full chain and against the simulator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grand
from grand.engines.frontier import cost
from grand.engines.frontier.solver import estimated_seconds
from grand.model.request import make_request
from grand.model.tallies import wre
from tests.frontier.queues import miss, phased_queue

LOGNORMAL = grand.fit_phase_type(grand.Lognormal(1, 1.5), 3)
DAY = grand.Queue(horizon=12, arrival_rate=[6, 10, 7], servers=[8, 10, 7, 9], service=LOGNORMAL, patience=2)
OPTIONS = {"within": 0.25, "report_every": 1}


def frontier(queue, **options):
    return grand.solve(queue, method="frontier", **OPTIONS | options)


def full_chain(queue, **options):
    return grand.solve(queue, method="ctmc", tol=1e-7, **OPTIONS | options)


@pytest.fixture
def no_counts(monkeypatch):
    monkeypatch.setattr(cost.Forecast, "counts_effort", np.inf)


@pytest.mark.parametrize("seed", [*range(10), 11, 20])
def test_the_stated_error_holds_on_random_queues(no_counts, seed):
    rng = np.random.default_rng(seed)
    queue, options = phased_queue(rng, rng.choice([6, 12, 20]))
    result, exact = frontier(queue, **options), full_chain(queue, **options)
    assert miss(result, exact)[0] <= 2 * result.error <= 2e-3
    assert wre(result.overtime, exact.overtime) < 1e-3
    assert np.abs(result.virtual_wait_sf(0.1) - exact.virtual_wait_sf(0.1)).mean() < 2e-3
    assert np.abs(result.queue_pmf[:, :3] - exact.queue_pmf[:, :3]).mean() < 1e-3


def test_each_depth_gains_most_of_a_digit_and_is_counted_in_the_error():
    exact = full_chain(DAY, periodic=True)
    results = [frontier(DAY, periodic=True, depth=depth, tol=1e-5) for depth in range(4)]
    misses = np.array([miss(result, exact)[0] for result in results])
    assert misses[0] > 0.02
    assert (misses[1:] < misses[:-1] / 6).all()
    assert (misses <= [2 * result.error for result in results]).all()
    assert [note.topic for note in results[1].notes] == ["tol_missed"]
    assert frontier(DAY, periodic=True, depth=1).notes == ()


def test_depth_0_is_exponential_service():
    queue = DAY.replace(arrival_rate=6, servers=7)
    result = frontier(queue, periodic=True, depth=0)
    assert miss(result, full_chain(queue.replace(service=1), periodic=True))[0] < 0.02 < result.error


def test_nothing_is_lost_once_the_depth_reaches_the_servers(no_counts):
    queue = DAY.replace(arrival_rate=2, servers=[2, 3, 1], shift_end="random")
    result = frontier(queue, tol=1e-5, initial=4)
    assert miss(result, full_chain(queue, initial=4))[0] < 2 * result.error <= 2e-5


def test_a_tight_tolerance_is_met(no_counts):
    result = frontier(DAY, tol=1e-5)
    assert miss(result, full_chain(DAY))[0] < 2 * result.error <= 2e-5


def test_one_run_at_delta_is_expanded_too():
    result = frontier(DAY, delta=0.05, depth=2)
    assert miss(result, full_chain(DAY))[0] < 2 * result.error < 0.05


@pytest.mark.parametrize(("first", "second"), [(40, 3), (3, None)])
def test_going_on_from_either_basis_through_a_change_of_shape(first, second):
    later = DAY.replace(servers=[6, 3], arrival_rate=4, service=grand.Erlang(1, 2))
    earlier = pickle.loads(pickle.dumps(frontier(DAY, depth=first)))
    result = frontier(later, initial=earlier, depth=second)
    assert miss(result, full_chain(later, initial=full_chain(DAY)))[0] < 2 * result.error < 4e-3


@pytest.mark.parametrize(
    ("service", "patience"),
    [(LOGNORMAL, grand.Lognormal(1, 1.5)), (grand.Erlang(1, 4), None)],
    ids=["lognormal", "erlang"],
)
def test_a_cold_start_and_an_outage_of_many_servers_are_as_simulated(service, patience):
    queue = grand.Queue(
        horizon=6, arrival_rate=100, servers=[80, 100, 100, 30, 120, 110], service=service, patience=patience
    )
    result, simulated = frontier(queue), grand.simulate(queue, replications=10_000, seed=1, **OPTIONS)
    assert result.error <= 1e-3
    for name in ("mean_queue", "var_queue", "p_late", "service_level", "mean_wait", "overtime"):
        ours, widths = getattr(result, name), getattr(simulated.half_width, name)
        assert (np.abs(ours - getattr(simulated, name)) <= 2 * widths + 3 / 10_000).all(), name


def test_a_depth_out_of_reach_is_told(no_counts, monkeypatch):
    monkeypatch.setattr(cost, "_DEEPENING_SECONDS", (0.0, 0.0))
    result = frontier(DAY, tol=1e-6)
    assert 1e-6 < miss(result, full_chain(DAY))[0] < 2 * result.error
    assert "depth=2" in result.notes[0]


def test_the_counts_take_over_where_the_depth_needed_costs_more(monkeypatch):
    monkeypatch.setattr(cost.Forecast, "depths", lambda *_: range(3))
    monkeypatch.setattr(cost, "_DEEPENING_SECONDS", (0.0, 0.0))
    result, counted = (frontier(DAY, tol=1e-5, depth=depth) for depth in (None, 40))
    assert result.error <= 1e-5
    assert_allclose(result.mean_queue, counted.mean_queue, rtol=1e-4, atol=1e-9)


def test_the_forecast_grows_with_the_servers_no_faster_than_for_exponential_service():
    def growth(service):
        queues = (DAY.replace(arrival_rate=n, servers=n, service=service) for n in (300, 3000))
        few, many = (estimated_seconds(make_request(queue)) for queue in queues)
        return many / few

    assert 1 < growth(grand.fit_phase_type(grand.Lognormal(1, 1.5), 6)) < 2 * growth(1)
