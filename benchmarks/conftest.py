"""What all benchmarks share: one thread, and the folder of public data."""

import os
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_addoption(parser):
    parser.addoption(
        "--data", type=Path, help="folder of the public data files; without it, profiles are generated"
    )
    parser.addoption(
        "--release", type=Path, help="a checkout of an earlier release, to measure beside this one"
    )


@pytest.fixture(scope="session")
def data(request):
    return request.config.getoption("--data")
