"""The true error of a DayFactor beside its estimate: `python -m benchmarks.day_factor_errors`."""

import numpy as np
from scipy import stats

import grand
from grand.methods.uncertain.pooling import Parts, weighted
from grand.model.measures import JUDGED
from grand.model.tallies import row_measures, wre

SHAPE = np.array([0.6, 1.2, 0.8])
# The offered load, the factor's cv, the patience, and the spare servers in roots of the load.
CASES = [
    (3, 0.4, None, 1),
    (10, 1.0, 3, 1),
    (20, 0.1, 3, 0.6),
    (20, 0.1, 3, 3),
    (60, 0.05, None, 1),
    (100, 0.1, None, 1),
    (200, 0.07, 20, 0.3),
    (200, 0.1, 3, 0.3),
    (200, 0.2, 3, 1),
]


def by_fine_rule(queue, cv):
    scores = np.arange(-5.6, 6.5, 0.1)
    factors = stats.gamma.isf(stats.norm.sf(scores), cv**-2, scale=cv**2)
    days = [
        grand.solve(queue.replace(arrival_rate=f * np.array(queue.arrival_rate)), within=1 / 3)
        for f in factors
    ]
    weights = stats.norm.pdf(scores)
    return row_measures(weighted(Parts(days).sums, weights[:, None] / weights.sum()))


def main():
    print("| Load | cv | Patience | tol | Estimate | True |\n|" + "--:|" * 6)
    for load, cv, patience, spare in CASES:
        servers = np.ceil(load * SHAPE + spare * np.sqrt(load * SHAPE))
        queue = grand.Queue(
            horizon=90, arrival_rate=load * SHAPE / 4, servers=servers, service=4, patience=patience
        )
        exact = by_fine_rule(queue, cv)
        for tol in (1e-3, 1e-5):
            result = grand.solve(queue.replace(uncertainty=grand.DayFactor(cv)), within=1 / 3, tol=tol)
            true = max(wre(getattr(result, name), exact[name]) for name in JUDGED)
            print(f"| {load} | {cv} | {patience} | {tol:g} | {result.error:.1e} | {true:.1e} |", flush=True)


if __name__ == "__main__":
    main()
