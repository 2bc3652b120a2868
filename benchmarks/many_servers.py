"""ctmc and frontier against long simulations, from 30 to 3,000 agents and for service of scv 0.1 to 4.

    python -m benchmarks.many_servers [--all] [--customers 2e7]

The simulator draws from the same phase-type law, so no fit is measured. For each answer it prints the WRE of the
measure that is furthest off, the simulator's own noise in that measure, and the stated error. The exit code is 1 if
any measure is off by more than twice the stated error and its noise. By default each size meets each kind of day
once; `--all` gives every law each time.
"""

import argparse
import itertools
import sys
import time

import numpy as np

import grand
from grand.model.measures import JUDGED
from grand.model.tallies import wre

SIZES, SCVS = (30, 100, 300, 3000), (0.1, 0.5, 1.5, 4.0)
# In mean service times.
HORIZON, ROWS, WITHIN = 6, 12, 0.1
# Of the summed 95% half-widths. Rows are correlated, so the mean of their errors can pass one of those.
NOISE_ALLOWED = 2
# A measure that averages less than this is seen too seldom to be judged by a simulation.
LEAST_SEEN = 1e-3


def law_of(scv):
    return grand.Erlang(1, 10) if scv == 0.1 else grand.fit_phase_type(grand.Lognormal(1, scv), phases=4)


def days(servers):
    """Each starts empty. The swings are of one or two standard deviations, which keeps every measure alive."""
    swing = np.array([1, 2, -1, 1]) * servers**0.5
    staff = [servers, servers, servers // 10, servers, servers, servers]
    return {
        "cold start": {"arrival_rate": 1.1 * servers + swing, "servers": servers, "patience": 1},
        "outage": {"arrival_rate": 0.9 * servers, "servers": staff, "patience": 2},
        "no abandonment": {
            "arrival_rate": 1.25 * servers + swing,
            "servers": [servers, round(servers + swing[0])],
        },
    }


def furthest_off(result, simulated):
    """The measure that uses most of what is allowed, with its WRE, its noise and that share."""
    found = []
    for name in JUDGED:
        theirs = getattr(simulated, name)
        if np.nanmean(theirs) > LEAST_SEEN:
            noise = np.nansum(getattr(simulated.half_width, name)) / np.nansum(theirs)
            error = wre(getattr(result, name), theirs)
            found.append((error / (2 * result.error + NOISE_ALLOWED * noise), name, error, noise))
    return max(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--customers", type=float, default=2e7, help="simulated for each queue")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--methods", nargs="+", default=["ctmc", "frontier"])
    options = parser.parse_args()
    laws, scvs, faults = {scv: law_of(scv) for scv in SCVS}, itertools.cycle(SCVS), 0
    print("| Agents | Day | scv | Method | Seconds | Stated | Furthest off | WRE | Noise | Share allowed |")
    print("|---" * 10 + "|")
    for servers in options.sizes:
        for (day, fields), first in zip(days(servers).items(), scvs, strict=False):
            for scv in SCVS if options.all else [first]:
                queue = grand.Queue(horizon=HORIZON, service=laws[scv], **fields)
                rows = {"report_every": HORIZON / ROWS, "within": WITHIN}
                replications = max(int(options.customers / servers / HORIZON), 100)
                simulated = grand.simulate(queue, replications=replications, seed=servers, **rows)
                for method in options.methods:
                    start = time.process_time()
                    try:
                        result = grand.solve(queue, method=method, tol=1e-3, **rows)
                    except grand.TooLargeError as error:
                        print(f"| {servers} | {day} | {scv} | {method} | Refused: {error} |", flush=True)
                        continue
                    share, name, error, noise = furthest_off(result, simulated)
                    faults += share > 1
                    cells = f"{result.error:.1e} | {name} | {error:.1e} | {noise:.1e} | {share:.2f}"
                    seconds = time.process_time() - start
                    print(f"| {servers} | {day} | {scv} | {method} | {seconds:.1f} | {cells} |", flush=True)
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
