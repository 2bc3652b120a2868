"""`solve_many` on one core and on two. "cold" includes starting the worker, as a script's first sweep does."""

import numpy as np
import pytest

import grand
from benchmarks import cases
from grand.parallel.workers import close_workers


def bank_days(data):
    return [cases.bank_day(data, servers=n) for n in range(240, 360)], {"within": 1 / 3, "report_every": 30}


def small_plans(data):
    queue = grand.Queue(horizon=480, arrival_rate=[1, 2, 3, 2], service=4, patience=5)
    plans = np.random.default_rng(1).integers(6, 16, size=(1000, 8))
    return [queue.replace(servers=plan) for plan in plans], {"within": 1 / 3}


@pytest.mark.parametrize(("workers", "start"), [(1, "warm"), (2, "warm"), (2, "cold")])
@pytest.mark.parametrize("sweep", [bank_days, small_plans])
def test_solve_many(benchmark, data, sweep, workers, start):
    benchmark.group = f"solve_many, {sweep.__name__}"
    benchmark.extra_info["source"] = cases.source(data)
    queues, options = sweep(data)
    results = benchmark.pedantic(
        lambda: grand.solve_many(queues, workers=workers, progress=False, **options),
        setup=close_workers if start == "cold" else None,
        rounds=3,
        warmup_rounds=1,
    )
    assert results[-1].summary == pytest.approx(grand.solve(queues[-1], **options).summary)
