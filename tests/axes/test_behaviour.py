"""Refusals, limits, approximations and their notes, and going on from a Result."""

import pickle

import numpy as np
import pytest

import grand
from benchmarks.customer_errors import fed_back, merged
from grand import Return
from grand.engines.ctmc.axes import forward, plan, stepping
from grand.methods.registry import METHODS
from grand.model.measures import JUDGED
from grand.model.notes import fit_error
from grand.model.request import make_request
from grand.model.tallies import request_sums, wre
from tests.axes.test_known_values import DAY, classes, worst

TWO = classes(0.3, 0.7)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"classes": TWO, "redial": Return(0.5, 1)}, "classes with redial"),
        ({"classes": TWO, "waiting_room": 3}, "classes with waiting_room"),
        ({"classes": TWO, "balking": [0, 1]}, "classes with balking by the length"),
        (
            {"classes": classes(0.5, 0.5, patience=[1, grand.Erlang(1, 2)])},
            "patience that is not exponential",
        ),
        (
            {"balking": 0.1, "service": [1, grand.Erlang(1, 2)]},
            "balking with a service law whose shape changes",
        ),
        ({"concurrency": [1, 2], "service": grand.Erlang(1, 2)}, "service that is not exponential"),
    ],
)
def test_a_mixture_is_refused_by_name(fields, words):
    with pytest.raises(grand.UnsupportedError, match=rf"{words}.*grand\.simulate"):
        grand.solve(DAY.replace(**fields), method="ctmc")


@pytest.mark.parametrize(
    "fields",
    [
        {"classes": classes(0.3, 0.3, 0.4), "arrival_rate": 3000, "patience": None},
        {"classes": classes(*[1 / 32] * 32, service=[grand.Erlang(1 + i / 9, 30) for i in range(32)])},
    ],
)
def test_too_large_a_chain_is_refused_before_any_work(fields):
    shares = []
    with pytest.raises(grand.TooLargeError, match=r"grand\.simulate"):
        grand.solve(DAY.replace(**fields), method="ctmc", progress=shares.append)
    assert not shares


@pytest.mark.parametrize(
    "fields",
    [
        {"classes": classes(0.3, 0.7, service=[grand.Erlang(1, 2), 0.5])},
        {"revisit": Return(0.3, 1), "patience": 0.5},
        {"concurrency": [1, 1.5], "shift_end": "random"},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_two_horizons_are_one(fields):
    queue = DAY.replace(horizon=6, arrival_rate=1.5, servers=[3, 1], **fields)
    options = {"method": "ctmc", "report_every": 1, "within": 0.5}
    first = pickle.loads(pickle.dumps(grand.solve(queue.replace(horizon=3, servers=3), **options)))
    second, whole = (
        grand.solve(queue.replace(horizon=3, servers=1), initial=first, **options),
        grand.solve(queue, **options),
    )
    assert max(wre(getattr(second, name), getattr(whole, name)[3:]) for name in (*JUDGED, "overtime")) < 1e-7


def test_returns_that_were_fed_back_are_still_due_in_the_next_horizon():
    queue = grand.Queue(horizon=4, arrival_rate=5, servers=0, service=1, waiting_room=0)
    first = grand.solve(queue.replace(redial=Return(0.5, grand.Deterministic(4))), method="ctmc")
    second = grand.solve(queue.replace(arrival_rate=0), method="ctmc", initial=first)
    assert (first.summary["arrivals"], second.summary["arrivals"]) == pytest.approx((20, 10))
    assert second.summary["fresh_arrivals"] == pytest.approx(0, abs=1e-9)


def test_a_state_of_other_classes_is_refused():
    with pytest.raises(grand.UnsupportedError, match="same classes"):
        grand.solve(DAY.replace(classes=TWO), method="ctmc", initial=grand.solve(DAY))


@pytest.mark.parametrize("periodic", [False, True])
def test_the_note_on_returns_fed_back_covers_their_error(periodic):
    queue = DAY.replace(redial=Return(0.4, 2), patience=1)
    ours, exact = fed_back(queue, periodic=periodic), grand.solve(queue, periodic=periodic, tol=1e-5)
    assert 1e-3 < wre(ours.mean_queue, exact.mean_queue) < fit_error(ours.notes) < 0.15
    assert ours.fresh_arrivals == pytest.approx(exact.fresh_arrivals)
    assert ours.arrivals == pytest.approx(exact.arrivals, rel=0.01)


def test_the_note_on_merged_classes_covers_their_error():
    own = classes(0.25, 0.25, 0.25, 0.25, patience=[4, 2, 1, 0.5])
    queue = DAY.replace(horizon=4, arrival_rate=2, servers=2, classes=own)
    options = {"report_every": 1, "tol": 1e-3}
    ours, exact = merged(queue, **options), grand.solve(queue, method="ctmc", **options)
    miss = max(wre(part.mean_queue, exact.by_class[name].mean_queue) for name, part in ours.by_class.items())
    assert not exact.notes
    assert 1e-4 < miss < fit_error(ours.notes) < 15 * miss


def test_the_error_covers_the_depth():
    own = classes(0.3, 0.7, service=[grand.Erlang(1.5, 2), grand.Hyperexponential(0.8, 2)])
    queue = grand.Queue(horizon=4, arrival_rate=[5, 7], servers=[7, 6], patience=1, classes=own)
    rough, exact = (
        grand.solve(queue, method="ctmc", within=0.2, **more)
        for more in ({"tol": 1e-2}, {"depth": 8, "tol": 1e-5})
    )
    miss = max(worst(part, exact.by_class[name], JUDGED) for name, part in rough.by_class.items())
    assert 1e-5 < miss < 2 * rough.error <= 0.02


@pytest.mark.parametrize("periodic", [False, True])
def test_a_resolver_follows_a_change_of_staff(periodic):
    request = make_request(
        DAY.replace(servers=2, classes=TWO), periodic=periodic, within=0.5, report_every=4, tol=1e-6
    )
    resolver, other = METHODS["ctmc"].resolver(request), request.with_queue(servers=[9, 2, 3])
    resolver.solve(request)
    ours, exact = (
        request_sums(other, resolver.tallies_near(other), "c1"),
        METHODS["ctmc"].solve(other).by_class["c1"],
    )
    for name in ("served_within", "busy_time", "queue_time"):
        assert ours[name] == pytest.approx(exact._sums[name], rel=1e-4)


def test_auto_fits_the_law_of_each_class():
    own = classes(0.4, 0.6, service=[grand.Lognormal(1, 0.8), None])
    result = grand.solve(DAY.replace(horizon=3, arrival_rate=1, servers=2, classes=own))
    assert (result.method, [note.topic for note in result.notes]) == ("ctmc", ["service fit"])
    assert "shape changes" not in result.notes[0]
    assert result.by_class["c0"].mean_stay - result.by_class["c0"].mean_wait == pytest.approx(np.ones(1))


def test_interpolated_stays_are_near_the_exact_ones():
    queue, options = DAY.replace(servers=[3, 2]), {"method": "ctmc", "stay_limit": 3}
    # Nobody is there at its end, but a plain Result makes the plain chain solve the next horizon.
    empty = grand.solve(queue.replace(arrival_rate=0), method="ctmc")
    ours, exact = grand.solve(queue, initial=empty, **options), grand.solve(queue, **options)
    (note,) = ours.notes
    assert wre(ours.p_long_stay, exact.p_long_stay) < 2 * note.size < 0.01
    assert ours.mean_stay == pytest.approx(exact.mean_stay)


def largest_miss(ours, exact):
    return max(worst(part, exact.by_class[name], JUDGED) for name, part in ours.by_class.items())


def with_own_laws(*laws, within=(0.3, 2)):
    own = [grand.CustomerClass(str(i), 0.5, service=law, within=within[i]) for i, law in enumerate(laws)]
    return grand.Queue(horizon=8, arrival_rate=[2.5, 3.8], servers=[4, 5], classes=own)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_error_covers_what_a_large_chain_leaves_out(monkeypatch, periodic):
    queue = with_own_laws(grand.Erlang(1.3, 3), grand.Hyperexponential(0.7, 2))
    exact = grand.solve(queue, method="ctmc", periodic=periodic, depth=5, tol=1e-5)
    monkeypatch.setattr(plan, "_WORTH_A_PILOT", 0)
    monkeypatch.setattr(forward, "_BATCH", 1)
    ours = grand.solve(queue, method="ctmc", periodic=periodic, tol=2e-3)
    assert 1e-6 < largest_miss(ours, exact) < ours.error <= 2e-3


def test_the_error_covers_a_small_chance_of_being_late():
    law = grand.fit_phase_type(grand.Lognormal(0.5, 1.5), phases=3)
    queue = with_own_laws(law, grand.Erlang(1.5, 3), within=(0.5, 4)).replace(arrival_rate=3.4, servers=4)
    ours, exact = (grand.solve(queue, method="ctmc", report_every=2, depth=one, tol=1e-3) for one in (3, 6))
    assert 3 * wre(ours.var_queue, exact.var_queue) < wre(ours.p_late, exact.p_late) < ours.error


def test_the_error_covers_the_depth_in_a_single_row():
    queue = with_own_laws(grand.Erlang(1.3, 3), grand.Hyperexponential(0.7, 2))
    queue = queue.replace(arrival_rate=3.5, servers=4)
    ours, exact = (grand.solve(queue, method="ctmc", report_every=8, depth=one, tol=1e-5) for one in (2, 8))
    assert 1e-4 < largest_miss(ours, exact) < ours.error


@pytest.mark.parametrize("limit", ["planes", "numbers"])
def test_work_that_has_begun_ends_in_an_answer(monkeypatch, limit):
    """The next depth is past a limit, which is seen either beforehand or only when it is run."""
    queue = with_own_laws(grand.Erlang(1.5, 5), grand.Hyperexponential(0.5, 8))
    job = plan.plan_of(make_request(queue, tol=1e-3)).jobs[0]
    most = len(job.orders(job.depths[-1]))

    def require_fit(model, box, planes, leeway):
        if planes > most:
            raise grand.TooLargeError("The box has grown.")

    if limit == "planes":
        monkeypatch.setattr(plan, "MOST_PLANES", most)
    else:
        monkeypatch.setattr(stepping, "require_fit", require_fit)
    result = grand.solve(queue, method="ctmc", tol=1e-3)
    assert [(note.topic, note.size) for note in result.notes] == [("tol_missed", result.error)]
    assert 1e-3 < result.error < 0.1
