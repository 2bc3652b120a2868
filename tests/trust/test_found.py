"""The right values for queues on which methods once disagreed."""

import math

import numpy as np
import pytest

import grand
from grand.methods.registry import method_of
from grand.model.measures import JUDGED
from grand.model.request import make_request
from grand.model.tallies import wre
from tests.trust.cases import draw_case
from tests.trust.differential import judge

HALF_AT_ONCE = grand.Empirical([0.0, 5.0])


def assert_simulated(result, name, row, exact):
    width = getattr(result.half_width, name)[row]
    assert abs(getattr(result, name)[row] - exact) < 2 * width < 0.1 * exact


def test_a_patience_of_no_length_is_over_before_the_queue_is_counted():
    queue = grand.Queue(horizon=1, arrival_rate=0, servers=0, service=1, patience=HALF_AT_ONCE)
    assert_simulated(grand.simulate(queue, replications=4000, seed=1, initial=4), "mean_queue", 0, 2)


def test_a_service_of_no_length_is_over_before_the_servers_are_counted():
    queue = grand.Queue(horizon=2, arrival_rate=0, servers=[0, 1], service=HALF_AT_ONCE)
    result = grand.simulate(queue, replications=4000, seed=1, initial=2)
    assert_simulated(result, "mean_busy", 1, 3 / 4)
    assert_simulated(result, "mean_queue", 1, 1 / 2)
    assert_simulated(result, "p_delay", 1, 3 / 4)


def test_a_note_says_when_a_rare_event_sets_a_simulated_error():
    queue = grand.Queue(horizon=20, arrival_rate=2, servers=3, service=1, patience=20_000)
    result = grand.simulate(queue, replications=8000, seed=1, report_every=10)
    assert result.error > 0.5
    assert "too seldom to measure: abandonments, p_abandon." in result.notes[-1]
    common = set(JUDGED) - {"abandonments", "p_abandon", "p_blocked"}
    rest = max(getattr(result.half_width, name).sum() / getattr(result, name).sum() for name in common)
    assert f"at most {rest:.2g}." in result.notes[-1]
    assert len(grand.simulate(queue.replace(patience=2), replications=8000, seed=1).notes) == 1


def test_a_steady_state_from_a_fit_is_not_called_exact():
    queue = grand.Queue(arrival_rate=5, servers=6, service=grand.Erlang(1, 2), patience=grand.Weibull(2, 0.5))
    assert grand.steady_state(queue).formula.startswith("exact")
    fitted = grand.steady_state(queue.replace(service=grand.Lognormal(1, 1)))
    assert fitted.method == "frontier"
    assert "no formula is exact" in fitted.formula


def test_baselines_notice_a_change_of_shape_that_keeps_the_scv():
    def notes(*service):
        queue = grand.Queue(horizon=2, arrival_rate=1, servers=2, service=service)
        return " ".join(grand.solve(queue, method="infinite_server").notes)

    assert "keep the shape" in notes(grand.Hyperexponential(1, 4), grand.TwoMoment(1, 4, kappa=0.9))
    assert "keep the shape" not in notes(grand.Hyperexponential(1, 4), grand.Hyperexponential(np.pi, 4))


def test_a_steady_state_takes_a_value_that_is_repeated_over_a_horizon():
    queue = grand.Queue(horizon=2, arrival_rate=0.5, servers=[1, 1], service=grand.Erlang(1, 2))
    for method in ("auto", "frontier"):
        # Pollaczek and Khinchine.
        assert math.isclose(grand.steady_state(queue, method=method).mean_queue, 0.375, rel_tol=2e-3)


RARE = {
    "a queue that has all but drained": (
        grand.Queue(
            horizon=6,
            arrival_rate=1.65,
            servers=4,
            service=grand.Erlang(0.26, 2),
            interarrival=grand.Erlang(1, 2),
        ),
        {"report_every": 2, "initial": 9},
    ),
    "a rare queue in a day that ends with no servers": (
        grand.Queue(
            horizon=3,
            arrival_rate=[0.43, 0],
            servers=[1, 3, 1, 0],
            service=grand.Erlang(0.36, 2),
            interarrival=grand.Erlang(1, 2),
            shift_end="random",
        ),
        {"report_every": 0.75},
    ),
    "a cycle with hardly a wait": (
        grand.Queue(horizon=1.5, arrival_rate=0.2, servers=4, service=0.4, patience=1),
        {"report_every": 0.375, "within": 0.125, "periodic": True},
    ),
}


@pytest.mark.parametrize("method", ["frontier", "grand"])
@pytest.mark.parametrize("name", RARE)
def test_error_covers_rare_measures(name, method):
    queue, options = RARE[name]
    exact = grand.solve(queue, method="ctmc", **options)
    result = grand.solve(queue, method=method, tol=0.01, **options)
    for measure in ("mean_queue", "var_queue", "p_late"):
        values, right = getattr(result, measure), getattr(exact, measure)
        assert np.abs(values - right).sum() <= 2 * result.error * max(right.sum(), 1e-6 * len(right))


def test_initial_customers_with_no_patience_count_as_abandonments():
    queue = grand.Queue(horizon=1, arrival_rate=0, servers=0, service=1, patience=grand.Empirical([0, 5]))
    assert grand.solve(queue, method="frontier", initial=4).abandonments[0] == pytest.approx(2)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(406, id="the variance of a slow cycle"),
        pytest.param(21508, id="a cycle that only overtime keeps stable"),
        pytest.param(1053, id="rare waits that are longer than the cycle"),
        pytest.param(31336, id="rare abandonment in a slow cycle"),
        pytest.param(1225, id="rare abandonment with nobody on duty"),
        pytest.param(20455, id="the wait of very few arrivals"),
    ],
)
def test_frontier_has_no_fault_in_cases_once_wrong(seed):
    verdict = judge(seed, methods=("ctmc", "frontier"))
    assert "frontier" in verdict.answered
    assert verdict.faults == []


@pytest.mark.parametrize(("patience", "expected"), [(1, [3, 0]), (2, [0, 3])])
def test_initial_customers_who_give_up_at_a_row_of_a_later_horizon_count_in_it(patience, expected):
    queue = grand.Queue(
        horizon=1, arrival_rate=0, servers=0, service=1, patience=grand.Deterministic(patience)
    )
    first = grand.solve(queue, method="frontier", initial=3)
    second = grand.solve(queue.replace(horizon=2), method="frontier", initial=first, report_every=1)
    assert first.abandonments.sum() == pytest.approx(0)
    assert second.abandonments == pytest.approx(expected)


def test_error_covers_two_extrapolations_that_agree_by_chance():
    case = draw_case(40164)
    exact, result = (
        grand.solve(case.queue, method=method, **case.options) for method in ("ctmc", "frontier")
    )
    values, right = result.service_level_of_served, exact.service_level_of_served
    assert np.abs(values - right).sum() <= 2 * result.error * right.sum()


def test_frontier_serves_nobody_by_dropping_old_cells():
    """One service in a million ends in time for a waiting customer, and those few set the mean wait."""
    queue = grand.Queue(horizon=3, arrival_rate=1, servers=1, service=1e6, patience=1)
    exact, result = (
        grand.solve(queue, method=method, report_every=3, max_wait=0) for method in ("ctmc", "frontier")
    )
    assert result.mean_wait[0] == pytest.approx(exact.mean_wait[0], rel=2e-3)


def test_periods_are_short_beside_the_arrivals_where_the_room_fills():
    queue = grand.Queue(horizon=3, arrival_rate=193, servers=160, service=1, waiting_room=0)
    options = {"report_every": 0.5, "initial": 102}
    stepped, exact = grand.solve(queue, method="grand", tol=0.01, **options), grand.solve(queue, **options)
    assert wre(stepped.p_blocked, exact.p_blocked) < stepped.error < 0.01


def test_a_room_that_is_always_full_has_no_variance():
    queue = grand.Queue(horizon=1.5, arrival_rate=25, servers=0, service=1, waiting_room=320)
    assert grand.solve(queue, method="grand", periodic=True).var_queue[0] < 1e-8


@pytest.mark.parametrize("load", [0.9, 0.97, 0.995])
def test_the_error_covers_the_variance_of_a_queue_that_forgets_slowly(load):
    queue = grand.Queue(horizon=2, arrival_rate=[load, np.nextafter(load, 1)], servers=1, service=1)
    result = grand.solve(queue, periodic=True)
    exact = load**2 * (1 + load - load**2) / (1 - load) ** 2
    assert abs(result.var_queue[0] / exact - 1) < result.error < 1e-8


def test_the_error_counts_rounding_in_a_row_where_next_to_nobody_is_served():
    def solved(unit):
        servers = grand.Profile(np.array([0, 0.5, 2.25, 2.75]) * unit, [3, 0, 1, 0])
        service = grand.TwoMoment(0.5 * unit, 2)
        queue = grand.Queue(horizon=3 * unit, arrival_rate=13 / unit, servers=servers, service=service)
        return grand.solve(queue, report_every=0.5 * unit, tol=1e-12)

    one, other = solved(1), solved(7)
    assert wre(one.mean_wait, other.mean_wait / 7) < one.error + other.error


@pytest.mark.parametrize(
    ("first", "then"), [("frontier", "frontier"), ("auto", "frontier"), ("auto", "auto"), ("grand", "grand")]
)
def test_a_fit_in_an_earlier_horizon_is_noted_in_all_that_follow(first, then):
    queue = grand.Queue(horizon=2, arrival_rate=1, servers=2, service=1, patience=grand.Erlang(1, 2))
    if first == "grand":
        queue = queue.replace(patience=1)
    result = grand.solve(queue.replace(service=grand.Lognormal(1, 0.6)), method=first)
    for _ in range(2):
        result = grand.solve(queue, method=then, initial=result)
        assert any("`error` does not include" in note for note in result.notes)


def test_the_error_covers_a_summary_that_no_row_start_shows():
    service = grand.PhaseType([0.7, 0.3], [[-3, 2], [1, -2]])
    queue = grand.Queue(horizon=3, arrival_rate=1.5, servers=[3, 4], service=service)
    loose, close = (grand.solve(queue, report_every=3, within=3.5, tol=tol) for tol in (1e-4, 1e-12))
    assert loose.summary["p_late"] == pytest.approx(close.summary["p_late"], rel=loose.error, abs=0)


def test_the_law_of_a_rare_queue_with_no_servers_has_its_mean():
    queue = grand.Queue(horizon=3, arrival_rate=1.7e-6, servers=0, service=1, patience=0.5)
    result = grand.solve(queue, method="frontier", periodic=True, tol=1e-2, report_every=0.5, within=0.125)
    assert result.queue_pmf[:, 1] == pytest.approx(1.7e-6 * 0.5, rel=1e-3)


def test_a_baseline_is_integrated_finely_where_service_outlasts_the_horizon():
    queue = grand.Queue(
        horizon=1.5, arrival_rate=[0.8, 1.7], servers=[1, 2], service=1e5, interarrival=grand.Erlang(1, 3)
    )
    whole, fine = (grand.solve(queue, method="infinite_server", report_every=step) for step in (0.625, 0.01))
    assert whole.summary["p_delay"] == pytest.approx(fine.summary["p_delay"], rel=1e-4)


def test_grand_foresees_the_work_of_a_within_between_two_periods():
    queue = grand.Queue(
        horizon=6, arrival_rate=8.5, servers=18, service=grand.Erlang(0.83, 3), waiting_room=0
    )
    whole, between = (make_request(queue, report_every=1, within=within) for within in (0.5, 2 / np.pi))
    assert method_of("grand").seconds(between) > 5 * method_of("grand").seconds(whole)
