import pytest

import grand

NAMES = ["=1+1", "<script>", "[bold] $x^$", "_\u65e9\u756a"]


@pytest.fixture(scope="session")
def queue():
    return grand.Queue(horizon=240, arrival_rate=[1, 2, 2.5, 1], servers=[4, 8, 8, 5], service=3, patience=4)


@pytest.fixture(scope="session")
def result(queue):
    return grand.solve(queue, report_every=30, within=1 / 3)


@pytest.fixture(scope="session")
def plan(queue):
    return grand.staff(queue, grand.Target(service_level=0.8, within=1 / 3), interval=60, shrinkage=0.2)


@pytest.fixture(scope="session")
def roster(queue):
    """A shift of each of NAMES for 50 minutes of its hour, so that the target is out of reach."""
    shifts = [grand.Shift(name, 60 * i, 60, cost=10 + i, breaks=[(20, 10)]) for i, name in enumerate(NAMES)]
    with pytest.warns(RuntimeWarning, match="best effort"):
        return grand.schedule(queue, shifts, grand.Target(service_level=0.9, within=1 / 3))


@pytest.fixture(scope="session")
def comparison(queue):
    return grand.compare(queue, methods=["ctmc", "sipp", "infinite_server"], within=1 / 3)
