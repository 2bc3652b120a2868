"""The time and the memory of `grand fit` on a million calls, and on a tenth of that.

python -m benchmarks.log_scaling [--rows N]

Each run is a process of its own. A log of one short day shows what starting up costs.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.files.invented_logs import invented_calls, write_log

RATES = [300, 700, 900, 850, 700, 750, 800, 750, 600, 400, 250]
AGENTS = [17, 37, 46, 44, 37, 39, 41, 39, 32, 22, 15]
MAIN = "from grand.cli.app import main; main()"


def measure(folder, rows):
    """The log's size in MB, the seconds that the fit takes and its peak memory in MB."""
    calls = itertools.islice(invented_calls(itertools.count(), RATES, AGENTS, opening=8), rows)
    log = write_log(folder / "log.csv", calls)
    command = [sys.executable, "-c", MAIN, "fit", log, "-o", folder / "scenario.toml"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(messages.decode())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return log.stat().st_size / 1e6, time.perf_counter() - began, peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    print("| Rows | File (MB) | Time (s) | Peak memory (MB) |\n|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, rows // 10, rows):
            size, seconds, peak = measure(Path(folder), count)
            print(f"| {count:,} | {size:.1f} | {seconds:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
