"""The simulation results printed by Liu, Whitt and Yu (2016) and Pang and Whitt (2012), and ours for them.

Mean service is 1. `abs_tol` covers the paper's error and rounding; `computed` is an exact value or, with
`computed_half_width`, a separate simulation.
"""

import csv
from pathlib import Path

import numpy as np
from scipy import stats

import grand

RUNS = 10
_OUTCOME = ("measure", "printed", "abs_tol", "computed", "computed_half_width")


def models():
    """Each model, as a dict of its parameters, with its printed rows."""
    found = {}
    with open(Path(__file__).parents[1] / "data" / "published_simulations.csv") as file:
        for row in csv.DictReader(file):
            key = tuple((name, value) for name, value in row.items() if name not in _OUTCOME)
            found.setdefault(key, []).append(row)
    return [(dict(key), rows) for key, rows in found.items()]


def estimate(model, customers, seed):
    """From each measure to its mean over independent runs and the 95% half-width of that mean."""
    queue, options = _queue(model), _options(model)
    cycles = max(round(customers / RUNS / queue.arrival_rate), 1)
    runs, warm_up = [], None
    for run in range(RUNS):
        result = grand.simulate(
            queue, periodic=True, replications=cycles, seed=seed * RUNS + run, warm_up=warm_up, **options
        )
        warm_up = result._end_state.stages[0].cycles - 1  # Found once, and used for the other runs too.
        runs.append(_measures(result))
    values = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    quantile = stats.t.ppf(0.975, RUNS - 1)
    return {name: (v.mean(), quantile * v.std(ddof=1) / np.sqrt(RUNS)) for name, v in values.items()}


def _law(family, mean, scv):
    return {
        "exponential": lambda: grand.Exponential(mean),
        "deterministic": lambda: grand.Deterministic(mean),
        "erlang": lambda: grand.Erlang(mean, round(1 / scv)),
        "lognormal": lambda: grand.Lognormal(mean, scv),
        "h2_balanced": lambda: grand.Hyperexponential(mean, scv),
    }[family]()


def _switching_arrivals(k):
    levels = np.diag([3, 1, 1 / 3])
    switches = np.diag([2 * k, 1.5 * k], 1) + np.diag([k, k], -1)
    return grand.MarkovArrivals(switches - np.diag(switches.sum(axis=1)) - levels, levels)


def _queue(model):
    if model["arrival_family"] == "mmpp":
        gaps = _switching_arrivals(float(model["mmpp_k"]))
    else:
        gaps = _law(model["arrival_family"], 1, float(model["arrival_scv"]))
    patience = None
    if model["patience_family"]:
        patience = _law(model["patience_family"], float(model["patience_mean"]), float(model["patience_scv"]))
    return grand.Queue(
        horizon=1,
        arrival_rate=float(model["arrival_rate"]),
        servers=None if model["servers"] == "inf" else int(model["servers"]),
        service=_law(model["service_family"], 1, float(model["service_scv"])),
        patience=patience,
        interarrival=gaps,
        waiting_room=None if model["waiting_room"] in ("", "inf") else int(model["waiting_room"]),
    )


def _options(model):
    return {
        "infinite_servers": model["servers"] == "inf",
        "repeat_service": float(model["service_repeat_p"] or 0),
        "repeat_interarrival": float(model["arrival_repeat_p"] or 0),
        "earma": (float(model["earma_beta"]), float(model["earma_rho"])) if model["earma_rho"] else None,
    }


def _measures(result):
    queue, summary = result.queue, result.summary
    if np.isinf(result.servers[0]):
        return {"peakedness": result.var_busy[0] / result.mean_busy[0]}
    if queue.patience is None:
        return {"p_delay": summary["p_delay"]}
    waits = np.append(0, np.geomspace(1e-3, 20, 400))
    tail = result.virtual_wait_sf(waits)[0]
    mean_wait = np.trapezoid(tail, waits)
    covariance = result.mean_queue[0] * (
        queue.servers - result.mean_busy[0]
    )  # Nobody waits while a server idles.
    return {
        "mean_queue": summary["mean_queue"],
        "var_queue": result.var_queue[0],
        "mean_in_system": summary["mean_queue"] + summary["mean_busy"],
        "var_in_system": result.var_queue[0] + result.var_busy[0] + 2 * covariance,
        "mean_potential_wait": mean_wait,
        "var_potential_wait": np.trapezoid(2 * waits * tail, waits) - mean_wait**2,
        "p_delay": summary["p_delay"],
        "p_no_delay": 1 - summary["p_delay"],
        "p_delay_customer": 1 - summary["service_level"],
        "p_queue_nonempty": 1 - result.queue_pmf[0, 0],
        "p_abandon": summary["p_abandon"],
        "p_abandon_virtual": -np.trapezoid(tail, queue.patience.sf(waits)),
    }
