"""Whitt's (2005) engineering approximation of M/GI/s/r+GI by the birth-death chain M/M/s/r+M(n)."""

from __future__ import annotations

import numpy as np

from grand.baselines.quadrature import has_density, hazard
from grand.baselines.stationary.case import Case, markovian_notes
from grand.baselines.stationary.erlang import idle_odds
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.steady import Steady

MAX_QUEUE = 1 << 22


def engineering(case: Case) -> Steady:
    case.require(case.patience is not None, "a patience")
    case.require(case.servers > 0, "at least one server")
    quitting, logs = _chain(case)
    with np.errstate(divide="ignore"):
        log_idle = np.log(idle_odds(case.servers, case.load))
        chances = np.exp(logs - np.logaddexp(log_idle, np.logaddexp.reduce(logs)))
        # The flow down from each length equals the flow up to it, and this share of it gives up.
        p_abandon = float(chances[:-1] @ (1 / (1 + case.capacity / quitting)))
    lengths = np.arange(len(chances), dtype=np.float64)
    mean, p_delay = float(chances @ lengths), min(float(chances.sum()), 1.0)
    values = case.flow(min(p_abandon, 1.0), float(chances[-1]) if case.room == len(quitting) else 0.0)
    values |= {
        "p_delay": p_delay,
        "mean_queue": mean,
        "var_queue": float(chances @ (lengths - mean) ** 2) + (1 - p_delay) * mean**2,
        "mean_in_system": values["mean_busy"] + mean,
    }
    notes = [
        "The customer who is j-th from the back is taken to have waited for j mean gaps between arrivals.",
        *markovian_notes([case.service], [case.interarrival]),
    ]
    return case.answer("the M/M/s/r+M(n) approximation of Whitt (2005)", values, notes=notes)


def _chain(case: Case) -> tuple[Floats, Floats]:
    """The rate of giving up at each queue length from 1, and the log weight of each length from 0."""
    room = 0 if case.rate == 0 else MAX_QUEUE + 1 if case.room is None else case.room
    size = 256
    while size <= MAX_QUEUE:
        quitting = _quitting(case, min(size, room))
        with np.errstate(divide="ignore"):
            logs = np.append(0.0, np.cumsum(np.log(case.rate / (case.capacity + quitting))))
        if size >= room or logs[-1] < logs.max() - 50:
            return quitting, logs
        size *= 4
    raise TooLargeError(
        f"Method 'engineering' follows at most {MAX_QUEUE:,} waiting customers, and this queue is longer. "
        f"Use {option('method', 'erlang')} or {option('method', 'fluid')}."
    )


def _quitting(case: Case, longest: int) -> Floats:
    """(4.2) and (4.3), or (4.5) for a patience that has no hazard rate."""
    assert case.patience is not None
    ages = np.arange(1, longest + 1) / case.rate
    if has_density(case.patience):
        return np.cumsum(hazard(case.patience, ages))
    with np.errstate(divide="ignore"):
        return case.rate * np.log(1 / case.patience.sf(ages))
