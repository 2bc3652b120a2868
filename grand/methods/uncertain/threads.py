"""Solving several plain queues at once. The kernels release the GIL, so threads share the work with no copying."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from grand.engines.common.cores import usable_cores
from grand.model.progress import Progress

Value = TypeVar("Value")
# A shorter solve is mostly Python, which threads only slow down.
_WORTH_THREADS = 0.25
# Each solve under way holds its own states.
_MOST_THREADS = 8


class Jobs:
    """Runs lists of jobs, each of which takes a Progress. About `expected` of them will be run in all."""

    def __init__(self, progress: Progress, expected: float) -> None:
        self._progress, self._expected, self._done = progress, expected, 0

    def run(self, jobs: Sequence[Callable[[Progress], Value]]) -> list[Value]:
        """On this thread while they are short. That includes the first, so Ctrl-C can stop any compiling."""
        found: list[Value] = []
        threads = min(usable_cores(), _MOST_THREADS)
        for job in jobs:
            began = time.thread_time()
            found.append(job(self._report))
            self._done += 1
            self._report(0.0)
            if time.thread_time() - began > _WORTH_THREADS and min(threads, len(jobs) - len(found)) > 1:
                return found + self._on_threads(jobs[len(found) :], threads)
        return found

    def _report(self, more: float) -> None:
        share = (self._done + more) / self._expected
        self._progress(0.9 * share if share < 1 else 1 - 0.1 / share)

    def _on_threads(self, jobs: Sequence[Callable[[Progress], Value]], threads: int) -> list[Value]:
        stop = threading.Event()

        def unless_stopped(share: float) -> None:
            if stop.is_set():
                raise CancelledError

        pool = ThreadPoolExecutor(threads)
        try:
            futures = [pool.submit(job, unless_stopped) for job in jobs]
            while (state := wait(futures, 0.1, FIRST_EXCEPTION)).not_done:
                for future in state.done:
                    future.result()
                self._report(len(state.done))
            self._done += len(jobs)
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
