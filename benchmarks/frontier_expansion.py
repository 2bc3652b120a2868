"""The frontier method with lognormal service on many servers: its speed, and its error.

    python -m benchmarks.frontier_expansion speed [--data FOLDER] [--release CHECKOUT]
    python -m benchmarks.frontier_expansion errors [--queues 100] [--customers 2e7] [--servers 30 100 300 3000]

Times are warm and on one thread, at the default tol of 1e-3. `--release` is a checkout of an earlier version,
which is timed in a process of its own. `errors` exits with 1 if a stated error does not hold.
"""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np

import grand
from benchmarks.cases import bank_day, emergency_week, source
from grand.engines.frontier.cost import Forecast
from grand.model.measures import JUDGED
from grand.model.tallies import wre
from tests.frontier.queues import miss, phased_queue

GOAL = 1e-3
# Both versions run this, so that each makes its own choice of fit and method.
WEEK = """
import pickle, sys, time, grand
rates, servers = pickle.load(sys.stdin.buffer)
queue = grand.Queue(
    horizon=168, arrival_rate=rates, servers=servers,
    service=grand.Lognormal(2 / 3, 0.8), patience=grand.Weibull(3, 0.5)
)
for _ in range(2):
    start = time.process_time()
    result = grand.solve(queue, periodic=True, within=0.25)
print(time.process_time() - start, result.method)
"""


def lognormal(mean, scv):
    return grand.fit_phase_type(grand.Lognormal(mean, scv), 5)


def timed(function, rounds=3):
    """The least time of some calls, and the answer."""
    seconds = []
    for _ in range(rounds):
        start = time.process_time()
        answer = function()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


def bank(data):
    queue, options = bank_day(data, patience=grand.Lognormal(3, 1.5)), {"within": 1 / 3}
    real = queue.replace(service=grand.Lognormal(4, 1.5))
    plain, _ = timed(lambda: grand.solve(queue, method="frontier", **options))
    seconds, result = timed(lambda: grand.solve(real, **options))
    print(f"Bank day by {result.method}: {seconds:.2f} s, error {result.error:.1e}")
    print(f"  {seconds / plain:.1f} times the {plain:.2f} s with exponential service")
    grand.simulate(real, replications=1, seed=0)
    slow, simulated = timed(lambda: grand.simulate(real, replications=1000, seed=1, threads=1, **options), 1)
    worst = np.nanmax([wre(getattr(simulated, name), getattr(result, name)) for name in JUDGED])
    needed = slow * (worst / GOAL) ** 2
    print(f"  The simulator is off by {worst:.1e} after {slow:.1f} s, so it needs {needed:,.0f} s")
    print(f"  That is {needed / seconds:,.0f} times as long")


def week(data, release):
    rates = emergency_week(data)
    given, seconds = pickle.dumps((rates.tolist(), np.ceil(rates * 2 / 3 / 0.9).astype(int).tolist())), []
    for folder in filter(None, (Path(__file__).parents[1], release)):
        places = {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "kernels")])}
        command = [sys.executable, "-c", WEEK]
        out = (
            subprocess.check_output(command, input=given, cwd=folder, env=os.environ | places)
            .decode()
            .split()
        )
        seconds.append(float(out[0]))
        print(
            f"Emergency week in {folder}, by {out[1]}: {seconds[-1]:.2f} s ({seconds[-1] / seconds[0]:.1f} times)"
        )


def hard_day(servers, service, patience):
    """From empty, through an outage of a third of the staff."""
    staff = [servers, servers, 2 * servers // 3, servers + servers // 5, servers]
    return grand.Queue(
        horizon=5, arrival_rate=servers * 1.05, servers=staff, service=service, patience=patience
    )


def growth():
    for name, service in (("exponential", 1), ("lognormal", lognormal(1, 1.5))):
        costs = []
        for servers in (300, 3000):
            queue = hard_day(servers, service, grand.Lognormal(0.75, 1.5))
            tracemalloc.start()
            grand.solve(queue, method="frontier", within=0.08)
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            costs.append(
                (timed(lambda queue=queue: grand.solve(queue, method="frontier", within=0.08), 1)[0], memory)
            )
        seconds, memory = costs[1]
        more = np.divide(costs[1], costs[0])
        print(f"3,000 servers, {name}: {seconds:.1f} s, {memory / 1e6:.0f} MB; {more.round(1)} times 300")


def against_the_chain(queues):
    ratios = []
    for seed in range(queues):
        rng = np.random.default_rng(seed)
        queue, options = phased_queue(rng, rng.choice([6, 12, 20]))
        with mock.patch.object(Forecast, "counts_effort", np.inf):
            result = grand.solve(queue, method="frontier", **options)
        ratios.append(miss(result, grand.solve(queue, method="ctmc", tol=1e-6, **options))[0] / result.error)
    print(
        f"{queues} small queues, true over stated error: median {np.median(ratios):.2f}, largest {max(ratios):.2f}"
    )
    return max(ratios) <= 2


def against_the_simulator(sizes, customers):
    """What is left of each row's distance past two half-widths must be within twice the stated error."""
    services = {0.1: grand.Erlang(1, 10), 1.5: lognormal(1, 1.5), 4: lognormal(1, 4)}
    holds, options = True, {"within": 0.08, "report_every": 0.5}
    for servers, scv, patience in itertools.product(sizes, services, (grand.Lognormal(0.75, 1.5), None)):
        queue = hard_day(servers, services[scv], patience)
        seconds, result = timed(lambda queue=queue: grand.solve(queue, method="frontier", **options), 1)
        replications = int(customers / servers / 5)
        simulated, excess = grand.simulate(queue, replications=replications, seed=1, **options), 0.0
        for name in JUDGED:
            ours, noise = getattr(result, name), 2 * getattr(simulated.half_width, name) + 5 / replications
            left = np.nansum((np.abs(ours - getattr(simulated, name)) - noise).clip(0))
            excess = max(excess, left / max(np.nansum(ours), 1e-6))
        holds &= excess <= 2 * result.error
        print(
            f"{servers:>5} servers, scv {scv:<4}{'patient' if patience is None else '':<8}{seconds:6.1f} s, "
            f"stated {result.error:.1e}, past the noise {excess:.1e}",
            flush=True,
        )
    return holds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["speed", "errors"])
    parser.add_argument("--data", type=Path, help="folder of the public data files")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--queues", type=int, default=100)
    parser.add_argument("--customers", type=float, default=2e7, help="to simulate for each queue")
    parser.add_argument("--servers", type=int, nargs="+", default=[30, 100, 300, 3000])
    given = parser.parse_args()
    if given.what == "errors":
        verdicts = against_the_chain(given.queues), against_the_simulator(given.servers, given.customers)
        sys.exit(not all(verdicts))
    print(f"On {source(given.data)}.")
    bank(given.data)
    week(given.data, given.release and given.release.resolve())
    growth()
