"""What becomes of a customer who finds j others waiting, with the changes of staff that are to come.

While servers finish `capacity` customers per time unit, they move up at the rate capacity + j * impatience.
"""

import math

from grand_kernels.common.jit import Floats, Ints, part
from grand_kernels.planning.records import EARLIER, LOST, PREEMPTIVE, REACHED, TABLE, WAITED, Model

_SMALLEST_LOG, _LARGEST_LOG = -600.0, 10.0
_PARTS_OF_A_WAIT = 4
_STEPS_BACK = 4
_MOST_CYCLES = 3


@part
def fill_in_time(
    out: Floats, size: int, capacity: float, impatience: float, within: float, patient: bool
) -> None:
    """The chance of reaching a server `within` a time, if nothing changes. A `patient` one never gives up."""
    rate = capacity if patient else capacity + impatience
    span = -math.expm1(-impatience * within) / impatience if impatience > 0 else within
    # The terms are those of a negative binomial law, or with no abandonment a Poisson one.
    log_term, late = -rate * within, 0.0
    term = math.exp(log_term)
    for j in range(size):
        late += term
        stays = 1.0 if patient or impatience == 0 else capacity / (rate + j * impatience)
        out[j] = max(1.0 - late, 0.0) * stays
        factor = (rate + j * impatience) * span / (j + 1)
        if log_term < _SMALLEST_LOG:
            log_term += math.log(factor)
            term = math.exp(log_term)
        else:
            term *= factor


@part
def _advance_at_change(m: Model, before: int, after: int) -> int:
    """The places by which the queue moves up."""
    return after - before if after > before or m.rule == PREEMPTIVE else 0


@part
def fill_in_time_from(
    m: Model, servers: Ints, piece: int, time: float, within: float, patient: bool, size: int
) -> int:
    """`fill_in_time` into the line TABLE, for one who arrives at `time`. Gives the later pieces that it spans."""
    out, reached, earlier = m.work[TABLE], m.work[REACHED], m.work[EARLIER]
    impatience = 0.0 if patient else m.impatience[piece]
    parts, spanned = _PARTS_OF_A_WAIT if impatience > 0 else 1, 0
    for k in range(parts):
        capacity, shift, spanned = _service_ahead(m, servers, piece, time, within * (k + 1) / parts)
        fill_in_time(reached, size, capacity, m.impatience[piece], within * (k + 1) / parts, True)
        stays, whole = math.exp(-impatience * within * (k + 0.5) / parts), math.floor(shift)
        for j in range(size):
            behind = 1.0 if j < whole else reached[min(j - whole, size - 1)]
            ahead = 1.0 if j <= whole else reached[min(j - whole - 1, size - 1)]
            chance = behind + (shift - whole) * (ahead - behind)
            out[j] = out[j] + stays * (chance - earlier[j]) if k else stays * chance
            earlier[j] = chance
    return spanned


@part
def _service_ahead(m: Model, servers: Ints, piece: int, time: float, wait: float) -> tuple[float, float, int]:
    """A constant capacity and a move up the queue at once that do as much in a wait, and the pieces that it spans.

    Service that comes later counts for more, since it takes fewer of those who would have given up anyway.
    """
    pieces, here, spanned, gone = len(m.rate), piece, 0, 0.0
    shift = done = weights = 0.0
    impatience, length = min(m.impatience[piece], _LARGEST_LOG / (wait + 1e-300)), m.edges[piece + 1] - time
    while True:
        is_last = gone + length >= wait or (here + 1 == pieces and not m.periodic)
        is_last = is_last or spanned == _MOST_CYCLES * pieces
        length = wait - gone if is_last else length
        weight = length * math.exp(impatience * (gone + length / 2))
        done, weights = done + weight * servers[m.slot[here]] * m.speed[here], weights + weight
        if is_last:
            return done / weights if weights > 0 else 0.0, min(shift, 1e9), spanned
        before, here, spanned, gone = servers[m.slot[here]], (here + 1) % pieces, spanned + 1, gone + length
        shift += _advance_at_change(m, before, servers[m.slot[here]]) * math.exp(impatience * gone)
        length = m.edges[here + 1] - m.edges[here]


@part
def step_back(m: Model, servers: Ints, piece: int, size: int, pace: float) -> None:
    """Take the chance of not being served, and the wait if served, back in time by 1 / `pace`: for ever, if 0."""
    lost, waited, impatience = m.work[LOST], m.work[WAITED], m.impatience[piece]
    capacity, lost_ahead, waited_ahead = servers[m.slot[piece]] * m.speed[piece], 0.0, 0.0
    for j in range(size):
        rate = capacity + j * impatience
        if pace + rate + impatience > 0:
            inverse = 1.0 / (pace + rate + impatience)
            lost_ahead = (pace * lost[j] + impatience + rate * lost_ahead) * inverse
            waited_ahead = (pace * waited[j] + 1.0 - lost_ahead + rate * waited_ahead) * inverse
        else:
            lost_ahead = 1.0
        lost[j], waited[j] = lost_ahead, waited_ahead


@part
def fill_outcomes(m: Model, servers: Ints, piece: int, size: int) -> int:
    """The lines LOST and WAITED for the end of a piece. Gives the later pieces that they depend on."""
    pieces, far = len(m.rate), piece
    left = places = size + 3 * math.sqrt(size)
    while left > 0 and (m.periodic or far + 1 < pieces) and far < piece + _MOST_CYCLES * pieces:
        far += 1
        here = far % pieces
        rate = servers[m.slot[here]] * m.speed[here] + m.impatience[here] * places / 6
        left -= rate * (m.edges[here + 1] - m.edges[here])
    step_back(m, servers, far % pieces, size, 0.0)
    lost, waited = m.work[LOST], m.work[WAITED]
    for later in range(far, piece, -1):
        here = later % pieces
        for _ in range(_STEPS_BACK if later < far else 0):
            step_back(m, servers, here, size, _STEPS_BACK / (m.edges[here + 1] - m.edges[here]))
        shift = _advance_at_change(m, servers[m.slot[(later - 1) % pieces]], servers[m.slot[here]])
        for i in range(size if shift else 0):
            j = size - 1 - i if shift > 0 else i
            source = min(j - shift, size - 1)
            lost[j], waited[j] = (lost[source], waited[source]) if source >= 0 else (0.0, 0.0)
    return far - piece
