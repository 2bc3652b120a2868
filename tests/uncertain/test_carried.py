"""Draws that hand their queue to the next: a horizon that repeats, and `DayFactor(every=)`."""

import numpy as np
import pytest
from scipy.special import roots_genlaguerre

import grand
from grand.methods.auto.simulation import Pilot
from grand.methods.registry import METHODS
from grand.methods.uncertain.stretches import stretch
from grand.model.measures import JUDGED
from grand.model.request import make_request
from grand.model.tallies import wre
from tests.uncertain import twin

RATES, SERVERS = [0.5, 0.9, 0.7, 1.0], [3, 4, 5, 3]
DAY = grand.Queue(horizon=40, arrival_rate=RATES, servers=SERVERS, service=3)
TWO = grand.Outcomes([0.8, 1.8], weights=[0.8, 0.2])


def assert_like_twin(result, factors, weights, rows_a_draw, tol):
    patience = result.queue.patience and result.queue.patience.mean
    laws = twin.queue_laws(RATES, SERVERS, 3, patience, 10, factors, weights, rows_a_draw, result.periodic)
    mean, variance = twin.moments(np.tensordot(weights, laws, 1), SERVERS)
    assert max(wre(result.mean_queue, mean), wre(result.var_queue, variance)) <= result.error <= tol
    return twin.moments(laws, SERVERS)[0]


def test_an_overloaded_outcome_leaves_a_repeating_day_stable():
    queue = DAY.replace(shift_end="preemptive", uncertainty=TWO)
    with pytest.raises(grand.UnstableError):
        grand.solve(queue.replace(uncertainty=grand.Outcomes([1.8])), periodic=True)
    result = grand.solve(queue, periodic=True, tol=1e-4)
    given = assert_like_twin(result, TWO.factors, TWO.weights, 4, 1e-4)
    assert result.quantile("mean_queue", [0.8, 0.81]) == pytest.approx(given.T, rel=1e-3)


def test_a_repeating_day_is_unstable_if_its_mean_is():
    with pytest.raises(grand.UnstableError):
        grand.solve(DAY.replace(uncertainty=grand.Outcomes([0.5, 3.5])), periodic=True)


@pytest.mark.parametrize(("periodic", "every"), [(False, 10), (False, 30), (True, 20)])
def test_a_factor_that_is_drawn_again_agrees_with_dense_matrices(periodic, every):
    queue = DAY.replace(patience=8, shift_end="preemptive", uncertainty=grand.DayFactor(0.25, every))
    points, weights = roots_genlaguerre(12, 15)
    result = grand.solve(queue, periodic=periodic)
    assert_like_twin(result, points / 16, weights / weights.sum(), every // 10, 1e-3)
    with pytest.raises(grand.UnsupportedError, match=r"drawn [24] times"):
        result.summary_quantile("mean_queue", 0.5)


@pytest.mark.parametrize(("method", "tol"), [("ctmc", 1e-6), ("frontier", 2e-3), ("grand", 1e-2)])
def test_outcomes_that_hardly_differ_give_the_plain_cycle(method, tol):
    """Waits run over the end of the cycle, through a spell with no staff, and the last row is short."""
    queue = grand.Queue(horizon=60, arrival_rate=[0.3, 0.9, 1], servers=[0, 5, 2], service=2, patience=4)
    options = {"periodic": True, "report_every": 25, "within": 3, "max_wait": 30}
    plain = grand.solve(queue, method="ctmc", **options)
    pooled = grand.solve(
        queue.replace(uncertainty=grand.Outcomes([1, 1 + 1e-9])), method=method, tol=tol, **options
    )
    for name in (*JUDGED, "overtime"):
        assert wre(getattr(pooled, name), getattr(plain, name)) < tol * (10 if name == "overtime" else 1), (
            name
        )
    assert pooled.virtual_wait_sf([5, 25]) == pytest.approx(plain.virtual_wait_sf([5, 25]), abs=2 * tol)
    assert pooled.periodic and list(pooled.servers) == [0, 5, 2]


def test_draws_may_fall_inside_a_row():
    queue = DAY.replace(patience=8, uncertainty=grand.DayFactor(0.2, every=15))
    fine, coarse = (grand.solve(queue, report_every=step, within=1) for step in (5, 20))
    assert coarse.summary["service_level"] == pytest.approx(fine.summary["service_level"], rel=1e-4)
    assert coarse.var_queue == pytest.approx(fine.var_queue[::4], rel=2e-3)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_method_that_cannot_mix_its_states_agrees_with_one_that_can(periodic):
    uncertainty = TWO if periodic else grand.DayFactor(0.05, every=60)
    queue = DAY.replace(horizon=120, patience=2, uncertainty=uncertainty)
    ours, exact = (
        grand.solve(queue, method=name, periodic=periodic, within=1) for name in ("frontier", "ctmc")
    )
    assert max(wre(getattr(ours, name), getattr(exact, name)) for name in JUDGED) <= ours.error <= 1.2e-3


def test_it_says_so_if_the_queue_remembers_too_long_for_that():
    with pytest.raises(grand.TooLargeError, match="still feels one draw"):
        grand.solve(DAY.replace(horizon=8, patience=9, uncertainty=TWO), method="frontier", periodic=True)


def test_a_queue_that_empties_overnight_needs_only_plain_cycles():
    queue = DAY.replace(horizon=200, arrival_rate=[1, 0], servers=3, patience=2)
    pooled = grand.solve(queue.replace(uncertainty=TWO), periodic=True)
    each = [grand.solve(queue.replace(arrival_rate=[f, 0]), periodic=True).abandonments for f in TWO.factors]
    assert pooled.abandonments == pytest.approx(np.dot(TWO.weights, each))


def test_going_on_from_a_pooled_result_draws_afresh():
    queue = DAY.replace(patience=8, uncertainty=grand.DayFactor(0.2))
    both = queue.replace(
        horizon=80, arrival_rate=RATES * 2, servers=SERVERS * 2, uncertainty=grand.DayFactor(0.2, every=40)
    )
    second = grand.solve(queue, initial=grand.solve(queue))
    assert second.mean_queue == pytest.approx(grand.solve(both).mean_queue[4:], rel=1e-3)
    with pytest.raises(grand.UnsupportedError, match="pools several outcomes"):
        grand.solve(DAY, initial=grand.solve(DAY.replace(uncertainty=TWO), method="frontier"))


def test_states_in_different_expansions_are_mixed():
    queue = DAY.replace(servers=[6, 8], service=grand.Erlang(6, 3), patience=4, uncertainty=TWO)
    counted, expanded = (
        grand.solve(queue, method="ctmc", periodic=True, depth=d, tol=1e-4) for d in (None, 4)
    )
    assert wre(expanded.mean_queue, counted.mean_queue) < max(expanded.error, 1e-4) < 0.01


def test_a_stay_has_the_service_of_its_own_hour_in_every_draw():
    """With ample servers and one outcome in effect, a stay is a service. It is fitted, and so kept apart."""
    service = [grand.Lognormal(mean, 1) for mean in (0.1, 0.3)]
    queue = grand.Queue(horizon=40, arrival_rate=0.1, servers=4, service=service)
    result = grand.solve(queue.replace(uncertainty=grand.DayFactor(1e-3, 20)), stay_limit=0.3, tol=0.05)
    assert result.mean_stay == pytest.approx([0.1, 0.3], rel=0.02)
    assert result.p_long_stay == pytest.approx([law.sf(0.3) for law in service], rel=0.1)


def test_returns_that_are_fed_back_cross_a_draw_at_the_right_time():
    revisit = grand.Return(0.5, grand.Erlang(4, 4))
    queue = grand.Queue(horizon=24, arrival_rate=[0, 0, 3, 0, 0, 0], servers=6, service=0.5, revisit=revisit)
    request, ctmc = make_request(queue), METHODS["ctmc"]
    at_the_draw = ctmc.solve(stretch(request, np.array([0.0, 12.0]), 0))
    later = ctmc.solve(stretch(request, request.edges[3:], at_the_draw))
    assert wre(later.arrivals, ctmc.solve(request).arrivals[3:]) < 5e-3


def test_a_closed_night_does_not_hide_those_who_will_come_back():
    queue = DAY.replace(arrival_rate=[1, 0], servers=[3, 0], waiting_room=0, uncertainty=TWO)
    with pytest.raises(grand.TooLargeError, match="still feels one draw"):
        grand.solve(queue.replace(service=1, redial=grand.Return(0.5, 30)), method="ctmc", periodic=True)
    soon = grand.solve(queue.replace(servers=3, service=1, redial=grand.Return(0.5, 0.2)), periodic=True)
    assert soon.method == "ctmc"


def test_auto_simulates_classes_that_turn_out_to_be_there_at_a_draw(monkeypatch):
    monkeypatch.setattr(Pilot, "within_budget", lambda pilot: pilot.result)
    classes = [grand.CustomerClass("urgent", 0.3), grand.CustomerClass("other", 0.7)]
    queue = DAY.replace(
        horizon=12, arrival_rate=[2, 0], servers=3, service=1, classes=classes, uncertainty=TWO
    )
    assert grand.solve(queue, periodic=True).method == "simulation"
