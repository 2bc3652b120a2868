"""The records that the simulator's kernels read and write."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]

PAUSED, FINISHED, POOL_DRY, CROWDED = range(4)  # Why `advance` returned.
WARMING, RECORDING, DRAINING = range(3)  # The role of a leg.
IDLE_FIRST, RANDOM, PREEMPTIVE = range(3)
# A customer who is away has yet to draw the time until a redial or a revisit, or has drawn it.
REDIAL, REVISIT, COMING_BACK, WAYS_AWAY = range(4)
NONE = -1
NO_MAP = -(2**62)
DRAWN = -2  # The factor on the arrival rate is the value drawn itself.
GONE = -2  # The row of a place in the line whose customer gave up.

# Fixed times that meet on paper miss by rounding: by these shares of the cycle and of the time so far.
GRID_ROUNDING = 2e-12
CLOCK_ROUNDING = 1e-14


def _record(floats: str = "", ints: str = "") -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in ints.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


# A run goes through legs. Each goes `cycles` times through the segments `first` to `stop`, which take
# `length`. On leaving a leg, the kernel writes the customers present or away to `heads`.
LEG = _record("length", "first stop cycles role heads")

# A stretch in which nothing changes, ending `end` after the start of its cycle. `arrival` indexes the laws.
# With a change of law, the phase p moves by the node `p + *_map`. `stage` indexes the habits.
# The one segment that `is_after` follows a horizon that does not repeat.
# It may begin by taking a value from the pool `draw`. The factor on `rate` is at `factors` plus the latest of those.
# With a `count`, exactly so many arrive from its start until as many are expected.
SEGMENT = _record(
    "end rate repeat_service repeat_gap earma_beta earma_rho",
    "row opens_row is_after servers room rule arrival arrival_map stage draw factors count",
)
# What holds for one class in one segment. `shares` is the sum of its own share and those of the classes above.
CLASS_SEGMENT = _record("shares service_scale patience_scale", "service patience service_map patience_map")
# A redial or a revisit: its chance, and the law and mean of the time away.
RETURN = _record("chance scale", "law")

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

# A heap entry. The tag of a patience is the customer's place in the line. That of a service is its phase, or with
# `more` its place among the visits. That of a customer who is away is their class * WAYS_AWAY + how they are away.
TIMER = _record("due", "tag")
CUSTOMER = _record("arrived due", "row phase")
# A customer in service. In a free place, `row` is the next free one.
VISIT = _record("arrived started", "row phase lane")

# Sums over replications for one report row. `busy` counts customers in service.
TALLY = _record(
    "queue queue_squared busy busy_squared delayed late queue_time busy_time delay_time late_time "
    "abandonments arrivals blocked served abandoned served_within abandoned_within served_wait "
    "overtime work_left balked returns served_work long_stays"
)

# Where one class stands.
LANE = _record(
    # Each clock counts work, in units of its law's mean, up to the start of the segment.
    "within service_clock patience_clock "
    # Virtual customers from `front` on have not been offered a server. Its row ends at `front_end`.
    "front front_end",
    # The line is `head` to `tail`, with gaps where customers gave up. Its first `unarmed` have no patience yet.
    "busy waiting head tail unarmed timers front_count front_row front_opening",
)

STATE = _record(
    # The options. Bin 0 of the virtual wait ends at `shortest_wait`, and the last before `longest_wait`.
    "shortest_wait longest_wait bins_per_octave stay_limit "
    # The time; the start and end of the segment; the starts of the leg and of the record; rounding allowed for.
    "now since boundary leg_start record_start slack "
    # The arrivals expected up to `since`; and the time since then that each chat would have taken alone.
    "arrival_clock arrival_due worked "
    # The arrival rate; the latest draw behind it; and the clock by which the counted arrivals `to_come` have come.
    "rate drawn count_end "
    # What dependent times remember.
    "last_gap last_service earma_memory",
    "replications initial done running steps dry chatting "
    "leg cycle segment role row rows_begun rows_in_all row_opening arrival_phase full to_come "
    # `places` is how many the servers can hold. The others count all classes.
    "servers places busy waiting away "
    # The initial customers yet to come; the recorded ones yet to leave; the places used and free among the visits.
    "coming unsettled visits free_visit",
)


class World(NamedTuple):
    """Everything that one batch of replications reads and writes."""

    # What to simulate.
    legs: Records
    segments: Records
    class_segments: Records  # (class, segment)
    laws: Records
    nodes: Records
    moves: Records
    factors: Records
    edges: Records
    jumps: Records  # (row, j): the wait from the start of the row to the j-th change in staff or service.
    # Where it stands.
    state: Records
    lanes: Records
    pools: Records
    draws: Records
    line: Records  # (class, place), like the next two.
    services: Records
    patiences: Records
    # What it has seen, in a table for each class. With classes, one more counts those present of all together.
    tallies: Records  # (table, row), with one spare row for all that is not reported.
    length_counts: Records  # (table, queue length, row); the last length takes all longer ones.
    wait_counts: Records  # (class, bin, row); the last two bins take waits past the grid and infinite ones.
    jump_counts: Records  # (class, row, j, 2): the waits that end between jumps j - 1 and j, and at jump j.


class More(NamedTuple):
    """What only a queue with classes, balking, returns, chats or a limit on stays needs."""

    balking: Records  # (stage, number waiting); the last holds for longer queues.
    returns: Records  # (stage, REDIAL or REVISIT)
    multiples: Records  # Of the service time, with 0, 1, ... chats at once.
    visits: Records
    away: Records
    leaving: Records  # The services that go off duty at one instant.
