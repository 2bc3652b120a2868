"""One job with real service times, warm and in a process of its own, so that its peak memory is known.

It uses only what the first release has, so `measured` can run it on the code of another checkout.
"""

import json
import os
import runpy
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import grand
from benchmarks.cases import bank_calls, bank_day, emergency_week

# A job is repeated until it has taken this long.
SECONDS = 5


def bank(data, times=1, **changes):
    queue = bank_day(data, arrival_rate=bank_calls(data) / 5 * times, servers=280 * times, **changes)
    return lambda: grand.solve(queue, within=1 / 3)


def emergency(data):
    rates = emergency_week(data)
    servers, service = np.ceil(rates * 2 / 3 / 0.9), grand.Lognormal(2 / 3, 0.8)
    queue = grand.Queue(horizon=168, arrival_rate=rates, servers=servers, service=service)
    return lambda: grand.solve(queue, periodic=True, within=0.25)


def thirty_agents(data):
    queue = grand.Queue(arrival_rate=0.9 * 30 / 5, servers=30, service=grand.Lognormal(5, 3))
    return lambda: grand.steady_state(queue, within=1 / 3)


def thirty_agents_day(data):
    queue = grand.Queue(horizon=480, arrival_rate=0.9 * 30 / 5, servers=30, service=grand.Lognormal(5, 3))
    return lambda: grand.solve(queue, report_every=30, within=1 / 3)


JOBS = {
    "bank_exponential": bank,
    "bank_lognormal": lambda data: bank(data, service=grand.Lognormal(4, 1.5)),
    "tenfold_exponential": lambda data: bank(data, 10),
    "tenfold_lognormal": lambda data: bank(data, 10, service=grand.Lognormal(4, 1.5)),
    "emergency": emergency,
    "thirty_agents": thirty_agents,
    "thirty_agents_day": thirty_agents_day,
}


def measured(job, data=None, checkout=None):
    """The job's median `seconds` and peak `megabytes`, and the `method`, `error` and `notes` of its answer."""
    root = Path(checkout or Path(__file__).parents[1]).resolve()
    paths = f"{root}{os.pathsep}{root / 'kernels'}" if checkout else os.environ.get("PYTHONPATH", str(root))
    command = [sys.executable, "-P", __file__, job, *([str(Path(data).resolve())] if data else [])]
    environment = {**os.environ, "PYTHONPATH": paths}
    # The first process may have to compile, which takes more memory than the job does.
    subprocess.run(command, env=environment | {"WARM_UP_ONLY": "1"}, check=True)
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def main(job, data=None):
    run, times = JOBS[job](data and Path(data)), []
    answer = run()
    if "WARM_UP_ONLY" in os.environ:
        return
    while sum(times) < SECONDS:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    # By its path, since `benchmarks` may be the other checkout's.
    megabytes = runpy.run_path(str(Path(__file__).with_name("memory.py")))["peak_megabytes"]()
    found = {"method": answer.method, "error": answer.error, "notes": answer.notes}
    print(json.dumps({"seconds": statistics.median(times), "megabytes": megabytes, **found}))


if __name__ == "__main__":
    main(*sys.argv[1:])
