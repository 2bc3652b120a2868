import math
import pickle
from dataclasses import fields

import numpy as np
import pytest

import grand
from grand import CustomerClass, Queue, Return
from grand.model.customers import chat_speed
from grand.model.request import make_request
from grand.model.tallies import CustomerTallies, Tallies, make_result

PLAIN = Queue(horizon=60, arrival_rate=[1, 2], servers=4, service=2, patience=3)


def two(first=0.25, second=0.75, **own):
    return [CustomerClass("a", first, **own), CustomerClass("b", second)]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PLAIN.replace(classes=two(0.2)), "sum to 0.95"),
        (lambda: PLAIN.replace(classes=two([0.25, 0.5])), "sum to 1.25 from time 30"),
        (lambda: PLAIN.replace(classes=two(25, 75)), "In class 'a', share is 25"),
        (lambda: PLAIN.replace(classes=two(service=-1)), "In class 'a', service is -1"),
        (lambda: PLAIN.replace(classes=two(within=-1)), "In class 'a', within is -1"),
        (lambda: PLAIN.replace(classes=[CustomerClass("a", 0.5)] * 2), "Two classes are named 'a'"),
        (lambda: PLAIN.replace(classes=["a"]), r"classes\[0\] is 'a'"),
        (lambda: PLAIN.replace(classes=two()[0]), "Give a list"),
        (lambda: PLAIN.replace(classes=[]), "classes is empty"),
        (lambda: CustomerClass(1, 0.5), "name of a class is 1"),
        (lambda: Queue(arrival_rate=1, service=1, classes=two(service=[1, 2])), "no horizon"),
        (lambda: Queue(arrival_rate=1, classes=two(service=1)), "service is None"),
        (
            lambda: PLAIN.replace(shift_end="preemptive", classes=two(service=grand.Erlang(1, 2))),
            "exponential",
        ),
        (lambda: PLAIN.replace(balking=10), "balking is 10"),
        (lambda: PLAIN.replace(balking=[0, -0.1]), r"balking\[1\] is -0.1"),
        (lambda: PLAIN.replace(redial=0.4), "Give grand.Return"),
        (lambda: PLAIN.replace(revisit=Return(1, 5)), "nobody would ever leave"),
        (lambda: Return(1.5, 5), "chance of a return is 1.5"),
        (lambda: Return(0.5, 0), "time before a return is 0"),
        (lambda: PLAIN.replace(concurrency=3), "Give a list"),
        (lambda: PLAIN.replace(concurrency=[1, 0]), r"concurrency\[1\] is 0"),
        (lambda: grand.solve(PLAIN, stay_limit=0), "stay_limit is 0"),
    ],
)
def test_a_bad_value_is_named(make, words):
    with pytest.raises(grand.InputError, match=words):
        make()


def test_too_many_classes_are_refused_at_once():
    with pytest.raises(grand.TooLargeError, match="50 classes"):
        PLAIN.replace(classes=[CustomerClass(str(i), 0.02) for i in range(50)])


def test_values_that_change_nothing_give_the_plain_queue():
    assert PLAIN.replace(balking=[0, 0], redial=Return(0, 1), revisit=Return(0, 1), concurrency=[1]) == PLAIN


def test_a_class_has_its_own_timeline():
    queue = PLAIN.replace(classes=two([0.25, 0.25, 0.5], [0.75, 0.75, 0.5], patience=math.inf, service=5))
    assert pickle.loads(pickle.dumps(queue)) == queue.replace()
    a, b = make_request(queue).timeline.classes
    assert a.edges == pytest.approx([0, 20, 30, 40, 60])
    assert a.arrival_rate == pytest.approx([0.25, 0.25, 0.5, 1])
    assert (set(a.patience), a.service[0].mean, b.patience[0].mean, b.service[0].mean) == ({None}, 5, 3, 2)


def test_chats_spread_evenly():
    assert chat_speed([1, 1.25, 1.5], 2, [0, 1, 3, 6]) == pytest.approx([0, 1, 1 + 2 / 1.25, 4])


def test_a_plain_queue_has_the_measures_that_follow_from_its_tallies():
    result = grand.solve(PLAIN)
    assert result.mean_stay == pytest.approx(result.mean_wait + 2)
    assert result.fresh_arrivals == pytest.approx([30, 60])
    assert (result.summary["p_balk"], result.by_class) == (0, {})
    assert "p_long_stay" not in result.summary


def test_classes_add_up_and_the_lowest_gives_the_virtual_wait():
    request = make_request(PLAIN.replace(classes=two(service=5, within=1)), within=2)
    values = {field.name: np.array([[0.1, 0.1], [0.3, 0.3]]) for field in fields(Tallies)}
    result = make_result(
        request, CustomerTallies(**values, var_all=np.array([7.0, 7.0])), method="m", error=0
    )
    a, b = result.by_class.values()
    assert (a.within, b.within) == (1, 2)
    assert [one.mean_stay[0] for one in (a, b, result)] == pytest.approx([6, 3, 3.75])
    assert [result.mean_queue[0], result.p_late[0], result.var_queue[0]] == pytest.approx([0.4, 0.3, 7])
    assert repr(result).splitlines()[1].split() == ["all", "a", "b"]
