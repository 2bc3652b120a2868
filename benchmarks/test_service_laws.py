"""Lognormal service beside exponential service, and beside the checkout given by `--release`."""

import pytest

from benchmarks.cases import source
from benchmarks.service_laws import JOBS, measured


def record(benchmark, job, data, checkout=None):
    found = benchmark.pedantic(measured, (job, data, checkout), rounds=1)
    benchmark.extra_info.update(found, input=source(data))
    return found


@pytest.mark.parametrize("job", JOBS)
def test_job(benchmark, job, data):
    found = record(benchmark, job, data)
    assert (found["method"], found["error"] < 1e-3) == ("ctmc", True)


@pytest.mark.parametrize("job", ["emergency", "thirty_agents", "thirty_agents_day"])
def test_release(benchmark, job, data, request):
    if not (checkout := request.config.getoption("--release")):
        pytest.skip("needs --release")
    record(benchmark, job, data, checkout)
