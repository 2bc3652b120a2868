"""Erlang's loss and delay probabilities, at any size and for fractional numbers of servers."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError
from grand.model.request import MAX_SERVERS
from grand_kernels.common import erlang as kernels

# Queues in one call of a kernel, so that Ctrl-C is answered soon.
CHUNK = 16_384


def erlang_b(servers: ArrayLike, load: ArrayLike) -> Floats:
    """The share of arrivals who are lost when there is no room to wait (Erlang B).

    Parameters
    ----------
    servers : float or array
        Fractions are allowed, through the incomplete gamma function.
    load : float or array
        Arrival rate times mean service time. It is broadcast against `servers`.

    Examples
    --------
    >>> erlang_b([1, 2], 1.0)
    array([0.5, 0.2])
    """
    return (1 / (1 + idle_odds(*checked_arrays(servers=servers, load=load))))[()]


def erlang_c(servers: ArrayLike, load: ArrayLike) -> Floats:
    """The share of arrivals who wait when nobody gives up (Erlang C).

    It is 1 where the load reaches the servers: the queue then grows for ever, and everybody waits.
    The arguments are those of `erlang_b`.

    Examples
    --------
    >>> print(erlang_c(500, 487).round(10))
    0.4464745453
    """
    staff, work = checked_arrays(servers=servers, load=load)
    stable = work < staff
    slack = np.divide(staff - work, staff, out=np.ones(staff.shape), where=stable)
    return np.where(stable, 1 / (1 + idle_odds(staff, work) * slack), 1.0)[()]


def idle_odds(servers: ArrayLike, load: ArrayLike) -> Floats:
    """The weight of the states with an idle server, against that of all busy and nobody waiting."""
    shape = np.broadcast_shapes(np.shape(servers), np.shape(load))
    # Adding 0 turns -0.0 into 0.0, and gives the kernel the fresh contiguous arrays that it expects.
    staff, work = (np.broadcast_to(x, shape).ravel() + 0.0 for x in (servers, load))
    remainder, odds = _fractional_odds(staff, work), np.empty(len(staff))
    for start in range(0, len(odds), CHUNK):
        part = slice(start, start + CHUNK)
        kernels.idle_odds(staff[part], work[part], remainder[part], odds[part])
    return odds.reshape(shape)


def _fractional_odds(servers: Floats, load: Floats) -> Floats:
    fraction = servers - np.floor(servers)
    needed = (fraction > 0) & (load <= kernels.SERIES_LOAD)
    odds = np.zeros(len(servers))
    if needed.any():
        from scipy.special import gamma, gammaincc

        part, work = fraction[needed], load[needed]
        with np.errstate(divide="ignore", over="ignore"):
            odds[needed] = np.exp(work) / work**part * gamma(part + 1) * gammaincc(part, work)
    return odds


def checked_arrays(*, positive: tuple[str, ...] = (), **given: ArrayLike) -> list[Floats]:
    """The arguments as arrays of one shape, of finite numbers from 0, or above 0 if named in `positive`."""
    arrays = {name: _checked_array(value, name, name in positive) for name, value in given.items()}
    if "servers" in arrays and (most := arrays["servers"].max(initial=0)) > MAX_SERVERS:
        raise TooLargeError(f"servers reaches {most:.3g}, past the limit of {MAX_SERVERS:,}. Give fewer.")
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(f"The shapes do not match: {shapes}. Give arrays of one length.") from None


def _checked_array(value: ArrayLike, name: str, positive: bool) -> Floats:
    array = checks.floats(value, name)
    if array.ndim == 0:
        return np.asarray((checks.positive if positive else checks.non_negative)(value, name))
    fine = ((array > 0) if positive else (array >= 0)) & (array < np.inf)
    checks.refuse_entries(
        array, ~fine, name, f"Give finite numbers {'above 0' if positive else 'of 0 or more'}."
    )
    return array
