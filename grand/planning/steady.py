"""How many servers a steady demand needs, and how much demand some servers can take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grand.methods.steady import steady_state
from grand.model import checks, display
from grand.model.checks import Floats
from grand.model.errors import InputError, UnstableError, UnsupportedError
from grand.model.messages import call, option
from grand.model.queue import Queue, profile_of
from grand.model.steady import Steady
from grand.model.uncertainty.demand import mean_day
from grand.planning.criteria import NEVER, criteria_of, error_margin
from grand.planning.formulas import ErlangStaffing
from grand.planning.likely_days import steady_day
from grand.planning.problem import checked_shrinkage, planning_request
from grand.planning.target import Target, checked_targets
from grand.planning.views import View, views_of

# As multiples of what the servers can do: the arrival rates between which the most is looked for.
_LEAST_LOAD, _MOST_LOAD = 1e-12, 1e4
_FINEST = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SteadyStaff:
    """What `steady_staff` returns.

    Attributes
    ----------
    servers : int
        The fewest who meet the target.
    fractional_servers : float
        The number, over `servers - 1`, at which it would just be met. It does not jump as the demand changes.
        It comes from Erlang's formulas for fractions. Where those are not exact, their error is interpolated.
    headcount : float
        `fractional_servers / (1 - shrinkage)`.
    result : Steady
        What `servers` achieve.
    """

    servers: int
    fractional_servers: float
    headcount: float
    result: Steady

    def __repr__(self) -> str:
        figures = f"{self.fractional_servers:.6g} as a fraction, headcount {self.headcount:.6g}"
        return display.as_text([f"Steady staff: {self.servers:,} servers, {figures}", repr(self.result)], ())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SteadyCapacity:
    """What `steady_capacity` returns: the highest `arrival_rate` that meets the target, and the `result` at it."""

    arrival_rate: float
    result: Steady

    def __repr__(self) -> str:
        return f"Steady capacity: an arrival rate of {self.arrival_rate:.6g}\n{self.result!r}"


def steady_staff(
    queue: Queue, target: Target | Sequence[Target], shrinkage: float = 0.0, *, method: str = "auto"
) -> SteadyStaff:
    """Find the fewest servers who meet a target in the long run of a queue in which nothing varies.

    Parameters
    ----------
    queue : Queue
        Its servers, if it has any, are not used.
    target : Target or list of Target
    shrinkage : float
        The share of rostered time that is lost. It sets `headcount`.
    method : str
        As for `steady_state`.

    Examples
    --------
    >>> found = steady_staff(Queue(arrival_rate=100 / 30, service=3), Target(service_level=0.8, within=20 / 60))
    >>> found.servers, round(found.fractional_servers, 3)
    (14, 13.037)
    """
    from scipy.optimize import brentq

    limits, shrinkage = SteadyLimits(queue, target, method), checked_shrinkage(shrinkage)
    usual = mean_day(steady_day(queue, limits.criteria[0].confidence))
    erlang = ErlangStaffing(planning_request(usual, None, {"periodic": True}), limits.criteria, full=True)
    found: dict[int, tuple[Floats, Steady | None]] = {}

    def is_short(servers: int) -> bool:
        if servers not in found:
            found[servers] = limits.excess(queue.replace(servers=servers))
        return bool(found[servers][0].max() > 0)

    servers = _fewest(is_short, int(erlang.servers().max()))
    (above, result), fraction = found[servers], 0.0
    assert result is not None

    def formula(staff: float) -> Floats:
        return limits.scores(erlang.use(np.full(len(erlang.rate), staff))[:, 0])

    if servers:
        # Erlang's formulas hold for fractions. Where they are not exact, their error is interpolated.
        (below, stable), error = found[servers - 1], above - formula(servers)
        change = below - formula(servers - 1) - error if stable else 0.0

        def excess(staff: float) -> float:
            return float((formula(staff) + error + change * (servers - staff)).max())

        crosses = excess(servers - 1) > 0 > excess(servers)
        fraction = float(brentq(excess, servers - 1, servers, xtol=_FINEST)) if crosses else float(servers)
    return SteadyStaff(
        servers=servers, fractional_servers=fraction, headcount=fraction / (1 - shrinkage), result=result
    )


def steady_capacity(
    queue: Queue, target: Target | Sequence[Target], *, method: str = "auto"
) -> SteadyCapacity:
    """Find the highest steady arrival rate at which a queue's servers meet a target.

    Parameters
    ----------
    queue : Queue
        Its arrival rate is not used.
    target : Target or list of Target
    method : str
        As for `steady_state`.

    Examples
    --------
    >>> queue = Queue(arrival_rate=0, servers=10, service=5)
    >>> round(60 * steady_capacity(queue, Target(service_level=0.8, within=20 / 60)).arrival_rate, 2)
    85.56
    """
    from scipy.optimize import brentq

    limits = SteadyLimits(queue, target, method)
    if not isinstance(queue, Queue) or queue.servers is None:
        raise InputError(
            f"queue is {checks.shown(queue)}. Give a grand.Queue with servers, or use {call('steady_staff')}."
        )
    servers = profile_of(queue, "servers").values[0]
    capacity, met = servers / profile_of(queue, "service").values[0].mean, dict[float, Steady]()

    def excess(log_load: float) -> float:
        gaps, result = limits.excess(queue.replace(arrival_rate=(rate := capacity * math.exp(log_load))))
        if result is not None and gaps.max() <= 0:
            met[rate] = result
        return float(gaps.max())

    # By the square-root rule, most targets are met about here.
    step = 0.5 / math.sqrt(servers + 1)
    here = -2 * step
    step = step if excess(here) <= 0 else -step
    while servers and (excess(here + step) <= 0) == (step > 0) and here > math.log(_LEAST_LOAD):
        here, step = here + step, 2 * step
        if here > math.log(_MOST_LOAD):
            raise InputError("This target is met at any arrival rate. Add a limit, such as a service level.")
    if met and servers:
        error = np.nan_to_num(met[max(met)].error)
        brentq(excess, here, here + step, xtol=max(error / 10, _FINEST))
    rate = max(met, default=0.0)
    result = met.get(rate) or limits.solved(queue.replace(arrival_rate=0), limits.views[0])
    return SteadyCapacity(arrival_rate=rate, result=result)


class SteadyLimits:
    """A target, held against the long run. No shift ends there, so a limit on overtime is always met."""

    def __init__(self, queue: Queue, target: Target | Sequence[Target], method: str) -> None:
        if not isinstance(queue, Queue):
            raise InputError(f"queue is {checks.shown(queue)}. Give a grand.Queue.")
        self.criteria = [c for c in criteria_of(checked_targets(target), queue) if c.measure != "overtime"]
        self.views, self._method = views_of(self.criteria, queue), method

    def solved(self, queue: Queue, view: View) -> Steady:
        return steady_state(
            view.applied(queue), method=self._method, within=view.within, stay_limit=view.stay_limit
        )

    def scores(self, use: Floats) -> Floats:
        """Of each criterion, above 0 if it is missed."""
        return np.array([c.score(x) - c.score(np.ones(())) for c, x in zip(self.criteria, use, strict=True)])

    def excess(self, queue: Queue) -> tuple[Floats, Steady | None]:
        """The `scores`, with a margin for the method's error, and the steady state if there is one."""
        try:
            keys = [(view, c.confidence) for view, c in zip(self.views, self.criteria, strict=True)]
            results = {key: self.solved(steady_day(queue, key[1]), key[0]) for key in dict.fromkeys(keys)}
        except UnstableError:
            return self.scores(np.full(len(self.criteria), NEVER)), None
        uses = []
        for criterion, key in zip(self.criteria, keys, strict=True):
            result = criterion.part_of(results[key])
            if criterion.measure not in result.summary:
                raise UnsupportedError(
                    f"{option('method', result.method)} does not give {criterion.measure} for this queue. "
                    f"Choose another target or {option('method')}, or use {call('staff')}."
                )
            use = np.nan_to_num(criterion.use(np.array(result.summary[criterion.measure])), nan=NEVER)
            uses.append(
                (use + error_margin(criterion, use, result.error, result.notes)) * (result.arrivals > 0)
            )
        return self.scores(np.array(uses)), results[keys[0]]


def _fewest(is_short: Callable[[int], bool], guess: int) -> int:
    """The least number that is not short, searched for outwards from a guess. The one before it is tried too."""
    low, high, step = guess - 1, guess, 1
    while is_short(high):
        low, high, step = high, high + step, 2 * step
    while low >= 0 and not is_short(low):
        low, high, step = max(low - step, -1), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_short(middle) else (low, middle)
    return high
