import pickle

import numpy as np
import pytest

import grand
from benchmarks import cases
from grand.planning.accurate import AccurateModel
from grand.planning.problem import planning_request
from grand.planning.shifts.effects import FiniteDifferences
from tests.planning import exhaustive

TARGET = grand.Target(service_level=0.8, within=0.5)
DAY = grand.Queue(horizon=180, arrival_rate=[1, 2, 3, 2, 2.5, 1], service=4, patience=5)


def solved(plan, servers=None, **options):
    queue = plan.result.queue
    if servers is not None:
        queue = queue.replace(servers=grand.Profile(plan.time, servers))
    asked = {name: getattr(plan.result, name) for name in ("periodic", "report_every", "within")}
    return grand.solve(queue, **asked | options)


def assert_met_with_none_to_spare(plan, is_met, floor=0):
    assert not plan.shortfalls
    assert is_met(plan.servers)
    for interval in np.flatnonzero(plan.servers > floor):
        assert not is_met(plan.servers - (np.arange(len(plan.servers)) == interval)), interval


def assert_confirmed_by_simulation(plan, level, replications):
    asked = {name: getattr(plan.result, name) for name in ("periodic", "report_every", "within")}
    run = grand.simulate(plan.result.queue, replications=replications, seed=1, threads=1, **asked)
    margin = run.half_width.service_level
    # Two half-widths are four standard errors, which no row of a correct plan misses by chance.
    assert margin.max() < 0.04
    assert (run.service_level + 2 * margin >= level).all()
    assert np.mean(np.abs(run.service_level - plan.result.service_level) <= margin) > 0.8


@pytest.mark.parametrize("per", ["interval", "horizon"])
@pytest.mark.parametrize(
    ("seed", "costs"), [(0, (0, 0)), (1, (1.5, 10)), (2, (0, 0)), (2, (3, 0)), (4, (1.5, 4))]
)
def test_small_cases_reach_the_optimum_of_exhaustive_search(seed, costs, per):
    queue, target, periodic = exhaustive.staffing_case(seed, per, intervals=2 + (per == "interval"))
    plan = grand.staff(queue, target, 30, periodic, overtime_cost=costs[0], change_cost=costs[1])
    assert exhaustive.meets(queue, plan.servers, target, periodic)
    found = exhaustive.plan_cost(queue, plan.servers, periodic, *costs)
    assert found == pytest.approx(exhaustive.best_plan_cost(queue, target, periodic, found, *costs))


@pytest.mark.parametrize(
    ("service", "periodic", "per"), [(3, False, "interval"), (20, True, "interval"), (3, True, "horizon")]
)
def test_no_server_can_be_taken_where_many_intervals_are_tried_at_once(service, periodic, per):
    rates = np.random.default_rng(service).uniform(1, 6, 16) / service
    queue = grand.Queue(horizon=480, arrival_rate=rates, service=service, patience=2 * service)
    target = grand.Target(service_level=0.85, within=service / 4, per=per)
    plan = grand.staff(queue, target, 30, periodic, overtime_cost=0, change_cost=0)
    assert_met_with_none_to_spare(plan, lambda servers: exhaustive.meets(queue, servers, target, periodic))


@pytest.mark.parametrize("periodic", [False, True])
def test_effects_measured_together_are_those_of_separate_solves(periodic):
    queue = grand.Queue(horizon=600, arrival_rate=np.linspace(0.3, 0.6, 20), service=8, patience=10)
    targets = [grand.Target(service_level=0.8, within=2), grand.Target(mean_wait=1, per="horizon")]
    request = planning_request(queue, 30, {"periodic": periodic})
    problem, servers = AccurateModel(request, targets, request.edges, "auto"), np.tile([5, 6], 10)
    changes = (
        FiniteDifferences(problem, 1e-6)
        .effects(servers, -1, servers > 0)
        .changes.toarray()
        .reshape(2, 21, 20)
    )
    assert problem.solves < 15
    base = grand.solve(queue.replace(servers=servers), periodic=periodic, within=2)
    for slot in (0, 7, 19):
        alone = grand.solve(queue.replace(servers=servers - np.eye(20)[slot]), periodic=periodic, within=2)
        assert changes[0, :20, slot] == pytest.approx(
            (base.service_level - alone.service_level) / 0.2, abs=1e-5
        )
        assert changes[1, 20, slot] == pytest.approx(
            alone.summary["mean_wait"] - base.summary["mean_wait"], 1e-4
        )


def test_several_targets_with_floors_and_a_cap_on_occupancy():
    targets = [
        grand.Target(service_level=0.6, within=0.25, occupancy=0.8),
        grand.Target(service_level=0.97, within=1, p_abandon=0.03, per="horizon"),
    ]
    floor = np.array([9, 0, 0, 0, 0, 0])

    def is_met(servers):
        quick, slow = solved(plan, servers), solved(plan, servers, within=1).summary
        by_row = quick.service_level.min() >= 0.6 and quick.occupancy.max() <= 0.8
        return by_row and slow["service_level"] >= 0.97 and slow["p_abandon"] <= 0.03

    plan = grand.staff(DAY, targets, min_servers=floor)
    assert plan.servers[0] == 9
    assert_met_with_none_to_spare(plan, is_met, floor)


def test_a_chance_of_delay_holds_through_the_interval_and_not_just_at_its_empty_start():
    plan = grand.staff(DAY, grand.Target(p_delay=0.2))
    assert len(plan.result.time) == 6
    assert_met_with_none_to_spare(plan, lambda s: solved(plan, s, report_every=3).p_delay.max() <= 0.2)


def test_a_loss_system_gets_the_servers_of_erlang_b():
    queue = grand.Queue(arrival_rate=10, service=1, waiting_room=0)
    (servers,) = grand.staff(queue, grand.Target(p_blocked=0.01), periodic=True).servers
    assert grand.baselines.erlang_b(servers, 10) <= 0.01 < grand.baselines.erlang_b(servers - 1, 10)


@pytest.mark.parametrize(
    ("handling", "agents", "level", "rounded"), [(577, 4, 0.80056, 7), (578, 5, None, 8)]
)
def test_headcount_is_rounded_once(handling, agents, level, rounded):
    queue = grand.Queue(arrival_rate=14 / 3600, service=handling)
    plan = grand.staff(queue, grand.Target(service_level=0.8, within=60), periodic=True, shrinkage=0.35)
    assert (plan.servers.tolist(), plan.rounded_headcount.tolist()) == ([agents], [rounded])
    assert plan.headcount == pytest.approx([agents / 0.65])
    assert plan.erlang_c.servers.tolist() == [agents]
    assert solved(plan, [4]).service_level == pytest.approx([level or 0.79947], abs=1e-5)


def test_shrinkage_divides_and_a_whole_headcount_is_not_rounded_up():
    plan = grand.staff(DAY, TARGET, shrinkage=0.2, min_servers=20)
    assert plan.headcount == pytest.approx([25] * 6)
    assert grand.staff(DAY, TARGET, shrinkage=0.3, min_servers=21).rounded_headcount.tolist() == [30] * 6


@pytest.mark.parametrize("target", [TARGET, grand.Target(p_delay=0.2), grand.Target(occupancy=0.7)])
def test_intervals_with_no_calls_need_nobody_once_the_queue_has_cleared(target):
    plan = grand.staff(DAY.replace(arrival_rate=[0, 2, 0, 0, 2, 0]), target)
    assert plan.servers[[0, 3]].tolist() == [0, 0]
    assert plan.servers[[1, 4]].min() > 8
    assert not plan.shortfalls
    assert not grand.staff(DAY.replace(arrival_rate=0), target, 30).servers.any()


@pytest.mark.parametrize("target", [grand.Target(mean_wait=3), grand.Target(p_abandon=1e-4)])
@pytest.mark.parametrize("rates", [[2, 2], [2, 2, 0]])
def test_nobody_is_left_for_ever_at_closing_time_to_flatter_a_measure(target, rates):
    plan = grand.staff(DAY.replace(arrival_rate=rates, patience=None), target)
    left = 1 - solved(plan, within=1e5).summary["service_level"]
    assert left < 1e-4


def test_those_waiting_at_closing_time_count_against_the_last_interval():
    queue = grand.Queue(horizon=20, arrival_rate=[3, 0], service=4)
    target = grand.Target(service_level=0.99, within=5)
    staying, closing = (grand.staff(queue, target, min_servers=[0, n], max_servers=[None, n]) for n in (4, 0))
    assert closing.servers[0] > staying.servers[0]
    assert solved(closing).service_level[0] >= 0.99


def test_a_ceiling_gives_a_best_effort_and_says_why():
    with pytest.warns(RuntimeWarning, match="missed in 1 of 6 intervals"):
        plan = grand.staff(DAY, TARGET, max_servers=[99, 99, 9, 99, 99, 99])
    (miss,) = plan.shortfalls
    assert (miss.row, miss.start, miss.end, miss.limit, miss.reason) == (2, 60, 90, 0.8, "The ceiling is 9.")
    assert miss.value == pytest.approx(solved(plan).service_level[2])
    assert plan.servers[2] == 9
    assert plan.servers.max() < 16
    assert plan.to_frame()["missed"].tolist() == [False, False, True, False, False, False]


def test_a_ceiling_is_made_up_for_elsewhere_over_the_horizon():
    target = grand.Target(service_level=0.8, within=0.5, per="horizon")
    plan = grand.staff(DAY, target, max_servers=[99, 99, 9, 99, 99, 99])
    assert plan.servers[2] <= 9
    assert_met_with_none_to_spare(plan, lambda servers: exhaustive.meets(DAY, servers, target, False))


def test_a_ceiling_under_the_load_of_a_cycle_is_unstable():
    with pytest.raises(grand.UnstableError, match="All the staff that is allowed is too few"):
        grand.staff(DAY.replace(patience=None), TARGET, periodic=True, max_servers=5)


def test_erlang_c_is_shown_with_its_true_result():
    plan = pickle.loads(pickle.dumps(grand.staff(DAY, TARGET)))
    rates, servers = np.array(DAY.arrival_rate), plan.erlang_c.servers

    def formula(n):
        return 1 - grand.baselines.erlang_c(n, 4 * rates) * np.exp(-(n / 4 - rates) * 0.5)

    assert (formula(servers) >= 0.8).all() and (formula(servers - 1) < 0.8).all()
    assert plan.erlang_c.result.service_level == pytest.approx(solved(plan, servers).service_level)
    assert "Erlang C: server time" in repr(plan)


@pytest.mark.parametrize(
    "changes", [{"service": grand.Erlang(4, 2)}, {"interarrival": grand.Hyperexponential(1, 4)}]
)
def test_other_laws_and_a_start_that_is_not_empty(changes):
    plan = grand.staff(DAY.replace(horizon=60, arrival_rate=[1, 2], **changes), TARGET, initial=10)
    assert_met_with_none_to_spare(plan, lambda s: solved(plan, s, initial=10).service_level.min() >= 0.8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 0.8}, "Give a grand.Target"),
        ({"interval": 0}, "interval is 0"),
        ({"shrinkage": 30}, "0.3 for 30%"),
        ({"min_servers": [1, 2]}, "Give one, or 6"),
        ({"min_servers": 5, "max_servers": 4}, "no more than max_servers"),
        ({"max_servers": 2.5}, "whole number"),
        ({"within": 1}, "in the Target"),
        ({"method": "sipp"}, "baseline"),
        ({"servers": 3}, "no option 'servers'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(grand.InputError, match=message):
        grand.staff(**{"queue": DAY, "target": TARGET, **options})


def test_a_fitted_law_is_noted_and_the_simulator_confirms_its_plan():
    queue = grand.Queue(horizon=60, arrival_rate=[0.1, 0.2], service=grand.Lognormal(4, 1.5), patience=5)
    plan = grand.staff(queue, TARGET)
    assert plan.result.queue.service == queue.service
    assert "phase-type fit" in plan.result.notes[0]
    assert_confirmed_by_simulation(plan, 0.8, 4000)


def test_the_simulator_confirms_the_plan_for_the_bank(data_dir):
    plan = grand.staff(cases.bank_day(data_dir), grand.Target(service_level=0.8, within=1 / 3), 30)
    assert plan.server_time < 0.95 * plan.erlang_c.server_time
    assert_confirmed_by_simulation(plan, 0.8, 300)


def test_the_simulator_confirms_the_plan_for_the_emergency_week(data_dir):
    rates = cases.emergency_week(data_dir) / 60
    queue = grand.Queue(horizon=168 * 60, arrival_rate=rates, service=15, patience=240)
    plan = grand.staff(queue, grand.Target(service_level=0.8, within=10), 240, periodic=True)
    assert_confirmed_by_simulation(plan, 0.8, 1000)


def test_an_option_that_the_method_lacks_is_refused():
    queue, target = grand.Queue(horizon=60, arrival_rate=[1, 2], service=4), grand.Target(service_level=0.8)
    with pytest.raises(grand.UnsupportedError, match="cycle_tol"):
        grand.staff(queue, target, periodic=True, cycle_tol=0.1)
