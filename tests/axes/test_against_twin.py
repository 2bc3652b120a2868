"""Every tally of every class, against a solver that shares no code with the engine."""

import numpy as np
import pytest

import grand
from tests.axes.cases import CASES, queue_of


@pytest.mark.parametrize("name", CASES)
def test_every_tally(name):
    queue, options = queue_of(CASES[name])
    result = grand.solve(queue, method="ctmc", **options)
    assert result.error < 1e-7
    assert not [note for note in result.notes if note.kind == "fit"]
    misses = {}
    for number, (ours, exact) in enumerate(
        zip(list(result.by_class.values()) or [result], CASES[name].solve(), strict=True)
    ):
        sums = dict(ours._sums) | {"var_all": result.var_queue}
        for tally, values in exact.items():
            misses[number, tally] = np.abs(sums[tally] - values).sum() / max(np.abs(values).sum(), 1e-5)
    assert {key: miss for key, miss in misses.items() if not miss < 1e-6} == {}
