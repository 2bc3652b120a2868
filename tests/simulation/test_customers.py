"""Classes, balking, returns, chats and stays, against closed forms, the plain solver and Ciw."""

import math

import numpy as np
import pytest

import grand
from grand import CustomerClass, Queue, Return
from tests.measures import ALWAYS
from tests.rounding import same

RULES = ("idle_first", "random", "preemptive")
DAY = Queue(
    horizon=12, arrival_rate=[3, 6, 2], servers=[4, 6, 2, 0, 5, 3], service=1, patience=2, waiting_room=6
)
MIXED = DAY.replace(
    classes=[
        CustomerClass("a", [0.2, 0.5], patience=math.inf, within=0.1),
        CustomerClass("b", [0.8, 0.5], service=[1.5, 0.5], patience=grand.Lognormal(1, 1)),
    ],
    balking=[0, 0.1, 0.3],
    redial=Return(0.5, grand.Uniform(0.5, 3)),
    revisit=Return(0.25, grand.Erlang(2, 2)),
    concurrency=[1, 1.6],
)


def agrees(result, name, value):
    width = result.half_width.summary[name]
    assert abs(result.summary[name] - value) <= 2 * width + 1e-9, (name, result.summary[name], width)
    assert width <= 0.05 * value + 1e-9, "too noisy to tell"


def rows_agree(result, exact, names):
    for name in names:
        ours, theirs = getattr(result, name), getattr(exact, name)
        seen = getattr(result.half_width, name) < 0.3 * ours
        gaps = np.abs(ours - theirs) - 2.2 * getattr(result.half_width, name)
        # The variance of a fair coin has no normal interval.
        assert (gaps <= (0.01 * theirs if name == "var_queue" else 1e-9))[seen].all(), name
        assert np.nansum(np.abs(ours - theirs)) <= 0.06 * np.nansum(theirs) + 1e-9, name


def long_run(queue, customers=400_000, **options):
    horizon = 200 / queue.arrival_rate
    cycles = customers // 200
    return grand.simulate(
        queue.replace(horizon=horizon), replications=cycles, seed=1, periodic=True, **options
    )


def test_cobham():
    classes = [CustomerClass(name, share) for name, share in zip("abc", (0.1, 0.3, 0.6), strict=True)]
    result = long_run(Queue(arrival_rate=2, servers=2, service=1 / 3, classes=classes), 800_000)
    for part, wait in zip(result.by_class.values(), (0.028736, 0.033156, 0.048077), strict=True):
        agrees(part, "mean_wait", wait)


@pytest.mark.parametrize(
    ("queue", "options", "expected"),
    [
        (Queue(arrival_rate=5, servers=6, service=1), {"stay_limit": 4}, {"p_long_stay": 0.061359}),
        (
            Queue(arrival_rate=5, servers=1, service=0.1, balking=[0, 0, 0.5, 0.5, 0.5, 0.5, 1]),
            {},
            {"p_balk": 0.043567},
        ),
        (
            Queue(arrival_rate=4, servers=14, service=3, patience=1, redial=Return(0.5, 5)),
            {},
            {"mean_queue": 0.403946},
        ),
        (
            Queue(arrival_rate=0.25, servers=4, service=4, revisit=Return(2 / 3, 8)),
            {},
            {"mean_queue": 1.528302},
        ),
        (
            Queue(arrival_rate=4, servers=5, service=3, patience=1, concurrency=[1, 7 / 6, 4 / 3]),
            {"within": 0.333},
            {"p_abandon": 0.154391, "occupancy": 0.867770, "p_late": 1 - 0.744415},
        ),
    ],
    ids=["stay", "balking", "redial", "revisit", "chat"],
)
def test_known_steady_states(queue, options, expected):
    result = long_run(queue, 1_500_000 if "stay_limit" in options else 400_000, **options)
    for name, value in expected.items():
        agrees(result, name, value)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("start", [{"initial": 7}, {"periodic": True}], ids=["initial", "periodic"])
def test_classes_that_are_alike_add_up_to_the_plain_queue(rule, start):
    queue = DAY.replace(shift_end=rule)
    exact = grand.solve(queue, method="ctmc", **start)
    classes = [CustomerClass("a", 0.3), CustomerClass("b", 0.7)]
    result = grand.simulate(queue.replace(classes=classes), replications=6000, seed=1, **start)
    names = ("arrivals", "mean_queue", "var_queue", "mean_busy", "p_delay", "abandonments", "p_blocked")
    rows_agree(result, exact, (*names, "occupancy"))
    a, b = result.by_class.values()
    assert a.mean_queue + b.mean_queue == pytest.approx(result.mean_queue)
    assert a.queue_pmf @ np.arange(a.queue_pmf.shape[1]) == pytest.approx(a.mean_queue)
    assert a.summary["p_abandon"] < 0.8 * b.summary["p_abandon"]


@pytest.mark.parametrize("rule", RULES)
def test_following_each_stay_changes_no_measure(rule):
    service = 1 if rule == "preemptive" else [grand.Erlang(1, 2), grand.Hyperexponential(0.7, 2)]
    queue, options = DAY.replace(shift_end=rule, service=service), {"within": 0.3, "initial": 5}
    result = grand.simulate(queue, replications=6000, seed=1, stay_limit=2, **options)
    exact = grand.solve(queue, method="ctmc", **options)
    rows_agree(result, exact, (*ALWAYS, "mean_stay") if rule == "preemptive" else ALWAYS)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_class_that_never_gives_up_waits_as_its_virtual_customer_does(rule, periodic):
    classes = [
        CustomerClass(name, 1 / 3, service=mean) for name, mean in zip("abc", (0.3, 1, 0.5), strict=True)
    ]
    queue = DAY.replace(classes=classes, patience=None, waiting_room=999, shift_end=rule)
    result = grand.simulate(queue, replications=3000, seed=1, within=0.4, periodic=periodic)
    for part in result.by_class.values():
        late = part._sums["late_time"] / part.report_every
        assert 1 - part.service_level == pytest.approx(late, abs=2.5 * part.half_width.service_level.max())
        assert part.virtual_wait_sf(0.4) == pytest.approx(part.p_late)
    assert result.p_late == same(part.p_late)


@pytest.mark.parametrize("rule", RULES)
def test_every_flow_of_a_mixture_balances(rule):
    result = grand.simulate(MIXED.replace(shift_end=rule), replications=4000, seed=1, periodic=True)
    for part, fresh in zip(result.by_class.values(), (14.8, 29.2), strict=True):
        total = {name: values.sum() for name, values in part._sums.items()}
        lost = total["blocked"] + total["balked"] + total["abandonments"]
        assert total["fresh"] == pytest.approx(fresh, rel=0.015)
        back = total["arrivals"] - total["fresh"]
        assert back == pytest.approx(0.5 * lost + 0.25 * (total["arrivals"] - lost), rel=0.02)
        assert sum(total[end] for end in ("served", "abandoned", "blocked", "balked")) == pytest.approx(
            total["arrivals"]
        )


def test_threads_do_not_change_a_mixture():
    one, two = (grand.simulate(MIXED, replications=200, seed=3, threads=n, stay_limit=2) for n in (1, 2))
    assert one.by_class["b"].p_long_stay == same(two.by_class["b"].p_long_stay)


def test_those_who_are_away_come_back_in_the_next_horizon():
    queue = Queue(horizon=4, arrival_rate=5, servers=0, service=1, waiting_room=0)
    queue = queue.replace(redial=Return(0.5, grand.Deterministic(4)))
    first = grand.simulate(queue, replications=10, seed=1)
    second = grand.simulate(queue.replace(arrival_rate=0), replications=3000, seed=1, initial=first)
    agrees(second, "arrivals", 10)
    assert second.summary["fresh_arrivals"] == 0
    with pytest.raises(grand.UnsupportedError, match="other concurrency"):
        grand.simulate(queue.replace(concurrency=[1, 2]), replications=10, seed=1, initial=first)


def test_one_who_is_finished_in_overtime_revisits_after_that():
    revisit = Return(0.5, grand.Deterministic(2))
    servers = grand.Profile([0, 1], [40, 0])
    queue = Queue(
        horizon=8, arrival_rate=0, servers=servers, service=grand.Deterministic(3.5), revisit=revisit
    )
    result = grand.simulate(queue, replications=300, seed=1, initial=40, report_every=1)
    assert result.arrivals == pytest.approx([0, 0, 0, 0, 0, 20, 0, 0], rel=0.03)


def test_chats_that_do_not_slow_each_other_are_more_servers():
    queue = DAY.replace(shift_end="preemptive", arrival_rate=[6, 12, 4])
    exact = grand.solve(queue.replace(servers=[2 * n for n in DAY.servers]), method="ctmc", within=0.2)
    result = grand.simulate(queue.replace(concurrency=[1, 1]), replications=4000, seed=1, within=0.2)
    rows_agree(
        result, exact, ("mean_queue", "occupancy", "p_late", "service_level", "p_abandon", "mean_stay")
    )


@pytest.mark.parametrize(("rule", "fuller"), [("idle_first", 0), ("random", 1 / 3)])
def test_a_server_who_leaves_finishes_their_chats(rule, fuller):
    """Of three servers with 7 chats one leaves at once, with two chats or three."""
    servers = grand.Profile([0, 1e-9], [3, 2])
    queue = Queue(horizon=99, arrival_rate=0, servers=servers, service=2, concurrency=[1, 1.5, 2.4])
    result = grand.simulate(
        queue.replace(shift_end=rule), replications=20_000, seed=1, initial=7, report_every=99
    )
    agrees(result, "overtime", 2 * (1 + 1.5 / 2 + fuller * 2.4 / 3))


def test_the_work_left_of_chats_is_the_time_until_the_servers_are_free():
    queue = Queue(horizon=1e-9, arrival_rate=0, servers=1, service=2, concurrency=[1, 1.5])
    agrees(grand.simulate(queue, replications=10_000, seed=1, initial=3), "overtime", 2 * (1 + 2 * 1.5 / 2))


def test_a_stay_follows_a_change_of_speed():
    """Service takes 2 until time 1, and then goes twice as fast: one who comes at t stays 1.5 - t / 2."""
    service = [grand.Deterministic(2), grand.Deterministic(1)]
    queue = Queue(horizon=2, arrival_rate=[5, 0], servers=50, service=service)
    result = grand.simulate(queue, replications=3000, seed=1, stay_limit=1.4)
    agrees(result, "mean_stay", 1.25)
    agrees(result, "p_long_stay", 0.2)


def test_a_low_class_that_is_never_served_does_not_hold_up_the_run():
    classes = [CustomerClass("a", 0.9), CustomerClass("b", 0.1)]
    queue = Queue(horizon=1, arrival_rate=90, servers=1, service=1, patience=1, classes=classes)
    low = grand.simulate(queue, replications=2, seed=1, periodic=True, warm_up=3, within=5).by_class["b"]
    assert (low.summary["p_abandon"], low.summary["p_late"]) == pytest.approx((1, 1))


def test_priorities_agree_with_ciw():
    ciw = pytest.importorskip("ciw")
    network = ciw.create_network(
        arrival_distributions={"a": [ciw.dists.Exponential(1.2)], "b": [ciw.dists.Exponential(1.8)]},
        service_distributions={"a": [ciw.dists.Uniform(0.2, 1)], "b": [ciw.dists.Gamma(0.5, 2.4)]},
        reneging_time_distributions={"a": [None], "b": [ciw.dists.Uniform(0.5, 3)]},
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[3],
    )
    ciw.seed(1)
    run = ciw.Simulation(network)
    run.simulate_until_max_time(5000)
    classes = [
        CustomerClass("a", 0.4, service=grand.Uniform(0.2, 1)),
        CustomerClass("b", 0.6, service=grand.Gamma(1.2, 2), patience=grand.Uniform(0.5, 3)),
    ]
    result = long_run(
        Queue(arrival_rate=3, servers=3, classes=classes, waiting_room=999), within=0.3, stay_limit=1.2
    )
    for name, part in result.by_class.items():
        records = [one for one in run.get_all_records() if one.customer_class == name]
        served = [one for one in records if one.record_type == "service"]
        for measure, values in {
            "mean_wait": [one.waiting_time for one in served],
            "p_long_stay": [one.exit_date - one.arrival_date > 1.2 for one in served],
            "service_level_of_served": [one.waiting_time <= 0.3 for one in served],
            "p_abandon": [
                one.record_type == "renege" for one in sorted(records, key=lambda r: r.arrival_date)
            ],
        }.items():
            order = (
                np.argsort([one.arrival_date for one in served]) if measure != "p_abandon" else slice(None)
            )
            means = [span.mean() for span in np.array_split(np.array(values)[order], 20)]
            assert abs(np.mean(means) - part.summary[measure]) <= 4 * np.std(means) / math.sqrt(19), measure


def test_auto_simulates_a_mixture_and_a_solver_refuses_it_by_name():
    result = grand.solve(MIXED, tol=0.1)
    assert result.method == result.by_class["a"].method == "simulation"
    assert result.by_class["a"].notes == result.notes
    with pytest.raises(grand.UnsupportedError, match=r"cannot honour .*grand\.simulate"):
        grand.solve(MIXED, method="ctmc")
