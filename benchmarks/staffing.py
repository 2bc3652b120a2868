"""Whether plans are true, smooth, paid for and quick, at real sizes.

python -m benchmarks.staffing [--data FOLDER] [--only beds "30 agents" week month marginals limit] [--plots FOLDER]

Times are those of the processor, after a first small run has compiled the kernels.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

import grand
from benchmarks import cases, planning_cases
from benchmarks.memory import peak_megabytes
from grand.planning.plans import steps_of

SIMULATED_CUSTOMERS = 1e8


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def described(plan):
    return (
        f"{plan.server_time / 60:,.1f} + {plan.overtime / 60:,.1f} h, steps "
        f"{steps_of(plan.servers, plan.result.periodic)}, misses {plan.missed.sum()}"
    )


def show_plan(name, case, plots):
    queue = case.queue.replace(horizon=case.interval, arrival_rate=0.1, servers=2)
    grand.staff(queue, case.target, periodic=case.periodic)
    plan, seconds = timed(case.plan)
    megabytes = peak_megabytes()
    _, one_solve = timed(grand.solve, plan.result.queue, **case.options)
    runs = int(min(SIMULATED_CUSTOMERS / plan.result.summary["arrivals"], 20_000))
    run = grand.simulate(plan.result.queue, replications=runs, seed=1, **case.options)
    gaps, widths = run.service_level - case.target.service_level, run.half_width.service_level
    print(
        f"{name}: {seconds:.1f} s by {plan.result.method}, {seconds / one_solve:.1f} solves, {megabytes:,.0f} "
        f"MB so far\n"
        f"  staff {described(plan)}; Erlang C {described(plan.erlang_c)}\n"
        f"  simulated {runs:,} times: {(gaps + widths < 0).sum()} of {len(gaps)} intervals under the target by over "
        f"a half-width; the worst is at {np.nanmin(gaps):+.2%} \u00b1 {widths[np.nanargmin(gaps)]:.2%}",
        flush=True,
    )
    if plots:
        plan.plot(time_unit="min", title=name).savefig(plots / f"{name}.png")


def show_month(data):
    day, month = planning_cases.month(data, days=1), planning_cases.month(data)
    day.plan()
    (_, one_day), (plan, seconds) = timed(day.plan), timed(month.plan)
    print(
        f"month: {seconds:.1f} s, {seconds / one_day:.0f} times its first day, {peak_megabytes():,.0f} MB\n  "
        f"staff {described(plan)}"
    )


def show_marginals(data):
    agents, week = planning_cases.agents(data, 100, True), planning_cases.emergency(data, True)
    for name, case in {"100 agents": agents, "emergency week": week}.items():
        service, patience = case.queue.service, case.queue.patience
        servers = case._replace(queue=case.queue.replace(service=service.mean)).plan().servers
        for laws in itertools.product((service.mean, service), (patience, grand.Lognormal(patience.mean, 1))):
            queue = case.queue.replace(service=laws[0], patience=laws[1])
            result = grand.Evaluator(queue, case.interval, **case.options)(servers)
            one_solve, seconds = np.inf, np.inf
            for _ in range(3):
                evaluator = grand.Evaluator(queue, case.interval, **case.options)
                one_solve = min(one_solve, timed(grand.solve, result.queue, **case.options)[1])
                seconds = min(seconds, timed(evaluator.marginals, servers, "service_level")[1])
            print(
                f"marginals, {name}, {type(queue.service).__name__} service, {type(queue.patience).__name__} "
                f"patience: {seconds:.2f} s by {result.method}, {seconds / one_solve:.1f} solves",
                flush=True,
            )


def show_time_limit(data):
    case = planning_cases.emergency(data, True)
    day = [grand.Shift(f"{hours} h", 60 * start, 60 * hours) for hours in (8, 12) for start in range(24)]
    shifts, queue = (
        [one for shift in day for one in shift.on_days(range(7), 1440)],
        case.queue.replace(service=40),
    )
    grand.schedule(queue, shifts, case.target, True, time_limit=1)  # Loads the kernels and HiGHS.
    for limit in (3, 10):
        began = time.monotonic()
        roster = grand.schedule(queue, shifts, case.target, True, time_limit=limit)
        print(
            f"time limit {limit} s: {time.monotonic() - began:.2f} s by the clock, {described(roster)}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="the start of a name")
    parser.add_argument("--plots", type=Path)
    arguments = parser.parse_args()
    data, wanted = arguments.data, tuple(arguments.only)
    print(cases.source(data))
    for name, case in planning_cases.all_cases(data).items():
        if name.startswith(wanted):
            show_plan(name, case, arguments.plots)
    if "week".startswith(wanted):
        show_plan("week", planning_cases.fitted_week(data), arguments.plots)
    for name, show in {"month": show_month, "marginals": show_marginals, "limit": show_time_limit}.items():
        if name.startswith(wanted):
            show(data)


if __name__ == "__main__":
    main()
