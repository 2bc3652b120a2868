"""The simulator draws its own outcomes, and `replay` places known counts."""

import numpy as np
import pytest

import grand
from tests.uncertain.test_carried import DAY

MEASURES = ("arrivals", "mean_queue", "var_queue", "service_level", "mean_wait", "p_late", "overtime")


@pytest.mark.parametrize(
    ("uncertainty", "patience", "periodic"),
    [
        (grand.DayFactor(0.3, every=15), 5, False),
        (grand.Outcomes([0.8, [1, 3, 3, 1.5]], [0.85, 0.15]), None, True),  # The second is overloaded.
        (grand.DayFactor(0.2), None, True),  # So is one cycle in 150.
    ],
)
def test_the_solver_agrees_with_the_simulator(uncertainty, patience, periodic):
    queue = DAY.replace(patience=patience, uncertainty=uncertainty)
    solved = grand.solve(queue, periodic=periodic, within=1, tol=1e-3)
    simulated = grand.simulate(queue, replications=60_000, seed=3, periodic=periodic, within=1)
    for name in MEASURES:
        gaps = np.abs(getattr(solved, name) - getattr(simulated, name))
        assert (gaps <= 2 * getattr(simulated.half_width, name) + 1e-9).all(), name
    assert simulated.half_width.summary["service_level"] < 0.01
    with pytest.raises(grand.UnsupportedError, match="for each replication"):
        simulated.quantile("mean_queue", 0.5)


def test_a_replay_places_each_count_uniformly():
    """With servers to spare, the number in service is a sum of binomials, whose variance is under its mean."""
    queue = grand.Queue(horizon=30, arrival_rate=1, servers=99, service=grand.Deterministic(4))
    (day,), _ = grand.replay(queue, [[40, 0, 7]], replications=4000, report_every=5)
    assert day.arrivals.reshape(3, 2).sum(axis=1) == pytest.approx([40, 0, 7])
    assert day.mean_busy == pytest.approx([0, 16, 16, 0, 0, 2.8], abs=0.15)
    assert day.var_busy == pytest.approx([0, 9.6, 9.6, 0, 0, 1.68], rel=0.08)


def test_replayed_poisson_days_give_the_plain_answer():
    queue = DAY.replace(patience=5)
    counts = np.random.default_rng(0).poisson(np.array(queue.arrival_rate) * 10, (60, 4))
    days, pooled = grand.replay(queue, counts, replications=4, within=1)
    levels = np.array([day.summary["service_level"] for day in days])
    assert pooled.summary["service_level"] == pytest.approx(np.average(levels, weights=counts.sum(axis=1)))
    assert pooled.summary_quantile("service_level", 0.1) == pytest.approx(np.sort(levels)[5])
    exact = grand.solve(queue, within=1).summary["service_level"]
    assert pooled.summary["service_level"] == pytest.approx(exact, abs=3 * levels.std() / 60**0.5)
    assert 0 < pooled.half_width.summary["service_level"] < 0.04


def test_a_periodic_replay_starts_each_day_from_the_one_before():
    days, _ = grand.replay(DAY, [[0, 0, 0, 60], [5, 5, 5, 0]], replications=8, periodic=True)
    assert days[1].mean_queue[0] > 35 and days[0].mean_queue[0] < 1


@pytest.mark.parametrize(
    ("counts", "words"),
    [([1, 2], "for one day"), ([[1, 2.5]], r"counts\[0, 1\] is 2.5"), ([[1], [1, 2]], "as many")],
)
def test_bad_counts_are_refused(counts, words):
    with pytest.raises(grand.InputError, match=words):
        grand.replay(DAY, counts)


def test_a_periodic_replay_does_not_count_the_work_that_it_hands_on_as_overtime():
    queue = grand.Queue(horizon=10, arrival_rate=1, servers=4, service=3)
    alone, chained = (grand.replay(queue, [[9], [12]], replications=8, periodic=one) for one in (False, True))
    assert chained.pooled.summary["overtime"] == 0 < alone.pooled.summary["overtime"]
