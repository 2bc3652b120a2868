"""Queues with constant staff, in grand and in Ciw. Ciw changes the whole crew whenever staff changes."""

import math

import ciw
import numpy as np

import grand

QUEUES = {
    "M/M/1": grand.Queue(arrival_rate=0.8, servers=1, service=1),
    "M/M/12+M": grand.Queue(arrival_rate=11, servers=12, service=1, patience=2),
    "G/G/5/4+G": grand.Queue(
        arrival_rate=5,
        servers=5,
        service=grand.Lognormal(1, 1.5),
        patience=grand.Uniform(0.2, 1.5),
        interarrival=grand.Gamma(1, 1.7),
        waiting_room=4,
    ),
    "M/G/100+G": grand.Queue(
        arrival_rate=100, servers=100, service=grand.Lognormal(1, 1), patience=grand.Gamma(1, 0.4)
    ),
}


def _law(law, mean):
    if isinstance(law, grand.Lognormal):
        variance = math.log1p(law.scv)
        return ciw.dists.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))
    if isinstance(law, grand.Gamma):
        return ciw.dists.Gamma(1 / law.scv, mean * law.scv)
    if isinstance(law, grand.Uniform):
        return ciw.dists.Uniform(law.low, law.high)
    assert law is None or isinstance(law, grand.Exponential)
    return ciw.dists.Exponential(1 / mean)


def run_ciw(queue, until, seed):
    """Ciw's record of each customer who has left by `until`, from an empty start."""
    extras = {}
    if queue.patience is not None:
        extras["reneging_time_distributions"] = [_law(queue.patience, queue.patience.mean)]
    if queue.waiting_room is not None:
        extras["queue_capacities"] = [queue.waiting_room]
    network = ciw.create_network(
        arrival_distributions=[_law(queue.interarrival, 1 / queue.arrival_rate)],
        service_distributions=[_law(queue.service, queue.service.mean)],
        number_of_servers=[queue.servers],
        **extras,
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return simulation.get_all_records()


def ciw_measures(queue, customers, within, seed, spans=20):
    """From each measure to its steady-state estimate and standard error, by the means of spans of one run."""
    span = customers / queue.arrival_rate / spans
    # The first span warms up, and the last lets the customers of the others leave.
    groups = [[] for _ in range(spans + 2)]
    for record in run_ciw(queue, (spans + 2) * span, seed):
        groups[int(record.arrival_date / span)].append(record)
    found = [_totals(records, span, within) for records in groups[1:-1]]
    return {name: _ratio(*np.array([totals[name] for totals in found]).T) for name in found[0]}


def _totals(records, span, within):
    served = [record for record in records if record.record_type == "service"]
    gave_up = [record for record in records if record.record_type == "renege"]
    return {
        "service_level": (sum(record.waiting_time <= within for record in served), len(records)),
        "mean_wait": (sum(record.waiting_time for record in served), len(served)),
        "p_abandon": (len(gave_up), len(records)),
        "p_blocked": (len(records) - len(served) - len(gave_up), len(records)),
        "mean_queue": (sum(record.waiting_time for record in served + gave_up), span),
        "mean_busy": (sum(record.service_time for record in served), span),
    }


def _ratio(tops, bottoms):
    value = tops.sum() / bottoms.sum()
    return value, (tops - value * bottoms).std(ddof=1) / math.sqrt(len(tops)) / bottoms.mean()
