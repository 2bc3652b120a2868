import numpy as np
import pytest
from scipy import stats

import grand
from grand.engines.common.fitted import fitted_laws
from grand.model.distributions.arrivals import POISSON
from grand.model.request import make_request


def laws_of(with_patience=False, **fields):
    queue = grand.Queue(**{"horizon": 12, "arrival_rate": 1, "servers": 2, "service": 1, **fields})
    return fitted_laws(make_request(queue), patience=with_patience)


def test_exact_laws_pass_through_without_a_note_and_equal_ones_are_one_object():
    laws = laws_of(service=[grand.Erlang(3, 2), 4, grand.Gamma(3, 0.5)], patience=grand.Lognormal(1, 1))
    assert laws.service[0] is laws.service[2]
    assert laws.service[0] == grand.Erlang(3, 2).phase_type()
    assert laws.service[1].generator.tolist() == [[-0.25]]
    assert (laws.patience, laws.notes) == ([None] * 3, ())


def test_arrivals_run_at_unit_rate_whatever_their_mean():
    bursts = grand.MarkovArrivals([[-3.1, 0.1], [0.1, -0.6]], [[3, 0], [0, 0.5]])
    shapes = [None, 7, grand.MarkovArrivals([[-3]], [[3]]), grand.Erlang(1, 3), grand.Erlang(0.7, 3), bursts]
    arrivals = laws_of(interarrival=shapes).arrivals
    assert all(process is POISSON for process in arrivals[:3])
    assert arrivals[3] is arrivals[4]
    assert np.diag(arrivals[3].d0) == pytest.approx([-3] * 3)
    assert arrivals[5].d1 == pytest.approx(bursts.d1 / 1.75)


def test_other_laws_get_two_moments_and_one_note_for_each_field():
    laws = laws_of(True, service=[grand.Lognormal(m, 2) for m in (1, 2, 3)], patience=grand.Deterministic(5))
    assert laws.service[2].generator == pytest.approx(grand.TwoMoment(3, 2).phase_type().generator)
    assert laws.patience[0].generator == pytest.approx(grand.Erlang(5, 10).phase_type().generator)
    service, patience = laws.notes
    assert "same mean and scv" in service
    assert "fit_phase_type" in service
    assert "stops at 10 phases" in patience
    assert "frontier" in patience


@pytest.mark.parametrize("patience", [stats.pareto(1.5), grand.Empirical([1, 2], [False, True])])
def test_a_patience_without_two_moments_is_refused(patience):
    with pytest.raises(grand.UnsupportedError, match=r"frontier.*grand\.simulate"):
        laws_of(True, patience=patience)


@pytest.mark.parametrize("method", ["ctmc", "frontier"])
def test_a_named_solver_gives_the_size_of_its_fit(method):
    """Against Pollaczek and Khinchine: ten phases have too much variance for a fixed service."""
    steady = grand.steady_state(
        grand.Queue(arrival_rate=0.5, servers=1, service=grand.Deterministic(1)), method=method
    )
    (note,) = steady.notes
    assert note.size == pytest.approx(steady.mean_queue / 0.25 - 1, rel=0.3)
    assert "expect about 10%" in note
