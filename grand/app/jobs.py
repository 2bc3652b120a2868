"""Work that the page can watch and stop."""

from __future__ import annotations

import threading

_MOST_KEPT = 1000


class Job:
    """Its `report` is the progress function of a solve or a search."""

    def __init__(self) -> None:
        self.share, self.is_stopped, self._has_raised = 0.0, False, False

    def report(self, share: float) -> None:
        """Stopping acts as Ctrl-C does, and only once, so that a search can still give its best plan so far."""
        self.share = share
        if self.is_stopped and not self._has_raised:
            self._has_raised = True
            raise KeyboardInterrupt


class Jobs:
    """By the name that the page gives. A job is made at its first mention, since a stop may overtake its start."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()

    def named(self, name: str) -> Job:
        with self._lock:
            self._jobs[name] = job = self._jobs.pop(name, None) or Job()
            if len(self._jobs) > _MOST_KEPT:
                del self._jobs[next(iter(self._jobs))]
        return job

    def stop_all(self) -> None:
        with self._lock:
            for job in self._jobs.values():
                job.is_stopped = True
