"""What a simulation goes through: the horizon asked for, and those that lead up to it."""

from __future__ import annotations

from dataclasses import dataclass

from grand.engines.common.limits import end_state_of
from grand.model import checks
from grand.model.errors import InputError, UnsupportedError
from grand.model.messages import option
from grand.model.queue import Queue, is_exponential, profile_of
from grand.model.request import Request
from grand.model.result import Result


@dataclass(frozen=True)
class Dependence:
    """How successive times depend on each other (Pang and Whitt 2012). The defaults mean not at all."""

    repeat_service: float = 0.0
    repeat_gap: float = 0.0
    earma_beta: float = 1.0
    earma_rho: float = 0.0

    @property
    def in_service(self) -> bool:
        return self.repeat_service > 0 or self.earma_beta < 1


INDEPENDENT = Dependence()


@dataclass(frozen=True)
class Stage:
    """One queue, run through `cycles` horizons."""

    queue: Queue
    dependence: Dependence
    periodic: bool
    cycles: int = 1
    # Each step of the arrival rate brings exactly the number that it leads one to expect.
    is_counted: bool = False


@dataclass(frozen=True)
class History:
    """The end state of a simulated Result: how to get there again.

    Keeping the state of every replication would take memory in proportion to their number, and a sample
    of them would add an error that no half-width shows. So a later run simulates these stages anew.
    """

    initial: int
    stages: tuple[Stage, ...]


def history_of(request: Request, dependence: Dependence) -> History:
    """The stages up to and including the one requested."""
    stage = Stage(request.queue, dependence, request.periodic)
    if not isinstance(request.initial, Result):
        return History(request.initial, (stage,))
    earlier = end_state_of(request.initial, History, "The simulator")
    for name, kept in (("classes", _class_names), ("concurrency", lambda queue: queue.concurrency)):
        if kept(request.queue) != kept(earlier.stages[-1].queue):
            raise UnsupportedError(
                f"The Result given as {option('initial')} is of a queue with other {option(name)}, so its customers "
                f"have no place in this one. Give both the same, or give {option('initial')} as a number."
            )
    return History(earlier.initial, (*earlier.stages, stage))


def _class_names(queue: Queue) -> list[str]:
    return [one.name for one in queue.classes or ()]


def checked_dependence(queue: Queue, repeat_service: object, repeat_gap: object, earma: object) -> Dependence:
    dependence = Dependence(
        checks.chance(repeat_service, "repeat_service", certain=False),
        checks.chance(repeat_gap, "repeat_interarrival", certain=False),
        *_earma(earma),
    )
    if dependence.in_service and queue.classes:
        raise UnsupportedError(
            f"Dependent service times are one sequence, and {option('classes')} each have their own. Drop one."
        )
    if earma is not None:
        if dependence.repeat_service:
            raise InputError(
                f"{option('repeat_service')} and earma are two models of the same service times. Give one."
            )
        for law in set(profile_of(queue, "service").values):
            if not is_exponential(law):
                raise InputError(f"earma needs exponential service, but service is {law!r}. Give a mean.")
    if dependence.in_service and queue.shift_end == "preemptive":
        raise UnsupportedError(
            f"{option('shift_end', 'preemptive')} relies on service times that have no memory, which dependent ones "
            f"have. Use {option('shift_end', 'idle_first')} or {option('shift_end', 'random')}."
        )
    return dependence


def _earma(given: object) -> tuple[float, float]:
    if given is None:
        return INDEPENDENT.earma_beta, INDEPENDENT.earma_rho
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"earma is {checks.shown(given)}. Give the pair (beta, rho).")
    return checks.chance(given[0], "earma beta"), checks.chance(given[1], "earma rho", certain=False)
