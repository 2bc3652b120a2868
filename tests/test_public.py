"""The public interface is a promise: every line of `public_interface.txt` must still hold, so it only gains.

After a deliberate addition, `python -m tests.test_public` adds the lines that are missing.
"""

import contextlib
import functools
import inspect
import io
import json
import pkgutil
import re
import tempfile
import types
import warnings
from pathlib import Path

import pytest
import typer

import grand
from grand import baselines
from grand.cli import app
from grand.files import options, scenario
from grand.files.logs import columns as log_columns
from grand.files.parsing import law_tables as scenario_laws
from grand.methods.solve import all_methods
from grand.methods.steady import steady_methods
from grand.report.plots import plot_result
from tests.promises import broken, extended

RECORD = Path(__file__).with_name("public_interface.txt")
ROOT = Path(__file__).parents[1]

DAY = "day.csv --patience 4min --within 20s"
COMMAND_LINES = (
    f"solve {DAY}",
    f"simulate {DAY} --replications 10",
    "steady --calls 100 --per 30min --service 3min --agents 14",
    f"compare {DAY} --methods sipp",
    f"tradeoff {DAY} --deltas 10s,5s --replications 10",
    f"staff {DAY} --service-level 80% --max-agents 3",
    f"schedule {DAY} --service-level 80% --shifts shifts.csv",
    "fit call_log.csv",
)


def signature(name, function):
    found = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(plain)}"


def function_lines():
    for prefix, module in (("grand", grand), ("grand.baselines", baselines)):
        for name in sorted(set(module.__all__) - {"baselines"}):
            thing = getattr(module, name)
            if isinstance(thing, type) and issubclass(thing, Exception):
                yield f"{prefix}.{name}: {' '.join(base.__name__ for base in thing.__bases__)}"
            elif name in ("Distribution", "Result", "Steady"):  # Users do not build these.
                yield f"{prefix}.{name}"
            else:
                yield signature(f"{prefix}.{name}", thing)


def examples():
    """One object of each kind that a user can hold."""
    queue = grand.Queue(horizon=20, arrival_rate=[1, 2], servers=3, service=2, patience=3)
    level = grand.Queue(arrival_rate=12, servers=10, service=1, patience=2)
    target, shift = grand.Target(service_level=0.8, within=1), grand.Shift("day", 0, 20)
    evaluate, plan = grand.Evaluator(queue, 10), grand.staff(queue, target, max_servers=2)
    tradeoff = grand.tradeoff(queue, deltas=[0.1], replications=[10])
    laws, wave = baselines.gaussian_laws(level), baselines.Sinusoid(8, 2, 10)
    rates = baselines.StateDependentQueue(arrival_rate=lambda n: 1, service_rate=lambda n: n)
    yield from (queue, grand.Profile([0], [1]), grand.MarkovArrivals([[-1]], [[1]]))
    yield from (grand.Exponential(1), grand.Erlang(1, 2), grand.PhaseType([1], [[-1]]))
    yield from (grand.Uniform(0, 1), grand.Deterministic(1), grand.Empirical([1, 2]))
    shapes = (grand.Hyperexponential, grand.TwoMoment, grand.Gamma, grand.Lognormal, grand.Weibull)
    yield from (shape(1, 2) for shape in shapes)
    yield grand.fit_phase_type(grand.Lognormal(1, 2), 2)
    simulated = grand.simulate(queue, replications=10, seed=1)
    yield from (grand.solve(queue), simulated, simulated.half_width)
    yield from (
        grand.steady_state(level),
        grand.compare(queue, methods=["sipp"]),
        tradeoff,
        tradeoff.trials[0],
    )
    yield from (target, shift, evaluate, evaluate.marginals([3, 3], "mean_queue"))
    yield from (plan, plan.erlang_c, plan.shortfalls[0], grand.schedule(queue, [shift], target))
    yield from (grand.steady_staff(level, target), grand.steady_capacity(level, target))
    yield grand.replay(queue, [[10, 20]], replications=2)
    yield from (grand.DayFactor(0.1), grand.Outcomes([1]), grand.CustomerClass("a", 1), grand.Return(0.5, 1))
    yield grand.fit_log(ROOT / "examples" / "call_log.csv")
    yield from (laws, laws.queue, baselines.compare_fluids(level), rates, rates.fixed_points(5)[0])
    yield from (wave, baselines.infinite_server_moments(wave, 0, 1))
    yield from (baselines.RepeatedService(1, repeat=0.5), baselines.EarmaService(1, 0.5, 0.5))


def attributes(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def object_lines(things):
    for thing in things:
        kind = type(thing).__name__
        for name in attributes(thing):
            value = (
                plot_result if isinstance(thing, grand.Result) and name == "plot" else getattr(thing, name)
            )
            is_method = inspect.ismethod(getattr(thing, name))
            yield (
                signature(f"{kind}.{name}", value).replace("subject, ", "") if is_method else f"{kind}.{name}"
            )
        if hasattr(thing, "to_frame"):
            yield f"{kind}.to_frame(): {' '.join(thing.to_frame().columns)}"


def word_lines():
    words = {
        "solve methods": all_methods(),
        "steady_state methods": steady_methods(),
        "read_queue options": vars(options.TableOptions()),
        "table roles": options.ROLES,
        "fit_log options": options.LOG_FLAGS,
        "log roles": log_columns.ROLES,
        "scenario keys": scenario.scenario_keys(),
        **{f"scenario law {name}": [*law[1], *law[2]] for name, law in scenario_laws._LAWS.items()},
    }
    return [f"{title}: {' '.join(names)}" for title, names in words.items()]


def flag_lines():
    for name, command in typer.main.get_command(app._app("--help")).commands.items():
        flags = (flag for p in command.params if not p.hidden for flag in (*p.opts, *p.secondary_opts))
        yield from (f"grand {name} {flag}" for flag in sorted(flags) if flag.startswith("-"))


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert app.run(line.split()) == 0
    return out.getvalue()


def field_lines():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("day.csv").write_text("time,calls,aht,agents\n9:00,30,180,5\n9:30,60,180,6\n")
        Path("shifts.csv").write_text("name,start,end\nday,9:00,10:00\n")
        Path("call_log.csv").write_bytes((ROOT / "examples" / "call_log.csv").read_bytes())
        for line in COMMAND_LINES:
            name, document = line.split()[0], json.loads(printed(f"{line} --format json"))
            yield f"grand {name} json: {' '.join(document)}"
            for key, part in document.items():
                if isinstance(row := part[0] if isinstance(part, list) and part else part, dict):
                    yield f"grand {name} json {key}: {' '.join(row)}"
            yield f"grand {name} csv: {printed(f'{line} --format csv').splitlines()[0]}"


def quiet_examples():
    with warnings.catch_warnings(action="ignore"):
        return list(examples())


def interface(things):
    return [*function_lines(), *object_lines(things), *word_lines(), *flag_lines(), *field_lines()]


@pytest.fixture(scope="module")
def things():
    return quiet_examples()


def test_the_interface_keeps_the_record_and_is_all_in_it(things):
    recorded, current = RECORD.read_text().splitlines(), interface(things)
    assert broken(recorded, current) == []
    assert [line for line in current if line not in recorded] == [], "run python -m tests.test_public"


@pytest.mark.parametrize(
    ("old", "new", "holds"),
    [
        ("f(a, b=(1, 2))", "f(a, b=(1, 2), c=3, *, d=None, **more)", True),
        ("f(a, *, b=1, c=2)", "f(a=0, *, b=1, new=3, c=2)", True),
        ("f(a, *, b=1)", "f(a, new=0, *, b=1)", True),
        ("f()", "f(*, new=0)", True),
        ("f(a)", "f(a, b)", False),
        ("f(a)", "f(a, *, b)", False),
        ("f(a, b=1)", "f(a)", False),
        ("f(a, b=1)", "f(a, b)", False),
        ("f(a, b=(1, 2))", "f(a, b=(1, 3))", False),
        ("f(a, b=1)", "f(a, new=0, b=1)", False),
        ("f(a, b=1)", "f(a, *, b=1)", False),
        ("f(a, b)", "f(b, a)", False),
        ("f(*, a=1, b=2)", "f(*, b=2, a=1)", False),
        ("f(a, **more)", "f(a)", False),
        ("grand solve csv: a,b", "grand solve csv: a,b,new", True),
        ("grand solve csv: a,b", "grand solve csv: a,new,b", False),
        ("Plan.to_frame(): a b", "Plan.to_frame(): a b new", True),
        ("Plan.to_frame(): a b", "Plan.to_frame(): a new b", False),
        ("grand solve json: a b", "grand solve json: a new b", True),
        ("grand solve json: a b", "grand solve json: b a", False),
        ("grand solve json: a b", "grand solve json: a", False),
        ("grand solve --tol", "grand solve --tolerance", False),
        ("Plan.result", "Plan.result()", False),
    ],
)
def test_a_line_of_the_record_allows_only_additions(old, new, holds):
    assert broken([old], [new]) == ([] if holds else [old])
    assert [line for line in extended(["a", old, "z"], ["a", new, "z"]) if line != new] == ["a", old, "z"]
    assert new in extended([old], [new])


def test_completion_shows_only_public_names():
    assert dir(grand) == sorted(grand.__all__)
    assert dir(baselines) == sorted(baselines.__all__)


def test_the_reference_describes_all_that_is_public(things):
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "python.md").read_text("utf-8"), flags=re.MULTILINE)
    public = {f"{module.__name__}.{name}" for module in (grand, baselines) for name in module.__all__}
    assert public - set(listed) == {"grand.baselines"}
    text = "\n".join(map(documentation, map(pkgutil.resolve_name, listed)))
    assert {name for thing in things for name in attributes(thing)} - set(re.findall(r"\w+", text)) == set()


def documentation(thing):
    """What the generated reference shows: the docstring, the arguments, and each member that has a docstring."""
    if not isinstance(thing, type) or issubclass(thing, Exception):
        return thing.__doc__
    members = {name: inspect.getattr_static(thing, name) for name in attributes(thing)}
    kinds = (property, functools.cached_property, types.FunctionType)
    shown = (
        f"{name} {one.__doc__}" for name, one in members.items() if isinstance(one, kinds) and one.__doc__
    )
    is_built_by_users = thing.__name__ in {*grand.__all__, *baselines.__all__} - {"Result", "Steady"}
    return " ".join(
        [thing.__doc__, *shown, *(inspect.signature(thing).parameters if is_built_by_users else ())]
    )


if __name__ == "__main__":
    recorded, current = RECORD.read_text().splitlines(), interface(quiet_examples())
    if lost := broken(recorded, current):
        raise SystemExit("\n".join(["These lines of the record no longer hold:", *lost]))
    RECORD.write_text("\n".join(extended(recorded, current)) + "\n")
