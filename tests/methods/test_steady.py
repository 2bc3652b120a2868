"""`steady_state`: its choice of method, its refusals, and its range."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import grand
from grand.methods.steady import steady_methods
from tests.rounding import same

CENTRE = grand.Queue(arrival_rate=100 / 30, servers=14, service=3)
FORMULAS = [name for name in steady_methods() if name not in ("auto", "ctmc", "frontier")]
FIXED, BURSTS = grand.Deterministic(3), grand.MarkovArrivals([[-3.1, 0.1], [0.1, -0.6]], [[3, 0], [0, 0.5]])


def steady(method="auto", **changes):
    return grand.steady_state(CENTRE.replace(**changes), method=method, within=1 / 3)


def test_performance_for_a_given_headcount():
    found = steady()
    assert (found.service_level, found.p_delay) == pytest.approx((0.88835, 0.17413), abs=5e-6)
    assert found.mean_wait * 60 == pytest.approx(7.836, abs=5e-4)


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_abandonment(method):
    found = steady(method, servers=12, patience=5)
    expected = (0.3318020355, 0.0427111057, 0.7722793077, 0.0427111057 * 100 / 30)
    assert (found.p_delay, found.p_abandon, found.service_level, found.abandonments) == pytest.approx(
        expected, abs=1e-9
    )


def test_a_patience_law_is_not_dropped():
    found = steady(servers=12, patience=grand.Erlang(5, 2))
    assert (found.p_abandon, found.details["mean_in_system"]) == pytest.approx(
        (0.025339, 10.821719), abs=5e-7
    )


def test_the_three_service_levels():
    found = steady(arrival_rate=50 / 30, service=4, servers=9, patience=1)
    levels = (found.service_level, found.service_level_without_short_abandons, found.service_level_of_served)
    assert levels == pytest.approx((0.8800, 0.9173, 0.9464), abs=5e-5)


@pytest.mark.parametrize(("service", "level"), [(577, 0.80056), (578, 0.79947)])
def test_either_side_of_a_target(service, level):
    queue = grand.Queue(arrival_rate=14 / 3600, servers=4, service=service)
    assert grand.steady_state(queue, within=60).service_level == pytest.approx(level, abs=5e-6)


def test_a_large_centre():
    assert steady(arrival_rate=487, servers=500, service=1).p_delay == pytest.approx(0.4464745453, abs=5e-11)


@pytest.mark.parametrize("method", steady_methods())
def test_no_steady_state_gives_the_load(method):
    with pytest.raises(grand.UnstableError, match=r"load is 15\.9 on 14"):
        steady(method, arrival_rate=44.34 / 30, service=646 / 60)


def test_a_load_equal_to_the_servers_but_for_rounding_is_unstable():
    with pytest.raises(grand.UnstableError):
        steady(arrival_rate=0.7 / 0.1, service=1, servers=7)


@pytest.mark.parametrize("changes", [{}, {"service": grand.Lognormal(3, 2), "patience": 4}])
def test_no_calls(changes):
    found = steady(arrival_rate=0, **changes)
    assert (found.mean_queue, found.p_delay, found.service_level, found.mean_wait) == (0, 0, 1, 0)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("erlang_b", {"waiting_room": 0, "service": grand.Lognormal(3, 2), "patience": 1}),
        ("erlang_c", {"horizon": 60, "servers": [14, 14], "interarrival": grand.Gamma(7, 1)}),
        ("erlang_a", {"patience": 5}),
        ("mmsr", {"waiting_room": 4}),
        ("mmsg", {"patience": grand.Lognormal(5, 1), "waiting_room": 4}),
        ("gims", {"interarrival": grand.Lognormal(1, 2)}),
        ("dms", {"interarrival": FIXED}),
        ("mds", {"service": FIXED}),
        ("gids", {"service": FIXED, "interarrival": grand.Erlang(1, 2)}),
        ("ctmc", {"service": grand.Erlang(3, 2), "patience": 5}),
        ("ctmc", {"interarrival": BURSTS, "waiting_room": 5}),
    ],
)
def test_auto_is_exact_and_agrees_with_the_simulator(method, changes):
    changes = {"arrival_rate": 4} | changes
    found = pickle.loads(pickle.dumps(steady(**changes)))
    assert (found.method, found.notes) == (method, ())
    assert "exact" in found.formula
    queue = found.queue.replace(horizon=600)
    simulated = grand.simulate(queue, replications=200, seed=3, periodic=True, within=1 / 3, warm_up=1)
    for name in found.summary.keys() - {"arrivals", "abandonments", "fresh_arrivals"}:
        margin = 2.5 * simulated.half_width.summary[name] + 1e-9
        assert found.summary[name] == pytest.approx(simulated.summary[name], abs=margin), name
    assert found.fresh_arrivals == pytest.approx(found.arrivals)
    if "p_late" in found.summary:
        assert found.virtual_wait_sf([0, 1 / 3]) == pytest.approx([found.p_delay, found.p_late])


def test_auto_says_when_nothing_is_exact():
    found = steady(service=grand.Lognormal(3, 1.5), servers=4, arrival_rate=1)
    assert "no formula is exact" in found.formula
    assert found.notes
    assert found.mean_wait == pytest.approx(
        steady("kimura", service=grand.Lognormal(3, 1.5), servers=4, arrival_rate=1).mean_wait, rel=0.05
    )


@pytest.mark.parametrize(
    ("method", "changes", "need"),
    [
        ("erlang_c", {"patience": 5}, "never give up"),
        ("erlang_c", {"service": FIXED}, "exponential service"),
        ("erlang_a", {"patience": grand.Erlang(5, 2)}, "exponential patience"),
        ("erlang_b", {}, "waiting_room=0"),
        ("kimura", {"interarrival": BURSTS}, "independent gaps"),
        ("page", {"waiting_room": 3}, "unlimited waiting room"),
        ("kimura_simplified", {"interarrival": grand.Gamma(1, 2), "service": FIXED}, "scv up to 1"),
        ("tga", {"arrival_rate": 9, "patience": FIXED}, "density"),
        ("fluid", {"arrival_rate": 9, "patience": 5, "waiting_room": 2}, "does not reach"),
        ("auto", {"horizon": 9, "servers": [14, 15]}, "servers changes"),
    ],
)
def test_a_method_refuses_what_it_cannot_honour(method, changes, need):
    with pytest.raises(grand.UnsupportedError, match=need):
        steady(method, **changes)


@pytest.mark.parametrize(
    ("method", "inside", "outside"),
    [
        ("kimura", {}, {"service": grand.Lognormal(3, 5)}),
        ("kimura", {}, {"arrival_rate": 1}),
        ("kimura_new2", {}, {"interarrival": grand.Erlang(1, 2)}),
        ("kimura_1986", {}, {"interarrival": grand.Gamma(1, 2)}),
        ("tga", {"arrival_rate": 5, "patience": 5}, {"arrival_rate": 4.7}),
        ("tga", {"arrival_rate": 5, "patience": 5}, {"patience": 1}),
        ("tga", {"arrival_rate": 5, "patience": 5}, {"patience": grand.Erlang(5, 50)}),
        ("fluid", {"arrival_rate": 6, "patience": 5}, {"arrival_rate": 4}),
        ("halfin_whitt", {"arrival_rate": 4}, {"arrival_rate": 2}),
    ],
)
def test_leaving_the_range_of_a_paper_is_noted(method, inside, outside):
    assert not any("outside the range" in note for note in steady(method, **inside).notes)
    assert any("outside the range" in note for note in steady(method, **inside | outside).notes)


def test_a_negative_interpolation_is_replaced_and_noted():
    queue = {
        "arrival_rate": 7,
        "servers": 10,
        "service": grand.Hyperexponential(1, 4),
        "interarrival": grand.Erlang(1, 2),
    }
    found = steady("kimura_new2", **queue)
    assert found.mean_queue == same(steady("kimura_new1", **queue).mean_queue)
    assert "New-I is used instead" in found.notes[-1]


@pytest.mark.parametrize(
    ("ca2", "cs2", "headline", "recommended"),
    [
        (0.25, 2, "kimura_new1", "kimura_new1"),
        (0.5, 0.5, "kimura_new1", "kimura_new1"),
        (0.5, 2, "kimura_new1", "page"),
        (1, 2, "kimura_new2", "kimura_new2"),
        (1.5, 3, "kimura_new2", "kimura_new2"),
        (2, 3, "kimura_new1", "kimura_new1"),
    ],
)
def test_kimuras_two_rules_of_choice(ca2, cs2, headline, recommended):
    queue = {"interarrival": grand.Gamma(1, ca2), "service": grand.Gamma(3, cs2)}
    assert steady("kimura", **queue).mean_wait == same(steady(headline, **queue).mean_wait)
    assert steady("kimura_recommended", **queue).mean_wait == same(steady(recommended, **queue).mean_wait)


def test_what_a_formula_does_not_give_is_absent():
    found = steady("kimura")
    assert "service_level" not in found.summary
    assert math.isnan(found.service_level)
    assert "service_level" not in repr(found) + found._repr_html_()
    with pytest.raises(grand.UnsupportedError, match="no waiting-time distribution"):
        found.virtual_wait_sf(1)


def test_bad_arguments():
    with pytest.raises(grand.InputError, match="method is 'erlang_d'"):
        steady("erlang_d")
    with pytest.raises(grand.InputError, match="no servers"):
        steady(servers=None)


def queue_for(method, servers, rho, gap, service, patience):
    """The drawn queue, less the parts that the method would refuse."""
    fields = {"arrival_rate": rho * servers, "servers": servers, "service": service, "interarrival": gap}
    if method.startswith(("erlang_", "mm", "mds")):
        fields |= {"interarrival": None, "service": 1}
    if method in ("erlang", "mmsg", "engineering", "diffusion") or method.startswith(("fluid", "dga", "tga")):
        fields["patience"] = patience
    special = {
        "erlang_a": {"patience": patience.mean},
        "erlang_b": {"waiting_room": 0},
        "mmsr": {"waiting_room": servers},
        "gims": {"service": 1},
        "dms": {"service": 1, "interarrival": FIXED},
        "mds": {"service": grand.Deterministic(1)},
        "gids": {"service": grand.Deterministic(1)},
        "cobham": {"interarrival": None, "service": service if servers == 1 else 1},
    }
    return grand.Queue(**fields | special.get(method, {}))


@pytest.mark.parametrize("method", FORMULAS)
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    servers=st.sampled_from([1, 2, 100_000]) | st.integers(1, 300) | st.integers(1, 100_000),
    rho=st.sampled_from([0, 1e-12, 1e-3, 0.3, 0.9, 0.99, 1 - 1e-6, 1, 1 + 1e-6, 1.1, 50])
    | st.floats(0.01, 2),
    gap=st.sampled_from([None, FIXED, grand.Erlang(1, 4), grand.Hyperexponential(1, 9), grand.Gamma(1, 1.5)]),
    service=st.sampled_from([1, grand.Deterministic(1), grand.Gamma(1, 0.3), grand.Lognormal(1, 8)]),
    patience=st.sampled_from([grand.Exponential(0.01), grand.Lognormal(0.5, 1), grand.Uniform(0, 1)]),
)
@pytest.mark.filterwarnings("error")
def test_every_formula_stays_in_range(method, servers, rho, gap, service, patience):
    queue = queue_for(method, servers, rho, gap, service, patience)
    if rho >= 1 and queue.patience is None and queue.waiting_room is None:
        with pytest.raises(grand.UnstableError):
            grand.steady_state(queue, method=method)
    elif (method == "diffusion" and rho == 1) or (
        method == "kimura_simplified" and gap and gap.scv > 1 and service != 1
    ):
        with pytest.raises(grand.UnsupportedError):
            grand.steady_state(queue, method=method)
    else:
        found = grand.steady_state(queue, method=method, within=0.1)
        values = np.array([*found.summary.values(), *found.details.values()])
        assert np.isfinite(values).all()
        assert (values >= 0).all()
        assert all(
            value <= 1 for name, value in found.summary.items() if name.startswith(("p_", "service", "occ"))
        )


@pytest.mark.parametrize(("patience", "method"), [(None, "kimura_recommended"), (5, "erlang")])
def test_past_the_limits_of_the_solvers_auto_takes_a_formula(monkeypatch, patience, method):
    def refuse(*arguments, **options):
        raise grand.TooLargeError

    monkeypatch.setattr("grand.methods.steady.long_run", refuse)
    found = steady(service=grand.Lognormal(3, 2), patience=patience)
    assert found.method == method
    assert "past the limits" in found.notes[0]


def test_a_quick_fit_is_as_near_as_its_note_says():
    # With one server, Pollaczek and Khinchine's formula is exact.
    found = grand.steady_state(grand.Queue(arrival_rate=0.8, servers=1, service=grand.Lognormal(1, 1.5)))
    assert found.method == "ctmc"
    assert "expect about 0.03%" in found.notes[0]
    assert found.mean_queue == pytest.approx(0.8**2 * 2.5 / (2 * 0.2), rel=found.notes[0].size)


def test_a_simulated_steady_state_states_the_error_of_its_averages(monkeypatch):
    monkeypatch.setattr("grand.methods.auto.long_run._SIMULATED_SECONDS", 0.3)
    queue = grand.Queue(arrival_rate=16, servers=20, service=grand.Deterministic(1))
    found, exact = grand.steady_state(queue.replace(waiting_room=1000)), grand.steady_state(queue)
    assert (found.method, exact.method) == ("simulation", "mds")
    assert found.error < 0.15
    for name in ("mean_queue", "var_queue", "p_delay", "mean_wait"):
        assert found.summary[name] == pytest.approx(exact.summary[name], rel=2 * found.error)


def test_the_rule_for_shifts_does_not_matter_when_staff_is_level():
    queue = grand.Queue(
        arrival_rate=1, servers=4, service=3, interarrival=grand.Erlang(1, 2), patience=grand.Weibull(2, 0.5)
    )
    preemptive = grand.steady_state(queue.replace(shift_end="preemptive"))
    assert preemptive.summary == same(grand.steady_state(queue).summary)


def test_the_answer_keeps_the_queue_that_was_asked_about():
    queue = grand.Queue(arrival_rate=0, servers=2, service=grand.Lognormal(1, 2), patience=1)
    assert grand.steady_state(queue).queue == queue
