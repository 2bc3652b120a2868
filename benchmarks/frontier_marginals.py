"""How accurate are the frontier method's marginals? `python -m benchmarks.frontier_marginals [--queues N] [--tol T]`.

Random queues with closed spells and changes of shape, against differences of solves by `ctmc`, which is exact for them.
"""

import argparse
import contextlib

import numpy as np

import grand
from tests.frontier.queues import markov_queue, phased_queue

MEASURES = ("service_level", "mean_queue", "mean_wait", "p_abandon", "occupancy", "overtime")
KINDS = {"up to 8 servers": markov_queue, "about 12, with phases": lambda rng: phased_queue(rng, 12)}


def errors(make, seed, tol):
    """For each measure, the largest error in a few intervals, over the largest marginal."""
    rng = np.random.default_rng(seed)
    queue, options = make(rng)
    evaluate = grand.Evaluator(queue, rng.choice([1, 2, 3.5, 6]), method="frontier", tol=tol, **options)
    starts, staff = evaluate.starts, queue.servers
    servers = np.array(staff.values)[np.searchsorted(staff.starts, starts, side="right") - 1].clip(1)
    servers += rng.integers(-1, 2, len(starts))

    def exact(counts):
        with contextlib.suppress(grand.InputError, grand.UnstableError):
            staffed = queue.replace(servers=grand.Profile(starts, counts.tolist()))
            summary = grand.solve(staffed, method="ctmc", tol=1e-7, **options).summary
            return [summary[name] for name in MEASURES]
        return [np.nan] * len(MEASURES)

    tried = [0, len(starts) - 1, *rng.integers(len(starts), size=2)]
    units = np.eye(len(starts), dtype=int)[tried]
    truth = np.subtract(
        [[exact(servers + step * unit) for unit in units] for step in (1, -1)], exact(servers)
    )
    for name, expected in zip(MEASURES, np.moveaxis(truth, 2, 0), strict=True):
        if np.nanmax(np.abs(expected), initial=0) > 1e-6:
            marginals = evaluate.marginals(servers, name)
            found = np.array([marginals.more, marginals.fewer])
            yield np.nanmax(np.abs(found[:, tried] - expected)) / np.nanmax(np.abs(found))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queues", type=int, default=20)
    parser.add_argument("--tol", type=float, default=1e-3)
    given = parser.parse_args()
    for name, make in KINDS.items():
        found = [error for seed in range(given.queues) for error in errors(make, seed, given.tol)]
        print(f"{name}: median {np.median(found):.2%}, largest {max(found):.2%}, of {len(found)}", flush=True)


if __name__ == "__main__":
    main()
