"""GI/M/s, GI/D/s and M/D/s, against formulas and chains that share nothing with them."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, linalg, optimize, signal, stats

import grand

FIXED = grand.Deterministic(1)


def steady(method, within=None, **fields):
    return grand.steady_state(grand.Queue(**fields), method=method, within=within)


@pytest.mark.parametrize(
    "gap", [grand.Erlang(1, 3), grand.Hyperexponential(5, 4), grand.TwoMoment(1, 0.4), grand.TwoMoment(1, 3)]
)
@pytest.mark.parametrize(("servers", "rate"), [(1, 0.3), (4, 1.6), (9, 2)])
def test_gi_m_s_agrees_with_the_markov_chain_on_every_measure(gap, servers, rate):
    queue = {"arrival_rate": rate, "servers": servers, "service": 2, "interarrival": gap}
    formula, chain = steady("gims", 0.7, **queue), steady("ctmc", 0.7, **queue)
    assert formula.summary == pytest.approx(chain.summary, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(
    ("servers", "load"),
    [(10, 5), (10, 5 + 1e-7), (10, 9), (1000, 900), (100_000, 99_500), (100_000, 99_999.9)],
)
def test_gi_m_s_with_poisson_arrivals_is_erlang_c(servers, load):
    """At a whole load, one term of the sum is 0 / 0."""
    queue = {"arrival_rate": load, "servers": servers, "service": 1}
    assert steady("gims", 0.1, **queue).summary == pytest.approx(
        steady("erlang_c", 0.1, **queue).summary, rel=1e-6
    )


def test_d_m_s_matches_mpmath_at_a_size_where_doubles_overflow():
    s, load = 2000, 1950
    with mpmath.workdps(60):
        root = mpmath.findroot(lambda x: mpmath.exp(-s * (1 - x) / load) - x, 0.9)
        total, product = 1 / (1 - root), 1
        for j in range(1, s + 1):
            g = mpmath.exp(-mpmath.mpf(j) / load)
            product *= g / (1 - g)
            total += mpmath.binomial(s, j) / product / (1 - g) * (s * (1 - g) - j) / (s * (1 - root) - j)
        exact = float(1 / (total * s * (1 - root) ** 2))
    found = steady("auto", arrival_rate=load, servers=s, service=1, interarrival=FIXED)
    assert (found.method, found.mean_wait) == ("dms", pytest.approx(exact, rel=1e-9))


@pytest.mark.parametrize("gap", [stats.lognorm(1.2), stats.weibull_min(0.6), stats.uniform(1, 2)])
def test_gi_m_1_with_gaps_that_have_no_closed_transform(gap):
    logs = np.linspace(-60, 8, 20_001) if gap.support()[0] == 0 else np.linspace(0, np.log(3) - 1e-12, 20_001)
    times = np.exp(logs)
    density, rate = gap.pdf(times) * times, 1 / (gap.mean() * 0.8)

    def transform(z):
        return integrate.simpson(np.exp(-z * rate * times) * density, x=logs)

    root = optimize.brentq(lambda x: transform(1 - x) - x, 0.01, 0.99)
    found = steady("auto", arrival_rate=0.8, servers=1, service=1, interarrival=gap)
    assert (found.mean_wait, found.p_delay) == pytest.approx((root / (1 - root), 0.8), rel=1e-6)


@pytest.mark.parametrize(("servers", "load"), [(1, 0.01), (1, 0.9), (10, 3), (200, 190), (100_000, 99_700)])
def test_m_d_s_matches_the_series(servers, load):
    k = np.arange(1, 20_000)
    excess = k * load * stats.poisson.sf(k * servers - 1, k * load) - k * servers * stats.poisson.sf(
        k * servers, k * load
    )
    for method, tolerance in (("mds", 1e-8), ("gids", 1e-6)):
        found = steady(method, arrival_rate=load, servers=servers, service=FIXED)
        assert found.mean_queue == pytest.approx(
            (excess / k).sum(), rel=max(tolerance, servers * 1e-11), abs=0
        )


@pytest.mark.parametrize("wait", [0, 0.3, 1, 2.5, 7])
def test_m_d_1_waits_follow_erlangs_formula(wait):
    rho = 0.7
    terms = [
        (rho * (k - wait)) ** k / mpmath.factorial(k) * np.exp(rho * (wait - k)) for k in range(int(wait) + 1)
    ]
    found = steady("auto", 3 * wait, arrival_rate=rho / 3, servers=1, service=grand.Deterministic(3))
    assert found.service_level == pytest.approx((1 - rho) * float(sum(terms)), rel=1e-9)


def test_m_d_s_queue_matches_its_embedded_chain_and_its_waits():
    servers, load = 5, 4.2
    step = np.array([stats.poisson.pmf(np.arange(200) + servers - n, load) for n in range(200)])
    step[:, 0] = stats.poisson.cdf(servers - np.arange(200), load)
    law, lengths = np.linalg.matrix_power(step, 4096)[0], np.arange(200)
    found = steady("mds", arrival_rate=load, servers=servers, service=FIXED)
    assert found.var_queue == pytest.approx(law @ lengths**2 - (law @ lengths) ** 2, rel=1e-8)
    area = sum(integrate.fixed_quad(found.virtual_wait_sf, k, k + 1, n=10)[0] for k in range(15))
    assert area == pytest.approx(found.mean_wait, rel=1e-8)


def test_near_capacity_m_d_s_falls_back_on_the_means():
    rho = 1 - 1e-7
    found = steady("auto", arrival_rate=rho, servers=1, service=FIXED)
    assert found.mean_wait == pytest.approx(rho / (2 * (1 - rho)), rel=1e-6)
    assert "service_level" not in found.summary


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    "gap", [grand.Lognormal(1, 2), grand.Uniform(0, 2), grand.Empirical([0.2, 0.5, 2.3]), grand.Gamma(1, 3)]
)
def test_gi_d_s_matches_lindleys_recursion_on_a_lattice(gap, servers):
    cells, rho = 100, 0.75  # Cells in a mean gap. Each gap is split between two cells so as to keep its mean.
    service, size = round(cells * rho * servers), 80 * cells
    beyond = np.diff(gap.limited_mean(np.arange(size + service + 1) / cells)) * cells
    single = gaps = -np.diff(beyond, prepend=1.0)
    for _ in range(servers - 1):
        gaps = signal.fftconvolve(gaps, single)[: len(single)]
    # P(wait > i) is the mean of P(wait > i - service + gaps), which is 1 under 0.
    shorter = np.append(gaps[service::-1], np.zeros(size - service - 1))
    surely = np.append(np.cumsum(gaps)[service - 1 :: -1], np.zeros(size - service))
    unit = np.eye(1, size)[0]
    longer = linalg.solve_toeplitz((unit - shorter, unit - gaps[service:]), surely)
    found = steady("auto", arrival_rate=rho * servers, servers=servers, service=FIXED, interarrival=gap)
    assert found.mean_wait == pytest.approx(longer.sum() / service, rel=2e-4)
