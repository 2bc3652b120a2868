"""The demand profiles that benchmarks run on: from the public files, or generated at the same size."""

import csv
from datetime import datetime

import numpy as np

import grand


def source(data):
    """What to record beside a figure, so that nobody takes a generated profile for the real one."""
    return "public data" if data else "generated profile of the same size"


def bank_calls(data):
    """Calls per 5 minutes on 3 March 2003, 07:00 to 21:05 (Weinberg, Brown and Stroud 2007)."""
    if data is None:
        shape = np.interp(np.arange(169), [0, 12, 30, 45, 110, 130, 168], [90, 130, 370, 390, 290, 150, 70])
        return np.random.default_rng(1).poisson(shape * 41257 / shape.sum()).astype(float)
    with open(data / "bank_calls_5min.csv") as file:
        rows = csv.DictReader(file)
        return np.array([float(row["Calls"]) for row in rows if row["DateTime"].startswith("2003-03-03")])


def bank_day(data, **changes):
    """The bank's day in minutes: 280 agents, 4 minutes a call, 3 minutes of patience."""
    calls = bank_calls(data)
    queue = grand.Queue(horizon=5 * len(calls), arrival_rate=calls / 5, servers=280, service=4, patience=3)
    return queue.replace(**changes)


def emergency_week(data):
    """Mean arrivals in each hour of the week, from Monday 00:00 UTC (Rostami-Tabar's emergency department)."""
    if data is None:
        return np.tile(np.interp(np.arange(24), [0, 5, 10, 18, 23], [10, 4, 23, 22, 12]), 7)
    totals, weeks = np.zeros(168), np.zeros(168)
    with open(data / "uk_ed_hourly.csv") as file:
        for row in csv.DictReader(file):
            time = datetime.fromisoformat(row["arrival_1h"])
            totals[24 * time.weekday() + time.hour] += float(row["n_attendance"])
            weeks[24 * time.weekday() + time.hour] += 1
    return totals / weeks


def contact_centre_month(data):
    """Calls and their mean handling time in minutes, for each quarter of an hour of March 2023 (pyworkforce)."""
    if data is None:
        day = np.interp(np.arange(96), [0, 16, 40, 70, 95], [12, 3, 110, 90, 15])
        rng = np.random.default_rng(1)
        return rng.poisson(np.tile(day, 31)).astype(float), rng.uniform(5, 8, 96 * 31)
    calls, seconds = np.loadtxt(
        data / "contact_centre_15min.csv", delimiter=",", skiprows=1, usecols=(1, 2)
    ).T
    return calls, np.where(seconds > 0, seconds, seconds.mean()) / 60


def emergency_day(data, shares=(), services=None, **changes):
    """The average day in minutes, with 30 minutes of work for each patient, at an occupancy of about 87%."""
    rates = emergency_week(data).reshape(7, 24).mean(axis=0) / 60
    servers = np.round((rates + np.roll(rates, 1)) / 2 * 30 / 0.89).clip(3)
    withins = (10, 60, 120) if len(shares) == 3 else (0, 10, 60, 120, 240)
    classes = [
        grand.CustomerClass(f"triage {i + 1}", share, within=withins[i], service=services and services[i])
        for i, share in enumerate(shares)
    ]
    queue = grand.Queue(
        horizon=1440, arrival_rate=rates, servers=servers, service=30, classes=classes or None
    )
    return queue.replace(**changes)
