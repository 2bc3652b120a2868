"""With fixed times and no chance at work, every measure can be worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grand
from grand import Deterministic, Profile, Queue


def run(queue, replications=2, **options):
    return grand.simulate(queue, replications=replications, seed=1, **options)


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3, 7e5])
def test_a_backlog_drains_in_any_unit_of_time(unit):
    queue = Queue(horizon=12 * unit, arrival_rate=0, servers=2, service=Deterministic(3 * unit))
    result = run(queue, initial=5, report_every=unit, within=2 * unit)
    assert_allclose(result.mean_queue, [3, 3, 3, 1, 1, 1, 0, 0, 0, 0, 0, 0])
    assert_allclose(result.mean_busy, [2, 2, 2, 2, 2, 2, 1, 1, 1, 0, 0, 0])
    assert_allclose(result.p_delay, np.arange(12) < 6)
    assert_allclose(result.p_late, np.arange(12) < 4)  # A wait of exactly `within` is on time.
    assert_allclose(result.virtual_wait_sf(4.5 * unit), np.arange(12) < 2)
    summary = [result.summary[name] for name in ("mean_queue", "mean_busy", "p_delay", "p_late", "occupancy")]
    assert_allclose(summary, [1, 15 / 12, 6 / 12, 4 / 12, 15 / 24])
    assert np.isnan(result.service_level).all()


def test_those_who_come_on_take_the_head_of_the_queue_at_once():
    queue = Queue(horizon=9, arrival_rate=0, servers=[2, 0, 2], service=Deterministic(5))
    result = run(queue, initial=3, report_every=1, within=2)
    assert_allclose(result.mean_queue, [1, 1, 1, 1, 1, 1, 0, 0, 0])
    assert_allclose(result.mean_busy, [2, 2, 2, 0, 0, 0, 1, 1, 1])
    assert_allclose(result.p_late, np.arange(9) < 4)
    assert_allclose(result.virtual_wait_sf([2.999, 3])[3], [1, 0])


def test_a_server_who_finishes_as_the_shift_ends_takes_nobody_into_overtime():
    queue = Queue(horizon=0.6, arrival_rate=0, servers=[1, 0], service=Deterministic(0.1))
    assert_allclose(run(queue, initial=5).mean_queue, [4, 2])


def test_a_change_of_mean_changes_the_speed_of_those_present():
    service, patience = [Deterministic(8), Deterministic(2)], [Deterministic(16), Deterministic(0.5)]
    queue = Queue(horizon=8, arrival_rate=0, servers=1, service=service, patience=patience)
    result = run(queue, initial=2, report_every=0.25)
    assert_allclose(result.summary["mean_busy"] * 8, 4 + 0.5 * 2)
    assert_allclose(result.summary["mean_queue"] * 8, 4 + 0.75 * 0.5)
    assert_allclose(result.abandonments, np.arange(32) == 17)


def test_a_customer_keeps_a_shape_that_has_no_phases():
    queue = Queue(horizon=8, arrival_rate=0, servers=1, service=[Deterministic(8), grand.Lognormal(2, 3)])
    assert_allclose(run(queue, initial=1).summary["mean_busy"] * 8, 5)


def test_one_sent_back_draws_a_fresh_patience_and_is_never_blocked():
    queue = Queue(
        horizon=8,
        arrival_rate=0,
        servers=Profile([0, 3], [3, 1]),
        service=1e12,
        patience=Deterministic(2.5),
        waiting_room=0,
        shift_end="preemptive",
    )
    result = run(queue, initial=3, report_every=1)
    assert_allclose(result.mean_queue, [0, 0, 0, 2, 2, 2, 0, 0])
    assert_allclose(result.abandonments, [0, 0, 0, 0, 0, 2, 0, 0])


def test_evenly_spaced_arrivals_never_wait_for_a_server_who_just_keeps_up():
    queue = Queue(
        horizon=70, arrival_rate=1 / 0.7, servers=1, service=Deterministic(0.7), interarrival=Deterministic(1)
    )
    summary = run(queue.replace(waiting_room=0), replications=50).summary
    assert (summary["arrivals"], summary["service_level"], summary["p_blocked"]) == (100, 1, 0)


@pytest.mark.parametrize("periodic", [False, True])
def test_with_no_servers_all_wait_for_ever_or_give_up(periodic):
    queue = Queue(horizon=4, arrival_rate=2, servers=0, service=1, patience=Deterministic(9))
    result = run(queue, replications=20, periodic=periodic, within=9, report_every=2)
    assert_allclose([result.p_abandon, result.p_late, result.virtual_wait_sf(1e300)], 1)
    assert_allclose([result.summary["p_delay"], result.summary["p_late"]], 1)
    assert np.isnan(result.service_level_without_short_abandons).all()


def test_those_who_wait_for_ever_are_neither_served_nor_abandoned():
    result = run(Queue(horizon=4, arrival_rate=[0, 2], servers=[1, 0], service=1), replications=20)
    assert (result.p_abandon[1], result.service_level[1]) == (0, 0)
    assert np.isnan(result.mean_wait[1])
    assert any("wait for ever" in note for note in result.notes)


def test_a_line_far_longer_than_its_first_buffer():
    queue = Queue(horizon=1000, arrival_rate=[20, 0], servers=1, service=Deterministic(1))
    result = run(queue.replace(interarrival=Deterministic(1), patience=Deterministic(1e6)), initial=1)
    assert_allclose(result.mean_queue, [0, 9500])
    assert result.queue_pmf[1, 9500] == 1
    with pytest.raises(grand.InputError, match="max_wait"):
        result.virtual_wait_sf(9000)
    covered = run(queue.replace(interarrival=Deterministic(1)), initial=1, max_wait=20_000)
    assert_allclose(covered.virtual_wait_sf([9000, 10_000])[1], [1, 0])
