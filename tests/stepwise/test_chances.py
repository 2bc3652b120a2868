"""The chances of one period, and the rule that sums over periods, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import grand
from grand.engines.states.shapes import arrival_shape_of
from grand.engines.stepwise.chances import counting_process
from grand.engines.stepwise.waits import _summation_rule
from grand.model.distributions.arrivals import POISSON, renewal_process
from grand_kernels.stepwise.tables import fill_binomials


@pytest.mark.parametrize("chance", [1e-12, 0.01, 0.5, 0.999, 1.0])
def test_binomials_neither_underflow_nor_lose_mass(chance):
    table = np.zeros((1501, 1502))
    fill_binomials(chance, 1e-15, table)
    for heads in (0, 1, 7, 1500):
        np.testing.assert_allclose(table[heads], stats.binom.pmf(range(1502), heads, chance), atol=1e-13)


@pytest.mark.parametrize("expected", [1e-9, 0.3, 900])
def test_poisson_counts(expected):
    counts = counting_process(arrival_shape_of(POISSON), expected, 1e-14)[:, 0, 0]
    np.testing.assert_allclose(counts, stats.poisson.pmf(range(len(counts)), expected), atol=1e-12)
    assert counts.sum() == pytest.approx(1, abs=1e-11)


def test_erlang_arrivals_are_every_third_event_of_a_poisson_process():
    shape = arrival_shape_of(renewal_process(grand.Erlang(1, 3).phase_type()))
    counts = counting_process(shape, 1.7, 1e-14)
    x, u, v = np.indices(counts.shape)
    np.testing.assert_allclose(counts, stats.poisson.pmf(3 * x + v - u, 3 * 1.7), atol=1e-12)


@pytest.mark.parametrize("periods", [1, 9, 10, 11, 40, 100_000])
def test_summation_rules_are_exact_for_polynomials(periods):
    nodes, weights, rougher = _summation_rule(periods)
    places = np.arange(periods) / periods
    assert weights @ places[nodes] ** 8 == pytest.approx((places**8).sum())
    assert rougher @ places[nodes] ** 4 == pytest.approx((places**4).sum())
