"""Logs of a queue whose truth is known, from a simulator that shares nothing with `grand`."""

import heapq
from datetime import datetime, timedelta

import numpy as np

HEADINGS = ("Call ID", "Arrival time", "Wait (s)", "Talk time (s)", "Outcome", "Agent")
MONDAY = datetime(2024, 3, 4)


def invented_calls(days, rates, agents, *, opening=9, service=180, scv=1.2, patience=150, seed=1):
    """Rows under HEADINGS, for each hour's calls and agents. Service is lognormal and patience exponential."""
    random, sigma, number = np.random.default_rng(seed), np.sqrt(np.log1p(scv)), 1000
    for day in days:
        start = MONDAY + timedelta(days=day, hours=opening)
        hours = np.repeat(np.arange(len(rates)), random.poisson(rates))
        arrivals = np.sort(3600 * hours + random.integers(0, 3600, len(hours))).tolist()
        talks = np.ceil(service * random.lognormal(-(sigma**2) / 2, sigma, len(hours))).astype(int).tolist()
        limits = np.ceil(random.exponential(patience, len(hours))).astype(int).tolist()
        free = [(0, agent) for agent in range(max(agents))]
        for arrival, talk, limit in zip(arrivals, talks, limits, strict=True):
            _send_home(free, arrival, agents)
            number, wait = number + 1, max(free[0][0] - arrival, 0)
            head = (number, start + timedelta(seconds=arrival))
            if wait < limit:
                agent = heapq.heapreplace(free, (arrival + wait + talk, free[0][1]))[1]
                yield (*head, wait, talk, "Answered", f"A{agent + 1:02}")
            else:
                yield (*head, limit, "", "Abandoned", "")


def _send_home(free, now, agents):
    """Put off, until the next hour, each agent who is first in line but off duty."""
    while free[0][1] >= agents[min(hour := max(free[0][0], now) // 3600, len(agents) - 1)]:
        heapq.heapreplace(free, (3600 * (hour + 1) if hour + 1 < len(agents) else 10**9, free[0][1]))


def write_log(path, rows, headings=HEADINGS):
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(headings) + "\n")
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)
    return path
