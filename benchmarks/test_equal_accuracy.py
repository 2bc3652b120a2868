"""Each method beside our own simulator, both for a WRE of 1e-3 in the mean queue.

The simulator is run shorter, and its time scaled by the square-root law: `repeats_needed` in `extra_info`.
"""

import numpy as np
import pytest

import grand
from benchmarks.cases import bank_day
from tests.paper_grid import LARGEST, OPTIONS, references, wre

GOAL, SEEDS = 1e-3, 8


@pytest.fixture(params=["ctmc", "frontier", "grand"])
def case(request, data):
    """The method, a queue that suits it, the options, the true mean queue and the replications of a run."""
    if request.param == "ctmc":
        queue, options = bank_day(data), {"within": 1 / 3}
        return "ctmc", queue, options, grand.solve(queue, **options).mean_queue, 200
    instance = LARGEST if request.param == "frontier" else LARGEST._replace(scv=1)
    return request.param, instance.queue(), OPTIONS, references()[instance]["mean_queue"], 10_000


def test_method(benchmark, case):
    method, queue, options, truth, _ = case
    benchmark.group = f"{method} and the simulator"
    arguments = {"method": method, "tol": GOAL, **options}
    result = benchmark.pedantic(
        grand.solve, (queue,), arguments, rounds=5 if method == "grand" else 60, warmup_rounds=1
    )
    assert wre(result.mean_queue, truth) <= GOAL


def test_simulator(benchmark, case):
    method, queue, options, truth, replications = case
    benchmark.group = f"{method} and the simulator"
    errors = []

    def run():
        result = grand.simulate(queue, replications=replications, seed=len(errors), threads=1, **options)
        errors.append(wre(result.mean_queue, truth))

    benchmark.pedantic(run, rounds=SEEDS, warmup_rounds=1)
    benchmark.extra_info["repeats_needed"] = float(np.mean(errors) / GOAL) ** 2
    assert min(errors) > 3 * GOAL  # Or the truth's own error would count.
