"""The agents on duty, as far as the calls that they took can show."""

from __future__ import annotations

import numpy as np

from grand.files.logs.calls import Calls
from grand.files.logs.cycle import Cycle, Ints
from grand.model.checks import Floats

# An agent who takes no call for longer than this many seconds, or handling times, is taken to be off duty.
_LONGEST_IDLE, _IDLE_SERVICES = 1800, 3
# Ringing, and the lag between a system's clocks, are not a sign that agents are away.
_RINGING = 5


def longest_idle(mean_service: float) -> float:
    return max(_LONGEST_IDLE, 900 * round(_IDLE_SERVICES * mean_service / 900))


def agents_on_duty(calls: Calls, cycle: Cycle, idle_limit: float) -> tuple[Floats, Floats]:
    """The mean number of agents in each cell who were present, and the mean number available.

    An agent is present from call to call, unless the gap is over `idle_limit`. One who is between calls while a
    customer waits is doing something else, and is not available.
    """
    talks = calls.kept & (calls.service > 0)
    begin = (calls.joined + np.nan_to_num(calls.wait))[talks]
    finish = begin + calls.service[talks]
    gap_begin, gap_finish = _gaps(calls.agent[talks], begin, finish)
    short = (gap_finish > gap_begin) & (gap_finish - gap_begin <= idle_limit)
    gap_begin, gap_finish = gap_begin[short], gap_finish[short]
    waited = calls.kept & (calls.wait > _RINGING)
    backlog = _union(calls.joined[waited], (calls.joined + calls.wait - _RINGING)[waited])
    edges = np.stack([cycle.starts, cycle.starts + cycle.length])

    def calm(times: Floats) -> Floats:
        """A clock that runs only while nobody waits."""
        return times - _time_covered(*backlog, times)

    talking = _time_covered(begin, finish, edges)
    present = talking + _time_covered(gap_begin, gap_finish, edges)
    available = talking + _time_covered(calm(gap_begin), calm(gap_finish), calm(edges))
    return (present[1] - present[0]) / cycle.length, (available[1] - available[0]) / cycle.length


def whole_agents(means: Floats, has_calls: Floats, periodic: bool) -> Ints:
    """Rounded, with at least one agent wherever calls come. After closing, the last staff clear the queue."""
    staff = np.maximum(np.floor(means + 0.5), has_calls > 0).astype(np.intp)
    before = np.roll(np.where(has_calls > 0, staff, 0), 1)
    before[0] *= periodic
    return np.where(has_calls > 0, staff, np.maximum(staff, before))


def _gaps(agent: Ints, begin: Floats, finish: Floats) -> tuple[Floats, Floats]:
    """From the end of all that an agent has begun to the start of that agent's next call."""
    order = np.lexsort((begin, agent))
    order = order[agent[order] >= 0]
    agent, begin, finish = agent[order], begin[order], finish[order]
    # Lifting each agent above the one before lets one running maximum serve them all.
    lift = agent * (np.ptp(finish) + 1 if len(order) else 0)
    free = np.maximum.accumulate(finish + lift) - lift
    same = agent[1:] == agent[:-1]
    return free[:-1][same], begin[1:][same]


def _union(begin: Floats, finish: Floats) -> tuple[Floats, Floats]:
    """Spans that cover the same time and do not overlap."""
    order = np.argsort(begin)
    reach = np.maximum.accumulate(finish[order])
    return np.maximum(begin[order], np.append(-np.inf, reach)[:-1]), reach


def _time_covered(begin: Floats, finish: Floats, times: Floats) -> Floats:
    """The total length of the parts of the spans that lie before each of the times."""
    if not len(begin):
        return np.zeros(times.shape)
    knots = np.concatenate([begin, finish])
    order = np.argsort(knots, kind="stable")
    knots, open_spans = knots[order], np.cumsum(np.where(order < len(begin), 1, -1))
    return np.interp(times, knots, np.append(0.0, np.cumsum(np.diff(knots) * open_spans[:-1])))
