"""The streams on which a search compares its plans."""

import dataclasses

import numpy as np
import pytest

import grand
from grand.methods.registry import SIMULATOR
from grand.model.request import make_request

QUEUE = grand.Queue(horizon=120, arrival_rate=[1, 2, 1.5], servers=[7, 11, 9], service=5)


def simulated(queue, replications, seed, common):
    request = make_request(queue, within=1)
    return SIMULATOR.solve(
        dataclasses.replace(request, replications=replications, seed=seed, common_numbers=common)
    )


@pytest.mark.parametrize("changes", [{}, {"patience": 4}, {"interarrival": grand.Erlang(1, 2)}], ids=str)
def test_they_leave_the_answer_as_it_is(changes):
    queue = QUEUE.replace(**changes)
    found, exact = simulated(queue, 8000, 1, True), grand.solve(queue, within=1)
    for name in ("arrivals", "service_level", "mean_wait", "p_abandon"):
        miss = np.abs(getattr(found, name) - getattr(exact, name))
        assert (miss <= 2 * getattr(found.half_width, name) + 1e-9).all(), name


def test_they_make_the_difference_between_two_plans_far_less_noisy():
    queue = QUEUE.replace(service=grand.Lognormal(5, 0.05))

    def noise(common):
        levels = [
            [
                simulated(queue.replace(servers=plan), 4096, seed, common).service_level[1]
                for seed in range(12)
            ]
            for plan in ([7, 11, 9], [8, 11, 10])
        ]
        return np.std(np.subtract(*levels))

    assert noise(True) < noise(False) / 2
