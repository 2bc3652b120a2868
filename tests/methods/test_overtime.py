"""`overtime` against closed forms, the balance of work, and between methods that share no code."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grand
from grand.cli.app import run
from grand.model.tallies import wre

SOLVERS = {"ctmc": 1e-7, "frontier": 1e-3, "grand": 1e-3}
CASES = [
    (method, rule)
    for method in (*SOLVERS, "simulation")
    for rule in ("idle_first", "random", "preemptive")
    if (method, rule) != ("frontier", "preemptive")
]
DAY = grand.Queue(
    horizon=12,
    arrival_rate=[2, 4, 3],
    servers=[3, 5, 2, 4],
    service=[grand.Erlang(1, 2), grand.Hyperexponential(1.5, 2)],
    patience=3,
)


def answer(method, queue, **options):
    if method == "simulation":
        return grand.simulate(queue, replications=20_000, seed=3, **options)
    return grand.solve(queue, method=method, **options)


def assert_near(result, expected):
    if result.half_width is None:
        assert np.abs(result.overtime - expected).sum() <= SOLVERS[result.method] * np.sum(expected)
    else:
        assert (np.abs(result.overtime - expected) <= 2 * result.half_width.overtime + 1e-9).all()
    assert_allclose(result.summary["overtime"], result.overtime.sum())


@pytest.mark.parametrize(("method", "rule"), CASES)
def test_the_closed_form_where_patience_equals_service(method, rule):
    """Then the number present is Poisson until a busy server leaves."""
    queue = grand.Queue(horizon=6, arrival_rate=2, servers=[5, 2], service=2, patience=2, shift_end=rule)
    load = 4 * -math.expm1(-3 / 2)
    heads = np.arange(60)
    chances = np.array([math.exp(-load) * load**n / math.factorial(n) for n in range(60)])
    busy = heads.clip(max=5)
    leavers = {"idle_first": (busy - 2).clip(0), "random": busy * 3 / 5, "preemptive": 0 * busy}[rule]
    result = answer(method, queue, report_every=1)
    assert_near(result, [0, 0, 0, 2 * chances @ leavers, 0, result.overtime[-1]])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("method", "rule"), CASES)
def test_work_on_duty_and_overtime_are_all_the_work(method, rule, periodic):
    service = 1.5 if rule == "preemptive" else grand.Hyperexponential(1.5, 2)
    queue = DAY.replace(service=service, shift_end=rule, arrival_rate=[1, 1, 3], patience=None)
    summary = answer(method, queue, periodic=periodic, initial=None if periodic else 6).summary
    work = 1.5 * (20 + 6 * (not periodic))
    assert_allclose(12 * summary["mean_busy"] + summary["overtime"], work, rtol=SOLVERS.get(method, 1e-2))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("method", "rule"), CASES[3:])
def test_the_methods_agree_through_changes_of_shape(method, rule, periodic):
    queue = DAY.replace(shift_end=rule, service=[1, 1.5] if rule == "preemptive" else DAY.service)
    exact = grand.solve(queue, method="ctmc", periodic=periodic, report_every=1)
    assert (exact.overtime[0] > 0) == (periodic and rule != "preemptive")
    result = answer(method, queue, periodic=periodic, report_every=1)
    assert_near(result, exact.overtime)


@pytest.mark.parametrize("method", [*SOLVERS, "simulation"])
def test_a_later_horizon_counts_the_duties_that_end_at_the_join(method):
    first, second = (grand.Queue(horizon=4, arrival_rate=3, servers=n, service=1, patience=2) for n in (4, 2))
    whole = grand.solve(first.replace(horizon=8, servers=[4, 2]), method="ctmc", report_every=2)
    assert_near(answer(method, second, initial=answer(method, first), report_every=2), whole.overtime[2:])


def test_a_law_without_phases_is_simulated_as_it_is():
    queue = grand.Queue(horizon=2, arrival_rate=0, servers=[3, 1], service=grand.Deterministic(5))
    result = grand.simulate(queue, replications=2, seed=1, initial=4)
    assert_allclose(result.overtime, [0, 2 * 4 + 3 + 5])


@pytest.mark.parametrize("method", ["sipp", "mol", "infinite_server"])
def test_a_baseline_gives_none(method):
    result = grand.solve(DAY, method=method)
    assert "overtime" not in result.summary
    assert np.isnan(result.overtime).all()


@pytest.mark.parametrize(("agents", "printed"), [(2, True), (6, False)])
def test_it_is_printed_only_where_it_matters(tmp_path, capsys, agents, printed):
    rows = "".join(f"{hour}:00,40,{agents}\n" for hour in range(8, 18))
    (tmp_path / "mail.csv").write_text("time,calls,agents\n" + rows)
    assert run(["solve", str(tmp_path / "mail.csv"), "--service", "6min"]) == 0
    assert ("Overtime" in capsys.readouterr().out) == printed


@pytest.mark.parametrize("method", ["ctmc", "frontier"])
def test_a_note_bounds_what_later_changes_of_service_do_to_stays_in_overtime(method):
    queue = grand.Queue(horizon=3, arrival_rate=[9, 1, 1], servers=[8, 3, 3], service=[2, 2, 1], patience=3)
    ours = grand.solve(queue, method=method, stay_limit=4, tol=0.01)
    simulated = grand.simulate(queue, replications=20_000, seed=1, stay_limit=4)
    (note,) = (note for note in ours.notes if note.topic == "stays in overtime")
    assert note.size / 10 < 1 - ours.summary["mean_stay"] / simulated.summary["mean_stay"] < note.size
    at_once = grand.solve(queue.replace(service=[2, 1, 1]), method="ctmc", stay_limit=4)
    assert not at_once.notes


@pytest.mark.parametrize("report_every", [10, 40])
def test_interpolated_stays_hold_in_rows_that_are_long_beside_the_changes(report_every):
    rates = [2, 0.2, 0.2, 1.5, 1.5, 0.1, 0.1, 2]
    queue = grand.Queue(horizon=40, arrival_rate=rates, servers=3, service=[1, 2, 3, 1.5], patience=3)
    options = {"stay_limit": 3, "report_every": report_every, "periodic": True}
    ours, exact = (grand.solve(queue, method=method, **options) for method in ("frontier", "ctmc"))
    (note,) = ours.notes
    for name in ("mean_stay", "p_long_stay"):
        assert wre(getattr(ours, name), getattr(exact, name)) < note.size <= 5e-3
