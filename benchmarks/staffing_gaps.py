"""`staff` and `schedule` against exhaustive search, on small random cases.

python -m benchmarks.staffing_gaps [--cases 20]
"""

import argparse
from functools import cache
from unittest import mock

import numpy as np

import grand
from tests.planning import exhaustive

# Of overtime, and of a change.
COSTS = 1.5, 5.0


def plan_cost(seed, per):
    queue, target, periodic = exhaustive.staffing_case(seed, per)
    plan = grand.staff(
        queue, target, exhaustive.INTERVAL, periodic, overtime_cost=COSTS[0], change_cost=COSTS[1]
    )
    assert exhaustive.meets(queue, plan.servers, target, periodic)
    return exhaustive.plan_cost(queue, plan.servers, periodic, *COSTS)


@cache
def staffed(seed, per):
    found = plan_cost(seed, per)
    return found, exhaustive.best_plan_cost(*exhaustive.staffing_case(seed, per), found, *COSTS), np.nan


def staffed_as_if_large(seed, per):
    """Without the trial of the nearest plans, which only cases of a few intervals get."""
    with mock.patch("grand.planning.staffing.search._FEW_SLOTS", 0):
        found = plan_cost(seed, per)
    return found, *staffed(seed, per)[1:]


def scheduled(seed, per):
    queue, shifts, target, periodic = exhaustive.scheduling_case(seed, per)
    roster = grand.schedule(queue, shifts, target, periodic, time_limit=None)
    assert exhaustive.meets(queue, exhaustive.on_duty(shifts, roster.counts), target, periodic)
    best = exhaustive.best_shift_cost(queue, shifts, target, periodic, roster.cost)
    return roster.cost, best, roster.lower_bound


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20)
    cases = parser.parse_args().cases
    for name, run in ("staff", staffed), ("staff as if large", staffed_as_if_large), ("schedule", scheduled):
        for per in "interval", "horizon":
            found, best, bound = np.array([run(seed, per) for seed in range(cases)]).T
            gaps = (found / best - 1).round(6)
            print(
                f"{name}, per {per}: optimal in {(gaps == 0).sum()} of {cases}, mean gap {gaps.mean():.1%}, "
                f"largest {gaps.max():.1%}, bound above the optimum in {(bound > best).sum()}; "
                f"seeds with a gap: {np.flatnonzero(gaps).tolist()}",
                flush=True,
            )


if __name__ == "__main__":
    main()
