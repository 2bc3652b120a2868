import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import grand
from grand import fit_phase_type
from grand.model.fitting import shape
from tests.rounding import same

LAWS = [
    grand.Lognormal(10, 0.5),
    grand.Lognormal(1e-4, 1),
    grand.Lognormal(1e5, 2),
    grand.Lognormal(1, 1e4),
    grand.Gamma(1, 3),
    grand.Weibull(2, 0.4),
    grand.Uniform(0, 3),
    grand.Empirical(np.random.default_rng(0).lognormal(2, 1, 500).round()),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_more_phases_come_closer_and_keep_the_mean(law):
    fits = [fit_phase_type(law, phases) for phases in range(1, 7)]
    for phases, fit in enumerate(fits, 1):
        assert len(fit.initial) <= phases
        assert fit.moment(1) == pytest.approx(law.mean, rel=1e-9)
        assert not np.tril(fit.generator, -1).any()
        assert -fit.generator.min() * law.mean < 4 * phases
    errors = np.array([fit.load_error for fit in fits])
    assert (np.diff(errors) <= 0).all()
    assert errors[-1] < errors[0] / 10


def test_the_transform_is_that_of_the_closed_form():
    swings = shape._SWINGS
    assert shape.shape_of(grand.Gamma(7, 3)) == pytest.approx(
        (1 - (1 + 3 * swings) ** (-1 / 3)) / swings, abs=2e-5
    )
    assert shape.shape_of(grand.Deterministic(7)) == pytest.approx(-np.expm1(-swings) / swings, abs=2e-5)


def test_a_coxian_is_found_again_from_its_shape():
    law = grand.PhaseType([1, 0, 0], [[-3, 2.7, 0], [0, -1.5, 0.3], [0, 0, -0.4]])
    found = shape.fit_shape(shape.shape_of(law), 3)
    assert found.generator / law.mean == pytest.approx(law.generator, rel=0.01)


def test_an_acyclic_law_of_few_enough_phases_is_kept_and_a_cyclic_one_is_not():
    law = grand.Hyperexponential(2, 50)
    assert fit_phase_type(law, 3).generator == same(law.phase_type().generator)
    fit = fit_phase_type(grand.PhaseType([1, 0], [[-2, 2], [0.2, -2.2]]), 2)
    assert fit.generator[1, 0] == 0
    assert fit.survival_gap < 1e-3


def test_a_constant_becomes_an_erlang():
    fit = fit_phase_type(grand.Deterministic(2), 5)
    assert fit.generator == pytest.approx(grand.Erlang(2, 5).phase_type().generator)
    assert fit.survival_gap == pytest.approx(stats.gamma(5, scale=0.2).cdf(1))


@pytest.mark.parametrize("scv", [0.5, 1, 2])
def test_four_phases_leave_a_fifth_of_the_error_of_two_moments_in_a_queue(scv):
    """In GI/M/1 the chance of waiting is the root of x = E exp(-mu (1 - x) gap)."""

    def mean_wait(gap, mu=1.25):
        times = np.append(0, np.geomspace(1e-4, 1e3, 4001))
        survival, root = gap.sf(times), 0.5
        for _ in range(300):
            s = mu * (1 - root)
            root = 1 - s * integrate.simpson(survival * np.exp(-s * times), x=times)
        return root / (mu * (1 - root))

    law = grand.Lognormal(1, scv)
    exact = mean_wait(law)
    miss = abs(mean_wait(fit_phase_type(law, 4)) - exact)
    assert miss < abs(mean_wait(grand.TwoMoment(1, scv)) - exact) / 5
    assert miss < 0.003 * exact


def test_no_variance_is_needed():
    assert fit_phase_type(stats.lomax(1.8), 5).survival_gap < 0.01


def test_one_shape_at_many_means_is_searched_once():
    fit_phase_type(grand.Weibull(1, 1.7), 3)
    searches = shape._search.cache_info().misses
    fits = [fit_phase_type(grand.Weibull(mean, 1.7), 3) for mean in (0.3, 7, 1e4)]
    assert shape._search.cache_info().misses == searches
    assert fits[1].generator * 7 == pytest.approx(fits[0].generator * 0.3)


def test_another_process_finds_the_same_fit():
    fits = (
        "[grand.fit_phase_type(s, 3).generator.tolist() for s in (grand.Lognormal(3, 2), [1, 2, 2, 3, 19])]"
    )
    output = subprocess.check_output([sys.executable, "-c", f"import grand; print({fits})"], text=True)
    assert np.array(eval(output)) == same(np.array(eval(fits)))


def test_a_fit_is_a_law_that_pickles_with_its_report():
    fit = pickle.loads(pickle.dumps(fit_phase_type(grand.Lognormal(3, 2))))
    assert grand.Queue(arrival_rate=1, service=fit).service.phase_type() is fit
    assert (fit.by, fit.log_likelihood) == ("shape", None)
    assert "4 phases fitted by shape" in repr(fit)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (3.0, {}, "source is 3.0"),
        ("lognormal", {}, "source is 'lognormal'"),
        ([], {}, "not empty"),
        ([1, -2], {}, r"samples\[1\] is -2"),
        ([1, np.nan], {}, "finite"),
        (LAWS[0], {"phases": 0}, "phases is 0"),
        (LAWS[0], {"phases": 2.5}, "whole number"),
        (LAWS[0], {"by": "em"}, "by is 'em'"),
        (LAWS[0], {"by": "likelihood"}, "needs observed times"),
        (stats.pareto(0.9), {}, "no finite mean"),
        (grand.Empirical([1, 2], [False, True]), {}, "by='likelihood'"),
    ],
)
def test_bad_input_is_named(source, options, message):
    with pytest.raises(grand.InputError, match=message):
        fit_phase_type(source, **options)


def test_too_many_phases_are_refused():
    with pytest.raises(grand.TooLargeError, match="limit of 20"):
        fit_phase_type(LAWS[0], 21)
