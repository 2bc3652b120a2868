"""Predictions for a bank's call centre beside what happened, by priority, as a table in Markdown.

python -m benchmarks.backtest_classes LOG [--replications N]

LOG is February 1999 of the Anonymous Bank data (Guedj and Mandelbaum, Technion). Each weekday is simulated from its
own calls and inferred staff. Priority 2 is the highest.
"""

import argparse
import dataclasses
import warnings

import numpy as np
import pandas as pd

import grand
from benchmarks.backtest import ROW, WEEKDAYS


def days_of(queue):
    rates = np.array(queue.arrival_rate)
    busy = np.flatnonzero(rates)
    for spell in np.split(busy, np.flatnonzero(np.diff(busy) * ROW > 180) + 1):
        rows = slice(spell[0], spell[-1] + 1)
        classes = [
            dataclasses.replace(one, share=one.share[rows]) if isinstance(one.share, tuple) else one
            for one in queue.classes
        ]
        yield queue.replace(
            horizon=ROW * len(rates[rows]),
            arrival_rate=rates[rows],
            servers=queue.servers[rows],
            classes=classes,
        )


def totals(arrivals, p_abandon, mean_wait):
    served = np.nan_to_num(arrivals * (1 - p_abandon))
    return np.array([arrivals.sum(), served.sum(), np.nansum(served * mean_wait)])


def cell(arrivals, served, wait):
    return f"{1 - served / arrivals:.1%}, {60 * wait / served:.0f} s"


def weekday_calls(log):
    calls = pd.read_csv(log, sep="\t").query("outcome == 'AGENT' or (outcome == 'HANG' and q_time > 0)")
    day = pd.to_datetime(calls.date.astype(str), format="%y%m%d")
    start = day + pd.to_timedelta(calls.q_start)
    calls = calls.assign(start=start, stop=start + pd.to_timedelta(calls.q_time, "s"))
    return calls[~day.dt.day_of_week.isin([4, 5])]


def out_of_turn(calls):
    """Of the lower calls that were answered from the queue, the share taken while one of priority 2 waited."""
    queued, slack = calls[calls.q_time > 0], pd.Timedelta(seconds=2)
    high, taken = queued[queued.priority == 2], queued.query("priority < 2 and outcome == 'AGENT'").stop
    come = np.searchsorted(np.sort(high.start), taken - slack)
    return (come > np.searchsorted(np.sort(high.stop), taken + slack)).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("--replications", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    fit = grand.fit_log(
        arguments.log, day=WEEKDAYS, average="none", class_column="priority", priority="2,1,0"
    )
    results = [
        grand.simulate(day, replications=arguments.replications, seed=seed)
        for seed, day in enumerate(days_of(fit.queue))
    ]
    seen, measures = fit.to_frame(), ("arrivals", "p_abandon", "mean_wait")
    print(
        "| Priority | Calls | Observed | Predicted | Queued, observed | Predicted |\n|---|--:|--:|--:|--:|--:|"
    )
    for name in (*fit.by_class, None):
        observed = totals(*(seen[f"{name}.{key}" if name else key].to_numpy() for key in measures))
        parts = [result.by_class[name] if name else result for result in results]
        predicted = sum(totals(*(getattr(part, key) for key in measures)) for part in parts)
        at_once = sum(part.summary["service_level"] * part.summary["arrivals"] for part in parts)
        queued = fit.by_class.get(name, fit.summary)["queued"] / observed[0]
        cells = cell(*observed), cell(*predicted), f"{queued:.0%}", f"{1 - at_once / predicted[0]:.0%}"
        print(f"| {name or 'All'} | {observed[0]:,.0f} | {' | '.join(cells)} |")
    print(
        f"\nLower calls taken from the queue while a priority 2 waited: {out_of_turn(weekday_calls(arguments.log)):.0%}"
    )


if __name__ == "__main__":
    main()
