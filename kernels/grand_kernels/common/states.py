"""The state (a, k, b): its moves, its changes of staff, and what can be read from it.

a is the arrival phase, k counts the servers in each service phase, and b the waiting customers in each
patience phase. A *cell* is a pair (k, b). Cells with an idle server come first, numbered as k is; then, for
each b, a block with every k that keeps all servers busy. State `cell * phases + a` follows.

The chain of one waiting customer has only the busy cells. There b counts the customers ahead, and the
customer's own patience phase takes the place of a.
"""

from typing import NamedTuple

from grand_kernels.common.jit import Floats, Ints, leaf

# Each move belongs to a clock, whose speed may change while the moves stay the same.
OUTER, SERVICE, PATIENCE = 0, 1, 2
IDLE_FIRST, RANDOM, PREEMPTIVE = 0, 1, 2
# The columns that `observe` fills.
QUEUE, BUSY, DELAYED, ABANDONING, SERVED_AT_ONCE, BLOCKED = range(6)


class Group(NamedTuple):
    """Customers who share a phase-type law of mean 1: its rates, and the tables of their count vectors."""

    initial: Floats
    generator: Floats
    exits: Floats
    vectors: Ints
    totals: Ints
    first: Ints
    up: Ints
    down: Ints


class Moves(NamedTuple):
    """A generator by rows, at speed 1 on every clock. State i has the moves `starts[i]:starts[i + 1]`."""

    starts: Ints
    targets: Ints
    rates: Floats
    clocks: Ints
    leaving: Floats  # (clock, state): the total rate out, with the moves that leave the chain.
    served: Floats  # The rate at which a waiting customer reaches a server.


@leaf
def fill_longest_wait(waiting: Group, order: Ints, passed: Floats, longest: Floats) -> None:
    """longest[b, u]: the chance that the head of the queue is in patience phase u (Creemers et al. 2014, 3.5).

    `order` lists the phases so that moves go forward; `passed[u, v]` is the chance that a customer now in v
    has been in u.
    """
    vectors, down, phases = waiting.vectors, waiting.down, len(order)
    # First, the chance that the longest stay in a current phase is one in u: the last of the clocks to ring.
    for b in range(1, len(longest)):
        total = 0.0
        for v in range(phases):
            rate = -vectors[b, v] * waiting.generator[v, v]
            if rate > 0:
                total += rate
                for u in range(phases):
                    longest[b, u] += rate * (1.0 * (u == v) if down[b, v] == 0 else longest[down[b, v], u])
        for u in range(phases):
            longest[b, u] /= total
    # Then each phase in turn must beat all later ones, on that stay and on the time they spent in it.
    for b in range(1, len(longest)):
        undecided = 1.0
        for place in range(phases):
            u = order[place]
            if vectors[b, u] > 0:
                stays, rivals = 0.0, 0.0
                for v in order[place:]:
                    stays += longest[b, v]
                    rivals += vectors[b, v] * passed[u, v]
                wins = longest[b, u] / stays * vectors[b, u] / rivals if stays > 0 else 1.0
                longest[b, u] = undecided * wins
                undecided *= 1 - wins


@leaf
def _add_move(moves: Moves, count: int, state: int, target: int, rate: float, clock: int) -> int:
    """Returns the new count. A target before the first state is a waiting customer's server."""
    if rate <= 0 or target == state:
        return count
    moves.leaving[clock, state] += rate
    if target < 0:
        moves.served[state] += rate
        return count
    moves.targets[count], moves.rates[count], moves.clocks[count] = target, rate, clock
    return count + 1


@leaf
def list_moves(
    servers: int,
    serving: Group,
    waiting: Group,
    longest: Floats,
    quiet: Floats,
    arriving: Floats,
    ending: Floats,
    room: int,
    skipped: int,
    moves: Moves,
) -> int:
    """Fill `moves` for the cells from `skipped` on, and return their number.

    `quiet` and `arriving` are the outer phase's rates without and with an arrival, and `ending` those at which
    it leaves the chain. A queue of `room` blocks arrivals.
    """
    phases, idle = len(quiet), serving.first[servers]
    block = serving.first[servers + 1] - idle
    n = 0
    for state in range(len(moves.served)):
        moves.starts[state] = n
        cell, a = state // phases + skipped, state % phases
        b = max(cell - idle, 0) // block
        k = cell - b * block
        origin = a - skipped * phases  # Cell c in the same outer phase is the state origin + c * phases.
        moves.leaving[OUTER, state] = ending[a]
        for to in range(phases):
            n = _add_move(moves, n, state, state + to - a, quiet[a, to], OUTER)
            if cell < idle:
                for j in range(len(serving.initial)):
                    target = origin + serving.up[k, j] * phases + to - a
                    n = _add_move(moves, n, state, target, arriving[a, to] * serving.initial[j], OUTER)
            elif waiting.totals[b] >= room:
                n = _add_move(moves, n, state, state + to - a, arriving[a, to], OUTER)
            else:
                for j in range(len(waiting.initial)):
                    target = origin + (k + waiting.up[b, j] * block) * phases + to - a
                    n = _add_move(moves, n, state, target, arriving[a, to] * waiting.initial[j], OUTER)
        for i in range(len(serving.initial)):
            here, rest = serving.vectors[k, i], serving.down[k, i]
            if here == 0:
                continue
            for j in range(len(serving.initial)):
                target = origin + (serving.up[rest, j] + b * block) * phases
                n = _add_move(moves, n, state, target, here * serving.generator[i, j], SERVICE)
                for u in range(len(waiting.initial)):
                    if waiting.vectors[b, u] > 0:
                        target = origin + (serving.up[rest, j] + waiting.down[b, u] * block) * phases
                        rate = here * serving.exits[i] * serving.initial[j] * longest[b, u]
                        n = _add_move(moves, n, state, target, rate, SERVICE)
            if b == 0:
                n = _add_move(moves, n, state, origin + rest * phases, here * serving.exits[i], SERVICE)
        for u in range(len(waiting.initial)):
            here, rest = waiting.vectors[b, u], waiting.down[b, u]
            if here == 0:
                continue
            n = _add_move(
                moves, n, state, origin + (k + rest * block) * phases, here * waiting.exits[u], PATIENCE
            )
            for j in range(len(waiting.initial)):
                target = origin + (k + waiting.up[rest, j] * block) * phases
                n = _add_move(moves, n, state, target, here * waiting.generator[u, j], PATIENCE)
    moves.starts[len(moves.served)] = n
    return n


@leaf
def fill_outcomes(moves: Moves, speeds: Floats, own_exits: Floats, levels: Ints, outcomes: Floats) -> None:
    """If nothing changes again, by a waiting customer's state: P(served), P(gives up) and E[wait; served].

    The queue ahead only shrinks, so the `levels` are solved from the front. Within one, a second sweep
    finds nothing to change unless phases can lead back.
    """
    starts, targets, rates, clocks, leaving, served = moves
    for level in range(len(levels) - 1):
        changed = True
        while changed:
            changed = False
            for state in range(levels[level + 1] - 1, levels[level] - 1, -1):
                total = (
                    speeds[0] * leaving[0, state]
                    + speeds[1] * leaving[1, state]
                    + speeds[2] * leaving[2, state]
                )
                if total == 0:
                    continue
                reaches = speeds[SERVICE] * served[state]
                gives_up = speeds[OUTER] * own_exits[state % len(own_exits)]
                waits, settled = 0.0, True
                for move in range(starts[state], starts[state + 1]):
                    target, rate = targets[move], rates[move] * speeds[clocks[move]]
                    reaches += rate * outcomes[0, target]
                    gives_up += rate * outcomes[1, target]
                    waits += rate * outcomes[2, target]
                    settled = settled and not levels[level] <= target < state
                found = (reaches / total, gives_up / total, (waits + reaches / total) / total)
                for which in range(3):
                    changed = changed or (not settled and found[which] > outcomes[which, state] * (1 + 1e-15))
                    outcomes[which, state] = found[which]


@leaf
def _send(buffers: Floats, source: int, backward: bool, old: int, new: int, chance: float) -> None:
    into, outof = (old, max(new, 0)) if backward else (max(new, 0), old)
    for column in range(buffers.shape[2]):
        buffers[1 - source, into, column] += chance * buffers[source, outof, column]


@leaf
def change_staff(
    before: int,
    after: int,
    rule: int,
    queue_top: int,
    serving: Group,
    waiting: Group,
    longest: Floats,
    one_customer: bool,
    backward: bool,
    buffers: Floats,
) -> int:
    """Add or remove servers one at a time, on buffers[0] of shape (cell, column). Return the result's buffer.

    `queue_top` is the longest queue before the change. For `one_customer`, row 0 stands for having reached a
    server and the busy cells follow. `backward` applies the transpose, to values given after the change.
    """
    first, steps, way = serving.first, abs(after - before), 1 if after > before else -1
    growth = -1 if way > 0 else int(rule == PREEMPTIVE)
    for count in range(steps):
        step = steps - 1 - count if backward else count
        servers, top = before + way * step, max(queue_top + growth * step, 0)
        idle, block = first[servers], first[servers + 1] - first[servers]
        new_idle, new_block = first[servers + way], first[servers + way + 1] - first[servers + way]
        skipped, new_skipped = (idle - 1, new_idle - 1) if one_customer else (0, 0)
        cells = idle + waiting.first[top + 1] * block
        new_cells = new_idle + waiting.first[max(top + growth, 0) + 1] * new_block
        source, target = count % 2, 1 - count % 2
        for row in range(cells - skipped if backward else new_cells - new_skipped):
            for column in range(buffers.shape[2]):
                buffers[target, row, column] = (
                    buffers[source, 0, column] if one_customer and row == 0 else 0.0
                )

        for cell in range(0 if one_customer else idle):
            stays = 1 - serving.totals[cell] / servers if way < 0 and rule == RANDOM else 1.0
            _send(buffers, source, backward, cell, cell, stays)
            for i in range(len(serving.initial)):
                if stays < 1 and serving.vectors[cell, i] > 0:
                    _send(
                        buffers,
                        source,
                        backward,
                        cell,
                        serving.down[cell, i],
                        serving.vectors[cell, i] / servers,
                    )
        for b in range(waiting.first[top + 1]):
            for k in range(idle, idle + block):
                row = k + b * block - skipped
                if way > 0 and b == 0:
                    _send(buffers, source, backward, row, k - new_skipped, 1.0)
                elif way > 0:
                    for u in range(len(waiting.initial)):
                        for j in range(len(serving.initial) if waiting.vectors[b, u] > 0 else 0):
                            cell = serving.up[k, j] + waiting.down[b, u] * new_block
                            _send(
                                buffers,
                                source,
                                backward,
                                row,
                                cell - new_skipped,
                                longest[b, u] * serving.initial[j],
                            )
                elif rule == PREEMPTIVE:
                    for u in range(len(waiting.initial)):
                        cell = serving.down[k, 0] + waiting.up[b, u] * new_block
                        _send(buffers, source, backward, row, cell - new_skipped, waiting.initial[u])
                else:
                    for i in range(len(serving.initial)):
                        if serving.vectors[k, i] > 0:
                            cell = serving.down[k, i] + b * new_block
                            _send(
                                buffers,
                                source,
                                backward,
                                row,
                                cell - new_skipped,
                                serving.vectors[k, i] / servers,
                            )
    return steps % 2


@leaf
def observe(
    masses: Floats,
    servers: int,
    serving: Group,
    waiting: Group,
    arrival_rates: Floats,
    room: int,
    sums: Floats,
    queue_pmf: Floats,
    found: Floats,
) -> None:
    """Read each row of `masses`, a vector over states.

    Adds to `sums` (row, column above) and `queue_pmf` (row, length). found[0, row] gets the mass in each busy
    cell, and found[1, row] the rate of the arrivals who join the queue there, at unit mean rate.
    """
    phases, idle = len(arrival_rates), serving.first[servers]
    block = serving.first[servers + 1] - idle
    for row in range(len(masses)):
        for cell in range(idle):
            for a in range(phases):
                mass = masses[row, cell * phases + a]
                queue_pmf[row, 0] += mass
                sums[row, BUSY] += mass * serving.totals[cell]
                sums[row, SERVED_AT_ONCE] += mass * arrival_rates[a]
        for b in range(found.shape[2] // block):
            length, here = waiting.totals[b], 0.0
            for cell in range(b * block, (b + 1) * block):
                mass, joining = 0.0, 0.0
                for a in range(phases):
                    mass += masses[row, (idle + cell) * phases + a]
                    joining += masses[row, (idle + cell) * phases + a] * arrival_rates[a]
                here += mass
                found[0, row, cell] = mass
                found[1, row, cell] = joining if length < room else 0.0
                sums[row, BLOCKED] += 0.0 if length < room else joining
            queue_pmf[row, length] += here
            sums[row, QUEUE] += here * length
            sums[row, BUSY] += here * servers
            sums[row, DELAYED] += here
            for u in range(len(waiting.exits)):
                sums[row, ABANDONING] += here * waiting.vectors[b, u] * waiting.exits[u]
