"""The sums and integrals behind the Erlang formulas, for arrays of queues."""

import math

import numpy as np

from grand_kernels.common.jit import Floats, kernel

# Above this load the series for a fractional number of servers reaches rounding before it diverges.
SERIES_LOAD = 50.0
# A density that has fallen by this many e-folds from its peak is lost in rounding.
DEPTH = 40.0


@kernel
def idle_odds(servers: Floats, load: Floats, remainder: Floats, out: Floats) -> None:
    """1 / B - 1 for Erlang's B: the sum over k >= 1 of s (s - 1) ... (s - k + 1) / load ** k.

    It takes about sqrt(s) terms to converge or to overflow, and overflow rightly means B = 0.
    `remainder` is the same quantity for the fractional part of s, read only up to SERIES_LOAD.
    """
    for i in range(len(out)):
        left, inverse = servers[i], 1.0 / load[i]
        term, total = 1.0, 0.0
        while left != 0.0 and total < np.inf and abs(term) > 1e-18 * total:
            if left < 1.0 and load[i] <= SERIES_LOAD:
                total += term * remainder[i]
                break
            term *= left * inverse
            total += term
            left -= 1.0
        out[i] = total


@kernel
def erlang_a_delay(
    capacity: Floats, demand: Floats, within: Floats, nodes: Floats, weights: Floats, out: Floats
) -> None:
    """Expectations over the virtual wait V of Erlang A, given V > 0, with the mean patience as time unit.

    V has the log-concave density exp(demand (1 - exp(-v)) - capacity v), up to a factor. Gauss panels
    (`nodes` and `weights` on [0, 1]) march outwards from its mode, so the cost is the same at any size.
    The rows of `out` are those that `_store` lists.
    """
    sums = np.empty(9)
    for i in range(len(capacity)):
        rate = capacity[i]
        mode = math.log(demand[i] / rate) if demand[i] > rate else 0.0
        pull, target = min(rate, demand[i]), within[i] - mode
        for k in range(len(sums)):
            sums[k] = 0.0
        for direction in (1.0, -1.0):
            here = 0.0
            while (direction > 0 or here > -mode) and -pull * math.expm1(-here) - rate * here > -DEPTH:
                bend = pull * math.exp(-here)
                width = min(8.0 / (abs(bend - rate) + 3.0 * math.sqrt(bend)), max(1.5, here / 2))
                there = max(here + direction * width, -mode)
                if min(here, there) < target < max(here, there):
                    there = target
                _add_panel(min(here, there), max(here, there), rate, pull, mode, target, nodes, weights, sums)
                here = there
        _store(sums, rate, demand[i], mode, within[i], out, i)


@kernel
def _add_panel(
    low: float,
    high: float,
    rate: float,
    pull: float,
    mode: float,
    target: float,
    nodes: Floats,
    weights: Floats,
    sums: Floats,
) -> None:
    """Times are offsets from the mode, and so are the moments, so that no variance cancels."""
    mass = stay = 0.0
    for k in range(len(nodes)):
        offset = low + (high - low) * nodes[k]
        # Each of the two is found from the other only where that loses nothing.
        if offset < 0.25:
            gone = -math.expm1(-offset)
            kept = 1.0 - gone
        else:
            kept = math.exp(-offset)
            gone = 1.0 - kept
        weight = (high - low) * weights[k] * math.exp(pull * gone - rate * offset)
        mass += weight
        stay += weight * kept
        sums[2] += weight * kept * (mode + offset)
        sums[3] += weight * gone
        sums[4] += weight * gone * gone
        sums[5] += weight * offset
        sums[6] += weight * offset * offset
    sums[0] += mass
    sums[1] += stay
    if high <= target:
        sums[7] += stay
    else:
        sums[8] += mass


@kernel
def _store(sums: Floats, rate: float, demand: float, mode: float, within: float, out: Floats, i: int) -> None:
    mass, at_mode = sums[0], math.exp(-mode)
    gone, offset, late = sums[3] / mass, sums[5] / mass, sums[8] / mass
    abandoned = -math.expm1(-mode) + at_mode * gone
    on_time = at_mode * sums[7] / mass
    out[0, i] = math.log(rate * mass) - demand * math.expm1(-mode) - rate * mode  # log weight of V > 0
    out[1, i] = late
    out[2, i] = 0.0  # blocked
    out[3, i] = at_mode * sums[1] / mass  # served
    out[4, i] = abandoned
    out[5, i] = on_time
    out[6, i] = max(1.0 - on_time - late * math.exp(-within), 0.0)  # abandoned within
    out[7, i] = at_mode * sums[2] / mass  # wait of the served
    out[8, i] = demand * abandoned  # mean queue; given V the queue is Poisson
    out[9, i] = demand * abandoned + (demand * at_mode) ** 2 * (sums[4] / mass - gone * gone)
    out[10, i] = mode + offset  # mean of V
    out[11, i] = sums[6] / mass - offset * offset
