"""Simulate every model for which Liu, Whitt and Yu (2016) or Pang and Whitt (2012) print a simulation result.

Run as `python -m benchmarks.simulation_published`. It exits with 1 if a printed value is out of reach.
"""

import argparse
import math
import sys

from tests.simulation.published import estimate, models


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=float, default=1e7, help="for each model (default 1e7)")
    customers = parser.parse_args().customers
    print("paper,table,arrival_rate,measure,printed,abs_tol,simulated,half_width,agrees")
    printed, recomputed = [], []
    for seed, (model, rows) in enumerate(models()):
        found = estimate(model, customers, seed)
        for row in rows:
            value, width = found[row["measure"]]
            printed.append((abs(value - float(row["printed"])) - float(row["abs_tol"])) / width)
            recomputed.append(
                abs(value - float(row["computed"]))
                / math.hypot(width, float(row["computed_half_width"] or 0))
            )
            given = [
                row[name] for name in ("paper", "table", "arrival_rate", "measure", "printed", "abs_tol")
            ]
            print(*given, f"{value:.5g}", f"{width:.2g}", printed[-1] <= 1, sep=",", flush=True)
    for name, misses in (
        ("printed values, beyond their tolerance", printed),
        ("recomputed values", recomputed),
    ):
        counts = (sum(miss <= widths for miss in misses) for widths in (1, 2))
        print(
            "Of {} {}: {} within one half-width, {} within two.".format(len(misses), name, *counts),
            file=sys.stderr,
        )
    return int(max(printed) > 2)


if __name__ == "__main__":
    sys.exit(main())
