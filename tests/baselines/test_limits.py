"""The fluid, diffusion and Gaussian approximations, beyond the printed tables."""

import math

import numpy as np
import pytest
from scipy import stats

import grand
from grand.baselines import StateDependentQueue, arrival_variability, compare_fluids, gaussian_laws
from grand.baselines.stationary.normal import ClippedNormal

BASE = grand.Queue(arrival_rate=105, servers=100, service=1, patience=2)


def steady(method, **changes):
    return grand.steady_state(BASE.replace(**changes), method=method)


def test_both_readings_of_the_service_term():
    service = grand.Hyperexponential(1, 2)
    variances = [
        steady(name, service=service).details["var_in_system"] for name in ("tga", "tga_g", "tga_g_scv")
    ]
    assert variances == pytest.approx([210, 251, 310], abs=0.5)


@pytest.mark.parametrize(
    ("scv", "p_abandon"), [(0.25, 0.05237), (0.5, 0.05358), (1, 0.05588), (2, 0.06007), (4, 0.06712)]
)
def test_abandonment_under_variable_arrivals(scv, p_abandon):
    assert steady("tga", interarrival=grand.Lognormal(1, scv)).p_abandon == pytest.approx(p_abandon, abs=5e-6)


@pytest.mark.parametrize(
    ("theta", "p_abandon"),
    [(0.1, 0.002783), (0.25, 0.006926), (0.5, 0.01375), (1, 0.02708), (2, 0.05256), (4, 0.09918)],
)
def test_abandonment_when_underloaded(theta, p_abandon):
    assert steady("tga", arrival_rate=95, patience=1 / theta).p_abandon == pytest.approx(p_abandon, rel=4e-4)


@pytest.mark.parametrize(
    ("chance", "fast", "servers", "expected"),
    [
        (0.5, 2, 10, (0.7610, 13.377, 0.2453)),
        (0.5, 2, 50, (0.7775, 6.2245, 0.1340)),
        (0.5, 2, 100, (0.7818, 4.4480, 0.0998)),
        (0.5, 2, 200, (0.7849, 3.1696, 0.0733)),
        (0.5, 2, 500, (0.7878, 2.0189, 0.0480)),
        (0.9, 200, 10, (0.7039, 13.713, 0.2346)),
        (0.9, 200, 50, (0.5803, 4.1231, 0.1132)),
        (0.9, 200, 100, (0.5763, 1.3869, 0.0735)),
        (0.9, 200, 200, (0.5814, 0.7153, 0.0603)),
        (0.9, 200, 500, (0.5840, 0.3771, 0.0489)),
    ],
)
def test_hyperexponential_patience(chance, fast, servers, expected):
    patience = grand.PhaseType([chance, 1 - chance], [[-1, 0], [0, -fast]])
    found = steady("tga", arrival_rate=servers + servers**0.5, servers=servers, patience=patience)
    values = (found.p_delay, 60 * found.details["mean_virtual_wait"], found.p_abandon)
    assert values == pytest.approx(expected, abs=5e-5, rel=4e-5)


def test_erlang_patience_with_poisson_arrivals():
    found = steady("tga_g", arrival_rate=102, patience=grand.Erlang(1, 2))
    assert (1 - found.p_delay, found.p_abandon, found.mean_queue, found.var_queue) == pytest.approx(
        (0.265, 0.0469, 13.5, 180), rel=4e-3
    )


@pytest.mark.parametrize(
    ("low", "high"), [(0, math.inf), (-math.inf, 2), (0, 2), (-9, 0.5), (-math.inf, math.inf)]
)
def test_clipped_normal_moments(low, high):
    values = np.clip(stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000, 1.5, 2), low, high)
    law = ClippedNormal(1.5, 2, low, high)
    assert (law.mean, law.variance) == pytest.approx((values.mean(), values.var()), rel=1e-4)
    assert law.sf([-20, 0.2, 2]) == pytest.approx([(values > x).mean() for x in (-20, 0.2, 2)], abs=1e-5)


@pytest.mark.parametrize("patience", [grand.Exponential(2), grand.Lognormal(2, 1), grand.Uniform(0, 3)])
def test_the_limits_become_exact_with_many_servers(patience):
    queue = {"arrival_rate": 120_000, "servers": 100_000, "patience": patience}
    exact, normal = steady("auto", **queue), steady("tga", **queue)
    for name in ("mean_queue", "mean_wait", "p_abandon", "occupancy"):
        assert steady("fluid", **queue).summary[name] == pytest.approx(exact.summary[name], rel=1e-3)
    assert normal.var_queue == pytest.approx(exact.var_queue, rel=1e-3)
    chain, diffusion = steady("engineering", **queue), steady("diffusion", **queue)
    assert (diffusion.mean_queue, diffusion.var_queue) == pytest.approx(
        (chain.mean_queue, chain.var_queue), rel=1e-3
    )
    laws = gaussian_laws(BASE.replace(**queue))
    wait = exact.mean_wait + laws.virtual_wait.spread
    assert laws.virtual_wait.sf(wait) == pytest.approx(exact.virtual_wait_sf(wait), abs=0.005)


@pytest.mark.parametrize("room", [None, 0, 6])
@pytest.mark.parametrize("rate", [1e-4, 80, 300])
def test_the_engineering_approximation_is_exact_for_exponential_patience(rate, room):
    found, exact = (
        steady(name, arrival_rate=rate, waiting_room=room, servers=1 + 99 * (rate > 1))
        for name in ("engineering", "auto")
    )
    assert found.summary == pytest.approx({name: exact.summary[name] for name in found.summary}, rel=1e-7)


def test_the_leading_gaps_between_the_fluids():
    both = compare_fluids(BASE.replace(arrival_rate=100.1, patience=grand.Gamma(2, 0.5)))
    assert both.wait_gap == pytest.approx(both.direct_wait - both.markov_wait, rel=0.01)
    assert both.queue_gap == pytest.approx(both.markov_queue - both.direct_queue, rel=0.01)


def test_a_renewal_process_in_markovian_form_keeps_its_scv():
    assert arrival_variability(grand.MarkovArrivals([[-4, 4], [0, -4]], [[0, 0], [4, 0]])) == pytest.approx(
        0.5
    )


def tiring(drift):
    return StateDependentQueue(
        arrival_rate=lambda n: 200, service_rate=lambda n: 200 * (1 - drift(n) / drift(0))
    )


def test_every_fixed_point_is_found():
    queue = tiring(lambda n: (10 - n) * (20 - n) * (40 - n))
    points = queue.fixed_points(up_to=41.3)
    assert [point.level for point in points] == pytest.approx([10, 20, 40])
    assert [point.stable for point in points] == [True, False, True]
    assert [point.variance for point in points] == pytest.approx(
        [8000 / 300, math.nan, 8000 / 600], nan_ok=True
    )
    assert [queue.path(start, 60)[0] for start in (0, 19.9, 20.1)] == pytest.approx([10, 10, 40])


def test_fixed_points_that_touch_or_lie_close():
    touching = tiring(lambda n: (10 - n) ** 2 * (30 - n)).fixed_points(up_to=30.7)
    assert [(round(point.level, 3), point.stable) for point in touching] == [(10, False), (30, True)]
    close = tiring(lambda n: (10 - n) * (10.002 - n) * (30 - n)).fixed_points(up_to=30.7)
    assert [point.level for point in close] == pytest.approx([10, 10.002, 30])


def test_kinks_stretches_and_overload():
    served = {"service_rate": lambda n: min(n, 100)}
    critical = StateDependentQueue(
        arrival_rate=lambda n: 100, abandonment_rate=lambda n: max(n - 100, 0) / 3, **served
    )
    (point,) = critical.fixed_points(up_to=333)
    assert (point.level, point.stable, math.isnan(point.variance)) == (pytest.approx(100), True, True)
    flat = StateDependentQueue(arrival_rate=lambda n: 100, **served).fixed_points(up_to=400)
    assert [point.level for point in flat] == pytest.approx([100, 400])
    with pytest.raises(grand.UnstableError, match="up to 500"):
        StateDependentQueue(arrival_rate=lambda n: 101, **served).fixed_points(up_to=500)
    with pytest.raises(grand.InputError, match=r"arrival_rate\(0\) is -1"):
        StateDependentQueue(arrival_rate=lambda n: -1, **served)


def test_the_path_of_unlimited_servers_has_the_exact_moments():
    times = np.array([0, 0.5, 3])
    mean, variance = StateDependentQueue(arrival_rate=lambda n: 50, service_rate=lambda n: n).path(20, times)
    left = np.exp(-times)
    assert mean == pytest.approx(20 * left + 50 * (1 - left), rel=1e-6)
    assert variance == pytest.approx(20 * left * (1 - left) + 50 * (1 - left), rel=1e-6, abs=1e-7)
