"""The handling times and the patience in a log."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from grand.files.clock import duration_text
from grand.files.logs.calls import Calls
from grand.files.logs.cells import Flags
from grand.files.logs.cycle import Cycle, Ints
from grand.files.parsing.laws import FAMILIES
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical
from grand.model.distributions.phase_type import Exponential

SERVICE_SHAPES = ("empirical", "exponential", "lognormal", "gamma", "weibull")
PATIENCE_SHAPES = ("empirical", "exponential", "none")
# A scenario keeps at most about this many samples of a law. More would slow every later command, to no gain.
MOST_SAMPLES = 30_000
_WAITS = (30, 60, 120, 300, 600, 1800, 3600, 7200, 14400)
_LAGS = 20
# An estimate from fewer is rough.
FEW_CALLS = 30
# A drift in the mean handling time is worth a warning from this share, and this many standard errors.
_NOTABLE_DRIFT, _BEYOND_DOUBT = 0.05, 6
# A mean duration outside these seconds was more likely misread.
_SUSPICIOUSLY_SHORT, _SUSPICIOUSLY_LONG = 20, 6 * 3600


@dataclass
class Estimate:
    """A law (or one a slot) in the queue's time unit, figures with durations in seconds, and sentences on both."""

    law: Distribution | list[Distribution] | None = None
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_service(calls: Calls, cycle: Cycle, shape: str, vary: bool, unit: float) -> Estimate:
    served = calls.kept & calls.served
    timed = np.flatnonzero(served & (calls.service > 0))
    timed = timed[np.lexsort((calls.wait[timed], calls.joined[timed]))]
    times, of_day = calls.service[timed], cycle.of_day(calls.joined[timed])
    mean, scv = float(times.mean()), float(times.var() / times.mean() ** 2)
    fit = Estimate(figures={"service_samples": len(times), "service_mean": mean, "service_scv": scv})
    means, drift = means_through_the_day(times, of_day, cycle.per_day)
    if vary:
        relative = times / means[of_day]
        laws = [_named_law(shape, one / unit, float(relative.var() / relative.mean() ** 2)) for one in means]
        fit.law = [laws[i] for i in cycle.of_day(cycle.slot_starts)]
        how = f"has {shape} laws whose means run from {means.min():,.0f}s to {means.max():,.0f}s through the day"
    elif shape == "empirical":
        fit.law = Empirical(_thinned(times, len(times)) / unit)
        how = "uses those times" + _thinning(len(times))
    else:
        fit.law = _named_law(shape, mean / unit, scv)
        how = f"has the {shape} law with that mean" + " and scv" * (shape != "exponential")
    if drift > _NOTABLE_DRIFT and not vary:
        calls.warnings.append(
            f"The mean handling time changes through the day, typically by {drift:.0%}, but the scenario has one "
            "law for all hours. To follow it, fit with --service gamma --vary-service."
        )
    fit.notes.append(
        f"The {len(times):,} handling times have mean {mean:,.1f}s and scv {scv:.3f} (variance over mean "
        f"squared). The scenario {how}."
    )
    if untimed := int(served.sum()) - len(times):
        fit.notes.append(
            f"Served calls with no handling time ({untimed:,}) count as arrivals, but not in that law."
        )
    if mean < _SUSPICIOUSLY_SHORT:
        calls.warnings.append(
            f"The mean handling time is only {mean:.3g}s. If it is minutes, give --duration-unit min."
        )
    if mean > _SUSPICIOUSLY_LONG:
        calls.warnings.append(_too_long("handling time", mean))
    _add_dependence(fit, times)
    return fit


def _named_law(shape: str, mean: float, scv: float) -> Distribution:
    if shape == "exponential":
        return Exponential(mean)
    return Deterministic(mean) if scv < 1e-12 else FAMILIES[shape][0](mean, scv)


def means_through_the_day(times: Floats, of_day: Ints, size: int) -> tuple[Floats, float]:
    """A mean for each interval of the day, and their relative spread, or 0 if chance could explain it.

    Each is drawn towards the overall mean as far as its calls are few, by Buhlmann and Straub's credibility.
    """
    counts = np.bincount(of_day, minlength=size)
    gaps = np.bincount(of_day, times - times.mean(), size) / np.maximum(counts, 1)
    freedom = np.count_nonzero(counts) - 1
    within = ((times - times.mean() - gaps[of_day]) ** 2).sum() / max(len(times) - freedom - 1, 1)
    excess = float(counts @ gaps**2 - freedom * within)
    if not freedom or not within or excess <= 0:
        return np.full(size, times.mean()) + gaps * (not within), 0.0
    between = excess / (len(times) - counts @ counts / len(times))
    is_real = excess > _BEYOND_DOUBT * math.sqrt(2 * freedom) * within
    means = times.mean() + gaps * counts / (counts + within / between)
    return means, is_real * math.sqrt(excess / len(times)) / times.mean()


def _too_long(what: str, seconds: float) -> str:
    return (
        f"The mean {what} is as long as {seconds / 3600:.3g}h. If that is wrong, check --duration-unit, "
        "and that its column does not hold times of day."
    )


def _add_dependence(fit: Estimate, times: Floats) -> None:
    """`times` are in the order of arrival."""
    # Each lag adds noise, so a short log gets fewer.
    lags = min(_LAGS, len(times) // 100)
    if not lags or not np.ptp(times):
        fit.figures |= {"service_correlation": math.nan, "peakedness": math.nan}
        fit.notes.append("The handling times are too few, or too alike, to tell whether they are correlated.")
        return
    from grand.baselines.varying.variability import estimate_peakedness  # It loads the compiler.

    centred = times - times.mean()
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    peakedness = estimate_peakedness(times, lags=lags)
    fit.figures |= {"service_correlation": correlation, "peakedness": peakedness}
    fit.notes.append(
        f"Successive handling times have correlation {correlation:.3f}; chance alone gives up to "
        f"{2 / math.sqrt(len(times)):.3f}. Their dependence up to {lags} apart gives a peakedness of "
        f"{peakedness:.2f} (Pang and Whitt 2012): at high load the busy agents vary about that many times as "
        "much, in variance, as in the scenario, whose times are independent."
    )


def fit_patience(calls: Calls, shape: str, unit: float) -> Estimate:
    queued = calls.kept & (calls.wait > 0)
    waits, served = calls.wait[queued], calls.served[queued]
    lost = int((~served).sum())
    fit = Estimate(figures={"queued": len(waits), "abandoned": lost})
    if unknown := int((calls.kept & np.isnan(calls.wait)).sum()):
        calls.warnings.append(
            f"Calls with no wait given ({unknown:,}) count as arrivals, but not towards patience. "
            "If a column has their waits, give --column wait=NAME."
        )
    if len(waits) and waits.mean() > _SUSPICIOUSLY_LONG:
        calls.warnings.append(_too_long("wait", float(waits.mean())))
    if not lost and (unanswered := int((calls.kept & ~calls.served).sum())):
        calls.warnings.append(
            f"{unanswered:,} of the {int(calls.kept.sum()):,} calls were unanswered, but the log does not say how long "
            "they waited, so patience cannot be estimated. Nobody gives up in the scenario: solve it with --patience."
        )
        return fit
    if not lost:
        fit.notes.append(
            "No call is seen to give up waiting, so nobody does in the scenario. Solve with --patience."
        )
        return fit
    levels = Empirical(waits, served).sf(marks := [wait for wait in _WAITS if wait <= waits.max()])
    fit.figures |= {f"patience_over_{wait}s": float(level) for wait, level in zip(marks, levels, strict=True)}
    curve = ", ".join(
        f"{level:.4f} at {duration_text(wait)}" for wait, level in zip(marks, levels, strict=True)
    )
    fit.notes.append(
        f"Of the {len(waits):,} calls that queued, {lost:,} hung up."
        + f" By Kaplan-Meier, with the served as censored, the share whose patience lasts is {curve}."
        * bool(curve)
    )
    if lost < FEW_CALLS:
        calls.warnings.append(f"Patience rests on the few calls that hung up ({lost}), so it is rough.")
    fit.law, sentence = _patience_law(waits, served, shape, unit)
    fit.notes.append(sentence)
    return fit


def _patience_law(waits: Floats, served: Flags, shape: str, unit: float) -> tuple[Distribution | None, str]:
    if shape == "none":
        return None, "In the scenario nobody gives up."
    if shape == "exponential":
        mean = float(waits.sum() / (~served).sum())
        return Exponential(mean / unit), (
            f"The scenario has exponential patience with mean {mean:,.1f}s: all waiting over the calls that hung up."
        )
    ended, censored = (_thinned(waits[rows], len(waits)) for rows in (~served, served))
    flags = np.repeat([False, True], [len(ended), len(censored)])
    law = Empirical(np.concatenate([ended, censored]) / unit, flags)
    sentence = f"The scenario uses that curve{_thinning(len(waits))}."
    if (lasting := float(law.sf(waits.max() / unit))) > 0:
        sentence += (
            f" The log cannot show when the last {lasting:.1%} would give up, after "
            f"{duration_text(round(ended[-1]))}, so they never do."
        )
    return law, sentence


def _thinned(times: Floats, total: int) -> Floats:
    """Sorted. If they are some of a `total` that is too many, each run of neighbours is replaced by its mean."""
    times = np.sort(times)
    if total <= MOST_SAMPLES or not len(times):
        return times
    cuts = np.linspace(0, len(times), math.ceil(len(times) * MOST_SAMPLES / total) + 1)
    totals = np.interp(cuts, np.arange(len(times) + 1), np.append(0.0, np.cumsum(times)))
    # Rounded, so that a run of equal times still ties with its like.
    return np.round(np.diff(totals) / np.diff(cuts), 3)


def _thinning(total: int) -> str:
    return f", thinned evenly to {MOST_SAMPLES:,} values" * (total > MOST_SAMPLES)
