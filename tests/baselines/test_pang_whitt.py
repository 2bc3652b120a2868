"""Peakedness, dependent service times and the time-varying infinite-server moments."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

import grand
from grand import baselines
from grand.baselines import EarmaService, RepeatedService, Sinusoid, infinite_server_moments

WAVE = Sinusoid(800, 200, 10)


@pytest.mark.parametrize(
    "rate", [WAVE, lambda t: 800 + 200 * np.sin(np.pi * t / 5)], ids=["sinusoid", "function"]
)
@pytest.mark.parametrize(
    ("method", "mean", "variance"),
    [
        ("exact", 709.9046, 2740.8948),
        ("taylor", 682.4429, 2550.8459),
        ("recent", 709.9046, 2839.6182),
        ("pointwise", 800, 3200),
    ],
)
def test_check_point(rate, method, mean, variance):
    found = infinite_server_moments(rate, 0, RepeatedService(1, repeat=0.75), method=method)
    assert (found.mean, found.variance) == pytest.approx((mean, variance), abs=1e-4)


@pytest.mark.parametrize("law", [grand.Lognormal(2, 3), grand.Uniform(1, 4), grand.Deterministic(3)])
@pytest.mark.parametrize("rate", [WAVE, WAVE.__call__], ids=["sinusoid", "function"])
def test_exact_moments_match_direct_integration(law, rate):
    def direct(weight):
        cuts = [0, 1, 3, 4, *range(10, 1500, 10)]
        parts = (
            integrate.fixed_quad(lambda u: WAVE(2 - u) * weight(law.sf(u)), a, b, n=60)[0]
            for a, b in pairwise(cuts)
        )
        return sum(parts)

    found = infinite_server_moments(rate, [2], RepeatedService(law, repeat=0.5), arrival_scv=4)
    assert found.mean == pytest.approx([direct(lambda p: p)], rel=2e-6)
    assert found.variance == pytest.approx([direct(lambda p: 3 * p + p**2)], rel=2e-6)


def test_an_empty_start():
    found = infinite_server_moments(lambda t: 10.0 * (t >= 0), [0, 1.3], 2.0)
    assert found.mean == pytest.approx([0, 20 * (1 - np.exp(-0.65))], rel=1e-6)
    assert found.peakedness == pytest.approx([1, 1])


def test_taylor_says_when_it_breaks_down():
    found = infinite_server_moments(Sinusoid(10, 2.5, 1), np.linspace(0, 1, 9), 1.0, method="taylor")
    assert found.mean.min() == 0
    assert "too fast" in found.notes[0]


def test_under_a_constant_rate_the_moments_give_the_peakedness():
    model = EarmaService(2, 0.25, 0.9)
    found = infinite_server_moments(Sinusoid(5, 0, 1), 0, model, arrival_scv=3)
    assert (found.mean, found.peakedness) == pytest.approx((10, 4.2610 + 1), abs=1e-4)


def test_batch_sizes():
    geometric = RepeatedService(1, batch_sizes=0.4 * 0.6 ** np.arange(80))
    assert geometric.correlations(5) == pytest.approx(0.6 ** np.arange(1, 6))
    triples = RepeatedService(grand.Deterministic(1), batch_sizes=[0, 0, 1])
    assert triples.correlations(4) == pytest.approx([2 / 3, 1 / 3, 0, 0])
    sizes, chances = np.arange(1, 5), np.array([0.1, 0.5, 0, 0.4])
    mixed = RepeatedService(1, batch_sizes=chances)
    assert mixed.correlation_sum == pytest.approx((chances @ sizes**2 / (chances @ sizes) - 1) / 2)
    assert baselines.peakedness(1, pair_minima=mixed.pair_minima(9)) == pytest.approx(mixed.peakedness())


def test_estimates_from_sequences():
    random = np.random.default_rng(5)
    repeated = np.repeat(random.exponential(7, 200_000), random.geometric(0.5, 200_000))
    assert baselines.estimate_peakedness(repeated, lags=12, arrival_scv=3) == pytest.approx(3, abs=0.04)
    own, carried = random.exponential(1, 200_000), 1.0
    earma = []
    for x, u, v in zip(
        own.tolist(), random.random(len(own)) > 0.5, random.random(len(own)) > 0.75, strict=True
    ):
        earma.append(0.5 * x + u * carried)
        carried = 0.75 * carried + v * x
    assert baselines.estimate_peakedness(earma, lags=20) == pytest.approx(1.5333, abs=0.04)


def test_square_root_staffing_meets_its_target_at_scale():
    staff = baselines.square_root_staffing([0, 10_000], p_delay=0.2)
    assert staff[0] == 0
    assert baselines.erlang_c(staff[1], 10_000) == pytest.approx(0.2, abs=0.005)
    peaked = baselines.square_root_staffing(10_000, p_delay=0.2, peakedness=4)
    assert baselines.delay_probability(peaked, 10_000, 4) == pytest.approx(0.2, abs=0.005)
    assert baselines.delay_probability([5, 5, 0, 1e5], [0, 9, 0, 1]).tolist() == [0, 1, 1, 0]


def test_the_delay_probability_of_a_queue_uses_its_peakedness():
    queue = grand.Queue(arrival_rate=380, servers=400, service=1, interarrival=grand.Hyperexponential(1, 2))
    found = grand.steady_state(queue, method="halfin_whitt")
    assert found.p_delay == pytest.approx(baselines.delay_probability(400, 380, 1.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RepeatedService(1), "exactly one"),
        (lambda: RepeatedService(1, repeat=1), "repeat is 1"),
        (lambda: RepeatedService(1, batch_sizes=[2, 3]), "sums to 5"),
        (lambda: EarmaService(1, 2, 0.5), "beta is 2"),
        (lambda: Sinusoid(1, 2, 1), "amplitude is 2"),
        (lambda: baselines.peakedness(1, correlations=-3), "peakedness -2"),
        (lambda: baselines.peakedness(1, pair_minima=[120]), r"pair_minima\[0\] is 120"),
        (lambda: baselines.estimate_peakedness([1, 2, 3], lags=5), "too few"),
        (lambda: baselines.square_root_staffing(5, p_delay=20), "p_delay is 20"),
        (lambda: infinite_server_moments(lambda t: t, 1, 1), r"arrival_rate\(-"),
        (lambda: infinite_server_moments(WAVE, 1, 1, method="psa"), "method is 'psa'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(grand.InputError, match=message):
        call()


@pytest.mark.parametrize("law", [grand.Hyperexponential(3, 4), grand.Erlang(2, 3), grand.Erlang(2, 6)])
def test_the_shorter_of_two_times_is_the_integral_of_the_squared_tail(law):
    from scipy.integrate import quad

    from grand.baselines.quadrature import limited_pair_minimum

    ends = [0.0, 0.7, 5.0, np.inf]
    exact = [quad(lambda x: law.sf(x) ** 2, 0, end)[0] for end in ends]
    assert limited_pair_minimum(law, ends) == pytest.approx(exact, rel=1e-8)
