"""How many agents, and how many calls."""

import math

import pytest
from scipy.integrate import quad

import grand

IN_20S = grand.Target(service_level=0.8, within=20)


def service_level(servers, rate, handling, within):
    """Erlang C for any real number of servers, by Jagerman's integral."""
    load = rate * handling
    inverse_b = load * quad(lambda t: math.exp(servers * math.log1p(t) - load * t), 0, math.inf)[0]
    delay = servers / (load + inverse_b * (servers - load))
    return 1 - delay * math.exp(-(servers - load) * within / handling)


@pytest.mark.parametrize(
    ("calls", "per", "handling", "servers"),
    [(100, 1800, 180, 14), (57, 3600, 1110, 23), (100_000, 1800, 180, 10_013)],
)
def test_the_agents_that_people_ask_for(calls, per, handling, servers):
    found = grand.steady_staff(grand.Queue(arrival_rate=calls / per, service=handling), IN_20S)
    assert (found.servers, found.result.queue.servers) == (servers, servers)
    assert servers - 1 < found.fractional_servers == found.headcount < servers
    if servers < 100:
        assert service_level(found.fractional_servers, calls / per, handling, 20) == pytest.approx(
            0.8, abs=1e-7
        )


@pytest.mark.parametrize(("handling", "servers", "headcount"), [(577, 4, 6.150), (578, 5, 6.158)])
def test_headcount_does_not_jump(handling, servers, headcount):
    queue, target = (
        grand.Queue(arrival_rate=14 / 3600, service=handling),
        grand.Target(service_level=0.8, within=60),
    )
    found = grand.steady_staff(queue, target, shrinkage=0.35)
    assert (found.servers, round(found.headcount, 3)) == (servers, headcount)


def test_the_calls_that_ten_agents_can_take():
    found = grand.steady_capacity(grand.Queue(arrival_rate=0, servers=10, service=300), IN_20S)
    assert round(3600 * found.arrival_rate, 2) == 85.56
    assert 0.8 <= found.result.service_level < 0.8 + 1e-8


@pytest.mark.parametrize(
    ("changes", "target"),
    [
        ({"patience": grand.Weibull(200, 0.5)}, grand.Target(p_abandon=0.02, service_level=0.5, within=10)),
        ({"waiting_room": 0}, grand.Target(p_blocked=0.01)),
        ({"patience": 30}, grand.Target(p_abandon=0.4)),
        ({"service": grand.Erlang(180, 2)}, grand.Target(mean_wait=15)),
        ({}, grand.Target(occupancy=0.75)),
    ],
)
def test_staff_and_capacity_are_inverses(changes, target):
    queue = grand.Queue(arrival_rate=0.03, service=180).replace(**changes)
    found = grand.steady_staff(queue, target)
    fewer, enough = (
        grand.steady_capacity(queue.replace(servers=found.servers + more), target).arrival_rate
        for more in (-1, 0)
    )
    assert fewer < 0.03 <= enough
    share = (0.03 - fewer) / (enough - fewer)
    assert found.fractional_servers == pytest.approx(found.servers - 1 + share, abs=0.02)
    at_the_edge = grand.steady_staff(queue.replace(arrival_rate=fewer * (1 + 1e-5)), target)
    assert at_the_edge.fractional_servers == pytest.approx(found.servers - 1, abs=1e-3)


def test_no_calls_need_nobody_and_nobody_takes_no_calls():
    queue = grand.Queue(arrival_rate=0, servers=0, service=180)
    assert (
        grand.steady_staff(queue, IN_20S).headcount == grand.steady_capacity(queue, IN_20S).arrival_rate == 0
    )


def test_bad_questions():
    queue = grand.Queue(arrival_rate=1, service=180)
    with pytest.raises(grand.InputError, match="with servers"):
        grand.steady_capacity(queue, IN_20S)
    with pytest.raises(grand.InputError, match="met at any arrival rate"):
        grand.steady_capacity(queue.replace(servers=2, waiting_room=0), grand.Target(mean_wait=1))
    with pytest.raises(grand.UnsupportedError, match="arrival_rate changes"):
        grand.steady_staff(queue.replace(horizon=10, arrival_rate=[1, 2]), IN_20S)
