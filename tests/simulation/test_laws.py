"""The simulator draws from the laws themselves, and keeps to the arrival rate exactly."""

import numpy as np
import pytest
from scipy import stats

import grand
from grand.engines.simulation.sampling import long_gap_sampler, sampler_of
from grand.model.distributions.laws import as_distribution


class Falling(stats.rv_continuous):
    """A law with no quantile function of its own."""

    def _pdf(self, x):
        return 3 / (1 + x) ** 4

    def _cdf(self, x):
        return 1 - (1 + x) ** -3

    def _stats(self):
        return 0.5, 0.75, None, None


POOLED = [
    grand.Lognormal(2, 4),
    grand.Gamma(2, 3),
    grand.Gamma(2, 0.3),
    grand.Weibull(2, 5),
    grand.Uniform(1, 3),
    grand.Erlang(2, 7),
    grand.Empirical([0, 1, 1, 2.5, 7]),
    grand.Empirical([1, 2, 3, 4, 5], censored=[0, 1, 0, 0, 1]),
    stats.lomax(1.5, scale=2),
    stats.halfcauchy(),
    Falling(a=0, name="falling")(),
]
WALKED = [
    grand.Hyperexponential(2, 9),
    grand.TwoMoment(2, 0.4),
    grand.PhaseType([0.3, 0.7], [[-2, 1.5], [0.5, -1]]),
]


def assert_shares(seen, exact, size):
    assert (np.abs(seen - exact) <= 4.2 * np.sqrt(exact * (1 - exact) / size) + 1 / size).all()


@pytest.mark.parametrize("given", POOLED, ids=lambda law: type(getattr(law, "dist", law)).__name__)
def test_draws_follow_the_law_far_into_both_tails(given):
    law, size = as_distribution(given, "law"), 1_000_000
    draws = np.sort(sampler_of(law)(np.random.default_rng(1), size)) * law._time_scale
    points = np.geomspace(1e-6, 1e5, 45) * 1.01
    assert_shares(1 - np.searchsorted(draws, points, side="right") / size, law.sf(points), size)


@pytest.mark.parametrize(
    "given", [*POOLED[:1], *POOLED[6:10], *WALKED], ids=lambda value: type(value).__name__
)
def test_those_who_wait_give_up_by_the_law_of_patience(given):
    queue = grand.Queue(horizon=12.3, arrival_rate=0, servers=0, service=1, patience=given)
    result = grand.simulate(queue, initial=500, replications=200, seed=1, report_every=0.41)
    assert_shares(result.mean_queue[1:] / 500, queue.patience.sf(result.time[1:]), 100_000)


def test_a_change_of_shape_maps_the_phases_of_patience():
    old, new = grand.Erlang(2, 2), grand.Hyperexponential(1, 4)
    queue = grand.Queue(
        horizon=4, arrival_rate=0, servers=0, service=1, patience=grand.Profile([0, 1], [old, new])
    )
    result = grand.simulate(queue, initial=500, replications=400, seed=1, report_every=0.5)
    # At time 1 each old phase holds 1 / e. Each brings half of its law's mean, so it maps to its namesake.
    rates = -np.diag(new.phase_type().generator)
    exact = np.exp(-1 - np.outer(result.time[2:] - 1, rates)).sum(axis=1)
    assert_shares(result.mean_queue[2:] / 500, exact, 200_000)


def test_the_gap_that_spans_an_instant_is_longer():
    draws = long_gap_sampler(grand.Gamma(3, 2))(np.random.default_rng(1), 200_000)
    assert stats.kstest(draws, stats.gamma(1.5, scale=2).cdf).pvalue > 0.001
    draws = long_gap_sampler(grand.Empirical([1, 3]))(np.random.default_rng(1), 200_000)
    assert_shares(np.isclose(draws, 1.5, rtol=1e-12).mean(), 0.75, 200_000)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (None, {}),
        (grand.Deterministic(5), {}),
        (grand.Lognormal(1, 4), {}),
        (stats.lomax(2.5), {}),
        (grand.Empirical([0, 0, 1, 4]), {}),
        ([grand.Erlang(1, 4), grand.Uniform(0, 1), grand.Hyperexponential(1, 5), None], {}),
        (grand.Hyperexponential(1, 4), {"repeat_interarrival": 0.7}),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("periodic", [False, True])
def test_expected_arrivals_are_the_integral_of_the_rate(shape, options, periodic):
    rates = np.array([0.3, 0, 0, 4, 0.1, 0, 2])
    queue = grand.Queue(horizon=7, arrival_rate=rates, servers=50, service=0.1, interarrival=shape)
    result = grand.simulate(queue, replications=30_000, seed=3, periodic=periodic, report_every=1, **options)
    assert (np.abs(result.arrivals - rates) <= 2 * result.half_width.arrivals + 1e-4 * rates).all()


def test_a_gap_carries_over_a_change_of_mean_and_a_stretch_of_no_arrivals():
    shapes = [grand.Deterministic(1), grand.Deterministic(7), grand.Deterministic(0.3)]
    queue = grand.Queue(horizon=3, arrival_rate=[2.5, 0, 1.5], servers=9, service=1, interarrival=shapes)
    result = grand.simulate(queue, replications=200, seed=1)
    assert result.summary["arrivals"] == 4
    assert result.half_width.summary["arrivals"] < 1e-12


def test_infinitely_many_servers_hold_a_poisson_number():
    service = grand.Lognormal(2, 3)
    queue = grand.Queue(horizon=10, arrival_rate=30, service=service)
    result = grand.simulate(queue, replications=5000, seed=1, report_every=2, infinite_servers=True)
    for name in ("mean_busy", "var_busy"):
        miss = np.abs(getattr(result, name) - 30 * service.limited_mean(result.time))
        assert (miss <= 2 * getattr(result.half_width, name)).all()
    assert np.isinf(result.servers).all()
    assert np.isnan(result.occupancy).all()
    assert result.summary["service_level"] == 1
    assert result.queue.replace(servers=None) == queue
    assert result.plot().axes


@pytest.mark.parametrize("chance", [0.25, 0.75])
def test_repeated_service_times_give_the_exact_peakedness(chance):
    queue = grand.Queue(arrival_rate=5, service=1)
    result = grand.simulate(
        queue, replications=100_000, seed=1, periodic=True, infinite_servers=True, repeat_service=chance
    )
    exact = 5 * (5 + 1) / (5 * (1 - chance) + 1)
    assert abs(result.var_busy[0] - exact) < 2 * result.half_width.var_busy[0] < 0.06 * exact


@pytest.mark.parametrize("options", [{"earma": (0.25, 0.9)}, {"repeat_service": 0.9}])
def test_dependent_service_times_are_stationary_from_the_first(options):
    queue = grand.Queue(horizon=6, arrival_rate=0, servers=3, service=2)
    result = grand.simulate(queue, replications=30_000, seed=1, initial=3, report_every=1, **options)
    assert (np.abs(result.mean_busy - 3 * np.exp(-result.time / 2)) <= 2 * result.half_width.mean_busy).all()
    assert result.var_busy[1] > 1.3 * 3 * np.exp(-0.5) * (1 - np.exp(-0.5))
