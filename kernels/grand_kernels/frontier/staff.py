"""One server more, or one fewer. The window must be open, and planes other than the state are left stale."""

from grand_kernels.common.jit import Floats, part
from grand_kernels.frontier.layout import LEVEL_COLUMN, Laws, Record, Splits, Work
from grand_kernels.frontier.scan import scan_split


@part
def add_server(work: Work, splits: Splits, laws: Laws, run: Record, law: int) -> None:
    """The newcomer scans from wherever the frontier is. The scan tables must be ready."""
    mass, servers, count = work.mass, run["servers"], run["cells"]
    phases, held, found = mass.shape[2], run["cell_column"], run["found_column"]
    for split in range(splits.first[servers + 1]):
        for a in range(phases):
            for cell in range(count):
                mass[0, split, a, found + cell] = mass[0, split, a, held + cell]
                mass[0, split, a, held + cell] = 0.0
    for split in range(splits.first[servers + 1]):
        scan_split(work, 0, split, found, count)
        for a in range(phases):
            mass[0, split, a, LEVEL_COLUMN + servers] = work.passing[split, a]
            for phase in range(splits.up.shape[1]):
                chance, more = laws.initials[law, phase], splits.up[split, phase]
                if chance != 0 and more >= 0:
                    for cell in range(count):
                        mass[0, more, a, held + cell] += chance * mass[0, split, a, found + cell]
    run["servers"] = servers + 1
    run["effort"] += 8 * splits.first[servers + 1] * (count + 8) * phases * phases


@part
def _left_by_leaver(mass: Floats, splits: Splits, split: int, a: int, column: int, level: int) -> float:
    """The mass in a column at `level + 1` that becomes `split` when a busy server leaves, times their number."""
    left = 0.0
    for phase in range(splits.real_phases):
        there = splits.counts[split, phase] + 1 + (level if phase == 0 else 0)
        left += there * mass[0, splits.up[split, phase], a, column]
    return left


@part
def remove_server(mass: Floats, splits: Splits, run: Record) -> None:
    """States that are left with nobody idle go to the newest cell, which must have no width."""
    servers, count, held = run["servers"], run["cells"], run["cell_column"]
    # Each split draws on itself and on later ones, so rising order needs no copy.
    for split in range(splits.first[servers + 1]):
        grade = -splits.counts[split, 0]
        for a in range(mass.shape[2]):
            for column in range(held, held + count):
                left = (
                    _left_by_leaver(mass, splits, split, a, column, servers - 1) if grade < servers else 0.0
                )
                mass[0, split, a, column] = left / servers
            if not run["idle_first"]:
                for level in range(grade, servers):
                    left = (servers - level) * mass[0, split, a, LEVEL_COLUMN + level]
                    if level + 1 < servers:
                        left += _left_by_leaver(mass, splits, split, a, LEVEL_COLUMN + level + 1, level)
                    mass[0, split, a, LEVEL_COLUMN + level] = left / servers
            mass[0, split, a, held + count - 1] += mass[0, split, a, LEVEL_COLUMN + servers - 1]
            mass[0, split, a, LEVEL_COLUMN + servers - 1] = 0.0
    run["servers"] = servers - 1
    run["effort"] += (
        8 * splits.first[servers + 1] * (count + 8 + (1 - run["idle_first"]) * servers) * mass.shape[2]
    )


@part
def work_of_leavers(mass: Floats, splits: Splits, laws: Laws, run: Record, law: int, staying: int) -> float:
    """The mean service that servers have left to do, of those who go if only `staying` remain on duty."""
    servers, work = run["servers"], 0.0
    for split in range(run["split_low"], run["split_high"]):
        others, first = 0.0, laws.times_left[law, 0] * (split < splits.real)
        for phase in range(splits.counts.shape[1]):
            if splits.down[split, phase] < splits.real:
                others += splits.counts[split, phase] * laws.times_left[law, phase]
        for place in range(run["level_low"], servers + run["cells"]):
            busy = min(place, servers)
            column = LEVEL_COLUMN + place if place < servers else run["cell_column"] + place - servers
            asked = busy if run["idle_first"] else servers
            for a in range(mass.shape[2] if asked > staying else 0):
                work += mass[0, split, a, column] * (others + busy * first) * (1 - staying / asked)
    return work
