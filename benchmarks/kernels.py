"""Each kernel's nanoseconds per state and step within a real solve, beside a plain copy of its arrays.

Run `python -m benchmarks.kernels`. It also reports subnormal numbers and what a second thread could gain.
`--assembly` compiles the kernels afresh and counts the arithmetic in the generated code instead.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import grand
from benchmarks.cases import bank_day, source
from benchmarks.peers import ERLANG_QUEUE
from benchmarks.scale import staffed, with_states
from grand.engines.common.buffers import aligned_zeros
from grand.engines.frontier import workspace
from grand_kernels.common.lanes import LANES, load, store
from grand_kernels.ctmc import uniformization
from grand_kernels.frontier import run as frontier
from grand_kernels.frontier import step as frontier_step
from grand_kernels.stepwise import backward as stepwise_backward
from grand_kernels.stepwise import forward as stepwise
from tests.paper_grid import LARGEST, OPTIONS


@dataclass
class Work:
    """What a call did: `steps` on `states`, whose rates take `rates` numbers, ending with `values`."""

    states: float
    steps: float
    rates: float
    values: np.ndarray


def window(*vectors):
    return np.mean([np.ptp(np.flatnonzero(vector)) + 1 for vector in vectors if vector.any()])


def rates_per_state(stencil):
    return 3 if stencil.tridiagonal else len(stencil.rates) / stencil.leaving.shape[1]


def count_advance(kernel, stencil, speeds, start, *rest):
    *_, results, report = rest
    before = report[uniformization.STEPS]
    if not (finished := kernel(stencil, speeds, start, *rest)):
        return finished, None
    states = window(start, results[-2])
    steps = report[uniformization.STEPS] - before
    return finished, Work(states, steps, states * rates_per_state(stencil), results[-2])


def count_periods(kernel, period, serving, waiting, heads, tables, turned, trace):
    done = kernel(period, serving, waiting, heads, tables, turned, trace)
    values = np.concatenate([table.rows for table in tables[:2]])
    return done, Work(np.count_nonzero(values), done, 0, values)


def count_periods_back(kernel, *arguments):
    *_, cells, periods = arguments
    return kernel(*arguments), Work(cells.size, periods, 0, cells)


def count_frontier(kernel, work, *rest):
    """With no budget, the kernel returns after each step."""
    status, run = kernel(work, *rest[:-1], 0.0), rest[-3][0]
    columns = run["level_high"] - run["level_low"] + run["crowded"] * run["cells"]
    states = (run["split_high"] - run["split_low"]) * work.mass.shape[2] * columns
    return status, Work(states, frontier_step.STAGES * (run["effort"] > 0), 0, work.mass[0])


def cases(data):
    """The name of each case, where its kernel is looked up, how to count its work, and the solve."""

    def solving(queue, method, **options):
        return lambda: grand.solve(queue, method=method, **options)

    advance, bounded = (uniformization, "advance", count_advance), LARGEST.queue().replace(waiting_room=25)
    periods = solving(bounded, "grand", delta=0.5, report_every=10)
    impatient = staffed(data).replace(patience=grand.Lognormal(3, 1))
    yield "`ctmc`, the bank day", *advance, solving(bank_day(data), "ctmc")
    yield "`ctmc`, E2/E2/15+M", *advance, solving(ERLANG_QUEUE, "ctmc")
    yield "`ctmc`, 0.1 million states", *advance, solving(with_states(68), "ctmc")
    yield "`ctmc`, a million states", *advance, solving(with_states(163), "ctmc")
    yield "`grand` forward, the largest instance", stepwise, "run", count_periods, periods
    yield "`grand` backward, the same", stepwise_backward, "run", count_periods_back, periods
    largest = solving(LARGEST.queue(), "frontier", **OPTIONS)
    yield "`frontier`, the largest instance", workspace, "advance", count_frontier, largest
    yield "`frontier`, the bank day", workspace, "advance", count_frontier, solving(impatient, "frontier")


def seconds_in(module, name, solve):
    kernel, spent = getattr(module, name), []

    def timed(*arguments):
        start = time.perf_counter()
        outcome = kernel(*arguments)
        spent.append(time.perf_counter() - start)
        return outcome

    with mock.patch.object(module, name, timed):
        solve()
    return sum(spent)


def work_in(module, name, count, solve):
    """State-steps; the states and the rates of the average one; and the subnormal numbers left by the calls."""
    kernel, totals = getattr(module, name), np.zeros(4)

    def counted(*arguments):
        outcome, work = count(kernel, *arguments)
        if work:
            sizes = np.abs(work.values)
            totals[:3] += work.states * work.steps * np.array([1.0, work.states, work.rates])
            totals[3] += np.count_nonzero((sizes > 0) & (sizes < sys.float_info.min))
        return outcome

    with mock.patch.object(module, name, counted):
        solve()
    return totals[0], totals[1] / totals[0], totals[2] / totals[0], totals[3]


@numba.njit
def _copy_to_and_fro(one, other, times):
    """In whole vectors. A plain loop is not vectorised here, and would flatter the kernels."""
    for _ in range(times):
        for at in range(0, len(one) - LANES + 1, LANES):
            store(other, at, load(one, at))
        one, other = other, one


def copy_seconds(numbers):
    one, other = (aligned_zeros(round(numbers)) for _ in range(2))
    one[:], other[:], times = 1.0, 1.0, int(1e8 / numbers) + 2

    def once():
        start = time.perf_counter()
        _copy_to_and_fro(one, other, times)
        return (time.perf_counter() - start) / times

    return min(once() for _ in range(4))


def print_speeds(data):
    print(
        "| Kernel | States | ns per state and step | Copying the states | And their rates |\n"
        + "|---" * 5
        + "|"
    )
    subnormals = {}
    for label, module, name, count, solve in cases(data):
        work, states, rates, subnormals[label] = work_in(module, name, count, solve)
        seconds = min(seconds_in(module, name, solve) for _ in range(1 if work > 2e9 else 5))
        copies = [f"{copy_seconds(numbers) / states * 1e9:.2g}" for numbers in (states, states + rates)]
        cells = [label, f"{float(f'{states:.2g}'):,.0f}", f"{seconds / work * 1e9:.2g}", copies[0]]
        print(f"| {' | '.join(cells)} | {copies[1] if rates else ''} |", flush=True)
    print(f"\nThe calls left {sum(subnormals.values()):.0f} subnormal numbers in their states.")


def print_thread_gain():
    """Two solves at once need no waiting for each other, so one solve on two threads could not gain more."""
    queue, times = with_states(163).replace(horizon=9), []
    for threads in (1, 2):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: grand.solve(queue, method="ctmc"), range(2)))
        times.append(time.perf_counter() - start)
    print(f"Two solves of a million states are {times[0] / times[1]:.2f} times as fast on two threads.")


def print_assembly():
    """For x86: how many floating-point instructions work on whole vectors."""
    queue = grand.Queue(horizon=2, arrival_rate=3, servers=[1, 2], service=1, patience=1)
    for method in ("ctmc", "grand", "frontier"):
        grand.solve(queue, method=method, within=0.5)
    inner = [uniformization._multiply, uniformization._pair_of_steps, stepwise._add, stepwise._advance_turned]
    for kernel in (*inner, stepwise_backward._apply, frontier.advance):
        code = kernel.inspect_asm(kernel.signatures[0])
        found = re.findall(r"v(?:fn?m(?:add|sub)\d+|mul|add|sub)([ps])d\s.*%([xyz])mm\d+", code)
        wide = sum(packed == "p" and register != "x" for packed, register in found)
        print(f"{kernel.__module__}.{kernel.__name__}: {wide} on vectors, {len(found) - wide} others")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--assembly", action="store_true")
    given = parser.parse_args()
    if given.assembly:  # Code from the cache cannot be inspected.
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", "from benchmarks.kernels import *; print_assembly()"]
            subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True)
        return
    print(f"Input: {source(given.data)}\n")
    print_speeds(given.data)
    print_thread_gain()


if __name__ == "__main__":
    main()
