"""What `auto` and the phase-type fits cost."""

import numpy as np
import pytest

import grand
from benchmarks.cases import bank_day, source
from grand.model.fitting import likelihood, moments, shape


@pytest.mark.benchmark(group="auto: what choosing adds on the bank day")
@pytest.mark.parametrize("method", ["ctmc", "auto"])
def test_bank_day(benchmark, data, method):
    queue = bank_day(data)
    benchmark.extra_info["source"] = source(data)
    result = benchmark.pedantic(
        lambda: grand.solve(queue, method=method, within=1 / 3), rounds=20, warmup_rounds=1
    )
    assert result.method == "ctmc"


@pytest.mark.benchmark(group="auto: the bank day with lognormal service and patience")
@pytest.mark.parametrize("scv", [0.5, 1, 2])
def test_lognormal_bank_day(benchmark, data, monkeypatch, scv):
    monkeypatch.setattr("grand.engines.simulation.runner.usable_cores", lambda: 1)
    queue = bank_day(data, service=grand.Lognormal(4, scv), patience=grand.Lognormal(3, scv))
    grand.simulate(queue, replications=2, seed=0)
    result = benchmark.pedantic(lambda: grand.solve(queue, within=1 / 3), rounds=1)
    benchmark.extra_info.update(source=source(data), method=result.method, error=result.error)
    assert result.notes


def forget_fits():
    for cached in (shape.fit_shape, shape._search, likelihood._search, moments.match_moments):
        cached.cache_clear()


@pytest.mark.benchmark(group="fit_phase_type, with nothing cached")
@pytest.mark.parametrize(
    ("by", "phases"),
    [("moments", None), ("shape", 4), ("shape", 10), ("likelihood", 3), ("likelihood", None)],
)
def test_fit(benchmark, by, phases):
    law = grand.Lognormal(1, 1)
    if by == "likelihood":
        law = np.random.default_rng(0).lognormal(size=100_000)
    fit = benchmark.pedantic(
        lambda: grand.fit_phase_type(law, phases, by=by), setup=forget_fits, rounds=5, warmup_rounds=1
    )
    benchmark.extra_info["load_error"] = fit.load_error
    assert fit.survival_gap < 0.05
