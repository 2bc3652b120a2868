import pickle

import numpy as np
import pytest

import grand
from grand.engines.ctmc import sweep
from grand.model.tallies import wre
from tests.measures import ALWAYS

RATES = np.tile([2.0, 3.5, 4.0, 3.0, 0.0, 1.5], 3)
QUEUE = grand.Queue(horizon=540, arrival_rate=RATES, service=2, patience=3)
SERVERS = np.ceil(RATES * 2 + 1).astype(int)


def solved(queue, servers, **options):
    return grand.solve(queue.replace(servers=servers), report_every=30, **options)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({}, {"periodic": True}),
        ({"patience": None, "service": 2.6}, {"initial": 7}),
        ({"waiting_room": 3, "shift_end": "preemptive"}, {"periodic": True}),
        ({"service": grand.Erlang(2, 2), "interarrival": grand.TwoMoment(1, 2), "shift_end": "random"}, {}),
    ],
)
def test_a_run_of_calls_gives_what_separate_solves_give(changes, options):
    queue, rng, servers = QUEUE.replace(**changes), np.random.default_rng(3), SERVERS.copy()
    evaluate = grand.Evaluator(queue, interval=30, within=0.5, **options)
    for interval in [4, 0, 17, 17, *rng.integers(18, size=4)]:
        servers[interval] = max(servers[interval] + rng.choice([-3, -1, 1, 2]), 0)
        result, exact = evaluate(servers), solved(queue, servers, within=0.5, **options)
        assert max(wre(getattr(result, name), getattr(exact, name)) for name in ALWAYS) < 1e-8
        assert result.error <= 1e-8
        assert result.virtual_wait_sf(2) == pytest.approx(exact.virtual_wait_sf(2), abs=1e-8)
        assert result.servers.tolist() == servers.tolist()


@pytest.mark.parametrize("periodic", [False, True])
def test_a_small_change_solves_few_pieces(monkeypatch, periodic):
    pieces, original = [], sweep.record_piece
    monkeypatch.setattr(sweep, "record_piece", lambda *given: pieces.append(1) or original(*given))
    evaluate = grand.Evaluator(QUEUE, interval=30, within=0.5, periodic=periodic)
    evaluate(SERVERS)
    whole = len(pieces)
    evaluate(SERVERS + (np.arange(18) == 7))
    assert 0 < len(pieces) - whole <= whole / 4
    pieces.clear()
    evaluate(SERVERS)
    assert not pieces


@pytest.mark.parametrize("measure", ["service_level", "mean_wait", "mean_queue"])
@pytest.mark.parametrize("periodic", [False, True])
def test_marginals_are_differences_of_solves(measure, periodic):
    queue, servers = QUEUE.replace(horizon=180, arrival_rate=RATES[:6]), np.array([5, 8, 9, 7, 0, 4])
    options = {"within": 0.5, "periodic": periodic}
    found, base = (
        grand.Evaluator(queue, 30, **options).marginals(servers, measure),
        solved(queue, servers, **options),
    )
    assert np.isnan(found.fewer).tolist() == (servers == 0).tolist()
    for step, summaries, rows in [(1, found.more, found.more_by_row), (-1, found.fewer, found.fewer_by_row)]:
        for interval in np.flatnonzero(servers + step >= 0):
            other = solved(queue, servers + step * (np.arange(6) == interval), **options)
            assert summaries[interval] == pytest.approx(
                other.summary[measure] - base.summary[measure], abs=1e-9
            )
            difference = getattr(other, measure) - getattr(base, measure)
            assert rows[interval] == pytest.approx(difference, abs=1e-8, nan_ok=True)


def test_a_server_whose_loss_overloads_the_cycle_has_no_marginal():
    evaluate = grand.Evaluator(grand.Queue(horizon=60, arrival_rate=1.7, service=1), 30, periodic=True)
    found = evaluate.marginals([2, 2], "mean_queue")
    assert np.isnan(found.fewer).all()
    assert (found.more < 0).all()


def test_it_pickles_after_use():
    evaluate = grand.Evaluator(QUEUE, interval=30, within=0.5)
    level = evaluate(SERVERS).service_level
    assert pickle.loads(pickle.dumps(evaluate))(SERVERS).service_level == pytest.approx(level, nan_ok=True)


def test_the_last_interval_may_be_short():
    result = grand.Evaluator(QUEUE, interval=200)([9, 8, 7])
    exact = grand.solve(QUEUE.replace(servers=grand.Profile([0, 200, 400], [9, 8, 7])), report_every=200)
    assert result.p_abandon == pytest.approx(exact.p_abandon)


def test_a_fitted_law_is_noted_and_kept_from_call_to_call():
    queue = grand.Queue(horizon=20, arrival_rate=[0.5, 1], service=grand.Lognormal(2, 1), patience=3)
    evaluate = grand.Evaluator(queue, interval=10, within=0.5)
    first, exact = evaluate([2, 3]), grand.solve(queue.replace(servers=[2, 3]), within=0.5)
    assert first.service_level == pytest.approx(exact.service_level, rel=1e-8)
    assert (first.notes, first.queue.service) == (exact.notes, queue.service)
    gain = evaluate([3, 3]).summary["service_level"] - first.summary["service_level"]
    assert evaluate.marginals([2, 3], "service_level").more[0] == pytest.approx(gain, abs=1e-9)


def test_other_methods_are_solved_afresh():
    found = grand.Evaluator(QUEUE, interval=30, method="sipp")(SERVERS)
    assert found.p_delay == pytest.approx(solved(QUEUE, SERVERS, method="sipp").p_delay, nan_ok=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: grand.Evaluator(QUEUE, 30)([1, 2]), "servers has 2 values. Give 18"),
        (lambda: grand.Evaluator(QUEUE, 30)(SERVERS + 0.5), r"servers\[0\] is 5.5"),
        (lambda: grand.Evaluator(QUEUE, 30).marginals(SERVERS, "speed"), "measure is 'speed'"),
        (lambda: grand.Evaluator(QUEUE, 0), "interval is 0"),
        (lambda: grand.Evaluator(QUEUE, 30, inside=1), "no option 'inside'"),
        (lambda: grand.Evaluator(QUEUE, 30, within=-1), "within is -1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(grand.InputError, match=message):
        call()


def test_marginals_where_auto_drops_a_patience_that_varies():
    queue = grand.Queue(horizon=60, arrival_rate=1, service=2, patience=[1, 2, 3], waiting_room=0)
    evaluate = grand.Evaluator(queue, 30)
    before, after = (grand.solve(queue.replace(servers=n)).summary["p_blocked"] for n in ([2, 2], [3, 2]))
    assert evaluate.marginals([2, 2], "p_blocked").more[0] == pytest.approx(after - before, abs=1e-7)


def test_auto_keeps_the_simulator_once_it_has_taken_it(monkeypatch):
    queue = grand.Queue(horizon=30, arrival_rate=[0.2, 0.4], service=grand.Lognormal(4, 2), patience=3)
    evaluate = grand.Evaluator(queue, 30)
    monkeypatch.setattr("grand.methods.auto.choice.SECONDS_PER_CUSTOMER", 0.0)
    monkeypatch.setattr("grand.methods.auto.choice.BUDGET_SECONDS", 1e-6)
    assert evaluate([3]).method == "simulation"
    monkeypatch.setattr("grand.methods.auto.choice.BUDGET_SECONDS", 0.5)
    assert grand.solve(queue.replace(servers=2)).method == "ctmc"
    assert evaluate([2]).method == "simulation"


def test_auto_goes_on_from_a_simulated_result(monkeypatch):
    monkeypatch.setattr("grand.methods.auto.choice.BUDGET_SECONDS", 0.05)
    queue = grand.Queue(horizon=10, arrival_rate=1, servers=3, service=2)
    earlier = grand.simulate(queue, replications=50, seed=1)
    found = grand.Evaluator(queue, 10, initial=earlier)([3])
    assert found.summary == pytest.approx(grand.solve(queue, initial=earlier).summary)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_sweep_too_large_to_keep_with_others_gives_the_same_numbers(periodic, monkeypatch):
    monkeypatch.setattr("grand.engines.ctmc.checkpoints._LARGE_SWEEP", 0)
    queue = grand.Queue(horizon=40, arrival_rate=[3, 5, 4, 2], service=1)
    evaluator = grand.Evaluator(queue, 10, periodic=periodic, within=0.5)
    for servers in ([5, 7, 6, 4], [6, 7, 6, 4], [5, 7, 6, 5], [5, 7, 6, 4]):
        alone = grand.solve(queue.replace(servers=servers), periodic=periodic, within=0.5)
        assert evaluator(servers).mean_wait == pytest.approx(alone.mean_wait, rel=1e-6)
