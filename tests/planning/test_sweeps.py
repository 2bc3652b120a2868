import itertools
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import grand
from grand.parallel import workers

QUEUE = grand.Queue(horizon=60, arrival_rate=[1, 2], service=4)
QUEUES = [QUEUE.replace(servers=n) for n in range(7, 19)]


class Fatal(grand.Queue):
    """A queue that ends any other process that solves it: always, or until the file `mark` exists."""

    def __getattribute__(self, name):
        owner, mark = object.__getattribute__(self, "__dict__").get("trap", (os.getpid(), None))
        if name == "waiting_room" and owner != os.getpid() and not (mark and mark.exists()):
            if mark:
                mark.touch()
            os._exit(1)
        return super().__getattribute__(name)


def fatal(queue, mark=None):
    copy = Fatal(**vars(queue))
    vars(copy)["trap"] = (os.getpid(), mark)
    return copy


def assert_solved(results, queues, **options):
    for result, queue in zip(results, queues, strict=True):
        assert result.queue.servers == queue.servers
        assert result.summary == pytest.approx(grand.solve(queue, **options).summary)


@pytest.fixture
def remote(monkeypatch):
    """Leave every scenario to the worker, which on a small batch would seldom get one."""
    monkeypatch.setattr(workers, "START_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(workers.Batch, "_next", lambda batch: batch._answers.get(timeout=200))


def test_results_keep_their_order_and_progress_rises_to_one():
    shares = []
    assert_solved(grand.solve_many(iter(QUEUES), within=1, progress=shares.append), QUEUES, within=1)
    assert shares == [k / 12 for k in range(1, 13)]
    assert grand.solve_many([]) == []


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor])
def test_one_failure_loses_nothing_else(pool):
    queues = [QUEUES[0], QUEUE.replace(servers=2), QUEUES[1]]
    with pytest.warns(RuntimeWarning, match=r"(?s)1 of 3 queues failed.*queues\[1\]: UnstableError"):
        first, failed, last = grand.solve_many(queues, executor=pool and pool(2), periodic=True)
    assert isinstance(failed, grand.UnstableError)
    assert_solved([first, last], QUEUES[:2], periodic=True)


def test_a_worker_solves_and_hands_back_what_cannot_travel(remote, monkeypatch):
    class Local(grand.Exponential):
        pass

    here, attempt = [], workers.attempt
    monkeypatch.setattr(
        workers, "attempt", lambda queue, options: here.append(queue) or attempt(queue, options)
    )
    queues = [*QUEUES, QUEUES[0].replace(service=Local(4))]
    assert_solved(grand.solve_many(queues, workers=2), queues)
    assert here == queues[-1:]


def test_a_scenario_that_ends_its_worker_is_tried_again_and_then_reported(remote, tmp_path):
    once, always = (fatal(QUEUES[0], mark) for mark in (tmp_path / "died", None))
    with pytest.warns(RuntimeWarning, match=r"(?s)1 of 4 .*queues\[2\].*ended with status 1"):
        results = grand.solve_many([QUEUES[1], once, always, QUEUES[2]], workers=2)
    assert (tmp_path / "died").exists()
    assert_solved([results[k] for k in (0, 1, 3)], [QUEUES[k] for k in (1, 0, 2)])


def test_the_caller_solves_all_where_no_worker_starts(monkeypatch):
    workers.close_workers()
    monkeypatch.setattr(workers, "START_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(sys, "executable", "no such interpreter")
    assert_solved(grand.solve_many(QUEUES, workers=2), QUEUES)


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import grand\n"
        "from grand.parallel import workers\n"
        "print('top of the script')\n"
        "workers._idle.append(workers._ready_worker())\n"
        "queue = grand.Queue(horizon=60, arrival_rate=2, service=4, servers=9)\n"
        "print(len(grand.solve_many([queue] * 20, workers=2, progress=True)))\n"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error", tmp_path / "script.py"], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout) == (0, "top of the script\n20\n")
    assert run.stderr.split("\n")[-2].startswith(f"[{'#' * 30}] 20/20")


def test_an_interrupt_cancels_what_has_not_begun(monkeypatch):
    calls = itertools.count()
    monkeypatch.setattr(workers, "solve", lambda queue: (next(calls), time.sleep(0.01)))

    def interrupt(share):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        grand.solve_many(QUEUES * 100, executor=pool, progress=interrupt)
    assert next(calls) < 600


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"queues": QUEUE}, "Give a list"),
        ({"queues": [QUEUE, 3]}, r"queues\[1\] is 3"),
        ({"witin": 1}, "no option 'witin'"),
        ({"method": "magic"}, "method is 'magic'"),
        ({"executor": 4}, "give workers"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(grand.InputError, match=message):
        grand.solve_many(**{"queues": QUEUES, **arguments})


def test_a_dask_cluster_with_a_worker_that_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    queues = [*QUEUES[:6], fatal(QUEUES[6], tmp_path / "died"), *QUEUES[7:]]
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = set(client.run(os.getpid).values())
        with pytest.warns(RuntimeWarning, match=r"1 of 13 queues failed"):
            results = grand.solve_many([*queues, QUEUE.replace(servers=2)], executor=client, periodic=True)
        assert before - set(client.run(os.getpid, on_error="ignore").values())
    assert (tmp_path / "died").exists()
    assert isinstance(results.pop(), grand.UnstableError)
    assert_solved(results, QUEUES, periodic=True)
