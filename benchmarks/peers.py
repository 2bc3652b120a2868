"""Other ways to advance the same Markov chains. Each is given its matrix ready built, and gives the mean queue."""

import tempfile
from pathlib import Path

import numba
import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import grand

# The benchmark chain E2/E2/15+M: 1,440 minutes, 60 places to wait.
ERLANG_QUEUE = grand.Queue(
    horizon=1440,
    arrival_rate=1.425,
    servers=15,
    service=grand.Erlang(10, 2),
    interarrival=grand.Erlang(1, 2),
    patience=20,
    waiting_room=60,
)


def birth_death_steps(queue, longest):
    """For each interval of an M(t)/M/s+M queue cut at `longest`, its transposed generator times its length."""
    present = np.arange(queue.servers + longest + 1)
    waiting = np.maximum(present - queue.servers, 0)
    deaths = (present - waiting) / queue.service.mean + waiting / queue.patience.mean
    steps = []
    for rate in queue.arrival_rate:
        births = np.append(np.full(len(present) - 1, rate), 0)
        generator = sparse.diags_array(
            [births[:-1], -births - deaths, deaths[1:]], offsets=[-1, 0, 1], format="csr"
        )
        steps.append(generator * (queue.horizon / len(queue.arrival_rate)))
    return steps, waiting


def by_expm_multiply(steps, waiting):
    state, means = np.eye(1, len(waiting))[0], []
    for step in steps:
        means.append(state @ waiting)
        state = expm_multiply(step, state)
    return np.array(means)


def erlang_chain():
    """The rates of ERLANG_QUEUE between states (queue, servers in phase 1, in phase 2, arrival phase)."""
    cells = [(0, n - late, late) for n in range(15) for late in range(n + 1)]
    cells += [(waiting, 15 - late, late) for waiting in range(61) for late in range(16)]
    index = {state: i for i, state in enumerate((*cell, a) for cell in cells for a in range(2))}
    rates = sparse.lil_array((len(index), len(index)))
    for (waiting, early, late, a), i in index.items():
        joined = (0, early + 1, late) if early + late < 15 else (min(waiting + 1, 60), early, late)
        rates[i, index[(*joined, 0) if a else (waiting, early, late, 1)]] += 2 * 1.425
        if early:
            rates[i, index[waiting, early - 1, late + 1, a]] += early * 0.2
        if late:
            rates[i, index[max(waiting - 1, 0), early + (waiting > 0), late - 1, a]] += late * 0.2
        if waiting:
            rates[i, index[waiting - 1, early, late, a]] += waiting / 20
    return rates.tocsr(), np.array([state[0] for state in index], dtype=float)


@numba.njit
def _powers(starts, columns, values, state, weights):
    total, following = np.zeros_like(state), np.empty_like(state)
    for weight in weights:
        for row in range(len(state)):
            total[row] += weight * state[row]
            entry = 0.0
            for at in range(starts[row], starts[row + 1]):
                entry += values[at] * state[columns[at]]
            following[row] = entry
        state, following = following, state
    return total


def csr_uniformization(rates, waiting, time):
    """A function that runs plain uniformization in numba."""
    leaving = rates.sum(axis=1)
    rate = leaving.max()
    step = ((rates + sparse.diags_array(rate - leaving)) / rate).T.tocsr()
    weights = stats.poisson.pmf(np.arange(stats.poisson.isf(1e-10, rate * time)), rate * time)
    start = np.append([0.5, 0.5], np.zeros(len(waiting) - 2))
    return lambda: _powers(step.indptr, step.indices, step.data, start.copy(), weights) @ waiting


_PRISM = """ctmc
module queue
  waiting : [0..60]; early : [0..15]; late : [0..15]; a : [0..1];
  <> a=0 -> 2.85 : (a'=1);
  <> a=1 & early+late<15 -> 2.85 : (a'=0) & (early'=min(early+1,15));
  <> a=1 & early+late=15 -> 2.85 : (a'=0) & (waiting'=min(waiting+1,60));
  <> early>0 -> early*0.2 : (early'=early-1) & (late'=min(late+1,15));
  <> late>0 & waiting=0 -> late*0.2 : (late'=late-1);
  <> late>0 & waiting>0 -> late*0.2 : (late'=late-1) & (early'=min(early+1,15)) & (waiting'=waiting-1);
  <> waiting>0 -> waiting/20 : (waiting'=waiting-1);
endmodule
rewards true : waiting; endrewards
"""


def storm(rates, waiting, time):
    """A function that has Storm check the same chain, built beforehand, at its default precision of 1e-6."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "queue.sm")
        path.write_text(_PRISM)
        program = stormpy.parse_prism_program(str(path))
    formulas = stormpy.parse_properties(f"R=? [I={time}]", program)
    model = stormpy.build_model(program, formulas)
    assert model.nr_states == len(waiting)
    return lambda: float(stormpy.model_checking(model, formulas[0])[model.initial_states[0]])
