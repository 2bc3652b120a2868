"""Plans that are smooth, paid for and true."""

import numpy as np
import pytest

import grand
from benchmarks import cases, planning_cases
from grand.planning.accurate import AccurateModel
from grand.planning.problem import planning_request
from grand.planning.quick import QuickModel

WAITING = grand.Target(service_level=0.8, within=30)
CLINIC = grand.Queue(horizon=720, arrival_rate=cases.emergency_week(None)[:24:2] / 60, service=40)
CALLS = grand.Queue(horizon=180, arrival_rate=[1, 2, 3, 2, 2.5, 1], service=4, patience=5)
QUICKLY = grand.Target(service_level=0.8, within=0.5)


def steps(plan):
    return np.abs(np.diff(plan.servers, append=plan.servers[0 if plan.result.periodic else -1]))


def paid(plan):
    return plan.server_time + 1.5 * plan.overtime


@pytest.mark.parametrize(
    ("mean", "load", "periodic", "changes"),
    [
        (4, 8, False, {"patience": 3}),
        (40, 8, True, {}),
        (40, 8, False, {"patience": 80}),
        (4, 120, False, {"patience": 6}),
        (30, 3, True, {"waiting_room": 3}),
        (30, 5, False, {"shift_end": "random"}),
    ],
)
def test_the_quick_model_is_close_to_the_exact_one(mean, load, periodic, changes):
    loads = load * np.array([0.9, 1.2, 0.8, 1.1])
    queue = grand.Queue(horizon=120, arrival_rate=loads / mean, service=mean, **changes)
    limits = dict.fromkeys(
        ("service_level", "p_abandon", "p_blocked", "p_late", "occupancy", "overtime"), 0.5
    )
    request = planning_request(queue, 30, {"periodic": periodic, "tol": 1e-5})
    target = grand.Target(within=mean / 4, mean_wait=1, **limits)
    accurate, servers = (
        AccurateModel(request, [target], request.edges, "ctmc"),
        np.ceil(loads + 1).astype(int),
    )
    quick, exact = QuickModel(accurate).evaluate(servers), accurate.evaluate(servers)
    assert (np.abs(quick.use - exact.use) <= 0.06 * exact.use.max(axis=1, keepdims=True) + 1e-4).all()
    assert quick.overtime == pytest.approx(exact.overtime, rel=0.01)


def test_free_overtime_is_gamed_and_paid_overtime_is_not():
    plan = grand.staff(CLINIC, WAITING, 60, True)
    gamed = grand.staff(CLINIC, WAITING, 60, True, overtime_cost=0, change_cost=0)
    assert gamed.server_time < plan.server_time and steps(gamed).sum() > 1.5 * steps(plan).sum()
    assert paid(plan) < min(paid(gamed), paid(plan.erlang_c))
    assert steps(plan).sum() <= 1.2 * steps(plan.erlang_c).sum()
    run = grand.simulate(plan.result.queue, periodic=True, replications=500, seed=1, threads=1)
    assert plan.overtime == pytest.approx(run.summary["overtime"], abs=2 * run.half_width.summary["overtime"])


def test_the_default_costs_leave_short_calls_alone():
    free = grand.staff(CALLS, QUICKLY, overtime_cost=0, change_cost=0)
    assert grand.staff(CALLS, QUICKLY).servers.tolist() == free.servers.tolist()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("most", [0, 2])
def test_a_cap_on_changes_gives_the_lowest_gentle_plan(most, periodic):
    plan = grand.staff(CALLS.replace(service=1), QUICKLY, periodic=periodic, max_change=most, change_cost=0)
    free = grand.staff(CALLS.replace(service=1), QUICKLY, periodic=periodic, change_cost=0).servers
    apart = np.abs(np.subtract.outer(range(6), range(6)))
    apart = np.minimum(apart, 6 - apart) if periodic else apart
    assert plan.servers.tolist() == (free - most * apart).max(axis=1).tolist()


def test_opening_and_closing_are_not_changes():
    queue = CALLS.replace(arrival_rate=[0, 2, 2, 0])
    plan = grand.staff(queue, QUICKLY, max_change=0, max_servers=[0, None, None, 0])
    assert plan.servers[0] == 0 < plan.servers[1] == plan.servers[2] and not plan.shortfalls
    with pytest.raises(grand.InputError, match="Give a larger max_change"):
        grand.staff(queue, QUICKLY, max_change=1, min_servers=[0, 9, 0, 0], max_servers=[9, 9, 7, 9])


def test_a_cap_on_overtime():
    def share(plan):
        return plan.overtime / (plan.result.summary["arrivals"] * 40)

    options = {"overtime_cost": 0, "change_cost": 0}
    capped = grand.staff(
        CLINIC, grand.Target(service_level=0.8, within=30, overtime=0.02), 60, True, **options
    )
    assert 0.015 < share(capped) <= 0.02 < share(grand.staff(CLINIC, WAITING, 60, True, **options))
    with pytest.raises(grand.InputError, match="Add a limit on service"):
        grand.staff(CLINIC, grand.Target(overtime=0.02))


def test_paid_time_covers_the_work_of_a_backlog():
    emails = grand.Queue(horizon=600, arrival_rate=40 / 60, service=6)
    plan = grand.staff(emails, grand.Target(service_level=0.99, within=360), 60)
    assert plan.server_time > 36 * 60 and 40 * 60 <= plan.server_time + plan.overtime < 43 * 60
    assert any("starts empty" in note for note in plan.notes)


@pytest.mark.parametrize(
    "changes",
    [
        {"service": grand.Lognormal(4, 2), "patience": None},
        {"service": grand.Lognormal(4, 0.05)},
        {"service": grand.Deterministic(4), "interarrival": grand.Lognormal(1, 0.02), "patience": None},
    ],
)
def test_the_simulator_confirms_plans_for_other_laws(changes, monkeypatch):
    monkeypatch.setattr("grand.planning.accurate._SIMULATION_SHARE", 0.01)
    plan = grand.staff(CALLS.replace(**changes), QUICKLY, change_cost=0)

    def simulated(servers):
        run = grand.simulate(CALLS.replace(servers=servers, **changes), within=0.5, replications=2000, seed=5)
        return run.service_level, run.half_width.service_level

    level, width = simulated(plan.servers)
    assert not plan.shortfalls and (level + width >= 0.8).all()
    assert (simulated(plan.servers - 2)[0] < 0.8).all()


def test_a_month_takes_no_more_solves_than_a_day(monkeypatch):
    solves, evaluated = [], AccurateModel._evaluated
    monkeypatch.setattr(AccurateModel, "_evaluated", lambda *given: solves.append(1) or evaluated(*given))
    queue = planning_cases.month(None, days=3).queue
    plan = grand.staff(queue.replace(arrival_rate=np.array(queue.arrival_rate) / 10), QUICKLY, tol=1e-4)
    assert not plan.shortfalls and len(solves) <= 7


@pytest.mark.parametrize("planner", [grand.staff, grand.schedule])
@pytest.mark.parametrize("when", [0.0, 0.26])
def test_ctrl_c_gives_the_best_so_far(planner, when):
    pressed = []

    def progress(share):
        if share >= when and not pressed:
            pressed.append(share)
            raise KeyboardInterrupt

    shifts = [[grand.Shift(str(k), 30 * k, 60) for k in range(5)]] * (planner is grand.schedule)
    with pytest.warns(RuntimeWarning) as caught:
        plan = planner(CALLS, *shifts, QUICKLY, progress=progress)
    assert plan.interrupted and "interrupted" in str(caught[0].message) and "interrupted" in plan.notes[0]
    truth = grand.solve(plan.result.queue, within=0.5).service_level
    assert plan.missed.tolist() == (truth < 0.8).tolist()
