"""A queue in which nothing varies, as the stationary formulas see it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grand.baselines.stationary.markovian import is_overloaded
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.errors import UnstableError, UnsupportedError
from grand.model.features import PLAIN, ROOM_AND_PREEMPTION, unsupported
from grand.model.measures import MEASURES
from grand.model.messages import call, option
from grand.model.notes import Note, distinct_notes
from grand.model.queue import VARYING, Queue, given_in_time, is_exponential, profile_of, returns_of
from grand.model.request import make_request
from grand.model.steady import Steady
from grand.model.varying import as_profile

# The relative error of the closed forms at up to 100,000 servers, as the tests against mpmath hold it.
ROUNDING = 1e-9
# What a Case holds. No shift ends in a steady state, so no rule for it matters.
FORMULA_FEATURES = PLAIN | ROOM_AND_PREEMPTION

Interarrival = Distribution | MarkovArrivals | None


@dataclass(frozen=True)
class Case:
    """The checked arguments of `steady_state`. `method` is the name under which to answer or refuse."""

    queue: Queue
    method: str
    within: float
    rate: float
    servers: int
    service: Distribution
    patience: Distribution | None
    interarrival: Interarrival
    room: int | None
    stay_limit: float | None = None

    @property
    def load(self) -> float:
        return self.rate * self.service.mean

    @property
    def capacity(self) -> float:
        return self.servers / self.service.mean

    @property
    def rho(self) -> float:
        return self.load / self.servers

    def require(self, holds: bool, what: str) -> None:
        if not holds:
            raise UnsupportedError(f"Method {self.method!r} needs {what}. Use {option('method', 'auto')}.")

    def require_poisson(self) -> None:
        self.require(is_poisson(self.interarrival), "Poisson arrivals")

    def require_exponential_service(self) -> None:
        self.require(is_exponential(self.service), "exponential service")

    def require_all_served(self) -> None:
        self.require(self.patience is None, "customers who never give up")
        self.require(self.room is None, "an unlimited waiting room")
        self.require(self.servers > 0, "at least one server")

    def require_stable(self) -> None:
        if is_overloaded(np.array([self.rate]), np.array([self.capacity]), self.patience, self.room)[0]:
            why = "nobody gives up" if self.patience is None else "too few give up"
            raise UnstableError(
                f"The queue has no steady state: the load is {self.load:.1f} on {self.servers:,} servers, and {why}. "
                "Add servers, give a patience or a waiting room, or solve it over a horizon."
            )

    def flow(self, p_abandon: float = 0.0, p_blocked: float = 0.0) -> dict[str, float]:
        """The measures that follow from the shares of customers who are lost."""
        busy = min(self.load * max(1 - p_abandon - p_blocked, 0.0), self.servers)
        return {
            "mean_busy": busy,
            "occupancy": busy / self.servers,
            "p_abandon": p_abandon,
            "abandonments": self.rate * p_abandon,
            "p_blocked": p_blocked,
        }

    def answer(
        self,
        formula: str,
        values: Mapping[str, Any],
        *,
        error: float = math.nan,
        notes: Iterable[str] = (),
        wait_tail: Callable[[float], ArrayLike] | None = None,
    ) -> Steady:
        """A Steady from measures and details together, each a number or an array of one. A bare note is of a fit."""
        arrivals = values["arrivals"] if returns_of(self.queue) else self.rate
        floats = {name: float(np.ravel(value)[0]) for name, value in {**values, "arrivals": arrivals}.items()}
        floats.pop("overtime", None)  # No duty ever ends.
        floats = {"p_balk": 0.0} | floats | {"fresh_arrivals": self.rate}
        if "mean_wait" in floats and not self.queue.concurrency:
            floats.setdefault("mean_stay", floats["mean_wait"] + self.service.mean)
        return Steady(
            summary={name: floats[name] for name in MEASURES if name in floats},
            details={name: value for name, value in floats.items() if name not in MEASURES},
            method=self.method,
            formula=formula,
            error=error,
            notes=distinct_notes(note if isinstance(note, Note) else Note(note, "fit") for note in notes),
            queue=self.queue,
            within=self.within,
            stay_limit=self.stay_limit,
            _wait_tail=wait_tail,
        )


def case_of(
    queue: Queue,
    method: str,
    within: float | None = None,
    features: Collection[str] = FORMULA_FEATURES,
    stay_limit: float | None = None,
) -> Case:
    checked = make_request(queue, periodic=True, within=within, stay_limit=stay_limit)
    if feature := unsupported(queue, features):
        raise UnsupportedError(f"Method {method!r} cannot honour {feature}. Use {option('method', 'auto')}.")
    if varying := varying_fields(queue):
        raise UnsupportedError(
            f"{varying[0]} changes over the horizon, so the queue has no single steady state. "
            f"Use {call('solve')} with {option('periodic', True)}, or with {option('method', 'sipp')} for one "
            "steady state an interval."
        )
    first = {name: profile_of(queue, name).values[0] for name in VARYING}
    rate = first.pop("arrival_rate")
    return Case(
        queue=queue,
        method=method,
        within=checked.within,
        rate=rate,
        room=queue.waiting_room,
        stay_limit=checked.stay_limit,
        **first,
    )


def varying_fields(queue: Queue) -> list[str]:
    profiles = {name: as_profile(given, queue.horizon) for name, given in given_in_time(queue).items()}
    return [name for name, profile in profiles.items() if len(set(profile.values)) > 1]


def is_poisson(interarrival: Interarrival) -> bool:
    if isinstance(interarrival, MarkovArrivals):
        return not np.ptp(interarrival.d1.sum(axis=1))
    return interarrival is None or is_exponential(interarrival)


def service_levels(on_time: float) -> dict[str, float]:
    """The three service levels, which are one when everybody is served."""
    return {name: on_time for name in MEASURES if name.startswith("service_level")}


def markovian_notes(services: Iterable[Distribution], interarrivals: Iterable[Interarrival]) -> list[str]:
    """What is approximated when these laws are given to a formula for M/M/s."""
    notes = []
    if not all(map(is_exponential, set(services))):
        notes.append("The formula takes service as exponential, with the same mean.")
    if not all(map(is_poisson, set(interarrivals))):
        notes.append("The formula takes arrivals as Poisson, with the same rate.")
    return notes
