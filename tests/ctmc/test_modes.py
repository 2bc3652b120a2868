"""The expansion of the service phases, against the full counts and against published values."""

import math
import pickle

import numpy as np
import pytest

import grand
from grand.engines.ctmc import choice, forward
from grand.model.measures import MEASURES
from grand.model.tallies import wre

# Close to a lognormal law of mean 1 and scv 1.5.
SKEWED = grand.PhaseType([1, 0, 0], [[-4.4, 4.4, 0], [0, -1.9, 0.15], [0, 0, -0.32]])
DAY = grand.Queue(horizon=6, arrival_rate=[5, 9, 4], servers=[7, 10, 6], service=SKEWED, patience=2)
CASES = {
    "a day from empty": (DAY, {}),
    "a periodic day": (DAY, {"periodic": True}),
    "no abandonment": (DAY.replace(patience=None, arrival_rate=[4, 7, 3]), {"periodic": True}),
    "an outage": (DAY.replace(servers=[8, 0, 12, 6], service=grand.Erlang(1, 3)), {}),
    "a room, random leavers, regular arrivals and a full start": (
        DAY.replace(shift_end="random", waiting_room=5, interarrival=grand.Erlang(1, 2)),
        {"initial": 11},
    ),
    "changes of shape": (
        DAY.replace(service=[SKEWED, grand.Erlang(1.2, 2), 0.8, grand.Hyperexponential(1, 3)]),
        {},
    ),
    "a steady state": (grand.Queue(arrival_rate=8, servers=10, service=SKEWED), {"periodic": True}),
    "a steady overload": (
        grand.Queue(
            arrival_rate=12, servers=10, service=SKEWED, patience=3, interarrival=grand.Hyperexponential(1, 2)
        ),
        {"periodic": True},
    ),
    "waits that outlast a cold start": (
        grand.Queue(horizon=0.5, arrival_rate=30, servers=24, service=grand.Erlang(1, 3), patience=4),
        {"initial": 30, "report_every": 0.25},
    ),
}


def solve(queue, **options):
    return grand.solve(queue, **{"method": "ctmc", "within": 0.3, **options})


def counted(queue, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_MARGIN", math.inf)
        result = solve(queue, **options)
    assert result._end_state.state.regime.expansion is None
    return result


def worst(result, exact):
    sizable = [name for name in MEASURES if np.nansum(getattr(exact, name)) > 1e-6 * len(exact.time)]
    return max(wre(getattr(result, name), getattr(exact, name)) for name in sizable)


@pytest.mark.parametrize("case", CASES)
def test_each_depth_leaves_a_fraction_of_the_error_and_says_so(case):
    queue, options = CASES[case]
    exact = counted(queue, **options)
    errors = []
    for depth in (1, 4):
        result = solve(queue, depth=depth, tol=1e-6, **options)
        errors.append(worst(result, exact))
        assert errors[-1] < 2 * result.error
    assert errors[1] < errors[0] / 7**3
    assert result.error < 30 * errors[1]
    assert result.virtual_wait_sf(1.2) == pytest.approx(exact.virtual_wait_sf(1.2), abs=1e-4)
    assert result.queue_pmf[:, :3] == pytest.approx(exact.queue_pmf[:, :3], abs=1e-4)


def test_the_error_falls_twentyfold_with_each_depth_on_a_periodic_day():
    law = grand.fit_phase_type(grand.Lognormal(1, 1.5), phases=4)
    queue = grand.Queue(horizon=12, arrival_rate=[7, 13, 10], servers=[9, 14, 11], service=law, patience=1)
    options = {"periodic": True, "report_every": 1, "within": 0, "tol": 1e-6}
    exact = counted(queue, **options).mean_queue
    for depth, most in enumerate([5e-2, 2.5e-3, 1.3e-4, 6e-6, 3e-7]):
        assert wre(solve(queue, depth=depth, **options).mean_queue, exact) < most


def test_a_depth_of_all_the_servers_is_exact():
    queue = DAY.replace(servers=[3, 4, 2], arrival_rate=[2, 4, 1])
    result = solve(queue, depth=4)
    assert worst(result, counted(queue)) < 1e-9
    assert result.error < 1e-8


def test_depth_0_is_exponential_service():
    queue = DAY.replace(servers=4, arrival_rate=[2, 3, 2.5])
    result = solve(queue, depth=0, periodic=True)
    assert worst(result, solve(queue.replace(service=SKEWED.mean), periodic=True)) < 1e-8
    assert 1e-2 < worst(result, counted(queue, periodic=True)) < result.error


@pytest.mark.parametrize(("servers", "mean_queue"), [(50, "17.1572"), (500, "54.046")])
def test_the_harsh_queue_of_dai_and_he(servers, mean_queue):
    chances, rates = np.array([0.9351445173, 0.0648554827]), np.array([9.351445173, 0.0720616475])
    service = grand.PhaseType(chances, np.diag(-rates))
    queue = grand.Queue(arrival_rate=servers + servers**0.5, servers=servers, service=service, patience=2)
    steady = grand.steady_state(queue)
    assert f"{steady.mean_queue:.{len(mean_queue) - 3}f}" == mean_queue
    assert (steady.method, steady.error < 1e-8) == ("ctmc", True)


@pytest.mark.parametrize("servers", [300, 3000])
def test_servers_who_never_run_out_follow_the_offered_load(servers):
    law = grand.Erlang(1, 6)
    result = solve(
        grand.Queue(horizon=2, arrival_rate=0.7 * servers, servers=servers, service=law),
        report_every=0.25,
        tol=1e-4,
    )
    assert result.mean_busy == pytest.approx(0.7 * servers * law.limited_mean(result.time), rel=1e-6)


def test_the_default_depth_meets_tol_where_the_counts_are_dearer():
    queue = grand.Queue(
        horizon=4, arrival_rate=[50, 70], servers=[55, 62], service=grand.Hyperexponential(1, 3), patience=2
    )
    exact = counted(queue)
    for tol in (1e-3, 1e-6):
        result = solve(queue, tol=tol)
        assert result._end_state.state.regime.expansion
        assert worst(result, exact) < 2 * result.error < 2 * tol


@pytest.mark.parametrize(("first", "second"), [(5, 5), (None, 5), (5, None), (6, 4)])
def test_a_horizon_goes_on_from_one_in_any_basis(first, second):
    later = DAY.replace(servers=[9, 5], service=grand.Erlang(1, 2))

    def run(queue, depth, **options):
        return counted(queue, **options) if depth is None else solve(queue, depth=depth, **options)

    result = run(later, second, initial=pickle.loads(pickle.dumps(run(DAY, first))))
    assert worst(result, counted(later, initial=counted(DAY))) < min(1e-4, 2 * result.error)


def test_an_evaluator_at_a_depth_agrees_with_the_counts():
    expanded, exact = (grand.Evaluator(DAY, 2, method="ctmc", within=0.3, depth=depth) for depth in (4, None))
    for servers in ([7, 10, 6], [7, 10, 8], [3, 10, 8]):
        assert worst(expanded(servers), exact(servers)) < 3e-5
    ours, theirs = (one.marginals([7, 10, 6], "service_level") for one in (expanded, exact))
    assert ours.more == pytest.approx(theirs.more, abs=1e-6)
    assert ours.fewer_by_row == pytest.approx(theirs.fewer_by_row, abs=1e-5)


def test_a_depth_that_misses_tol_is_noted():
    assert not solve(DAY, depth=1).notes
    (note,) = solve(DAY, depth=1, tol=1e-6).notes
    assert note.options == ("tol", "depth")


@pytest.mark.parametrize(
    ("queue", "options", "error", "words"),
    [
        (DAY, {"depth": -1}, grand.InputError, "depth is -1"),
        (DAY, {"depth": 1.5}, grand.InputError, "not a whole number"),
        (DAY, {"depth": 41}, grand.InputError, "at most 40"),
        (DAY.replace(patience=grand.Erlang(2, 2)), {"depth": 2}, grand.UnsupportedError, "frontier"),
        (DAY, {"depth": 2, "method": "grand"}, grand.UnsupportedError, "depth"),
        (DAY.replace(service=grand.Erlang(1, 30)), {"depth": 6}, grand.TooLargeError, "depth"),
    ],
)
def test_refusals(queue, options, error, words):
    with pytest.raises(error, match=words):
        solve(queue, **options)


@pytest.mark.parametrize("depth", [None, 2])
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"servers": [8, 0, 12, 6]}, {"initial": 20}),
        ({"servers": [14, 0, 12], "arrival_rate": [4, 7, 1e-9]}, {"periodic": True}),
        ({"shift_end": "preemptive", "service": 1}, {}),
        ({"shift_end": "random", "waiting_room": 6, "interarrival": grand.Erlang(1, 2)}, {}),
        ({"servers": [7, 10, 0]}, {}),
    ],
)
def test_waits_found_as_a_difference_are_those_of_following_each_arrival(
    changes, options, depth, monkeypatch
):
    queue = DAY.replace(patience=None, service=grand.Erlang(1, 2)).replace(**changes)
    run = (lambda: solve(queue, depth=depth, **options)) if depth else lambda: counted(queue, **options)
    result = run()
    monkeypatch.setattr(forward, "_MOST_WAITING_AN_ARRIVAL", 0)
    np.testing.assert_allclose(result.mean_wait, run().mean_wait, rtol=1e-4 if depth else 1e-7)
