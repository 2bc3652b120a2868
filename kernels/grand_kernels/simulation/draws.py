"""Heaps of timers, and random times."""

from collections.abc import Callable
from typing import Any, TypeVar

from numpy.random import Generator

from grand_kernels.common.jit import part
from grand_kernels.simulation.records import NONE, Records, World

_Function = TypeVar("_Function", bound=Callable[..., Any])


def hot_part(function: _Function) -> _Function:
    return part(function, forceinline=True)


@hot_part
def push(heap: Records, count: int, due: float, tag: int) -> None:
    place = count
    while place > 0 and heap[(place - 1) >> 1].due > due:
        parent = heap[(place - 1) >> 1]
        heap[place].due, heap[place].tag = parent.due, parent.tag
        place = (place - 1) >> 1
    heap[place].due, heap[place].tag = due, tag


@hot_part
def replace_top(heap: Records, count: int, due: float, tag: int) -> None:
    # The gap sinks to a leaf without a branch that is hard to predict, and the new entry rises from there.
    place, child = 0, 1
    while child < count:
        child += heap[min(child + 1, count - 1)].due < heap[child].due
        heap[place].due, heap[place].tag = heap[child].due, heap[child].tag
        place, child = child, 2 * child + 1
    push(heap, place, due, tag)


@hot_part
def draw_move(w: World, rng: Generator, node: int) -> Any:
    move, last = w.nodes[node].first, w.nodes[node].last
    if move < last:
        chance = rng.random()
        while move < last and w.moves[move].chance <= chance:
            move += 1
    return w.moves[move]


@hot_part
def draw_stay(w: World, rng: Generator, phase: int) -> float:
    return w.nodes[phase].stay * rng.standard_exponential()


@hot_part
def take(w: World, s: Any, index: int) -> float:
    pool = w.pools[index]
    pool.unused += 1
    if pool.unused == pool.stop:
        s.dry = index
    return w.draws[pool.unused - 1]


@hot_part
def draw(w: World, s: Any, rng: Generator, law: Any) -> tuple[float, int]:
    """A whole duration and NONE; or, if the law is phased, the stay in its first phase and that phase."""
    if law.pool != NONE:
        return take(w, s, law.pool), NONE
    work, move = 0.0, draw_move(w, rng, law.entry)
    while not move.fires:
        work += draw_stay(w, rng, move.target)
        if law.phased:
            return work, move.target
        move = draw_move(w, rng, move.target)
        s.steps += 1
    return work, NONE


@hot_part
def mean_of_later_phases(w: World, phase: int) -> float:
    """It stands for a draw, which would change every later one."""
    return 0.0 if phase == NONE else w.nodes[phase].later


@part
def draw_later_phases(w: World, rng: Generator, phase: int) -> float:
    work = 0.0
    while phase != NONE:
        move = draw_move(w, rng, phase)
        phase = NONE if move.fires else move.target
        work += 0.0 if move.fires else draw_stay(w, rng, phase)
    return work
