"""A fluid forecast of the mix of service phases, cut into legs in which one mix will do."""

import math
from typing import NamedTuple

from grand_kernels.common.jit import Floats, leaf

# The columns of `epochs`.
START, LENGTH, ARRIVALS, SERVERS, SERVICE, PATIENCE = range(6)
# Staying out until well inside keeps a mix on the border from being cut into slivers.
_BACK_INSIDE = 0.7


class Fluid(NamedTuple):
    """A service law of mean 1, for steps of one length."""

    step: float
    carried: Floats  # Where a step takes the servers in each phase.
    fresh: Floats  # At the end of a step, the phases of those who began during it, for each who began.
    gauge: Floats  # (phase, reading): mixes are as far apart as their readings. The equilibrium mix reads 0.


@leaf
def _in_service(heads: float, servers: float) -> float:
    """min(heads, servers), rounded off over the noise in the number present."""
    spread = 0.5 * min(heads, servers)
    return max(0.5 * (heads + servers - math.sqrt((heads - servers) ** 2 + spread)), 0.0)


@leaf
def _distance(fluid: Fluid, busy: Floats, total: float, mix: Floats, weight: float) -> float:
    """In standard deviations, from the servers `busy` to as many in `weight` times `mix`."""
    most = 0.0
    for reading in range(fluid.gauge.shape[1]):
        gap = 0.0
        for phase in range(len(busy)):
            gap += (busy[phase] - weight * total * mix[phase]) * fluid.gauge[phase, reading]
        most = max(most, abs(gap))
    return most / math.sqrt(total + 1)


@leaf
def follow_mix(
    fluid: Fluid, epochs: Floats, room: float, reach: float, heads: Floats, work: Floats, legs: Floats
) -> int:
    """Move `heads[0]` customers, `work[0]` of whom are in each phase of service, through `epochs`.

    Each row of `legs` gets a start, and the sum over its steps of the servers in each phase; zeros where the
    equilibrium mix is within `reach`. Returns their number, or -1 if they do not fit.
    """
    busy, after, first = work[0], work[1], work[2]
    phases, count, away = len(busy), 0, False
    for epoch in range(len(epochs)):
        length, servers = epochs[epoch, LENGTH], epochs[epoch, SERVERS]
        total = 0.0
        for phase in range(phases):
            total += busy[phase]
        if total > servers:
            heads[0] -= total - servers
            for phase in range(phases):
                busy[phase] *= servers / total
            total = servers
        steps = math.ceil(length * epochs[epoch, SERVICE] / fluid.step)
        time = length / steps
        share = time * epochs[epoch, SERVICE] / fluid.step
        for step in range(steps):
            kept = fresh = moved = 0.0
            for phase in range(phases):
                after[phase] = (1 - share) * busy[phase]
                for old in range(phases):
                    after[phase] += share * busy[old] * fluid.carried[old, phase]
                kept += after[phase]
                fresh += fluid.fresh[phase]
            waiting = max(heads[0] - total, 0.0) + time * epochs[epoch, ARRIVALS]
            wanted = _in_service(kept + waiting, servers) - kept
            starts = min(max(wanted, 0.0) / fresh, waiting)
            total = kept + starts * fresh
            waiting = min((waiting - starts) / (1 + time * epochs[epoch, PATIENCE]), room + servers - total)
            moved, heads[0] = abs(total + waiting - heads[0]), total + waiting
            for phase in range(phases):
                now = after[phase] + starts * fluid.fresh[phase]
                moved += abs(now - busy[phase])
                busy[phase] = now
            outside = _distance(fluid, busy, total, first, 0.0) > reach * (_BACK_INSIDE if away else 1.0)
            if count == 0 or outside != away or (away and _distance(fluid, busy, total, first, 1.0) > reach):
                if count == len(legs):
                    return -1
                legs[count, 0], count, away = epochs[epoch, START] + step * time, count + 1, outside
                for phase in range(phases):
                    first[phase] = busy[phase] / max(total, 1e-300)
            for phase in range(phases if away else 0):
                legs[count - 1, 1 + phase] += time * busy[phase]
            if moved < 1e-9 * share * (total + 1) and not away:
                break
    return count
