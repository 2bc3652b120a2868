"""Small queues, each described once for the twin and turned into a Queue."""

import math

import numpy as np

import grand
from tests.axes.twin import Twin

EXPONENTIAL = ((1.0,), ((-1.0,),))
ERLANG = ((1.0, 0.0), ((-2.0, 2.0), (0.0, -2.0)))
MIXED = ((0.8, 0.2), ((-1.6, 0.0), (0.0, -0.4)))
BURSTY = {"d0": ((-2.5, 0.5), (0.25, -0.75)), "d1": ((1.5, 0.5), (0.25, 0.25))}


def twin(rates, servers, speeds, impatience, laws, within, **others):
    """Each of `rates`, `speeds` and `impatience` has, for each class, a number or a list by cell."""

    def by_cell(values):
        return list(zip(*(np.broadcast_to(one, len(servers)).tolist() for one in values), strict=True))

    return Twin(0.5, servers, by_cell(rates), by_cell(speeds), by_cell(impatience), laws, within, **others)


def queue_of(twin):
    """The Queue, and the options of `solve`."""
    rates, cells = np.array(twin.rates), len(twin.servers)
    fields = [
        {
            "service": [grand.PhaseType(initial, np.array(generator) * speeds[i]) for speeds in twin.speeds],
            "patience": [1 / one[i] for one in twin.impatience] if twin.impatience[0][i] else math.inf,
        }
        for i, (initial, generator) in enumerate(twin.laws)
    ]
    shares = (rates + 1e-300) / (rates + 1e-300).sum(axis=1, keepdims=True)
    classes = [
        grand.CustomerClass(f"class {i}", shares[:, i], within=twin.within[i] * twin.cell, **own)
        for i, own in enumerate(fields)
    ]
    queue = grand.Queue(
        horizon=cells * twin.cell,
        arrival_rate=rates.sum(axis=1),
        servers=twin.servers,
        interarrival=grand.MarkovArrivals(twin.d0, twin.d1) if len(twin.d0) > 1 else None,
        shift_end=twin.rule,
        waiting_room=None if twin.room == math.inf else twin.room,
        balking=twin.balking,
        concurrency=twin.chats,
        redial=grand.Return(twin.redial[0], 1 / (twin.redial[1] or 1)),
        revisit=grand.Return(twin.revisit[0], 1 / (twin.revisit[1] or 1)),
        **({"classes": classes} if len(classes) > 1 else fields[0]),
    )
    options = {"within": twin.within[0] * twin.cell, "report_every": twin.cell, "periodic": twin.periodic}
    return queue, options | {"stay_limit": twin.limit * twin.cell or None, "initial": twin.heads or None}


CASES = {
    "two classes with their own laws": twin(
        [[0.5, 0.2, 0.8, 0.4], 0.7],
        [2, 1, 3, 2],
        [1.5, [1, 1, 0.7, 1.2]],
        [0, 0.8],
        [ERLANG, EXPONENTIAL],
        [1, 2],
        most_waiting=12,
        limit=3,
        rule="random",
        heads=3,
    ),
    "three classes": twin(
        [0.2, [0.5, 0.1, 0.3], 0.3],
        [2, 1, 2],
        [1, 2, 1.5],
        [0.5, 1, 0],
        [EXPONENTIAL] * 3,
        [0, 1, 2],
        most_waiting=8,
    ),
    "three alike classes, periodic": twin(
        [0.3, [0.6, 0, 0.3], 0.4],
        [2, 0, 3],
        [2] * 3,
        [3] * 3,
        [EXPONENTIAL] * 3,
        [1, 0, 4],
        most_waiting=7,
        periodic=True,
        balking=(0.25,),
    ),
    "two classes with one law and bursts": twin(
        [0.4, [0.8, 0.3, 0.5]], [1, 2, 1], [1.5] * 2, [2] * 2, [MIXED] * 2, [1, 1], most_waiting=10, **BURSTY
    ),
    "classes sent back": twin(
        [0.6, 0.9],
        [3, 1, 2, 0],
        [1, 1],
        [[1, 1, 2, 0.5], 0],
        [EXPONENTIAL] * 2,
        [1, 2],
        most_waiting=14,
        rule="preemptive",
        heads=2,
        limit=2,
    ),
    "balking by length in a room": twin(
        [[2, 4, 1, 3]],
        [2, 3, 1, 2],
        [[1, 2, 1, 1]],
        [0.3],
        [MIXED],
        [1],
        most_waiting=4,
        room=4,
        balking=(0.1, 0.6, 0.3),
        periodic=True,
        limit=3,
        **BURSTY,
    ),
    "redials": twin(
        [[2, 4, 0, 1]],
        [2, 1, 2, 2],
        [1],
        [1],
        [ERLANG],
        [1],
        most_waiting=3,
        most_away=(14, 0, 0),
        room=3,
        balking=(0.2,),
        redial=(0.6, 1.5),
        limit=2,
        rule="random",
    ),
    "revisits, some after overtime": twin(
        [[1, 0.5, 1]],
        [3, 1, 2],
        [[2, 1.5, 2]],
        [1],
        [EXPONENTIAL],
        [1],
        most_waiting=11,
        most_away=(0, 10, 5),
        revisit=(0.4, 1.5),
        periodic=True,
    ),
    "both returns, sent back": twin(
        [1.5],
        [2, 1, 2],
        [1.5],
        [1],
        [EXPONENTIAL],
        [2],
        most_waiting=3,
        most_away=(8, 7, 0),
        room=2,
        redial=(0.5, 2),
        revisit=(0.5, 1),
        rule="preemptive",
    ),
    **{
        f"chats, {rule}": twin(
            [[6, 3, 5, 2]],
            [3, 1, 4, 2],
            [1],
            [0.7],
            [EXPONENTIAL],
            [1],
            most_waiting=30,
            chats=(1, 1.2, 1.5),
            rule=rule,
            periodic=rule != "random",
            heads=5 * (rule == "random"),
        )
        for rule in ("idle_first", "random", "preemptive")
    },
}
