"""The records that the simulator's kernels read and write."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]


def _record(floats: str = "", ints: str = "") -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


# A run goes through legs. Each goes `cycles` times through the segments `first` to `stop`, which take
# `length`. On leaving a leg, the kernel writes the customers present to `heads`.
LEG = _record("length", "first stop cycles role heads")

# A stretch in which nothing changes, ending `end` after the start of its cycle. `arrival`, `service` and
# `patience` index the laws. With a change of law, the phase p moves by the node `p + *_map`.
# The one segment that `is_after` follows a horizon that does not repeat.
SEGMENT = _record(
    "end rate service_scale patience_scale repeat_service repeat_gap earma_beta earma_rho",
    "row opens_row is_after servers room rule arrival service patience arrival_map service_map patience_map",
)

# A law of mean 1 is drawn from a `pool`, or by a walk from the node `entry`; -1 marks the way not taken.
# If `phased`, each phase of the walk is an event. `long_pool` holds gaps drawn in proportion to their length.
LAW = _record(ints="pool entry phased long_pool")

# A node is a phase, with its mean `stay` and the mean time `later` from its end to that of the duration, or just a
# random choice. Its moves are `first` to `last`, inclusive.
NODE = _record("stay later", "first last")
# `chance` is cumulative within the node. A move that `fires` ends a duration or brings an arrival.
MOVE = _record("chance", "target fires")
# The part of `draws` that holds one law's values, and the next one unused.
POOL = _record(ints="first stop unused")

# A heap entry. The tag of a service is its phase, and that of a patience is the customer's place in the line.
TIMER = _record("due", "tag")
CUSTOMER = _record("arrived due", "row phase")

# Sums over replications for one report row.
TALLY = _record(
    "queue queue_squared busy busy_squared delayed late queue_time busy_time delay_time late_time "
    "abandonments arrivals blocked served abandoned served_within abandoned_within served_wait "
    "overtime work_left"
)

STATE = _record(
    # The options. Bin 0 of the virtual wait ends at `shortest_wait`.
    "within shortest_wait bins_per_octave "
    # The time; the start and end of the segment; the starts of the leg and of the record; rounding allowed for.
    "now since boundary leg_start record_start slack "
    # Each clock counts work, in units of its law's mean, up to `since`.
    "arrival_clock service_clock patience_clock arrival_due "
    # What dependent times remember.
    "last_gap last_service earma_memory "
    # Virtual customers from `front` on have not been offered a server. Its row ends at `front_end`.
    "front front_end",
    "replications initial done running steps dry "
    "leg cycle segment role row rows_begun rows_in_all row_opening "
    # The line is `head` to `tail`, with gaps where customers gave up. Its first `unarmed` have no patience yet.
    "servers busy waiting head tail unarmed timers arrival_phase "
    "full front_count front_row front_opening",
)


class World(NamedTuple):
    """Everything that one batch of replications reads and writes."""

    # What to simulate.
    legs: Records
    segments: Records
    laws: Records
    nodes: Records
    moves: Records
    edges: Records
    jumps: Records  # (row, j): the wait from the start of the row to the j-th change in staff or service.
    # Where it stands.
    state: Records
    pools: Records
    draws: Records
    line: Records
    services: Records
    patiences: Records
    # What it has seen. `tallies` has one spare row, for all that is not reported.
    tallies: Records
    length_counts: Records  # (queue length, row); the last length takes all longer ones.
    wait_counts: Records  # (bin, row); the last two bins take waits past the grid and infinite ones.
    jump_counts: Records  # (row, j, 2): the waits that end between jumps j - 1 and j, and at jump j.
