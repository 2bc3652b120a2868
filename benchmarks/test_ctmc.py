"""`ctmc` with every measure and all its set-up, beside peers that only advance the same chain."""

import numpy as np
import pytest

import grand
from benchmarks import peers
from benchmarks.cases import bank_day, source

# A shared machine's speed drifts from second to second, so quick jobs are repeated for this long.
SECONDS = 10


@pytest.fixture(scope="module")
def bank(data):
    queue = bank_day(data)
    return queue, grand.solve(queue, within=1 / 3)


@pytest.mark.benchmark(group="bank day", max_time=SECONDS)
def test_bank_day(benchmark, bank, data):
    benchmark.extra_info["input"] = source(data)
    assert benchmark(grand.solve, bank[0], within=1 / 3).error < 1e-8


@pytest.mark.benchmark(group="bank day")
def test_bank_day_by_expm_multiply(benchmark, bank):
    """The peer is told where the queue can be cut: where ours found no more mass."""
    queue, ours = bank
    chain = peers.birth_death_steps(queue, ours.queue_pmf.shape[1] - 1)
    means = benchmark.pedantic(peers.by_expm_multiply, chain, rounds=3)
    assert means == pytest.approx(ours.mean_queue, abs=1e-8)


@pytest.mark.benchmark(group="E2/E2/15+M", max_time=SECONDS)
def test_erlang_day(benchmark):
    assert benchmark(grand.solve, peers.ERLANG_QUEUE, method="ctmc", within=1).error < 1e-8


@pytest.mark.benchmark(group="E2/E2/15+M", max_time=SECONDS)
@pytest.mark.parametrize("peer", [peers.storm, peers.csr_uniformization])
def test_erlang_day_by_peer(benchmark, peer):
    if peer is peers.storm:
        pytest.importorskip("stormpy")
    run = peer(*peers.erlang_chain(), 1440)
    at_the_end = grand.solve(peers.ERLANG_QUEUE, initial=grand.solve(peers.ERLANG_QUEUE)).mean_queue[0]
    assert run() == pytest.approx(at_the_end, rel=1e-5)
    benchmark(run)


@pytest.fixture(scope="module")
def half_hours(data):
    """The bank day, staffed a little over the load of each half-hour."""
    queue = bank_day(data)
    starts = np.arange(0, 169, 6)
    load = 4 * np.add.reduceat(queue.arrival_rate, starts) / np.diff(starts, append=169)
    return queue, np.ceil(load + 0.3 * np.sqrt(load))


def marginals(queue, servers):
    found = grand.Evaluator(queue, interval=30, within=1 / 3).marginals(servers, "service_level")
    return np.array([found.more, found.fewer])


def separate_solves(queue, servers):
    def level(counts):
        staffed = queue.replace(servers=grand.Profile(30 * np.arange(len(counts)), counts))
        return grand.solve(staffed, report_every=30, within=1 / 3).summary["service_level"]

    units = np.eye(len(servers))
    return np.array([[level(servers + step * unit) for unit in units] for step in (1, -1)]) - level(servers)


@pytest.mark.benchmark(group="marginals")
def test_marginals(benchmark, half_hours):
    benchmark.pedantic(marginals, half_hours, rounds=5, warmup_rounds=1)


@pytest.mark.benchmark(group="marginals")
def test_marginals_by_separate_solves(benchmark, half_hours):
    found = benchmark.pedantic(separate_solves, half_hours, rounds=2)
    assert found == pytest.approx(marginals(*half_hours), abs=1e-10)


@pytest.mark.benchmark(group="marginals")
def test_marginals_beside_one_solve(benchmark, half_hours):
    queue, servers = half_hours
    staffed = queue.replace(servers=grand.Profile(30 * np.arange(len(servers)), servers))
    benchmark(grand.solve, staffed, report_every=30, within=1 / 3)
