"""The papers' printed tables, and the queues behind their rows."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import grand


def rows(name, keep=lambda row: True):
    """The rows of a table as pytest parameters."""
    with open(Path(__file__).parents[1] / "data" / f"{name}.csv") as file:
        return [
            pytest.param(row, id=f"{i}-{row['method']}-{row['measure']}")
            for i, row in enumerate(csv.DictReader(file), start=2)
            if keep(row)
        ]


def check(value, row, rel=2e-6):
    """Within the tolerance of the printed value, and near the one that was recomputed to seven digits."""
    assert abs(value - float(row["printed"])) <= float(row["abs_tol"]) * (1 + 1e-9)
    assert value == pytest.approx(float(row["computed"]), rel=rel, abs=1e-9)


def erlang_mix(scv):
    phases = math.ceil(1 / scv)
    short = (phases * scv - math.sqrt(phases * (1 + scv) - phases**2 * scv)) / (1 + scv)
    initial = np.append([1 - short, short], np.zeros(phases - 2))
    return grand.PhaseType(initial, (phases - short) * (np.eye(phases, k=1) - np.eye(phases)))


def modulated(k):
    """The Markov-modulated Poisson process of Liu, Whitt and Yu (2016), section 5.1.2."""
    switching = k * np.array([[-2, 2, 0], [1, -2.5, 1.5], [0, 1, -1]])
    levels = np.diag([3, 1, 1 / 3])
    return grand.MarkovArrivals(switching - levels, levels)


def law(row, part):
    family, mean, scv = row[f"{part}_family"], float(row.get(f"{part}_mean", 1)), float(row[f"{part}_scv"])
    if family == "h2":
        chance = float(row["patience_p"])
        rates = [float(row["patience_rate1"]), float(row["patience_rate2"])]
        return grand.PhaseType([chance, 1 - chance], -np.diag(rates))
    return {
        "exponential": lambda: grand.Exponential(mean),
        "deterministic": lambda: grand.Deterministic(mean),
        "erlang": lambda: grand.Erlang(mean, round(1 / scv)),
        "erlang_mix": lambda: erlang_mix(scv),
        "gamma": lambda: grand.Gamma(mean, scv),
        "unspecified": lambda: grand.Gamma(mean, scv),
        "h2_balanced": lambda: grand.Hyperexponential(mean, scv),
        "lognormal": lambda: grand.Lognormal(mean, scv),
        "mmpp": lambda: modulated(float(row["mmpp_k"])),
    }[family]()


def queue_of(row):
    room = row.get("waiting_room", "inf")
    return grand.Queue(
        arrival_rate=float(row["arrival_rate"]),
        servers=int(row["servers"]),
        service=law(row, "service"),
        interarrival=law(row, "arrival"),
        patience=law(row, "patience") if "patience_family" in row else None,
        waiting_room=None if room == "inf" else int(float(room)),
    )
