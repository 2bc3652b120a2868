"""The two approximations beside the exact chain, and what their notes say: `python -m benchmarks.customer_errors`."""

import itertools
from unittest import mock

import numpy as np

import grand
from grand.engines.common.around import Returning
from grand.engines.ctmc.axes import plan
from grand.methods.registry import METHODS
from grand.model.notes import fit_error
from grand.model.request import make_request
from grand.model.tallies import wre

WAVE = np.array([0.7, 1.0, 1.25, 1.0, 0.8, 0.6])


def merged(queue, **options):
    """As if the full chain were too large."""
    with mock.patch.multiple(plan, _FULL_SECONDS=0.0, _MERGING_GAIN=0.0):
        return grand.solve(queue, method="ctmc", **options)


def fed_back(queue, **options):
    return Returning(METHODS["ctmc"]).solve(make_request(queue, **options))


def merged_classes():
    for servers, means, patiences in [
        (3, (1.5, 1.2, 0.9, 0.6), (np.inf,) * 4),
        (3, (1, 1, 1, 1), (np.inf, 4, 2, 1)),
        (6, (0.6, 0.9, 1.2, 1.3), (3, 3, 1, 1)),
        (6, (2.2, 1, 0.5, 0.3), (np.inf, 2, 2, 0.5)),
    ]:
        classes = [
            grand.CustomerClass(str(i), 0.25, service=mean, patience=patience)
            for i, (mean, patience) in enumerate(zip(means, patiences, strict=True))
        ]
        queue = grand.Queue(horizon=12, arrival_rate=0.8 * servers * WAVE, servers=servers, classes=classes)
        ours, exact = merged(queue, tol=1e-3), grand.solve(queue, method="ctmc", tol=1e-3)
        miss = max(
            wre(part.mean_queue, exact.by_class[name].mean_queue) for name, part in ours.by_class.items()
        )
        yield f"{servers} servers, services {means}, patiences {patiences}", miss, ours


def returns():
    for servers, after, (field, chance) in itertools.product(
        (5, 50), (0.3, 2, 10), [("redial", 0.3), ("redial", 0.8), ("revisit", 0.5)]
    ):
        rates = servers * WAVE * (1 - chance * (field == "revisit"))
        fields = {field: grand.Return(chance, after), "patience": 1 if field == "redial" else 5}
        queue = grand.Queue(horizon=30, arrival_rate=rates, servers=servers, service=1, **fields)
        ours, exact = fed_back(queue), grand.solve(queue, method="ctmc", tol=5e-4)
        yield (
            f"{servers} servers, {field} {chance:.0%} after {after}",
            wre(ours.mean_queue, exact.mean_queue),
            ours,
        )


def main():
    print("| Queue | WRE of the mean queue | In the note |\n|---|---|---|")
    for name, miss, result in itertools.chain(returns(), merged_classes()):
        print(f"| {name} | {miss:.2g} | {fit_error(result.notes):.2g} |", flush=True)


if __name__ == "__main__":
    main()
