"""Predictions for a bank's call centre beside what happened, hour by hour, as tables in Markdown.

python -m benchmarks.backtest LOG [--plot FILE]

LOG is February 1999 of the Anonymous Bank data (Guedj and Mandelbaum, Technion). Its weekdays are Sunday to
Thursday.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import grand

WEEKDAYS = "Sun..Thu"
HOURS = range(7, 24)
ROW = 30
METHODS = {"grand": "#0072b2", "grand, one law": "#56b4e9", "Erlang A": "#009e73", "Erlang C": "#e69f00"}


def hour_of(times, start):
    return (int(start[-5:-3]) * 60 + int(start[-2:]) + times) // 60 % 24


def by_hour(rows):
    """The share who abandon and the mean wait of those served, in seconds: for each hour, and for all."""
    served = rows.arrivals * (1 - rows.p_abandon)
    sums = pd.DataFrame({"calls": rows.arrivals, "served": served, "wait": 60 * served * rows.mean_wait})
    sums = sums.groupby(rows.hour.astype(int)).sum().loc[list(HOURS)]
    sums.loc["All"] = sums.sum()
    return pd.DataFrame(
        {"calls": sums.calls, "p_abandon": 1 - sums.served / sums.calls, "mean_wait": sums.wait / sums.served}
    )


def days_of(fit):
    """A queue for each day that has calls, from its first calls to its last, with the time of its start."""
    rates, servers = np.array(fit.queue.arrival_rate), np.array(fit.queue.servers)
    busy = np.flatnonzero(rates)
    for spell in np.split(busy, np.flatnonzero(np.diff(busy) * ROW > 180) + 1):
        rows = slice(spell[0], spell[-1] + 1)
        changes = {"arrival_rate": rates[rows], "servers": servers[rows], "horizon": ROW * len(rates[rows])}
        if isinstance(fit.queue.service, tuple):
            changes["service"] = fit.queue.service[rows]
        yield ROW * spell[0], fit.queue.replace(**changes)


def predicted(fit, solve):
    frames = []
    for offset, queue in days_of(fit):
        rows = solve(queue).to_frame()
        frames.append(rows.assign(hour=hour_of(rows.time + offset, fit.start)))
    return pd.concat(frames, ignore_index=True)


def side_by_side(log, average):
    """All but "one law" get the same calls, staff and mean handling times."""
    fit = grand.fit_log(log, day=WEEKDAYS, average=average)
    varied = grand.fit_log(log, day=WEEKDAYS, average=average, service="gamma", vary_service=True)
    patience = grand.fit_log(log, day=WEEKDAYS, patience="exponential").queue.patience

    def erlang(queue, patience):
        return grand.solve(
            queue.replace(service=[law.mean for law in queue.service], patience=patience), method="sipp"
        )

    seen = fit.to_frame()
    rows = {
        "grand": predicted(varied, grand.solve),
        "grand, one law": predicted(fit, grand.solve),
        "Erlang A": predicted(varied, lambda queue: erlang(queue, patience)),
        "Erlang C": predicted(varied, lambda queue: erlang(queue, None)),
    }
    unbounded = np.isinf(rows["Erlang C"].mean_wait)
    print(
        f"\nWith average={average}, Erlang C has no steady state in {unbounded.sum()} of {len(unbounded)} rows."
    )
    observed = by_hour(seen.assign(hour=hour_of(seen.time, fit.start)))
    return {"Observed": observed} | {name: by_hour(frame) for name, frame in rows.items()}


def cell(p_abandon, mean_wait):
    return f"{p_abandon:.1%}, " + ("unbounded" if np.isinf(mean_wait) else f"{mean_wait:,.0f} s")


def print_table(tables):
    """Each cell has the share who abandon, then the mean wait in seconds."""
    measures, observed = ("p_abandon", "mean_wait"), tables["Observed"]
    print(f"\n| Hour | {' | '.join(tables)} |\n|---|{'--:|' * len(tables)}")
    for hour in observed.index:
        cells = (cell(*(table[measure][hour] for measure in measures)) for table in tables.values())
        print(f"| {hour if hour == 'All' else f'{hour:02}:00'} | {' | '.join(cells)} |")
    misses = [(tables[name] - observed).drop("All").abs().mean() for name in METHODS]
    print(f"| Mean miss by hour | | {' | '.join(cell(miss.p_abandon, miss.mean_wait) for miss in misses)} |")


def print_sensitivity(log):
    """How much hangs on the inferred staff, and on what the model leaves out."""
    fit = grand.fit_log(log, day=WEEKDAYS, service="gamma", vary_service=True)
    present = np.maximum(np.floor(fit.to_frame().agents_present + 0.5), 1)
    available = np.array(fit.queue.servers)
    print(f"\nVariance of the counts over their mean: {fit.summary['dispersion']:.1f}")
    print(f"Peakedness: {fit.summary['peakedness']:.2f}\n{fit.notes[1]}")
    for label, staff in (
        ("as fitted", available),
        ("present", present),
        ("one fewer", np.maximum(available - 1, 1)),
    ):
        summary = grand.solve(fit.queue.replace(servers=staff)).summary
        print(
            f"Average day, staff {label}: {summary['p_abandon']:.1%} abandon, {60 * summary['mean_wait']:.0f} s"
        )
    unsure = grand.fit_log(log, day=WEEKDAYS, service="gamma", vary_service=True, uncertainty="history").queue
    result = grand.solve(unsure, tol=0.01)
    low, high = result.summary_quantile("p_abandon", [0.1, 0.9])
    print(
        f"With uncertainty: {result.summary['p_abandon']:.1%} abandon, {60 * result.summary['mean_wait']:.0f} s. "
        f"Eight days in ten have from {low:.1%} to {high:.1%}."
    )
    calls = pd.read_csv(log, sep="\t")
    weekday = pd.to_datetime(calls.date.astype(str), format="%y%m%d").dt.day_of_week
    calls = calls[~weekday.isin([4, 5]) & (calls.outcome != "PHANTOM")]
    for priority, queued in calls[calls.q_time > 0].groupby("priority"):
        served = queued.outcome == "AGENT"
        print(
            f"Priority {priority}: {len(queued):,} queued, {1 - served.mean():.1%} hung up, "
            f"and the rest waited {queued.q_time[served].mean():.0f} s"
        )


def plot(path, average_day, each_day):
    figure = Figure((9.5, 5.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    measures = (("p_abandon", 100, "Abandon (%)", 22), ("mean_wait", 1, "Mean wait of those served (s)", 150))
    for row, (measure, size, label, top) in zip(grid, measures, strict=True):
        for axes, tables in zip(row, (average_day, each_day), strict=True):
            for name, colour in {"Observed": "black", **METHODS}.items():
                values = size * tables[name][measure].drop("All").replace(np.inf, np.nan)
                axes.plot(
                    HOURS, values, ".-", color=colour, label=name, linewidth=2 if name == "Observed" else 1.3
                )
            axes.set(
                ylim=(-0.02 * top, top), xticks=HOURS[::4], xticklabels=[f"{h:02}:00" for h in HOURS[::4]]
            )
            axes.grid(color="#e3e7ec")
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(label)
    grid[0, 0].set_title("From the average weekday", loc="left")
    grid[0, 1].set_title("From each day's own calls and staff", loc="left")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("--plot", help="write a picture to this file")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "From day to day|The mean handling time changes")
    average_day, each_day = (side_by_side(arguments.log, average) for average in ("day", "none"))
    print_table(average_day)
    print_table(each_day)
    print_sensitivity(arguments.log)
    if arguments.plot:
        plot(arguments.plot, average_day, each_day)


if __name__ == "__main__":
    main()
