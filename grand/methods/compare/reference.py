"""What `compare` and `tradeoff` share: the method to measure others against, and fair run times."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.queue import Queue, is_exponential, profile_of

Answer = TypeVar("Answer")
# A run that nobody asked for by name is left out if it is expected to take longer.
PATIENT_SECONDS = 30.0


def exact_solvers(queue: Queue) -> list[str]:
    """The methods of `solve` that need to fit none of the queue's laws, the most precise first."""
    shapes = {*profile_of(queue, "service").values, *profile_of(queue, "interarrival").values}
    if not all(law is None or isinstance(law, MarkovArrivals) or law.phase_type() for law in shapes):
        return []
    memoryless = all(law is None or is_exponential(law) for law in set(profile_of(queue, "patience").values))
    return ["ctmc"] * memoryless + ["frontier"] * (queue.waiting_room is None)


def simulated_reference_note(replications: int, error: float) -> str:
    return (
        f"No exact method could be run, so the reference is a simulation of {replications:,} replications. "
        f"Its own error is up to {error:.1%}, and smaller errors than that may be noise."
    )


def timed(run: Callable[[], Answer], clock: Callable[[], float], short: float) -> tuple[Answer, float]:
    """A run that compiled anything is timed again, like a `short` one, which may have paid for imports."""
    from numba.core.event import install_timer

    compiling: list[float] = []
    start = clock()
    with install_timer("numba:compiler_lock", compiling.append):
        answer = run()
    seconds = clock() - start
    if compiling or seconds < short:
        start = clock()
        run()
        seconds = min(seconds, clock() - start)
    return answer, seconds


def never_falling(progress: Callable[[float], object]) -> Callable[[float], None]:
    """For work that is timed again, and so starts from 0 again."""
    highest = 0.0

    def report(share: float) -> None:
        nonlocal highest
        highest = max(highest, min(share, 1.0))
        progress(highest)

    return report
