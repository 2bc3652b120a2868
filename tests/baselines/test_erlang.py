"""Erlang B, C and A and M/M/s/r+G, against mpmath, a dense chain and each other."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import grand
from grand.baselines import erlang_b, erlang_c, erlang_measures
from grand.baselines.stationary import delayed

SERVERS = st.integers(1, 100_000) | st.integers(1, 30)
RHO = (
    st.sampled_from([0.0, 1.0, 1 - 1e-9, 1 + 1e-9])
    | st.floats(0.5, 1.5)
    | st.floats(-9, 4).map(lambda x: 10**x)
)


def precise_b(servers, load):
    with mpmath.workdps(60):
        s, a = mpmath.mpf(servers), mpmath.mpf(load)
        peak = max(s / a - 1, 0)
        top = s * mpmath.log1p(peak) - a * peak
        width = (1 + mpmath.sqrt(s)) / a if load < servers else 1 / (a - s + mpmath.sqrt(a))
        cuts = sorted({0, *(max(peak + k * width, 0) for k in (-30, -8, -2, 0, 2, 8, 30, 200))})
        inverse = a * mpmath.quad(lambda t: mpmath.exp(s * mpmath.log1p(t) - a * t - top), cuts)
        return float(mpmath.exp(-top) / inverse)


@pytest.mark.parametrize(
    ("servers", "load"),
    [
        *[(1, 0.001), (0.3, 2), (2.5, 1.7), (0.5, 51), (10.25, 49), (10.25, 60), (170, 150), (500, 487)],
        *[(1000, 500), (99_999.5, 99_000), (100_000, 100_000), (100_000, 95_000), (100_000, 1e7)],
    ],
)
def test_b_and_c_match_mpmath(servers, load):
    b = precise_b(servers, load)
    assert erlang_b(servers, load) == pytest.approx(b, rel=1e-11, abs=0)
    c = b / (1 - load / servers * (1 - b)) if load < servers else 1
    assert erlang_c(servers, load) == pytest.approx(c, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("servers", "rate", "patience"),
    [(100_000, 100_100, 2), (100_000, 99_900, 50), (1, 40, 0.01), (3, 2, 1e6), (5000, 9000, 0.3)],
)
def test_erlang_a_matches_mpmath(servers, rate, patience):
    with mpmath.workdps(40):
        a, b = mpmath.mpf(servers) * patience, mpmath.mpf(rate) * patience
        busy = mpmath.hyp1f1(1, a + 1, b, maxterms=10**6)
        p_delay = busy / (busy + 1 / mpmath.mpf(precise_b(servers, rate)) - 1)
        p_abandon = p_delay * (1 - a / b * (1 - 1 / busy))
    found = erlang_measures(arrival_rate=rate, servers=servers, service=1, patience=patience)
    assert found["p_delay"] == pytest.approx(float(p_delay), rel=1e-9)
    assert found["p_abandon"] == pytest.approx(float(p_abandon), rel=1e-9, abs=0)


def dense_chain(rate, servers, service, patience, room, within):
    """The measures from the birth-death chain, and from the chain of one tagged customer's place in line."""
    quit_rate, capacity = 1 / patience if patience else 0.0, servers / service
    present = np.arange(servers + room + 1)
    queue = np.maximum(present - servers, 0)
    p = np.append(1, np.cumprod(rate / (np.minimum(present, servers) / service + queue * quit_rate)[1:]))
    p /= p.sum()
    moves = capacity + np.arange(room + 1) * quit_rate
    virtual = np.diag(-moves) + np.diag(moves[1:], -1)
    tagged = virtual - quit_rate * np.eye(room + 1)
    joins, free = np.append(p[servers:-1], 0), p[:servers].sum()
    wins = np.linalg.solve(-tagged, np.eye(room + 1)[0] * capacity)
    still = joins @ expm(tagged * within)
    served, on_time = free + joins @ wins, free + (joins - still) @ wins
    return {
        "mean_queue": p @ queue,
        "var_queue": p @ queue**2 - (p @ queue) ** 2,
        "mean_busy": p @ (present - queue),
        "p_delay": 1 - free,
        "p_late": (p[servers:] @ expm(virtual * within)).sum(),
        "p_blocked": p[-1],
        "p_abandon": joins @ (1 - wins),
        "service_level": on_time,
        "service_level_of_served": on_time / served,
        "service_level_without_short_abandons": on_time / (1 - (joins - still) @ (1 - wins)),
        "mean_wait": joins @ np.linalg.solve(-tagged, wins) / served,
    }


@pytest.mark.parametrize("room", [0, 1, 7, None])
@pytest.mark.parametrize(("rate", "patience"), [(2.5, None), (2.5, 3), (9, 1.5), (0.2, 0.05), (30, 0.2)])
def test_every_measure_matches_the_dense_chain(rate, patience, room):
    found = erlang_measures(
        arrival_rate=rate, servers=7, service=2, patience=patience, waiting_room=room, within=0.4
    )
    for name, value in dense_chain(rate, 7, 2, patience, 120 if room is None else room, 0.4).items():
        assert found[name] == pytest.approx(value, rel=1e-9, abs=1e-13), name


@settings(max_examples=60, deadline=None, derandomize=True)
@given(SERVERS, RHO, st.floats(-3, 3), st.floats(0, 2))
def test_the_kernel_agrees_with_general_quadrature(servers, rho, log_patience, within):
    patience = 10**log_patience
    queue = [np.array([x], dtype=float) for x in (rho * servers, servers, within)]
    fast = np.ravel(delayed.exponential(*queue, np.array([patience])))
    slow = np.ravel(delayed.general(*queue, grand.Exponential(patience), None))
    assert fast == pytest.approx(slow, rel=1e-4 if rho > 100 else 1e-7, abs=1e-11)


@pytest.mark.parametrize(("servers", "rho"), [(3, 0.8), (3, 2), (100_000, 1), (100_000, 1.3)])
def test_fixed_patience_matches_its_closed_form(servers, rho):
    rate, limit = servers * rho, 0.5
    with mpmath.workdps(40):
        gain = mpmath.exp((rate - servers) * limit)
        before = (gain - 1) / (rho - 1) if rho != 1 else servers * limit
        exact = float(gain / (gain + before + 1 / mpmath.mpf(precise_b(servers, rate)) - 1))
    found = erlang_measures(
        arrival_rate=rate, servers=servers, service=1, patience=grand.Deterministic(limit)
    )
    assert found["p_abandon"] == pytest.approx(exact, rel=1e-9)


PATIENCE = [
    *[None, 1e-3, 2.0, 1e4, grand.Lognormal(1, 4), grand.Weibull(2, 5), grand.Uniform(0.5, 1)],
    *[grand.Deterministic(1), grand.Hyperexponential(1, 9), grand.Empirical([0, 1, 2], [0, 0, 1])],
    stats.lomax(0.8),
]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(SERVERS, RHO, st.sampled_from(PATIENCE), st.sampled_from([None, None, 0, 5, 10_000]))
@pytest.mark.filterwarnings("error")
def test_measures_stay_in_range_at_any_size(servers, rho, patience, room):
    found = erlang_measures(
        arrival_rate=rho * servers,
        servers=servers,
        service=1,
        patience=patience,
        waiting_room=room,
        within=0.1,
    )
    never = 1 if patience is None else 1 / 3 if isinstance(patience, grand.Empirical) else 0
    overloaded = room is None and rho * never >= 1
    assert all(value >= 0 for value in found.values())
    assert np.isfinite(list(found.values())).all() != overloaded
    assert found["p_late"] <= found["p_delay"] + 1e-12
    assert 0 <= erlang_b(servers, rho * servers) <= erlang_c(servers, rho * servers) <= 1
    if not overloaded:
        kept = 1 - found["p_abandon"] - found["p_blocked"]
        assert found["mean_busy"] == pytest.approx(rho * servers * kept, rel=1e-5)


def test_arrays_give_what_single_intervals_give():
    rates, staff = np.linspace(0, 12, 70), np.arange(70) % 9
    for patience in (None, 2.0, grand.Lognormal(2, 1)):
        common = {"service": 1, "patience": patience, "within": 0.2}
        together = erlang_measures(arrival_rate=rates, servers=staff, **common)
        for i in (0, 9, 17, 40, 69):
            for name, value in erlang_measures(arrival_rate=rates[i], servers=staff[i], **common).items():
                assert together[name][i] == pytest.approx(value, rel=1e-9, nan_ok=True)
    assert erlang_c([[3], [4]], [1, 2, 3]).shape == (2, 3)
    assert erlang_measures(arrival_rate=[], servers=1, service=1, patience=1)["p_delay"].shape == (0,)


def test_without_servers_everybody_waits_out_their_patience():
    found = erlang_measures(arrival_rate=3, servers=0, service=1, patience=grand.Uniform(0, 4))
    assert (found["mean_queue"], found["p_abandon"], found["p_delay"], found["service_level"]) == (6, 1, 1, 0)
    full = erlang_measures(arrival_rate=3, servers=0, service=1, waiting_room=4)
    assert (full["mean_queue"], full["p_blocked"]) == (4, 1)


@pytest.mark.parametrize(
    ("servers", "load", "message"),
    [
        (-1, 1, "servers is -1"),
        (2, [1, np.nan], r"load\[1\] is nan"),
        ([1, 2], [1, 2, 3], "shapes do not match"),
        ("two", 1, "servers is 'two'"),
        (None, 1, "servers is None"),
    ],
)
def test_bad_input_is_named(servers, load, message):
    with pytest.raises(grand.InputError, match=message):
        erlang_c(servers, load)
