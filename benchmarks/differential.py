"""The long form of the differential test: random queues through every method.

    python -m benchmarks.differential --cases 5000

Each verdict is a line of the log, so a run that is stopped goes on where it left off. The exit code is 1 if any
case has a fault. `--show SEED` prints one case and judges it afresh.
"""

import argparse
import json
import re
import sys
from collections import Counter, defaultdict
from pathlib import Path

from tests.trust.cases import PLAIN_SEED, draw_case
from tests.trust.differential import METHODS, judge

LOG_VERSION = 2


def read_log(path):
    """The latest verdict on each seed. A line that was cut short is left out, so its case runs again."""
    lines = path.read_text().splitlines() if path.exists() else []
    verdicts = (json.loads(line) for line in lines if line.endswith("}"))
    return {verdict["seed"]: verdict for verdict in verdicts if verdict["version"] == LOG_VERSION}


def run(seeds, path, seconds, methods):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", buffering=1) as log:
        log.write("\n")
        for seed in seeds:
            verdict = judge(seed, seconds, methods)
            if any("out of time" in fault for fault in verdict.faults):
                verdict = judge(seed, seconds, methods)  # It may have been the first to need some kernel.
            log.write(json.dumps({"version": LOG_VERSION, **vars(verdict)}) + "\n")


def report(verdicts):
    answered = Counter(name for verdict in verdicts for name in verdict["answered"])
    compared = Counter(pair for verdict in verdicts for pair in set(verdict["compared"]))
    print(f"{len(verdicts):,} cases, {compared.total():,} comparisons")
    print("Answered:", ", ".join(f"{name} {count:,}" for name, count in answered.items()))
    print("Compared:", ", ".join(f"{pair} {count:,}" for pair, count in compared.items() if " and " in pair))
    kinds = defaultdict(list)
    for verdict in verdicts:
        for who, what in dict(fault.split(": ", 1) for fault in reversed(verdict["faults"])).items():
            kinds[f"{who}: {re.split(' is off|:', what)[0]}"].append(verdict["seed"])
    for kind, seeds in sorted(kinds.items()):
        print(f"{len(seeds):5}  {kind} (seeds {', '.join(map(str, seeds[:8]))})")
    if slow := [verdict["seed"] for verdict in verdicts if verdict["slow"]]:
        print(
            f"{len(slow):,} cases ran out of time within a stated limit (seeds {', '.join(map(str, slow[:8]))})"
        )
    print(f"{sum(bool(verdict['faults']) for verdict in verdicts):,} cases with a fault")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=2000, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--log", type=Path, default=Path("build/differential.jsonl"))
    parser.add_argument("--seconds", type=float, default=30, help="processor time that makes a run a runaway")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--again", action="store_true", help="judge the cases with a fault again")
    parser.add_argument("--show", type=int, nargs="+", metavar="SEED")
    options = parser.parse_args()
    judge(PLAIN_SEED, methods=options.methods)  # Compile, so that no case is charged for it.
    for seed in options.show or ():
        print(draw_case(seed), *judge(seed, options.seconds, options.methods).faults, sep="\n  ")
    if options.show:
        return 0
    seeds, done = range(options.first, options.first + options.cases), read_log(options.log)
    left = [seed for seed in seeds if seed not in done or (options.again and done[seed]["faults"])]
    try:
        run(left, options.log, options.seconds, options.methods)
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.")
    verdicts = [verdict for seed, verdict in sorted(read_log(options.log).items()) if seed in seeds]
    report(verdicts)
    return int(any(verdict["faults"] for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
