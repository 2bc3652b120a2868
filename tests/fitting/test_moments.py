import numpy as np
import pytest
from scipy import stats

import grand
from grand import fit_phase_type


def random_acyclic(rng, phases):
    moves = np.triu(rng.random((phases, phases)), 1)
    exits = rng.random(phases) * (rng.random(phases) < 0.5)
    exits[-1] = 1.0
    generator = (moves - np.diag(moves.sum(axis=1) + exits)) * np.exp(rng.normal(size=(phases, 1)))
    return grand.PhaseType(rng.dirichlet(np.full(phases, 0.5)), generator)


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(0.3, scale=7),
        stats.lognorm(1.5),
        stats.gamma(0.2),
        stats.gamma(2.5, scale=1e-6),
        stats.weibull_min(0.6, scale=1e6),
        stats.uniform(1, 2),
        stats.pareto(4.5),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_three_moments_are_those_of_the_source(law):
    fit = fit_phase_type(law, by="moments")
    assert [fit.moment(k) for k in (1, 2, 3)] == pytest.approx([law.moment(k) for k in (1, 2, 3)], rel=1e-7)
    assert not np.tril(fit.generator, -1).any()


@pytest.mark.parametrize("phases", [1, 2, 3, 5, 8])
def test_an_acyclic_law_needs_no_more_phases_than_it_has(phases):
    rng = np.random.default_rng(phases)
    for _ in range(25):
        law = random_acyclic(rng, phases)
        fit = fit_phase_type(law, by="moments")
        assert len(fit.initial) <= phases
        assert fit.moment(3) == pytest.approx(law.moment(3), rel=1e-7)


@pytest.mark.parametrize("phases", [1, 2, 9])
def test_an_erlang_is_its_own_fit(phases):
    law = grand.Erlang(3, phases)
    assert fit_phase_type(law, by="moments").generator == pytest.approx(law.phase_type().generator)


def test_two_phases_are_found_again_from_their_moments():
    law = grand.Hyperexponential(2, 4)
    assert fit_phase_type(law, by="moments").survival_gap < 1e-9


def test_scv_1_with_another_third_moment_takes_three_phases():
    assert len(fit_phase_type(grand.Lognormal(1, 1), by="moments").initial) == 3
    with pytest.raises(grand.InputError, match=r"up to 2 phases.*Allow more"):
        fit_phase_type(grand.Lognormal(1, 1), 2, by="moments")


@pytest.mark.filterwarnings("ignore:The integral is probably divergent")
def test_moments_that_no_phases_can_have_are_refused():
    with pytest.raises(grand.InputError, match="by='shape'"):
        fit_phase_type(grand.Deterministic(1), by="moments")
    with pytest.raises(grand.InputError, match="no finite third moment"):
        fit_phase_type(stats.pareto(2.5), by="moments")
