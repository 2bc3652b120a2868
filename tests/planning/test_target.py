import pytest

import grand
from grand.planning.shifts.shift import cover_of


@pytest.mark.parametrize(
    "limit", [{"service_level": 1}, {"p_abandon": 0}, {"mean_wait": 0}, {"p_delay": 0}, {"occupancy": 0}]
)
def test_an_impossible_target_is_refused_before_any_search(limit):
    with pytest.raises(
        grand.InputError, match=f"No number of servers reaches a target for {next(iter(limit))}"
    ):
        grand.Target(**limit)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"within": 20}, "no limit"),
        ({"service_level": 80}, "such as 0.8 for 80%"),
        ({"service_level": 1 - 1e-12}, "cannot tell from 1"),
        ({"service_level": 0}, "every plan meets"),
        ({"service_level": "80%"}, "not a number"),
        ({"service_level": 0.8, "within": -1}, "within is -1"),
        ({"service_level": 0.8, "per": "day"}, "'interval' or 'horizon'"),
    ],
)
def test_bad_targets(given, message):
    with pytest.raises(grand.InputError, match=message):
        grand.Target(**given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"length": 0}, "length of shift 'a'"),
        ({"cost": -1}, "cost of shift 'a'"),
        ({"max_count": 1.5}, "whole number"),
        ({"breaks": (4, 1)}, r"list of \(offset, length\)"),
        ({"breaks": [(12, 1)]}, "ends after the shift"),
        ({"breaks": [(2, 2), (3, 1)]}, "overlap"),
        ({"breaks": [(0, 8)]}, "fill all"),
    ],
)
def test_bad_shifts(given, message):
    with pytest.raises(grand.InputError, match=message):
        grand.Shift(**{"name": "a", "start": 9, "length": 8, **given})


@pytest.mark.parametrize(
    ("periodic", "edges", "on_duty"),
    [(True, [0, 1, 2, 8, 12, 18, 24], [1, 0, 1, 0, 0, 1]), (False, [0, 12, 18, 24], [0, 0, 1])],
)
def test_a_night_shift_wraps_only_in_a_cycle(periodic, edges, on_duty):
    night = grand.Shift("night", 18, 14, breaks=[(7, 1)])
    slots, cover = cover_of([night], [0.0, 12.0, 24.0], periodic)
    assert (night.cost, slots.tolist(), cover[:, 0].tolist()) == (13, edges, on_duty)


def test_a_shift_longer_than_its_cycle_overlaps_itself():
    assert cover_of([grand.Shift("long", 0, 30)], [0.0, 24.0], True)[1].ravel().tolist() == [2, 1]
