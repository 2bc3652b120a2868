"""What a caller sees: refusals, going on from a result, progress and limits."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import grand
from grand.engines.frontier import cost
from grand.engines.frontier.solver import estimated_seconds, solve
from grand.model.request import make_request
from tests.frontier.queues import BURSTS, miss

QUEUE = grand.Queue(
    horizon=10, arrival_rate=[2, 4], servers=[3, 2], service=1, patience=grand.Lognormal(2, 1)
)


def frontier(queue=QUEUE, **options):
    return grand.solve(queue, method="frontier", **options)


@pytest.mark.parametrize(
    ("change", "word"), [({"waiting_room": 4}, "waiting_room"), ({"shift_end": "preemptive"}, "preemptive")]
)
def test_what_it_cannot_express_is_refused(change, word):
    with pytest.raises(grand.UnsupportedError, match=f"{word}.*ctmc"):
        frontier(QUEUE.replace(**change))


def test_options_that_it_cannot_honour_are_refused():
    with pytest.raises(grand.InputError, match="not both"):
        frontier(tol=1e-3, delta=0.1)
    with pytest.raises(grand.UnsupportedError, match="stops at 1e-08"):
        frontier(tol=1e-10)
    with pytest.raises(grand.UnsupportedError, match="cannot read"):
        frontier(initial=grand.solve(QUEUE.replace(patience=2), method="ctmc"))
    with pytest.raises(grand.UnstableError):
        frontier(QUEUE.replace(patience=None), periodic=True)


@pytest.mark.parametrize("delta", [0.7, 2, 5, 1000])
def test_a_coarse_delta_is_refused_or_states_its_error(delta):
    try:
        result = frontier(delta=delta, within=0.5)
    except grand.InputError as error:
        assert "too coarse" in str(error)
    else:
        assert miss(result, frontier(within=0.5))[0] <= 3 * result.error


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"servers": 30_000, "arrival_rate": 30_000, "service": grand.Erlang(1, 40)}, {}),
        ({"horizon": 1e12}, {}),
        ({"patience": 1e-12}, {}),
        ({"interarrival": grand.Erlang(1, 300)}, {}),
        ({}, {"initial": 10**9}),
        ({}, {"delta": 1e-9}),
        ({"servers": 0, "patience": 1e7}, {"periodic": True}),
        ({"servers": 0, "patience": stats.lomax(0.8)}, {"periodic": True}),
    ],
)
def test_a_job_past_the_limits_is_refused_at_once(change, options):
    shares = []
    with pytest.raises(grand.TooLargeError, match=r"would need|would still be waiting"):
        frontier(QUEUE.replace(**change), progress=shares.append, **options)
    assert not shares


def test_a_tolerance_out_of_reach_raises_with_the_error_reached(monkeypatch):
    monkeypatch.setattr(cost.Forecast, "effort", lambda *_: 1.0)
    monkeypatch.setattr(cost, "MAX_SECONDS", 0.05)
    with pytest.raises(grand.TooLargeError, match="has reached an error of"):
        frontier(tol=1e-8, within=0.3)


FIRST = {"arrival_rate": 4, "servers": 3, "service": 1, "patience": grand.Erlang(2, 2), "interarrival": None}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"servers": 5, "patience": grand.Erlang(1, 2)},
        {"servers": 1, "service": grand.TwoMoment(0.5, 0.4), "interarrival": BURSTS},
        {"patience": grand.Hyperexponential(1, 3)},
        {"patience": grand.Deterministic(1.2)},
    ],
    ids=str,
)
def test_going_on_from_a_result_is_one_longer_horizon(change):
    second, options = FIRST | change, {"report_every": 1, "within": 0.4}
    whole = frontier(
        grand.Queue(horizon=8, **{name: [FIRST[name], second[name]] for name in FIRST}), tol=1e-5, **options
    )
    earlier = pickle.loads(pickle.dumps(frontier(grand.Queue(horizon=4, **FIRST), progress=lambda _: None)))
    later = frontier(grand.Queue(horizon=4, **second), initial=earlier, tol=1e-4, **options)
    for name in ("mean_queue", "var_queue", "p_late", "abandonments", "p_abandon", "mean_wait"):
        np.testing.assert_allclose(getattr(later, name), getattr(whole, name)[4:], rtol=3e-4, err_msg=name)


def test_a_periodic_state_repeats_when_gone_on_from():
    cycle = frontier(periodic=True, report_every=1)
    again = frontier(initial=frontier(initial=cycle), report_every=1)
    np.testing.assert_allclose(again.mean_queue, cycle.mean_queue, rtol=1e-3)


@pytest.mark.parametrize("patience", [(None, 1.5), (1.5, None)])
def test_patience_may_come_or_go_between_horizons(patience):
    results = {}
    for method in ("frontier", "ctmc"):
        first = grand.solve(QUEUE.replace(patience=patience[0]), method=method)
        results[method] = grand.solve(QUEUE.replace(patience=patience[1]), method=method, initial=first)
    assert miss(results["frontier"], results["ctmc"])[0] <= 1e-3


def test_waits_past_those_followed_ask_for_max_wait():
    slow = grand.Queue(horizon=40, arrival_rate=5, servers=1, service=50, patience=0.2)
    with pytest.raises(grand.InputError, match="max_wait=30"):
        frontier(slow, report_every=10).virtual_wait_sf(30)
    exact = grand.solve(slow, method="ctmc", report_every=10, max_wait=30).virtual_wait_sf(30)
    np.testing.assert_allclose(
        frontier(slow, report_every=10, max_wait=30).virtual_wait_sf(30), exact, atol=1e-4
    )


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "change", [{"arrival_rate": 0}, {"servers": 0}, {"servers": 0, "arrival_rate": 0}, {"servers": 2000}]
)
def test_empty_corners(change, periodic):
    queue, options = QUEUE.replace(patience=2, **change), {"periodic": periodic, "within": 25}
    result, exact = frontier(queue, **options), grand.solve(queue, method="ctmc", **options)
    assert result.summary == pytest.approx(exact.summary, rel=1e-3, abs=1e-9, nan_ok=True)
    np.testing.assert_allclose(result.virtual_wait_sf(3), exact.virtual_wait_sf(3), atol=1e-6)


def test_progress_rises_and_can_stop_the_run():
    shares = []
    frontier(progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        frontier(QUEUE.replace(horizon=1e6), progress=interrupt)


def test_a_fitted_service_law_is_noted_and_patience_never_is():
    assert frontier().notes == ()
    assert "service" in frontier(QUEUE.replace(service=grand.Lognormal(1, 2))).notes[0]


def test_the_estimated_time_grows_with_the_job():
    small, large = (make_request(QUEUE.replace(servers=n, arrival_rate=n)) for n in (5, 500))
    phased = QUEUE.replace(servers=500, arrival_rate=500, service=grand.Erlang(1, 2))
    assert 0 < estimated_seconds(small) < estimated_seconds(large) < estimated_seconds(make_request(phased))
    assert estimated_seconds(make_request(phased.replace(servers=10**7, arrival_rate=1e7))) == np.inf


@pytest.mark.parametrize("phases", [1, 2, 3])
def test_the_vector_instructions_match_their_plain_twins(phases):
    """With compilation off, numpy runs the plain body of each vector operation, and checks every index."""
    laws = f"service=Erlang(1, 2), patience=1, interarrival=Erlang(1, {phases})"
    queue = f"Queue(horizon=2, arrival_rate=3, servers=[2, 0, 3, 0], {laws})"
    call = f"solve({queue}, method='frontier', delta=0.25, within=0.3, initial=9)"
    code = f"from grand import Erlang, Queue, solve; print(*{call}.summary.values())"
    plain = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    compiled = eval(call, {name: getattr(grand, name) for name in ("Erlang", "Queue", "solve")})
    assert list(map(float, plain.stdout.split())) == pytest.approx(list(compiled.summary.values()), rel=1e-9)


@pytest.mark.parametrize("load", [4.5, 2.2, 0.9])
def test_the_forecast_knows_that_rare_waits_need_finer_grids(load):
    queue = grand.Queue(horizon=40, arrival_rate=load, service=1, patience=grand.Lognormal(1, 1), servers=6)
    refinement = solve(make_request(queue, report_every=2, within=0.1)).refinement
    assert 1 / 3 < refinement.spent / refinement.forecast.effort(None) < 3
