"""Seeds, threads, memory, warm-up, limits and bad input."""

import pickle
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import grand
from grand.engines.simulation import batches, counts, warm_up
from grand.engines.simulation.runner import estimate_work
from grand.model.measures import JUDGED, MEASURES
from grand.model.request import make_request
from tests.memory import peak_bytes

QUEUE = grand.Queue(
    horizon=30, arrival_rate=[3, 9, 2], servers=[4, 7, 3], service=grand.Lognormal(1, 2), patience=4
)


def everything(result):
    parts = (result, result.half_width)
    return [
        *(getattr(part, name) for part in parts for name in (*MEASURES, "var_busy", "queue_pmf")),
        *(list(part.summary.values()) for part in parts),
        *(part.virtual_wait_sf([0.3, 2]) for part in parts),
        result.error,
    ]


@pytest.mark.parametrize("periodic", [False, True])
def test_a_seed_gives_the_same_result_on_any_number_of_threads(periodic):
    one, *others, reseeded = (
        grand.simulate(QUEUE, replications=300, seed=seed, periodic=periodic, threads=threads)
        for seed, threads in ((2**70, 1), (2**70, 2), (2**70, 7), (2**70 + 1, 1))
    )
    for other in (*others, pickle.loads(pickle.dumps(one))):
        for mine, theirs in zip(everything(one), everything(other), strict=True):
            assert_array_equal(mine, theirs)
    assert one.summary != reseeded.summary


def test_two_threads_are_in_the_kernel_at_once(monkeypatch):
    advance, meeting = batches.kernel.advance, threading.Barrier(2, timeout=30)
    met = set()

    def meet(*arguments):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            meeting.wait()
        return advance(*arguments)

    monkeypatch.setattr(batches.kernel, "advance", meet)
    grand.simulate(QUEUE, replications=10, seed=1, threads=2)
    assert len(met) == 2
    assert getattr(advance, "targetoptions", {"nogil": True})["nogil"]


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        return peak_bytes(
            lambda: grand.simulate(QUEUE.replace(horizon=3), replications=replications, seed=1, threads=1)
        )

    # The pools of random draws grow with the job, up to a ceiling that both of these reach.
    assert peak(1_300_000) < peak(300_000) + 500_000  # Under half a byte for each one more.


def test_an_interrupt_stops_the_threads():
    def interrupt(share):
        raise KeyboardInterrupt

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        grand.simulate(QUEUE, replications=10**8, seed=1, progress=interrupt)
    assert threading.active_count() == threads


def test_progress_rises_to_one():
    shares = []
    grand.simulate(QUEUE, replications=20_000, seed=1, periodic=True, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_error_is_the_largest_relative_half_width():
    result = grand.simulate(QUEUE, replications=500, seed=1)
    names = set(JUDGED) - {"p_blocked"}
    assert_allclose(
        result.error, max(getattr(result.half_width, n).sum() / getattr(result, n).sum() for n in names)
    )


def test_one_replication_has_no_half_width():
    result = grand.simulate(QUEUE, replications=1, seed=1)
    assert np.isnan([result.error, *result.half_width.mean_queue, *result.var_queue]).all()
    assert_array_equal(result.arrivals, np.round(result.arrivals))


@pytest.mark.parametrize(
    ("queue", "mean_present"),
    [
        (grand.Queue(arrival_rate=0.9, servers=1, service=1), 9),
        (grand.Queue(arrival_rate=3, servers=1, service=1, patience=200), 401),
        (grand.Queue(arrival_rate=20, servers=200, service=grand.Lognormal(1, 25)), 20),
    ],
    ids=["near capacity", "slow to fill", "long services"],
)
def test_the_warm_up_is_long_enough_for_runs_of_one_cycle(queue, mean_present):
    results = [grand.simulate(queue, periodic=True, replications=32, seed=seed) for seed in range(6)]
    present = np.array([result.mean_queue[0] + result.mean_busy[0] for result in results])
    variance = np.mean([result.var_queue[0] + result.var_busy[0] for result in results])
    assert abs(present.mean() - mean_present) < 3.5 * np.sqrt(variance / 32 / 6)
    assert all("long enough" in result.notes[1] and "too narrow" in result.notes[2] for result in results)


def test_a_warm_up_that_is_given_is_said_to_be_unchecked():
    result = grand.simulate(QUEUE, periodic=True, replications=32, seed=1, warm_up=0)
    assert result.mean_busy[0] == 0
    assert "not checked" in result.notes[1]


def test_a_warm_up_too_long_to_check_is_refused(monkeypatch):
    monkeypatch.setattr(warm_up, "_TRIAL_ALLOWANCE", 1e5)
    with pytest.raises(grand.TooLargeError, match="warm_up"):
        grand.simulate(
            grand.Queue(arrival_rate=0.999, servers=1, service=1), periodic=True, replications=9, seed=1
        )


def test_an_overloaded_queue_of_very_patient_customers_is_refused_without_a_trial(monkeypatch):
    monkeypatch.delattr(warm_up, "run_batches")
    queue = grand.Queue(horizon=1, arrival_rate=4, servers=2, service=1, patience=1e7)
    with pytest.raises(grand.TooLargeError, match="warm_up"):
        grand.simulate(queue, periodic=True, replications=100, seed=1)


def test_a_thin_tail_of_patience_does_not_hold_up_the_warm_up_of_a_closed_queue():
    queue = grand.Queue(horizon=10, arrival_rate=1, servers=0, service=1, patience=grand.Lognormal(2, 1))
    result = grand.simulate(queue, periodic=True, replications=2000, seed=1)
    assert abs(result.summary["mean_queue"] - 2) < 2 * result.half_width.summary["mean_queue"] < 0.2


def test_evenly_spaced_arrivals_do_not_hold_up_the_warm_up():
    fixed = grand.Deterministic(1.5)
    queue = grand.Queue(horizon=2, arrival_rate=1, servers=2, service=fixed, interarrival=fixed)
    assert_allclose(grand.simulate(queue, periodic=True, replications=64, seed=1).summary["mean_busy"], 1.5)


def test_a_pmf_too_large_to_hold_is_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr(counts, "MAX_CELLS", 60)
    result = grand.simulate(QUEUE, replications=5, seed=1, initial=50)
    assert result.queue_pmf is None
    assert result.mean_queue[0] == 46
    assert "queue_pmf is left out" in result.notes[1]
    assert "interpolated" in result.notes[2]


def test_work_is_estimated_in_customers():
    assert_allclose(estimate_work(make_request(QUEUE), 100), 100 * 140, rtol=0.05)
    assert estimate_work(make_request(QUEUE, periodic=True), 100) > 400 * 140


_LAWS = st.sampled_from([1.0, 0.2, grand.Erlang(2, 2), grand.Deterministic(0.5), grand.Lognormal(1, 2)])


def _some(values):
    return st.lists(values, min_size=1, max_size=4)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rates=_some(st.sampled_from([0, 0.5, 6])),
    servers=_some(st.integers(0, 4)),
    service=_some(_LAWS),
    patience=_some(_LAWS),
    gaps=_some(_LAWS),
    room=st.sampled_from([None, 0, 3]),
    rule=st.sampled_from(["idle_first", "random", "preemptive"]),
    periodic=st.booleans(),
)
def test_what_must_hold_in_every_replication(rates, servers, service, patience, gaps, room, rule, periodic):
    queue = grand.Queue(
        horizon=6,
        arrival_rate=rates,
        servers=servers,
        service=[1, 0.4] if rule == "preemptive" else service,
        patience=patience,
        interarrival=gaps,
        waiting_room=room,
        shift_end=rule,
    )
    result = grand.simulate(queue, replications=8, seed=1, periodic=periodic, report_every=0.7, within=0.5)
    lengths = np.arange(result.queue_pmf.shape[1])
    assert_allclose(result.queue_pmf.sum(axis=1), 1)
    assert_allclose(result.queue_pmf @ lengths, result.mean_queue)
    assert_allclose(result.virtual_wait_sf([0, 0.5]).T, [result.p_delay, result.p_late], atol=1e-9)
    assert (np.diff(result.virtual_wait_sf(np.linspace(0, 4, 17))) <= 1e-9).all()
    assert (result.p_delay >= 1 - result.queue_pmf[:, 0] - 1e-12).all()
    assert (result.p_delay * result.servers <= result.mean_busy + 1e-12).all()
    assert (result.mean_busy <= result.servers).all()
    assert room is None or rule == "preemptive" or lengths[-1] <= room
    some = result.service_level > 0
    served = result.service_level[some] / result.service_level_of_served[some]
    assert_allclose(served + result.p_abandon[some] + result.p_blocked[some], 1)


_SHAPES = [grand.Erlang(1, 2), 1]
_BURSTS = grand.MarkovArrivals([[-3.1, 0.1], [0.1, -0.6]], [[3, 0], [0, 0.5]])


@pytest.mark.parametrize(
    ("changes", "options", "error", "words"),
    [
        ({}, {"replications": 0}, grand.InputError, "replications is 0"),
        ({}, {"replications": 2.5}, grand.InputError, "replications is 2.5"),
        ({}, {"seed": -1}, grand.InputError, "seed is -1"),
        ({}, {"seed": None}, grand.InputError, "seed is None"),
        ({}, {"threads": 0}, grand.InputError, "threads is 0"),
        ({}, {"warm_up": 3}, grand.InputError, "periodic"),
        ({}, {"infinite_servers": "yes"}, grand.InputError, "True or False"),
        ({}, {"repeat_service": 1}, grand.InputError, "under 1"),
        ({}, {"earma": 0.5}, grand.InputError, "pair"),
        ({}, {"earma": (0.5, 0.5)}, grand.InputError, "exponential"),
        ({"service": 1}, {"earma": (2, 0.5)}, grand.InputError, "beta is 2"),
        ({"service": 1}, {"earma": (0.5, 0.5), "repeat_service": 0.5}, grand.InputError, "Give one"),
        ({"service": _SHAPES}, {"repeat_service": 0.5}, grand.UnsupportedError, "one shape"),
        (
            {"service": 1, "shift_end": "preemptive"},
            {"repeat_service": 0.5},
            grand.UnsupportedError,
            "memory",
        ),
        ({"interarrival": _BURSTS}, {"repeat_interarrival": 0.5}, grand.UnsupportedError, "renewal"),
        ({"servers": None}, {}, grand.InputError, "no servers"),
        ({"patience": None, "servers": 4}, {"periodic": True}, grand.UnstableError, "steady state"),
        ({}, {"replications": 10**12}, grand.TooLargeError, "fewer replications"),
        ({}, {"report_every": 1e-4}, grand.TooLargeError, "report_every"),
        ({}, {"initial": 10**7}, grand.TooLargeError, "at once"),
        ({"patience": None, "arrival_rate": 1e6}, {}, grand.TooLargeError, "at once"),
    ],
)
def test_bad_input_is_named(changes, options, error, words):
    with pytest.raises(error, match=words):
        grand.simulate(QUEUE.replace(**changes), **{"replications": 2, "seed": 1} | options)


def test_a_crowd_that_grows_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(batches, "MAX_PRESENT", 1000)
    with pytest.raises(grand.TooLargeError, match="at once"):
        grand.simulate(QUEUE.replace(arrival_rate=1000), replications=2, seed=1)


def test_another_method_s_result_cannot_be_gone_on_from():
    earlier = grand.solve(QUEUE.replace(service=1), method="ctmc")
    with pytest.raises(grand.UnsupportedError, match="method='ctmc'"):
        grand.simulate(QUEUE, replications=2, seed=1, initial=earlier)
