"""Closed forms and approximations from the literature.

Those that take a whole Queue are methods of `grand.steady_state` and `grand.solve`. The names here work on
arrays, or on models that a Queue cannot describe. The modules behind them are private.
"""

from grand.baselines.stationary.erlang import erlang_b, erlang_c
from grand.baselines.stationary.fluid import compare_fluids
from grand.baselines.stationary.gaussian import gaussian_laws
from grand.baselines.stationary.markovian import erlang_measures
from grand.baselines.stationary.state_dependent import StateDependentQueue
from grand.baselines.varying.dependence import EarmaService, RepeatedService
from grand.baselines.varying.infinite_moments import Sinusoid, infinite_server_moments
from grand.baselines.varying.variability import (
    arrival_variability,
    delay_probability,
    estimate_peakedness,
    peakedness,
    square_root_staffing,
)

__all__ = [
    "EarmaService",
    "RepeatedService",
    "Sinusoid",
    "StateDependentQueue",
    "arrival_variability",
    "compare_fluids",
    "delay_probability",
    "erlang_b",
    "erlang_c",
    "erlang_measures",
    "estimate_peakedness",
    "gaussian_laws",
    "infinite_server_moments",
    "peakedness",
    "square_root_staffing",
]


def __dir__() -> list[str]:
    return __all__
