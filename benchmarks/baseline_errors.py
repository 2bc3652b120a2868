"""The errors of the baselines against exact answers, as the tables of docs/baselines.md.

python -m benchmarks.baseline_errors [--data FOLDER]
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import grand
from benchmarks import cases
from grand.baselines.stationary.kimura import CHOICES
from tests import paper_grid

VARYING = ("sipp", "psa", "lagged_psa", "mol", "infinite_server")
LIMITS = (
    "erlang",
    "engineering",
    "fluid",
    "fluid_markov",
    "diffusion",
    "dga",
    "dga_g",
    "tga",
    "tga_g",
    "tga_g_scv",
)


def shape(mean, scv):
    return grand.Erlang(mean, round(1 / scv)) if scv <= 1 else grand.Hyperexponential(mean, scv)


def print_table(title, columns, rows):
    print(f"\n{title}\n\n| Method | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for method, cells in rows.items():
        print(f"| `{method}` | {' | '.join(cells)} |")


def percent(error):
    return "unbounded" if np.isinf(error) else f"{error:.1%}" if error < 1 else f"{error:.0%}"


def steady_errors(title, queues, methods, measures):
    """The median and the worst relative error of each method, over the queues that it takes."""
    errors = {method: {measure: [] for measure in measures} for method in methods}
    for queue in queues:
        exact = grand.steady_state(queue)
        assert exact.error < 5e-3, exact
        assert "exact for" in exact.formula, exact
        for method in methods:
            try:
                found = grand.steady_state(queue, method=method).summary
            except grand.UnsupportedError:
                continue
            for measure in found.keys() & measures:
                errors[method][measure].append(abs(found[measure] / exact.summary[measure] - 1))
    rows = {
        method: [f"{percent(np.median(e))} / {percent(max(e))}" if e else "" for e in row.values()]
        for method, row in errors.items()
    }
    print_table(f"{title} ({len(queues)} queues), median / worst", [f"`{name}`" for name in measures], rows)


def patient_queues(gap_scvs):
    return [
        grand.Queue(
            arrival_rate=rho * servers, servers=servers, service=shape(1, cs2), interarrival=shape(1, ca2)
        )
        for servers, rho, ca2, cs2 in itertools.product((2, 10, 20), (0.7, 0.9), gap_scvs, (0.5, 1.5, 4))
    ]


def impatient_queues(rhos):
    return [
        grand.Queue(
            arrival_rate=rho * 50,
            servers=50,
            service=shape(1, cs2),
            patience=patience,
            interarrival=shape(1, ca2),
        )
        for rho, ca2, cs2 in itertools.product(rhos, (0.5, 1, 2), (0.5, 1, 2))
        for patience in ([1, 4, grand.Lognormal(2, 1), grand.Erlang(2, 2)] if ca2 == cs2 == 1 else [1, 4])
    ]


def varying_errors(title, queue, **options):
    found = grand.compare(queue, methods=VARYING, **options)
    measures = ("mean_queue", "p_delay", "service_level", "mean_wait", "p_abandon")
    rows = {
        method: [
            percent(found.errors[method][name]) if name in found.errors[method] else "" for name in measures
        ]
        for method in VARYING
    }
    print_table(f"{title}, against {found.reference}", [f"`{name}`" for name in measures], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the public data files")
    data = parser.parse_args().data
    for title, scvs in (("gaps of scv 0.25 to 1", (0.25, 0.5, 1)), ("gaps of scv 1.5 to 4", (1.5, 2, 4))):
        steady_errors(f"No abandonment, {title}", patient_queues(scvs), ["erlang", *CHOICES], ["mean_wait"])
    steady_errors("No abandonment", patient_queues((0.5, 1, 2)), ["erlang", "halfin_whitt"], ["p_delay"])
    measures = ["mean_queue", "var_queue", "p_delay", "p_abandon"]
    steady_errors("Overloaded", impatient_queues((1.05, 1.2)), LIMITS, measures)
    steady_errors("Underloaded", impatient_queues((0.95,)), ["erlang", "engineering", "tga"], measures)
    varying_errors(f"The bank's day ({cases.source(data)})", cases.bank_day(data), within=1 / 3)
    hour_long = paper_grid.Instance(services_per_hour=1, abandon_ratio=0.5, mean_servers=10, load=0.95, scv=1)
    varying_errors("A day of hour-long services", hour_long.queue(), **paper_grid.OPTIONS)


if __name__ == "__main__":
    main()
