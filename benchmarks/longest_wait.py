"""How far `ctmc` is from the references on the 162 instances of Creemers et al. (2014).

Run `python -m benchmarks.longest_wait`. With scv 1 the method is exact; otherwise the longest-wait rule shows.
"""

import numpy as np

import grand
from tests.paper_grid import ACCURACY, OPTIONS, references, wre


def main():
    print(
        "| scv | | "
        + " | ".join(f"`{name}`" for name in ACCURACY)
        + " |\n"
        + "|---" * (2 + len(ACCURACY))
        + "|"
    )
    for scv in (1, 0.5, 2):
        errors = []
        for instance, exact in references().items():
            if instance.scv == scv:
                result = grand.solve(
                    instance.queue(), method="ctmc", tol=1e-8 if scv == 1 else 1e-4, **OPTIONS
                )
                errors.append([wre(getattr(result, name), exact[name]) for name in ACCURACY])
        for label, row in (("mean", np.mean(errors, axis=0)), ("worst", np.max(errors, axis=0))):
            print(f"| {scv:g} | {label} | " + " | ".join(f"{error:.2g}" for error in row) + " |", flush=True)


if __name__ == "__main__":
    main()
