"""The experiment of Creemers et al. (2014), section 4, with ctmc, frontier and the simulator beside it.

    python -m benchmarks.paper_experiment            # 6 instances
    python -m benchmarks.paper_experiment --full     # all 162
    python -m benchmarks.paper_experiment --report   # only the tables and figures, from the results so far
    python -m benchmarks.paper_experiment --docs     # the same, and put the first in docs/g-rand.md

Results go to OUT/paper_experiment.jsonl, one line an instance. Instances that are there already are skipped, so
a run can be stopped and resumed; delete the file to start afresh. `--part 1/2` and `--part 2/2` share the work.
"""

import argparse
import json
import os
import platform
import random
import sys
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import grand
from benchmarks.paper_tables import DELTAS, print_tables, save_figure, update_docs
from grand.methods.compare.tradeoff import TOLS, Trial, errors_of, extrapolations
from tests.paper_grid import Instance, references

VERSION = 1
OPTIONS = {"periodic": True, "report_every": 10}
# The paper's Q_max and epsilon_max.
ROOM, CYCLE_TOL = 25, 1e-4
REPLICATIONS = (100, 1000, 10_000)
QUICK = [Instance(rate, 1, servers, 0.75, scv) for rate, servers in ((2, 5), (6, 2)) for scv in (0.5, 1, 2)]


def timed(solve, queue, **options):
    start = time.process_time()
    result = solve(queue, **OPTIONS, **options)
    return vars(result), time.process_time() - start


def trials_of(instance, deltas=DELTAS):
    """The reference values have no abandonments, so those are taken from the closest run of frontier."""
    queue, reference, seed = instance.queue(), references()[instance], list(references()).index(instance)
    frontier = {tol: timed(grand.solve, queue, method="frontier", tol=tol) for tol in TOLS}
    exact = {
        name: reference[name] for name in ("mean_queue", "var_queue", "p_delay", "p_abandon", "mean_wait")
    }
    exact["abandonments"] = frontier[TOLS[-1]][0]["abandonments"]

    def trial(method, values, seconds, **setting):
        return Trial(method=method, **setting, seconds=seconds, errors=errors_of(values, exact))

    bounded, stepped = queue.replace(waiting_room=ROOM), []
    # The first run serves only to extrapolate the second.
    for delta in (2 * deltas[0], *deltas):
        values, seconds = timed(grand.solve, bounded, method="grand", delta=delta, cycle_tol=CYCLE_TOL)
        stepped.append((trial("grand", values, seconds, delta=delta), values))
    trials = [*(one for one, _ in stepped[1:]), *extrapolations(stepped, exact)]
    trials.append(trial("ctmc", *timed(grand.solve, bounded, method="ctmc")))
    trials += [trial("frontier", *found, tol=tol) for tol, found in frontier.items()]
    for size in REPLICATIONS:
        found = timed(grand.simulate, queue, replications=size, seed=seed, threads=1)
        trials.append(trial("simulation", *found, replications=size))
    return trials


def read_results(path):
    lines = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    if any(line["version"] != VERSION for line in lines):
        sys.exit(f"{path} is from another version of this script. Delete it, or give another --out.")
    return {Instance(**line["instance"]): [Trial(**trial) for trial in line["trials"]] for line in lines}


def run(instances, path):
    done = read_results(path)
    waiting = [instance for instance in instances if instance not in done]
    if waiting:  # Compile and import outside the timed runs.
        trials_of(QUICK[3], deltas=[1])
    for count, instance in enumerate(waiting, 1):
        trials = trials_of(instance)
        line = {"version": VERSION, "grand": grand.__version__, "machine": platform.machine()}
        line |= {"instance": instance._asdict(), "trials": [vars(trial) for trial in trials]}
        with path.open("a") as file:
            file.write(json.dumps(line) + "\n")
        print(f"{count}/{len(waiting)} {instance}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--full", action="store_true", help="all 162 instances")
    parser.add_argument("--report", action="store_true", help="run nothing")
    parser.add_argument("--docs", action="store_true", help="run nothing, and update docs/g-rand.md")
    parser.add_argument("--part", default="1/1", metavar="I/N", help="every Nth instance from the Ith")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results"), help="folder for the output")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "paper_experiment.jsonl"
    if not (arguments.report or arguments.docs):
        part, parts = map(int, arguments.part.split("/"))
        instances = list(references()) if arguments.full else QUICK
        # Shuffled, so that a part and an unfinished run are fair samples.
        run(random.Random(0).sample(instances, len(instances))[part - 1 :: parts], path)
    if not (results := read_results(path)):
        sys.exit(f"There are no results in {path}. Run without --report first.")
    print_tables(results)
    save_figure(results, arguments.out / "paper_experiment.png")
    if arguments.docs:
        update_docs(results)


if __name__ == "__main__":
    main()
