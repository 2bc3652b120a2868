"""The 162 instances of Creemers et al. (2014), Table 1, with reference values of their periodic steady state.

Times are minutes; the references have `report_every=10, within=10`. They come from the frontier method
with extrapolation, checked by simulation, and are good to the WRE in ACCURACY.
"""

import lzma
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import grand

OPTIONS = {"periodic": True, "report_every": 10, "within": 10}
ACCURACY = {
    "mean_queue": 1e-4,
    "var_queue": 1e-4,
    "p_delay": 1e-4,
    "p_late": 1e-4,
    "service_level": 1e-4,
    "p_abandon": 6e-4,
    "mean_wait": 3e-4,
}


class Instance(NamedTuple):
    services_per_hour: float
    abandon_ratio: float
    mean_servers: float
    load: float
    scv: float

    def queue(self, name="paper_grid"):
        """For "lognormal_patience", arrivals are Poisson and patience is lognormal."""
        service = 60 / self.services_per_hour
        lognormal = name == "lognormal_patience"
        return grand.Queue(
            horizon=1440,
            arrival_rate=wave(self.load * self.mean_servers / service, 144),
            servers=np.floor(wave(self.mean_servers, 48) + 0.5),
            service=grand.TwoMoment(service, self.scv),
            patience=(grand.Lognormal if lognormal else grand.TwoMoment)(
                service / self.abandon_ratio, self.scv
            ),
            interarrival=None if lognormal else grand.TwoMoment(1, self.scv),
        )


LARGEST = Instance(6, 0.5, 10, 0.95, 0.5)


def wave(mean, size):
    sines = np.sin(2 * np.pi * np.arange(size + 1) / size)
    return mean / 2 * (2 + 0.5 * sines[:-1] + 0.5 * sines[1:])


@cache
def references(name="paper_grid"):
    """From each Instance to its reference measures."""
    with lzma.open(Path(__file__).parent / "data" / f"{name}.csv.xz", "rt") as file:
        columns = file.readline().strip().split(",")
        blocks = np.loadtxt(file, delimiter=",").reshape(-1, 144, len(columns))
    return {
        Instance(*block[0, :5].tolist()): {measure: block[:, columns.index(measure)] for measure in ACCURACY}
        for block in blocks
    }


def wre(values, exact):
    return np.abs(values - exact).sum() / np.abs(exact).sum()
