"""What `method="grand"` accepts, refuses and keeps."""

import pickle
import re

import numpy as np
import pytest

import grand
from grand.methods.solve import all_methods
from tests.memory import peak_bytes
from tests.rounding import same

QUEUE = grand.Queue(horizon=60, arrival_rate=[0.5, 0.9, 0.4], servers=[3, 4], service=4, patience=6)


def solve(queue=QUEUE, **options):
    return grand.solve(queue, method="grand", **options)


@pytest.mark.parametrize(
    ("delta", "nearest"), [(3, "3.333333333"), (0.3, "0.303030303"), (4.5, "5"), (70, "10")]
)
def test_a_delta_that_does_not_divide_is_refused_with_the_nearest_that_does(delta, nearest):
    with pytest.raises(grand.InputError, match=f"nearest delta that does is {re.escape(nearest)}\\.$"):
        solve(delta=delta)
    assert np.isfinite(solve(delta=float(nearest)).error)


def test_delta_must_divide_the_rows_too():
    with pytest.raises(grand.InputError, match="does is 1"):
        solve(delta=2, report_every=7)


def test_times_with_no_common_period_are_refused():
    with pytest.raises(grand.UnsupportedError, match=r"3\.14159.*ctmc"):
        solve(QUEUE.replace(servers=grand.Profile([0, np.pi], [3, 4])), report_every=10)


LOOP = grand.PhaseType([1, 0], [[-2, 1], [1, -2]])
REFUSALS = [
    ({}, {"delta": 1, "tol": 1e-3}, grand.InputError, "not both"),
    ({}, {"tol": 1e-10}, grand.UnsupportedError, "ctmc"),
    ({}, {"delta": 1e-9}, grand.TooLargeError, "periods"),
    ({}, {"delta": 1e-320}, grand.TooLargeError, "periods"),
    ({}, {"cycle_tol": 1e-4}, grand.InputError, "periodic"),
    ({}, {"cycle_tol": 0, "periodic": True}, grand.InputError, "cycle_tol is 0"),
    ({"service": LOOP}, {}, grand.UnsupportedError, "ctmc"),
    ({"patience": LOOP}, {}, grand.UnsupportedError, "frontier"),
    ({"service": 1e-9}, {}, grand.TooLargeError, "unit"),
    ({"servers": 500, "service": grand.Erlang(400, 6)}, {}, grand.TooLargeError, "states"),
    ({"patience": None, "servers": 2}, {"periodic": True}, grand.UnstableError, "load"),
    ({"patience": None, "servers": 3}, {"periodic": True, "delta": 2.5}, grand.InputError, "no steady state"),
]


@pytest.mark.parametrize(("changes", "options", "error", "words"), REFUSALS)
def test_refusals(changes, options, error, words):
    with pytest.raises(error, match=words):
        solve(QUEUE.replace(**changes), **options)


@pytest.mark.parametrize("method", sorted(set(all_methods()) - {"grand"}))
def test_other_methods_refuse_cycle_tol(method):
    with pytest.raises(grand.UnsupportedError, match="method='grand'"):
        grand.solve(QUEUE, method=method, periodic=True, cycle_tol=1e-4)


@pytest.mark.parametrize("cycle_tol", [1.0, 1e-4])
def test_cycle_tol_stops_at_the_first_cycle_that_meets_equation_30(cycle_tol):
    queue = QUEUE.replace(horizon=6, arrival_rate=0.6, servers=3)
    result = solve(queue, periodic=True, delta=0.5, report_every=0.5, cycle_tol=cycle_tol)
    queues = solve(queue.replace(horizon=246), delta=0.5, report_every=0.5).mean_queue
    after_each_period = queues[1:481].reshape(40, 12)
    epsilons = np.abs(1 - after_each_period[1:] / after_each_period[:-1]).sum(axis=1)
    last = np.argmax(epsilons < cycle_tol) + 2
    assert f"run {last} times" in result.notes[-1]
    np.testing.assert_allclose(result.mean_queue, queues[12 * (last - 1) : 12 * last], rtol=1e-6)


def test_cycle_tol_with_a_queue_that_stays_empty():
    assert not solve(QUEUE.replace(waiting_room=0), periodic=True, delta=1, cycle_tol=1e-4).mean_queue.any()


def test_a_loose_cycle_tol_shows_in_the_error():
    queue = QUEUE.replace(horizon=2, arrival_rate=0.6, servers=3)
    loose, exact = solve(queue, periodic=True, cycle_tol=1e9), grand.solve(queue, periodic=True)
    assert loose.error > abs(loose.mean_queue[0] / exact.mean_queue[0] - 1) / 3 > 1e-3
    assert "cycle_tol stops" in loose.notes[0]


def test_another_methods_result_is_refused():
    with pytest.raises(grand.UnsupportedError, match="simulation"):
        solve(initial=grand.simulate(QUEUE, replications=2, seed=0))


def test_approximations_are_noted():
    notes = " ".join(solve(QUEUE.replace(patience=grand.Lognormal(6, 2), waiting_room=4), delta=1).notes)
    assert all(words in notes for words in ("replaced by", "longest-wait", "one run"))


def test_a_result_pickles():
    result = solve(QUEUE.replace(patience=grand.Erlang(6, 2), waiting_room=5))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.virtual_wait_sf(2.2) == same(result.virtual_wait_sf(2.2))
    assert solve(initial=copy, delta=1).summary == same(solve(initial=result, delta=1).summary)


def test_progress_rises_to_one():
    shares = []
    solve(periodic=True, within=1, progress=shares.append)
    assert len(shares) > 10 and shares == sorted(shares) and shares[0] >= 0 and shares[-1] == 1


def test_memory_does_not_grow_with_the_periods():
    def peak(periods):
        return peak_bytes(lambda: solve(delta=10 / periods, within=0.5, periodic=True))

    assert peak(80_000) < peak(4000) + 2 * 76_000  # Under two bytes for each one more.


def test_runs_that_agree_by_chance_do_not_end_the_halving():
    queue = grand.Queue(horizon=3, arrival_rate=[1.901, 2.316], servers=1, service=1, waiting_room=0)
    stepped, exact = (
        grand.solve(queue, method=method, report_every=3, tol=tol)
        for method, tol in (("grand", 0.01), ("ctmc", None))
    )
    assert stepped.service_level == pytest.approx(exact.service_level, rel=stepped.error)
