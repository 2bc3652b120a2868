"""Exact, fast measures for queues whose demand and staff vary through the day.

The names in `__all__` are the public interface. The modules behind them are private, except `baselines`.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from grand import baselines as baselines
    from grand.engines.simulation.simulate import simulate as simulate
    from grand.files.log_fit import fit_log as fit_log
    from grand.files.reading import read_queue as read_queue
    from grand.methods.compare import compare as compare
    from grand.methods.solve import solve as solve
    from grand.methods.steady import steady_state as steady_state
    from grand.methods.tradeoff import tradeoff as tradeoff
    from grand.model.arrivals import MarkovArrivals as MarkovArrivals
    from grand.model.distribution import Distribution as Distribution
    from grand.model.errors import GrandError as GrandError
    from grand.model.errors import InputError as InputError
    from grand.model.errors import TooLargeError as TooLargeError
    from grand.model.errors import UnstableError as UnstableError
    from grand.model.errors import UnsupportedError as UnsupportedError
    from grand.model.fitting import fit_phase_type as fit_phase_type
    from grand.model.laws import Deterministic as Deterministic
    from grand.model.laws import Empirical as Empirical
    from grand.model.laws import Gamma as Gamma
    from grand.model.laws import Lognormal as Lognormal
    from grand.model.laws import Uniform as Uniform
    from grand.model.laws import Weibull as Weibull
    from grand.model.phase_type import Erlang as Erlang
    from grand.model.phase_type import Exponential as Exponential
    from grand.model.phase_type import Hyperexponential as Hyperexponential
    from grand.model.phase_type import PhaseType as PhaseType
    from grand.model.phase_type import TwoMoment as TwoMoment
    from grand.model.profile import Profile as Profile
    from grand.model.queue import Queue as Queue
    from grand.model.result import Result as Result
    from grand.model.steady import Steady as Steady
    from grand.planning.evaluator import Evaluator as Evaluator
    from grand.planning.scheduling import schedule as schedule
    from grand.planning.shifts import Shift as Shift
    from grand.planning.staffing import staff as staff
    from grand.planning.sweeps import solve_many as solve_many
    from grand.planning.target import Target as Target

__version__ = "0.1.0"

# Each name is imported on first use, so that `grand --help` does not wait for numba.
_HOMES = {
    "Deterministic": "grand.model.laws",
    "Distribution": "grand.model.distribution",
    "Empirical": "grand.model.laws",
    "Erlang": "grand.model.phase_type",
    "Evaluator": "grand.planning.evaluator",
    "Exponential": "grand.model.phase_type",
    "Gamma": "grand.model.laws",
    "GrandError": "grand.model.errors",
    "Hyperexponential": "grand.model.phase_type",
    "InputError": "grand.model.errors",
    "Lognormal": "grand.model.laws",
    "MarkovArrivals": "grand.model.arrivals",
    "PhaseType": "grand.model.phase_type",
    "Profile": "grand.model.profile",
    "Queue": "grand.model.queue",
    "Result": "grand.model.result",
    "Shift": "grand.planning.shifts",
    "Steady": "grand.model.steady",
    "Target": "grand.planning.target",
    "TooLargeError": "grand.model.errors",
    "TwoMoment": "grand.model.phase_type",
    "Uniform": "grand.model.laws",
    "UnstableError": "grand.model.errors",
    "UnsupportedError": "grand.model.errors",
    "Weibull": "grand.model.laws",
    "compare": "grand.methods.compare",
    "fit_log": "grand.files.log_fit",
    "fit_phase_type": "grand.model.fitting",
    "read_queue": "grand.files.reading",
    "schedule": "grand.planning.scheduling",
    "simulate": "grand.engines.simulation.simulate",
    "solve": "grand.methods.solve",
    "solve_many": "grand.planning.sweeps",
    "staff": "grand.planning.staffing",
    "steady_state": "grand.methods.steady",
    "tradeoff": "grand.methods.tradeoff",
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
