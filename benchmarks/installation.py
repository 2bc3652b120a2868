"""Install `grand` as users do, outside the checkout, and run it in awkward conditions (see CONTRIBUTING.md).

Run `python -m benchmarks.installation python3.11 python3.12 python3.13`. It tests the last commit.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOLVE = ["solve", "call_centre.csv", "--within", "20s", "--format", "json"]
# The main job, and one run of each other set of kernels.
JOBS = [
    [*SOLVE, "--patience", "3min"],
    [*SOLVE, "--patience", "3min", "--method", "frontier"],
    [*SOLVE, "--patience", "3min", "--method", "grand"],
    [*SOLVE, "--patience", "3min", "--method", "mol"],
    ["simulate", *SOLVE[1:], "--patience", "3min"],
]
# With those, these reach every dependency. Each has its exit status and a word that it must print.
DAY = "call_centre.csv --patience 3min --within 20s"
SMOKE = [
    ("--help", 0, "schedule"),
    ("solve --help", 0, "--patience"),
    ("solve", 2, "Missing argument"),
    (f"solve {DAY} -o day.xlsx", 0, ""),
    ("solve day.xlsx --sheet none", 2, "none"),
    (f"solve {DAY} -o day.html", 0, ""),
    (f"solve {DAY} -o day.png", 0, ""),
    ("solve latin.csv --service 3min --agents 9", 0, "Anrufe"),
    (f"schedule {DAY} --service-level 80% --shifts shifts.csv", 0, "early"),
    ("fit call_log.csv -o fitted.toml", 0, ""),
    ("solve fitted.toml --method psa", 0, "psa"),
]
FILES = {
    "latin.csv": "Zeit;Anrufe;Größe\n9:00;30;ä\n9:30;60;ö\n",
    "shifts.csv": "name,start,end\nearly,0:00,13:00\nlate,13:00,24:00\n",
}
NOTEBOOK = (
    "import grand, scipy.stats as s; law = s.rv_histogram(([1, 2], [1, 2, 3])); "
    "print(grand.solve(grand.Queue(horizon=9, arrival_rate=1, servers=3, service=2, patience=law)).to_frame().T)"
)


def pip(python, *arguments):
    subprocess.run([python, "-m", "pip", *arguments, "--quiet"], check=True, capture_output=True)


def built_wheel(folder):
    pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", folder, f"git+{ROOT.as_uri()}")
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"grand", "grand_kernels"}
    assert {"grand/py.typed", "grand_kernels/py.typed"} <= set(names)
    return wheel


def lowest():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [need.replace(">=", "==") for need in needs]


def start(venv, job, command=(), **variables):
    environment = {"PATH": os.environ["PATH"], "HOME": "/nonexistent", **variables}
    command = [*(command or [venv / "bin/grand"]), *job]
    return subprocess.Popen(
        command, cwd=venv.parent, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def service_level(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors.decode()
    return json.loads(output)["summary"]["service_level"]


def read_only(venv):
    """The main job with no folder that a cache could go in."""
    subprocess.run(["chmod", "-R", "a+rX,a-w", venv], check=True)
    command = []
    if os.geteuid() == 0:  # Root writes anywhere, unless it gives up that right.
        command = ["setpriv", "--bounding-set=-dac_override", venv / "bin/grand"]
    try:
        level = service_level(start(venv, JOBS[0], command, HOME=str(venv)))
    finally:
        subprocess.run(["chmod", "-R", "u+w", venv], check=True)
    assert not list(venv.rglob("*.nbi"))
    return level


def smoke(venv, **variables):
    """Every method, and every job that leans on a library."""
    exact, *others = (service_level(start(venv, job, **variables)) for job in JOBS)
    assert all(abs(level - exact) < 0.02 for level in others)
    runs = [((), line.split(), status, word) for line, status, word in SMOKE]
    for command, job, status, word in [*runs, ([venv / "bin/python"], ["-c", NOTEBOOK], 0, "mean_queue")]:
        process = start(venv, job, command, **variables)
        printed = b"".join(process.communicate()).decode()
        assert process.returncode == status and word in printed, f"{job}\n{printed}"


def lay_files(folder):
    for name in ("call_centre.csv", "call_log.csv"):
        shutil.copy(ROOT / "examples" / name, folder)
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="cp1252")


def check(python, source, folder, every_job):
    venv = Path(tempfile.mkdtemp(dir=folder))
    subprocess.run([python, "-m", "venv", venv], check=True)
    pip(venv / "bin/python", "install", *source)
    exact, cache = read_only(venv), {"NUMBA_CACHE_DIR": str(venv / "cache")}
    racing = [start(venv, JOBS[0], **cache) for _ in range(2)]
    assert all(abs(service_level(process) - exact) < 1e-9 for process in racing)
    if every_job:
        smoke(venv, **cache)
    print(f"{python}, {' '.join(map(str, source))}: service level {exact:.9f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="+")
    parser.add_argument(
        "--lowest",
        action="store_true",
        help="with the oldest allowed release of every dependency, and every job",
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lay_files(folder)
        wheel = built_wheel(folder)
        for index, python in enumerate(given.pythons):
            source = [f"git+{ROOT.as_uri()}" if index % 2 else wheel, *(lowest() if given.lowest else [])]
            check(python, source, folder, given.lowest)


if __name__ == "__main__":
    main()
