"""Small random planning problems, and their optima by trying everything. It uses only `grand.solve`."""

import itertools

import numpy as np

import grand

INTERVAL = 30


def small_queue(rng, intervals):
    """With a service time from a tenth of an interval to a whole one, and whether it is periodic."""
    service = float(rng.choice([3, 10, 30]))
    queue = grand.Queue(
        horizon=INTERVAL * intervals,
        arrival_rate=rng.uniform(0.2, 2.5, intervals) / service,
        service=service,
        patience=rng.choice([None, 2 * service]),
    )
    return queue, bool(rng.random() < 0.3)


def small_target(rng, queue, per):
    mean = queue.service.mean
    limits = [
        {"service_level": rng.uniform(0.7, 0.95), "within": mean / 5},
        {"service_level": 0.8, "within": mean / 2, "occupancy": 0.7},
        {"p_abandon": rng.uniform(0.03, 0.1)} if queue.patience else {"mean_wait": mean / 5},
    ]
    return grand.Target(**limits[rng.integers(3)], per=per)


def staffing_case(seed, per="interval", intervals=3):
    rng = np.random.default_rng(seed)
    queue, periodic = small_queue(rng, intervals)
    return queue, small_target(rng, queue, per), periodic


def scheduling_case(seed, per="interval"):
    """Four intervals and four shifts. The third has a break, and the fourth starts inside an interval."""
    rng = np.random.default_rng(seed)
    queue, periodic = small_queue(rng, 4)
    spans = [(0, 60, ()), (60, 60, ()), (0, 120, [(30 * rng.integers(1, 3), 30)]), (15, 75, ())]
    shifts = [
        grand.Shift(f"s{k}", start, length, round(length * rng.uniform(0.6, 1.1)), breaks)
        for k, (start, length, breaks) in enumerate(spans)
    ]
    return queue, shifts, small_target(rng, queue, per), periodic


def meets(queue, servers, target, periodic, interval=INTERVAL):
    """For a queue with arrivals in every interval."""
    # A cycle that is nearly overloaded is slow to solve, and fails even if the longest queues are turned away.
    endless = periodic and queue.patience is None and queue.waiting_room is None
    if endless and not meets(queue.replace(waiting_room=25), servers, target, periodic, interval):
        return False
    try:
        result = grand.solve(
            queue.replace(servers=servers), periodic=periodic, within=target.within, report_every=interval
        )
    except (grand.UnstableError, grand.TooLargeError):
        return False
    found = result.summary if target.per == "horizon" else vars(result)
    if target.mean_wait and (np.isnan(result.mean_wait).any() or "wait for ever" in " ".join(result.notes)):
        return False
    caps = [name for name in ("p_abandon", "mean_wait", "occupancy") if getattr(target, name)]
    kept = [found[name] <= getattr(target, name) for name in caps]
    return all(map(np.all, [*kept, found["service_level"] >= (target.service_level or 0)]))


def on_duty(shifts, counts):
    """The servers in each quarter of an hour of a scheduling case."""

    def works(shift, time):
        at = time - shift.start
        return 0 <= at < shift.length and not any(a <= at < a + b for a, b in shift.breaks)

    return [
        sum(n * works(s, time) for s, n in zip(shifts, counts, strict=True)) for time in range(0, 120, 15)
    ]


def least_cost(costs, found, works):
    """The least cost of any counts that `works` accepts, given that `found` is one such cost."""
    everything = itertools.product(*(range(int(found // cost) + 1) for cost in costs))
    cheaper = sorted((total, counts) for counts in everything if (total := np.dot(costs, counts)) < found)
    return next((total for total, counts in cheaper if works(counts)), found)


def plan_cost(queue, servers, periodic, overtime_cost, change_cost):
    steps = np.abs(np.diff([*servers, servers[0 if periodic else -1]])).sum()
    cost = INTERVAL * sum(servers) + change_cost * steps
    if not overtime_cost:
        return cost
    result = grand.solve(queue.replace(servers=servers), periodic=periodic)
    return cost + overtime_cost * result.summary["overtime"]


def best_plan_cost(queue, target, periodic, found, overtime_cost, change_cost):
    """The least cost of any plan that meets the target, given that `found` is one such cost."""
    everything = itertools.product(range(int(found // INTERVAL) + 1), repeat=round(queue.horizon / INTERVAL))
    for least, servers in sorted((plan_cost(queue, s, periodic, 0, change_cost), s) for s in everything):
        if least < found and meets(queue, servers, target, periodic):
            found = min(found, plan_cost(queue, servers, periodic, overtime_cost, change_cost))
    return found


def best_shift_cost(queue, shifts, target, periodic, found):
    costs = [shift.cost for shift in shifts]
    return least_cost(costs, found, lambda counts: meets(queue, on_duty(shifts, counts), target, periodic))
