"""The Coxian under which observed times, some of them censored, are most likely."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from grand.model.checks import Floats
from grand.model.distributions.distribution import ComparedByValue
from grand.model.distributions.laws import Empirical
from grand.model.distributions.phase_type import PhaseType
from grand.model.fitting.coxian import coxian, erlang_parameters, nudged, rates_and_visits, starts_after

# Samples with more distinct times than this are shared between the two nearest of about as many nodes.
_NODES = 256
# Times of 0, or a cluster of very short ones, reward ever faster phases. Rates are held to this many times
# those of an Erlang of the same order.
_MOST_SPEED = 10.0
_DIFFERENCE_STEP = 1e-7
_MOST_STEPS = 150
_LEAST_DENSITY = 1e-300


@dataclass(frozen=True, eq=False)
class Observations(ComparedByValue):
    """The shares of the samples that ended, and were censored, at each time, in units of the mean."""

    times: Floats
    ended: Floats
    censored: Floats


def fit_samples(law: Empirical, orders: range) -> tuple[PhaseType, float]:
    """The best fit among these orders by the Bayesian information criterion, and its log-likelihood."""
    observations, unit = _observations(law)
    size = len(law.samples)
    events = size * observations.ended.sum()

    def criterion(phases: int) -> float:
        parameters = _search(observations, phases)
        return len(parameters) * math.log(events) - 2 * size * float(_scores(parameters, observations)[0])

    parameters = _search(observations, min(orders, key=criterion))
    rates, visits = _law(parameters, observations)
    log_likelihood = size * float(_scores(parameters, observations)[0]) - events * math.log(unit)
    return coxian(rates / unit, visits), log_likelihood


def _observations(law: Empirical) -> tuple[Observations, float]:
    """The samples on few nodes, and their unit: the mean of the most likely exponential law."""
    censored = np.zeros(len(law.samples)) if law.censored is None else law.censored.astype(float)
    unit = float(law.samples.sum() / (1 - censored).sum())
    times = law.samples / unit
    nodes = np.unique(times)
    if len(nodes) > _NODES:
        # Close together where the samples are dense, and nowhere far apart in ratio.
        dense = np.quantile(times, np.linspace(0, 1, _NODES // 2))
        nodes = np.unique(np.append(dense, np.geomspace(nodes[1], nodes[-1], _NODES // 2)))
    # Sharing in proportion to nearness keeps the mean, and leaves an error of second order.
    below, onward = np.divmod(np.interp(times, nodes, np.arange(len(nodes))), 1)
    places = np.append(below, np.minimum(below + 1, len(nodes) - 1)).astype(np.intp)
    ended, cut_short = (
        np.bincount(places, np.append(flags * (1 - onward), flags * onward), len(nodes)) / len(times)
        for flags in (1 - censored, censored)
    )
    return Observations(nodes, ended.astype(float), cut_short.astype(float)), unit


@lru_cache(maxsize=256)
def _search(observations: Observations, phases: int) -> Floats:
    """The log of the mean, followed by the parameters of the Coxian."""
    if phases == 1:
        return np.zeros(1)
    fewer = _search(observations, phases - 1)
    found = [np.append(0.0, erlang_parameters(phases)), fewer]
    found += [_climb(np.append(fewer[0], start), observations) for start in starts_after(fewer[1:])]
    best = max(found, key=lambda parameters: float(np.subtract(*_scores(parameters, observations))))
    if best is fewer:  # Nothing was gained, so add a phase that is never reached.
        return np.insert(fewer, [phases - 1, len(fewer)], 0.0)
    return best


def _climb(start: Floats, observations: Observations) -> Floats:
    from scipy.optimize import minimize

    def loss_and_slope(parameters: Floats) -> tuple[float, Floats]:
        likelihood, penalty = _scores(nudged(parameters, _DIFFERENCE_STEP), observations)
        losses = penalty - likelihood
        return losses[0], (losses[1:] - losses[0]) / _DIFFERENCE_STEP

    options = {"maxiter": _MOST_STEPS, "ftol": 1e-9}
    return minimize(loss_and_slope, start, jac=True, method="SLSQP", options=options).x


def _law(parameters: Floats, observations: Observations) -> tuple[Floats, Floats]:
    rates, visits = rates_and_visits(parameters[..., 1:])
    # Without censoring, the most likely phase-type law has the mean of the samples.
    if observations.censored.any():
        rates = rates * np.exp(-np.clip(parameters[..., :1], -20, 20))
    return rates, visits


def _scores(parameters: Floats, observations: Observations) -> tuple[Floats, Floats]:
    """The log-likelihood per sample, and the penalty on speed, for each set of parameters."""
    rates, visits = _law(parameters, observations)
    onward = rates[..., :-1] * np.sin(parameters[..., rates.shape[-1] :]) ** 2
    exits = rates - np.concatenate([onward, np.zeros_like(visits[..., :1])], axis=-1)
    phases, log_decay = _phases_at(observations.times, rates, onward)
    density = np.log(np.maximum((phases @ exits[..., None])[..., 0], _LEAST_DENSITY)) + log_decay
    survival = np.log(np.maximum(phases.sum(axis=-1), _LEAST_DENSITY)) + log_decay
    speeding = np.maximum(np.log(rates[..., 0] / (_MOST_SPEED * rates.shape[-1])), 0.0)
    return density @ observations.ended + survival @ observations.censored, 10 * speeding**2


def _phases_at(times: Floats, rates: Floats, onward: Floats) -> tuple[Floats, Floats]:
    """The chance of each phase at each time, for a batch of Coxians, through the binary digits of the times.

    The decay of the slowest phase is taken out and returned as a logarithm, so that outliers do not underflow.
    """
    size = rates.shape[-1]
    generator = (rates[..., -1:] - rates)[..., None] * np.eye(size)
    generator[..., np.arange(size - 1), np.arange(1, size)] = onward
    step = max(2.0 ** math.floor(math.log2(0.0625 / rates.max())), times[-1] * 2.0**-60)
    whole, rest = np.divmod(times, step)
    # Taylor's series is exact to rounding at norms up to 0.125. `terms[k]` is (generator step)**k / k!.
    terms = [np.broadcast_to(np.eye(size), generator.shape)]
    for power in range(1, 11):
        terms.append(terms[-1] @ generator * (step / power))
    phases = np.vander(rest / step, len(terms), increasing=True) @ np.stack(terms, axis=-2)[..., 0, :, :]
    leap, digits = np.sum(terms, axis=0), whole.astype(np.int64)
    for digit in range(int(digits[-1]).bit_length()):
        odd = np.flatnonzero(digits >> digit & 1)
        phases[..., odd, :] = phases[..., odd, :] @ leap
        leap = leap @ leap
    return phases, -rates[..., -1:] * times
