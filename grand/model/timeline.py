"""A queue's separate grids merged into one run of epochs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.customers import CLASS_VARYING
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.distribution import Distribution
from grand.model.profile import Profile
from grand.model.queue import VARYING, Queue, class_profiles, profile_of

# Times closer than this share of the horizon are one instant: grids that meet on paper miss by rounding.
SAME_INSTANT = 1e-12


@dataclass(frozen=True)
class Timeline:
    """Epoch i is `[edges[i], edges[i + 1])`. Nothing changes inside it; its neighbour may be the same."""

    edges: Floats
    arrival_rate: Floats
    servers: NDArray[np.int64]
    service: list[Distribution]
    patience: list[Distribution | None]
    interarrival: list[Distribution | MarkovArrivals | None]
    # For each class, if the queue has any: the same epochs with its own fresh arrivals, service and patience.
    classes: tuple[Timeline, ...] = ()
    share: Floats | None = None  # In the Timeline of a class.

    @property
    def each_class(self) -> tuple[Timeline, ...]:
        """A queue without classes is its own one class."""
        return self.classes or (self,)

    def __len__(self) -> int:
        return len(self.arrival_rate)

    @property
    def lengths(self) -> Floats:
        return np.diff(self.edges)

    def epoch_at(self, times: Floats) -> NDArray[np.intp]:
        """The epoch in force at each time, after any change at that instant. The last one holds for ever."""
        return step_at(self.edges[:-1], times, self.edges[-1])

    def integral(self, values: NDArray[np.number], edges: Floats) -> Floats:
        """The integral of a value per epoch over each interval between `edges`, which span the horizon."""
        cuts = merge_times(float(self.edges[-1]), edges, self.edges)
        amounts = values[self.epoch_at(cuts[:-1])] * np.diff(cuts)
        return np.bincount(step_at(edges[:-1], cuts[:-1], edges[-1]), amounts, len(edges) - 1).astype(float)


def step_at(starts: Floats, times: Floats, horizon: float) -> NDArray[np.intp]:
    return np.searchsorted(starts, times + 2 * SAME_INSTANT * horizon, side="right") - 1


def merge_times(horizon: float, *grids: Floats) -> Floats:
    """The distinct instants of all grids, rising from 0 to the horizon."""
    slack = SAME_INSTANT * horizon
    times = np.unique(np.concatenate([[0.0], *grids]))
    times = times[(times >= 0) & (times < horizon - slack)]
    return np.append(times[np.diff(times, prepend=-np.inf) > slack], horizon)


def even_times(horizon: float, step: float) -> Floats:
    """Every `step` from 0, and lastly the horizon."""
    return merge_times(horizon, np.arange(math.ceil(horizon / step - 1e-9), dtype=np.float64) * step)


def timeline_of(queue: Queue, *cuts: Floats) -> Timeline:
    """The epochs of a queue that has a horizon and servers, cut further at the given times."""
    horizon = queue.horizon
    assert horizon is not None
    profiles = {name: profile_of(queue, name) for name in VARYING}
    own = {name: class_profiles(queue, name) if queue.classes else () for name in CLASS_VARYING}
    every = [*profiles.values(), *(profile for group in own.values() for profile in group)]
    starts = {id(profile): np.array(profile.starts) for profile in every}
    edges = merge_times(horizon, *starts.values(), *cuts)

    def by_epoch(profile: Profile[Any]) -> list[Any]:
        return [profile.values[i] for i in step_at(starts[id(profile)], edges[:-1], horizon).tolist()]

    whole = Timeline(
        edges,
        np.array(by_epoch(profiles["arrival_rate"]), dtype=np.float64),
        np.array(by_epoch(profiles["servers"]), dtype=np.int64),
        by_epoch(profiles["service"]),
        by_epoch(profiles["patience"]),
        by_epoch(profiles["interarrival"]),
    )
    if not queue.classes:
        return whole
    shares = np.array([by_epoch(profile) for profile in own["share"]])
    classes = (
        dataclasses.replace(
            whole,
            arrival_rate=whole.arrival_rate * share,
            service=by_epoch(service),
            patience=by_epoch(patience),
            share=share,
        )
        for share, service, patience in zip(
            shares / shares.sum(0), own["service"], own["patience"], strict=True
        )
    )
    return dataclasses.replace(whole, classes=tuple(classes))
