"""What a new field of Queue, and a new method, get without any other change."""

import dataclasses
import pickle

import numpy as np
import pytest

import grand
from grand import baselines
from grand.engines.ctmc.method import Ctmc
from grand.files.clock import Clock
from grand.files.scenario import Scenario, scenario_text
from grand.methods.registry import METHODS, register
from grand.methods.solve import all_methods
from grand.methods.steady import steady_methods
from grand.model.errors import message_of
from grand.model.method import Method


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class JockeyingQueue(grand.Queue):
    jockeying: float = 0.0


LEVEL = JockeyingQueue(arrival_rate=1, servers=3, service=2, patience=3, jockeying=0.9)
DAY = LEVEL.replace(horizon=20, arrival_rate=[1, 2])
TARGET = grand.Target(service_level=0.8, within=1)
WAYS_IN = {
    **{f"solve {name}": lambda name=name: grand.solve(DAY, method=name) for name in all_methods()},
    **{
        f"steady {name}": lambda name=name: grand.steady_state(LEVEL, method=name)
        for name in steady_methods()
    },
    "simulate": lambda: grand.simulate(DAY, replications=2, seed=0),
    "compare": lambda: grand.compare(DAY),
    "compare steady": lambda: grand.compare(LEVEL),
    "tradeoff": lambda: grand.tradeoff(DAY),
    "evaluator": lambda: grand.Evaluator(DAY, 10)([3, 3]),
    "evaluator ctmc": lambda: grand.Evaluator(DAY, 10, method="ctmc")([3, 3]),
    "staff": lambda: grand.staff(DAY, TARGET),
    "schedule": lambda: grand.schedule(DAY, [grand.Shift("day", 0, 20)], TARGET),
    "gaussian_laws": lambda: baselines.gaussian_laws(LEVEL),
    "compare_fluids": lambda: baselines.compare_fluids(LEVEL),
    "scenario": lambda: scenario_text(Scenario(DAY, Clock(60.0))),
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_field_that_no_method_declares_is_refused(way):
    with pytest.raises(grand.UnsupportedError, match="jockeying"):
        WAYS_IN[way]()


def test_a_sweep_gives_the_refusal_in_the_queue_s_place():
    (outcome,) = grand.solve_many([DAY])
    assert isinstance(outcome, grand.UnsupportedError) and "jockeying" in str(outcome)


def test_a_new_field_at_its_default_changes_nothing():
    plain = grand.Queue(horizon=20, arrival_rate=[1, 2], servers=3, service=2, patience=3)
    assert grand.solve(DAY.replace(jockeying=0.0)).summary == pytest.approx(grand.solve(plain).summary)


def test_a_refusal_carries_the_option_and_names_who_can_honour_it():
    queue = grand.Queue(horizon=9, arrival_rate=1, servers=2, service=1, waiting_room=2)
    with pytest.raises(grand.UnsupportedError, match=r"waiting_room=2\. Use method='ctmc'") as caught:
        grand.solve(queue, method="frontier")
    assert message_of(pickle.loads(pickle.dumps(caught.value))).options == ("method", "waiting_room")


class Toy(Method):
    """Serves everyone twice as fast as they should be."""

    name, label = "toy", "in a hurry"

    def solve(self, request):
        result = Ctmc().solve(request.with_queue(service=request.queue.service.mean / 2))
        return dataclasses.replace(result, method=self.name, queue=request.queue)


@pytest.fixture
def toy():
    register(Toy())
    yield
    del METHODS["toy"]


def test_a_method_registered_from_one_module_is_everywhere(toy):
    queue = grand.Queue(horizon=40, arrival_rate=[2, 3], servers=7, service=2, patience=3)
    quick = queue.replace(service=1)
    assert grand.solve(queue, method="toy").summary == pytest.approx(grand.solve(quick).summary)
    assert grand.solve(queue).method == "ctmc"
    assert grand.compare(queue, replications=10).errors["toy"]["mean_queue"] > 0.5
    plan = grand.staff(queue, TARGET, method="toy")
    assert plan.result.method == "toy"
    assert np.all(plan.servers < grand.staff(queue, TARGET).servers)
    with pytest.raises(grand.UnsupportedError, match="method='toy' cannot honour tol"):
        grand.solve(queue, method="toy", tol=1e-3)
