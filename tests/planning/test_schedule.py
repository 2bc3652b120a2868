import dataclasses
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import grand
from grand import Shift
from tests.planning import exhaustive

EXAMPLES = Path(__file__).parents[2] / "examples"
TARGET = grand.Target(service_level=0.8, within=0.5)
DAY = grand.Queue(horizon=180, arrival_rate=[1, 2, 1], service=4, patience=5)


@pytest.mark.parametrize("seed", range(4))
def test_small_cases_reach_the_optimum_of_exhaustive_search(seed):
    queue, shifts, target, periodic = exhaustive.scheduling_case(seed)
    roster = grand.schedule(queue, shifts, target, periodic, time_limit=None)
    assert exhaustive.meets(queue, exhaustive.on_duty(shifts, roster.counts), target, periodic)
    assert roster.cost == exhaustive.best_shift_cost(queue, shifts, target, periodic, roster.cost)
    assert (roster.lower_bound, roster.timed_out) == (roster.cost, False)


@pytest.mark.parametrize("target", [TARGET, grand.Target(p_late=0.1, within=0.5)])
def test_a_shift_for_each_interval_gives_the_plan_of_staff(target):
    roster = grand.schedule(DAY, [Shift(str(k), 60 * k, 60) for k in range(3)], target)
    assert roster.counts.tolist() == roster.servers.tolist() == grand.staff(DAY, target).servers.tolist()


def test_a_break_inside_an_interval_takes_its_people_off_duty():
    shifts = [Shift("a", 0, 180, breaks=[(70, 7)]), Shift("b", 0, 180, breaks=[(130, 20)], max_count=4)]
    roster = grand.schedule(DAY, shifts, TARGET)
    a, b = roster.counts
    assert 0 < b <= 4
    servers = grand.Profile([0, 70, 77, 130, 150], [a + b, b, a + b, a, a + b])
    result = grand.solve(DAY.replace(servers=servers), within=0.5, report_every=60)
    assert roster.result.service_level == pytest.approx(result.service_level)
    assert result.service_level.min() >= 0.8
    assert roster.cost == roster.server_time == roster.to_frame()["cost"].sum() == 173 * a + 160 * b


def test_a_shift_over_midnight_serves_the_morning_of_a_periodic_day():
    queue = grand.Queue(horizon=24, arrival_rate=[4, 10, 10, 4], service=0.25)
    shifts = [Shift("day", 8, 10), Shift("night", 18, 14)]
    roster = grand.schedule(queue, shifts, grand.Target(service_level=0.8, within=0.1), periodic=True)
    day, night = roster.counts
    assert roster.time.tolist() == [0, 6, 8, 12, 18]
    assert roster.servers.tolist() == [night, night, day, day, night]
    assert roster.cost == 10 * day + 14 * night
    assert roster.result.service_level.min() >= 0.8


@pytest.mark.parametrize("patience", [None, 0.5])
@pytest.mark.parametrize("limit", [{"service_level": 0.8, "within": 0.1}, {"mean_wait": 0.05}])
def test_demand_that_no_shift_covers_is_listed_and_the_rest_is_met(patience, limit):
    queue = grand.Queue(horizon=12, arrival_rate=[0, 2, 10, 10], service=0.25, patience=patience)
    with pytest.warns(RuntimeWarning, match="From 3 to 6.*No shift covers it"):
        roster = grand.schedule(queue, [Shift("day", 6, 6)], grand.Target(**limit))
    assert [(miss.start, miss.end) for miss in roster.shortfalls] == [(3, 6)]
    fewer = grand.solve(queue.replace(servers=[0, roster.counts[0] - 1]), within=0.1)
    if "mean_wait" in limit:
        assert roster.result.mean_wait[2:].max() <= 0.05 < fewer.mean_wait[2:].max()
    else:
        assert roster.result.service_level[2:].min() >= 0.8 > fewer.service_level[2:].min()


def test_too_few_people_are_all_used_where_they_are_short():
    shifts = [Shift("early", 0, 120, max_count=3), Shift("late", 60, 120, max_count=4), Shift("ends", 0, 60)]
    with pytest.warns(RuntimeWarning, match="best effort"):
        roster = grand.schedule(DAY, shifts, TARGET)
    assert roster.counts.tolist() == [3, 4, 3]
    assert [(miss.row, miss.reason) for miss in roster.shortfalls] == [
        (1, "Its shifts allow at most 7 on duty."),
        (2, "Its shifts allow at most 4 on duty."),
    ]


def test_a_break_that_nobody_covers_does_not_hire_without_end():
    with pytest.warns(RuntimeWarning, match="No shift covers part of it"):
        roster = grand.schedule(DAY, [Shift("all", 0, 180, breaks=[(80, 30)])], TARGET)
    assert roster.missed.tolist() == [False, True, False]
    assert 10 <= roster.counts[0] <= 14


def test_a_target_over_the_horizon_that_is_out_of_reach():
    target = grand.Target(service_level=0.8, within=0.5, per="horizon")
    with pytest.warns(RuntimeWarning, match="missed over the horizon"):
        roster = grand.schedule(DAY, [Shift("all", 0, 180, max_count=5)], target)
    assert (roster.counts.tolist(), roster.shortfalls[0].row) == ([5], None)


def test_free_and_useless_shifts_get_no_more_than_is_needed():
    roster = grand.schedule(DAY, [Shift("free", 0, 180, cost=0), Shift("tomorrow", 500, 60, cost=0)], TARGET)
    assert roster.counts.tolist() == [grand.staff(DAY, TARGET).servers.max(), 0]


def test_a_time_limit_returns_a_schedule_that_meets_the_target():
    shifts = [Shift(f"at {start}", start, 90) for start in range(0, 120, 15)]
    hurried, best = (grand.schedule(DAY, shifts, TARGET, time_limit=limit) for limit in (1e-6, None))
    assert hurried.timed_out and "time limit" in hurried.notes[0]
    assert hurried.result.service_level.min() >= 0.8
    assert hurried.lower_bound <= best.cost <= hurried.cost
    assert best.cost < best.erlang_c.cost


def test_erlang_c_is_covered_at_the_least_cost():
    shifts = [Shift("early", 0, 120), Shift("late", 60, 120), Shift("all", 0, 180, cost=150)]
    need = grand.staff(DAY, TARGET).erlang_c.servers
    least = exhaustive.least_cost(
        [120, 120, 150], 2000, lambda n: (np.array([n[0] + n[2], sum(n), n[1] + n[2]]) >= need).all()
    )
    assert grand.schedule(DAY, shifts, TARGET).erlang_c.cost == least


@pytest.mark.parametrize(
    ("shifts", "message"),
    [([], "not empty"), (["early"], "grand.Shift"), ([Shift("a", 480, 60)], "No shift falls")],
)
def test_bad_shifts(shifts, message):
    with pytest.raises(grand.InputError, match=message):
        grand.schedule(DAY, shifts, TARGET)


def test_the_bound_is_under_a_roster_that_tangents_miss():
    queue = grand.read_queue(EXAMPLES / "call_centre.csv", patience="3min")
    shifts = [
        Shift(f"{hours} h from {start}", start, 60 * hours, 20 * hours + 10)
        for hours in (4, 6, 8)
        for start in range(0, 721 - 60 * hours, 30)
    ]
    target = grand.Target(service_level=0.7, within=1 / 3)
    roster = grand.schedule(queue, [*shifts, Shift("dear", 0, 60, 1e9)], target, time_limit=None, tol=1e-5)
    assert 3000 < roster.lower_bound <= roster.cost == 3340
    assert grand.solve(roster.result.queue, within=1 / 3, report_every=30).service_level.min() >= 0.7


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_with_no_proof_by_trial(seed, monkeypatch):
    queue, shifts, target, periodic = exhaustive.scheduling_case(seed + 1)
    least = grand.schedule(queue, shifts, target, periodic).cost
    monkeypatch.setattr("grand.planning.shifts.rostering._ALL_SLOTS", 0)
    assert 0 < grand.schedule(queue, shifts, target, periodic).lower_bound < least


@pytest.mark.parametrize(("dear", "needed"), [(1e9, 0), (1e30, 0), (1e9, 1)])
def test_costs_of_very_different_sizes(dear, needed):
    shifts = [Shift(f"at {start}", start, 90, 90 + start**2 / 1e4) for start in (0, 30, 60, 105)]
    queue = DAY.replace(horizon=240, arrival_rate=[1, 2, 1, 0.01 * needed])
    last = Shift("last", 195, 45, 1)
    plain = grand.schedule(queue, [*shifts, dataclasses.replace(last, cost=1000)], TARGET)
    roster = grand.schedule(queue, [*shifts, dataclasses.replace(last, cost=dear)], TARGET)
    assert roster.counts.tolist() == plain.counts.tolist() and roster.counts[-1] == needed


def test_shrinkage_takes_its_share_of_the_people_on_duty():
    shifts = [Shift(str(k), 60 * k, 60) for k in range(3)]
    roster, plan = grand.schedule(DAY, shifts, TARGET, shrinkage=0.3), grand.staff(DAY, TARGET, shrinkage=0.3)
    assert (roster.counts.tolist(), roster.servers.tolist()) == (
        plan.rounded_headcount.tolist(),
        plan.servers.tolist(),
    )


def test_schedules_on_several_threads():
    shifts = [Shift(f"at {start}", start, 90) for start in range(0, 120, 30)]
    with ThreadPoolExecutor(4) as pool:
        costs = list(pool.map(lambda _: grand.schedule(DAY, shifts, TARGET).cost, range(4)))
    assert costs == [grand.schedule(DAY, shifts, TARGET).cost] * 4
