"""Closed forms, and cases that other calculators have got wrong."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import grand
from tests.paper_grid import ACCURACY, OPTIONS, Instance, references, wre
from tests.rounding import same

CALLS = grand.Queue(arrival_rate=100 / 30, servers=12, service=3, patience=5)


def solve(queue, **options):
    return grand.solve(queue, method="ctmc", **options)


def long_run(queue, within=1 / 3):
    return solve(queue, periodic=True, within=within).summary


def test_an_overloaded_interval_is_not_a_service_level_of_zero():
    queue = grand.Queue(horizon=1800, arrival_rate=428 / 1800, servers=60, service=258)
    assert solve(queue, within=20).service_level[0] == pytest.approx(0.668254, abs=5e-7)


def test_no_steady_state_is_an_error_that_gives_the_load():
    with pytest.raises(grand.UnstableError, match=r"load is 15\.9"):
        long_run(grand.Queue(horizon=1800, arrival_rate=44.34 / 1800, servers=14, service=646))


def test_erlang_c_at_a_large_size():
    queue = grand.Queue(arrival_rate=487, servers=500, service=1)
    assert long_run(queue)["p_delay"] == pytest.approx(0.4464745453, abs=5e-11)


def test_erlang_c():
    found = long_run(CALLS.replace(servers=14, patience=None))
    assert (found["service_level"], found["p_delay"]) == pytest.approx((0.88835, 0.17413), abs=5e-6)
    assert found["mean_wait"] * 60 == pytest.approx(7.836, abs=5e-4)


def test_erlang_a():
    found = long_run(CALLS)
    expected = {"p_delay": 0.3318020355, "p_abandon": 0.0427111057, "service_level": 0.7722793077}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 1e-3), ("ctmc", 0.03)])
def test_a_patience_law_is_not_dropped(method, tolerance):
    result = grand.solve(CALLS.replace(patience=grand.Erlang(5, 2)), method=method, periodic=True)
    assert result.p_abandon[0] == pytest.approx(0.025339, rel=tolerance)
    assert result.mean_queue[0] + result.mean_busy[0] == pytest.approx(10.821719, rel=tolerance / 5)
    assert any("longest-wait rule" in note for note in result.notes) == (method == "ctmc")


def test_transient_from_empty():
    result = solve(CALLS.replace(horizon=15, arrival_rate=grand.Profile([0, 5], [2, 4])), report_every=5)
    assert result.mean_queue[2] + result.mean_busy[2] == pytest.approx(10.8052215, abs=5e-8)


def test_the_three_service_levels():
    found = long_run(grand.Queue(arrival_rate=50 / 1800, servers=9, service=240, patience=60), within=20)
    names = ("service_level", "service_level_without_short_abandons", "service_level_of_served")
    assert [found[name] for name in names] == pytest.approx([0.8800, 0.9173, 0.9464], abs=5e-5)


def test_an_interval_with_no_calls():
    result = solve(CALLS.replace(horizon=180, arrival_rate=[3, 0, 0], servers=[12, 12, 0]))
    assert result.arrivals == same([180, 0, 0])
    assert np.isnan(result.service_level[1:]).all()
    assert result.mean_queue[2] < 1e-12
    assert np.isnan(result.occupancy[2])


def test_zero_servers():
    """With none before it either, the gap's Poisson arrivals are all still there when two servers come on."""
    queue = grand.Queue(horizon=30, arrival_rate=[0, 0.3, 0], servers=[2, 0, 2], service=4)
    result, arrived = solve(queue, report_every=5), stats.poisson(3)
    assert result.mean_busy[2:4].tolist() == [0, 0]
    assert result.service_level[2:4].tolist() == [0, 0]
    assert result.mean_queue[3] == pytest.approx(1.5)
    assert result.mean_busy[4] == pytest.approx(arrived.expect(lambda n: np.minimum(n, 2)))
    assert result.mean_queue[4] == pytest.approx(arrived.expect(lambda n: np.maximum(n - 2, 0)))
    assert result.virtual_wait_sf([9.99, 10])[2] == pytest.approx([1, 0])


@pytest.mark.parametrize("shift_end", ["idle_first", "random", "preemptive"])
def test_a_boundary_that_changes_nothing(shift_end):
    constant = CALLS.replace(horizon=60, shift_end=shift_end)
    one, other = (
        solve(queue, report_every=15, within=1) for queue in (constant, constant.replace(servers=[12] * 4))
    )
    assert one.to_frame().to_numpy() == pytest.approx(other.to_frame().to_numpy(), rel=1e-10, nan_ok=True)


def test_customers_who_are_never_served_are_noted():
    result = solve(grand.Queue(horizon=10, arrival_rate=1, servers=0, service=1))
    assert (result.service_level[0], result.p_abandon[0]) == (0, 0)
    assert np.isnan(result.mean_wait[0])
    assert "10 customers wait for ever" in result.notes[0]


def test_a_closed_night_keeps_the_mean_wait_of_the_few_who_last():
    """A customer of time t lasts until the servers come at 20 with the chance exp(t - 20)."""
    queue = grand.Queue(
        horizon=21, arrival_rate=1e-3, servers=grand.Profile([0, 20], [0, 30]), service=1, patience=1
    )
    waits = 20 - np.arange(20) - 1 / (math.e - 1)
    assert solve(queue, report_every=1).mean_wait[:20] == pytest.approx(waits, rel=1e-8)


def test_erlang_b_holds_for_any_service_law():
    blocking = stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)
    looping = grand.PhaseType([0.3, 0.7], [[-2, 1], [0.5, -1]])
    queue = grand.Queue(arrival_rate=4 / looping.mean, servers=5, service=looping, waiting_room=0)
    assert long_run(queue)["p_blocked"] == pytest.approx(blocking, rel=1e-10)


@pytest.mark.parametrize(
    "law", [grand.Erlang(1, 6), grand.TwoMoment(1, 5), grand.PhaseType([0.3, 0.7], [[-3, 2], [0.5, -2]])]
)
def test_pollaczek_khinchine(law):
    found = long_run(grand.Queue(arrival_rate=0.8 / law.mean, servers=1, service=law))
    assert found["mean_wait"] == pytest.approx(4 * law.mean * (1 + law.scv) / 2, rel=1e-9)


def test_renewal_arrivals_do_not_see_time_averages():
    root = brentq(lambda x: (2.4 / (2.4 + 1 - x)) ** 3 - x, 0, 0.99, xtol=1e-15)
    found = long_run(
        grand.Queue(arrival_rate=0.8, servers=1, service=1, interarrival=grand.Erlang(7, 3)), within=2
    )
    assert found["p_delay"] == pytest.approx(0.8, rel=1e-10)
    assert found["service_level"] == pytest.approx(1 - root * math.exp(-2 * (1 - root)), rel=1e-10)
    assert found["mean_wait"] == pytest.approx(root / (1 - root), rel=1e-10)


def test_patience_as_long_as_service_makes_the_number_present_poisson():
    result = solve(
        grand.Queue(horizon=3, arrival_rate=3000, servers=2500, service=1, patience=1), report_every=1
    )
    present = stats.poisson(3000 * (1 - math.exp(-2)))
    lengths = np.arange(1, result.queue_pmf.shape[1])
    assert result.queue_pmf[2, 1:] == pytest.approx(present.pmf(2500 + lengths), abs=1e-12)


def test_a_tiny_chance_of_waiting_keeps_its_relative_accuracy():
    result = solve(grand.Queue(horizon=4, arrival_rate=5, servers=19, service=1, patience=1), report_every=2)
    assert result.p_delay[1] == pytest.approx(stats.poisson.sf(18, 5 * (1 - math.exp(-2))), rel=1e-8)


@pytest.mark.parametrize("instance", [instance for instance in references() if instance.scv == 1], ids=str)
def test_the_papers_exponential_instances(instance):
    result = solve(instance.queue(), **OPTIONS)
    for name, exact in references()[instance].items():
        assert wre(getattr(result, name), exact) < ACCURACY[name], name


@pytest.mark.parametrize("scv", [0.5, 2])
def test_the_longest_wait_rule_on_the_papers_instances(scv):
    instance = Instance(2, 1, 2, 0.75, scv)
    assert wre(solve(instance.queue(), **OPTIONS).mean_queue, references()[instance]["mean_queue"]) < 0.02
