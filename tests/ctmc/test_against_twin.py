import numpy as np
import pytest

import grand
from grand.model.measures import JUDGED
from grand.model.queue import SHIFT_ENDS
from tests.ctmc.random_queues import random_case

# The twin's own rounding, which matters where a measure is exactly 0.
TWIN_NOISE = 2e-13


def miss(values, exact):
    assert np.array_equal(np.isnan(values), np.isnan(exact))
    excess = np.nansum(np.abs(values - exact)) - TWIN_NOISE * np.size(exact)
    return excess / np.nansum(np.abs(exact)) if excess > 0 else 0.0


def errors(case, tol=None):
    """The Result, and its WRE against the twin for everything it holds."""
    result = grand.solve(case.queue, method="ctmc", tol=tol, **case.options)
    measures, averages = case.twin.solve(result.time, case.options["within"], case.options.get("initial", 0))
    found = {name: miss(getattr(result, name), measures[name]) for name in JUDGED}
    found |= {f"summary {name}": miss(result.summary[name], value) for name, value in averages.items()}
    found |= {f"sf {x}": miss(result.virtual_wait_sf(x), case.twin.virtual_wait_sf(x)) for x in (0.5, 1.7)}
    pmf = case.twin.queue_pmf()
    width = min(pmf.shape[1], result.queue_pmf.shape[1])
    found["queue_pmf"] = miss(result.queue_pmf[:, :width], pmf[:, :width])
    return result, found


@pytest.mark.parametrize("shift_end", SHIFT_ENDS)
@pytest.mark.parametrize("seed", range(16))
def test_every_measure_matches(seed, shift_end):
    result, found = errors(random_case(seed, shift_end))
    assert max(found.values()) < 1e-8, found
    assert result.error <= 1e-8


@pytest.mark.parametrize("shift_end", SHIFT_ENDS)
@pytest.mark.parametrize("seed", range(100, 106))
def test_the_longest_wait_rule_is_the_papers(seed, shift_end):
    _, found = errors(random_case(seed, shift_end, several_patience_phases=True))
    assert max(found.values()) < 1e-8, found


@pytest.mark.parametrize("seed", range(200, 212))
def test_the_error_covers_a_loose_solve(seed):
    result, found = errors(random_case(seed, "idle_first"), tol=0.5)
    assert max(found[name] for name in JUDGED) <= result.error <= 0.5


def test_the_random_cases_hold_the_awkward_ones():
    queues = [random_case(seed, "random").queue for seed in range(16)]
    assert sum(0 in queue.servers.values for queue in queues) > 3
    assert sum(0 in queue.arrival_rate.values for queue in queues) > 1
    assert {queue.waiting_room for queue in queues} == {None, 0, 2, 4}
