"""Markovian arrival processes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import ComparedByValue
from grand.model.distributions.phase_type import SUM_SLACK, PhaseType, check_off_diagonal, reachability
from grand.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MarkovArrivals(ComparedByValue):
    """Arrivals driven by a Markov chain, so that successive gaps may be correlated.

    Only the shape counts: the process is rescaled to the queue's `arrival_rate`.

    Parameters
    ----------
    d0 : array of shape (n, n)
        Rates of the changes of phase that bring no arrival, with minus the total rate on the diagonal.
    d1 : array of shape (n, n)
        Rates of those that bring one. The rows of `d0 + d1` sum to 0.

    Examples
    --------
    Poisson arrivals that switch between a busy and a quiet spell:

    >>> bursts = MarkovArrivals([[-3.1, 0.1], [0.1, -0.6]], [[3, 0], [0, 0.5]])
    """

    d0: Floats
    d1: Floats

    def __init__(self, d0: ArrayLike, d1: ArrayLike) -> None:
        quiet = checks.frozen_array(d0, "MarkovArrivals d0", 2)
        arriving = checks.frozen_array(d1, "MarkovArrivals d1", 2)
        if quiet.shape != arriving.shape:
            raise InputError(
                f"MarkovArrivals d0 has shape {quiet.shape} and d1 {arriving.shape}. Make them equal."
            )
        check_off_diagonal(quiet, "MarkovArrivals d0")
        checks.refuse_entries(arriving, arriving < 0, "MarkovArrivals d1", "Give rates of 0 or more.")
        sums = (quiet + arriving).sum(axis=1)
        for row in np.flatnonzero(np.abs(sums) > SUM_SLACK * np.abs(np.diag(quiet))):
            raise InputError(f"Row {row} of MarkovArrivals d0 + d1 sums to {sums[row]:g}. Make it sum to 0.")
        # The phases that every phase leads to are the one class in which the chain ends up.
        lasting = reachability(quiet + arriving).all(axis=0)
        if not lasting.any():
            raise InputError(
                "The phases of MarkovArrivals fall into groups that never meet, so the process has no single "
                "long-run rate. Link the groups in d0 or d1."
            )
        if not arriving[lasting].any():
            raise InputError("In the long run MarkovArrivals brings no arrivals. Give d1 a rate above 0.")
        self._set(d0=quiet, d1=arriving)

    def __repr__(self) -> str:
        return f"MarkovArrivals({self.d0.tolist()}, {self.d1.tolist()})"

    @cached_property
    def _stationary(self) -> Floats:
        """The long-run share of time in each phase."""
        balance = (self.d0 + self.d1).T / np.abs(self.d0).max()
        balance[-1] = 1.0
        shares = np.maximum(np.linalg.solve(balance, np.eye(len(balance))[-1]), 0.0)
        return shares / shares.sum()

    def _at_unit_rate(self) -> MarkovArrivals:
        rate = self._stationary @ self.d1.sum(axis=1)
        return MarkovArrivals(self.d0 / rate, self.d1 / rate)


POISSON = MarkovArrivals([[-1.0]], [[1.0]])


def renewal_process(gap: PhaseType) -> MarkovArrivals:
    """Arrivals at unit rate whose gaps are independent and have the shape of `gap`."""
    return MarkovArrivals(gap.generator * gap.mean, np.outer(gap._exits * gap.mean, gap.initial))
