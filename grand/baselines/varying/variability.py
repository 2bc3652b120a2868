"""How variable the arrivals are, and what that does to the number of busy servers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.baselines.quadrature import limited_pair_minimum
from grand.baselines.stationary.erlang import checked_arrays
from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import as_distribution
from grand.model.errors import InputError
from grand.model.varying import with_finite_mean


def arrival_variability(interarrival: Any) -> float:
    """The variance of the number of arrivals over its mean, in the long run.

    Parameters
    ----------
    interarrival : Distribution, MarkovArrivals or None
        As in a Queue. For independent gaps the answer is their scv, and for Poisson arrivals 1.

    Examples
    --------
    >>> round(arrival_variability(MarkovArrivals([[-3, 1], [1, -1]], [[2, 0], [0, 0]])), 6)
    2.0
    """
    if not isinstance(interarrival, MarkovArrivals):
        return 1.0 if interarrival is None else as_distribution(interarrival, "interarrival").scv
    process = interarrival._at_unit_rate()
    shares = process._stationary
    lead = np.linalg.solve(shares - process.d0 - process.d1, process.d1.sum(axis=1))
    return max(float(2 * shares @ process.d1 @ lead - 1), 0.0)


def pair_minimum(law: Distribution) -> float:
    """The mean of the shorter of two independent times, over the mean of one: I1 in Pang and Whitt (2012)."""
    return float(limited_pair_minimum(law, np.inf)) / law.mean


def peakedness(
    service: Any,
    *,
    arrival_scv: float = 1.0,
    correlations: ArrayLike | None = None,
    pair_minima: ArrayLike | None = None,
) -> float:
    """Variance over mean of the busy servers, with unlimited servers and a high load (Pang and Whitt 2012).

    Parameters
    ----------
    service : Distribution or float
        The law of one service time.
    arrival_scv : float
        The `arrival_variability`.
    correlations : float or array, optional
        Of service times 1, 2, ... customers apart, or their sum. This is the paper's (17): exact for
        `RepeatedService`, and otherwise rough and mostly too high.
    pair_minima : array, optional
        Instead, the mean of the shorter of two service times 1, 2, ... customers apart, over the mean
        service time. This is (8) with (12), which is exact.

    Examples
    --------
    >>> peakedness(1.0, arrival_scv=3, correlations=[0.5, 0.25])
    2.75
    """
    if correlations is not None and pair_minima is not None:
        raise InputError("Both correlations and pair_minima are given. Give one of them.")
    independent, dependence = pair_minimum(with_finite_mean(service, "service")), 0.0
    if correlations is not None:
        total = float(checks.frozen_array(np.atleast_1d(correlations), "correlations", 1).sum())
        dependence = (1 - independent) * total
    if pair_minima is not None:
        minima = checks.frozen_array(pair_minima, "pair_minima", 1)
        checks.refuse_entries(
            minima, (minima < 0) | (minima > 1), "pair_minima", "Divide by the mean service time."
        )
        dependence = float((minima - independent).sum())
    value = 1 + (checks.non_negative(arrival_scv, "arrival_scv") - 1) * independent + 2 * dependence
    if value < -1e-9:
        raise InputError(
            f"This dependence gives the peakedness {value:.3g}, which no service times have. Check it."
        )
    return max(value, 0.0)


def estimate_peakedness(times: ArrayLike, *, lags: int, arrival_scv: float = 1.0) -> float:
    """The `peakedness` of service times that were observed in the order of their customers' arrivals.

    Parameters
    ----------
    times : array
    lags : int
        How many customers apart service times may still depend on each other. Each lag adds noise.
    arrival_scv : float
        The `arrival_variability`.
    """
    seen = checks.frozen_array(times, "times", 1)
    checks.refuse_entries(seen, seen < 0, "times", "Give times of 0 or more.")
    lags, size = checks.count(lags, "lags"), len(seen)
    if size < 10 * (lags + 1) or not seen.any():
        raise InputError(
            f"times has {np.count_nonzero(seen):,} values above 0, too few for {lags} lags. "
            f"Give at least {10 * (lags + 1):,}, or fewer lags."
        )
    seen = seen / seen.mean()
    # Over all pairs, the k-th longest time is the shorter one k - 1 times.
    independent = float(np.sort(seen) @ np.arange(size - 1, -1, -1)) * 2 / (size * (size - 1))
    dependence = sum(float(np.minimum(seen[k:], seen[:-k]).mean()) - independent for k in range(1, lags + 1))
    return max(1 + (checks.non_negative(arrival_scv, "arrival_scv") - 1) * independent + 2 * dependence, 0.0)


def delay_probability(servers: ArrayLike, load: ArrayLike, peakedness: ArrayLike = 1.0) -> Floats:
    """The chance of waiting in G/G/s: Halfin and Whitt's function, as in (34) of Pang and Whitt (2012).

    The arguments are broadcast against each other. The answer is 1 where the load reaches the servers.

    Examples
    --------
    >>> print(delay_probability(25, 20, [1, 1.526]).round(4))
    [0.2234 0.3099]
    """
    staff, work, peaks = checked_arrays(servers=servers, load=load, peakedness=peakedness)
    with np.errstate(divide="ignore", invalid="ignore"):
        grade = np.where(work < staff, (staff - work) / np.sqrt(staff * peaks), 0.0)
    return np.where((work == 0) & (staff > 0), 0.0, _halfin_whitt(grade))[()]


def _halfin_whitt(grade: Floats | float) -> Floats:
    """(35)."""
    from scipy.special import ndtr

    height = np.exp(-(np.minimum(grade, 40.0) ** 2) / 2) / math.sqrt(2 * math.pi)
    return height / (height + grade * ndtr(grade))


def square_root_staffing(load: ArrayLike, *, p_delay: float, peakedness: ArrayLike = 1.0) -> Any:
    """Whole servers for a chance of waiting near `p_delay`: load + grade * sqrt(peakedness * load), rounded up.

    The grade is the one at which Halfin and Whitt's function is `p_delay`. For demand that varies, give the
    mean and the peakedness of `infinite_server_moments`.

    Examples
    --------
    >>> square_root_staffing(100, p_delay=0.2, peakedness=[1, 4])
    array([111, 122])
    """
    from scipy.optimize import brentq

    if not 0 < checks.finite(p_delay, "p_delay") < 1:
        raise InputError(f"p_delay is {p_delay:g}. Give a chance above 0 and under 1.")
    work, peaks = checked_arrays(load=load, peakedness=peakedness)
    grade = brentq(lambda value: _halfin_whitt(value) - p_delay, 0.0, 40.0)
    staff = np.ceil(work + grade * np.sqrt(peaks * work))
    checked_arrays(servers=staff)
    return staff.astype(np.int64)[()]
