"""Scenario files."""

import contextlib
import dataclasses
from datetime import datetime, time

import pytest
import scipy.stats
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import grand
from grand.files import queue_options
from grand.files import scenario as document
from grand.files.clock import Clock
from grand.files.options import Flag
from grand.files.queue_options import QueueOption
from grand.files.scenario import (
    Scenario,
    parse_scenario,
    read_scenario,
    scenario_text,
    write_scenario,
)

LAWS = [
    grand.Exponential(0.1),
    grand.Erlang(2, 3),
    grand.Hyperexponential(2, 3),
    grand.TwoMoment(2, 3, 0.7),
    grand.Lognormal(1 / 3, 1.5),
    grand.Gamma(2, 0.3),
    grand.Weibull(2, 0.3),
    grand.Uniform(0, 2),
    grand.Deterministic(1e-7),
    grand.PhaseType([0.25, 0.75], [[-2, 1], [0.5, -3]]),
    grand.Empirical([1, 2.5, 4]),
    scipy.stats.lognorm(0.8, scale=3),
]
BASE = 'version = 1\ntime_unit = "min"\nhorizon = 60\narrival_rate = 2\n'


@pytest.mark.parametrize(
    "clock",
    [Clock(), Clock(3600, time(8, 30)), Clock(1, time(0), 5), Clock(0.5, datetime(2024, 3, 4, 9, 0, 30))],
)
def test_every_part_of_a_queue_is_written_and_read_back(tmp_path, clock):
    queue = grand.Queue(
        horizon=100,
        arrival_rate=[i / 7 for i in range(50)],
        servers=grand.Profile([0, 12.5], [0, 3]),
        service=LAWS,
        patience=grand.Profile([0, 50], [grand.Empirical([1, 2, 3], [False, True, True]), 4]),
        interarrival=[None, grand.MarkovArrivals([[-3.1, 0.1], [0.1, -0.6]], [[3, 0], [0, 0.5]]), LAWS[1]],
        waiting_room=0,
        shift_end="random",
    )
    scenario = Scenario(queue, clock, periodic=True, notes=('A "note"\n[\n 1,\n]',))
    write_scenario(scenario, tmp_path / "queue.toml")
    assert read_scenario(tmp_path / "queue.toml") == scenario
    assert grand.read_queue(tmp_path / "queue.toml", agents=4, patience="none") == queue.replace(
        servers=4, patience=None
    )


@pytest.mark.parametrize("law", LAWS)
def test_a_queue_in_which_nothing_varies(law):
    scenario = Scenario(grand.Queue(arrival_rate=1, service=law))
    assert parse_scenario(scenario_text(scenario), "x") == scenario


def test_durations_may_have_their_own_unit():
    text = BASE + 'service = "gamma:90s:scv=2"\npatience = {law = "uniform", low = 1, high = "1h"}\n'
    queue = parse_scenario(text + 'servers = {starts = [0, "0.5h"], values = [1, 2]}', "x").queue
    assert (queue.service, queue.patience) == (grand.Gamma(1.5, 2), grand.Uniform(1, 60))
    assert queue.servers == grand.Profile([0, 30], [1, 2])


def test_a_law_without_a_name_is_not_written(tmp_path):
    law = scipy.stats.rv_histogram(([1, 2], [0, 1, 2]))()
    with pytest.raises(grand.InputError, match="cannot name"):
        write_scenario(Scenario(grand.Queue(arrival_rate=1, service=law)), tmp_path / "queue.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("service = 1", "no version"),
        ("version = 3", "newer grand"),
        (BASE, "no service"),
        (BASE + "service = ", "not valid TOML"),
        (BASE + "service = 1\npatiense = 2", "unknown key 'patiense'. Did you mean patience"),
        (
            BASE + 'service = {law = "gamma", mean = 1, scv = 1, skew = 2}',
            "service has the unknown key 'skew'",
        ),
        (BASE + 'service = "4"', "no unit"),
        (BASE + "service = 1\nservers = 2.5", "not a whole number"),
        (BASE.replace("= 2", "= [1, -1]") + "service = 1", r"arrival_rate\[1\].*negative"),
        (BASE.replace("= 2", "= nan") + "service = 1", "finite"),
        (BASE + 'service = {law = "phase_type", initial = [1], generator = [[1]]}', "service: Row 0"),
        (BASE + 'service = {law = "scipy", name = "describe"}', "continuous law"),
        (BASE + 'service = {law = "scipy", name = "gamma"}', "takes the numbers a, loc, scale"),
        (BASE + 'service = 1\nstart = "soon"', "start is 'soon'"),
    ],
)
def test_bad_scenarios(text, message):
    with pytest.raises(grand.InputError, match=f"queue.toml.*{message}"):
        parse_scenario(text, "queue.toml")


KEYS = [
    "horizon",
    "arrival_rate",
    "servers",
    "service",
    "patience",
    "interarrival",
    "waiting_room",
    "shift_end",
]
KEYS += ["start", "time_unit", "periodic", "notes", "version"]
ATOMS = st.sampled_from(
    [0, 1, 2, -1, 0.5, 1e308, 1e-320, 10**400, float("nan"), True, "", "x", "4min", "expon", time(9)]
)
VALUES = st.recursive(ATOMS, lambda inner: st.lists(inner, max_size=2), max_leaves=4)
FORMS = {
    "erlang": ("mean", "phases"),
    "weibull": ("mean", "scv"),
    "uniform": ("low", "high"),
    "phase_type": ("initial", "generator"),
    "empirical": ("samples", "censored"),
    "markov": ("d0", "d1"),
    "scipy": ("name", "args", "kwargs"),
}
TABLES = st.one_of(
    st.fixed_dictionaries({"starts": VALUES, "values": VALUES}),
    *(
        st.fixed_dictionaries({"law": st.just(law), **dict.fromkeys(keys, VALUES)})
        for law, keys in FORMS.items()
    ),
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.sampled_from(KEYS), VALUES | TABLES, st.just("") | st.text(max_size=10))
def test_any_text_gives_a_scenario_or_an_input_error(key, value, tail):
    document = {"version": 1, "time_unit": "min", "horizon": 9, "arrival_rate": 1, "service": 1, key: value}
    with contextlib.suppress(grand.InputError):
        scenario = parse_scenario(tomli_w.dumps(document) + tail, "x")
        assert parse_scenario(scenario_text(scenario), "x") == scenario


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class RicherQueue(grand.Queue):
    tip: float = 0.0


def test_a_field_with_no_entry_is_not_dropped_from_a_scenario():
    assert "tip" not in scenario_text(Scenario(RicherQueue(arrival_rate=1, service=1)))
    with pytest.raises(grand.UnsupportedError, match="cannot hold the queue's tip"):
        scenario_text(Scenario(RicherQueue(arrival_rate=1, service=1, tip=0.1)))


def test_one_entry_gives_a_field_its_keyword_and_its_key(monkeypatch):
    entries = [*queue_options.QUEUE_OPTIONS, QueueOption("tip", Flag("N", "A tip.", float), version=2)]
    for module in (queue_options, document):
        monkeypatch.setattr(module, "QUEUE_OPTIONS", entries)
    monkeypatch.setattr(document, "Queue", RicherQueue)
    assert queue_options.queue_changes({"tip": 0.1}, 60) == {"tip": 0.1}
    for tip, version in ((0.0, 1), (0.1, 2)):
        queue = RicherQueue(arrival_rate=1, service=1, tip=tip)
        text = scenario_text(Scenario(queue))
        assert text.startswith(f"version = {version}")
        assert parse_scenario(text, "x.toml").queue == queue


def test_every_field_of_a_queue_has_an_entry():
    fields = {field.name for field in dataclasses.fields(grand.Queue)}
    assert {option.field for option in queue_options.QUEUE_OPTIONS} == fields
