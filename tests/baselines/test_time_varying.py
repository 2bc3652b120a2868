"""SIPP, PSA, lagged PSA, MOL and the infinite-server approximation."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import grand
from grand.baselines import erlang_c, erlang_measures
from grand.model.measures import MEASURES

STATIONARY = ("sipp", "psa", "lagged_psa", "mol")
ALL = (*STATIONARY, "infinite_server")
RATES = np.array([2.0, 4.0, 1.0, 3.0])
DAY = grand.Queue(horizon=40, arrival_rate=RATES, servers=[14, 11], service=3, patience=5)


@pytest.mark.parametrize("method", STATIONARY)
@pytest.mark.parametrize("patience", [None, 5, grand.Erlang(5, 2)])
@pytest.mark.parametrize(("horizon", "room"), [(30, None), (0.01, 3)])
def test_a_constant_cycle_is_the_steady_state(method, patience, horizon, room):
    queue = grand.Queue(
        horizon=horizon,
        arrival_rate=100 / 30,
        servers=[12, 12, 12],
        service=3,
        patience=patience,
        waiting_room=room,
    )
    result, steady = (
        grand.solve(queue, method=method, periodic=True, within=0.3),
        grand.steady_state(queue, within=0.3),
    )
    for name, value in steady.summary.items():
        scale = horizon / 3 if MEASURES[name].bottom is None else 1
        assert getattr(result, name) == pytest.approx([value * scale] * 3, rel=2e-5), name
    assert result.virtual_wait_sf(1) == pytest.approx([steady.virtual_wait_sf(1)] * 3, rel=2e-5)


def test_sipp_averages_the_rate_and_psa_the_measures():
    common = {"service": 3, "patience": 5, "within": 0.5}
    sipp, psa = (grand.solve(DAY, method=name, report_every=20, within=0.5) for name in ("sipp", "psa"))
    assert sipp.service_level == pytest.approx(
        erlang_measures(arrival_rate=[3, 2], servers=[14, 11], **common)["service_level"]
    )
    each = erlang_measures(arrival_rate=RATES, servers=[14, 14, 11, 11], **common)
    assert psa.service_level == pytest.approx(
        (each["service_level"] * RATES).reshape(2, 2).sum(axis=1) / [6, 4]
    )
    assert psa.mean_queue == pytest.approx(each["mean_queue"][::2])
    assert psa.summary["mean_queue"] == pytest.approx(each["mean_queue"].mean())


def test_each_epoch_gets_its_own_laws():
    laws = [grand.Uniform(0, 4), 2.0, grand.Uniform(0, 4), 7.0]
    result = grand.solve(DAY.replace(patience=laws, service=[3, 2, 4, 1]), method="sipp")
    for row, (servers, service) in enumerate(zip([14, 14, 11, 11], [3, 2, 4, 1], strict=True)):
        alone = erlang_measures(arrival_rate=RATES[row], servers=servers, service=service, patience=laws[row])
        assert result.p_abandon[row] == pytest.approx(alone["p_abandon"])


@pytest.mark.parametrize("periodic", [False, True])
def test_lagged_psa_looks_back_one_residual_service_time(periodic):
    queue = DAY.replace(service=grand.Erlang(2, 2), patience=None, servers=10)
    result = grand.solve(queue, method="lagged_psa", periodic=periodic)
    before = np.append(RATES[-1] * periodic, RATES[:-1])
    assert result.p_delay == pytest.approx(erlang_c(10, 2 * before))
    assert 1 - result.service_level == pytest.approx(
        0.15 * erlang_c(10, 2 * before) + 0.85 * erlang_c(10, 2 * RATES)
    )
    assert any("takes service as exponential" in note for note in result.notes)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("service", [grand.Lognormal(3, 2), grand.Deterministic(13), grand.Exponential(400)])
def test_mol_feeds_erlang_c_with_the_offered_load(service, periodic):
    def load(time):
        starts = np.arange(-40_000 * periodic, 40, 10)
        held = service.limited_mean(time - starts) - service.limited_mean(time - starts - 10)
        return RATES[starts // 10 % 4] @ held

    servers = round(3 * service.mean) + 10
    queue = DAY.replace(service=service, patience=None, servers=servers)
    result = grand.solve(queue, method="mol", periodic=periodic)
    assert result.mean_busy == pytest.approx([load(time) for time in result.time], rel=1e-6)
    delayed = integrate.quad(lambda time: erlang_c(servers, load(time)), 10, 20, points=[13])[0] / 10
    assert 1 - result.service_level[1] == pytest.approx(delayed, rel=2e-3, abs=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
def test_infinite_server_is_exact_when_patience_equals_service(periodic):
    queue = DAY.replace(servers=9, service=[3, 1.5], patience=[3, 1.5])
    options = {"periodic": periodic, "report_every": 2.5, "within": 0.8}
    found, exact = (grand.solve(queue, method=name, **options) for name in ("infinite_server", "ctmc"))
    for name in ("mean_queue", "var_queue", "mean_busy", "p_delay", "p_late", "occupancy"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=1e-5, abs=1e-9), name
        assert found.summary[name] == pytest.approx(exact.summary[name], rel=1e-5), name
    assert found.virtual_wait_sf(0.8) == pytest.approx(found.p_late)
    assert np.isnan(found.p_abandon).all()
    assert "mean_wait" not in found.summary


def test_infinite_server_uses_the_variability_of_arrivals():
    queue = grand.Queue(
        horizon=5, arrival_rate=400, servers=200, service=1, interarrival=grand.Hyperexponential(1, 5)
    )
    for service in (1, grand.Erlang(1, 2)):
        result = grand.solve(queue.replace(service=service), method="infinite_server", periodic=True)
        assert result.var_queue == pytest.approx([400 * (1 + 4 * (0.5 if service == 1 else 0.625))], rel=1e-5)


@pytest.mark.parametrize("method", STATIONARY)
def test_an_overloaded_row_is_marked_and_noted(method):
    queue = grand.Queue(horizon=300, arrival_rate=[1, 9, 1], servers=6, service=1)
    result = grand.solve(queue, method=method, within=0.5)
    assert np.isinf(result.mean_wait[1])
    assert np.isfinite(result.mean_wait[0])
    assert result.service_level[1] < 0.02 < result.service_level[0]
    assert any("overloaded" in note and "from 1: 2" in note for note in result.notes)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("option", [{"tol": 1e-3}, {"delta": 1}, {"initial": 4}])
def test_options_that_a_formula_cannot_honour_are_refused(method, option):
    with pytest.raises(grand.UnsupportedError, match=next(iter(option))):
        grand.solve(DAY, method=method, **option)


@pytest.mark.parametrize("method", ALL)
def test_results_pickle(method):
    result = grand.solve(DAY, method=method, progress=lambda share: None)
    assert pickle.loads(pickle.dumps(result)).virtual_wait_sf(0.5) == pytest.approx(
        result.virtual_wait_sf(0.5)
    )
    assert np.isnan(result.error)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    method=st.sampled_from(ALL),
    rates=st.lists(st.sampled_from([0, 1e-6, 0.7, 1, 50]), min_size=1, max_size=4),
    staff=st.lists(st.sampled_from([0, 1, 2]), min_size=1, max_size=3),
    scale=st.sampled_from([1, 50_000]),
    patience=st.sampled_from([None, 2, grand.Uniform(0, 1)]),
    room=st.sampled_from([None, 0, 4]),
    gap=st.sampled_from([None, grand.Deterministic(1)]),
    periodic=st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_nothing_is_negative_or_missing(method, rates, staff, scale, patience, room, gap, periodic):
    queue = grand.Queue(
        horizon=7,
        arrival_rate=np.multiply(rates, scale),
        servers=np.multiply(staff, scale),
        service=1,
        patience=patience,
        waiting_room=room,
        interarrival=gap,
    )
    result = grand.solve(queue, method=method, periodic=periodic, within=0.2)
    assert result.arrivals.sum() == pytest.approx(7 * np.mean(rates) * scale)
    assert not any((getattr(result, name) < 0).any() for name in MEASURES)
    assert not np.isnan([result.mean_queue, result.var_queue, result.p_delay, result.p_late]).any()
    assert not np.isnan(result.service_level[result.arrivals > 0]).any()
    assert (result.mean_busy <= result.servers * (1 + 1e-9) + 1e-9).all()


@pytest.mark.parametrize("method", ["mol", "infinite_server"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("service", [grand.Deterministic(0.9), grand.Empirical([0.3, 0.8, 1.7])])
def test_totals_do_not_depend_on_the_rows_where_the_load_has_corners(method, periodic, service):
    rates = grand.Profile([0, 2.5], [0.5, 2.4])
    queue = grand.Queue(horizon=3, arrival_rate=rates, servers=2, service=service, patience=1)
    coarse, fine = (
        grand.solve(queue, method=method, periodic=periodic, report_every=row, within=0.125).summary
        for row in (3, 0.002)
    )
    for name in ("mean_queue", "p_late", "service_level"):
        assert coarse[name] == pytest.approx(fine[name], rel=2e-6)


def test_mol_is_integrated_across_the_start_of_an_overload():
    def on_time(time):
        load = 1.5 * -np.expm1(-time)
        return 1 - load * np.exp(-(1 - load) * 7)

    result = grand.solve(
        grand.Queue(horizon=3, arrival_rate=1.5, servers=1, service=1), method="mol", within=7
    )
    assert result.service_level == pytest.approx(integrate.quad(on_time, 0, np.log(3))[0] / 3, rel=1e-6)


def test_a_wait_may_end_at_a_corner_of_the_load_past_the_horizon():
    queue = grand.Queue(horizon=1, arrival_rate=2, servers=1, service=grand.Deterministic(2))
    result = grand.solve(queue, method="infinite_server", within=1.3)
    late = integrate.quad(lambda time: -np.expm1(-2 * min(time, 0.7)), 0, 1, points=[0.7])[0]
    assert result.summary["p_late"] == pytest.approx(late, rel=1e-6)
