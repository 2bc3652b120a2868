"""`method="grand"`: run time by delta with its error, and one period against a plain sparse product.

`--benchmark-compare` shows a change of time. The error is in `extra_info`, and `-s` prints it.
"""

import numpy as np
import pytest
from scipy import sparse

import grand
from grand.engines.ctmc.counts.chains import Chain
from grand.engines.states.model import markov_model, with_heads
from grand.engines.stepwise.runs import floor_of
from grand.engines.stepwise.solver import DEFAULT_TOL
from grand.engines.stepwise.stepper import Stepper
from grand.model.request import make_request
from tests.paper_grid import LARGEST, OPTIONS, Instance, references, wre

ROOM, DELTA, PERIODS = 25, 0.25, 400
# The 37th of 144 epochs has the most arrivals and servers.
PEAK = 36


@pytest.mark.parametrize("delta", [1, 0.5, 0.25, 0.125, 0.0625])
@pytest.mark.parametrize("scv", [0.5, 1, 2])
def test_by_delta(benchmark, scv, delta):
    benchmark.group = f"grand by delta, scv {scv}"
    instance = Instance(2, 1, 5, 0.75, scv)
    queue = instance.queue().replace(waiting_room=ROOM)
    grand.solve(queue.replace(horizon=144), method="grand", delta=1, **OPTIONS)  # Compiles.
    result = benchmark.pedantic(
        grand.solve, (queue,), {"method": "grand", "delta": delta, **OPTIONS}, rounds=2
    )
    benchmark.extra_info["wre"] = error = wre(result.mean_queue, references()[instance]["mean_queue"])
    print(f"\n{benchmark.name}: WRE of mean_queue {error:.2e}")


@pytest.fixture(scope="module")
def peak():
    """The largest instance at its busiest, where every state holds mass."""
    plan = markov_model(make_request(LARGEST.queue().replace(waiting_room=ROOM), periodic=True))
    stepper = Stepper(DELTA, ROOM, floor_of(round(plan.horizon / DELTA), DEFAULT_TOL))
    rate = plan.arrival_rates[PEAK]
    state = stepper.advance(with_heads(0, plan.regimes[PEAK], plan.arrivals[PEAK]), rate, 1000).end
    assert state.top == ROOM
    return stepper, state, rate


def test_periods(benchmark, peak):
    benchmark.group = f"{PERIODS} periods or products on the largest instance"
    stepper, state, rate = peak
    benchmark.extra_info["states"] = len(state.vector)
    benchmark(stepper.advance, state, rate, PERIODS)


def test_csr_products(benchmark, peak):
    """With the generator on the same states, uniformized: far fewer entries than a period would have."""
    benchmark.group = f"{PERIODS} periods or products on the largest instance"
    _, (vector, _, regime, arrivals), rate = peak
    outer = (arrivals.quiet, arrivals.arriving, np.zeros(arrivals.phases))
    moves = Chain(regime, ROOM, ROOM, outer, one=False).moves
    speeds = np.array([rate, regime.service_speed, regime.patience_speed])
    generator = sparse.csr_array((moves.rates * speeds[moves.clocks], moves.targets, moves.starts))
    leaving = generator.sum(axis=1)
    matrix = ((generator + sparse.diags_array(leaving.max() - leaving)) / leaving.max()).T.tocsr()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)

    def products(vector):
        for _ in range(PERIODS):
            vector = matrix @ vector
        return vector

    assert benchmark(products, vector).sum() == pytest.approx(1)
