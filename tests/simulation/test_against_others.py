import math

import numpy as np
import pytest

import grand
from tests import paper_grid
from tests.simulation import published

_CHOSEN = [
    {"table": "3", "arrival_scv": "2"},
    {"table": "4", "arrival_scv": "10"},
    {"table": "10", "servers": "5"},
    {"table": "11", "service_family": "deterministic"},
    {"table": "1", "arrival_rate": "10", "service_repeat_p": "0.5"},
    {"table": "2", "arrival_rate": "100", "arrival_scv": "4", "service_scv": "4"},
    {"table": "4", "arrival_rate": "10", "earma_rho": "0.9"},
    {"table": "5", "servers": "25", "earma_rho": "0.75"},
]


@pytest.mark.parametrize("chosen", _CHOSEN, ids=lambda chosen: "-".join(chosen.values()))
def test_published_simulations(chosen):
    ((model, rows),) = (found for found in published.models() if chosen.items() <= found[0].items())
    found = published.estimate(model, 1e6, seed=1)
    for row in rows:
        value, width = found[row["measure"]]
        assert width < 0.25 * value
        assert abs(value - float(row["printed"])) <= float(row["abs_tol"]) + 1.5 * width, row["measure"]


@pytest.mark.parametrize("name", ["M/M/12+M", "G/G/5/4+G"])
def test_ciw_agrees_at_constant_staff(name):
    pytest.importorskip("ciw")
    from tests.simulation.peer import QUEUES, ciw_measures

    result = grand.simulate(QUEUES[name], periodic=True, within=0.2, replications=100_000, seed=1)
    for measure, (value, error) in ciw_measures(QUEUES[name], 40_000, within=0.2, seed=1).items():
        error = math.hypot(error, result.half_width.summary[measure] / 2)
        assert abs(result.summary[measure] - value) <= 3.5 * error <= 0.3 * value, measure


@pytest.mark.parametrize("name", ["paper_grid", "lognormal_patience"])
def test_reference_days_with_patience_that_is_not_exponential(name):
    instance = paper_grid.Instance(6, 0.5, 2, 0.95, 2)
    result = grand.simulate(instance.queue(name), replications=10_000, seed=1, **paper_grid.OPTIONS)
    for measure, exact in paper_grid.references(name)[instance].items():
        misses = np.abs(getattr(result, measure) - exact) / getattr(result.half_width, measure)
        assert np.mean(misses <= 1) > 0.8, measure
        assert misses.max() < 2.2, measure
