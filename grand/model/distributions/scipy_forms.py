"""scipy's several kinds of distribution as one, and what scipy does not tell of them, or tells wrongly.

Import it only for a law that may be scipy's: `scipy.stats` is slow to load.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rv_continuous, rv_histogram

from grand.model.checks import Floats


def as_frozen(value: Any) -> Any:
    """A frozen `rv_continuous` with the same law, or None if `value` is no whole continuous distribution."""
    if isinstance(getattr(value, "dist", None), rv_continuous):
        return value
    if isinstance(value, rv_continuous):
        # A histogram or a user's own law is whole as it is, but a named family still lacks its scale.
        return None if value.numargs or is_named(value) else value()
    # scipy 1.15 brought these, and exports no base class for them.
    kinds = {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("scipy.stats")}
    if kinds & {"ContinuousDistribution", "Mixture"} and not np.ndim(value.support()[0]):
        return _Variable(value, a=float(value.support()[0]), b=float(value.support()[1]))()
    return None


def is_named(family: Any) -> bool:
    """Whether its name and parameters say all. A histogram or a user's subclass holds data of its own."""
    return type(family).__module__ == "scipy.stats._continuous_distns" and not isinstance(
        family, rv_histogram
    )


def identity(frozen: Any) -> Any:
    """What tells it from others with the same parameters: its name, where that is enough."""
    family = frozen.dist
    if type(family) is rv_histogram:
        return family._hbins.tobytes() + family._hpdf.tobytes()
    return (
        family.name if is_named(family) else id(family.variable if isinstance(family, _Variable) else frozen)
    )


def description(frozen: Any) -> str:
    family = frozen.dist
    if isinstance(family, _Variable):
        return f"scipy.stats {' '.join(str(family.variable).split())}"
    arguments = [*map(str, frozen.args), *(f"{key}={value}" for key, value in frozen.kwds.items())]
    name = "rv_histogram" if isinstance(family, rv_histogram) else family.name
    return f"scipy.stats.{name}({', '.join(arguments)})"


def corners(frozen: Any) -> Floats:
    """The times above 0 at which the density is known to jump."""
    family, (low, high) = frozen.dist, frozen.support()
    times = [low, high]
    if isinstance(family, rv_histogram):
        times += list(np.interp(family._hbins, family._hbins[[0, -1]], [low, high]))
    elif isinstance(family, _Variable):
        times += [end for part in getattr(family.variable, "components", ()) for end in part.support()]
    return np.unique([float(time) for time in times if 0 < time < math.inf])


def tail_index(frozen: Any) -> float:
    """The order from which moments are infinite, read from the slope of the far tail.

    scipy's own moments cannot tell: a formula used past its range, or a diverging integral, gives a finite number.
    """
    if frozen.support()[1] < math.inf:
        return math.inf
    family, median, index = type(frozen.dist), frozen.median(), None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        # A density keeps its digits until it underflows. A survival curve may be 1 - cdf, which loses them early.
        if family._pdf is not rv_continuous._pdf or family._logpdf is not rv_continuous._logpdf:
            index = _power(lambda x: frozen.logpdf(x) + np.log(x), median, 10.0, (-600, -60), 1e-6)
        if index is None and (family._cdf is not rv_continuous._cdf or family._sf is not rv_continuous._sf):
            index = _power(frozen.logsf, median, 2.0, (-25, -18), 1e-2)
    return math.inf if index is None else index


def _power(
    log_tail: Callable[[Floats], Floats], start: float, step: float, far: tuple[float, float], slack: float
) -> float | None:
    """The power by which a tail falls where its logarithm is in the range `far`. None if it skips that range."""
    times = start * step ** np.arange(1, 100)
    try:
        logs = log_tail(times)
    except ArithmeticError:
        return None
    logs = logs[np.logical_and.accumulate(np.isfinite(logs) & (logs > far[0]))]
    if len(logs) < 2 or (len(logs) < len(times) and logs[-1] > far[1]):
        return None
    return float(logs[-2] - logs[-1]) / math.log(step) - slack


class _Variable(rv_continuous):  # type: ignore[misc]
    """One of scipy's newer random variables, behind the older interface."""

    def __init__(self, variable: Any, **settings: Any) -> None:
        self.variable = variable
        super().__init__(**settings)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "variable": self.variable}

    def _pdf(self, x: Floats) -> Floats:
        return self.variable.pdf(x)

    def _cdf(self, x: Floats) -> Floats:
        return self.variable.cdf(x)

    def _sf(self, x: Floats) -> Floats:
        return self.variable.ccdf(x)

    def _ppf(self, chance: Floats) -> Floats:
        return self.variable.icdf(chance)

    def _isf(self, chance: Floats) -> Floats:
        return self.variable.iccdf(chance)

    def _munp(self, order: int) -> float:
        if parts := getattr(self.variable, "components", None):
            return float(self.variable.weights @ [part.moment(order) for part in parts])
        return float(self.variable.moment(order))

    def _rvs(self, size: Any, random_state: Any) -> Floats:
        return self.variable.sample(size, rng=random_state)
