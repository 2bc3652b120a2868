"""The error that `auto` expects of its closest fits, beside the true one, for times that hardly vary.

python -m benchmarks.fit_errors

The truth is a simulation of the laws as they are. Figures are the WRE of the mean wait.
"""

import itertools

import numpy as np

import grand
from grand.methods.auto.choice import Chooser
from grand.model.request import make_request
from tests.paper_grid import wre

FIXED, TIGHT, NARROW = grand.Deterministic(1), grand.Lognormal(1, 0.05), grand.Lognormal(1, 0.25)
# Service, and the gaps between arrivals.
LAWS = [(FIXED, None), (TIGHT, None), (1, FIXED), (NARROW, FIXED), (NARROW, TIGHT)]
DEMAND = np.array([0.6, 1.0, 0.95, 0.75, 0.9])
OPTIONS = {"report_every": 4}
CUSTOMERS = 4e6


def main():
    ratios = []
    for servers, patience, (service, gaps) in itertools.product((1, 3), (None, 1), LAWS):
        queue = grand.Queue(
            horizon=40,
            arrival_rate=DEMAND * servers,
            servers=servers,
            service=service,
            patience=patience,
            interarrival=gaps,
        )
        chooser = Chooser(make_request(queue, **OPTIONS))
        choice = chooser.best()
        fitted = chooser.prepared(choice).solve(chooser.request)
        size = int(CUSTOMERS / chooser.request.customers)
        error = wre(fitted.mean_wait, grand.simulate(queue, replications=size, seed=1, **OPTIONS).mean_wait)
        ratios.append(error / choice.error)
        print(
            f"{servers:3} {patience!s:5}{service!s:32}{gaps!s:32}expected {choice.error:.3f}, true {error:.3f}"
        )
    print(
        "True over expected: least {:.1f}, median {:.1f}, most {:.1f}".format(
            *np.quantile(ratios, [0, 0.5, 1])
        )
    )


if __name__ == "__main__":
    main()
