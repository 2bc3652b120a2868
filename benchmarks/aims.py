"""Whole jobs by `auto`, one thread each, with their peak memory: `python -m benchmarks.aims [--data FOLDER]`."""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import grand
from benchmarks.cases import bank_day, emergency_week, source
from benchmarks.memory import peak_megabytes
from tests.paper_grid import OPTIONS, references


def paper_instances(data):
    return [grand.solve(instance.queue(), method="frontier", **OPTIONS) for instance in references()][-1]


def lognormal_emergency_week(data):
    rates = emergency_week(data)
    laws = {"service": grand.Lognormal(0.5, 1), "patience": grand.Weibull(3, 0.5)}
    queue = grand.Queue(horizon=168, arrival_rate=rates, servers=np.ceil(rates * 0.5 / 0.9), **laws)
    return grand.solve(queue, periodic=True, within=0.25)


def lognormal_bank_day(data):
    return grand.solve(
        bank_day(data, service=grand.Lognormal(4, 1), patience=grand.Lognormal(3, 1)), within=1 / 3
    )


def measured(job, data):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    small = grand.Queue(horizon=2, arrival_rate=1, servers=2, service=1, patience=1)
    grand.solve(small, method="frontier"), grand.simulate(small, replications=2, seed=0)  # Loads the kernels.
    start = time.perf_counter()
    result = job(data)
    seconds, megabytes = (
        time.perf_counter() - start,
        peak_megabytes(),
    )
    return f"{job.__name__}: {seconds:.1f} s, {megabytes:.0f} MB, by {result.method}", *result.notes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    print(f"Input: {source(data)}")
    for job in (paper_instances, lognormal_emergency_week, lognormal_bank_day):
        with ProcessPoolExecutor(1) as process:
            print(*process.submit(measured, job, data).result(), sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
