"""The quick form of the differential test, and proof that it can fail."""

import dataclasses
import warnings
from collections import Counter

import pytest

import grand
from benchmarks import differential as long_form
from grand.model.queue import SHIFT_ENDS
from tests.trust.cases import FIRST_CROWDED, PLAIN_SEED, draw_case
from tests.trust.differential import METHODS, is_hard_to_forecast, judge

# In each half of the quick cases.
LEAST_COMPARED = {
    "auto and simulation": 15,
    "ctmc and simulation": 9,
    "ctmc and grand": 8,
    "frontier and simulation": 4,
    "ctmc and frontier": 2,
    "infinite_server and simulation": 2,
    "ctmc and steady_state": 1,
}


@pytest.mark.parametrize("first", [0, 20])
def test_methods_agree(first):
    verdicts = [judge(seed) for seed in range(first, first + 20)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}
    # A refusal is no fault, so agreement means something only if enough was compared.
    answered = Counter(name for verdict in verdicts for name in verdict.answered)
    compared = Counter(pair for verdict in verdicts for pair in set(verdict.compared))
    assert {name for name in METHODS if answered[name] < 4} == set()
    assert {pair for pair, least in LEAST_COMPARED.items() if compared[pair] < least} == set()
    assert compared.total() >= 140


@pytest.mark.parametrize("seed", [FIRST_CROWDED + offset for offset in (2, 8, 12)])
def test_crowded_queues_agree_with_the_simulator(seed):
    verdict = judge(seed, methods=("ctmc", "simulation"))
    assert verdict.faults == []
    assert "ctmc and simulation" in verdict.compared


def test_the_cases_cover_every_law_and_option():
    cases = [draw_case(seed) for seed in range(300)]
    laws = {
        type(law).__name__
        for case in cases
        for name in ("service", "patience", "interarrival")
        for law in case.profile(name).values
    }
    families = {kind.__name__ for kind in _descendants(grand.Distribution)}
    assert {name for name in families if name in grand.__all__} | {"MarkovArrivals", "ScipyLaw"} <= laws
    assert {case.queue.shift_end for case in cases} == set(SHIFT_ENDS)
    assert {(case.options["periodic"], "initial" in case.options, bool(case.earlier)) for case in cases} == {
        (True, False, False),
        (False, False, False),
        (False, True, False),
        (False, False, True),
    }


def _descendants(kind):
    return [one for child in kind.__subclasses__() for one in (child, *_descendants(child))]


def _scaled(name, factor):
    return lambda result: dataclasses.replace(result, **{name: getattr(result, name) * factor})


@pytest.mark.parametrize(
    ("spoil", "partner", "fault"),
    [
        (_scaled("mean_wait", 1.01), "frontier", "ctmc and frontier: mean_wait is off"),
        (_scaled("mean_busy", 1.15), "simulation", "ctmc and simulation: mean_busy is off"),
        (_scaled("p_blocked", float("nan")), "frontier", "p_blocked is blank in one only"),
        (_scaled("p_abandon", 1.001), "ctmc", "arrivals = served + abandoned + blocked is off"),
        (lambda result: warnings.warn("overflow", stacklevel=1), "ctmc", "raises UserWarning"),
        (lambda result: 1 / 0, "ctmc", "raises ZeroDivisionError"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, spoil, partner, fault):
    def solve(queue, *, method, honest=grand.solve, **options):
        result = honest(queue, method=method, **options)
        return spoil(result) if method == "ctmc" else result

    monkeypatch.setattr(grand, "solve", solve)
    assert fault in "\n".join(judge(PLAIN_SEED, methods=["ctmc", partner]).faults)


def test_a_runaway_is_a_fault():
    assert judge(PLAIN_SEED, seconds=-1, methods=["ctmc"]).faults == ["ctmc: runs out of time"]


def test_few_cases_may_run_long_and_those_are_counted():
    excused = [seed for seed in range(300) if is_hard_to_forecast(draw_case(seed))]
    assert 0 < len(excused) < 30
    verdicts = [judge(seed, seconds=-1, methods=["ctmc"]) for seed in excused]
    assert not any(verdict.faults for verdict in verdicts)
    assert any(verdict.slow for verdict in verdicts)


def test_the_long_form_goes_on_after_a_line_cut_short(tmp_path, monkeypatch, capsys):
    log = tmp_path / "log.jsonl"
    monkeypatch.setattr("sys.argv", ["", "--methods", "psa", "--log", str(log), "--cases", "3"])
    long_form.main()
    whole = log.read_text()
    log.write_text(whole[:-9])
    assert long_form.main() == 0
    assert log.read_text() == f"{whole[:-9]}\n{whole.splitlines()[-1]}\n"
    assert capsys.readouterr().out.count("3 cases") == 2


def test_a_cycle_in_which_service_and_patience_both_change_shape():
    """The frontier method's first state then has fewer weights than those that it is mixed with."""
    queue = grand.Queue(
        horizon=3,
        arrival_rate=[2.15, 1.96],
        servers=grand.Profile([0, 0.52], [4, 2]),
        service=grand.Profile([0, 0.75], [grand.TwoMoment(1.09, 2), grand.TwoMoment(1, 0.75)]),
        patience=grand.Profile([0, 0.25], [grand.Gamma(0.5, 1 / 3), grand.Erlang(1, 2)]),
    )
    options = {"periodic": True, "report_every": 0.75}
    solved = grand.solve(queue, method="frontier", **options)
    simulated = grand.simulate(queue, replications=20_000, seed=1, **options)
    assert (abs(solved.mean_queue - simulated.mean_queue) < 2 * simulated.half_width.mean_queue).all()
