"""Targets by class and on stays, and plans for customers who balk, come back or chat."""

import math
import pickle

import numpy as np
import pytest

import grand
from grand import CustomerClass, Queue, Return, Target
from grand.cli.app import run
from grand.planning.criteria import criteria_of
from grand.planning.views import View, views_of

CLASSES = [CustomerClass("urgent", 0.2, patience=math.inf, within=0.2), CustomerClass("rest", 0.8)]
PLAIN = Queue(horizon=30, arrival_rate=[2, 4, 1.5], service=1.5, patience=4)
TRIAGE = PLAIN.replace(classes=CLASSES)
BY_CLASS = [Target(service_level=0.95, of="urgent"), Target(service_level=0.7, within=1, of="rest")]


def simulated(queue, plan, **options):
    return grand.simulate(queue.replace(servers=plan.servers), replications=4000, seed=9, **options)


def test_limits_on_different_classes_share_a_solve():
    targets = [*BY_CLASS, Target(p_abandon=0.1, within=3), Target(p_late=0.5, within=0, of="urgent")]
    criteria = criteria_of(pickle.loads(pickle.dumps(targets)), TRIAGE)
    assert views_of(criteria, TRIAGE) == [View(3, (0.2, 1), None)] * 3 + [View(3, (0, None), None)]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: grand.staff(PLAIN, BY_CLASS), "class 'urgent', which the queue does not have"),
        (lambda: grand.staff(TRIAGE, Target(p_abandon=0.1, of="x")), "Its classes are 'urgent', 'rest'"),
        (lambda: Target(p_long_stay=0.1), "needs stay_limit"),
        (lambda: Target(occupancy=0.8, of="urgent"), "all classes share"),
        (lambda: grand.staff(PLAIN, Target(p_long_stay=0.1, stay_limit=3)), "alone takes over 3 for 13.53%"),
    ],
)
def test_a_target_that_cannot_be_meant_is_refused(make, words):
    with pytest.raises(grand.InputError, match=words):
        make()


def test_each_class_meets_its_own_target_with_no_server_to_spare():
    plan = grand.staff(TRIAGE, BY_CLASS, change_cost=0)

    def least_slack(servers):
        result = grand.simulate(TRIAGE.replace(servers=servers), replications=4000, seed=9, within=1)
        urgent, rest = result.by_class.values()
        return min((urgent.service_level - 0.95).min(), (rest.service_level - 0.7).min())

    assert not plan.shortfalls
    assert [part.within for part in plan.result.by_class.values()] == [0.2, 1]
    assert least_slack(plan.servers) > -0.005
    assert all(least_slack(plan.servers - step) < 0.005 for step in np.eye(3, dtype=int))


def test_a_shortfall_names_its_class():
    with pytest.warns(RuntimeWarning, match="service_level of 'urgent'"):
        plan = grand.staff(TRIAGE, BY_CLASS, max_servers=7)
    assert {(miss.row, miss.of) for miss in plan.shortfalls} == {(1, "urgent")}


def test_an_interval_whose_service_is_too_long_says_so():
    with pytest.warns(RuntimeWarning, match="service alone may be too long"):
        plan = grand.staff(PLAIN.replace(service=[1, 1, 2]), Target(p_long_stay=0.1, stay_limit=4))
    assert plan.missed.tolist() == [False, False, True]


def test_a_limit_on_long_stays():
    plan = grand.staff(PLAIN, Target(p_long_stay=0.1, stay_limit=4), change_cost=0)
    assert plan.result.p_long_stay.max() <= 0.1
    assert 0.08 < simulated(PLAIN, plan, stay_limit=4).p_long_stay.max() < 0.104


@pytest.mark.parametrize(
    "habit",
    [
        {"redial": Return(0.8, 2)},
        {"revisit": Return(0.5, 3)},
        {"balking": 0.5},
        {"concurrency": [1, 1.2, 1.5]},
    ],
    ids=lambda habit: next(iter(habit)),
)
def test_a_plan_counts_each_habit(habit):
    queue = PLAIN.replace(**habit)
    plan = grand.staff(queue, Target(service_level=0.7, within=0.2), change_cost=0)
    assert simulated(queue, plan, within=0.2).service_level.min() > 0.69
    for step in np.eye(3, dtype=int):
        fewer = grand.simulate(
            queue.replace(servers=plan.servers - step), replications=2000, seed=9, within=0.2
        )
        assert fewer.service_level.min() < 0.715


def test_on_the_command_line_a_plain_limit_is_for_each_other_class(tmp_path, capsys):
    (tmp_path / "day.csv").write_text("time,urgent,rest\n9:00,6,24\n9:30,12,48\n")
    (tmp_path / "shifts.csv").write_text("name,start,end\nAll,9:00,10:00\nLate,9:30,10:00\n")
    flags = "--priority urgent,rest --service 3min --patience 5min --within urgent=20s --within 2min"
    flags += (
        f" --service-level urgent=90%,70% --shifts {tmp_path / 'shifts.csv'} -o {tmp_path / 'roster.html'}"
    )
    assert run(["schedule", str(tmp_path / "day.csv"), *flags.split()]) == 0
    assert "urgent" in capsys.readouterr().out
    page = (tmp_path / "roster.html").read_text()
    assert "The target for urgent is at least 90% served within 20s" in page
    assert "The target for rest is at least 70% served within 2min, in every interval. All are met." in page
