"""Starts, periodic steady states, invariants and limits."""

import pickle

import numpy as np
import pytest

import grand
from grand.engines.common.stability import saturated_starts
from grand.engines.ctmc.counts import balance, basis, stepping
from grand.model.measures import JUDGED
from grand.model.request import make_request
from grand.model.tallies import wre

DAY = grand.Queue(
    horizon=24,
    arrival_rate=[1, 4, 0, 3],
    servers=[2, 5, 3],
    service=[grand.TwoMoment(1, 2), grand.Erlang(1.5, 2)],
    patience=3,
    interarrival=grand.Erlang(1, 2),
)


def solve(queue, **options):
    return grand.solve(queue, method="ctmc", **options)


def worst(one, other, rows=slice(None)):
    return max(wre(getattr(one, name), getattr(other, name)[rows]) for name in JUDGED)


def test_going_on_from_a_result_is_one_longer_horizon():
    twice = DAY.replace(
        horizon=48, arrival_rate=DAY.arrival_rate * 2, servers=DAY.servers * 2, service=DAY.service * 2
    )
    first = pickle.loads(pickle.dumps(solve(DAY)))
    assert worst(solve(DAY, initial=first, within=1), solve(twice, within=1), slice(4, None)) < 1e-9


def test_a_periodic_result_leads_back_to_itself():
    periodic = solve(DAY, periodic=True)
    assert solve(DAY, initial=periodic).mean_queue == pytest.approx(periodic.mean_queue, rel=1e-9)


def test_periodic_balance_and_littles_law():
    """With exponential patience, the rate of giving up is the mean queue over the mean patience."""
    found = solve(DAY.replace(waiting_room=4), periodic=True).summary
    assert found["abandonments"] == pytest.approx(found["arrivals"] * found["p_abandon"], rel=1e-9)
    assert found["abandonments"] == pytest.approx(found["mean_queue"] * 24 / 3, rel=1e-9)
    found = solve(DAY.replace(patience=None), periodic=True).summary
    assert found["mean_queue"] * 24 == pytest.approx(found["arrivals"] * found["mean_wait"], rel=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 3600])
def test_another_time_unit(unit):
    services = [grand.TwoMoment(unit, 2), grand.Erlang(1.5 * unit, 2)]
    queue = DAY.replace(
        horizon=24 * unit, arrival_rate=np.divide(DAY.arrival_rate, unit), service=services, patience=3 * unit
    )
    one, other = solve(DAY, within=2).summary, solve(queue, within=2 * unit).summary
    times = {name: other[name] / unit for name in ("mean_wait", "mean_stay", "overtime") if name in other}
    assert {**other, **times} == pytest.approx(one, rel=1e-9, nan_ok=True)


def test_the_summary_does_not_depend_on_the_rows():
    one, other = (dict(solve(DAY, within=0.7, report_every=step).summary) for step in (24, 0.37))
    del one["var_queue"], other["var_queue"]
    assert one == pytest.approx(other, rel=1e-9)


def test_short_legs_give_the_same(monkeypatch):
    whole = solve(DAY, within=5)
    monkeypatch.setattr(stepping, "_STEPS_PER_LEG", (15, 15))
    monkeypatch.setattr(stepping, "_TERMS_PER_LEG", 1)
    assert worst(solve(DAY, within=5), whole) < 1e-9


def test_a_state_that_has_settled_stays_right():
    queue = grand.Queue(horizon=1e6, arrival_rate=0.5, servers=1, service=1)
    result = solve(queue, report_every=5e5)
    assert result.mean_queue[1] == pytest.approx(0.5, rel=1e-8)
    assert result.error < 1e-8


def test_the_queue_grows_as_far_as_it_must():
    result = solve(grand.Queue(horizon=200, arrival_rate=30, servers=2, service=1), report_every=100)
    assert result.mean_queue[1] == pytest.approx(2800 - 2, abs=0.2)
    assert result.queue_pmf.sum(axis=1) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    "queue",
    [
        grand.Queue(horizon=4, arrival_rate=[0.5, 1.42], servers=1, service=1),
        grand.Queue(horizon=20, arrival_rate=[7, 0.7], servers=[3, 5], service=grand.Erlang(1, 2)),
        grand.Queue(horizon=4, arrival_rate=[1, 3.2], servers=2, service=1, patience=2000),
    ],
)
def test_a_slowly_mixing_queue_needs_few_cycles(monkeypatch, queue):
    epochs, original = [], basis.CountBasis.advance
    monkeypatch.setattr(basis.CountBasis, "advance", lambda *given: epochs.append(1) or original(*given))
    result = solve(queue, periodic=True, tol=1e-6)
    assert len(epochs) / 2 < 70
    assert result.error < 1e-6
    found = result.summary
    if queue.patience is None:
        assert found["mean_queue"] * queue.horizon == pytest.approx(
            found["arrivals"] * found["mean_wait"], rel=1e-6
        )
    else:
        assert found["arrivals"] - found["abandonments"] == pytest.approx(found["mean_busy"] * 4, rel=1e-7)


def test_overtime_counts_as_capacity():
    """Two servers for half of each cycle of 2 serve 2 customers, and finish 2 more in overtime."""
    queue = grand.Queue(horizon=2, arrival_rate=1.5, servers=[2, 0], service=1)
    assert saturated_starts(make_request(queue, periodic=True)) == pytest.approx(4)
    assert solve(queue, periodic=True).error < 1e-8
    for unstable in (queue.replace(arrival_rate=2), queue.replace(shift_end="preemptive")):
        with pytest.raises(grand.UnstableError):
            solve(unstable, periodic=True)


def test_capacity_with_phases_is_what_a_full_queue_gets():
    queue = DAY.replace(arrival_rate=60, patience=None, interarrival=None, waiting_room=25)
    found = solve(queue, periodic=True).summary
    capacity = saturated_starts(make_request(queue, periodic=True))
    assert found["arrivals"] * (1 - found["p_blocked"]) == pytest.approx(capacity, rel=1e-7)


def test_other_laws_are_fitted_and_noted():
    result = solve(DAY.replace(service=grand.Lognormal(1, 2)))
    assert worst(result, solve(DAY.replace(service=grand.TwoMoment(1, 2)))) < 1e-10
    assert "Lognormal" in result.notes[0]


def test_arrivals_with_no_phases_to_map_start_afresh_at_a_change_of_shape():
    """Then the two halves' counts are independent, and their variances add up."""
    shapes = [grand.Lognormal(1, 0.5), grand.Uniform(0, 2)]
    closed = grand.Queue(horizon=2, arrival_rate=1, servers=0, service=1)

    def variance(queue):
        return solve(queue, initial=solve(queue)).var_queue[0]

    halves = sum(variance(closed.replace(horizon=1, interarrival=shape)) for shape in shapes)
    assert variance(closed.replace(interarrival=shapes)) == pytest.approx(halves, rel=1e-9)


def test_progress_rises_to_one():
    shares = []
    solve(DAY, periodic=True, progress=shares.append)
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_waiting_time_distribution_stops_at_max_wait():
    result = solve(DAY, within=1, max_wait=2)
    assert result.virtual_wait_sf([0, 1]) == pytest.approx(np.column_stack([result.p_delay, result.p_late]))
    with pytest.raises(grand.InputError, match="max_wait"):
        result.virtual_wait_sf(3)


@pytest.mark.parametrize(
    ("queue", "options", "message"),
    [
        (DAY.replace(servers=300, service=grand.Erlang(1, 8), patience=grand.Erlang(3, 2)), {}, "states"),
        (DAY.replace(arrival_rate=1e9, patience=None), {}, "states"),
        (DAY.replace(horizon=1e12), {}, "steps"),
        (DAY, {"report_every": 1e-6}, "rows"),
        (DAY, {"initial": 10**9}, "states"),
        (DAY, {"within": 1e9, "periodic": True}, "within is 1e"),
    ],
)
def test_too_large(queue, options, message):
    with pytest.raises(grand.TooLargeError, match=message):
        solve(queue, **options)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(grand.UnsupportedError, match="cannot honour delta"):
        solve(DAY, delta=0.5)
    with pytest.raises(grand.UnsupportedError, match="frontier"):
        solve(DAY.replace(patience=grand.PhaseType([1, 0], [[-2, 1], [1, -2]])))


@pytest.mark.parametrize(
    "laws",
    [
        {},
        {"service": grand.Erlang(1, 3)},
        {"service": grand.Hyperexponential(1, 3), "interarrival": grand.Erlang(1, 3)},
        {"patience": grand.Erlang(40, 2), "interarrival": grand.Erlang(1, 3), "arrival_rate": [9, 2]},
    ],
)
@pytest.mark.parametrize("tile", [1, 7])
def test_stepping_in_tiles_changes_nothing(monkeypatch, laws, tile):
    queue = grand.Queue(horizon=8, arrival_rate=[40, 90], servers=[3, 5, 2], service=1, patience=30)
    monkeypatch.setattr(stepping, "_TILE", 10**9)
    whole = solve(queue.replace(**laws), within=0.3)
    monkeypatch.setattr(stepping, "_TILE", tile)
    assert worst(solve(queue.replace(**laws), within=0.3), whole) < whole.error


@pytest.mark.parametrize("periodic", [False, True])
def test_arrivals_are_followed_wherever_a_change_could_reach_them(monkeypatch, periodic):
    """The queue outgrows the time to the change within the first row, which began empty."""
    queue = grand.Queue(
        horizon=60, arrival_rate=[70, 1, 1, 20, 20, 20], servers=[30, 30, 20, 20, 40, 40], service=1
    ).replace(patience=1e4)  # If all were served, nobody would need following.
    asked, may_meet = [], basis._may_outlast
    monkeypatch.setattr(basis, "_may_outlast", lambda *given: asked.append(may_meet(*given)) or asked[-1])
    sparing = solve(queue, periodic=periodic)
    assert asked[:2] == [False, True]
    monkeypatch.setattr(basis, "_may_outlast", lambda *given: True)
    assert worst(sparing, solve(queue, periodic=periodic)) < 1e-10


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"arrival_rate": 1e-6},
        {"arrival_rate": 1e4, "waiting_room": 100},
        {"arrival_rate": 30, "patience": 30},
        {"servers": 0, "waiting_room": 3},
        {"servers": 0, "patience": grand.Erlang(2, 2)},
        {"waiting_room": 0},
        {"arrival_rate": 0},
    ],
)
def test_the_balance_equations_come_out_the_same_by_blocks(monkeypatch, changes):
    queue = grand.Queue(
        arrival_rate=2, servers=3, service=grand.TwoMoment(1, 0.4), interarrival=grand.Erlang(1, 2)
    ).replace(**changes)
    monkeypatch.setattr(balance, "DENSE_FROM", np.inf)
    sparse = solve(queue, periodic=True, within=0.5)
    monkeypatch.setattr(balance, "DENSE_FROM", 0)
    dense = solve(queue, periodic=True, within=0.5)
    for name in JUDGED:
        assert getattr(dense, name) == pytest.approx(getattr(sparse, name), rel=1e-8, abs=1e-16, nan_ok=True)


def test_progress_does_not_go_back_on_a_second_attempt():
    queue = grand.Queue(horizon=10, arrival_rate=0.5, servers=3, service=1, patience=2, waiting_room=30)
    shares = []
    solve(queue, within=0.2, report_every=10 / 12, progress=shares.append)
    assert len(shares) > 24 and shares == sorted(shares)
