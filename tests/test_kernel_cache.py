"""The cache of machine code, on a toy package that is compiled by a copy of the real `jit.py`."""

import os
import shutil
import subprocess
import sys

import pytest

from grand_kernels.common import jit

FILES = {
    "toy/__init__.py": "",
    "toy/common/__init__.py": "",
    "toy/common/factor.py": "FACTOR = 2",
    "toy/entry.py": """
from toy.common.factor import FACTOR
from toy.common.jit import kernel

@kernel
def pick(pair):
    return pair.values[pair.at]

@kernel
def scaled(pair):
    return FACTOR * pick(pair)
""",
    "outside.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'values at')",
    "main.py": """
import numpy
from outside import Pair
from toy.entry import scaled

try:
    print(scaled(Pair(numpy.arange(9)[:4], 5)), end=" ")
except IndexError:
    print("refused", end=" ")
print("loaded" if scaled.stats.cache_hits else "compiled", end="")
""",
}


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    shutil.copy(jit.__file__, tmp_path / "toy" / "common")
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def run(**variables):
        command = [sys.executable, "-B", "main.py"]
        done = subprocess.run(command, cwd=tmp_path, env=plain | variables, capture_output=True, text=True)
        notices = done.stderr.splitlines()
        assert [line[:9] for line in notices] == ["Compiling"] * ("compiled" in done.stdout), done.stderr
        assert ("NUMBA_CACHE_DIR" in done.stderr) == ("HOME" in variables)
        return done.stdout

    return run


def test_machine_code_is_loaded_only_while_it_is_right(run, tmp_path):
    """One story, since each run takes over a second."""
    assert run() == "10 compiled"

    (tmp_path / "outside.py").rename(tmp_path / "moved.py")
    (tmp_path / "main.py").write_text(FILES["main.py"].replace("outside", "moved"))
    assert run() == "10 compiled", "the cache names a module that is gone"

    assert run(NUMBA_BOUNDSCHECK="1") == "refused compiled"
    assert run() == "10 loaded", "checked code is kept beside the plain"

    old = list(tmp_path.rglob("*.nb?"))
    (tmp_path / "toy" / "common" / "factor.py").write_text("FACTOR = 5")
    assert run() == "25 compiled", "a file other than the kernel's has changed"
    assert {path.exists() for path in old} == {False}


def test_kernels_run_where_no_folder_is_writable(run, tmp_path):
    # A file in the place of each folder stops even the superuser.
    blocked = tmp_path / "toy" / "__pycache__"
    blocked.touch()
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "10 compiled"
    assert not list(tmp_path.rglob("*.nb?"))
