"""How much sooner the frontier method reaches WRE 1e-3 than the simulator, on the paper's largest instance.

Run `python -m benchmarks.frontier_speedup [--replications N]`. Both use one thread. The simulator's error falls
as the square root of its time, so its time to 1e-3 is extrapolated from several measured runs.
"""

import argparse
import statistics
import time

import numpy as np

import grand
from tests.paper_grid import LARGEST, OPTIONS, references, wre

GOAL = 1e-3


def measured(method):
    """The seconds that a call takes on a queue built afresh, and the WRE of each measure."""
    queue = LARGEST.queue()
    start = time.perf_counter()
    result = method(queue)
    seconds = time.perf_counter() - start
    return seconds, np.array(
        [wre(getattr(result, name), exact) for name, exact in references()[LARGEST].items()]
    )


def simulated(replications, seed):
    return measured(
        lambda queue: grand.simulate(queue, replications=replications, seed=seed, threads=1, **OPTIONS)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--replications", type=int, default=40_000, help="of each of the simulator's five runs"
    )
    replications = parser.parse_args().replications
    runs = [
        measured(lambda queue: grand.solve(queue, method="frontier", tol=GOAL, **OPTIONS)) for _ in range(16)
    ]
    seconds, errors = statistics.median(run[0] for run in runs[1:]), runs[-1][1]
    assert errors.max() <= GOAL
    simulated(10, 0)  # Load the compiled code.
    times, misses = zip(*(simulated(replications, seed) for seed in range(1, 6)), strict=True)
    needed = np.mean(times) * (np.mean(misses, axis=0) / GOAL) ** 2
    print(
        f"frontier: {1000 * seconds:.0f} ms. Simulator: {np.mean(times):.1f} s for {replications:,} cycles."
    )
    print(f"{'measure':<14}{'frontier WRE':>14}{'simulator WRE':>15}{'its time to 1e-3':>18}{'ratio':>8}")
    for name, error, miss, slow in zip(
        references()[LARGEST], errors, np.mean(misses, axis=0), needed, strict=True
    ):
        print(f"{name:<14}{error:>14.1e}{miss:>15.1e}{slow:>16.0f} s{slow / seconds:>8.0f}")


if __name__ == "__main__":
    main()
