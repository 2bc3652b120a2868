import itertools
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import grand
from grand.model.distributions.laws import as_distribution

LAWS = [
    grand.Exponential(2),
    grand.Erlang(2, 3),
    grand.Hyperexponential(2, 4),
    grand.TwoMoment(2, 0.3),
    grand.TwoMoment(2, 3, kappa=0.8),
    grand.PhaseType([0.2, 0.5, 0.3], [[-1, 0, 0], [0.5, -2, 1], [0.1, 0, -0.4]]),
    grand.Lognormal(2, 1.5),
    grand.Gamma(2, 0.3),
    grand.Weibull(2, 2.5),
    grand.Uniform(1, 3),
    grand.Deterministic(2),
    grand.Empirical([1, 1, 2, 3], censored=[False, True, False, False]),
    as_distribution(stats.triang(0.5, loc=1, scale=2), "law"),
]


def integral(function, high=np.inf):
    """Split where the laws above have kinks."""
    edges = [0, *(x for x in (1, 2, 3) if x < high), high]
    return sum(quad(function, *pair, epsabs=1e-11)[0] for pair in itertools.pairwise(edges))


def skewness_and_kurtosis(law):
    one, two, three, four = (law.moment(order) for order in (1, 2, 3, 4))
    variance = two - one**2
    third, fourth = three - 3 * one * two + 2 * one**3, four - 4 * one * three + 6 * one**2 * two - 3 * one**4
    return float(f"{third / variance**1.5:.4g}"), float(f"{fourth / variance**2 - 3:.4g}")


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_moments_and_survival_agree(law):
    assert integral(law.sf) == pytest.approx(law.mean, rel=1e-7)
    assert integral(lambda x: 2 * x * law.sf(x)) == pytest.approx(law.mean**2 * (1 + law.scv), rel=1e-7)
    assert integral(lambda x: 3 * x**2 * law.sf(x)) == pytest.approx(law.moment(3), rel=1e-6)
    assert law.limited_mean([0.5, 2.5]) == pytest.approx(
        [integral(law.sf, 0.5), integral(law.sf, 2.5)], rel=1e-8
    )
    assert law.sf([-1, np.inf]).tolist() == [1, 0]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_laws_are_values(law):
    assert len({law, pickle.loads(pickle.dumps(law)), grand.Exponential(7)}) == 2
    with pytest.raises(AttributeError):
        law.mean = 1


@pytest.mark.parametrize(
    ("scv", "lognormal", "fitted"),
    [(0.5, (2.475, 12.56), (1.414, 3.0)), (1, (4.0, 38.0), (2.0, 6.0)), (2, (7.071, 156.0), (3.359, 16.5))],
)
def test_table_5_of_creemers_et_al(scv, lognormal, fitted):
    assert skewness_and_kurtosis(grand.Lognormal(7, scv)) == lognormal
    assert skewness_and_kurtosis(grand.TwoMoment(7, scv)) == fitted


TABLE_8 = {
    0.1: (2.463, 8.506),
    0.2: (2.643, 9.767),
    0.3: (2.844, 11.38),
    0.4: (3.076, 13.51),
    0.5: (3.359, 16.50),
    0.6: (3.730, 21.07),
    0.7: (4.278, 29.15),
    0.8: (5.268, 47.82),
    0.9: (8.026, 127.4),
    0.95: (13.38, 397.8),
}


@pytest.mark.parametrize("kappa", TABLE_8)
def test_table_8_of_creemers_et_al(kappa):
    assert skewness_and_kurtosis(grand.TwoMoment(7, 2, kappa)) == TABLE_8[kappa]


@pytest.mark.parametrize(
    ("scv", "phases"),
    [(0.05, 20), (0.3, 4), (1 / 3, 3), (0.4999, 3), (0.5, 2), (0.999, 2), (1, 1), (1.001, 2), (50, 2)],
)
def test_two_moments_with_the_fewest_phases(scv, phases):
    form = grand.TwoMoment(3, scv).phase_type()
    assert (form.mean, form.scv, len(form.initial)) == pytest.approx((3, scv, phases), rel=1e-12)


def test_phases_in_series_have_the_papers_rates():
    root = np.sqrt(3 * (4 * 0.3 - 1))
    rates = [(3 - root) / (2 * 0.7)] * 3 + [(1 + root) / (2 * (1 - 4 * 0.3 + 0.3))]
    assert -np.diag(grand.TwoMoment(2, 0.3).phase_type().generator) == pytest.approx(rates)


def test_kaplan_meier_is_scipys():
    rng = np.random.default_rng(0)
    times, censored = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.4
    expected = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf
    points = np.arange(0, 32, 0.5)
    assert grand.Empirical(times, censored).sf(points) == pytest.approx(expected.evaluate(points))


def test_a_censored_longest_sample_leaves_a_share_who_never_give_up():
    law = grand.Empirical([1, 2, 3, 4], [False, True, False, True])
    assert (law.sf(1e9), law.mean) == (0.375, np.inf)


@pytest.mark.parametrize(
    ("law", "phases"),
    [(grand.Gamma(2, 0.25), 4), (grand.Weibull(2, 1), 1), (stats.expon(scale=2), 1), (stats.gamma(2), 2)],
)
def test_laws_that_happen_to_be_phase_type(law, phases):
    law = as_distribution(law, "law")
    assert len(law.phase_type().initial) == phases
    assert law.phase_type().sf([0.5, 3]) == pytest.approx(law.sf([0.5, 3]))


def test_a_shifted_exponential_is_not_phase_type():
    assert as_distribution(stats.expon(loc=1), "law").phase_type() is None


def test_phases_that_are_never_visited_are_dropped():
    assert grand.PhaseType([0, 1], [[-1, 1], [0, -2]]).phase_type() == grand.PhaseType([1], [[-2]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: grand.Exponential(0), "Exponential mean is 0"),
        (lambda: grand.Exponential("4min"), "'4min', which is not a number"),
        (lambda: grand.Erlang(1, 2.5), "Erlang phases is 2.5"),
        (lambda: grand.Hyperexponential(1, 0.5), "scv is 0.5. Give 1 or more"),
        (lambda: grand.TwoMoment(1, 2, kappa=1), "kappa is 1"),
        (lambda: grand.Lognormal(1, float("nan")), "Lognormal scv is nan"),
        (lambda: grand.Uniform(3, 2), "high is 2 and low is 3"),
        (lambda: grand.Empirical([1, -2]), r"samples\[1\] is -2"),
        (lambda: grand.Empirical([]), "not empty"),
        (lambda: grand.Empirical([1, 2], [True]), "2 samples but 1 censored"),
        (lambda: grand.Empirical([1, 2], [True, True]), "Every Empirical sample is censored"),
        (lambda: grand.PhaseType([0.5, 0.4], -np.eye(2)), "sums to 0.9"),
        (lambda: grand.PhaseType([1], -np.eye(2)), "1 entries but its generator has 2 rows"),
        (lambda: grand.PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 0 .* sums to 1"),
        (lambda: grand.PhaseType([1, 0], [[-1, -1], [0, -1]]), r"generator\[0, 1\] is -1"),
        (lambda: grand.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: grand.PhaseType([1, 0], [[-1, 1, 0], [0, -1, 0]]), "square matrix"),
        (lambda: grand.MarkovArrivals([[-1]], [[2]]), "sums to 1"),
        (lambda: grand.MarkovArrivals(-np.eye(2), np.eye(2)), "never meet"),
        (lambda: grand.MarkovArrivals([[-1, 1], [1, -1]], np.zeros((2, 2))), "no arrivals"),
        (lambda: as_distribution(stats.norm(5, 1), "service"), "support starting at -inf"),
        (lambda: as_distribution(stats.poisson(5), "service"), "frozen continuous"),
    ],
)
def test_bad_laws(make, message):
    with pytest.raises(grand.InputError, match=message):
        make()
