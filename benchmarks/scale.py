"""Time and memory at the usual size and at ten times it, and how soon a job past the limits is refused.

Run `python -m benchmarks.scale`. Each case has a process of its own, capped at 6 GB and 120 s of CPU.
"""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import grand
from benchmarks.cases import bank_day, source
from benchmarks.memory import peak_megabytes

METHODS = ("ctmc", "frontier", "grand", "simulation")


def staffed(data, days=1, times=1):
    """The bank day with staff that follow the load by half-hours: up to about 300 agents, times `times`."""
    rates = np.resize(np.array(bank_day(data).arrival_rate)[:168], 168 * days) * times
    load = 4 * rates.reshape(-1, 6).mean(axis=1)
    return bank_day(data, horizon=840 * days, arrival_rate=rates, servers=np.ceil(load + 0.3 * np.sqrt(load)))


def with_states(servers):
    """Three service phases and 20 places to wait: 0.1 million states for 68 servers, a million for 163."""
    service = grand.Erlang(4, 3)
    return grand.Queue(
        horizon=30, arrival_rate=servers / 4, servers=servers, service=service, waiting_room=20
    )


SIZES = {
    "the bank day": lambda data: (staffed(data), {}),
    "10 days": lambda data: (staffed(data, days=10), {}),
    "10 times the rows": lambda data: (staffed(data), {"report_every": 0.5}),
    "10 times the calls and agents": lambda data: (staffed(data, times=10), {}),
    "0.1 million states": lambda data: (with_states(68), {}),
    "a million states": lambda data: (with_states(163), {}),
}
REFUSALS = {
    "300 servers with 8 phases": lambda data: (bank_day(data, service=grand.Erlang(4, 8)), {}),
    "a horizon of 1e12": lambda data: (bank_day(data, horizon=1e12), {}),
    "1e9 calls a minute": lambda data: (bank_day(data, arrival_rate=1e9, patience=None), {}),
    "1e8 rows": lambda data: (bank_day(data), {"report_every": 845e-8}),
}


def run(method, queue, **options):
    if method == "simulation":
        return grand.simulate(queue, replications=100, seed=1, threads=1, within=1 / 3, **options)
    return grand.solve(
        queue, method=method, within=1 / 3, **options, **{"delta": 1 / 6} if method == "grand" else {}
    )


def measure(case, method, data):
    resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    queue, options = {**SIZES, **REFUSALS}[case](data)
    run(method, grand.Queue(horizon=2, arrival_rate=1, servers=[1, 2], service=1))  # Loads the kernels.
    start, outcome = time.perf_counter(), ""
    try:
        run(method, queue, **options)
    except grand.TooLargeError:
        outcome = "refused in "
    except grand.UnsupportedError:
        return print("does not apply")
    megabytes = peak_megabytes()
    print(f"{outcome}{time.perf_counter() - start:.2g} s, {megabytes:,.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--case", help="measure one case, for the first method, in this process")
    given = parser.parse_args()
    if given.case:
        return measure(given.case, given.methods[0], given.data)
    print(
        f"Input: {source(given.data)}\n\n| Case | {' | '.join(given.methods)} |\n{'|---' * (len(given.methods) + 1)}|"
    )
    for case in (*SIZES, *REFUSALS):
        command = [sys.executable, "-m", "benchmarks.scale", *sys.argv[1:], "--case", case, "--methods"]
        cells = [
            subprocess.run([*command, method], capture_output=True, text=True) for method in given.methods
        ]
        print(f"| {case} | {' | '.join(cell.stdout.strip() or 'FAILED' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
