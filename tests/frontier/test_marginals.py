"""The marginals that the frontier method finds all at once, against differences of separate solves."""

import pickle

import numpy as np
import pytest

import grand
from grand.engines.frontier.resolver import Resolver
from grand.engines.frontier.runner import Runner
from tests.frontier.queues import BURSTS
from tests.uncertain.test_pooling import UNSURE

DAY = grand.Queue(horizon=12, arrival_rate=[4, 7, 6, 3], service=1, patience=2)
STAFF = [5, 7, 7, 6, 4, 4]
BEDS = grand.Queue(horizon=12, arrival_rate=[1, 2, 1], service=4, patience=3)
MEASURES = "service_level_without_short_abandons mean_wait mean_queue p_late abandonments occupancy overtime mean_stay"
# Last comes the number of changes that must be solved one by one. Now and then another misses its goal, and is too.
CASES = {
    "lognormal patience": (DAY.replace(patience=grand.Lognormal(2, 1)), STAFF, {}, 0),
    "fixed patience": (DAY.replace(patience=grand.Deterministic(1)), STAFF[:3], {}, 0),
    "no patience, and random leavers": (DAY.replace(patience=None, shift_end="random"), STAFF, {}, 0),
    "a cycle with a closed spell": (DAY, [0, 0, 7, 6, 1, 4], {"periodic": True}, 0),
    "a closed end, and a queue at the start": (DAY, [5, 0, 7, 0], {"initial": 8}, 3),
    "long service": (BEDS, [5, 6] * 6, {"within": 1.5}, 0),
    "a change that outlasts the cycle": (BEDS.replace(service=7), [8, 9, 8, 7], {"periodic": True}, 0),
    "one that outlasts many": (BEDS.replace(service=30, arrival_rate=0.1), [3, 4], {"periodic": True}, 4),
    "changing laws": (
        DAY.replace(
            service=[grand.Erlang(1, 2), grand.Hyperexponential(1, 2)], interarrival=[BURSTS, None, BURSTS]
        ),
        [4, 5, 3],
        {},
        0,
    ),
    "an expansion": (DAY.replace(service=grand.Erlang(1, 3)), STAFF[:4], {"depth": 3}, 0),
}


def differences(queue, servers, measures, **options):
    """By measure, direction and interval. The truth is `ctmc`'s wherever that is exact."""
    exact = grand.solve(queue.replace(servers=servers), **options).method == "ctmc"
    options |= (
        {"method": "ctmc", "depth": None, "tol": 1e-7} if exact else {"method": "frontier", "tol": 3e-4}
    )

    def summary(counts):
        found = grand.solve(queue.replace(servers=counts), **options).summary if min(counts) >= 0 else {}
        return [found.get(measure, np.nan) for measure in measures]

    near = [[summary(servers + step * unit) for unit in np.eye(len(servers), dtype=int)] for step in (1, -1)]
    return np.moveaxis(np.subtract(near, summary(servers)), 2, 0)


def assert_near(found, expected, share):
    assert np.array([found.more, found.fewer]) == pytest.approx(
        expected, abs=share * np.nanmax(np.abs(expected)), nan_ok=True
    )


@pytest.fixture
def slow(monkeypatch):
    calls, one_by_one = [], Resolver.tallies_near
    monkeypatch.setattr(Resolver, "tallies_near", lambda *given: calls.append(1) or one_by_one(*given))
    return calls


@pytest.mark.parametrize("case", CASES)
def test_they_are_differences_of_solves(slow, case):
    queue, servers, options, left = CASES[case]
    options = {"within": 0.4, "report_every": 3, **options}
    measures = ["service_level", *MEASURES.split()[list(CASES).index(case) % 4 :: 4]]
    evaluate = grand.Evaluator(queue, 12 / len(servers), method="frontier", **options)
    for measure, expected in zip(measures, differences(queue, servers, measures, **options), strict=True):
        assert_near(evaluate.marginals(servers, measure), expected, 0.02)
    assert left * len(measures) <= len(slow) < (left + 1) * len(measures)


def test_a_smaller_tol_makes_them_more_accurate(slow):
    found = grand.Evaluator(DAY, 4, method="frontier", within=0.4, tol=1e-5).marginals([5, 7, 4], "p_abandon")
    assert_near(found, differences(DAY, [5, 7, 4], ["p_abandon"], within=0.4)[0], 2e-4)
    assert not slow


def test_they_go_on_from_an_earlier_result(slow):
    earlier = {name: grand.solve(DAY.replace(servers=2), method=name) for name in ("frontier", "ctmc")}
    found = grand.Evaluator(DAY, 4, method="frontier", initial=earlier["frontier"]).marginals(
        [5, 7, 4], "mean_queue"
    )
    assert_near(found, differences(DAY, [5, 7, 4], ["mean_queue"], initial=earlier["ctmc"])[0], 0.02)
    assert not slow


def test_rows_and_the_variance_come_from_whole_solves():
    found = grand.Evaluator(DAY, 6, method="frontier").marginals([6, 5], "var_queue")
    assert_near(found, differences(DAY, [6, 5], ["var_queue"], report_every=6)[0], 0.005)
    found = grand.Evaluator(DAY, 6, method="frontier").marginals([6, 5], "abandonments")
    assert found.more_by_row.sum(axis=1) == pytest.approx(found.more, rel=0.02)


def test_a_server_whose_loss_overloads_the_cycle_has_no_marginal():
    queue = grand.Queue(horizon=60, arrival_rate=1.55, service=1)
    found = grand.Evaluator(queue, 30, method="frontier", periodic=True).marginals([2, 2], "mean_queue")
    assert np.isnan(found.fewer).all()
    assert (found.more < 0).all()


def test_the_work_is_linear_in_the_horizon_where_changes_last(monkeypatch):
    runs, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *given: runs.append(1) or run(*given))

    def work(intervals):
        runs.clear()
        queue = grand.Queue(horizon=intervals, arrival_rate=2, service=10, patience=grand.Lognormal(5, 1))
        grand.Evaluator(queue, 1, method="frontier", initial=20).marginals([20] * intervals, "service_level")
        return len(runs)

    assert 1.5 < work(60) / work(30) < 2.5


def test_an_evaluator_of_uncertain_demand_is_as_accurate_as_a_solve_and_pickles():
    queue = UNSURE.replace(patience=grand.Lognormal(2, 1))
    evaluate = pickle.loads(pickle.dumps(grand.Evaluator(queue, 20, within=0.5, progress=abs)))
    result = evaluate([10, 20])
    assert result.method == "frontier"
    assert result.error == pytest.approx(grand.solve(result.queue, within=0.5, report_every=20).error)
