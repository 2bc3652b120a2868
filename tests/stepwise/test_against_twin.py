"""The kernels against dense matrices, on small random queues of every kind."""

import numpy as np
import pytest

from grand.engines.states.model import markov_model
from grand.engines.stepwise.forward import TALLIES
from grand.engines.stepwise.runs import run_once
from grand.model.request import make_request
from tests.ctmc.random_queues import HORIZON, random_case
from tests.stepwise.dense_step import SteppedTwin

DELTA = 0.05


def compare_with_twin(case):
    options = {**case.options, "within": case.options["within"] * 1.07}
    request = make_request(case.queue, **options)
    run = run_once(request, markov_model(request), round(HORIZON / DELTA), 1e-7, lambda periods: None)
    rows = np.rint(request.edges[:-1] / DELTA).astype(int)
    expected = SteppedTwin(case.twin, DELTA).tallies(rows, options["within"], options.get("initial", 0))
    for name, values in expected.items():
        np.testing.assert_allclose(
            run.tallies[TALLIES.index(name)], values, rtol=1e-6, atol=1e-7, err_msg=name
        )


@pytest.mark.parametrize("shift_end", ["idle_first", "random", "preemptive"])
@pytest.mark.parametrize("several_patience_phases", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_every_tally_is_that_of_the_twin(seed, several_patience_phases, shift_end):
    compare_with_twin(random_case(seed + 10 * len(shift_end), shift_end, several_patience_phases))
