"""The frontier method against answers that are exact: reference values, closed forms and `ctmc`."""

import numpy as np
import pytest
from scipy import integrate, stats

import grand
from tests.frontier.queues import markov_queue, miss
from tests.paper_grid import ACCURACY, LARGEST, OPTIONS, references, wre
from tests.rounding import same


def frontier(queue, **options):
    return grand.solve(queue, method="frontier", **options)


@pytest.mark.parametrize("name", ["paper_grid", "lognormal_patience"])
def test_reference_instances(name):
    for instance in [LARGEST, *list(references(name))[::16]]:
        result = frontier(instance.queue(name), **OPTIONS)
        assert result.error <= 1e-3
        for measure, exact in references(name)[instance].items():
            error = wre(getattr(result, measure), exact)
            assert error <= min(1e-3, 3 * result.error + ACCURACY[measure]), (instance, measure)


@pytest.mark.parametrize("seed", range(40))
def test_random_queues_agree_with_ctmc(seed):
    queue, options = markov_queue(np.random.default_rng(seed))
    result, exact = frontier(queue, **options), grand.solve(queue, method="ctmc", tol=1e-10, **options)
    assert miss(result, exact)[0] <= min(1e-3, 3 * result.error)
    assert result.summary == pytest.approx(exact.summary, rel=1e-3, abs=1e-9, nan_ok=True)
    np.testing.assert_array_equal(np.isnan(result.mean_wait), np.isnan(exact.mean_wait))


DAY = grand.Queue(
    horizon=12,
    arrival_rate=[1.5, 3, 0, 2],
    servers=[2, 4, 0, 3, 1, 2],
    service=grand.TwoMoment(1, 0.5),
    patience=[2, 1],
    interarrival=grand.TwoMoment(1, 2),
)


@pytest.mark.parametrize("start", [{"periodic": True}, {"initial": 5}])
def test_a_tight_tolerance_is_met(start):
    options = {"report_every": 1, "within": 0.37, "max_wait": 3, **start}
    result, exact = frontier(DAY, tol=1e-6, **options), grand.solve(DAY, method="ctmc", tol=1e-10, **options)
    assert result.error <= 1e-6
    assert miss(result, exact)[0] <= 1e-6
    waits = [0, 0.01, 0.37, 1, 1.9, 2, 3]  # Servers come on at whole times, where the law jumps.
    np.testing.assert_allclose(result.virtual_wait_sf(waits), exact.virtual_wait_sf(waits), atol=2e-6)
    np.testing.assert_allclose(result.queue_pmf[:, :15], exact.queue_pmf[:, :15], atol=2e-6)


@pytest.mark.parametrize(
    "patience", [2, grand.Lognormal(2, 1), grand.Weibull(2, 3), grand.Deterministic(1.13)]
)
def test_a_single_run_is_of_second_order_and_knows_its_error(patience):
    queue, options = DAY.replace(patience=patience), {"report_every": 1, "within": 1}
    exact = frontier(queue, tol=1e-5, **options)
    runs = [frontier(queue, delta=delta, **options) for delta in (1 / 8, 1 / 16, 1 / 32)]
    errors = np.array([miss(run, exact)[0] for run in runs])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.3)
    for run, error in zip(runs, errors, strict=True):
        assert 0.7 * error < run.error < 3 * error


def steady_measures(rate, servers, law, within):
    """M/M/s+G at unit service rate, by quadrature of the density of the virtual wait (Baccelli and Hebuterne 1981)."""
    idle = stats.poisson.cdf(servers - 1, rate) / stats.poisson.pmf(servers - 1, rate)
    jumps = [x for x in np.unique(getattr(law, "samples", [law.mean, 0.3, 1.4])) if x < 60]

    def weighed(function, low=0.0, high=60.0):
        def density(x):
            return function(x) * rate * np.exp(rate * law.limited_mean(x) - servers * x)

        return integrate.quad(density, low, high, points=[x for x in jumps if low < x < high], limit=300)[0]

    whole = idle + weighed(lambda x: 1)
    served = (idle + weighed(law.sf)) / whole
    return {
        "p_delay": 1 - idle / whole,
        "p_late": weighed(lambda x: 1, within) / whole,
        "p_abandon": 1 - served,
        "mean_queue": rate * weighed(law.limited_mean) / whole,
        "service_level": (idle + weighed(law.sf, 0, within)) / whole,
        "mean_wait": weighed(lambda x: x * law.sf(x)) / whole / served,
    }


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize(
    ("patience", "within"),
    [
        (grand.Lognormal(0.8, 2), 0.31),
        (grand.Weibull(0.8, 4), 0.31),
        (grand.Gamma(0.8, 0.15), 0.31),
        (grand.Uniform(0.3, 1.4), 0.5),
        (grand.Deterministic(0.77), 0.31),
        (grand.Deterministic(0.77), 0.77),
        (grand.Empirical([0, 0.11, 0.4, 0.4, 0.93, 2.2]), 0.4),
        (grand.Empirical([0.11, 0.4, 0.7, 0.93, 1.5], [0, 0, 1, 0, 1]), 0.2),
        (stats.lomax(0.8, scale=0.3), 0.31),
    ],
    ids=lambda value: type(value).__name__,
)
def test_steady_state_with_any_patience(patience, within, tol):
    queue = grand.Queue(arrival_rate=3.3, servers=3, service=1, patience=patience)
    result = frontier(queue, periodic=True, within=within, tol=tol)
    assert result.error <= tol
    for name, exact in steady_measures(3.3, 3, queue.patience, within).items():
        assert result.summary[name] == pytest.approx(exact, rel=2 * result.error), name


@pytest.mark.parametrize(("horizon", "load"), [(1, 0.85), (0.05, 0.5), (50, 0.85)])
def test_a_slow_queue_reaches_its_steady_state(horizon, load):
    result = frontier(grand.Queue(horizon=horizon, arrival_rate=load, servers=1, service=1), periodic=True)
    assert result.mean_queue[0] == pytest.approx(load**2 / (1 - load), rel=2 * result.error)
    assert result.mean_wait[0] == pytest.approx(load / (1 - load), rel=2 * result.error)


def test_with_no_servers_the_queue_is_all_who_have_not_given_up():
    queue = grand.Queue(horizon=5, arrival_rate=3, servers=0, service=1, patience=grand.Weibull(2, 2))
    result = frontier(queue, periodic=True)
    assert [result.mean_queue[0], result.var_queue[0], result.p_abandon[0]] == pytest.approx(
        [6, 6, 1], rel=1e-4
    )
    assert result.virtual_wait_sf(np.linspace(0, 500, 300)) == same(1)


def test_the_few_who_last_until_opening_time_have_their_own_mean_wait():
    patience = grand.Empirical([0.5] * 9 + [3.02])
    queue = grand.Queue(horizon=10, arrival_rate=0.5, servers=[0, 20], service=1, patience=patience)
    result = grand.solve(queue, method="frontier", report_every=1)
    assert result.mean_wait[1] == pytest.approx(3.01, rel=1e-6)
    assert result.p_abandon[1] == pytest.approx(1 - 0.02 * 0.1, rel=1e-6)


def test_published_cases():
    busy = grand.Queue(horizon=30, arrival_rate=428 / 30, servers=60, service=258 / 60)
    assert frontier(busy, within=1 / 3, tol=1e-6).summary["service_level"] == pytest.approx(
        0.668254, abs=1e-6
    )
    steady = grand.Queue(arrival_rate=100 / 30, servers=12, service=3, patience=grand.Erlang(5, 2))
    summary = frontier(steady, periodic=True, tol=1e-5).summary
    assert summary["p_abandon"] == pytest.approx(0.025339, abs=1e-6)
    assert summary["mean_queue"] + summary["mean_busy"] == pytest.approx(10.821719, rel=1e-5)


def test_rare_delays_keep_their_relative_accuracy():
    result = frontier(grand.Queue(arrival_rate=10, servers=25, service=1), periodic=True)
    assert result.p_delay[0] == pytest.approx(grand.baselines.erlang_c(25, 10), rel=1e-3)


def test_a_closed_night_takes_few_cells_and_is_exact():
    queue = grand.Queue(
        horizon=1440, arrival_rate=8, servers=grand.Profile([0, 600, 900], [0, 20, 0]), service=3, patience=20
    )
    options = {"periodic": True, "report_every": 60, "within": 1, "max_wait": 1200}
    result, exact = frontier(queue, **options), grand.solve(queue, method="ctmc", **options)
    assert miss(result, exact)[0] <= 1e-3
    np.testing.assert_allclose(result.queue_pmf[5, :230], stats.poisson.pmf(np.arange(230), 160), atol=1e-5)
    np.testing.assert_allclose(
        result.virtual_wait_sf([300, 601]), exact.virtual_wait_sf([300, 601]), atol=1e-4
    )
    _, states = result._end_state.links[-1]
    assert max(state.cells.shape[1] for state in states.values()) < 8 * 540 / 10
