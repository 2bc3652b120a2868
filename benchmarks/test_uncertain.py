"""Uncertain demand beside a plain solve and a plain plan of the bank's midweek day.

A day factor should take at most 8 plain solves, and the 101 days at most 25. `staff` with a confidence should take at
most 10 times `staff` without.
"""

import numpy as np
import pytest

import grand
from benchmarks import cases
from benchmarks.real_days import BANK, bank_days, queues

TARGET = {"service_level": 0.8, "within": 1 / 3}
KINDS = ["mean day", "day factor", "history"]


@pytest.fixture(scope="module")
def days(data):
    if data is None:
        rng, mean = np.random.default_rng(1), 0.76 * cases.bank_calls(None)[:168]
        waves = np.cos(np.outer(np.arange(6), np.linspace(0, np.pi, 168))) * (0.07 / np.arange(1, 7))[:, None]
        counts = rng.poisson(mean * (1 + rng.standard_normal((101, 6)) @ waves)).astype(float)
    else:
        counts, weekdays = bank_days(data)
        counts = counts[(weekdays >= 1) & (weekdays <= 3)]
    mean, history = queues(counts, BANK)
    return dict(zip(KINDS, (mean, mean.replace(uncertainty=grand.DayFactor(0.1)), history), strict=True))


@pytest.fixture(scope="module")
def servers(days):
    return grand.staff(days["mean day"], grand.Target(**TARGET), 30).servers


@pytest.mark.benchmark(group="solve with uncertain demand")
@pytest.mark.parametrize("kind", KINDS)
def test_solve(benchmark, data, days, servers, kind):
    benchmark.extra_info["source"] = cases.source(data)
    result = benchmark(grand.solve, days[kind].replace(servers=servers), within=TARGET["within"])
    assert result.error <= 0.01


@pytest.mark.benchmark(group="staff with confidence")
@pytest.mark.parametrize("kind", KINDS)
def test_staff(benchmark, data, days, kind):
    benchmark.extra_info["source"] = cases.source(data)
    target = grand.Target(**TARGET, confidence=None if kind == "mean day" else 0.9)
    assert not benchmark.pedantic(grand.staff, (days[kind], target, 30), rounds=3).shortfalls
