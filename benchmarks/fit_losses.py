"""The error that each way of fitting leaves in a queue.

python -m benchmarks.fit_losses

Each source is a law of up to six phases that follows a lognormal, a gamma or a Weibull closely, so the truth
is exact and free of noise. Figures are the WRE of the periodic mean queue, averaged over four instances of
Creemers et al. (2014) with exponential patience.
"""

import numpy as np
from scipy.optimize import least_squares

import grand
from grand.model.fitting.coxian import coxian, rates_and_visits, starts_after
from grand.model.fitting.scaling import with_mean
from tests.paper_grid import Instance, wre

LAWS = [*(grand.Lognormal(1, scv) for scv in (0.5, 1, 2)), grand.Gamma(1, 2), grand.Weibull(1, 0.4)]
INSTANCES = [
    Instance(1, 1, 2, 0.75, 1),
    Instance(2, 0.5, 5, 0.95, 1),
    Instance(2, 2, 5, 0.5, 1),
    Instance(6, 0.5, 2, 0.95, 1),
]
TIMES = np.linspace(0, 20, 400)


def by_curve(law, phases, curve):
    """Least squares on one of the law's curves, with the same mean and limit on speed as the fit by shape."""

    def misses(parameters):
        rates, visits = rates_and_visits(parameters)
        gaps = getattr(coxian(rates, visits), curve)(TIMES) - getattr(law, curve)(TIMES)
        return np.append(gaps, max(np.log(rates[0] / (2 * phases)), 0))

    best = np.zeros(0)
    for _ in range(phases - 1):
        tries = (least_squares(misses, start, max_nfev=40) for start in starts_after(best))
        best = min(tries, key=lambda found: found.cost).x
    return coxian(*rates_and_visits(best))


def fits_of(law):
    yield "two moments", grand.TwoMoment(1, round(law.scv, 2)).phase_type()
    yield "three moments", grand.fit_phase_type(law, by="moments")
    for phases in (2, 3, 4):
        yield f"survival curve, {phases}", by_curve(law, phases, "sf")
        yield f"excess curve, {phases}", by_curve(law, phases, "limited_mean")
        yield f"shape, {phases}", grand.fit_phase_type(law, phases)


def mean_queues(field, form):
    for instance in INSTANCES:
        queue = instance.queue()
        queue = queue.replace(**{field: with_mean(form, queue.service.mean)})
        yield grand.solve(queue, method="ctmc", periodic=True, report_every=10, tol=1e-5).mean_queue


def main():
    sources = [grand.fit_phase_type(law, 6) for law in LAWS]
    fits = [dict(fits_of(source)) for source in sources]
    for field in ("service", "interarrival"):
        print(
            f"\n{field:<20}",
            *(f"{type(law).__name__} {law.scv:g}".rjust(14) for law in LAWS),
            "mean".rjust(8),
        )
        truths, ratios = [list(mean_queues(field, source)) for source in sources], []
        for name in fits[0]:
            forms = [found[name] for found in fits]
            errors = [
                np.mean(list(map(wre, mean_queues(field, form), truth)))
                for form, truth in zip(forms, truths, strict=True)
            ]
            print(
                f"{name:<20}", *(f"{error:14.4f}" for error in errors), f"{np.mean(errors):8.4f}", flush=True
            )
            if name.startswith("shape"):
                ratios += [error / form.load_error for error, form in zip(errors, forms, strict=True)]
        print(
            "WRE over load_error: least {:.1f}, median {:.1f}, most {:.1f}".format(
                *np.quantile(ratios, [0, 0.5, 1])
            )
        )


if __name__ == "__main__":
    main()
