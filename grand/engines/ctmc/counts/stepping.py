"""Moving vectors through time, in legs of bounded work, on a queue that is lengthened as needed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.interrupt import call_kernel
from grand.engines.ctmc.basis import Advance, Precision
from grand.engines.ctmc.counts.chains import Chain, Chains, waiting_speeds
from grand.engines.states.space import Regime, State
from grand.model.checks import Floats
from grand_kernels.ctmc import uniformization as kernels
from grand_kernels.ctmc.stencil import Stencil
from grand_kernels.ctmc.uniformization import Cohort

# A leg computes about this many terms, a tenth of a second's worth. It has enough steps that the Poisson
# tail, which each leg pays anew, stays a fraction of them, and so few that its weights stay in cache.
_TERMS_PER_LEG = 1e8
_STEPS_PER_LEG = (500, 50_000)
_TILE = 256  # Chunks: with their rates, about 200 kB.
_ROUNDING = 1.2e-16
_NO_COHORT = np.zeros((2, 0))


def _legs(chain: Chain, stencil: Stencil, speeds: Floats, length: float, copies: int) -> tuple[int, bool]:
    """The number of legs, and whether one may take long."""
    outer, service, patience = speeds.tolist()
    steps = length * (
        outer * chain.top_rates[0] + service * chain.top_rates[1] + patience * chain.top_rates[2]
    )
    terms = len(stencil.sources) * copies
    legs = max(1, math.ceil(steps / min(max(_TERMS_PER_LEG / terms, _STEPS_PER_LEG[0]), _STEPS_PER_LEG[1])))
    return legs, (steps / legs + 20) * terms > _TERMS_PER_LEG / 2


def advance(
    chains: Chains,
    state: State,
    rate: float,
    times: Floats,
    precision: Precision,
    with_cohort: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Advance:
    """Move `state` on to each of the rising `times`, under arrivals at `rate`."""
    regime, arrivals, length = state.regime, state.arrivals, float(times[-1])
    speeds = np.array([rate, regime.service_speed, regime.patience_speed])
    chain = chains.queue(regime, arrivals, state.top)
    vector, masses, report = state.vector, _NO_COHORT, np.zeros(5)
    found, integral = np.zeros((len(times), 0)), np.zeros(0)
    now, done, top = 0.0, 0, 0
    while True:
        legs, long = _legs(chain, chain.forward, speeds, length - now, 4 if with_cohort else 1)
        whole = legs == 1 and now == 0
        stop = length if legs == 1 else now + (length - now) / legs
        upto = len(times) if legs == 1 else int(np.searchsorted(times, stop))
        leg_times = times if whole else np.append(times[done:upto], stop) - now
        cohort = _cohort(chains, chain, state, masses if with_cohort else None)
        results = np.empty((len(leg_times) + 1, chain.size))
        ceiling = chain.size if chain.capacity >= chains.room else int(chain.levels[-2])
        limits = (ceiling, precision.floor, precision.drift * (stop - now) / length, _TILE)
        if not call_kernel(
            long, kernels.advance, chain.forward, speeds, vector, leg_times, *limits, cohort, results, report
        ):
            chain = chains.queue(regime, arrivals, chain.capacity, outgrown=True)
            continue
        top = max(top, int(chain.levels.searchsorted(report[kernels.REACHED])) - 1)
        size, masses = chain.levels[top + 1], cohort.masses
        vector = results[-2, :size].copy()
        if whole:
            vectors = np.ascontiguousarray(results[:, :size])
            break
        found, integral = resized(found, size), resized(integral, size) + results[-1, :size]
        found[done:upto] = results[: upto - done, :size]
        if legs == 1:
            vectors = np.vstack([found, integral])
            break
        now, done = stop, upto
        if progress is not None:
            progress(now / length)
    if with_cohort:
        masses = masses[:, : regime.busy_cells(top) * regime.patience.phases].copy()
    lost, cohort_lost, drift, steps, _ = report.tolist()
    end = State(vector, top, regime, arrivals)
    return Advance(end, vectors, masses, lost, cohort_lost, drift + _ROUNDING * steps)


def _cohort(chains: Chains, chain: Chain, state: State, masses: Floats | None) -> Cohort:
    regime, rates = state.regime, state.arrivals.rates
    if masses is None:
        return Cohort(chain.forward, rates, chain.levels, 0, 0, rates, rates, _NO_COHORT)
    own = chains.waiting(regime, chain.capacity)
    return Cohort(
        own.forward,
        waiting_speeds(regime),
        own.levels,
        int(chain.levels[0]),
        regime.busy_cells(min(chains.room - 1, chain.capacity)),
        rates,
        regime.patience.group(0).initial,
        resized(masses, int(own.levels[chain.capacity + 1])),
    )


def carry(
    chains: Chains,
    regime: Regime,
    top: int,
    vectors: Floats,
    times: Floats,
    floor: float,
    *,
    backward: bool,
    own_patience: bool,
) -> float:
    """Move each row of `vectors` by its own time, in place, and return the most that one lost.

    They are masses on the chain of one waiting customer or, `backward`, values on it.
    """
    chain, speeds = chains.waiting(regime, top, own_patience), waiting_speeds(regime, own_patience)
    stencil = chain.backward if backward else chain.forward
    legs, long = _legs(chain, stencil, speeds, float(times.max()), len(times))
    if legs == 1:
        return call_kernel(long, kernels.carry, stencil, speeds, vectors, times, floor)
    lost = 0.0
    for _ in range(legs):
        lost += call_kernel(long, kernels.carry, stencil, speeds, vectors, times / legs, floor)
        # With no servers, whoever reaches the head of the queue stays there.
        if not vectors[:, 0 if regime.servers or backward else 1 :].any():
            break
    return lost
