"""What must hold within one answer, whichever method gave it."""

import pickle

import numpy as np

from grand.engines.states.model import LONGEST_WAIT_NOTE
from tests.trust.answers import BASELINES, SMALLEST_MEASURE, SOLVERS


def broken_invariants(answer, case):
    """A sentence for each."""
    checks = [_arrivals, _conservation, _distributions]
    # The longest-wait rule treats the queue and one customer in it differently, as its note admits.
    if (
        case.options["periodic"]
        and answer.name not in BASELINES
        and LONGEST_WAIT_NOTE not in answer.result.notes
    ):
        checks.append(_balance_over_a_period)
    for check in checks:
        for name, left, right, noise in check(answer, case):
            both = np.isfinite(left) & np.isfinite(right) & np.isfinite(noise)
            with np.errstate(invalid="ignore"):
                excess = np.where(both, np.abs(left - right) - noise, 0.0).clip(0).sum()
            size = max(np.where(both, np.abs(right), 0.0).sum(), SMALLEST_MEASURE * both.size)
            # Each side is made of up to three measures.
            if excess > 3 * answer.error * size:
                yield f"{name} is off by {excess / size:.2g}: {left} against {right}"


def _arrivals(answer, case):
    if answer.name in ("lagged_psa", "mol"):
        return
    profile, horizon = case.profile("arrival_rate"), case.queue.horizon
    knots = np.append(profile.starts, horizon)
    total = np.append(0, np.cumsum(np.diff(knots) * profile.values))
    expected = np.diff(np.interp(np.append(answer.result.time, horizon), knots, total))
    yield "arrivals = their rate's integral", answer.rows["arrivals"], expected, answer.row_noise["arrivals"]


def _conservation(answer, case):
    rows, servers = answer.rows, case.profile("servers").values
    if answer.name not in BASELINES and (any(servers) if case.options["periodic"] else servers[-1]):
        served = 1 - rows["p_abandon"] - rows["p_blocked"]
        on_time = served * rows["service_level_of_served"]
        # Shares near 1 carry their error into a small difference, so the sum is judged against 1.
        yield "arrivals = served + abandoned + blocked", 1 + on_time - rows["service_level"], served**0, 0.0


def _balance_over_a_period(answer, case):
    queue, summary, noise = case.queue, answer.summary, answer.summary_noise
    horizon = queue.horizon / case.unit
    served = summary["arrivals"] * (1 - summary["p_abandon"] - summary["p_blocked"])
    if queue.shift_end != "preemptive":
        abandoned = summary["arrivals"] * summary["p_abandon"]
        yield "abandonments = arrivals who abandon", summary["abandonments"], abandoned, noise["abandonments"]
    if queue.patience is None and queue.shift_end != "preemptive":
        waited = served * summary["mean_wait"] / horizon
        yield "Little's law for the queue", summary["mean_queue"], waited, noise["mean_queue"]
    if case.is_constant("servers", "service"):
        mean = case.profile("service").values[0].mean / case.unit
        lost = summary["arrivals"] * (summary["p_abandon"] + summary["p_blocked"])
        left = summary["mean_busy"] * horizon / mean + lost
        slack = noise["mean_busy"] * horizon / mean + noise["arrivals"]
        yield "Little's law for the servers", left, summary["arrivals"], slack


def _distributions(answer, case):
    result = pickle.loads(pickle.dumps(answer.result))
    if result.queue_pmf is not None and answer.name in (*SOLVERS, "simulation"):
        lengths = np.arange(result.queue_pmf.shape[1])
        yield "queue_pmf's sum", result.queue_pmf.sum(axis=1), np.ones(len(result.time)), 0.0
        yield "queue_pmf's mean", result.queue_pmf @ lengths, result.mean_queue, 0.0
    for wait, name in ((0.0, "p_delay"), (result.within, "p_late")):
        tail = result.virtual_wait_sf(wait)
        yield f"virtual_wait_sf = {name}", tail, answer.rows[name], answer.row_noise[name] / 3
