"""One server more, or one fewer. The window must be open, and planes other than the state are left stale."""

from grand_kernels.common.jit import Floats, part
from grand_kernels.frontier.layout import LEVEL_COLUMN, Laws, Mixes, Record, Work
from grand_kernels.frontier.scan import scan_mix


@part
def add_server(work: Work, mixes: Mixes, laws: Laws, run: Record, law: int) -> None:
    """The newcomer scans from wherever the frontier is. The scan tables must be ready."""
    mass, servers, count = work.mass, run["servers"], run["cells"]
    phases, held, found = mass.shape[2], run["cell_column"], run["found_column"]
    for mix in range(mixes.first[servers + 1]):
        for a in range(phases):
            for cell in range(count):
                mass[0, mix, a, found + cell] = mass[0, mix, a, held + cell]
                mass[0, mix, a, held + cell] = 0.0
    for mix in range(mixes.first[servers + 1]):
        scan_mix(work, 0, mix, found, count)
        for a in range(phases):
            mass[0, mix, a, LEVEL_COLUMN + servers] = work.passing[mix, a]
            for phase in range(mixes.up.shape[1]):
                chance, more = laws.initials[law, phase], mixes.up[mix, phase]
                if chance > 0:
                    for cell in range(count):
                        mass[0, more, a, held + cell] += chance * mass[0, mix, a, found + cell]
    run["servers"] = servers + 1
    run["effort"] += 8 * mixes.first[servers + 1] * (count + 8) * phases * phases


@part
def _left_by_leaver(mass: Floats, mixes: Mixes, mix: int, a: int, column: int, level: int) -> float:
    """The mass in a column at `level + 1` that becomes `mix` when a busy server leaves, times their number."""
    left = 0.0
    for phase in range(mixes.up.shape[1]):
        there = mixes.counts[mix, phase] + 1 + (level if phase == 0 else 0)
        left += there * mass[0, mixes.up[mix, phase], a, column]
    return left


@part
def remove_server(mass: Floats, mixes: Mixes, run: Record) -> None:
    """States that are left with nobody idle go to the newest cell, which must have no width."""
    servers, count, held = run["servers"], run["cells"], run["cell_column"]
    # Each mix draws on itself and on later ones, so rising order needs no copy.
    for mix in range(mixes.first[servers + 1]):
        grade = -mixes.counts[mix, 0]
        for a in range(mass.shape[2]):
            for column in range(held, held + count):
                left = _left_by_leaver(mass, mixes, mix, a, column, servers - 1) if grade < servers else 0.0
                mass[0, mix, a, column] = left / servers
            if not run["idle_first"]:
                for level in range(grade, servers):
                    left = (servers - level) * mass[0, mix, a, LEVEL_COLUMN + level]
                    if level + 1 < servers:
                        left += _left_by_leaver(mass, mixes, mix, a, LEVEL_COLUMN + level + 1, level)
                    mass[0, mix, a, LEVEL_COLUMN + level] = left / servers
            mass[0, mix, a, held + count - 1] += mass[0, mix, a, LEVEL_COLUMN + servers - 1]
            mass[0, mix, a, LEVEL_COLUMN + servers - 1] = 0.0
    run["servers"] = servers - 1
    run["effort"] += (
        8 * mixes.first[servers + 1] * (count + 8 + (1 - run["idle_first"]) * servers) * mass.shape[2]
    )


@part
def work_of_leavers(mass: Floats, mixes: Mixes, laws: Laws, run: Record, law: int, staying: int) -> float:
    """The mean service that servers have left to do, of those who go if only `staying` remain on duty."""
    servers, work = run["servers"], 0.0
    for mix in range(run["mix_low"], run["mix_high"]):
        others = 0.0
        for phase in range(mixes.counts.shape[1]):
            others += mixes.counts[mix, phase] * laws.times_left[law, phase]
        for place in range(run["level_low"], servers + run["cells"]):
            busy = min(place, servers)
            column = LEVEL_COLUMN + place if place < servers else run["cell_column"] + place - servers
            asked = busy if run["idle_first"] else servers
            for a in range(mass.shape[2] if asked > staying else 0):
                work += (
                    mass[0, mix, a, column]
                    * (others + busy * laws.times_left[law, 0])
                    * (1 - staying / asked)
                )
    return work
