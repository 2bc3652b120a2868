"""Worker processes in awkward surroundings, and the count of cores."""

import os

import pytest

import grand
from grand.engines.common import cores
from grand.parallel import workers

QUEUE = grand.Queue(horizon=60, arrival_rate=2, service=4, servers=9)


def test_a_worker_starts_amid_stray_modules_and_a_printing_sitecustomize(tmp_path, monkeypatch):
    (tmp_path / "signal.py").write_text("raise SystemExit(3)")
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(
        "print('Hello\\nthere', end='', flush=True); print('!')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    worker = workers.Worker()
    try:
        (result,) = worker.ask([QUEUE], {})
        assert result.summary == pytest.approx(grand.solve(QUEUE).summary)
        # A caller that dies while it sends leaves half a parcel.
        worker.process.stdin.write(b"\x80\x04B\xff\x00\x00\x00half")
        worker.process.stdin.close()
        assert worker.process.wait(workers.IDLE_SECONDS / 2) == 0
    finally:
        worker.close()


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 16),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 16),
        ("0::/pod/job\n", {"pod/cpu.max": "125000 50000\n", "pod/job/cpu.max": "800000 100000\n"}, 3),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n", version_1("cpu,cpuacct", 400000), 4),
        ("2:cpuacct,cpu:/job\n0::/\n", version_1("cpu", -1) | version_1("cpu/job", 150000), 2),
        ("1:cpu:/\n", version_1("cpu", -1) | version_1("cpu/another", 100000), 16),
        ("nonsense", {}, 16),
        (None, {}, 16),
    ],
)
def test_a_quota_of_processor_time_limits_the_cores(tmp_path, monkeypatch, groups, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(16), raising=False)
    assert cores.usable_cores() == expected
