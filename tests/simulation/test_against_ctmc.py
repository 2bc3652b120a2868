from functools import cache

import numpy as np
import pytest

import grand
from tests.measures import ALWAYS
from tests.simulation.coverage import CASES, SLOW, misses


@cache
def _misses(label):
    first = 30 * list(CASES).index(label)
    return misses(CASES[label], 1000, range(first, first + 30))


@pytest.mark.parametrize("label", CASES)
def test_intervals_cover_at_their_stated_rate_under_each_rule(label):
    assert 0.925 < np.mean(np.abs(np.hstack(list(_misses(label).values()))) <= 1) < 0.975


@pytest.mark.parametrize("name", [*ALWAYS, "queue_pmf", "virtual_wait_sf"])
def test_intervals_cover_at_their_stated_rate_for_each_measure(name):
    rows = np.hstack([_misses(label)[name] for label in CASES])
    assert rows.size > 500
    assert 0.915 < np.mean(np.abs(rows) <= 1) < 0.985


@pytest.mark.parametrize("name", ALWAYS)
def test_summary_intervals_cover(name):
    rows = np.hstack([_misses(label)[f"summary {name}"] for label in CASES])
    assert rows.size == (150 if name == "overtime" else 180)  # A pre-emptive cycle has none.
    assert 0.88 < np.mean(np.abs(rows) <= 1) < 1


@pytest.mark.parametrize("case", [*CASES.values(), SLOW], ids=[*CASES, "slow"])
def test_no_bias_shows_in_a_long_run(case):
    for name, rows in misses(case, 100_000, [1]).items():
        assert (np.abs(rows) < 2.2).all(), name


def test_going_on_from_a_result_through_changes_of_shape_staff_and_rule():
    first = grand.Queue(
        horizon=6, arrival_rate=3, servers=[4, 3], service=grand.Erlang(2, 3), interarrival=grand.Erlang(1, 2)
    )
    second = first.replace(
        servers=[1, 4],
        service=grand.Hyperexponential(1, 3),
        patience=2,
        interarrival=None,
        shift_end="random",
    )
    third = second.replace(patience=None, arrival_rate=1)
    for periodic, queues in ((False, (first, second, third)), (True, (second, third))):
        exact = simulated = None
        for queue in queues:
            options = {"periodic": periodic and exact is None, "report_every": 1, "within": 0.5}
            exact = grand.solve(queue, method="ctmc", initial=exact, **options)
            simulated = grand.simulate(queue, replications=20_000, seed=2, initial=simulated, **options)
            for name in ("mean_queue", "mean_busy", "p_late", "service_level", "abandonments"):
                miss = np.abs(getattr(simulated, name) - getattr(exact, name))
                assert (miss <= 2 * getattr(simulated.half_width, name) + 2e-4).all(), name
