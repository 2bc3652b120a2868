import os
from pathlib import Path

import pytest

from tests.report.browser import find_chromium, running

# The tests' matrices are small, and run on every core already.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data files, which the project may not ship. Tests that need it skip without it."""
    folder = Path(os.environ.get("GRAND_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set GRAND_DATA to the folder of public data files")
    return folder


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if (program := find_chromium()) is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("Chromium is not installed")
    with running(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened
