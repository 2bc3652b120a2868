"""Classes, balking, chats and returns, one thread each: `python -m benchmarks.customers [--data FOLDER] [JOB...]`.

Classes are timed beside the simulator, whose time is scaled by the square-root law to the same WRE in every class's
mean queue. The others are timed beside the plain queue.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import grand
from benchmarks.cases import bank_day, emergency_day, source
from benchmarks.memory import peak_megabytes
from grand.model.tallies import wre

GOAL, DAYS = 1e-3, 20_000
THREE, FIVE = (0.1, 0.55, 0.35), (0.01, 0.08, 0.59, 0.28, 0.04)
LOGNORMALS = [grand.Lognormal(45, 0.6), grand.Lognormal(32, 1), grand.Lognormal(22.6, 1.4)]
BANK, EMERGENCY = {"within": 1 / 3}, {"periodic": True, "within": 60}


def timed(function, *arguments, rounds=1, **options):
    seconds = []
    for _ in range(rounds):
        start = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def beside_the_simulator(queue):
    seconds, result = timed(grand.solve, queue, method="ctmc", periodic=True, tol=GOAL)
    megabytes = peak_megabytes()
    grand.simulate(queue, replications=2, seed=0)  # Loads its kernel.
    theirs, simulated = timed(grand.simulate, queue, periodic=True, replications=DAYS, seed=1, threads=1)
    # For a normal error, its mean size is 0.41 of the 95% half-width.
    parts = simulated.by_class.values()
    noise = max(0.41 * part.half_width.mean_queue.sum() / part.mean_queue.sum() for part in parts)
    apart = max(
        wre(part.mean_queue, result.by_class[name].mean_queue) for name, part in simulated.by_class.items()
    )
    theirs *= (noise / GOAL) ** 2
    return (
        f"{seconds:.2f} s, {megabytes:.0f} MB, error {result.error:.1e}, occupancy {result.summary['occupancy']:.0%}. "
        f"The simulator would take {theirs:,.0f} s, {theirs / seconds:,.0f} times as long. Its {DAYS:,} days are "
        f"{apart:.1e} from ours, with a noise of {noise:.1e}"
    )


def beside_the_plain_queue(queue, plain, options, rounds, **more):
    base = timed(grand.solve, plain, method="ctmc", rounds=7, **options)[0]
    seconds, result = timed(grand.solve, queue, method="ctmc", rounds=rounds, **options, **more)
    how = ", ".join(note.topic for note in result.notes) or "exact"
    return (
        f"{seconds:.3f} s, {seconds / base:.1f} times the plain queue, error {result.error:.1e}, {how}",
        result,
    )


def three_classes(data):
    return beside_the_simulator(emergency_day(data, THREE))


def three_lognormal_classes(data):
    fits = [grand.fit_phase_type(law, phases=4) for law in LOGNORMALS]
    return beside_the_simulator(emergency_day(data, THREE, fits))


def five_classes(data):
    return beside_the_simulator(emergency_day(data, FIVE))


def balking(data):
    return beside_the_plain_queue(bank_day(data, balking=[0.05] * 10 + [0.2]), bank_day(data), BANK, 7)[0]


def chats(data):
    queue = bank_day(data, servers=125, concurrency=[1, 7 / 6, 4 / 3])
    return beside_the_plain_queue(queue, bank_day(data), BANK, 7)[0]


def redials(data):
    queue = bank_day(data, redial=grand.Return(0.4, 5))
    line, result = beside_the_plain_queue(queue, bank_day(data), BANK, 3, tol=0.01)
    exact = grand.solve(queue, method="ctmc", tol=1e-4, **BANK)
    misses = {
        name: wre(getattr(result, name), getattr(exact, name)) for name in ("mean_queue", "service_level")
    }
    return f"{line}. Against a solve at 1e-4: " + ", ".join(
        f"{name} {miss:.1e}" for name, miss in misses.items()
    )


def revisits(data):
    queue = emergency_day(data, service=10, revisit=grand.Return(2 / 3, 120))
    return beside_the_plain_queue(queue, emergency_day(data), EMERGENCY, 1, tol=GOAL)[0]


JOBS = {
    job.__name__: job
    for job in (three_classes, three_lognormal_classes, five_classes, balking, chats, redials, revisits)
}


def measured(name, data):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    small = grand.Queue(
        horizon=2, arrival_rate=np.ones(2), servers=[1, 2], service=grand.Erlang(1, 2), balking=0.1
    )
    grand.solve(small, method="ctmc")  # Loads the kernels.
    return JOBS[name](data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("jobs", nargs="*", help=", ".join(JOBS))
    arguments = parser.parse_args()
    print(f"Input: {source(arguments.data)}")
    for name in arguments.jobs or JOBS:
        with ProcessPoolExecutor(1) as process:
            print(f"{name}: {process.submit(measured, name, arguments.data).result()}", flush=True)


if __name__ == "__main__":
    main()
