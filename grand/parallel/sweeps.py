"""`solve_many`: many queues at once, on local cores or on an executor."""

from __future__ import annotations

import contextlib
import sys
import time
import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from queue import Empty, SimpleQueue
from typing import Any

from grand.engines.common.cores import usable_cores
from grand.methods.solve import check_solve_options
from grand.model import checks
from grand.model.errors import GrandError, InputError
from grand.model.progress import Progress, no_progress
from grand.model.queue import Queue
from grand.parallel.workers import Batch, Outcome, attempt

# A sweep that ends sooner shows no bar.
QUIET_SECONDS = 1.5


def solve_many(
    queues: Iterable[Queue],
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> list[Any]:
    """Solve each queue, in parallel.

    Parameters
    ----------
    queues : iterable of Queue
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to solve them. It is left open. By default, on this machine's cores. Each queue is one task.
        Dask moves a dead worker's tasks to the others, and a queue that keeps ending workers gets `KilledWorker`.
        A `ProcessPoolExecutor` needs the main guard in a script, and fails every unsolved queue when a process dies.
    workers : int, optional
        Without an executor, the number of cores to use. Each holds a solve in memory. By default, all of them, or
        a container's quota.
    progress : callable or bool, optional
        Called with the share of the queues that are done. By default a long sweep draws a bar in a terminal
        or a notebook. True draws it anywhere, and False nowhere.
    **options
        Passed to `solve` for every queue. An unknown option or method, or an item that is not a Queue, raises
        `InputError` before anything is solved.

    Returns
    -------
    list of Result
        In the order of `queues`. A queue that could not be solved has its exception in place of a Result,
        and one `RuntimeWarning` names all such queues.

    Examples
    --------
    >>> queue = Queue(horizon=30, arrival_rate=428 / 30, service=258 / 60)
    >>> results = solve_many([queue.replace(servers=n) for n in (60, 65)], within=20 / 60)
    >>> [round(result.summary["service_level"], 2) for result in results]
    [0.67, 0.86]
    """
    outcomes = outcomes_of(_checked_queues(queues), options, executor, workers, progress)
    failed = [(index, error) for index, error in enumerate(outcomes) if isinstance(error, Exception)]
    if failed:
        lines = [f"queues[{index}]: {type(error).__name__}: {error}" for index, error in failed[:5]]
        if others := [str(index) for index, _ in failed[5:]]:
            lines.append(f"Also at {', '.join(others[:50])}{', ...' * (len(others) > 50)}")
        head = f"{len(failed):,} of {len(outcomes):,} queues failed. Each has its error in place of a Result."
        warnings.warn("\n".join([head, *lines]), RuntimeWarning, stacklevel=2)
    return outcomes


def outcomes_of(
    queues: Sequence[Queue],
    options: Mapping[str, Any],
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> list[Outcome]:
    """`solve_many` for a caller who reports the failures itself."""
    check_solve_options(options)
    report = _reporter(progress, len(queues))
    if executor is None:
        processes = usable_cores() if workers is None else checks.count(workers, "workers", 1)
        stream = Batch(queues, options, processes).outcomes()
    elif workers is None:
        stream = _on_executor(_checked_executor(executor), queues, options)
    else:
        raise InputError("An executor has its own number of workers. Drop workers or executor.")
    found: dict[int, Outcome] = {}
    with contextlib.closing(stream):
        for index, outcome in stream:
            found[index] = outcome
            report(len(found) / len(queues))
    return [found[index] for index in range(len(queues))]


def _checked_queues(queues: object) -> list[Queue]:
    if not isinstance(queues, Iterable) or isinstance(queues, Mapping):
        raise InputError(f"queues is {checks.shown(queues)}. Give a list of grand.Queue.")
    given = list(queues)
    for index, queue in enumerate(given):
        if not isinstance(queue, Queue):
            raise InputError(f"queues[{index}] is {checks.shown(queue)}. Give a grand.Queue.")
    return given


def _checked_executor(executor: Any) -> Any:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            f"executor is {checks.shown(executor)}. Give a concurrent.futures.Executor or a Dask Client. "
            "For a number of local cores, give workers."
        )
    # Without `pure=False` Dask would hash every queue, to look for equal tasks.
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def _on_executor(
    executor: Any, queues: Sequence[Queue], options: Mapping[str, Any]
) -> Generator[tuple[int, Outcome], None, None]:
    pending: dict[Future[Outcome], int] = {}
    done: SimpleQueue[Future[Outcome]] = SimpleQueue()
    try:
        for index, queue in enumerate(queues):
            try:
                future = executor.submit(attempt, queue, options)
            except (BrokenExecutor, TypeError) as error:  # Dask raises the second for what does not pickle.
                yield index, error
            else:
                pending[future] = index
                future.add_done_callback(done.put)
        while pending:
            with contextlib.suppress(Empty):
                future = done.get(timeout=0.1)  # On Windows an endless wait cannot be interrupted.
                yield pending.pop(future), _outcome(future)
    finally:
        for future in pending:
            future.cancel()


def _outcome(future: Future[Outcome]) -> Outcome:
    if future.cancelled():
        return GrandError("The executor cancelled it. Keep the executor open until solve_many returns.")
    try:
        return future.result()
    except Exception as error:
        return error


def _reporter(progress: object, total: int) -> Progress:
    if callable(progress):
        return progress
    if progress is None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return _Bar(total, QUIET_SECONDS) if watched else no_progress
    if not isinstance(progress, bool):
        raise InputError(f"progress is {checks.shown(progress)}. Give a function, True, False or None.")
    return _Bar(total, 0.0) if progress else no_progress


class _Bar:
    """A line of plain text, since rich needs a further package to draw in a notebook."""

    def __init__(self, total: int, quiet: float) -> None:
        self._total, self._began, self._shown = total, time.monotonic(), False
        self._next = self._began + quiet

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if now < self._next and not (share == 1 and self._shown):
            return
        self._next, self._shown = now + 0.2, True
        left = (now - self._began) * (1 - share) / share
        line = (
            f"[{'#' * int(30 * share):<30}] {round(share * self._total):,}/{self._total:,}, {left:,.0f}s left"
        )
        print(f"\r{line:<70}", end="\n" * (share == 1), file=sys.stderr, flush=True)
