"""The tables and the figure of docs/g-rand.md, from the results of `benchmarks.paper_experiment`."""

import io
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from grand.methods.compare.tradeoff import Tradeoff, Trial

_MARK = "<!-- The rest is written by python -m benchmarks.paper_experiment --docs -->\n\n"
DELTAS = (1, 0.5, 0.25, 0.125, 0.0625)
SCVS = (0.5, 1, 2)
# Creemers et al. (2014), Tables 2 to 4: for each of DELTAS and SCVS, the least, mean and largest value.
# Table 4 is given by its means.
PUBLISHED = {
    "mean_queue": [
        [(0.012, 0.074, 0.277), (0.004, 0.029, 0.120), (0.003, 0.028, 0.117)],
        [(0.007, 0.036, 0.126), (0.002, 0.015, 0.059), (0.003, 0.014, 0.051)],
        [(0.003, 0.019, 0.067), (0.001, 0.008, 0.032), (0.003, 0.010, 0.028)],
        [(0.002, 0.012, 0.046), (0.001, 0.005, 0.022), (0.003, 0.009, 0.022)],
        [(0.002, 0.009, 0.040), (0.001, 0.004, 0.018), (0.003, 0.009, 0.021)],
    ],
    "seconds": [
        [(2.324, 86.78, 333.7), (0.202, 3.348, 9.579), (9.235, 70.44, 176.2)],
        [(4.695, 172.2, 614.6), (0.405, 6.722, 19.28), (18.52, 144.1, 347.5)],
        [(9.407, 346.7, 1224), (0.827, 13.43, 38.42), (37.21, 279.5, 692.0)],
        [(18.67, 677.7, 2411), (1.685, 26.82, 76.94), (74.66, 565.6, 1372)],
        [(37.44, 1336, 4664), (3.354, 53.71, 153.8), (149.2, 1115, 2720)],
    ],
}
# The copy of Table 4 at hand lacks the delay probability for scv 2.
PUBLISHED_MEANS = {
    "var_queue": [
        (0.067, 0.026, 0.052),
        (0.033, 0.015, 0.034),
        (0.019, 0.009, 0.025),
        (0.014, 0.007, 0.020),
        (0.011, 0.006, 0.018),
    ],
    "abandonments": [
        (0.030, 0.023, 0.033),
        (0.015, 0.012, 0.018),
        (0.009, 0.006, 0.011),
        (0.006, 0.003, 0.007),
        (0.005, 0.002, 0.006),
    ],
    "p_delay": [
        (0.032, 0.010, None),
        (0.016, 0.005, None),
        (0.008, 0.003, None),
        (0.005, 0.002, None),
        (0.003, 0.001, None),
    ],
}


def _grouped(results, scv=None):
    """From (method, delta, tol, replications) to its trials."""
    groups = defaultdict(list)
    for instance, trials in results.items():
        for trial in trials if scv in (None, instance.scv) else ():
            groups[trial.method, trial.delta, trial.tol, trial.replications].append(trial)
    return groups


def _values(trials, name):
    return np.array([trial.seconds if name == "seconds" else trial.errors[name] for trial in trials])


def _table(title, headings, rows):
    print(f"\n### {title}\n")
    for cells in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(map(str, cells))} |")


def _spread(values, form):
    least, mean, most = (format(value, form) for value in values)
    return f"{mean} ({least} to {most})"


def print_tables(results):
    by_scv = {scv: groups for scv in SCVS if (groups := _grouped(results, scv))}
    cases = [(scv, SCVS.index(scv), delta, i) for scv in by_scv for i, delta in enumerate(DELTAS)]

    def ours(scv, method, delta, name):
        values = _values(by_scv[scv][method, delta, None, None], name)
        return values.min(), values.mean(), values.max()

    print(f"The paper's figures are over its 162 instances, and ours over {len(results)}.")
    rows = [
        [
            scv,
            delta,
            _spread(PUBLISHED["mean_queue"][i][j], ".3f"),
            *(_spread(ours(scv, method, delta, "mean_queue"), ".4f") for method in ("grand", "extrapolated")),
        ]
        for scv, j, delta, i in cases
    ]
    _table("Table 2: WRE of the mean queue", ["scv", "delta", "Paper", "One run", "Extrapolated"], rows)
    rows = [
        [
            scv,
            delta,
            _spread(PUBLISHED["seconds"][i][j], ",g"),
            _spread(ours(scv, "grand", delta, "seconds"), ".2f"),
        ]
        for scv, j, delta, i in cases
    ]
    _table("Table 3: processor seconds", ["scv", "delta", "Paper", "One run"], rows)
    rows = [
        [
            scv,
            delta,
            *(
                " / ".join(
                    [
                        f"{paper[i][j]:.3f}" if paper[i][j] else "-",
                        *(f"{ours(scv, method, delta, name)[1]:.4f}" for method in ("grand", "extrapolated")),
                    ]
                )
                for name, paper in PUBLISHED_MEANS.items()
            ),
        ]
        for scv, j, delta, i in cases
    ]
    _table("Table 4: mean WRE, paper / one run / extrapolated", ["scv", "delta", *PUBLISHED_MEANS], rows)
    _print_other_methods(by_scv)


def _print_other_methods(by_scv):
    rows = []
    for key in next(iter(by_scv.values())):
        method, delta, tol, replications = key
        if delta in (None, DELTAS[-1]):
            setting = (
                f"delta {delta}"
                if delta
                else f"tol {tol:g}"
                if tol
                else f"{replications or 0:,} replications"
            )
            cells = [
                f"{_values(groups[key], 'mean_queue').mean():.1e} in {_values(groups[key], 'seconds').mean():.2g} s"
                for groups in by_scv.values()
            ]
            rows.append([method if method == "ctmc" else f"{method}, {setting}", *cells])
    _table("Mean WRE of the mean queue, and mean time", ["Method", *(f"scv {scv}" for scv in by_scv)], rows)


def update_docs(results):
    """Put the first table at the end of docs/g-rand.md, and replace that page's figure."""
    page = Path(__file__).parents[1] / "docs" / "g-rand.md"
    with redirect_stdout(io.StringIO()) as tables:
        print_tables(results)
    first = tables.getvalue().partition("\n### Table 3")[0]
    page.write_text(page.read_text("utf-8").partition(_MARK)[0] + _MARK + first, "utf-8")
    save_figure(results, page.with_suffix(".png"))


def save_figure(results, path):
    """The means over all instances."""
    from grand.report.drawing import rendered
    from grand.report.tradeoff import plot_tradeoff
    from tests.paper_grid import ACCURACY

    trials = [
        Trial(
            **dict(zip(("method", "delta", "tol", "replications"), key, strict=True)),
            seconds=_values(group, "seconds").mean(),
            errors={"mean_queue": _values(group, "mean_queue").mean()},
        )
        for key, group in _grouped(results).items()
    ]
    means = Tradeoff(
        trials=tuple(trials), reference="the reference values", reference_error=ACCURACY["mean_queue"]
    )
    title = f"Means over {len(results)} instances of Creemers et al. (2014)"
    path.write_bytes(rendered(plot_tradeoff(means, "mean_queue", title=title, unit="min"), "png", dpi=110))
