"""What the frontier method costs: beside `ctmc` where both are exact, and on the cases that only it solves."""

import numpy as np
import pytest

import grand
from benchmarks.cases import bank_day, emergency_week, source
from tests.paper_grid import LARGEST, OPTIONS, references, wre


def timed(benchmark, queue, rounds, method="frontier", **options):
    grand.solve(LARGEST.queue().replace(patience=20), method=method)  # Load the compiled code.
    result = benchmark.pedantic(lambda: grand.solve(queue, method=method, **options), rounds=rounds)
    benchmark.extra_info["error"] = result.error
    return result


@pytest.mark.benchmark(group="frontier: the largest instance of the paper, by tolerance")
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4, 1e-6])
def test_largest_instance(benchmark, tol):
    result = timed(benchmark, LARGEST.queue(), 10 if tol > 1e-5 else 2, tol=tol, **OPTIONS)
    error = max(wre(getattr(result, name), exact) for name, exact in references()[LARGEST].items())
    benchmark.extra_info["wre"] = error
    assert error <= max(tol, 6e-4)


@pytest.mark.benchmark(group="frontier beside ctmc: the largest instance with exponential patience")
@pytest.mark.parametrize("method", ["ctmc", "frontier"])
def test_largest_instance_where_both_are_exact(benchmark, method):
    assert (
        timed(benchmark, LARGEST.queue().replace(patience=20), 10, method, tol=1e-3, **OPTIONS).error <= 1e-3
    )


@pytest.mark.benchmark(group="frontier: the bank day with lognormal patience, by service phases")
@pytest.mark.parametrize("scv", [1, 0.5, 1.5])
def test_bank_day(benchmark, data, scv):
    benchmark.extra_info["source"] = source(data)
    queue = bank_day(data, service=grand.TwoMoment(4, scv), patience=grand.Lognormal(3, 1.5))
    assert timed(benchmark, queue, 5 if scv == 1 else 1, within=1 / 3).error <= 1e-3


@pytest.mark.benchmark(group="frontier: a periodic emergency week, by phases fitted to lognormal service")
@pytest.mark.parametrize("phases", [1, 2, 3, 4])
def test_emergency_week(benchmark, data, phases):
    benchmark.extra_info["source"] = source(data)
    rates = emergency_week(data)
    queue = grand.Queue(
        horizon=168,
        arrival_rate=rates,
        servers=np.ceil(rates * 0.5 / 0.9),
        service=grand.fit_phase_type(grand.Lognormal(0.5, 1), phases),
        patience=grand.Weibull(3, 0.5),
    )
    assert timed(benchmark, queue, 3 if phases < 4 else 1, periodic=True, within=0.25).error <= 1e-3
