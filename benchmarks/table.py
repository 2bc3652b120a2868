"""The table of docs/performance.md: each engine beside its peers, measured side by side in one run.

Run `python -m benchmarks.table --data FOLDER` on a quiet machine. Times are medians.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import source
from tests.simulation.peer import QUEUES

BANK, ERLANG = "ctmc::test_bank_day", "ctmc::test_erlang_day"
# The job, our benchmark, the peer and its benchmark.
ROWS = [
    ("`ctmc`, the bank day", BANK, "`expm_multiply`", f"{BANK}_by_expm_multiply"),
    ("`ctmc`, E2/E2/15+M", ERLANG, "Storm", f"{ERLANG}_by_peer[storm]"),
    ("`ctmc`, E2/E2/15+M", ERLANG, "CSR uniformization in numba", f"{ERLANG}_by_peer[csr_uniformization]"),
    (
        "Marginals, the bank day",
        "ctmc::test_marginals",
        "Separate solves",
        "ctmc::test_marginals_by_separate_solves",
    ),
    ("Marginals, the bank day", "ctmc::test_marginals", "One solve", "ctmc::test_marginals_beside_one_solve"),
    *(
        (job, f"service_laws::test_job[{ours}]", peer, f"service_laws::test_{theirs}")
        for job, ours, peer, theirs in [
            (
                "The bank day, lognormal service",
                "bank_lognormal",
                "Exponential service",
                "job[bank_exponential]",
            ),
            ("That with 280 agents", "bank_lognormal", "With 2,800", "job[tenfold_lognormal]"),
            (
                "Exponential service with 280 agents",
                "bank_exponential",
                "With 2,800",
                "job[tenfold_exponential]",
            ),
            ("The emergency week, no patience", "emergency", "The release", "release[emergency]"),
            (
                "30 agents at 90% load, scv 3, no patience",
                "thirty_agents",
                "The release",
                "release[thirty_agents]",
            ),
            (
                "Those over eight hours from empty",
                "thirty_agents_day",
                "The release",
                "release[thirty_agents_day]",
            ),
        ]
    ),
    ("`staff`, the bank day", "staffing::test_staff", "One solve", "staffing::test_one_solve"),
    ("`grand`, 400 periods", "stepwise::test_periods", "400 CSR products", "stepwise::test_csr_products"),
    *(
        (
            f"`{method}` to WRE 1e-3, {case}",
            f"equal_accuracy::test_method[{key}]",
            "Our simulator",
            f"equal_accuracy::test_simulator[{key}]",
        )
        for key, method, case in [
            ("ctmc", "ctmc", "the bank day"),
            ("frontier", "frontier", "the paper's largest instance"),
            ("grand", "grand", "that instance with scv 1"),
        ]
    ),
    *(
        (
            f"Erlang {formula}, a month, {label}",
            f"erlang::test_month[{size}-{formula}-grand]",
            tool.replace("_", "-"),
            f"erlang::test_month[{size}-{formula}-{tool}]",
        )
        for size, label in [("bank", "the bank's size"), ("tenth_of_bank", "a tenth of it")]
        for formula, tool in [("C", "pyworkforce"), ("C", "line_solver"), ("A", "line_solver")]
    ),
    *(
        (
            f"Simulating 1e6 customers, {name}",
            f"simulation::test_grand[{name}]",
            "Ciw",
            f"simulation::test_ciw[{name}]",
        )
        for name in QUEUES
    ),
    *(
        (f"{job}, two cores", two, "One core", one)
        for job, two, one in [
            ("Simulating the bank day", "simulation::test_threads[2]", "simulation::test_threads[1]"),
            (
                "`solve_many`, 120 bank days",
                "sweeps::test_solve_many[bank_days-2-warm]",
                "sweeps::test_solve_many[bank_days-1-warm]",
            ),
        ]
    ),
]


def seconds_of(benchmark):
    """Where two sides do unlike amounts of work, the time for the same amount."""
    extra = benchmark["extra_info"]
    if "seconds" in extra:  # It timed itself, in another process.
        return extra["seconds"]
    if "customers_per_second" in extra and "threads" not in benchmark["name"]:
        return 1e6 / extra["customers_per_second"]
    return benchmark["stats"]["median"] * extra.get("repeats_needed", 1)


def measured(names, data, release):
    cases = [f"benchmarks/test_{name.replace('::', '.py::')}" for name in names]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "times.json")
        options = [f"--benchmark-json={output}", *([f"--data={data}"] if data else [])]
        options += [f"--release={release}"] if release else []
        subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *options, *cases], check=True, stdout=sys.stderr
        )
        found = json.loads(output.read_text())["benchmarks"]
    return {one["fullname"].split("test_", 1)[1].replace(".py", ""): one for one in found}


def rounded(number):
    return f"{float(f'{number:.3g}' if number < 100 else f'{number:.2g}'):,.10g}"


def shown(benchmark):
    seconds, megabytes = seconds_of(benchmark), benchmark["extra_info"].get("megabytes")
    time = f"{rounded(seconds * 1000)} ms" if seconds < 1 else f"{rounded(seconds)} s"
    return f"{time}, {rounded(megabytes)} MB" if megabytes else time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--only", default="", help="the rows whose benchmark's name holds this text")
    given = parser.parse_args()
    rows = [row for row in ROWS if given.only in row[1]]
    times = measured(dict.fromkeys(name for row in rows for name in row[1::2]), given.data, given.release)
    print(f"Input: {source(given.data)}\n\n| Job | Ours | Beside | Its time | Ratio |\n|---|---|---|---|---|")
    for job, ours, peer, theirs in rows:
        cells = (
            [shown(times[theirs]), rounded(seconds_of(times[theirs]) / seconds_of(times[ours]))]
            if theirs in times
            else ["not installed", ""]
        )
        print(f"| {' | '.join([job, shown(times[ours]), peer, *cells])} |")


if __name__ == "__main__":
    main()
