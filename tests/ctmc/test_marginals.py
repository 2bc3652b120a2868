"""The marginals that one adjoint pass gives, against differences of separate solves."""

import pickle

import numpy as np
import pytest

import grand
from grand.engines.ctmc.resolver import Resolver
from tests.ctmc.test_modes import SKEWED

DAY = grand.Queue(horizon=8, arrival_rate=[4, 7, 9, 6, 3, 5, 8, 2], service=1, patience=2)
QUICK = grand.Queue(horizon=12, arrival_rate=[36, 63, 81, 54, 27], service=1 / 12, patience=0.2)
MEASURES = [
    "mean_queue",
    "p_delay",
    "p_late",
    "abandonments",
    "occupancy",
    "p_abandon",
    "p_blocked",
    "service_level_of_served",
    "service_level_without_short_abandons",
    "mean_wait",
]
# Last comes the share that may be left to solving one by one.
CASES = {
    "one server who moves the queue far": (
        grand.Queue(horizon=8, arrival_rate=[60, 60, 10, 10], service=0.04),
        [1, 2, 1, 2],
        {},
        0.8,
    ),
    "plain": (DAY, [5, 7, 7, 4], {}, 0),
    "waits over several intervals": (DAY.replace(patience=None), [3, 0, 9, 6], {"within": 2.5}, 0),
    "pre-emption and a room": (DAY.replace(shift_end="preemptive", waiting_room=3), [6, 8, 3, 5], {}, 0.25),
    "random leavers and changing laws": (
        DAY.replace(
            shift_end="random",
            interarrival=[grand.Erlang(1, 2), grand.Hyperexponential(1, 2)],
            patience=[1, 3, 2],
        ),
        [6, 8, 3, 5],
        {},
        0,
    ),
    "a wait of many services": (
        grand.Queue(horizon=6, arrival_rate=60, service=0.05, patience=0.35),
        [5, 5, 7],
        {"within": 2.5},
        0,
    ),
    "a cycle": (QUICK, [5, 7, 7, 4, 0, 6], {"periodic": True}, 0),
    "a cycle with no patience": (QUICK.replace(patience=None), [9, 10, 12, 9, 8, 9], {"periodic": True}, 0),
    "a cycle that forgets in only one interval": (
        grand.Queue(horizon=6, arrival_rate=0.03, service=0.02, patience=3),
        [0, 1, 0],
        {"periodic": True},
        1,
    ),
    "an expansion": (
        DAY.replace(service=[SKEWED, grand.Erlang(1, 2)]),
        [3, 4, 2, 3],
        {"depth": 5, "within": 0.2},
        0.3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_they_are_differences_of_solves(monkeypatch, case):
    queue, servers, options, slow_share = CASES[case]
    options = {"method": "ctmc", "within": 0.4, **options}

    def summary(counts):
        return grand.solve(queue.replace(servers=counts), **options).summary

    units, base = np.eye(len(servers), dtype=int), summary(servers)
    near = [[summary(np.maximum(servers + step * unit, 0)) for unit in units] for step in (1, -1)]
    slow, one_by_one = [], Resolver.tallies_near
    monkeypatch.setattr(Resolver, "tallies_near", lambda *given: slow.append(1) or one_by_one(*given))
    evaluate = grand.Evaluator(queue, 2, **options)
    for measure in MEASURES:
        found = evaluate.marginals(servers, measure)
        more, fewer = np.array([[one[measure] for one in side] for side in near]) - base[measure]
        fewer[np.equal(servers, 0)] = np.nan
        expected = pytest.approx([*more, *fewer], abs=2e-8 * max(base[measure], 1), nan_ok=True)
        assert [*found.more, *found.fewer] == expected, measure
    assert len(slow) <= slow_share * 2 * len(servers) * len(MEASURES)


def test_the_rows_are_those_of_the_staff_that_was_asked_about():
    evaluate = grand.Evaluator(DAY, 4, within=0.4)
    found = evaluate.marginals([6, 5], "abandonments")
    evaluate([2, 9])
    assert found.more_by_row.sum(axis=1) == pytest.approx(found.more, abs=1e-7)
    assert pickle.loads(pickle.dumps(found)).fewer_by_row.sum(axis=1) == pytest.approx(found.fewer, abs=1e-7)
