"""The cores that this process may use."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def usable_cores() -> int:
    """Those that it may run on, or a container's quota of processor time, rounded up, if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _quota(_ROOT)))


@functools.cache
def _quota(root: Path) -> float:
    """The least quota of any control group that holds this process, in cores."""
    least = math.inf
    for group in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
            with contextlib.suppress(OSError, ValueError):  # No limit is "max" in one, and -1 in the other.
                time, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if time > 0 and period > 0:
                    least = min(least, time / period)
    return least


def _control_groups(root: Path) -> Iterator[Path]:
    """The process's groups and all above them. A container may see its own at the top, whatever its path."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                for mount in {controllers, controllers and "cpu"}:
                    yield from (root / "sys/fs/cgroup" / mount / group for group in (own, *own.parents))
