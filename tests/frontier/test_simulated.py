"""The frontier method against the simulator, where nothing else is exact."""

import numpy as np
import pytest
from scipy import stats

import grand
from tests.frontier.queues import BURSTS, miss
from tests.measures import ALWAYS

QUEUE = grand.Queue(
    horizon=20,
    arrival_rate=grand.Profile([0, 3.3, 11, 13.7], [2, 4.5, 0, 3]),
    servers=grand.Profile([0, 5, 8.2, 9.5, 16], [3, 4, 0, 5, 2]),
    service=grand.TwoMoment(1, 0.5),
)
SAMPLES = np.random.default_rng(5).lognormal(0, 1, 60).round(1)
CHANGES = {
    "deterministic": {"patience": grand.Deterministic(0.83), "interarrival": BURSTS},
    "censored": {"patience": grand.Empirical(SAMPLES, SAMPLES > 2), "shift_end": "random"},
    "scipy": {"patience": stats.fisk(2.5), "interarrival": grand.Erlang(1, 3)},
    "speed": {"patience": [grand.Weibull(mean, 2) for mean in (3, 0.5, 1.5)]},
    "kept shapes": {"patience": [grand.Deterministic(2), grand.Lognormal(0.7, 1), grand.Uniform(1, 3)]},
    "mapped phases": {
        "patience": [grand.Erlang(2, 3), grand.Hyperexponential(1, 4), 1.5, grand.Erlang(1, 2)] * 2
    },
}


def scores(result, simulated):
    """Every row's error in standard errors, where the simulator has seen enough to know that."""
    found = []
    for name in ALWAYS[1:]:
        seen, spread = getattr(simulated, name), getattr(simulated.half_width, name) / 1.96
        found.append(
            ((getattr(result, name) - seen) / spread.clip(1e-300))[(spread > 1e-6) & (seen > 10 * spread)]
        )
    return np.concatenate(found)


@pytest.mark.parametrize("start", [{"periodic": True}, {"initial": 7}], ids=str)
@pytest.mark.parametrize("case", CHANGES)
def test_agrees_with_the_simulator_and_knows_its_error(case, start):
    queue, options = QUEUE.replace(**CHANGES[case]), {"report_every": 1, "within": 0.45, **start}
    result = grand.solve(queue, method="frontier", **options)
    found = scores(result, grand.simulate(queue, replications=40_000, seed=3, threads=1, **options))
    assert len(found) > 150
    assert np.abs(found).max() < 5
    assert np.sqrt(np.mean(found**2)) < 1.4
    closer = grand.solve(queue, method="frontier", tol=5e-5, **options)
    assert miss(result, closer)[0] <= min(1e-3, 3 * result.error)


def test_customers_left_at_closing_time_give_up_or_wait_for_ever():
    queue = QUEUE.replace(servers=[3, 3, 3, 0], patience=CHANGES["censored"]["patience"])
    options = {"report_every": 1, "within": 1.5}
    result = grand.solve(queue, method="frontier", **options)
    assert (
        np.abs(scores(result, grand.simulate(queue, replications=40_000, seed=3, threads=1, **options))).max()
        < 5
    )
    assert result.p_abandon[-1] == pytest.approx(1 - queue.patience.sf(np.inf))
    assert result.virtual_wait_sf(1e9)[-5:] == pytest.approx(1)
    assert any("for ever" in note for note in result.notes)
