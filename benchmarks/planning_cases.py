"""Planning problems at the sizes that users bring. Times are in minutes."""

from typing import NamedTuple

import numpy as np

import grand
from benchmarks import cases

CALLS = grand.Target(service_level=0.8, within=1 / 3)


class Case(NamedTuple):
    queue: grand.Queue
    target: grand.Target
    interval: float
    periodic: bool = False

    def plan(self, **options):
        return grand.staff(self.queue, self.target, self.interval, self.periodic, **options)

    @property
    def options(self):
        return {"periodic": self.periodic, "report_every": self.interval, "within": self.target.within}


def agents(data, peak, patience):
    """The bank's day, scaled so that the busiest half-hour takes about `peak` agents."""
    rates = cases.bank_calls(data) / 5
    rates *= (peak - np.sqrt(peak)) / (4 * np.convolve(rates, np.ones(6) / 6).max())
    service = grand.Lognormal(4, 2)
    queue = grand.Queue(
        horizon=5 * len(rates), arrival_rate=rates, service=service, patience=3 if patience else None
    )
    return Case(queue, CALLS, 30)


def emergency(data, patience):
    queue = grand.Queue(
        horizon=168 * 60,
        arrival_rate=cases.emergency_week(data) / 60,
        service=grand.Lognormal(40, 1),
        patience=240 if patience else None,
    )
    return Case(queue, grand.Target(service_level=0.8, within=30), 60, periodic=True)


def beds(data, patience):
    """The emergency department's mean day, with stays of six hours."""
    rates = cases.emergency_week(data).reshape(7, 24).mean(axis=0) / 60
    queue = grand.Queue(
        horizon=24 * 60,
        arrival_rate=rates,
        service=grand.Lognormal(360, 0.5),
        patience=480 if patience else None,
    )
    return Case(queue, grand.Target(service_level=0.9, within=60), 60, periodic=True)


def vaccination(data, patience):
    """Service that hardly varies, which no fit by a few phases can follow."""
    queue = grand.Queue(
        horizon=480,
        arrival_rate=np.array([72, 114, 126, 96, 78, 114, 120, 60]) / 60,
        service=grand.Lognormal(5, 0.05),
        patience=30 if patience else None,
    )
    return Case(queue, grand.Target(service_level=0.9, within=5), 60)


def all_cases(data):
    found = {}
    for patience in (True, False):
        suffix = ", patience" * patience
        found |= {f"{peak} agents{suffix}": agents(data, peak, patience) for peak in (10, 30, 100, 300)}
        found |= {f"{make.__name__}{suffix}": make(data, patience) for make in (emergency, beds, vaccination)}
    return found


def month(data, days=31):
    calls, handling = (values[: 96 * days] for values in cases.contact_centre_month(data))
    queue = grand.Queue(horizon=15 * len(calls), arrival_rate=calls / 15, service=handling, patience=3)
    return Case(queue, CALLS, 15)


def fitted_week(data):
    """What `grand fit` makes of a bank's log (Guedj and Mandelbaum): handling times and patience as observed."""
    if data is None:
        day = np.interp(np.arange(48), [0, 13, 20, 32, 47], [0.02, 0.05, 2, 1.7, 0.3])
        service, patience = grand.Lognormal(3, 1.5), grand.Weibull(7, 2)
        queue = grand.Queue(
            horizon=168 * 60, arrival_rate=np.tile(day, 7), service=service, patience=patience
        )
        return Case(queue, CALLS, 30, periodic=True)
    fit = grand.fit_log(data / "anonymous_bank_1999_02.txt")
    return Case(fit.queue, CALLS, 30, fit.periodic)
