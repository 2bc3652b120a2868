"""The long-run measures of a queue in which nothing varies."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from grand.model import checks, display
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.notes import Note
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

    Each measure of a Result but `overtime` is an attribute here, as a float, with the totals, such as `arrivals`,
    per time unit. A measure that the method does not give is NaN, and is left out of `summary`. With no
    arrivals, the shares are those of a lone customer.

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
    by_class : mapping
        A Steady for each priority class, by its name. Empty if the queue has none.
    queue, within, stay_limit
        What was asked.
    """

    summary: Mapping[str, float]
    details: Mapping[str, float]
    method: str
    formula: str
    error: float
    notes: tuple[Note, ...]
    queue: Queue
    within: float
    _wait_tail: Callable[[float], ArrayLike] | None
    stay_limit: float | None = None
    by_class: Mapping[str, Steady] = field(default_factory=dict)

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
    mean_stay = _Measure()
    p_long_stay = _Measure()
    p_balk = _Measure()
    fresh_arrivals = _Measure()

    def virtual_wait_sf(self, x: ArrayLike) -> Floats:
        """P(V > x), elementwise, for the wait V of an infinitely patient customer who comes at a random time."""
        if self._wait_tail is None:
            raise UnsupportedError(
                f"Method {self.method!r} gives no waiting-time distribution for this queue. "
                "Use method='erlang' for an approximate one, or grand.simulate."
            )
        waits = checks.floats(x, "x")
        tails = [self._wait_tail(checks.non_negative(wait, "x")) for wait in waits.flat]
        return np.clip(np.array(tails, dtype=np.float64).reshape(waits.shape), 0.0, 1.0)[()]

    def _headline(self) -> str:
        return f"Steady state by {self.method}: {self.formula}, within {self.within:g}"

    def __repr__(self) -> str:
        classes = {name: part.summary for name, part in self.by_class.items()}
        lines = display.value_lines({**self.summary, **self.details}, classes)
        return display.as_text([self._headline(), *lines], self.notes)

    def _repr_html_(self) -> str:
        values = {**self.summary, **self.details}
        rows = "".join(f"<tr><th>{name}</th><td>{value:.6g}</td></tr>" for name, value in values.items())
        return display.as_html(self._headline(), f"<table>{rows}</table>", self.notes)
