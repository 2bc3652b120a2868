"""How often the simulator's 95% intervals cover the exact values of `ctmc`.

Run as `python -m benchmarks.simulation_coverage`. It prints one row a measure and one column a queue.
"""

import argparse

import numpy as np
import pandas as pd

from tests.simulation.coverage import CASES, SLOW, misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--replications", type=int, default=2000)
    options = parser.parse_args()
    table = {}
    for label, case in (CASES | {"slow to settle, periodic": SLOW}).items():
        found = misses(case, options.replications, range(options.seeds))
        found["all"] = np.hstack(list(found.values()))
        table[label] = {name: np.mean(np.abs(rows) <= 1) for name, rows in found.items() if rows.size}
    print(pd.DataFrame(table).to_csv(float_format="%.3f", index_label="measure"), end="")


if __name__ == "__main__":
    main()
