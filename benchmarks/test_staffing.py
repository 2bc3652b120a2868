"""`staff` for the bank's day in half-hours, beside one solve of its answer. It should take at most 20."""

import pytest

import grand
from benchmarks import cases

TARGET = grand.Target(service_level=0.8, within=1 / 3)
pytestmark = pytest.mark.benchmark(group="staff the bank day")


@pytest.fixture(scope="module")
def plan(data):
    return grand.staff(cases.bank_day(data), TARGET, interval=30)


def test_one_solve(benchmark, data, plan):
    benchmark.extra_info["source"] = cases.source(data)
    result = benchmark(grand.solve, plan.result.queue, report_every=30, within=TARGET.within)
    assert result.service_level.min() >= TARGET.service_level


def test_staff(benchmark, data, plan):
    benchmark.extra_info["source"] = cases.source(data)
    again = benchmark(grand.staff, cases.bank_day(data), TARGET, interval=30)
    assert again.servers.tolist() == plan.servers.tolist()
