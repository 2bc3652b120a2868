"""Uncertain demand against replays of real days, as tables in Markdown.

python -m benchmarks.real_days DATA {weekdays,bank,emergency} [--scale N]

"weekdays" sets predictions beside replays of the same days. The others plan from earlier days only, replay later
ones and roll forward. --scale multiplies the replications, and divides the time between plans.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import grand
from grand.model.uncertainty.history import day_factors

BANK = {"horizon": 840, "service": 4, "patience": 3}
EMERGENCY = {"horizon": 168, "service": 0.5, "patience": 3}
LEVEL = 0.8


def bank_days(data):
    """The counts from 07:00 to 21:00, days by five minutes, and each day's weekday."""
    table = pd.read_csv(data / "bank_calls_5min.csv")
    weekdays = pd.to_datetime(table.DateTime).dt.weekday.to_numpy()[::169]
    return table.Calls.to_numpy(float).reshape(-1, 169)[:, :168], weekdays


def emergency_weeks(data):
    """Weeks by hours, each from Monday 04:00 UTC, when the department is at its emptiest."""
    table = pd.read_csv(data / "uk_ed_hourly.csv")
    times = pd.to_datetime(table.arrival_1h)
    counts = table.n_attendance.set_axis(times).groupby(level=0).sum().asfreq("h", fill_value=0)
    first = int(np.argmax((counts.index.weekday == 0) & (counts.index.hour == 4)))
    counts = counts.to_numpy(float)[first:]
    return counts[: len(counts) // 168 * 168].reshape(-1, 168)


def queues(counts, fields):
    """The mean day of the counts, and the same with their uncertainty."""
    mean = grand.Queue(arrival_rate=counts.mean(axis=0) * counts.shape[1] / fields["horizon"], **fields)
    factors = day_factors(counts)
    return mean, mean.replace(uncertainty=None if factors is None else grand.Outcomes(factors))


def weekdays(data, scale):
    counts, days = bank_days(data)
    print(
        "| Days | Size | Mean day | Predicted | Replayed | Tenth percentile | Replayed |\n|---|--:|"
        + "--:|" * 5
    )
    for share, replications in ((1.0, 6), (0.05, 24)):
        thinned = np.random.default_rng(1).binomial(counts.astype(int), share).astype(float)
        for day, name in enumerate(("Monday", "Tuesday", "Wednesday", "Thursday", "Friday")):
            own = thinned[days == day]
            mean, unsure = queues(own, BANK)
            plan = grand.staff(mean, grand.Target(service_level=LEVEL, within=1 / 3), 30)
            rows = {"within": 1 / 3, "report_every": 30}
            both = (
                grand.solve(unsure.replace(servers=plan.servers), **rows),
                grand.replay(plan.result.queue, own, replications=replications * scale, **rows).pooled,
            )
            levels = [one.summary["service_level"] for one in (plan.result, *both)]
            levels += [one.summary_quantile("service_level", 0.1) for one in both]
            print(
                f"| {len(own)} {name}s | {share:.0%} | {' | '.join(f'{x:.1%}' for x in levels)} |", flush=True
            )


def by_formula(queue, interval, within):
    """The fewest servers that meet the target in each interval, by its steady state."""
    rates = np.reshape(queue.arrival_rate, (round(queue.horizon / interval), -1)).mean(axis=1)
    servers = np.floor(LEVEL * rates * queue.service.mean).astype(int)
    while True:
        result = grand.solve(queue.replace(arrival_rate=rates, servers=servers), method="sipp", within=within)
        if not (short := ~(result.service_level >= LEVEL)).any():
            return servers
        servers = servers + short


def plans(counts, fields, interval, within):
    steps = min(counts.shape[1], round(2 * fields["horizon"] / interval))  # At most two rates in an interval.
    mean, unsure = queues(counts.reshape(len(counts), steps, -1).sum(axis=2), fields)

    def staff(queue, **more):
        return grand.staff(queue, grand.Target(service_level=LEVEL, within=within, **more), interval).servers

    return {
        "Erlang C": by_formula(mean.replace(patience=None), interval, within),
        "Erlang A": by_formula(mean, interval, within),
        "The mean day": staff(mean),
        "90% confidence, every interval": staff(unsure, confidence=0.9),
        "90% confidence, overall": staff(unsure, confidence=0.9, per="horizon"),
    }


def roll(counts, fields, *, window, step, interval, within, replications, hour):
    found = {}
    for first in range(window, len(counts), step):
        later = counts[first : first + step]
        for name, servers in plans(counts[first - window : first], fields, interval, within).items():
            queue = grand.Queue(arrival_rate=1, servers=servers, **fields)
            days = grand.replay(
                queue, later, replications=replications, within=within, report_every=interval
            ).days
            found.setdefault(name, []).extend(
                (
                    servers.sum() * interval / hour,
                    day.summary["arrivals"],
                    day.summary["service_level"],
                    np.mean(~(day.service_level < LEVEL)),
                )
                for day in days
            )
    print(f"{len(counts) - window} replayed, in steps of {step}, each planned from the {window} before.\n")
    print("| Plan | Hours | Service level | Meet 80% overall | Meet it throughout | Intervals that meet it |")
    print("|---|" + "--:|" * 5)
    for name, rows in found.items():
        hours, arrivals, levels, intervals = np.transpose(rows)
        shares = np.mean(levels >= LEVEL), np.mean(intervals == 1), intervals.mean()
        pooled = np.average(levels, weights=arrivals)
        print(f"| {name} | {hours.mean():,.0f} | {pooled:.1%} | {' | '.join(f'{x:.0%}' for x in shares)} |")


def bank(data, scale):
    counts, days = bank_days(data)
    midweek, sizes = counts[(days >= 1) & (days <= 3)], {"window": 41, "step": -(-20 // scale)}
    roll(midweek, BANK, **sizes, interval=30, within=1 / 3, replications=4 * scale, hour=60)


def emergency(data, scale):
    sizes = {"window": 52, "step": -(-70 // scale)}
    roll(emergency_weeks(data), EMERGENCY, **sizes, interval=1, within=0.25, replications=6 * scale, hour=1)


def main():
    studies = {study.__name__: study for study in (weekdays, bank, emergency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--scale", type=int, default=1)
    arguments = parser.parse_args()
    studies[arguments.study](arguments.data, arguments.scale)


if __name__ == "__main__":
    main()
