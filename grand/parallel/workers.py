"""Solving a batch on this machine's cores: in the calling process, and in worker processes beside it.

Threads would not do, because about half of a small solve holds the GIL. Nor would `multiprocessing`, which
either forks a process that has threads or runs the caller's script again. A worker is a fresh interpreter that
imports only `grand`. The caller solves too, so a batch never waits for one to start.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from queue import Empty, SimpleQueue
from typing import IO, Any

from grand.methods.solve import solve
from grand.model.errors import GrandError
from grand.model.queue import Queue
from grand.model.result import Result

Outcome = Result | Exception

# A batch that ends sooner starts no process.
START_AFTER_SECONDS = 0.3
# Small scenarios travel together, in parcels of about this much work.
PARCEL_SECONDS = 0.1
# An idle worker gives its memory back after this long.
IDLE_SECONDS = 120.0

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Replies begin after this. Before it comes whatever was printed as Python started, as by `sitecustomize`.
_GREETING = b"\0grand worker\n"
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from grand.parallel.workers import serve; serve()"
)


def attempt(queue: Queue, options: Mapping[str, Any]) -> Outcome:
    """A Result, or the error that came in its place."""
    try:
        return solve(queue, **options)
    except GrandError as error:
        return error.with_traceback(None)  # The frames would keep the solver's arrays alive.
    except Exception as error:
        return error


def serve() -> None:
    """A worker's life: answer each parcel with its outcomes, or None if it cannot, until the caller goes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    parcels: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        # A closed pipe gives an end of file, half a parcel or, on Windows, an OSError such as EINVAL.
        with contextlib.suppress(EOFError, pickle.UnpicklingError, OSError):
            while True:
                parcels.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    attempt(Queue(horizon=2, arrival_rate=1, servers=[1, 2], service=1), {})  # Loads the kernels.
    with contextlib.suppress(Empty, OSError):
        replies.write(_GREETING)
        replies.flush()
        while True:
            parcel = parcels.get(timeout=IDLE_SECONDS)
            try:
                queues, options = pickle.loads(parcel)
                reply = pickle.dumps([attempt(queue, options) for queue in queues])
            except Exception:  # Such as a law whose class is defined in the caller's script.
                reply = pickle.dumps(None)
            _send(replies, reply)
    os._exit(0)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


class WorkerDiedError(GrandError):
    """The process that held a scenario ended without an answer."""


class Worker:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.process = subprocess.Popen(
            # Without -P, a file such as signal.py in the current folder would replace Python's own.
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
        )
        _running.add(self)
        with contextlib.suppress(OSError, ValueError):  # Then the first question finds it dead.
            any(line.endswith(_GREETING) for line in self.process.stdout or ())

    def ask(self, queues: Sequence[Queue], options: Mapping[str, Any]) -> list[Outcome] | None:
        """The outcomes, or None if the queues or their results cannot travel between processes."""
        assert self.process.stdin and self.process.stdout
        try:
            parcel = pickle.dumps((queues, options))
        except Exception:
            return None
        try:
            _send(self.process.stdin, parcel)
            return pickle.loads(pickle.load(self.process.stdout))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            raise WorkerDiedError(
                f"The process that was solving it ended with status {self.process.returncode}, perhaps for "
                "lack of memory. Give fewer workers, or solve it alone."
            ) from None

    def close(self) -> None:
        _running.discard(self)
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


# Workers outlive a batch, because an optimiser sends many small ones and a start takes about a second.
_running: set[Worker] = set()
_idle: deque[Worker] = deque()


@atexit.register
def close_workers() -> None:
    _idle.clear()
    for worker in list(_running):
        if worker.owner == os.getpid():
            worker.close()


def _ready_worker() -> Worker | None:
    """An idle worker or else a new one, once it answers. None where no process can be started."""
    with contextlib.suppress(IndexError):
        while worker := _idle.pop():
            with contextlib.suppress(WorkerDiedError):
                if worker.owner == os.getpid() and worker.ask([], {}) is not None:
                    return worker
    with contextlib.suppress(OSError, WorkerDiedError):
        if sys.executable and not getattr(sys, "frozen", False):
            worker = Worker()
            worker.ask([], {})
            return worker
    return None


class Batch:
    """Scenarios that the caller and one thread for each worker take from a shared line."""

    def __init__(self, queues: Sequence[Queue], options: Mapping[str, Any], processes: int) -> None:
        self._queues, self._options, self._processes = queues, options, processes
        self._waiting = deque(range(len(queues)))
        # An outcome of None hands the scenario back to the caller.
        self._answers: SimpleQueue[tuple[int, Outcome | None]] = SimpleQueue()
        self._busy: set[Worker] = set()
        self._over = threading.Event()

    def outcomes(self) -> Generator[tuple[int, Outcome], None, None]:
        """Each scenario's index and outcome, as they end."""
        warm = len(_idle)
        for k in range(min(self._processes, len(self._queues)) - 1):
            delay = 0.0 if k < warm else START_AFTER_SECONDS
            threading.Thread(target=self._feed, args=(delay,), daemon=True).start()
        try:
            for _ in self._queues:
                index, outcome = self._next()
                yield index, attempt(self._queues[index], self._options) if outcome is None else outcome
        finally:
            self._over.set()
            self._waiting.clear()
            for worker in list(self._busy):
                worker.process.kill()

    def _next(self) -> tuple[int, Outcome | None]:
        while True:
            if self._answers.empty() and (taken := self._take(1)):
                return taken[0], None
            with contextlib.suppress(Empty):
                return self._answers.get(timeout=0.1)  # On Windows an endless wait cannot be interrupted.

    def _take(self, most: int) -> list[int]:
        taken: list[int] = []
        with contextlib.suppress(IndexError):
            while len(taken) < most:
                taken.append(self._waiting.popleft())
        return taken

    def _feed(self, delay: float) -> None:
        if self._over.wait(delay) or not self._waiting:
            return
        worker, size = _ready_worker(), 1
        while worker and (taken := self._take(size)):
            began = time.perf_counter()
            answers: dict[int, Outcome | None] = dict.fromkeys(taken)
            try:
                worker = self._solve(worker, taken, answers)
            finally:
                for answer in answers.items():
                    self._answers.put(answer)
            fitting = PARCEL_SECONDS * len(taken) / (time.perf_counter() - began + 1e-9)
            size = max(int(min(fitting, len(self._waiting) / (2 * self._processes))), 1)
        if worker:
            _idle.append(worker)

    def _solve(
        self, worker: Worker, taken: list[int], answers: dict[int, Outcome | None], again: bool = True
    ) -> Worker | None:
        """Fill in `answers`, and give the worker to go on with. After a death each scenario is tried alone."""
        self._busy.add(worker)
        try:
            outcomes = worker.ask([self._queues[index] for index in taken], self._options)
            answers.update(zip(taken, outcomes or (), strict=False))
            return worker
        except WorkerDiedError as error:
            answers.update(dict.fromkeys(taken, error))
        finally:
            self._busy.discard(worker)
        fresh = None if self._over.is_set() else _ready_worker()
        for index in taken if again else ():
            fresh = fresh and self._solve(fresh, [index], answers, again=False)
        return fresh
