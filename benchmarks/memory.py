"""The memory that a benchmark has taken."""

import re
import resource
import sys
from pathlib import Path


def peak_megabytes():
    """Of this process. On Linux `ru_maxrss` is no less than its parent's was, so the kernel is asked instead."""
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 ** (1 + (sys.platform == "darwin"))
