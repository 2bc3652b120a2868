"""Whether another checkout gives the same numbers as this one, on the differential test's quick cases.

    python -m benchmarks.same_numbers ../other-checkout

Both sides run every method through the public interface, and the largest differences are printed. The exit code
is 1 if one is over `--allowed`, or a refusal differs. `--save FILE` keeps one side, to be given in place of a checkout.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import grand
from tests.trust.cases import draw_case

METHODS = ("auto", "ctmc", "frontier", "grand", "sipp", "psa", "lagged_psa", "mol", "infinite_server")
SEEDS = range(40)
# A measure under this size is held to the absolute difference of one this size.
SMALLEST = 1e-6


def run(method, queue, **options):
    if method == "simulation":
        return grand.simulate(queue, replications=200, seed=1, threads=1, **options)
    return grand.solve(queue, method=method, **options)


def outcome(method, case, seconds):
    """The columns and the summary, or the name of a refusal."""
    deadline = time.process_time() + seconds

    def progress(share):
        if time.process_time() > deadline:
            raise TimeoutError

    options = {**case.options, "progress": progress}
    try:
        if case.earlier is not None:
            options["initial"] = run(method, case.earlier, **options)
        result = run(method, case.queue, **options)
    except grand.GrandError as error:
        return type(error).__name__
    summary = {f"summary {name}": [float(value)] for name, value in result.summary.items()}
    return result.to_frame().astype(float).to_dict("list") | summary


def first_side(seconds):
    """Runs that take over `seconds` are left out."""
    outcomes = {}
    for method in (*METHODS, "simulation"):
        outcome(method, draw_case(21), np.inf)  # Compile.
        for seed in SEEDS:
            try:
                outcomes[f"{method} {seed}"] = outcome(method, draw_case(seed), seconds)
            except TimeoutError:
                print(f"Left out as slow: {method} on seed {seed}", file=sys.stderr)
    return outcomes


def other_side(path, seconds):
    if not path.is_dir():
        return json.loads(path.read_text())
    imports = {"PYTHONPATH": os.pathsep.join(str(one.resolve()) for one in (path, path / "kernels"))}
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "side.json"
        command = [sys.executable, "-P", __file__, "--save", saved, "--seconds", str(seconds)]
        subprocess.run(command, env=os.environ | imports, check=True)
        return json.loads(saved.read_text())


def difference(theirs, ours):
    """The largest difference, relative to its column's largest value, and where it is."""
    if isinstance(theirs, str) or isinstance(ours, str):
        said = [one if isinstance(one, str) else "an answer" for one in (theirs, ours)]
        return (0.0 if theirs == ours else np.inf), "{} there, {} here".format(*said)
    gaps = []
    for name, values in theirs.items():
        old, new = np.array(values), np.array(ours.get(name, []))
        known = np.isfinite(old)
        if old.shape != new.shape or not np.array_equal(old[~known], new[~known], equal_nan=True):
            return np.inf, name
        gap = np.abs(old[known] - new[known]).max(initial=0) / np.abs(old[known]).max(initial=SMALLEST)
        gaps.append((np.inf if np.isnan(gap) else gap, name))
    return max(gaps)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    side = parser.add_mutually_exclusive_group(required=True)
    side.add_argument("other", nargs="?", type=Path, help="a checkout, or a file written by --save")
    side.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument(
        "--seconds", type=float, default=1, help="processor time past which a run is left out"
    )
    parser.add_argument("--allowed", type=float, default=1e-9)
    options = parser.parse_args()
    if options.save:
        options.save.write_text(json.dumps(first_side(options.seconds)))
        return 0
    outcomes, gaps = other_side(options.other, options.seconds), []
    for key, theirs in outcomes.items():
        method, seed = key.split()
        gaps.append((*difference(theirs, outcome(method, draw_case(int(seed)), np.inf)), method, seed))
    refusals = sum(isinstance(one, str) for one in outcomes.values())
    over = sum(gap[0] > options.allowed for gap in gaps)
    print(
        f"{len(gaps) - refusals} answers and {refusals} refusals; {over} differ by over {options.allowed:g}"
    )
    for gap, name, method, seed in sorted(gaps, reverse=True)[: max(over, 3)]:
        print(f"{gap:9.2g}  {method} on seed {seed}: {name}")
    return int(over > 0)


if __name__ == "__main__":
    sys.exit(main())
