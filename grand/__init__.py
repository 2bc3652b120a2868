"""Exact, fast measures for queues whose demand and staff vary through the day.

The names in `__all__` are the public interface. The modules behind them are private, except `baselines`.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from grand import baselines as baselines
    from grand.files.logs.fit import fit_log as fit_log
    from grand.files.reading import read_queue as read_queue
    from grand.methods.compare.compare import compare as compare
    from grand.methods.compare.tradeoff import tradeoff as tradeoff
    from grand.methods.simulate import simulate as simulate
    from grand.methods.solve import solve as solve
    from grand.methods.steady import steady_state as steady_state
    from grand.methods.uncertain.replay import replay as replay
    from grand.model.customers import CustomerClass as CustomerClass
    from grand.model.customers import Return as Return
    from grand.model.distributions.arrivals import MarkovArrivals as MarkovArrivals
    from grand.model.distributions.distribution import Distribution as Distribution
    from grand.model.distributions.laws import Deterministic as Deterministic
    from grand.model.distributions.laws import Empirical as Empirical
    from grand.model.distributions.laws import Gamma as Gamma
    from grand.model.distributions.laws import Lognormal as Lognormal
    from grand.model.distributions.laws import Uniform as Uniform
    from grand.model.distributions.laws import Weibull as Weibull
    from grand.model.distributions.phase_type import Erlang as Erlang
    from grand.model.distributions.phase_type import Exponential as Exponential
    from grand.model.distributions.phase_type import Hyperexponential as Hyperexponential
    from grand.model.distributions.phase_type import PhaseType as PhaseType
    from grand.model.distributions.phase_type import TwoMoment as TwoMoment
    from grand.model.errors import GrandError as GrandError
    from grand.model.errors import InputError as InputError
    from grand.model.errors import TooLargeError as TooLargeError
    from grand.model.errors import UnstableError as UnstableError
    from grand.model.errors import UnsupportedError as UnsupportedError
    from grand.model.fitting import fit_phase_type as fit_phase_type
    from grand.model.profile import Profile as Profile
    from grand.model.queue import Queue as Queue
    from grand.model.result import Result as Result
    from grand.model.steady import Steady as Steady
    from grand.model.uncertainty.kinds import DayFactor as DayFactor
    from grand.model.uncertainty.kinds import Outcomes as Outcomes
    from grand.parallel.sweeps import solve_many as solve_many
    from grand.planning.evaluator import Evaluator as Evaluator
    from grand.planning.shifts.schedule import schedule as schedule
    from grand.planning.shifts.shift import Shift as Shift
    from grand.planning.staffing.staff import staff as staff
    from grand.planning.steady import steady_capacity as steady_capacity
    from grand.planning.steady import steady_staff as steady_staff
    from grand.planning.target import Target as Target

__version__ = "0.2.0"

# Each name is imported on first use, so that `grand --help` does not wait for numba.
_HOMES = {
    "CustomerClass": "grand.model.customers",
    "DayFactor": "grand.model.uncertainty.kinds",
    "Deterministic": "grand.model.distributions.laws",
    "Distribution": "grand.model.distributions.distribution",
    "Empirical": "grand.model.distributions.laws",
    "Erlang": "grand.model.distributions.phase_type",
    "Evaluator": "grand.planning.evaluator",
    "Exponential": "grand.model.distributions.phase_type",
    "Gamma": "grand.model.distributions.laws",
    "GrandError": "grand.model.errors",
    "Hyperexponential": "grand.model.distributions.phase_type",
    "InputError": "grand.model.errors",
    "Lognormal": "grand.model.distributions.laws",
    "MarkovArrivals": "grand.model.distributions.arrivals",
    "Outcomes": "grand.model.uncertainty.kinds",
    "PhaseType": "grand.model.distributions.phase_type",
    "Profile": "grand.model.profile",
    "Queue": "grand.model.queue",
    "Result": "grand.model.result",
    "Return": "grand.model.customers",
    "Shift": "grand.planning.shifts.shift",
    "Steady": "grand.model.steady",
    "Target": "grand.planning.target",
    "TooLargeError": "grand.model.errors",
    "TwoMoment": "grand.model.distributions.phase_type",
    "Uniform": "grand.model.distributions.laws",
    "UnstableError": "grand.model.errors",
    "UnsupportedError": "grand.model.errors",
    "Weibull": "grand.model.distributions.laws",
    "compare": "grand.methods.compare.compare",
    "fit_log": "grand.files.logs.fit",
    "fit_phase_type": "grand.model.fitting",
    "read_queue": "grand.files.reading",
    "replay": "grand.methods.uncertain.replay",
    "schedule": "grand.planning.shifts.schedule",
    "simulate": "grand.methods.simulate",
    "solve": "grand.methods.solve",
    "solve_many": "grand.parallel.sweeps",
    "staff": "grand.planning.staffing.staff",
    "steady_capacity": "grand.planning.steady",
    "steady_staff": "grand.planning.steady",
    "steady_state": "grand.methods.steady",
    "tradeoff": "grand.methods.compare.tradeoff",
}

__all__ = [*_HOMES, "baselines"]


def __getattr__(name: str) -> _typing.Any:
    if name == "baselines":
        return _importlib.import_module("grand.baselines")
    if name not in _HOMES:
        raise AttributeError(f"module 'grand' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
