"""How near `auto` comes with lognormal service and patience: Creemers et al. (2014), Table 7, left block.

python -m benchmarks.auto_lognormal [--every N] [--truth FILE] [--simulate-only]

The truth is a long simulation of each of the 162 instances. It is kept in FILE, and one that is not there yet
takes about ten seconds to add. Its noise is part of every WRE, and is printed beside it.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np

import grand
from tests.paper_grid import references, wre

OPTIONS = {"periodic": True, "report_every": 10}
PUBLISHED = {0.5: 0.068, 1.0: 0.145, 2.0: 0.126}
PILOT_CUSTOMERS, CUSTOMERS = 2e6, 5e8
# The mean absolute error of a normal estimate over its 95% half-width.
ERROR_PER_HALF_WIDTH = 0.407


def lognormal_queue(instance):
    queue = instance.queue("lognormal_patience")
    return queue.replace(service=grand.Lognormal(queue.service.mean, instance.scv))


def noise(mean_queue, half_width):
    return ERROR_PER_HALF_WIDTH * half_width.sum() / mean_queue.sum()


def simulated(queue, seed):
    """The mean queue and its half-width. Work in proportion to noise ** (2 / 3) leaves the least mean noise."""
    per_cycle = 10 * sum(queue.arrival_rate) + len(queue.arrival_rate)

    def run(customers):
        result = grand.simulate(
            queue, replications=int(customers / per_cycle), seed=seed, threads=1, **OPTIONS
        )
        return np.array([result.mean_queue, result.half_width.mean_queue], dtype=np.float32)

    return run(CUSTOMERS * noise(*run(PILOT_CUSTOMERS)) ** (2 / 3))


def truths(instances, file):
    known = dict(np.load(file)) if file.exists() else {}
    seeds = {instance: seed for seed, instance in enumerate(references(), 1)}
    for instance in instances:
        if (key := " ".join(f"{value:g}" for value in instance)) not in known:
            known[key] = simulated(lognormal_queue(instance), seeds[instance])
            np.savez_compressed(draft := file.with_suffix(".draft.npz"), **known)
            draft.replace(file)
        yield instance, known[key]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--every", type=int, default=1, help="take every Nth instance")
    parser.add_argument("--truth", type=Path, default=Path(__file__).with_name("auto_lognormal.npz"))
    parser.add_argument("--simulate-only", action="store_true", help="complete the truth, and stop")
    options = parser.parse_args()
    rows, methods = {scv: [] for scv in PUBLISHED}, Counter()
    for instance, truth in truths(list(references())[:: options.every], options.truth):
        if options.simulate_only:
            continue
        start = time.process_time()
        result = grand.solve(lognormal_queue(instance), **OPTIONS)
        row = wre(result.mean_queue, truth[0]), noise(*truth), time.process_time() - start
        rows[instance.scv].append(row)
        phases = f", {result._orders.service} phases" if hasattr(result, "_orders") else ""
        methods[result.method + phases] += 1
        print(*instance, result.method + phases, "WRE {:.4f} noise {:.4f} {:.1f} s".format(*row), flush=True)
    print("scv  instances  mean WRE  of which noise alone  largest WRE  published  mean seconds")
    for scv, found in rows.items():
        if found:
            errors, noises, seconds = np.transpose(found)
            print(
                f"{scv:<3g}  {len(found):9}  {errors.mean():8.4f}  {noises.mean():20.4f}  {errors.max():11.4f}  "
                f"{PUBLISHED[scv]:9}  {seconds.mean():12.1f}"
            )
    print(dict(methods))


if __name__ == "__main__":
    main()
