import pickle

import numpy as np
import pytest

import grand
from grand.model.tallies import wre

QUEUE = grand.Queue(horizon=60, arrival_rate=[0.5, 0.9], servers=[3, 4], service=4, patience=6)
OPTIONS = {"report_every": 10, "within": 1}


@pytest.fixture(scope="module")
def found():
    return grand.tradeoff(QUEUE, deltas=[0.1, 0.25, 0.05], replications=[2000, 20], **OPTIONS)


def test_errors_are_those_of_separate_calls(found):
    exact = grand.solve(QUEUE, method="ctmc", **OPTIONS).mean_wait
    long, short = (grand.solve(QUEUE, method="grand", delta=d, **OPTIONS).mean_wait for d in (0.25, 0.1))
    frame = found.to_frame().dropna(subset="delta").set_index(["method", "delta"]).sort_index()
    assert found.reference == "ctmc" and not found.notes
    assert frame.mean_wait["grand", 0.25] == pytest.approx(wre(long, exact))
    mixed = (0.25 * short - 0.1 * long) / 0.15
    assert frame.mean_wait["extrapolated", 0.1] == pytest.approx(wre(mixed, exact), rel=1e-3)
    assert (found.to_frame().seconds > 0).all()


def test_every_method_improves_with_its_setting(found):
    errors = found.to_frame().groupby("method").mean_queue
    assert errors.size().to_dict() == {
        "grand": 3,
        "extrapolated": 2,
        "ctmc": 1,
        "frontier": 3,
        "simulation": 2,
    }
    assert all(
        errors.get_group(name).is_monotonic_decreasing for name in ("grand", "extrapolated", "simulation")
    )


def test_plot_draws_the_trials(found):
    by_delta, _, by_time = found.plot("p_delay").axes
    runs = [trial for trial in found.trials if trial.method == "grand"]
    np.testing.assert_allclose(by_delta.lines[0].get_xydata(), [(t.delta, t.errors["p_delay"]) for t in runs])
    np.testing.assert_allclose(by_time.lines[0].get_xdata(), [trial.seconds for trial in runs])
    with pytest.raises(grand.InputError, match="mean_queue"):
        found.plot("queue")


def test_it_prints_and_pickles(found):
    assert "grand delta=0.25" in repr(found)
    assert pickle.loads(pickle.dumps(found)) == found


def test_default_deltas_halve_and_progress_rises():
    shares = []
    found = grand.tradeoff(QUEUE, replications=[10], progress=shares.append)
    deltas = np.array([trial.delta for trial in found.trials if trial.method == "grand"])
    np.testing.assert_allclose(deltas, deltas[0] / 2 ** np.arange(5))
    assert shares == sorted(shares) and shares[-1] == 1


def test_without_an_exact_method_the_reference_is_a_simulation():
    queue = QUEUE.replace(service=grand.Lognormal(4, 1.5), waiting_room=3)
    found = grand.tradeoff(queue, deltas=[1], replications=[10])
    assert found.reference == "simulation"
    assert all(
        words in " ".join(found.notes) for words in ("250 replications", "frontier was not", "replaced by")
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"deltas": [1, 7]}, "nearest delta that does is 7.5"),
        ({"deltas": 1}, "Give a list"),
        ({"deltas": [1, -1]}, r"deltas\[1\] is -1"),
        ({"replications": []}, "Give a list"),
        ({"replications": [0.5]}, r"replications\[0\]"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(grand.InputError, match=words):
        grand.tradeoff(QUEUE, **options)
