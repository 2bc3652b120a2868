"""The long-run measures of a queue in which nothing varies."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.queue import Queue


class _Measure:
    """An attribute that reads the summary."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, steady: Steady | None, owner: type) -> float:
        return math.nan if steady is None else steady.summary.get(self.name, math.nan)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Steady:
    """What `steady_state` returns.

    Each measure of a Result is an attribute here, as a float, with `arrivals` and `abandonments` per time
    unit. A measure that the method does not give is NaN, and is left out of `summary`.

    Attributes
    ----------
    summary : mapping
        The measures that the method gives.
    details : mapping
        Those that it gives of `mean_in_system`, `var_in_system`, `var_busy`, `mean_virtual_wait` and
        `var_virtual_wait`.
    method, formula
        The name to ask for it by, and what it is in words.
    error : float
        The relative numerical error to expect of an exact method. NaN for an approximate formula.
    notes
        A sentence for each approximation made, and for each way the queue is outside the formula's range.
    queue, within
        What was asked.
    """

    summary: Mapping[str, float]
    details: Mapping[str, float]
    method: str
    formula: str
    error: float
    notes: tuple[str, ...]
    queue: Queue
    within: float
    _wait_tail: Callable[[float], ArrayLike] | None

    arrivals = _Measure()
    mean_queue = _Measure()
    var_queue = _Measure()
    mean_busy = _Measure()
    p_delay = _Measure()
    p_late = _Measure()
    abandonments = _Measure()
    occupancy = _Measure()
    p_abandon = _Measure()
    p_blocked = _Measure()
    service_level = _Measure()
    service_level_of_served = _Measure()
    service_level_without_short_abandons = _Measure()
    mean_wait = _Measure()

    def virtual_wait_sf(self, x: ArrayLike) -> Floats:
        """P(V > x), elementwise, for the wait V of an infinitely patient customer who comes at a random time."""
        if self._wait_tail is None:
            raise UnsupportedError(
                f"Method {self.method!r} gives no waiting-time distribution for this queue. "
                "Use method='erlang' for an approximate one, or grand.simulate."
            )
        tails = [self._wait_tail(checks.non_negative(wait, "x")) for wait in np.ravel(x)]
        return np.clip(np.array(tails, dtype=np.float64).reshape(np.shape(x)), 0.0, 1.0)[()]

    def _headline(self) -> str:
        return f"Steady state by {self.method}: {self.formula}, within {self.within:g}"

    def __repr__(self) -> str:
        lines = [f"  {name:<37}{value:.6g}" for name, value in {**self.summary, **self.details}.items()]
        return "\n".join([self._headline(), *lines, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        values = {**self.summary, **self.details}
        rows = "".join(f"<tr><th>{name}</th><td>{value:.6g}</td></tr>" for name, value in values.items())
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f"<div><p><b>{html.escape(self._headline())}</b></p><table>{rows}</table><ul>{notes}</ul></div>"
        )
