"""What `compare` and `tradeoff` share: fair run times, and a caution about a simulated reference."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from grand.model.notes import Note

Answer = TypeVar("Answer")
# A run that nobody asked for by name is left out if it is expected to take longer.
PATIENT_SECONDS = 30.0


def simulated_reference_note(replications: int, error: float) -> Note:
    return Note(
        f"No exact method could be run, so the reference is a simulation of {replications:,} replications. "
        f"Its own error is up to {error:.1%}, and smaller errors than that may be noise.",
        "sampling",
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
