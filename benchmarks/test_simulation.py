"""The simulator against Ciw on one thread, and on one thread against two.

The two simulate different numbers of customers: compare `customers_per_second`, which `-s` prints.
"""

import pytest

import grand
from benchmarks.cases import bank_day, source
from tests.simulation.peer import QUEUES, run_ciw

CUSTOMERS_A_RUN = 20_000


def _record_speed(benchmark, customers):
    if benchmark.stats:
        benchmark.extra_info["customers_per_second"] = speed = round(customers / benchmark.stats["min"])
        print(f"\n{benchmark.name}: {speed:,} customers a second")


@pytest.mark.parametrize("name", QUEUES)
def test_ciw(benchmark, name):
    benchmark.group = f"simulation of {name}"
    queue = QUEUES[name]
    records = benchmark.pedantic(run_ciw, (queue, CUSTOMERS_A_RUN / queue.arrival_rate, 1), rounds=3)
    _record_speed(benchmark, len(records))


@pytest.mark.parametrize("name", QUEUES)
def test_grand(benchmark, name):
    benchmark.group = f"simulation of {name}"
    queue = QUEUES[name].replace(horizon=CUSTOMERS_A_RUN / QUEUES[name].arrival_rate)
    options = {"replications": 500, "seed": 1, "threads": 1, "report_every": queue.horizon / 100}
    result = benchmark.pedantic(grand.simulate, (queue,), options, rounds=3, warmup_rounds=1)
    _record_speed(benchmark, 500 * result.summary["arrivals"])


@pytest.mark.parametrize("threads", [1, 2])
def test_threads(benchmark, data, threads):
    benchmark.group = "simulation of the bank's day, by threads"
    benchmark.extra_info["input"] = source(data)
    queue = bank_day(data, service=grand.Lognormal(4, 1.5))
    options = {"replications": 256, "seed": 1, "threads": threads, "within": 1 / 3}
    result = benchmark.pedantic(grand.simulate, (queue,), options, rounds=3, warmup_rounds=1)
    _record_speed(benchmark, 256 * result.summary["arrivals"])
