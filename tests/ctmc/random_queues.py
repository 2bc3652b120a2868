"""Small random queues, each described twice: as a Queue and as the twin's epochs."""

from dataclasses import dataclass

import numpy as np

import grand
from tests.ctmc.dense_twin import Epoch, Twin, stationary

HORIZON = 3.0


def random_law(rng, phases):
    """Any acyclic law of about mean 1, its phases in no particular order."""
    moves = np.triu(rng.uniform(0.2, 2, (phases, phases)) * (rng.random((phases, phases)) < 0.7), 1)
    generator = moves - np.diag(moves.sum(axis=1) + rng.uniform(0.5, 2, phases))
    order = rng.permutation(phases)
    return rng.dirichlet(np.ones(phases))[order], generator[np.ix_(order, order)]


def two_phase_patience(rng):
    """In series or side by side: the cases that the paper's longest-wait rule spells out."""
    one, two = rng.uniform(0.4, 2, 2)
    if rng.random() < 0.5:
        return np.array([1.0, 0.0]), np.array([[-one, one * rng.choice([0.4, 1.0])], [0, -two]])
    return rng.dirichlet([2, 2]), np.diag([-one, -two])


def random_arrivals(rng, phases):
    d0, d1 = rng.uniform(0.1, 1, (2, phases, phases))
    d0 -= np.diag((d0 + d1).sum(axis=1))
    rate = stationary(d0 + d1) @ d1.sum(axis=1)
    return d0 / rate, d1 / rate


@dataclass
class Case:
    queue: grand.Queue
    options: dict
    twin: Twin


def random_case(seed, shift_end, several_patience_phases=False):
    rng = np.random.default_rng(seed)
    room = [None, 0, 2, 4][rng.integers(1 if several_patience_phases else 0, 4)]
    small = room is None or several_patience_phases
    periodic, impatient = rng.random() < 0.4, several_patience_phases or rng.random() < 0.75
    impatient |= periodic and room is None

    def profile(draw, most=3):
        """On a grid of its own."""
        starts = np.sort(rng.choice(np.arange(1, 12), rng.integers(most), replace=False)) * HORIZON / 12
        return [0.0, *starts], [draw() for _ in range(len(starts) + 1)]

    def patience():
        if several_patience_phases and rng.random() < 0.8:
            return two_phase_patience(rng)
        return np.ones(1), -rng.uniform(0.6, 2, (1, 1)) * impatient

    service_phases = 1 if shift_end == "preemptive" else 2 if small else 3
    profiles = {
        "rate": profile(lambda: rng.uniform(0.3, 1.2 if room is None else 3) * (rng.random() < 0.85)),
        "servers": profile(lambda: int(rng.integers(3 if small else 4)), 5),
        "arrivals": profile(lambda: random_arrivals(rng, rng.integers(1, 3)), 2),
        "service": profile(lambda: random_law(rng, rng.integers(1, service_phases + 1))),
        "patience": profile(patience, 3 if impatient else 1),
    }
    if periodic and not any(profiles["servers"][1]):
        profiles["servers"][1][0] = 1

    def given(name, make=lambda value: value):
        return grand.Profile(profiles[name][0], map(make, profiles[name][1]))

    queue = grand.Queue(
        horizon=HORIZON,
        arrival_rate=given("rate"),
        servers=given("servers"),
        interarrival=given("arrivals", lambda pair: grand.MarkovArrivals(3 * pair[0], 3 * pair[1])),
        service=given("service", lambda pair: grand.PhaseType(*pair)),
        patience=given("patience", lambda pair: grand.PhaseType(*pair)) if impatient else None,
        waiting_room=room,
        shift_end=shift_end,
    )
    step = rng.choice([0.75, 1.0, 1.3])
    options = {"periodic": periodic, "report_every": step, "within": rng.choice([0, 0.1, 0.25, 0.6, 1.1])}
    if not periodic:
        options["initial"] = int(rng.integers(profiles["servers"][1][0] + (3 if room is None else room) + 1))
    epochs = []
    for start in sorted(
        {*np.arange(0, HORIZON, step), *(t for starts, _ in profiles.values() for t in starts)}
    ):
        now = {
            name: values[np.searchsorted(starts, start, "right") - 1]
            for name, (starts, values) in profiles.items()
        }
        epochs.append(
            Epoch(start, now["rate"], now["servers"], *now["arrivals"], now["service"], now["patience"])
        )
    top = (16 if impatient else 24) if room is None else room + 3 * (shift_end == "preemptive")
    return Case(queue, options, Twin(epochs, HORIZON, shift_end, room, top, periodic))
