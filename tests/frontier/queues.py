"""Seeded random queues, and the distance between two results."""

import numpy as np

import grand
from grand.model.measures import JUDGED

HORIZON = 24.0
BURSTS = grand.MarkovArrivals([[-3.4, 0.4], [0.3, -0.8]], [[3, 0], [0, 0.5]])


def miss(result, exact, floor=1e-6):
    """The largest WRE of a measure, with the measure's name. Rows that average under `floor` count as that."""
    misses = {}
    for name in JUDGED:
        ours, theirs = getattr(result, name), getattr(exact, name)
        both = ~np.isnan(ours + theirs)
        if name == "mean_wait":  # Where next to nobody is served, the other method's own error decides it.
            both &= exact.p_abandon < 1 - 1e-4
        misses[name] = np.abs(ours - theirs)[both].sum() / max(np.abs(theirs[both]).sum(), floor * len(ours))
    return max((value, name) for name, value in misses.items())


def uneven(rng, make):
    """A Profile of one to four values, which change at times that fit no grid."""
    size = rng.integers(1, 5)
    return grand.Profile(
        np.append(0, np.sort(rng.uniform(0, HORIZON, size - 1))), [make() for _ in range(size)]
    )


def markov_queue(rng):
    """A queue that `ctmc` solves exactly, and options for it."""

    def service():
        return grand.TwoMoment(rng.uniform(0.7, 2), rng.choice([1, 0.5, 0.4, 2.5]))

    def gaps():
        return [None, None, grand.Erlang(1, 2), grand.Erlang(1, 3), grand.Hyperexponential(1, 3), BURSTS][
            rng.integers(6)
        ]

    size, periodic = rng.choice([1, 2, 5]), bool(rng.random() < 0.4)
    patience = uneven(rng, lambda: rng.choice([0.4, 1.5, 5])) if periodic or rng.random() < 0.7 else None
    queue = grand.Queue(
        horizon=HORIZON,
        arrival_rate=uneven(rng, lambda: size * rng.uniform(0.3, 1.1) * (rng.random() < 0.85)),
        servers=uneven(rng, lambda: rng.integers(size // 2, size + 3) * (rng.random() < 0.85)),
        service=uneven(rng, service) if rng.random() < 0.4 else service(),
        patience=patience,
        interarrival=uneven(rng, gaps) if rng.random() < 0.3 else gaps(),
        shift_end=["idle_first", "random"][rng.integers(2)],
    )
    options = {
        "periodic": periodic,
        "report_every": rng.choice([1, 2.5, 7, HORIZON]),
        "within": rng.choice([0, 1, rng.uniform(0, 0.3), rng.uniform(0, 3)]),
        "initial": None if periodic else int(rng.choice([0, 0, 2, 11])),
    }
    return queue, options


def phased_queue(rng, size):
    """One of about `size` servers whose service has phases, which `ctmc` solves exactly, and options for it."""

    def service():
        mean = rng.uniform(0.8, 1.3)
        laws = grand.Erlang(mean, 3), grand.TwoMoment(mean, 0.6), grand.Hyperexponential(mean, 3)
        return [*laws, grand.fit_phase_type(grand.Lognormal(mean, 1.5), 3)][rng.integers(4)]

    periodic = bool(rng.random() < 0.4)
    queue = grand.Queue(
        horizon=HORIZON,
        arrival_rate=uneven(rng, lambda: size * rng.uniform(0.5, 1.1) * (rng.random() < 0.9)),
        servers=uneven(rng, lambda: round(size * rng.uniform(0.7, 1.2)) * (rng.random() < 0.9)),
        service=uneven(rng, service) if rng.random() < 0.3 else service(),
        patience=rng.choice([0.4, 1.5, 4]) if periodic or rng.random() < 0.8 else None,
        interarrival=[None, None, None, grand.Erlang(1, 2), BURSTS][rng.integers(5)],
        shift_end=["idle_first", "random"][rng.integers(2)],
    )
    options = {
        "periodic": periodic,
        "report_every": rng.choice([1, 3]),
        "within": rng.choice([0, 0.25]),
        "initial": None if periodic else int(size * rng.choice([0, 0, 0.5, 1.3])),
    }
    return queue, options
