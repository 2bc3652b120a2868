"""Erlang C and A over a month of 15-minute intervals, against pyworkforce and line-solver.

Every contender gives the chance of waiting for all 2,976 intervals, and must agree with ours. For Erlang A
it also gives the share who abandon and the mean queue. pyworkforce has no Erlang A, and line-solver's
works out further measures that cannot be switched off.
"""

import numpy as np
import pytest

from benchmarks import cases
from grand.baselines import erlang_c, erlang_measures

SERVICE, PATIENCE, WITHIN = 4.0, 3.0, 1 / 3


@pytest.fixture(scope="module", params=[1, 0.1], ids=["bank", "tenth_of_bank"])
def month(request, data):
    """Calls a minute and agents: the quarter-hours of the bank's day over and over, with Poisson noise."""
    quarters = cases.bank_calls(data)[:168].reshape(-1, 3).sum(axis=1) * request.param
    rates = np.random.default_rng(1).poisson(np.resize(quarters, 31 * 96)) / 15
    return rates, np.ceil(rates * SERVICE + np.sqrt(rates * SERVICE))


def intervals(rates, agents):
    return zip(rates.tolist(), agents.astype(int).tolist(), strict=True)


def c_by_grand(rates, agents):
    return erlang_c(agents, rates * SERVICE)


def c_by_pyworkforce(rates, agents):
    from pyworkforce.queuing import ErlangC

    return [
        ErlangC(rate, SERVICE, WITHIN, 1).waiting_probability(staff)
        for rate, staff in intervals(rates, agents)
    ]


def c_by_line_solver(rates, agents):
    # It has several Erlang C functions. This one is a plain recursion, not a sum of logarithms.
    from line_solver.api.qsys.mol import erlang_c

    return [erlang_c(staff, rate * SERVICE) for rate, staff in intervals(rates, agents)]


def a_by_grand(rates, agents):
    found = erlang_measures(
        arrival_rate=rates, servers=agents, service=SERVICE, patience=PATIENCE, within=WITHIN
    )
    return np.transpose([found["p_delay"], found["p_abandon"], found["mean_queue"]])


def a_by_line_solver(rates, agents):
    from line_solver.api.qsys.abandonment import qsys_erlanga

    found = (qsys_erlanga(rate, 1 / SERVICE, 1 / PATIENCE, staff) for rate, staff in intervals(rates, agents))
    return [(1 - one["probNoWait"], one["probAbandon"], one["meanQueueLength"]) for one in found]


CONTENDERS = {
    "C": {"grand": c_by_grand, "pyworkforce": c_by_pyworkforce, "line_solver": c_by_line_solver},
    "A": {"grand": a_by_grand, "line_solver": a_by_line_solver},
}


@pytest.mark.parametrize(
    ("formula", "tool"), [(formula, tool) for formula in CONTENDERS for tool in CONTENDERS[formula]]
)
def test_month(benchmark, month, data, formula, tool):
    pytest.importorskip(tool)
    benchmark.group = f"Erlang {formula}, a month with {month[1].min():.0f} to {month[1].max():.0f} agents"
    benchmark.extra_info["source"] = cases.source(data)
    contender = CONTENDERS[formula][tool]
    contender(month[0][:3], month[1][:3])  # Imports and compilation.
    one_round = contender is a_by_line_solver  # It takes many seconds.
    values = benchmark.pedantic(contender, month) if one_round else benchmark(contender, *month)
    np.testing.assert_allclose(values, CONTENDERS[formula]["grand"](*month), rtol=1e-9)
