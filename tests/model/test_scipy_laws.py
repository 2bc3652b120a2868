"""Every kind of distribution that scipy has, against closed forms and the same law of our own."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import grand
from grand import baselines
from grand.model.distributions.laws import as_distribution

DAY = grand.Queue(horizon=12, arrival_rate=[1, 2], servers=3, service=2, patience=3)
newer = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="these came with scipy 1.15")


def flat_mixture():
    return stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=2, b=4)], weights=[1 / 3, 2 / 3])


# Each is uniform from 1 to 4.
FLAT = [
    pytest.param(lambda: stats.rv_histogram(([2, 2, 2], [1, 2, 3, 4])), id="histogram"),
    pytest.param(lambda: stats.rv_histogram(([0, 5], [-3, 0, 3]))(loc=1), id="empty bin below 0"),
    pytest.param(lambda: stats.Uniform(a=1, b=4), id="Uniform", marks=newer),
    pytest.param(lambda: 3 * stats.Uniform(a=0, b=1) + 1, id="shifted", marks=newer),
    pytest.param(flat_mixture, id="Mixture", marks=newer),
]


@pytest.mark.parametrize("make", FLAT)
def test_each_kind_is_solved_as_our_own_law_is(make):
    given, own = make(), grand.Uniform(1, 4)
    law, times = as_distribution(given, "law"), np.linspace(0, 5, 23)
    assert [law.mean, law.scv, law.moment(3)] == pytest.approx([own.mean, own.scv, own.moment(3)])
    assert law.limited_mean(times) == pytest.approx(own.limited_mean(times), rel=1e-10)
    assert grand.fit_phase_type(given, 3).mean == pytest.approx(2.5)
    ours, theirs = (DAY.replace(patience=one) for one in (own, given))
    assert grand.solve(theirs).mean_queue == pytest.approx(grand.solve(ours).mean_queue, rel=2e-3)
    formulas = (
        baselines.erlang_measures(arrival_rate=2, servers=3, service=2, patience=one) for one in (own, given)
    )
    assert next(formulas) == pytest.approx(next(formulas), rel=1e-6)


@pytest.mark.parametrize("make", FLAT)
def test_each_kind_is_simulated_from_the_seed(make):
    queue = grand.Queue(horizon=4, arrival_rate=10, service=make())
    one, again = (
        grand.simulate(queue, replications=2000, seed=1, report_every=1, infinite_servers=True) for _ in "ab"
    )
    expected = 10 * grand.Uniform(1, 4).limited_mean(one.time)
    assert (np.abs(one.mean_busy - expected) <= 2 * one.half_width.mean_busy).all()
    assert one.mean_busy.tolist() == again.mean_busy.tolist()


@newer
def test_a_made_distribution():
    given = 2 * stats.make_distribution(stats.gamma)(a=1.5)
    law, own = as_distribution(given, "law"), grand.Gamma(3, 1 / 1.5)
    assert [law.mean, law.scv, law.limited_mean(2)] == pytest.approx([3, own.scv, own.limited_mean(2)])
    assert DAY.replace(service=given) == DAY.replace(service=given) != DAY.replace(service=given * 2)


@newer
def test_newer_objects_travel_between_processes():
    copy = pickle.loads(pickle.dumps(DAY.replace(service=flat_mixture())))
    assert copy.service.sf(2) == pytest.approx(2 / 3)


def test_a_histogram_with_a_gap_is_integrated_exactly_and_compared_by_value():
    one, other, third = (
        as_distribution(stats.rv_histogram(([1, 0, n], [0, 1, 2, 3])), "law") for n in (2, 2, 3)
    )
    assert one.limited_mean([1, 2, 3]) == pytest.approx([5 / 6, 3 / 2, 11 / 6], rel=1e-12)
    assert one == other != third


@pytest.mark.parametrize("scale", [1e-6, 1, 3600])
def test_a_start_that_is_zero_up_to_rounding(scale):
    given = stats.truncnorm(-3.5 / 1.2, np.inf, loc=3.5 * scale, scale=1.2 * scale)
    mean = 3.5 + 1.2 * stats.norm.pdf(3.5 / 1.2) / stats.norm.cdf(3.5 / 1.2)
    law = DAY.replace(service=given).service
    assert [law.mean, law.limited_mean(50 * scale)] == pytest.approx([mean * scale] * 2)
    assert (
        len(as_distribution(stats.gamma(2, loc=-1e-16 * scale, scale=scale), "law").phase_type().initial) == 2
    )


def test_draws_that_round_below_zero_are_zero():
    queue = DAY.replace(service=stats.gamma(0.1, loc=-1e-17, scale=20))
    assert grand.simulate(queue, replications=100, seed=1).summary["mean_busy"] > 0


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x, index):
        return 1 - (1 + x) ** -index


@pytest.mark.parametrize(
    "family",
    [
        stats.invweibull,
        stats.pareto,
        stats.fisk,
        stats.loglaplace,
        stats.invgamma,
        lambda index: stats.ncf(3, 2 * index, 1),
        lambda index: stats.burr12(2, index / 2, scale=1e4),
        lambda index: stats.mielke(3, index),
        lambda index: stats.f(3, 2 * index),
        lambda index: stats.genpareto(1 / index, scale=1e-3),
        lambda index: stats.kappa3(index),
        OnlyCdf(a=0),
    ],
)
def test_moments_are_infinite_from_the_index_of_the_tail_on(family):
    for index in (0.4, 1):
        with pytest.raises(grand.InputError, match="no finite mean"):
            DAY.replace(service=family(index))
        assert DAY.replace(patience=family(index)).patience.mean == math.inf
    law = as_distribution(family(1.7), "law")
    assert law.mean == pytest.approx(law.limited_mean(1e8 * law.mean), rel=1e-4)
    assert (law.scv, law.moment(2), law.moment(5)) == (math.inf,) * 3


@pytest.mark.parametrize("given", [stats.lognorm(4), stats.weibull_min(0.1), stats.truncpareto(0.5, 1e9)])
def test_a_long_tail_that_is_no_power_keeps_its_moments(given):
    assert as_distribution(given, "law").moment(3) == pytest.approx(given.moment(3))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: stats.expon, "with its parameters"),
        (lambda: stats.poisson(3), "continuous"),
        (lambda: stats.uniform(-1e-6, 1), "support starting at -1e-06"),
        (lambda: stats.rv_histogram(([1, 1], [-1, 0, 1])), "rv_histogram.* support starting at -1"),
        (lambda: stats.gamma(-1), "support starting at nan"),
        pytest.param(lambda: stats.Normal(mu=3, sigma=1), "Normal.* support starting at -inf", marks=newer),
        pytest.param(lambda: stats.Uniform(a=[0, 1], b=2), "one frozen", marks=newer),
        pytest.param(lambda: stats.make_distribution(stats.invweibull)(c=0.4), "no finite mean", marks=newer),
    ],
)
def test_what_is_no_law_of_a_time_is_refused(make, words):
    with pytest.raises(grand.InputError, match=words):
        DAY.replace(service=make())
