"""One draw for the horizon, against separate solves and closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import roots_genlaguerre

import grand
from grand.methods.uncertain import threads
from grand.model.measures import JUDGED
from grand.model.tallies import wre

RATES = np.array([2.0, 5.0])
DAY = grand.Queue(horizon=40, arrival_rate=RATES, servers=[10, 20], service=4, patience=3)
UNSURE = DAY.replace(uncertainty=grand.DayFactor(0.2))


def times(factor, **options):
    return grand.solve(DAY.replace(arrival_rate=RATES * factor), within=0.5, **options)


def by_hand(results, weights):
    """Pooled from the public fields alone."""

    def mean(of):
        return np.dot(weights, [of(one) for one in results])

    def served(one):
        return one.arrivals * (1 - one.p_abandon)

    pooled = {name: mean(lambda one, name=name: getattr(one, name)) for name in JUDGED}
    for name in ("service_level", "p_abandon"):
        pooled[name] = mean(lambda one, name=name: getattr(one, name) * one.arrivals) / pooled["arrivals"]
    pooled["mean_wait"] = mean(lambda one: one.mean_wait * served(one)) / mean(served)
    pooled["var_queue"] = mean(lambda one: one.var_queue + one.mean_queue**2) - pooled["mean_queue"] ** 2
    return {name: values for name, values in pooled.items() if not name.startswith("service_level_")}


def worst(result, exact):
    return max(wre(getattr(result, name), values) for name, values in exact.items())


@pytest.fixture(scope="module")
def by_laguerre():
    points, weights = roots_genlaguerre(32, 24)
    return by_hand([times(point / 25, tol=1e-10) for point in points], weights / weights.sum())


@pytest.mark.parametrize(("method", "tol"), [("auto", None), ("ctmc", 1e-6), ("frontier", None)])
def test_a_day_factor_meets_tol(by_laguerre, method, tol):
    result = grand.solve(UNSURE, within=0.5, method=method, tol=tol)
    assert worst(result, by_laguerre) <= result.error <= (tol or 1e-3)
    assert result.queue is UNSURE and not result.notes


def test_quantiles_of_a_day_factor_are_the_days_at_those_quantiles():
    result, busy = grand.solve(UNSURE, within=0.5), times(stats.gamma.ppf(0.9, 25) / 25)
    assert result.quantile("service_level", 0.1) == pytest.approx(busy.service_level, abs=1e-3)
    assert result.quantile("mean_queue", [0.5, 0.9])[:, 1] == pytest.approx(busy.mean_queue, rel=3e-3)
    assert result.summary_quantile("mean_wait", 0.9) == pytest.approx(busy.summary["mean_wait"], rel=3e-3)
    for q, words in ((90, "from 0 to 1"), (0.999, "rarer day")):
        with pytest.raises(grand.InputError, match=words):
            result.quantile("mean_queue", q)
    assert busy.summary_quantile("p_abandon", 0.3) == pytest.approx(busy.summary["p_abandon"])


@pytest.mark.parametrize("method", ["ctmc", "sipp"])
def test_outcomes_are_pooled_by_their_tallies(method, monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0.0)
    outcomes = grand.Outcomes([0.7, [1, 1.5], grand.Profile([0, 20], [1.3, 0.9]), 9], [3, 1, 1, 0])
    each, weights = [times(f, method=method) for f in (0.7, [1, 1.5], [1.3, 0.9])], [0.6, 0.2, 0.2]
    result = grand.solve(DAY.replace(uncertainty=outcomes), within=0.5, method=method)
    result = pickle.loads(pickle.dumps(result))
    assert worst(result, by_hand(each, weights)) < 1e-9
    assert result.virtual_wait_sf(1) == pytest.approx(
        np.dot(weights, [one.virtual_wait_sf(1) for one in each])
    )
    levels = [one.summary["service_level"] for one in each]
    assert result.summary_quantile("service_level", [0.2, 0.3, 1]) == pytest.approx(sorted(levels))
    if method == "ctmc":
        assert result.queue_pmf @ np.arange(result.queue_pmf.shape[1]) == pytest.approx(result.mean_queue)


def test_many_days_are_reduced_within_the_stated_error():
    rng = np.random.default_rng(1)
    factors = 1 + 0.12 * rng.standard_normal((60, 1)) + 0.05 * rng.standard_normal((60, 2))
    queue = DAY.replace(servers=[10, 11], arrival_rate=2.2)
    result = grand.solve(queue.replace(uncertainty=grand.Outcomes(factors)), within=0.5)
    each = [grand.solve(queue.replace(arrival_rate=2.2 * factor), within=0.5) for factor in factors]
    assert worst(result, by_hand(each, np.full(60, 1 / 60))) <= result.error <= 1e-2
    assert "20 were solved" in result.notes[0]
    levels = sorted(one.summary["service_level"] for one in each)
    assert result.summary_quantile("service_level", 0.1) == pytest.approx(levels[5], abs=2e-3)


def test_an_evaluator_pools_and_so_do_its_marginals():
    evaluate = grand.Evaluator(UNSURE, 20, within=0.5)
    here, more = (grand.solve(UNSURE.replace(servers=s), within=0.5) for s in ([10, 20], [10, 21]))
    assert evaluate([10, 20]).service_level == pytest.approx(here.service_level, rel=1e-4)
    for name in ("service_level", "var_queue"):
        change = evaluate.marginals([10, 20], name).more[1]
        assert change == pytest.approx(more.summary[name] - here.summary[name], rel=2e-3)
    assert pickle.loads(pickle.dumps(evaluate))([10, 21]).mean_queue == pytest.approx(
        more.mean_queue, rel=1e-3
    )


def test_a_steady_state_with_as_much_patience_as_service_is_negative_binomial():
    steady = grand.steady_state(
        grand.Queue(arrival_rate=10, servers=22, service=2, patience=2, uncertainty=grand.DayFactor(0.2))
    )
    present = stats.nbinom(25, 25 / 45)
    waiting = present.expect(lambda n: np.maximum(n - 22, 0))
    assert steady.error < 2e-7
    assert (steady.p_delay, steady.mean_queue) == pytest.approx((present.sf(21), waiting))
    assert steady.p_abandon == pytest.approx(waiting / 20)
    assert steady.var_queue == pytest.approx(
        present.expect(lambda n: np.maximum(n - 22, 0) ** 2) - waiting**2
    )


def test_an_overloaded_outcome_has_a_steady_state_only_if_it_ends():
    queue = grand.Queue(arrival_rate=1, servers=3, service=2, uncertainty=grand.DayFactor(0.3))
    with pytest.raises(grand.UnstableError, match="how long an outcome lasts"):
        grand.steady_state(queue)
    with pytest.raises(grand.InputError, match="no horizon to say"):
        grand.solve(queue, periodic=True)
    steady = grand.steady_state(queue.replace(uncertainty=grand.DayFactor(0.1, every=20)))
    cycle = grand.solve(queue.replace(horizon=20, uncertainty=grand.DayFactor(0.1)), periodic=True)
    assert steady.mean_wait == pytest.approx(cycle.summary["mean_wait"], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: grand.DayFactor(10), "0.1 for 10%"),
        (lambda: grand.DayFactor(0.1, every=0), "above 0"),
        (lambda: grand.Outcomes([]), "empty"),
        (lambda: grand.Outcomes(1.1), "Give a list"),
        (lambda: grand.Outcomes([1, [1, -1]]), r"factors\[1\]\[1\] is -1"),
        (lambda: grand.Outcomes([1, 2], [1]), "2 factors and 1 weights"),
        (lambda: grand.Outcomes([1], [0]), "add up to 0"),
        (lambda: DAY.replace(uncertainty=0.1), "DayFactor"),
        (lambda: DAY.replace(uncertainty=grand.Outcomes([grand.Profile([0, 40], [1, 2])])), "starts at 40"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(grand.InputError, match=words):
        make()
