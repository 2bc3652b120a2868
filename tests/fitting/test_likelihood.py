import numpy as np
import pytest
from scipy import linalg, stats

import grand
from grand import fit_phase_type


def log_likelihood(law, times, censored):
    phases = np.array([law.initial @ linalg.expm(law.generator * time) for time in times])
    return np.log(np.where(censored, phases.sum(axis=1), -phases @ law.generator.sum(axis=1))).sum()


def test_one_phase_is_the_closed_form_under_censoring():
    fit = fit_phase_type(grand.Empirical([1, 2, 3, 6], [False, True, False, True]), 1, by="likelihood")
    assert fit.mean == pytest.approx(12 / 2)
    assert fit.log_likelihood == pytest.approx(-2 * np.log(6) - 2)
    assert np.isnan(fit.load_error)


@pytest.mark.parametrize(("size", "slack"), [(200, 1e-6), (1500, 0.1)])
@pytest.mark.parametrize("limit", [np.inf, 40])
def test_the_fit_is_at_least_as_likely_as_the_truth(size, slack, limit):
    rng = np.random.default_rng(size)
    truth = grand.PhaseType([1, 0, 0], [[-0.4, 0.4, 0], [0, -0.3, 0.1], [0, 0, -0.05]])
    times = rng.exponential([1 / 0.4, 1 / 0.3, 20], (size, 3))
    times = times[:, 0] + times[:, 1] + times[:, 2] * (rng.random(size) < 1 / 3)
    limits = limit * rng.random(size)
    seen, censored = np.minimum(times, limits), limits < times
    fit = fit_phase_type(grand.Empirical(seen, censored), 3, by="likelihood")
    reached = log_likelihood(fit, seen, censored)
    assert fit.log_likelihood == pytest.approx(reached, abs=slack)
    assert reached >= log_likelihood(truth, seen, censored)
    for factor in (0.98, 1.02):
        assert reached > log_likelihood(grand.PhaseType(fit.initial, fit.generator * factor), seen, censored)


@pytest.mark.parametrize("phases", [1, 3])
def test_the_order_of_an_erlang_is_found(phases):
    times = np.random.default_rng(1).gamma(phases, 60, 3000)
    fit = fit_phase_type(times)
    assert (len(fit.initial), fit.by) == (phases, "likelihood")
    assert fit.mean == pytest.approx(times.mean())
    assert fit.survival_gap == pytest.approx(stats.kstest(times, lambda x: 1 - fit.sf(x)).statistic, abs=1e-3)


@pytest.mark.parametrize(
    "times", [[5.0], [2, 2, 2], [0, 0, 1], [*range(1, 400), 1e9]], ids=lambda t: str(t[-3:])
)
def test_awkward_samples_keep_their_mean_and_bounded_rates(times):
    fit = fit_phase_type(times, 2)
    assert fit.mean == pytest.approx(np.mean(times))
    assert -fit.generator.min() * fit.mean < 11 * 2
    assert fit.log_likelihood >= fit_phase_type(times, 1).log_likelihood
