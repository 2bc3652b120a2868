"""A request in the kernel's terms: segments of time, their laws, and the changes of shape between them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.engines.common.fitted import FittedLaws, distinct, once_each
from grand.engines.common.mixes import REACH, Load, mixes_of
from grand.engines.common.modes import Mix, modes_of
from grand.engines.frontier.cost import COURANT, window_spread
from grand.engines.frontier.scales import CELLS_KEPT, CELLS_PER_DOUBLING, Scales
from grand.engines.frontier.service import Service, added_rates, pace_of
from grand.engines.frontier.survival import SurvivalCurves
from grand.engines.states.shapes import unit_shape
from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.distributions.phase_type import PhaseType
from grand.model.request import Request
from grand.model.timeline import merge_times
from grand_kernels.frontier.layout import SEGMENT, Curves

Segments = NDArray[Any]

# With no max_wait, the law of the wait stops at about this many points in the coarsest run.
_POINTS_LOGGED = 500_000
# The last segment outlasts any wait; the run leaves it once nobody waits.
_DRAINING_CELLS = 2**36
# After so many mean services in that segment, the mix of phases is taken to be that of equilibrium.
_SETTLED = 10
# A mix that follows more closely can save a depth. Each change of mix costs about as much as this many cells.
_CELLS_PER_LEG, _FREE_LEGS = 50, 8


class Resolution(NamedTuple):
    """A grid: `level` times as many cells as the coarsest, or else cells no wider than `delta`."""

    level: int = 1
    delta: float | None = None
    halved: bool = False  # Half as many cells again, rounded up.
    depth: int | None = None  # Of the expansion of the busy servers. None: they are counted by phase.
    pace: int = 0  # The depth whose time steps it takes.

    def at_depth(self, depth: int | None, beside: int = 0) -> Resolution:
        """With the time steps of a deeper run, if it is to be compared with one."""
        return self._replace(depth=depth, pace=0 if depth is None else pace_of(max(depth, beside)))


class Shapes(NamedTuple):
    service: PhaseType
    arrivals: MarkovArrivals
    curve: int
    mix: Mix | None = None


class Present(NamedTuple):
    """About who is there at some instant."""

    heads: float
    busy: Floats  # By phase of service.


@dataclass(frozen=True)
class FrontierModel:
    """Everything needed to solve one request on any grid. It pickles, as part of the end state."""

    horizon: float
    rows: int
    periodic: bool
    within: float
    idle_first: bool
    initial: int
    present: Present  # At time 0.
    memory: float
    # The coarsest grid. Segments from `inside` on lie past the horizon, and finish the last waits.
    coarse: Segments
    inside: int
    shapes: list[Shapes]
    # The segments at whose start the state must be rewritten for new shapes.
    stops: list[int]
    services: list[Service]
    survival: SurvivalCurves
    curves: Curves
    arrivals_restart: bool
    # Whether a change in the shape of patience maps phases. If not, customers keep their law.
    maps_patience: bool
    # The longest wait whose chance is logged, and the longest for which it survives dropping emptied cells.
    reach: float
    kept: float

    @property
    def slack(self) -> float:
        return 1e-10 * self.horizon + 1e-13 * self.within

    @property
    def ticks(self) -> float:
        """How far the patience clock runs in one horizon."""
        return float(self.coarse["speed"][: self.inside] @ self.coarse["length"][: self.inside])

    @cached_property
    def expanded(self) -> FrontierModel:
        """The same with a mix for each segment. Segments are cut where it changes, between two cells."""
        starts, mixes = _mixes(self)
        coarse, times = _in_whole_steps(self), self.coarse["start"]
        widths, firsts = coarse["length"] / coarse["periods"], np.append(0, np.cumsum(coarse["periods"]))
        owners = np.searchsorted(times, starts, side="right") - 1
        changes = firsts[owners] + np.rint((starts - times[owners]) / widths[owners]).astype(np.int64)
        cuts = np.union1d(firsts, changes)
        owners = np.searchsorted(firsts, cuts[:-1], side="right") - 1
        parts, elapsed = coarse[owners], (cuts[:-1] - firsts[owners]) * widths[owners]
        parts["periods"] = np.diff(cuts)
        parts["length"] *= parts["periods"] / coarse["periods"][owners]
        parts["start"] += elapsed
        parts["clock"] += parts["speed"] * elapsed
        for name in ("opens_row", "kink", "closes"):
            parts[name] *= elapsed == 0
        parts["next_row"][:-1] = np.where(elapsed[1:] > 0, parts["row"][:-1], parts["next_row"][:-1])
        legs = np.searchsorted(changes, cuts[:-1], side="right") - 1
        shapes = [self.shapes[i]._replace(mix=mixes[leg]) for i, leg in zip(owners, legs, strict=True)]
        numbers: dict[tuple[int, Mix], int] = {}
        parts["service"] = [
            numbers.setdefault((number, mixes[leg]), len(numbers))
            for number, leg in zip(parts["service"].tolist(), legs, strict=True)
        ]
        return replace(
            self,
            coarse=parts,
            inside=int(np.searchsorted(owners, self.inside)),
            shapes=shapes,
            stops=_stops(shapes, self.maps_patience),
            services=[Service(self.services[number].law, mix) for number, mix in numbers],
        )

    def segments(self, resolution: Resolution) -> Segments:
        segments = self.coarse.copy()
        if resolution.delta is not None:
            periods = np.ceil(segments["length"] / resolution.delta / segments["parts"] - 1e-9)
            segments["periods"] = periods.clip(1, 2**52)
        segments["periods"] *= resolution.level
        if resolution.halved:
            segments["periods"] = (segments["periods"] + 1) // 2
        open_ = segments["servers"] > 0
        widths = segments["length"] / segments["periods"] * open_
        # The spare cells are for interpolation. A closed queue keeps all until it opens, if it ever does.
        segments["keep"] = self.kept + 3 * np.maximum(widths, widths[: self.inside].max())
        if open_.any():
            segments["keep"][~open_] = np.inf
        return segments


def frontier_model(
    request: Request, laws: FittedLaws, scales: Scales, survival: SurvivalCurves, present: Present
) -> FrontierModel:
    timeline, rows = request.timeline, len(request.edges) - 1
    curves, maps_patience = _patience_curves(request, survival)
    edges = _before_openings(request, scales)
    widths = scales.widths[timeline.epoch_at(edges[:-1])]
    if not request.periodic:
        edges, widths = _with_aftermath(request, scales, edges, widths)
    inside, epochs = int(np.searchsorted(edges, request.horizon)), timeline.epoch_at(edges[:-1])
    numbers: dict[int, int] = {}
    services = np.array([numbers.setdefault(id(law), len(numbers)) for law in laws.service])[epochs]
    coarse = _segments(request, scales, edges, epochs, inside)
    coarse["curve"], coarse["service"] = np.array(curves)[epochs], services
    coarse["kink"] = (services != np.roll(services, 1)) | (coarse["servers"] != np.roll(coarse["servers"], 1))
    _count_periods(coarse, widths, survival, request.periodic)
    shapes = [Shapes(laws.service[i], laws.arrivals[i], curves[i]) for i in epochs.tolist()]
    reach, kept = _waits_followed(request, scales, inside)
    return FrontierModel(
        horizon=request.horizon,
        rows=rows,
        periodic=request.periodic,
        within=request.within,
        idle_first=request.queue.shift_end == "idle_first",
        initial=request.initial if isinstance(request.initial, int) else 0,
        present=present,
        memory=scales.memory,
        coarse=coarse,
        inside=inside,
        shapes=shapes,
        stops=_stops(shapes, maps_patience),
        services=[Service(law) for law in distinct(laws.service)],
        survival=survival,
        curves=survival.packed(),
        arrivals_restart=laws.arrivals_restart,
        maps_patience=maps_patience,
        reach=reach,
        kept=kept,
    )


def _patience_curves(request: Request, survival: SurvivalCurves) -> tuple[list[int], bool]:
    """The curve of each epoch, and whether phases are mapped where it changes, here or since an earlier horizon."""
    curves = once_each(survival.curve_of, request.timeline.patience)
    mapped = len(survival.laws) > 1 and all(survival.form(curve) is not None for curve in set(curves))
    for curve in sorted(set(curves)) if mapped else ():
        survival.follow_phases(curve)
    return curves, mapped


def _waits_followed(request: Request, scales: Scales, segments: int) -> tuple[float, float]:
    """A FrontierModel's `reach` and `kept`."""
    least = max(request.within, request.max_wait or 0.0)
    if request.max_wait is not None:
        return least, least
    width = request.horizon / float((request.timeline.lengths / scales.widths).sum())
    points = _POINTS_LOGGED / (len(request.edges) - 1)
    return max(least, points * min(width, request.horizon / segments)), max(least, CELLS_KEPT * width)


def same_moves(old: PhaseType, new: PhaseType) -> bool:
    """Whether phases carry over as they are."""
    return old is new or np.array_equal(old.generator > 0, new.generator > 0)


def _stops(shapes: list[Shapes], maps_patience: bool) -> list[int]:
    return [
        i
        for i, (old, new) in enumerate(itertools.pairwise(shapes), 1)
        if (maps_patience and old.curve != new.curve)
        or old.arrivals is not new.arrivals
        or old.mix != new.mix
        or not same_moves(old.service, new.service)
    ]


def _in_whole_steps(model: FrontierModel) -> Segments:
    """The coarsest grid, a little finer where that lets one step span a cell of the next grid instead of two."""
    coarse, laws = model.coarse.copy(), [service.law for service in model.services]
    means, tops = np.array([(law.mean, -law.generator.min()) for law in laws])[coarse["service"]].T
    fixed, by_root = added_rates(1.0, 1.0, pace_of(0))
    load = coarse["rate"] * means
    busy = np.minimum(coarse["servers"], load + window_spread(load))
    bursts = np.array([-shapes.arrivals.d0.min() for shapes in model.shapes])
    fastest = coarse["rate"] * bursts + (busy + by_root * np.sqrt(busy)) / means + fixed * tops
    needed = np.ceil(coarse["length"] * fastest / (2 * COURANT))
    worth_it = (needed > coarse["periods"]) & (needed < 1.5 * coarse["periods"]) & (busy > 0)
    coarse["periods"] = np.where(worth_it & (coarse["drains"] == 0), needed, coarse["periods"])
    return coarse


def _mixes(model: FrontierModel) -> tuple[Floats, list[Mix]]:
    """Past the horizon only the states with a queue matter. They go on as if arrivals did."""
    coarse, laws = model.coarse, [service.law for service in model.services]
    speeds = 1 / np.array([law.mean for law in laws])[coarse["service"]]
    modes = [modes_of(unit_shape(law).law) for law in laws]
    end = coarse["start"][-1] + min(
        coarse["length"][-1], math.inf if model.periodic else _SETTLED / speeds[-1]
    )
    load = Load(
        np.append(coarse["start"], end),
        coarse["rate"][np.arange(len(coarse)).clip(max=model.inside - 1)],
        coarse["servers"],
        speeds,
        coarse["speed"],
        [modes[number] for number in coarse["service"]],
        math.inf,
        model.periodic,
    )
    most = _FREE_LEGS + coarse["periods"][: model.inside].sum() / _CELLS_PER_LEG
    for reach in (REACH / 3, REACH / 2, REACH):
        starts, mixes = mixes_of(load, *model.present, reach)
        if len(mixes) <= most:
            break
    if model.periodic or not coarse["servers"][-1]:
        return starts, mixes
    return np.append(starts, end), [*mixes, mixes[-1].modes.equilibrium]


def _with_aftermath(request: Request, scales: Scales, edges: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """Add segments past the horizon, in which the last customers are reached if anyone is on duty.

    Their cells double in width until they suit the service, which may be far slower than all else.
    """
    added, cells = scales.widths[-1:], np.ones(1)
    if request.timeline.servers[-1]:
        added = added * np.exp2(np.arange(int(math.log2(scales.draining / added[0])) + 1))
        cells = np.append(np.full(len(added) - 1, CELLS_PER_DOUBLING), _DRAINING_CELLS)
    return np.append(edges, edges[-1] + np.cumsum(added * cells)), np.append(widths, added)


def _before_openings(request: Request, scales: Scales) -> Floats:
    """Cut a closed spell ever more finely towards its end, since only late arrivals stay to be served."""
    timeline, edges = request.timeline, scales.cuts
    closed = timeline.servers == 0
    openings = np.flatnonzero(closed & ~np.roll(closed, -1) & np.isfinite(scales.patience))
    times = (
        timeline.edges[openings + 1, None] - np.outer(scales.patience[openings], np.exp2(np.arange(12)))
    ).ravel()
    times = times[times > 0]
    times = times[closed[timeline.epoch_at(times)]]
    if not len(times):
        return edges
    return np.append(merge_times(request.horizon, edges, times), edges[edges > request.horizon])


def _segments(
    request: Request, scales: Scales, edges: Floats, epochs: NDArray[np.intp], inside: int
) -> Segments:
    timeline, segments = request.timeline, np.zeros(len(epochs), SEGMENT)
    segments["start"], segments["length"] = edges[:-1], np.diff(edges)
    segments["rate"][:inside] = timeline.arrival_rate[epochs[:inside]]
    segments["servers"] = timeline.servers[epochs]
    segments["speed"] = 1 / scales.patience[epochs]
    segments["clock"][1:] = np.cumsum(segments["speed"] * segments["length"])[:-1]
    rows = np.searchsorted(request.edges, edges[:-1] + 2e-12 * request.horizon, side="right") - 1
    segments["row"] = rows
    segments["opens_row"][:inside] = np.diff(rows, prepend=-1)[:inside] > 0
    # Only `initial` customers, here or of an earlier horizon, can give up together, at a time known beforehand.
    together = not isinstance(request.initial, int) or request.initial > 0
    segments["next_row"] = np.append(rows[1:], rows[-1]) if together else rows
    segments["drains"][inside:] = segments["closes"][inside : inside + 1] = 1
    return segments


def _count_periods(segments: Segments, widths: Floats, survival: SurvivalCurves, periodic: bool) -> None:
    """Cells of the given widths, but fewer in a closed spell, for arrivals who will not stay until it ends."""
    usual = np.ceil(segments["length"] / widths - 1e-9).clip(1, 2**40)
    periods, closed = usual.copy(), np.flatnonzero(segments["servers"] == 0)
    if len(closed):
        ends = segments["clock"] + segments["speed"] * segments["length"]
        openings = segments["clock"][segments["servers"] > 0]
        following = np.append(openings, ends[-1] + openings[0] if periodic and len(openings) else math.inf)
        after = np.searchsorted(np.flatnonzero(segments["servers"] > 0), closed)
        ages = np.maximum(following[after] - ends[closed], 0.0)
        staying = np.where(np.isfinite(ages) & (segments["rate"][closed] > 0), survival.highest(ages), 0.0)
        # Even a few who stay set the mean wait of their row, so their cells must follow the patience curve.
        by_patience = (staying > 1e-14) * (ends - segments["clock"])[closed]
        periods[closed] = np.ceil(np.maximum(usual[closed] * np.sqrt(staying), by_patience)).clip(
            1, usual[closed]
        )
    segments["periods"], segments["parts"] = periods, np.ceil(usual / periods)
