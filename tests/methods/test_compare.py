"""`compare`: its reference, its errors and its reasons."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.text import Text

import grand
from grand.methods.compare import compare as module
from grand.methods.solve import all_methods
from grand.methods.steady import steady_methods

DAY = grand.Queue(horizon=60, arrival_rate=[0.5, 1.5, 0.6], servers=[3, 4], service=3, patience=5)


def test_every_method_is_run_and_measured_against_the_exact_one():
    shares = []
    found = grand.compare(DAY, report_every=5, within=1, replications=2000, progress=shares.append)
    assert found.results.keys() == found.seconds.keys() == {*all_methods(), "simulation"}
    assert next(iter(found.results)) == found.reference == "ctmc"
    exact, rough = (grand.solve(DAY, method=name, report_every=5, within=1) for name in ("ctmc", "sipp"))
    expected = np.abs(rough.mean_wait - exact.mean_wait).sum() / exact.mean_wait.sum()
    assert found.errors["sipp"]["mean_wait"] == pytest.approx(expected)
    assert max(found.errors["ctmc"].values()) == 0
    assert 0 < found.errors["frontier"]["mean_queue"] < 2e-3 < found.errors["simulation"]["mean_queue"] < 0.1
    assert "mean_wait" not in found.errors["infinite_server"]
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("changes", "reference"),
    [
        ({"service": grand.Erlang(3, 2)}, "ctmc"),
        ({"patience": grand.Erlang(5, 2)}, "frontier"),
        ({"patience": grand.Erlang(5, 2), "waiting_room": 3}, "simulation"),
        ({"service": grand.Lognormal(3, 1)}, "simulation"),
    ],
)
def test_the_reference_is_exact_or_else_simulated(changes, reference):
    found = grand.compare(DAY.replace(**changes), methods=["mol"], replications=50)
    assert list(found.results) == [reference, "mol"]
    assert any("reference is a simulation of 50" in note for note in found.notes) == (
        reference == "simulation"
    )


def test_a_method_that_does_not_apply_is_listed_with_its_reason():
    found = pickle.loads(pickle.dumps(grand.compare(DAY, methods=["sipp"], initial=2)))
    assert "cannot honour initial" in found.reasons["sipp"]
    frame = found.to_frame()
    assert list(frame.index) == ["ctmc", "sipp"]
    assert frame.loc["sipp", "reason"] == found.reasons["sipp"]
    assert math.isnan(frame.loc["sipp", "seconds"])
    assert "Not run, sipp" in repr(found)
    assert "Not run, sipp" in found._repr_html_()


def test_slow_methods_run_only_when_named(monkeypatch):
    monkeypatch.setattr(module, "PATIENT_SECONDS", 0)
    assert "Name it in methods" in grand.compare(DAY, methods=["mol"], replications=50).reasons["ctmc"]
    assert grand.compare(DAY, methods=["ctmc"]).reference == "ctmc"


def test_an_overloaded_row_gives_an_unbounded_error():
    found = grand.compare(DAY.replace(patience=None), methods="sipp")
    assert found.errors["sipp"]["mean_queue"] == math.inf
    assert "unbounded" in repr(found)


def test_a_queue_without_a_horizon_gets_the_stationary_formulas():
    queue = grand.Queue(arrival_rate=7, servers=10, service=grand.Erlang(1, 2))
    found = grand.compare(queue, replications=200)
    assert found.results.keys() | found.reasons.keys() == {*steady_methods(), "simulation"}
    assert found.reference == "ctmc"
    exact, rough = (grand.steady_state(queue, method=name).mean_queue for name in ("ctmc", "kimura"))
    assert found.errors["kimura"]["mean_queue"] == pytest.approx(abs(rough / exact - 1))
    # Table 3 of Kimura (1992), recomputed: the exact queue is 0.40763 and New-II gives 0.41223.
    assert found.errors["kimura"]["mean_queue"] == pytest.approx(0.41223 / 0.40763 - 1, abs=1e-4)
    assert found.errors["erlang"]["mean_queue"] > 0.25
    assert found.errors["simulation"]["mean_queue"] < 0.1
    assert "exponential service" in found.reasons["erlang_c"]
    with pytest.raises(grand.UnsupportedError, match="to_frame"):
        found.plot()


def test_the_offered_load_beats_sipp_on_the_chance_of_waiting():
    queue = grand.Queue(horizon=120, arrival_rate=[2, 4, 3, 1], servers=[9, 15, 12, 6], service=3, patience=5)
    errors = grand.compare(queue, methods=["sipp", "mol"], report_every=5, within=1 / 3).errors
    assert errors["mol"]["p_delay"] < 0.1 < 0.3 < errors["sipp"]["p_delay"]


def test_a_plot_names_each_method():
    figure = grand.compare(DAY, methods=["sipp", "mol"]).plot()
    labels = [text.get_text() for text in figure.findobj(Text)]
    assert all(name in labels for name in ("ctmc", "sipp", "mol"))


def test_no_steady_state():
    with pytest.raises(grand.UnstableError):
        grand.compare(DAY.replace(patience=None, servers=1), periodic=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["erlang_c"]}, "holds 'erlang_c'"),
        ({"methods": []}, "methods is"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(grand.InputError, match=message):
        grand.compare(DAY, **options)
