"""Telling when two laws have one shape."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import (
    Deterministic,
    Empirical,
    Gamma,
    Lognormal,
    ScipyLaw,
    Uniform,
    Weibull,
)
from grand.model.distributions.phase_type import Erlang, PhaseType


def rounded(values: Any) -> bytes:
    """A key that is the same for numbers that differ only by the rounding of a change of scale."""
    # The factor moves round numbers off the edges between keys.
    fractions, exponents = np.frexp(np.asarray(values, dtype=np.float64) * math.e)
    return (np.round(fractions, 10) + 0.0).tobytes() + exponents.tobytes()


def shape_key(law: Distribution, form: PhaseType | None = None) -> Hashable:
    """Equal for laws that differ only in their time scale. Given its phase-type `form`, the family does not matter."""
    if form is not None:
        return rounded(form.initial), rounded(form.generator * form.mean)
    if isinstance(law, Empirical):
        return rounded(law._times / law._time_scale), rounded(law._levels)
    if isinstance(law, ScipyLaw):
        return law._key()[0], rounded(law.frozen.ppf([0.01, 0.2, 0.5, 0.8, 0.99]) / law._time_scale)
    if isinstance(law, Lognormal | Gamma | Weibull | Uniform | Deterministic | Erlang):
        return type(law), rounded(law.scv)
    return law
