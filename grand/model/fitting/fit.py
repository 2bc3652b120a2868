"""`fit_phase_type`: check the arguments, run one of the three fits and measure how good it is."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from grand.model import checks
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Empirical, given_law
from grand.model.distributions.phase_type import PhaseType
from grand.model.errors import InputError, TooLargeError
from grand.model.fitting.likelihood import fit_samples
from grand.model.fitting.moments import match_moments
from grand.model.fitting.scaling import with_mean
from grand.model.fitting.shape import fit_shape, load_error, shape_of
from grand.model.messages import option

MOST_PHASES = {"shape": 20, "moments": 100, "likelihood": 10}
DEFAULT_SHAPE_PHASES = 4
DEFAULT_LIKELIHOOD_ORDERS = range(1, 6)


class PhaseTypeFit(PhaseType):
    """A `PhaseType` that also says how close it is to what it was fitted to. See `fit_phase_type`."""

    by: str
    survival_gap: float
    load_error: float
    log_likelihood: float | None

    def __repr__(self) -> str:
        phases = len(self.initial)
        likelihood = "" if self.log_likelihood is None else f", log_likelihood {self.log_likelihood:.6g}"
        return (
            f"<PhaseType of {phases} phase{'s' * (phases > 1)} fitted by {self.by}: mean {self.mean:.4g}, "
            f"scv {self.scv:.3g}, survival_gap {self.survival_gap:.2g}, load_error {self.load_error:.2g}{likelihood}>"
        )


def fit_phase_type(source: Any, phases: int | None = None, *, by: str | None = None) -> PhaseTypeFit:
    """Fit an acyclic phase-type law to a distribution or to observed times.

    The same arguments always give the same fit.

    Parameters
    ----------
    source : Distribution, frozen scipy.stats distribution, or array of times
        Give censored times as `Empirical(samples, censored)`, with `by="likelihood"`.
    phases : int, optional
        The most phases to use. By default 4 for "shape", as many as it takes for "moments", and for
        "likelihood" the number up to 5 that the Bayesian information criterion prefers.
    by : {"shape", "moments", "likelihood"}, optional
        "shape", the default for a distribution, keeps the mean and leaves the least `load_error`.
        "moments" matches the first three moments.
        "likelihood", the default for an array, finds the law under which the times are most likely.

    Returns
    -------
    PhaseType
        With an upper-triangular generator and four more attributes: `by`; `survival_gap`, the largest
        difference between the two survival curves; `load_error`, the relative error that the fit leaves in
        the offered load when demand swings (NaN if the source has no finite mean); and `log_likelihood`
        (None unless fitted by likelihood).

    Examples
    --------
    >>> from grand import Lognormal
    >>> fit = fit_phase_type(Lognormal(mean=10, scv=1), phases=3)
    >>> len(fit.initial), round(fit.mean, 9), round(fit.load_error, 3)
    (3, 10.0, 0.001)
    """
    are_samples = not isinstance(source, str | bytes) and hasattr(source, "__len__")
    law = Empirical(source) if are_samples else _as_law(source)
    if by is None:
        by = "likelihood" if are_samples else "shape"
    phases = _checked_phases(phases, by)
    if by == "likelihood":
        return _measured(law, by, *_by_likelihood(law, phases))
    return _measured(law, by, _by_shape(law, phases) if by == "shape" else _by_moments(law, phases))


def _as_law(source: object) -> Distribution:
    if (law := given_law(source)) is None:
        raise InputError(
            f"source is {checks.shown(source)}. Give a list of times, a distribution such as "
            "grand.Lognormal(mean, scv), or one frozen continuous scipy.stats distribution, with its parameters."
        )
    return law


def _checked_phases(phases: object, by: object) -> int | None:
    if not isinstance(by, str) or by not in MOST_PHASES:
        raise InputError(f"by is {checks.shown(by)}. Give one of {', '.join(map(repr, MOST_PHASES))}.")
    if phases is None:
        return None
    count = checks.count(phases, "phases", least=1)
    if count > MOST_PHASES[by]:
        raise TooLargeError(
            f"phases is {count:,}, past the limit of {MOST_PHASES[by]} for a fit by {by}. "
            "Give fewer, or use grand.Erlang for a time that hardly varies."
        )
    return count


def _by_shape(law: Distribution, phases: int | None) -> PhaseType:
    if law.mean == math.inf:
        remedy = "Use by='likelihood'" if isinstance(law, Empirical) else "Give a lighter tail"
        raise InputError(
            f"source is {law!r}, which has no finite mean for the fit to keep. {remedy}. "
            f"As a patience it needs no fit: {option('method', 'frontier')} takes it as it is."
        )
    phases = phases or DEFAULT_SHAPE_PHASES
    exact = law.phase_type()
    if exact is not None and len(exact.initial) <= phases and not np.tril(exact.generator, -1).any():
        return exact
    return with_mean(fit_shape(shape_of(law), phases), law.mean)


def _by_moments(law: Distribution, phases: int | None) -> PhaseType:
    if law.scv == math.inf or law.moment(3) == math.inf:
        raise InputError(
            f"source is {law!r}, which has no finite third moment. Use by='shape' or 'likelihood'."
        )
    most = phases or MOST_PHASES["moments"]
    # Rounded, so that one shape at many means is one entry in the cache.
    second, third = (float(f"{law.moment(order) / law.mean**order:.12g}") for order in (2, 3))
    form = match_moments(second, third, most)
    if form is None:
        remedy = "Allow more phases, or use" if most < MOST_PHASES["moments"] else "Use"
        raise InputError(
            f"No law of up to {most} phase{'s' * (most > 1)} was found with the three moments of {law!r} "
            f"(scv {law.scv:.3g}). {remedy} by='shape'."
        )
    return with_mean(form, law.mean)


def _by_likelihood(law: Distribution, phases: int | None) -> tuple[PhaseType, float]:
    if not isinstance(law, Empirical):
        raise InputError(f"by='likelihood' needs observed times, but source is {law!r}. Use by='shape'.")
    return fit_samples(law, DEFAULT_LIKELIHOOD_ORDERS if phases is None else range(phases, phases + 1))


def _measured(
    law: Distribution, by: str, form: PhaseType, log_likelihood: float | None = None
) -> PhaseTypeFit:
    fit = PhaseTypeFit(form.initial, form.generator)
    fit._set(
        by=by,
        survival_gap=survival_gap(law, form),
        load_error=load_error(shape_of(law), form, law.mean) if law.mean < math.inf else math.nan,
        log_likelihood=log_likelihood,
    )
    return fit


def survival_gap(law: Distribution, form: PhaseType) -> float:
    """The largest difference between two survival curves, as far as the first is known."""
    if isinstance(law, Empirical):
        # Drops at most a 2000th apart in level, so that the search is short for a million samples.
        chosen = np.searchsorted(-law._levels, np.linspace(-1, -law._levels[-1], 2001))
        times = np.append(law._times[np.unique(chosen)], law.samples.max())
    else:
        times = law.mean * np.append(np.geomspace(1e-6, 1e3, 1000), 1.0)
    fitted = form.sf(times)
    return float(max(np.abs(law.sf(side) - fitted).max() for side in (times, np.nextafter(times, -1))))
