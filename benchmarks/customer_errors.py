"""The two approximations beside the exact chain, and what their notes say: `python -m benchmarks.customer_errors`."""

import argparse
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


def unmerged(queue, **options):
    with mock.patch.object(plan, "_FULL_SECONDS", np.inf):
        return grand.solve(queue, method="ctmc", **options)


def fed_back(queue, **options):
    return Returning(METHODS["ctmc"]).solve(make_request(queue, **options))


def merged_classes():
    services = [(1, 1, 1, 1), (1.5, 1.2, 0.8, 0.5), (0.5, 0.8, 1.2, 1.5), (2.2, 1, 0.5, 0.3)]
    patiences = [(1, 1, 1, 1), (np.inf, 2, 1, 0.5), (0.5, 1, 1, 2)]
    for servers, means, patience_means in itertools.product((2, 4), services, patiences):
        if len({*means, *patience_means}) == 1:
            continue
        classes = [
            grand.CustomerClass(str(i), 0.25, service=mean, patience=patience)
            for i, (mean, patience) in enumerate(zip(means, patience_means, strict=True))
        ]
        queue = grand.Queue(horizon=6, arrival_rate=0.8 * servers * WAVE, servers=servers, classes=classes)
        ours, exact = merged(queue, tol=5e-3), unmerged(queue, tol=5e-3)
        miss = max(
            wre(part.mean_queue, exact.by_class[name].mean_queue) for name, part in ours.by_class.items()
        )
        yield f"{servers} servers, services {means}, patiences {patience_means}", miss, ours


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
    jobs = {"returns": returns, "merged": merged_classes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(jobs))
    only = parser.parse_args().only
    print("| Queue | WRE of the mean queue | In the note |\n|---|---|---|")
    for name, miss, result in itertools.chain(*(jobs[name]() for name in ([only] if only else jobs))):
        print(f"| {name} | {miss:.2g} | {fit_error(result.notes):.2g} |", flush=True)


if __name__ == "__main__":
    main()
