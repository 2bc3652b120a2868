"""A method's answer as numbers, each with how far it may be from the truth by the method's own account."""

import warnings
from dataclasses import dataclass
from unittest import mock

import numpy as np

import grand
from grand.engines.simulation.runner import estimate_work
from grand.methods.auto import choice as auto_choice
from grand.methods.registry import method_of
from grand.model.measures import JUDGED
from grand.model.notes import fit_notes
from grand.model.request import make_request
from tests.trust.cases import FIRST_CROWDED, FIRST_LARGE

SOLVERS = ("ctmc", "frontier", "grand", "auto")
BASELINES = ("sipp", "psa", "lagged_psa", "mol", "infinite_server")
# `error` is an estimate, not a bound. It may fall further short while the answer is still within `tol`.
ERRORS_ALLOWED, ERRORS_ALLOWED_WITHIN_TOL = 2.0, 3.0
DEFAULT_TOLS = {"ctmc": 1e-8, "frontier": 1e-3, "grand": 1e-3}
# About six standard errors, since a long run makes millions of comparisons.
HALF_WIDTHS_ALLOWED = 3.0
# A half-width says nothing of an event that was seen a few times or never.
UNSEEN_EVENTS = 15
# The solvers hold a measure under this size to the absolute error of one this size.
SMALLEST_MEASURE = 1e-6
ROUNDING = 1e-11
# Rounding of shares that are differences of numbers near 1.
LEAST_DIFFERENCE = 1e-14
# The baselines state no error, but their integrals over a row are good to this.
BASELINE_ERROR = 1e-4
# Their variance is the difference of two moments, each good to this.
MOMENT_ERROR = 1e-9
REPLICATIONS = 4000
# A run that its own method expects to be dearer than this is left out, and auto's budget is cut to match.
AFFORDABLE_SECONDS, AFFORDABLE_CUSTOMERS, AUTO_BUDGET = 0.1, 1e6, 0.015
AT_ROW_START = ("mean_queue", "var_queue", "mean_busy", "p_delay", "p_late")
SUMS_OF_ROWS = ("arrivals", "abandonments")


@dataclass
class Answer:
    """Measures by name, in the case's natural time unit, as rows and as a summary."""

    name: str
    result: grand.Result
    rows: dict
    summary: dict
    # What sampling allows each number, and the relative error allowed to the sum over the rows.
    row_noise: dict
    summary_noise: dict
    error: float
    approximations: frozenset
    # The size under which the solvers hold the mean wait to an absolute error.
    smallest_wait: float = SMALLEST_MEASURE


def run_method(name, case, progress=None):
    """The method's Result, or None if it refuses or is too dear. A warning is raised as an exception."""

    def run(queue, **options):
        _require_affordable(name, make_request(queue, tol=_tol(name, case), **options), allowance)
        if name == "simulation":
            return grand.simulate(queue, replications=REPLICATIONS, seed=case.seed, threads=1, **options)
        return grand.solve(queue, method=name, tol=_tol(name, case), **options)

    options = {**case.options, "progress": progress}
    allowance = 30 if case.seed >= FIRST_CROWDED else 5 if case.seed >= FIRST_LARGE else 1
    with warnings.catch_warnings(), mock.patch.object(auto_choice, "BUDGET_SECONDS", AUTO_BUDGET):
        warnings.simplefilter("error")
        try:
            if case.earlier is not None:
                options["initial"] = run(case.earlier, **options)
            return run(case.queue, **options)
        except (grand.UnsupportedError, grand.TooLargeError):
            return None


def _require_affordable(name, request, allowance):
    if name in SOLVERS and name != "auto":
        dear = method_of(name).seconds(request) > allowance * AFFORDABLE_SECONDS
    elif name in BASELINES or (name == "auto" and not request.periodic):
        dear = False
    else:
        dear = estimate_work(request, REPLICATIONS) > allowance * AFFORDABLE_CUSTOMERS
    if dear:
        raise grand.TooLargeError(name)


def _tol(name, case):
    choices = {"ctmc": (None, 1e-4, 1e-10), "frontier": (None, None, 1e-2), "grand": (None, 1e-2, 1e-2)}
    if case.seed >= FIRST_CROWDED:
        choices["ctmc"] = (1e-3, 1e-3, 1e-5)
    return choices.get(name, (None,) * 3)[case.seed % 3]


def answer_of(name, result, case):
    def natural(measure, values):
        return np.atleast_1d(values) / (case.unit if measure == "mean_wait" else 1.0)

    rows = {measure: natural(measure, getattr(result, measure)) for measure in JUDGED}
    summary = {measure: natural(measure, result.summary.get(measure, np.nan)) for measure in JUDGED}
    approximations = frozenset(fit_notes(result.notes))
    if (widths := result.half_width) is None:
        tol = _tol(name, case) or DEFAULT_TOLS.get(result.method, 0.0)
        error = max(ERRORS_ALLOWED * result.error, min(ERRORS_ALLOWED_WITHIN_TOL * result.error, tol))
        # A solver that drops all of a measure's mass sees an exact 0, and leaves it out of `error`.
        noise = {m: 0.0 if rows[m].any() else tol * SMALLEST_MEASURE for m in JUDGED}
        row_noise, wait = dict(noise), SMALLEST_MEASURE * max(case.means("service")[0], 1.0)
        if name in BASELINES:
            error, row_noise["var_queue"] = BASELINE_ERROR, MOMENT_ERROR * _finite(rows["mean_queue"]) ** 2
            noise["var_queue"] = row_noise["var_queue"].max()
        return Answer(name, result, rows, summary, row_noise, noise, error + ROUNDING, approximations, wait)
    # A wait that was never seen may last as long as a service does, if patience does.
    samples, wait = _samples(result), max(min(max(case.means("service")), max(case.means("patience"))), 1.0)
    row_noise = _noise(rows, {m: natural(m, getattr(widths, m)) for m in JUDGED}, samples, wait)
    summary_noise = _noise(summary, {m: natural(m, widths.summary[m]) for m in JUDGED}, samples, wait)
    return Answer(name, result, rows, summary, row_noise, summary_noise, ROUNDING, approximations)


def _finite(values):
    return np.where(np.isfinite(values), values, 0.0)


def _samples(result):
    """The independent looks behind a simulated Result: none if its notes disown the half-widths."""
    if any("half-widths may be too narrow" in note for note in result.notes):
        return 0
    told = next(note for note in result.notes if note.startswith("Simulated "))
    return int(told.split()[1].replace(",", ""))


def _noise(values, widths, samples, longest_wait):
    arrivals = np.nan_to_num(values["arrivals"] * samples)
    served = arrivals * np.nan_to_num(1 - values["p_abandon"] - values["p_blocked"]).clip(0)
    served = np.where(np.isnan(values["mean_wait"]), 0, served)
    waited = served * np.nan_to_num(1 - values["service_level_of_served"] * (values["mean_wait"] == 0))
    counts = {
        **dict.fromkeys(JUDGED, np.full(len(arrivals), float(samples))),
        **dict.fromkeys(("p_abandon", "p_blocked", "service_level"), arrivals),
        **dict.fromkeys(("service_level_of_served", "service_level_without_short_abandons"), served),
        "var_queue": np.full(len(arrivals), samples / 4),
        "mean_wait": np.minimum(served, np.where(waited > 0, np.inf, served / 4)),
    }
    noise = {}
    for name, count in counts.items():
        with np.errstate(divide="ignore"):
            one_event = longest_wait if name == "mean_wait" else 1
            unseen = UNSEEN_EVENTS * (one_event + np.nan_to_num(values[name])) / count
        unknown = np.isnan(widths[name]) | (count < UNSEEN_EVENTS)
        noise[name] = np.where(unknown, np.inf, HALF_WIDTHS_ALLOWED * widths[name] + unseen)
    return noise


def disagreements(one, other, measures=JUDGED, rows=slice(None), other_rows=slice(None), summary=True):
    """A sentence for each measure in which two answers are further apart than both allow."""
    error = one.error + other.error
    for name in measures:
        noise = _part(one.row_noise[name], rows) + _part(other.row_noise[name], other_rows)
        ours, theirs = one.rows[name][rows], other.rows[name][other_rows]
        smallest = max(one.smallest_wait, other.smallest_wait) if name == "mean_wait" else SMALLEST_MEASURE
        size = max(_size(one.rows[name], smallest), _size(other.rows[name], smallest))
        if fault := _fault(ours, theirs, noise, error * size, _has_ratio(one, name)[rows]):
            yield f"{name} {fault}: {_shown(ours)} against {_shown(theirs)}"
        elif summary:
            ours, theirs = one.summary[name], other.summary[name]
            noise = one.summary_noise[name] + other.summary_noise[name]
            # `error` is of the rows, so a summary far smaller than they are is held to their size.
            allowed = error * max(_size(ours), size / (1 if name in SUMS_OF_ROWS else len(one.rows[name])))
            if fault := _fault(ours, theirs, noise, allowed, _has_ratio(one, name).all()):
                yield f"summary {name} {fault}: {_shown(ours)} against {_shown(theirs)}"


def _part(noise, rows):
    return noise[rows] if np.ndim(noise) else noise


def _size(values, smallest=SMALLEST_MEASURE):
    return max(np.abs(values[np.isfinite(values)]).sum(), smallest * len(values))


def _has_ratio(answer, name):
    """False where so few are served that a blank and a number are both right."""
    rare = name in ("mean_wait", "service_level_of_served", "service_level_without_short_abandons")
    served = 1 - answer.rows["p_abandon"] - answer.rows["p_blocked"]
    return ~(rare & (served > 1e-14) & (served < 1e-9))


def _fault(ours, theirs, noise, allowed, decided):
    known = np.isfinite(noise) & decided
    if (known & (np.isnan(ours) != np.isnan(theirs))).any():
        return "is blank in one only"
    with np.errstate(invalid="ignore"):
        excess = np.where(known & (ours != theirs), np.abs(ours - theirs) - noise, 0.0).clip(0)
    if np.nansum(excess) > allowed + LEAST_DIFFERENCE:
        return f"is off by {np.nansum(excess):.2g}, over {allowed:.2g}"
    return None


def _shown(values):
    return np.array2string(values, precision=7, max_line_width=10**6)
