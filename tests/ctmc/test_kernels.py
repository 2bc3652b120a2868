import itertools

import mpmath
import numpy as np
import pytest

import grand
from grand.engines.common.counts import counts, how_many
from grand.engines.states.shapes import unit_shape
from grand_kernels.ctmc.poisson import poisson_bound, poisson_weights


@pytest.mark.parametrize("mean", [1e-300, 1e-9, 0.3, 1.0, 25.0, 745.5, 1e5, 1e7])
def test_poisson_weights_at_any_rate(mean):
    weights = np.zeros(poisson_bound(mean, 1e-20))
    left, right = poisson_weights(mean, 1e-20, weights)
    with mpmath.workdps(40):

        def chance(count):
            return mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))

        for count in {left, int(mean), right - 1}:
            assert weights[count] == pytest.approx(float(chance(count)), rel=1e-11, abs=0)
        assert sum(map(chance, range(right, right + 3000))) < 1e-20
        assert sum(map(chance, range(max(left - 3000, 0), left))) < 1e-20


@pytest.mark.parametrize("phases", [1, 2, 3, 5])
def test_count_vectors_are_each_listed_once_with_their_neighbours(phases):
    table, size = counts(phases, 5), how_many(phases, 4)
    expected = [v for v in itertools.product(range(5), repeat=phases) if sum(v) <= 4]
    assert sorted(map(tuple, table.vectors[:size])) == expected
    for phase, unit in enumerate(np.eye(phases, dtype=int)):
        assert (table.vectors[table.up[:size, phase]] == table.vectors[:size] + unit).all()
        assert (table.down[table.up[:size, phase], phase] == np.arange(size)).all()


def head(law, queue):
    shape = unit_shape(law.phase_type())
    return shape.longest(sum(queue))[shape.group(sum(queue)).vectors.tolist().index(queue)]


def test_the_longest_wait_rule_for_three_equal_phases_in_series():
    assert head(grand.Erlang(1, 3), [2, 1, 3]) == pytest.approx([1 / 9, 8 / 9 / 16, 8 / 9 * 15 / 16])


def test_an_empty_phase_leaves_the_rule_for_two():
    assert head(grand.Erlang(1, 3), [2, 0, 3])[[0, 2]] == pytest.approx(head(grand.Erlang(1, 2), [2, 3]))


def test_for_phases_side_by_side_the_head_has_the_longest_of_exponential_ages():
    rates, queue = np.array([0.5, 1, 3]), [1, 2, 4]
    phases = np.repeat(np.arange(3), queue)
    ages = np.random.default_rng(0).exponential(1 / rates[phases], (200_000, 7))
    simulated = np.bincount(phases[ages.argmax(axis=1)]) / len(ages)
    assert head(grand.PhaseType([0.2, 0.3, 0.5], -np.diag(rates)), queue) == pytest.approx(
        simulated, abs=0.004
    )


def test_the_order_in_which_phases_are_listed_does_not_matter():
    law, order = grand.TwoMoment(1, 0.4).phase_type(), [2, 0, 1]
    shuffled = grand.PhaseType(law.initial[order], law.generator[np.ix_(order, order)])
    assert head(shuffled, [3, 2, 1]) == pytest.approx(head(law, [2, 1, 3])[order])
