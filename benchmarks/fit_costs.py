"""Fit the constants named SECONDS_* behind each engine's `estimated_seconds` to this machine.

    python -m benchmarks.fit_costs [--queues 40] [--longest 2]

A forecast is linear in its constants, so nudging one gives its count of work. The fit is by
non-negative least squares on the relative error. The constants in the source belong to a nominal core: change
them only if the fitted ones differ from them by more than a common factor.
"""

import argparse
import importlib
import pkgutil
import sys
import time
from unittest import mock

import numpy as np
from scipy.optimize import nnls

import grand
from grand.methods.registry import method_of
from grand.model.request import make_request

FOLDERS = {"ctmc": "ctmc", "frontier": "frontier", "grand": "stepwise", "simulation": "simulation"}


def random_request(rng):
    servers, epochs = int(np.exp(rng.uniform(0.7, 6))), int(rng.choice([1, 12, 48]))
    wave = 1 + 0.4 * np.sin(np.linspace(0, 6, epochs))
    queue = grand.Queue(
        horizon=240,
        arrival_rate=(rng.uniform(0.7, 1.1) * servers / 4 * wave).tolist(),
        servers=np.ceil(servers * wave).astype(int).tolist(),
        service=[4, grand.Erlang(4, 2), grand.Erlang(4, 3)][rng.integers(3)],
        patience=float(rng.choice([2, 10])),
    )
    return make_request(queue, periodic=bool(rng.integers(2)), report_every=5, within=0.5)


def counts_of_work(method, request, constants):
    def slope(module, name):
        nudge = 1e-4 * getattr(module, name)
        with mock.patch.object(module, name, getattr(module, name) + nudge):
            return (method.seconds(request) - seconds) / nudge

    seconds = method.seconds(request)
    return [slope(*constant) for constant in constants]


def fit(name, queues, longest):
    method, rng = method_of(name), np.random.default_rng(0)
    package = importlib.import_module(f"grand.engines.{FOLDERS[name]}")
    found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    modules = [importlib.import_module(module.name) for module in found]
    constants = [
        (module, key) for module in modules for key in vars(module) if key.lstrip("_").startswith("SECONDS_")
    ]
    work, seconds = [], []
    for _ in range(50 * queues):
        request = random_request(rng)
        if len(work) < queues and method.seconds(request) <= longest:
            method.solve(request)  # It may have to compile.
            start = time.process_time()
            method.solve(request)
            seconds.append(time.process_time() - start)
            work.append(counts_of_work(method, request, constants))
    if not work:
        sys.exit(f"No queue for {name} is forecast to take under {longest:g} s. Give a larger --longest.")
    relative = np.array(work) / np.array(seconds)[:, None]
    present = np.array([getattr(*constant) for constant in constants])
    fitted = nnls(relative * present, np.ones(len(work)))[0] * present
    print(name)
    for (module, key), old, new, used in zip(
        constants, present, fitted, (relative * present).max(axis=0), strict=True
    ):
        place = f"{module.__name__.split('.', 3)[-1]}.{key}"
        print(f"  {place:<44}{old:>10.2g}{f'{new:.2g}' if used > 1e-9 else 'not met':>10}")
    spans = (
        "{:.2g} to {:.2g}".format(*np.percentile(relative @ values, [5, 95])) for values in (present, fitted)
    )
    print("  Forecast over time, 5th to 95th percentile: {} now, {} fitted".format(*spans))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queues", type=int, default=40, help="for each method")
    parser.add_argument(
        "--longest", type=float, default=2.0, help="skip a queue forecast to take more seconds"
    )
    parser.add_argument("--methods", nargs="+", default=list(FOLDERS), choices=list(FOLDERS))
    options = parser.parse_args()
    for name in options.methods:
        fit(name, options.queues, options.longest)
