import pickle
import subprocess
import sys

import numpy as np
import pytest

import grand
from grand import Erlang, Lognormal
from grand.methods.auto import choice as auto_choice
from grand.methods.auto.choice import Chooser
from grand.model.notes import fit_error
from grand.model.request import make_request
from tests.paper_grid import wre
from tests.rounding import same

SMALL = grand.Queue(horizon=120, arrival_rate=[0.2, 0.5, 0.3], servers=[3, 4], service=10, patience=15)
LARGE = grand.Queue(horizon=12, arrival_rate=[75, 85], servers=300, service=Lognormal(4, 2), patience=3)


@pytest.fixture
def budget(monkeypatch):
    """Set the work budget, in seconds."""
    monkeypatch.setattr(auto_choice, "SECONDS_PER_CUSTOMER", 0.0)
    return lambda seconds: monkeypatch.setattr(auto_choice, "BUDGET_SECONDS", seconds)


def chosen(queue, **options):
    return Chooser(make_request(queue, **options)).best()


def said(result, *words):
    return any(all(word in note for word in words) for note in result.notes)


def assert_agrees_with_simulation(result, queue, replications=40_000):
    truth = grand.simulate(queue, replications=replications, seed=7, within=result.within)
    for name in ("mean_queue", "p_abandon", "service_level"):
        slack = 2 * getattr(truth.half_width, name) + 1e-9
        if result.half_width:
            slack = slack + 2 * getattr(result.half_width, name)
        assert (np.abs(getattr(result, name) - getattr(truth, name)) <= slack).all(), name


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"patience": None},
        {"patience": grand.Gamma(15, 1), "service": grand.Gamma(10, 0.5), "interarrival": Erlang(1, 12)},
        {"waiting_room": 2},
        {"shift_end": "preemptive", "servers": [4, 3], "patience": None},
    ],
    ids=str,
)
def test_ctmc_is_taken_as_it_is_where_it_is_exact(changes):
    queue = SMALL.replace(**changes)
    result, exact = grand.solve(queue), grand.solve(queue, method="ctmc")
    assert (result.method, result.notes) == ("ctmc", ())
    assert result.mean_queue == same(exact.mean_queue)


def test_an_exact_answer_loads_no_other_engine():
    code = (
        "import grand, sys; grand.solve(grand.Queue(horizon=9, arrival_rate=1, servers=2, service=1, patience=2));"
        "others = ('frontier.solver', 'kernels.frontier', 'simulation.runner', 'kernels.simulation', 'optimize');"
        "print([name for name in sys.modules if any(other in name for other in others)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("patience", [Lognormal(15, 1), Erlang(15, 2), [15, grand.Deterministic(9)]], ids=str)
def test_other_patience_goes_to_frontier_with_no_fit(patience):
    queue = SMALL.replace(patience=patience)
    result, direct = grand.solve(queue), grand.solve(queue, method="frontier")
    assert (result.method, result.notes) == ("frontier", direct.notes)
    assert result.mean_queue == same(direct.mean_queue)


@pytest.mark.parametrize(
    ("changes", "method", "field"),
    [
        ({"service": Lognormal(10, 2)}, "ctmc", "service"),
        (
            {"service": [Lognormal(8, 1), Lognormal(12, 1)], "patience": Lognormal(15, 1)},
            "frontier",
            "service",
        ),
        ({"interarrival": Lognormal(1, 2), "waiting_room": 3}, "ctmc", "interarrival"),
    ],
    ids=str,
)
def test_a_fit_is_close_to_simulation_and_is_noted(changes, method, field):
    queue = SMALL.replace(**changes)
    result = grand.solve(queue, within=2, max_wait=30)
    assert (result.method, result.max_wait) == (method, 30)
    assert result.queue is queue
    assert said(result, f"The {field} law", "`error` does not include", "expect about", "fit_phase_type")
    assert_agrees_with_simulation(result, queue)
    assert pickle.loads(pickle.dumps(result)).virtual_wait_sf(30) == same(result.virtual_wait_sf(30))


def test_the_expected_size_of_a_fit_error_is_near_the_true_size():
    queue = SMALL.replace(service=Lognormal(10, 1))
    options = {"report_every": 5}
    truth = grand.solve(
        queue.replace(service=grand.fit_phase_type(queue.service, 7)), method="ctmc", **options
    )
    for tol in (0.3, 0.09, 0.01):
        error = wre(grand.solve(queue, tol=tol, **options).mean_queue, truth.mean_queue)
        assert 1 / 3 < error / chosen(queue, tol=tol, **options).error < 3
        assert error < tol


def test_a_larger_budget_buys_more_phases(budget):
    queue = SMALL.replace(horizon=1440, arrival_rate=2, servers=20, service=Lognormal(10, 2))
    choices = []
    for seconds in (0.023, 3, 3000):
        budget(seconds)
        choices.append(chosen(queue))
    orders = [choice.orders.service for choice in choices]
    assert orders == sorted(orders)
    assert orders[0] < orders[-1]
    assert choices[-1].error <= auto_choice.DEFAULT_GOAL


def test_a_tight_tol_reaches_the_method_costs_no_phases_and_does_not_claim_the_fit():
    queue = SMALL.replace(service=Lognormal(10, 1))
    result = grand.solve(queue, tol=1e-10)
    assert result.error <= 1e-10
    assert said(result, "tol=1e-10", "numerical error only")
    assert result._orders.service >= chosen(queue).orders.service


def test_hundreds_of_servers_with_several_phases_are_simulated_the_same_way_each_time(budget):
    budget(0.2)
    queue = LARGE.replace(service=grand.Deterministic(4))
    shares = []
    result = grand.solve(queue, progress=shares.append)
    assert result.method == "simulation"
    assert said(result, "auto took the simulator", "more replications")
    assert shares == sorted(shares)
    assert result.mean_queue == same(grand.solve(queue).mean_queue)
    assert_agrees_with_simulation(result, queue, 1000)


APPOINTMENTS = grand.Queue(
    horizon=480,
    arrival_rate=1 / 15,
    servers=1,
    service=grand.Deterministic(12),
    interarrival=grand.Deterministic(1),
)


def test_appointments_that_never_overrun_have_no_wait():
    result = grand.solve(APPOINTMENTS)
    assert (result.method, result.summary["mean_wait"]) == ("simulation", 0)


def test_appointments_of_varying_length(budget):
    budget(1.0)
    summary = grand.solve(APPOINTMENTS.replace(service=Lognormal(13, 0.25)), within=5).summary
    assert 60 * summary["mean_wait"] == pytest.approx(372, rel=0.01)
    assert summary["service_level"] == pytest.approx(0.658, rel=0.005)


@pytest.mark.parametrize(
    "changes",
    [
        {"service": grand.Deterministic(12), "interarrival": None},
        {"service": Lognormal(12, 0.05), "interarrival": None, "patience": 120},
        {"service": 12},
        {"service": Lognormal(13, 0.25)},
    ],
    ids=str,
)
def test_the_expected_error_of_a_fit_holds_for_times_that_hardly_vary(changes):
    request = make_request(APPOINTMENTS.replace(**changes))
    chooser = Chooser(request)
    fitted = chooser.prepared(chooser.best()).solve(request)
    truth = grand.simulate(request.queue, replications=40_000, seed=3)
    assert 0.4 < wre(fitted.mean_wait, truth.mean_wait) / fit_error(fitted.notes) < 1.5
    assert not chooser.is_good(chooser.best())


def test_a_long_exponential_horizon_stays_exact():
    year = grand.Queue(horizon=525_600, arrival_rate=[20, 70, 50] * 365, servers=280, service=4, patience=3)
    method, orders, tol, error = chosen(year, within=1 / 3)
    assert (method.name, orders, tol, error) == ("ctmc", None, None, 0)


@pytest.mark.parametrize("patience", [Lognormal(15, 1), Erlang(15, 2)], ids=str)
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"waiting_room": 2}, "waiting_room=2"),
        ({"shift_end": "preemptive", "servers": [4, 2]}, "shift_end='preemptive'"),
    ],
    ids=["room", "preemptive"],
)
def test_what_frontier_cannot_take_is_routed_round_with_a_note(budget, patience, changes, words):
    budget(0.2)
    queue = SMALL.replace(patience=patience, **changes)
    result = grand.solve(queue, within=2)
    assert result.method != "frontier"
    assert said(result, "frontier", words)
    assert_agrees_with_simulation(result, queue)


def test_the_longest_wait_rule_is_taken_where_the_simulator_would_be_noisier(budget):
    budget(0.2)
    result = grand.solve(SMALL.replace(servers=12, patience=Erlang(15, 2), waiting_room=2))
    assert result.method == "ctmc"
    assert said(result, "waiting_room=2")
    assert said(result, "longest-wait rule")


def test_a_patience_whose_phases_lead_back_is_simulated(budget):
    budget(0.01)
    patience = grand.PhaseType([1, 0], [[-0.2, 0.2], [0.1, -0.3]])
    assert grand.solve(SMALL.replace(servers=12, patience=patience, waiting_room=2)).method == "simulation"


def test_the_simulator_steps_in_where_a_method_gives_up_midway(budget, monkeypatch):
    def give_up(request):
        raise grand.TooLargeError("The queue outgrew its forecast.")

    budget(0.01)
    monkeypatch.setattr("grand.engines.ctmc.solver.solve", give_up)
    assert grand.solve(SMALL).method == "simulation"
    with pytest.raises(grand.TooLargeError, match="outgrew"):
        grand.solve(SMALL, tol=1e-6)


def test_patience_plays_no_part_where_nobody_waits():
    queue = SMALL.replace(waiting_room=0, patience=grand.Empirical([1, 2], [False, True]))
    result = grand.solve(queue)
    assert (result.method, result.notes, result.queue) == ("ctmc", (), queue)
    assert result.p_blocked == pytest.approx(grand.solve(queue.replace(patience=3), method="ctmc").p_blocked)


def test_a_simulation_reaches_tol_or_refuses_it(budget):
    budget(0.001)
    queue = SMALL.replace(patience=Lognormal(15, 1), waiting_room=2)
    assert grand.solve(queue).error > 0.05 >= grand.solve(queue, tol=0.05).error
    with pytest.raises(grand.TooLargeError, match="tol=1e-06 would take"):
        grand.solve(queue, tol=1e-6)


@pytest.mark.parametrize(("changes", "method"), [({}, "frontier"), ({"waiting_room": 2}, "grand")])
def test_delta_goes_to_a_method_that_has_a_step(changes, method):
    queue = SMALL.replace(**changes)
    result = grand.solve(queue, delta=0.5)
    assert result.mean_queue == same(grand.solve(queue, method=method, delta=0.5).mean_queue)


@pytest.mark.parametrize(("patience", "slack"), [(15, 1e-7), (Lognormal(15, 1), 3e-3)], ids=str)
def test_two_halves_make_the_whole(patience, slack):
    half = SMALL.replace(service=Lognormal(10, 2), patience=patience)
    whole = half.replace(horizon=240, arrival_rate=half.arrival_rate * 2, servers=half.servers * 2)
    second = grand.solve(half, initial=grand.solve(half))
    assert wre(second.mean_queue, grand.solve(whole).mean_queue[3:]) < slack
    assert said(second, "state at time 0") and said(second, "There it was about")


def test_going_on_keeps_the_earlier_fit():
    queue = SMALL.replace(service=Lognormal(10, 2))
    rough = grand.solve(queue, tol=0.05)
    assert grand.solve(queue, initial=rough)._orders == rough._orders != grand.solve(queue)._orders
    two_moments = grand.solve(queue, method="ctmc")
    expected = grand.solve(queue, method="ctmc", initial=two_moments)
    assert grand.solve(queue, initial=two_moments).mean_queue == same(expected.mean_queue)


def test_going_on_keeps_the_earlier_method(budget):
    budget(0.05)
    for earlier in (grand.solve(SMALL, method="frontier"), grand.simulate(SMALL, replications=9, seed=1)):
        assert grand.solve(SMALL, initial=earlier).method == earlier.method
    assert grand.solve(SMALL, initial=grand.solve(SMALL, method="grand", delta=1)).method == "ctmc"
    result = grand.solve(SMALL.replace(patience=Lognormal(15, 1)), initial=grand.solve(SMALL))
    assert said(result, "stayed with 'ctmc'")
    with pytest.raises(grand.UnsupportedError, match="'sipp'"):
        grand.solve(SMALL, initial=grand.solve(SMALL, method="sipp"))


@pytest.mark.parametrize(
    "changes", [{}, {"service": Lognormal(10, 1)}, {"patience": Lognormal(15, 1)}], ids=str
)
def test_what_no_method_can_do_is_refused(changes):
    with pytest.raises(grand.TooLargeError):
        grand.solve(SMALL.replace(horizon=1e9, arrival_rate=1e4, **changes))
    with pytest.raises(grand.UnstableError):
        grand.solve(SMALL.replace(**changes).replace(arrival_rate=2, patience=None), periodic=True)
