"""One solve of one chain, at one depth and one precision: first its queues, then the waits of its classes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grand.engines.common.stays import ServiceClock
from grand.engines.ctmc.axes.forward import (
    Pieces,
    Readings,
    Sweep,
    mass_of,
    owed,
    pieces_of,
    read,
    settled,
    sweep,
    swept_until_settled,
    with_heads,
)
from grand.engines.ctmc.axes.lumping import view_of
from grand.engines.ctmc.axes.model import Grouping, Model
from grand.engines.ctmc.axes.moves import Box
from grand.engines.ctmc.axes.planes import Basis, Planes
from grand.engines.ctmc.axes.size import box_around, mean_services
from grand.engines.ctmc.axes.stepping import Chain, Precision
from grand.engines.ctmc.axes.waits import OUTCOMES, Follower, Stay, VirtualWait, Waits
from grand.model.checks import Floats
from grand.model.progress import Progress, part_of
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import SMALLEST_MEASURE, CustomerTallies
from grand_kernels.common.jit import Ints

# The mass that is dropped sits this share of the way to the longest queue, or less, by the time that it is missed.
_DROPPED_REACH = 0.5
_BY_PIECE = (
    "queue_time",
    "busy_time",
    "abandonments",
    "arrivals",
    "blocked",
    "balked",
    "returns",
    "served",
    "abandoned",
    "served_within",
    "abandoned_within",
    "served_wait",
    "overtime",
)
_OF_STAYS = ("long_stays", "served_work")
# A state that is not quite periodic moves a measure by up to this many times its distance.
_SETTLING_LEVERAGE = 40.0
_SETTLING_SHARE = 1 / _SETTLING_LEVERAGE
_ROUNDING = 1e-15
# If an error lingers for fewer horizons than this, repeating them is the quickest way to settle a deeper run.
_QUICK_GAIN = 1.3


class End(NamedTuple):
    """The state of one chain at the horizon."""

    state: Floats
    grouping: Grouping
    basis: Basis
    orders: list[tuple[int, ...]]
    box: Box
    servers: int
    lost: float


class Line(NamedTuple):
    """The answer for a class that has a queue to itself."""

    tallies: CustomerTallies
    queue_pmf: Floats
    tail: VirtualWait


class Queues(NamedTuple):
    """What the passes forward find."""

    chain: Chain
    settled_in: Chain  # With the planes that found the periodic state.
    pieces: Pieces
    swept: Sweep
    at_start: Readings  # Of each row.
    over_time: Readings  # Of each piece.
    end: End
    unsettled: float
    gain: float  # For how many horizons an error lingers.


class Run(NamedTuple):
    lines: dict[int, Line]  # By class.
    total_pmf: Floats
    queue_times: Floats  # (group, row)
    end: End
    dropped: float  # The error from the states that were dropped,
    error: float  # and with that of the integrals and of the settling.


class Guide(NamedTuple):
    """What a shallower run of the same model has shown."""

    likely: Floats  # A state of one plane: the largest chances, over the floor.
    gain: float


def queues_of(
    request: Request,
    model: Model,
    grouping: Grouping,
    lean: Planes,
    planes: Planes,
    box: Box,
    precision: Precision,
    earlier: End | None,
    progress: Progress,
    guide: Guide | None = None,
) -> Queues:
    """`earlier` is the state to go on from or, for a periodic run, a guess at it.

    The `planes` that are not `lean` serve only to share the busy servers among the groups.
    """
    gain, goal = guide.gain if guide else 1.0, precision.share * _SETTLING_SHARE
    quickly = model.periodic and guide is not None and gain < _QUICK_GAIN
    box = box if earlier is None else _holding(box, earlier.box)
    chain = first = Chain(model, lean if model.periodic and not quickly else planes, box, precision)
    chain.likely = guide.likely if guide else None
    state = None if earlier is None else chain.taken(earlier.state, earlier.orders, earlier.box.zero)
    servers, unsettled = chain.servers[0] if earlier is None else earlier.servers, 0.0
    pieces = pieces_of(model, request.edges)
    if state is not None and quickly:
        swept, unsettled = swept_until_settled(chain, pieces, state, max(gain, 1.0), goal, progress)
    else:
        if model.periodic:
            state = None if state is None else chain.changed(state, servers, len(chain.servers) - 1)
            chain, state, unsettled, gain = settled(chain, planes, state, goal, part_of(progress, 0, 0.75))
            servers = chain.servers[-1]
        elif state is None:
            assert not isinstance(request.initial, Result)
            state = with_heads(chain, request.initial)
        swept = sweep(chain, pieces, state, servers, part_of(progress, 0.75 * model.periodic, 1))
    lost = swept.lost * max(gain, 1.0) + (earlier.lost if earlier and not model.periodic else 0.0)
    at_start = read(chain, (swept.starts[piece] for piece in pieces.firsts), pieces.epochs[pieces.firsts])
    state = swept.end / mass_of(chain, swept.end)
    end = End(state, grouping, planes.basis, planes.orders, chain.box, chain.servers[-1], lost)
    return Queues(
        chain,
        first,
        pieces,
        swept,
        at_start,
        read(chain, swept.integrals, pieces.epochs),
        end,
        unsettled,
        gain,
    )


def run_of(request: Request, queues: Queues, wanted: dict[int, Planes], progress: Progress) -> Run:
    """For the `wanted` classes, each with the planes on which to follow its waits."""
    chain, waiting_in, pieces, swept, at_start, over_time, end, unsettled, _ = queues
    lines, error = {}, 0.0
    if waiting_in.box != chain.box:
        waiting_in = chain
    for done, (number, planes) in enumerate(wanted.items()):
        if waiting_in.planes is not planes:
            waiting_in = chain.with_planes(planes, snug=True)
        group = end.grouping.index((number,))
        stay = None if request.stay_limit is None else Stay(request.stay_limit, ServiceClock(request, number))
        waits = Follower(view_of(waiting_in, chain, swept, group), request.class_withins[number], stay).waits(
            pieces, part_of(progress, done / len(wanted), (done + 1) / len(wanted))
        )
        tallies = _tallies(queues, group, waits, (*_BY_PIECE, *(_OF_STAYS if stay else ())))
        lines[number], error = Line(tallies, at_start.laws[group], waits.tail), max(error, waits.error)
    dropped = end.lost * max(_leverage(line, np.diff(request.edges)) for line in lines.values())
    rounding = _ROUNDING * chain.row_steps / max(int(np.count_nonzero(chain.tops)), 1)
    queue_times = np.array([pieces.by_row(law @ np.arange(law.shape[1])) for law in over_time.laws])
    error += dropped + unsettled * _SETTLING_LEVERAGE + rounding
    return Run(lines, at_start.total_law, queue_times, end, dropped, error)


def _tallies(queues: Queues, group: int, waits: Waits, names: tuple[str, ...]) -> CustomerTallies:
    chain, _, pieces, swept, at_start, over_time, *_ = queues
    sums = dict(zip(OUTCOMES, waits.integrals, strict=True))
    sums |= _flows(chain, group, over_time, pieces.epochs, sums) | {"overtime": swept.overtime[group]}
    work_left = np.zeros(len(pieces.firsts))
    work_left[-1] = 0.0 if chain.model.periodic else _work_left(chain, swept.end, group, waits.starts_left)
    mean_queue, var_queue = moments(at_start.laws[group])
    return CustomerTallies(
        mean_queue=mean_queue,
        var_queue=var_queue,
        mean_busy=at_start.busy[:, group],
        p_delay=at_start.delayed,
        p_late=waits.late,
        delay_time=pieces.by_row(over_time.delayed),
        late_time=pieces.by_row(sums["late"]),
        work_left=work_left,
        **{name: pieces.by_row(sums[name]) for name in names},
    )


def _holding(box: Box, other: Box) -> Box:
    """One with room for both. The `other` may lack the last side axis."""
    sides = [max(pair) for pair in zip(box.sides, (*other.sides, 1), strict=False)]
    return box_around(
        [*sides, max(one.width - one.zero for one in (box, other))], max(box.zero, other.zero) - 1
    )


def moments(laws: Floats) -> tuple[Floats, Floats]:
    counts = np.arange(laws.shape[1])
    means = laws @ counts
    return means, (laws * (counts - means[:, None]) ** 2).sum(axis=1)


def _flows(
    chain: Chain, group: int, over_time: Readings, epochs: Ints, waits: dict[str, Floats]
) -> dict[str, Floats]:
    """By piece. The outcomes of those who join are scaled to their number, which is known without quadrature."""
    model, waiting = chain.model, chain.box.waiting
    arrivals = over_time.fresh * model.rates[epochs, group, None] + over_time.returns
    at_once, joined = arrivals @ (waiting < 0), arrivals @ model.joins(waiting)
    near = np.abs(waits["joined"] - joined) < 0.1 * joined
    scale = np.divide(joined, waits["joined"], out=np.ones(len(joined)), where=near)
    queue_time = over_time.laws[group] @ np.arange(over_time.laws[group].shape[1])
    return {name: waits[name] * scale for name in ("abandoned", "abandoned_within", "served_wait")} | {
        "queue_time": queue_time,
        "busy_time": over_time.busy[:, group],
        "abandonments": queue_time * model.groups[group].impatience[epochs],
        "arrivals": arrivals.sum(axis=1),
        "blocked": arrivals @ (waiting >= model.room),
        "balked": arrivals @ model.balks(waiting),
        "returns": over_time.returns.sum(axis=1),
        "served": at_once + waits["served"] * scale,
        "served_within": at_once + waits["served_within"] * scale,
    }


def _work_left(chain: Chain, end: Floats, group: int, starts: float) -> float:
    """The time for which servers go on serving those of a group who are there at the horizon."""
    model, servers, last = chain.model, chain.servers[-1], len(chain.servers) - 1
    if model.concurrency == (1.0,) or servers == 0:
        return float(owed(chain, end, servers, 0, last)[group] + starts * mean_services(model, group)[last])
    # Chats go on being spread evenly as their number runs down.
    present, waiting = (chain.box.waiting + servers * model.chats).clip(0), chain.box.waiting.clip(0)
    ending = (
        model.working(servers, present - waiting) * model.speeds[last, 0]
        + waiting * model.groups[0].impatience[last]
    )
    times = np.cumsum(
        np.divide(present.clip(0, servers), ending, out=np.zeros(len(ending)), where=present > 0)
    )
    return float((end @ times).sum())


def _leverage(line: Line, lengths: Floats) -> float:
    """The largest weighted relative error of a measure, for each unit of mass that is dropped."""
    t, top = line.tallies, _DROPPED_REACH * (np.flatnonzero(line.queue_pmf.any(axis=0))[-1] + 1)
    horizon, arrivals = lengths.sum(), t.arrivals.sum()
    queue = t.queue_time.sum() / horizon
    pairs: list[tuple[Any, Any]] = [
        (top, queue),
        (top**2, max(t.var_queue.mean(), queue)),
        (1.0, t.late_time.sum() / horizon),
    ]
    if arrivals:
        assert t.balked is not None
        pairs += [(1.0, part.sum() / arrivals) for part in (t.served_within, t.blocked, t.balked)]
    return max([1.0, *(reach / max(size, SMALLEST_MEASURE) for reach, size in pairs if size > 0)])
