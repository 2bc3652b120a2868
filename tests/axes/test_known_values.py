"""Closed forms, published figures, and queues that must come out alike."""

import math

import numpy as np
import pytest

import grand
from grand import CustomerClass, Return
from grand.model.measures import JUDGED
from grand.model.tallies import wre

DAY = grand.Queue(horizon=12, arrival_rate=[1, 3, 2], servers=[2, 4, 1, 3], service=1, patience=2)


def classes(*shares, **fields):
    return [
        CustomerClass(f"c{i}", share, **{name: values[i] for name, values in fields.items()})
        for i, share in enumerate(shares)
    ]


def worst(ours, exact, names=(*JUDGED, "overtime")):
    return max(wre(getattr(ours, name), getattr(exact, name)) for name in names)


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_three_classes_by_cobhams_formula(method):
    queue = grand.Queue(arrival_rate=2, servers=2, service=1 / 3, classes=classes(0.1, 0.3, 0.6))
    steady = grand.steady_state(queue, method=method)
    assert steady.method == {"auto": "cobham"}.get(method, method)
    waits = [part.mean_wait for part in steady.by_class.values()]
    assert waits == pytest.approx([0.028736, 0.033156, 0.048077], abs=5e-7)


@pytest.mark.parametrize(
    "fields",
    [
        {"servers": 3, "classes": classes(0.3, 0.3, 0.4, within=[0.2, None, 2])},
        {"servers": 1, "classes": classes(0.5, 0.5, service=[grand.Erlang(0.2, 2), 0.5], within=[0.3, 1])},
    ],
)
def test_the_formula_and_the_chain_agree_on_every_measure(fields):
    queue = grand.Queue(arrival_rate=1.8, service=1, **fields)
    formula, chain = (grand.steady_state(queue, method=method, within=0.5) for method in ("cobham", "ctmc"))
    for ours, theirs in zip(
        (formula, *formula.by_class.values()), (chain, *chain.by_class.values()), strict=True
    ):
        assert ours.summary == pytest.approx({name: theirs.summary[name] for name in ours.summary}, rel=1e-6)
        assert ours.virtual_wait_sf(1.5) == pytest.approx(theirs.virtual_wait_sf(1.5), rel=1e-5)


@pytest.mark.parametrize(("method", "close"), [("auto", 5e-7), ("ctmc", 5e-7), ("frontier", 2e-4)])
def test_a_stay_of_over_four_hours(method, close):
    steady = grand.steady_state(
        grand.Queue(arrival_rate=5, servers=6, service=1), method=method, stay_limit=4
    )
    assert steady.p_long_stay == pytest.approx(0.061359, abs=close)
    assert steady.mean_stay == pytest.approx(1.587516, abs=10 * close)


def test_balking_by_the_length_of_the_queue():
    queue = grand.Queue(arrival_rate=5, servers=1, service=0.1, balking=[0, 0, 0.5, 0.5, 0.5, 0.5, 1])
    assert grand.steady_state(queue).p_balk == pytest.approx(0.043567, abs=5e-7)


def test_redials():
    queue = grand.Queue(arrival_rate=4, servers=14, service=3, patience=1, redial=Return(0.5, 5))
    steady = grand.steady_state(queue)
    assert steady.mean_queue == pytest.approx(0.403946, abs=5e-7)
    assert (steady.fresh_arrivals, steady.arrivals) == pytest.approx((4, 4 + steady.abandonments / 2))


@pytest.mark.parametrize("after", [8, grand.Deterministic(8)])
def test_revisits_in_steady_state_are_erlang_c(after):
    queue = grand.Queue(arrival_rate=0.25, servers=4, service=4, revisit=Return(2 / 3, after))
    steady = grand.steady_state(queue, method="ctmc")
    assert steady.mean_queue == pytest.approx(1.528302, abs=5e-7, rel=steady.error)
    assert steady.error < 1e-3
    assert [note.topic for note in steady.notes] == ["returns fed back"] * (after != 8)


def test_chats():
    queue = grand.Queue(arrival_rate=4, servers=5, service=3, patience=1, concurrency=[1, 7 / 6, 4 / 3])
    steady = grand.steady_state(queue, within=0.333)
    found = steady.p_abandon, steady.occupancy, 1 - steady.p_late
    assert found == pytest.approx((0.154391, 0.867770, 0.744415), abs=5e-7)
    assert steady.mean_wait + 3 < steady.mean_stay < steady.mean_wait + 4


@pytest.mark.parametrize("rule", ["idle_first", "random", "preemptive"])
def test_classes_that_are_alike_add_up_to_the_plain_queue(rule):
    plain = grand.solve(DAY.replace(shift_end=rule), initial=4)
    whole = grand.solve(plain.queue.replace(classes=classes([0.2, 0.5], [0.8, 0.5])), initial=4)
    # Who is served first changes the waits of those served, and who is there when a shift ends.
    names = ("mean_queue", "var_queue", "mean_busy", "p_delay", "abandonments", "occupancy", "overtime")
    assert worst(whole, plain, names) < 1e-7
    assert whole.queue_pmf[:, :10] == pytest.approx(plain.queue_pmf[:, :10], abs=1e-9)


def test_five_classes_that_are_alike_are_solved_in_parts_with_no_loss():
    queue = DAY.replace(patience=None, servers=[3, 5])
    five = grand.solve(queue.replace(classes=classes(0.1, 0.1, 0.2, 0.3, 0.3)), within=0.5, tol=1e-6)
    three = grand.solve(queue.replace(classes=classes(0.4, 0.3, 0.3)), within=0.5, tol=1e-6)
    assert len(five._end_state.ends) == 3
    assert not five.notes
    assert worst(five.by_class["c3"], three.by_class["c1"]) < 2e-6
    assert worst(five, grand.solve(queue), ("mean_queue", "var_queue", "occupancy")) < 2e-6


@pytest.mark.parametrize(
    "fields",
    [
        {"balking": 1e-12},
        {"redial": Return(1e-12, 1)},
        {"revisit": Return(1e-12, 1)},
        {"concurrency": [1 + 1e-12]},
        {"classes": classes(1.0)},
        {"classes": classes(0.0, 1.0), "service": grand.Erlang(1, 2)},
    ],
    ids=lambda fields: next(iter(fields)),
)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_feature_that_hardly_happens_gives_the_plain_queue(fields, periodic):
    options = {"method": "ctmc", "within": 0.7, "periodic": periodic}
    ours = grand.solve(DAY.replace(**fields), **options)
    plain = grand.solve(DAY.replace(service=ours.queue.service), **options)
    assert worst(ours, plain) < 1e-7
    assert ours.virtual_wait_sf([0.2, 4]) == pytest.approx(plain.virtual_wait_sf([0.2, 4]), abs=1e-8)


def test_a_chance_of_nothing_is_the_plain_queue_itself():
    assert DAY.replace(balking=0, redial=Return(0, 1), revisit=Return(0, 1), concurrency=[1]) == DAY


def test_chats_that_cost_nothing_are_more_servers():
    chats = grand.solve(
        DAY.replace(arrival_rate=6, concurrency=[1, 1, 1], shift_end="preemptive"), within=0.5
    )
    plain = grand.solve(chats.queue.replace(concurrency=None, servers=[6, 12, 3, 9]), within=0.5)
    assert worst(chats, plain, set(JUDGED) - {"mean_busy"}) < 1e-7
    assert 3 * chats.mean_busy == pytest.approx(plain.mean_busy)


def test_a_stay_with_no_wait_has_the_law_as_it_was_given():
    law = grand.Lognormal(1, 2)
    result = grand.solve(DAY.replace(service=law, servers=30), stay_limit=6)
    assert result.p_long_stay == pytest.approx(np.full(3, law.sf(6)), rel=1e-6)


def test_a_stay_under_a_service_that_speeds_up():
    """Those who begin at t before 1 have run for 3 + t mean services by t + 2."""
    queue = grand.Queue(horizon=2, arrival_rate=0.1, servers=12, service=[1, 0.5])
    for method in ("ctmc", "frontier"):
        result = grand.solve(queue, method=method, stay_limit=2)
        assert result.p_long_stay == pytest.approx([math.exp(-3) - math.exp(-4), math.exp(-4)], rel=1e-5)
        assert result.mean_stay == pytest.approx([1 - (1 - math.exp(-1)) / 2, 0.5], rel=1e-5)
