"""The steady state of M/M/s/r+G, which holds Erlang B, C and A, for whole arrays of queues at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.baselines.stationary import delayed
from grand.baselines.stationary.delayed import Delayed
from grand.baselines.stationary.erlang import checked_arrays, idle_odds
from grand.engines.common.stability import share_who_stay
from grand.model import checks
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import given_law
from grand.model.distributions.phase_type import Exponential
from grand.model.measures import JUDGED
from grand.model.queue import is_exponential
from grand.model.tallies import Tallies, measures_of

# None, one law for all queues, or an exponential mean for each.
Patience = Distribution | Floats | None


@dataclass(frozen=True)
class Equilibrium:
    """`tallies` count one time unit and one arrival. Where `overloaded`, they hold the limits of the formulas."""

    tallies: Tallies
    details: dict[str, Floats]
    overloaded: NDArray[np.bool_]

    def measures(self, rate: Floats, servers: Floats) -> dict[str, Floats]:
        """Every measure, with `arrivals` and `abandonments` per time unit."""
        values = measures_of(self.tallies, servers)
        return {name: values[name] for name in JUDGED} | {
            "arrivals": rate,
            "abandonments": rate * values["p_abandon"],
        }


def erlang_measures(
    *,
    arrival_rate: ArrayLike,
    servers: ArrayLike,
    service: ArrayLike,
    patience: ArrayLike | Distribution | None = None,
    waiting_room: int | None = None,
    within: ArrayLike = 0.0,
) -> dict[str, Floats]:
    """Erlang C, Erlang A and their relatives for arrays of intervals, each in its own steady state.

    Arrivals are Poisson and service is exponential. The arguments are broadcast against each other.

    Parameters
    ----------
    arrival_rate : float or array
    servers : float or array
        Fractions are allowed.
    service : float or array
        The mean service time.
    patience : float, array or Distribution, optional
        Exponential means (Erlang A), or one law of any shape. None: nobody gives up (Erlang C).
    waiting_room : int, optional
        Places to wait. None: unlimited.
    within : float or array
        The wait that counts as on time.

    Returns
    -------
    dict of arrays
        Under the names of the measures of a Result, with `arrivals` and `abandonments` per time unit.
        An interval with no steady state is marked by an infinite `mean_queue`.

    Examples
    --------
    >>> found = erlang_measures(arrival_rate=100 / 30, servers=[12, 14], service=3, patience=5, within=1 / 3)
    >>> found["service_level"].round(4)
    array([0.7723, 0.9168])
    """
    given: dict[str, Any] = {
        "arrival_rate": arrival_rate,
        "servers": servers,
        "service": service,
        "within": within,
    }
    law = given_law(patience)
    if law is None and patience is not None:
        given["patience"] = patience
    arrays = checked_arrays(positive=("service", "patience"), **given)
    rate, staff, mean, target, *means = (array.flatten() for array in arrays)
    room = None if waiting_room is None else checks.count(waiting_room, "waiting_room")
    found = equilibrium(rate, staff, mean, target, means[0] if means else law, room).measures(rate, staff)
    return {name: values.reshape(arrays[0].shape)[()] for name, values in found.items()}


def equilibrium(
    rate: Floats, servers: Floats, service: Floats, within: Floats, patience: Patience, room: int | None
) -> Equilibrium:
    """The steady state of each queue, from flat arrays that have been checked."""
    if isinstance(patience, Distribution) and is_exponential(patience):
        patience = np.full(len(rate), patience.mean)
    capacity, load = servers / service, rate * service
    overloaded = is_overloaded(rate, capacity, patience, room)
    busy = _delayed(rate, capacity, within, patience, room, overloaded)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_odds = np.where(overloaded, -np.inf, np.log(idle_odds(servers, load)) - busy.log_weight)
        p_delay, p_free = 1 / (1 + np.exp(log_odds)), 1 / (1 + np.exp(-log_odds))

    def variance(mean: Floats, spread: Floats) -> Floats:
        """Of a quantity that is 0 while a server is free."""
        return p_delay * (spread + p_free * np.where(p_free > 0, mean, 0.0) ** 2)

    served, queue, late = p_free + p_delay * busy.served, p_delay * busy.mean_queue, p_delay * busy.late
    abandoned, blocked = p_delay * busy.abandoned, p_delay * busy.blocked
    working = np.where(overloaded, servers, np.minimum(load * served, servers))
    tallies = Tallies(
        mean_queue=queue,
        var_queue=variance(busy.mean_queue, busy.var_queue),
        mean_busy=working,
        p_delay=p_delay,
        p_late=late,
        queue_time=queue,
        busy_time=working,
        delay_time=p_delay,
        late_time=late,
        abandonments=abandoned,
        arrivals=np.ones(len(rate)),
        blocked=blocked,
        served=served,
        abandoned=abandoned,
        served_within=p_free + p_delay * busy.served_within,
        abandoned_within=p_delay * busy.abandoned_within,
        served_wait=p_delay * busy.served_wait,
    )
    idle = servers - working
    var_busy = np.maximum(load * (p_free - idle * (abandoned + blocked)), 0.0)
    details = {
        "mean_in_system": working + queue,
        "var_in_system": tallies.var_queue + var_busy + 2 * np.where(overloaded, 0.0, queue) * idle,
        "var_busy": var_busy,
        "mean_virtual_wait": p_delay * busy.mean_virtual_wait,
        "var_virtual_wait": variance(busy.mean_virtual_wait, busy.var_virtual_wait),
    }
    return Equilibrium(tallies, details, overloaded)


def is_overloaded(rate: Floats, capacity: Floats, patience: Patience, room: int | None) -> NDArray[np.bool_]:
    """Whether those who never give up bring more work than the servers can do."""
    if room is not None or isinstance(patience, np.ndarray):
        return np.zeros(len(rate), dtype=bool)
    staying = rate * share_who_stay(patience)
    endless = patience is None or patience.mean == np.inf
    # A load that equals the servers on paper may fall just short of them by rounding.
    return (rate > 0) & endless & (staying >= capacity * (1 - 1e-14))


def _delayed(
    rate: Floats,
    capacity: Floats,
    within: Floats,
    patience: Patience,
    room: int | None,
    overloaded: NDArray[np.bool_],
) -> Delayed:
    usual = (capacity > 0) & ~overloaded
    if usual.all() and len(rate):
        return _with_servers(rate, capacity, within, patience, room)
    rows = np.zeros((len(Delayed._fields), len(rate)))
    for chosen, find in ((usual, _with_servers), (~usual & ~overloaded, _without_servers)):
        if chosen.any():
            theirs = patience[chosen] if isinstance(patience, np.ndarray) else patience
            rows[:, chosen] = find(rate[chosen], capacity[chosen], within[chosen], theirs, room)
    fields = Delayed(*rows)
    if overloaded.any():
        assert not isinstance(patience, np.ndarray)
        fields.late[overloaded] = 1.0
        fields.served[overloaded] = share_who_stay(patience) * (capacity[overloaded] > 0)
        fields.abandoned[overloaded] = 1 - share_who_stay(patience)
        fields.abandoned_within[overloaded] = 0.0 if patience is None else 1 - patience.sf(within[overloaded])
        rows[Delayed._fields.index("served_wait") :, overloaded] = np.inf
        fields.served_wait[capacity == 0] = 0.0
    return fields


def _with_servers(
    rate: Floats, capacity: Floats, within: Floats, patience: Patience, room: int | None
) -> Delayed:
    if not isinstance(patience, np.ndarray):
        if patience is None and room is None:
            return delayed.patient(rate, capacity, within)
        return delayed.general(rate, capacity, within, patience, room)
    if room is None:
        return delayed.exponential(rate, capacity, within, patience)
    # With the mean patience as time unit, all the queues have one law.
    scaled = delayed.general(rate * patience, capacity * patience, within / patience, Exponential(1), room)
    return scaled.in_time_unit(patience)


def _without_servers(
    rate: Floats, _: Floats, within: Floats, patience: Patience, room: int | None
) -> Delayed:
    if isinstance(patience, np.ndarray):
        return delayed.unserved(rate, patience, -np.expm1(-within / patience), room)
    if patience is None:
        return delayed.unserved(rate, np.full(len(rate), np.inf), np.zeros(len(rate)), room)
    return delayed.unserved(rate, np.full(len(rate), patience.mean), 1 - patience.sf(within), room)
