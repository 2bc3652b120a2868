"""Is the frontier method's stated error honest? `python -m benchmarks.frontier_errors [--queues N] [--tol T]`.

Random queues with uneven grids, closed spells and changes of shape are solved by it and by `ctmc`, which is exact
for them. Then their patience is replaced by laws with jumps, and the truth is a run at a tenth of the tolerance.
"""

import argparse

import numpy as np

import grand
from tests.frontier.queues import markov_queue, miss

LAWS = {
    "exponential": None,
    "weibull, scv 4": lambda rng: grand.Weibull(rng.uniform(0.5, 3), 4),
    "deterministic": lambda rng: grand.Deterministic(rng.uniform(0.5, 3)),
    "empirical": lambda rng: grand.Empirical(rng.lognormal(size=rng.choice([4, 30, 2000]))),
}


def errors(law, seed, tol):
    """The true error and the stated one."""
    rng = np.random.default_rng(seed)
    queue, options = markov_queue(rng)
    queue = queue.replace(patience=law(rng)) if law else queue
    truth = {"method": "frontier", "tol": tol / 10} if law else {"method": "ctmc", "tol": 1e-11}
    result = grand.solve(queue, method="frontier", tol=tol, **options)
    return miss(result, grand.solve(queue, **truth, **options))[0], result.error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queues", type=int, default=60)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--law", choices=LAWS, action="append")
    given = parser.parse_args()
    for name in given.law or LAWS:
        true, stated = np.array([errors(LAWS[name], seed, given.tol) for seed in range(given.queues)]).T
        ratios = true / stated
        print(
            f"{name:<15} largest WRE {true.max():.1e}; true over stated error: median {np.median(ratios):.2f}, "
            f"largest {ratios.max():.2f} (seed {ratios.argmax()})",
            flush=True,
        )


if __name__ == "__main__":
    main()
