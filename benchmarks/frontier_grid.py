"""The frontier method on the 324 reference instances: `python -m benchmarks.frontier_grid [--tol T]`.

It prints the mean and largest WRE of each measure, the worst ratio of true to stated error, and the time.
It exits with 1 if an instance misses the tolerance, or if its stated error is too small by a factor over 3.
"""

import argparse
import sys
import time

import numpy as np

import grand
from tests.paper_grid import ACCURACY, LARGEST, OPTIONS, references, wre

# The references are less accurate in two measures, which are allowed half as much again.
ALLOWED = np.array([1.5 if measure in ("mean_wait", "p_abandon") else 1.0 for measure in ACCURACY])


def report(name, tol):
    misses, stated, seconds = [], [], 0.0
    for instance, exact in references(name).items():
        queue = instance.queue(name)
        start = time.perf_counter()
        result = grand.solve(queue, method="frontier", tol=tol, **OPTIONS)
        seconds += time.perf_counter() - start
        misses.append([wre(getattr(result, measure), exact[measure]) for measure in ACCURACY])
        stated.append(result.error)
    misses = np.array(misses)
    beyond = (misses - list(ACCURACY.values())).clip(0).max(axis=1) / stated
    print(f"{name}: {len(misses)} instances in {seconds:.1f} s")
    for measure, column in zip(ACCURACY, misses.T, strict=True):
        print(f"  {measure:<14} mean WRE {column.mean():.1e}, largest {column.max():.1e}")
    print(f"  stated error: mean {np.mean(stated):.1e}, largest {max(stated):.1e}")
    print(f"  true error beyond the references' own, over stated error: at most {beyond.max():.2f}")
    return (misses <= max(tol, 1e-3) * ALLOWED).all() and beyond.max() <= 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tol", type=float, default=1e-3)
    tol = parser.parse_args().tol
    grand.solve(LARGEST.queue(), method="frontier", **OPTIONS)  # Load the compiled code.
    passed = [report(name, tol) for name in ("paper_grid", "lognormal_patience")]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
