"""`staff` for three classes on an emergency day: `python -m benchmarks.staff_classes [--data FOLDER]`.

The plan is then simulated, as a check that shares no code with the solver.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import grand
from benchmarks.cases import emergency_week, source

# Each class's share, the minutes that are on time, and its least service level.
CLASSES = {"urgent": (0.1, 10, 0.95), "standard": (0.55, 60, 0.8), "minor": (0.35, 60, 0.8)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    classes = [
        grand.CustomerClass(name, share, within=within) for name, (share, within, _) in CLASSES.items()
    ]
    targets = [grand.Target(service_level=level, of=name) for name, (_, _, level) in CLASSES.items()]
    rates = emergency_week(data).reshape(7, 24).mean(axis=0) / 60
    queue = grand.Queue(horizon=1440, arrival_rate=rates, service=30, classes=classes)
    grand.staff(queue.replace(horizon=60, arrival_rate=0.02), targets)  # Loads the kernels.
    start = time.process_time()
    plan = grand.staff(queue, targets, periodic=True)
    seconds, summary = time.process_time() - start, plan.result.summary
    print(f"Input: {source(data)}")
    print(f"{seconds:.1f} s by {plan.result.method}, occupancy {summary['occupancy']:.0%}\n{plan}")
    simulated = grand.simulate(plan.result.queue, periodic=True, replications=10_000, seed=1)
    for name, part in simulated.by_class.items():
        row = np.argmin(plan.result.by_class[name].service_level)
        print(
            f"{name}, worst hour: {plan.result.by_class[name].service_level[row]:.2%} by the plan, "
            f"{part.service_level[row]:.2%} \u00b1{part.half_width.service_level[row]:.2%} simulated"
        )


if __name__ == "__main__":
    main()
