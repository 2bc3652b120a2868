"""Our plans and schedules beside Erlang C's and Erlang A's, with the simulator's verdict on ours.

python -m benchmarks.staffing_plans [--data FOLDER] [--only bank] [--time-limit 60]
"""

import argparse
from datetime import time
from pathlib import Path

import numpy as np

import grand
from benchmarks import cases
from grand.files.clock import HOUR, Clock
from grand.files.shifts.patterns import pattern_of, placed
from grand.files.shifts.reading import read_shift_file
from grand.planning.criteria import criteria_of
from grand.planning.formulas import ErlangStaffing
from grand.planning.problem import planning_request
from grand.planning.shifts.programme import minimise
from grand.planning.shifts.shift import cover_of, most_of

BANK_COSTS = [252, 288, 180, 180, 180, 288, 288, 288]


def patterns(data, name, costs=None):
    if data is None:
        return [
            pattern_of("", f"{h}:00", h * HOUR, 8 * HOUR, [(4 * HOUR, HOUR / 2)]) for h in range(0, 24, 2)
        ]
    return read_shift_file(data / name, costs=costs).patterns


def bank(data):
    target = grand.Target(service_level=0.8, within=1 / 3)
    offer = patterns(data, "bank_shift_cover.csv", BANK_COSTS)
    return cases.bank_day(data), target, 30, False, offer, Clock(start=time(7))


def emergency(data):
    queue = grand.Queue(
        horizon=168 * 60, arrival_rate=cases.emergency_week(data) / 60, service=30, patience=240
    )
    target = grand.Target(service_level=0.8, within=15)
    return queue, target, 60, True, patterns(data, "nurse_shifts.csv"), Clock(start=time(), weekday=0)


def clinic(data):
    if data is None:
        rates = np.interp(np.arange(18), [0, 6, 10, 11, 17], [2, 31, 12, 29, 2])
    else:
        rates = np.loadtxt(data / "clinic_hourly_rates.csv", delimiter=",", skiprows=1, usecols=1)
    queue = grand.Queue(horizon=18 * 60, arrival_rate=rates / 60, service=30, patience=120)
    target = grand.Target(service_level=0.8, within=15)
    return queue, target, 60, False, patterns(data, "bank_shift_cover.csv", BANK_COSTS), Clock(start=time(6))


def compare(queue, target, interval, periodic, offer, clock, time_limit):
    options = {"periodic": periodic, "report_every": interval, "within": target.within}

    def verdict(starts, servers):
        result = grand.solve(queue.replace(servers=grand.Profile(starts, servers)), **options)
        levels, overtime = result.service_level, result.summary["overtime"] / 60
        hours = np.diff(starts, append=queue.horizon) @ servers / 60
        missed = (levels < target.service_level).sum()
        return f"{hours:,.1f} + {overtime:,.1f} hours, misses {missed} of {len(levels)}, worst {levels.min():.1%}"

    def simulated(ours):
        run = grand.simulate(ours.result.queue, replications=4000, seed=1, **options)
        below = (run.service_level + run.half_width.service_level < target.service_level).sum()
        widest = run.half_width.service_level.max()
        print(
            f"    simulated: {below} intervals under the target by over a half-width (at most {widest:.2%})"
        )

    request = planning_request(queue, interval, {"periodic": periodic})
    plan = grand.staff(queue, target, interval, periodic)
    needs = {
        "Erlang C": plan.erlang_c.servers,
        "Erlang A": ErlangStaffing(request, criteria_of([target], request.queue), full=True).servers(),
        "grand.staff": plan.servers,
    }
    for name, servers in needs.items():
        print(f"  {name}: {verdict(plan.time, servers)}")
    simulated(plan)
    shifts = placed(offer, clock, queue.horizon, periodic)
    slots, cover = cover_of(shifts, request.edges, periodic)
    costs, rows = np.array([shift.cost for shift in shifts]), (slots[:-1] // interval).astype(int)
    for name, servers in needs.items():
        counts = minimise(
            costs, -cover, -servers[rows], 0 * costs, most_of(shifts), seconds=time_limit
        ).values
        print(
            f"  shifts that cover {name}: cost {costs @ counts:,.1f}, {verdict(slots[:-1], cover @ counts)}"
        )
    roster = grand.schedule(queue, shifts, target, periodic, interval=interval, time_limit=time_limit)
    print(
        f"  grand.schedule: cost {roster.cost:,.1f}, bound {roster.lower_bound:,.1f}, "
        f"{verdict(roster.time, roster.servers)}{', timed out' * roster.timed_out}"
    )
    simulated(roster)


def main():
    places = {place.__name__: place for place in (bank, emergency, clinic)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", choices=places)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else places:
        print(f"{name} ({cases.source(arguments.data)})", flush=True)
        compare(*places[name](arguments.data), arguments.time_limit)


if __name__ == "__main__":
    main()
