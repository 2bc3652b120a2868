"""Install `grand` as users do, outside the checkout, and run it in awkward conditions (see docs/architecture.md).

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
    return [need.replace(">=", "==") for need in needs if need.startswith(("numpy", "scipy", "numba"))]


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


def check(python, source, folder, jobs):
    venv = Path(tempfile.mkdtemp(dir=folder))
    subprocess.run([python, "-m", "venv", venv], check=True)
    pip(venv / "bin/python", "install", *source)
    exact, cache = read_only(venv), {"NUMBA_CACHE_DIR": str(venv / "cache")}
    racing = [start(venv, JOBS[0], **cache) for _ in range(2)]
    assert [service_level(process) for process in racing] == [exact, exact]
    assert all(abs(service_level(start(venv, job, **cache)) - exact) < 0.02 for job in jobs)
    print(f"{python}, {' '.join(map(str, source))}: service level {exact:.9f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="+")
    parser.add_argument(
        "--lowest", action="store_true", help="with the oldest numpy, scipy and numba, and every method"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(ROOT / "examples/call_centre.csv", folder)
        wheel = built_wheel(folder)
        for index, python in enumerate(given.pythons):
            source = [f"git+{ROOT.as_uri()}" if index % 2 else wheel, *(lowest() if given.lowest else [])]
            check(python, source, folder, JOBS if given.lowest else JOBS[:1])


if __name__ == "__main__":
    main()
