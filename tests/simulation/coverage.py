"""Queues that `ctmc` solves exactly, and how often the simulator's intervals cover its values."""

from collections import defaultdict

import numpy as np

import grand
from tests.measures import ALWAYS

_BURSTS = grand.MarkovArrivals([[-3.2, 0.2], [0.1, -0.6]], [[3, 0], [0, 0.5]])
_OPTIONS = {"report_every": 2.5, "within": 1.0, "max_wait": 3.0}
_WAITS = [0.4, 2.5]  # At 2.5, P(V > x) jumps for the rows that start so long before a rise in staff.


def _queue(shift_end, **changes):
    queue = grand.Queue(
        horizon=20,
        arrival_rate=[2.0, 3.5, 0.0, 2.5, 3.0],
        servers=[3, 5, 1, 0, 4, 2, 5, 3],
        service=[1.2, 1.8],
        patience=[3, 1.5, 4],
        waiting_room=5,
        shift_end=shift_end,
    )
    return queue.replace(**changes)


_VARIED = {
    "service": [grand.Erlang(1.2, 2), grand.Hyperexponential(1.8, 3), grand.TwoMoment(1, 0.6)],
    "interarrival": [_BURSTS, grand.Erlang(1, 2), None],
}
CASES = {
    "idle_first": (_queue("idle_first", **_VARIED), {"initial": 6}),
    "idle_first, periodic": (
        _queue("idle_first", service=grand.Erlang(1.5, 2), interarrival=_BURSTS),
        {"periodic": True},
    ),
    "random": (_queue("random", service=grand.Hyperexponential(1.5, 4), interarrival=grand.Erlang(1, 3)), {}),
    "random, periodic": (_queue("random", **_VARIED), {"periodic": True}),
    "preemptive": (_queue("preemptive", interarrival=_BURSTS), {"initial": 4}),
    "preemptive, periodic": (
        _queue("preemptive", interarrival=grand.Hyperexponential(1, 3)),
        {"periodic": True},
    ),
}
# So near to its capacity that it takes many cycles to forget its start.
SLOW = (
    grand.Queue(horizon=5, arrival_rate=[1.2, 2.4], servers=2, service=1),
    {"periodic": True},
)


def _values(result):
    values = {name: getattr(result, name) for name in ALWAYS}
    values |= {f"summary {name}": np.array([result.summary[name]]) for name in ALWAYS}
    return values | {
        "queue_pmf": result.queue_pmf[:, :3].ravel(),
        "virtual_wait_sf": result.virtual_wait_sf(_WAITS).ravel(),
    }


def misses(case, replications, seeds):
    """From each measure to its errors over their half-widths, one row for each seed.

    Events too rare to be seen often are left out, as no normal interval holds for them. What is certain
    must be exact.
    """
    queue, options = case
    exact = _values(grand.solve(queue, method="ctmc", **_OPTIONS, **options))
    found = defaultdict(list)
    for seed in seeds:
        result = grand.simulate(queue, replications=replications, seed=seed, **_OPTIONS, **options)
        widths = _values(result.half_width)
        for name, values in _values(result).items():
            np.testing.assert_array_equal(np.isnan(values), np.isnan(exact[name]), err_msg=name)
            distance = np.minimum(np.abs(exact[name]), np.abs(1 - exact[name]))
            whole = np.abs(exact[name] - np.round(exact[name])) < 1e-11
            certain = whole & ((distance < 1e-11) | (widths[name] < 1e-11))  # Or the head count at time 0.
            common = ~certain & (distance > 10 / replications)
            np.testing.assert_allclose(values[certain], exact[name][certain], atol=1e-9, err_msg=name)
            found[name].append((values - exact[name])[common] / widths[name][common])
    return {name: np.array(rows) for name, rows in found.items()}
