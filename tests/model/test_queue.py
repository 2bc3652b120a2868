import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import grand
from grand.model.measures import MEASURES
from grand.model.request import make_request

QUEUE = grand.Queue(horizon=12, arrival_rate=[1, 2, 0], servers=[3, 5], service=2, patience=4)


def test_any_sequence_gives_the_same_queue():
    rates = np.array([1.0, 2, 0])
    copy = QUEUE.replace(arrival_rate=rates, servers=pd.Series([3.0, 5.0], index=[7, 2]))
    rates[0] = 9
    assert copy == QUEUE == pickle.loads(pickle.dumps(QUEUE))
    assert hash(copy) == hash(QUEUE)


def test_a_queue_cannot_change():
    with pytest.raises(AttributeError):
        QUEUE.servers = 4


def test_grids_are_merged():
    timeline = make_request(QUEUE.replace(service=grand.Profile([0, 7], [2, 3]))).timeline
    assert timeline.edges.tolist() == [0, 4, 6, 7, 8, 12]
    assert timeline.arrival_rate.tolist() == [1, 2, 2, 2, 0]
    assert timeline.servers.tolist() == [3, 3, 5, 5, 5]
    assert [law.mean for law in timeline.service] == [2, 2, 2, 3, 3]


def test_grids_that_meet_on_paper_leave_no_slivers():
    queue = QUEUE.replace(
        horizon=0.7, arrival_rate=np.ones(21), servers=grand.Profile(np.arange(7) * 0.1, range(7))
    )
    assert len(make_request(queue).timeline) == 21


def test_rows_follow_the_finest_grid_and_the_last_may_be_short():
    assert grand.solve(QUEUE).time.tolist() == [0, 4, 8]
    assert grand.solve(QUEUE, report_every=5).arrivals == pytest.approx([6, 6, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_rate": [1, -2]}, r"arrival_rate\[1\] is -2"),
        ({"arrival_rate": np.array([1, np.nan])}, r"arrival_rate\[1\] is nan"),
        ({"arrival_rate": None}, "arrival_rate is None"),
        ({"arrival_rate": []}, "arrival_rate is empty"),
        ({"arrival_rate": np.ones((2, 2))}, "not a number"),
        ({"servers": 2.5}, "servers is 2.5, which is not a whole number. Round it to 2 or 3"),
        ({"servers": True}, "servers is True"),
        ({"servers": grand.Profile([0, 5], [1, -1])}, r"servers.values\[1\] is -1"),
        ({"servers": grand.Profile([0, 12], [1, 1])}, "starts at 12"),
        ({"service": "4min"}, "service is '4min'"),
        ({"service": 0}, "service is 0"),
        ({"service": grand.Empirical([1, 2], [False, True])}, "no finite mean"),
        ({"patience": [3, None]}, r"patience\[1\] is None"),
        ({"horizon": None}, "no horizon"),
        ({"horizon": np.inf}, "horizon is inf"),
        ({"waiting_room": -1}, "waiting_room is -1"),
        ({"shift_end": "last"}, "shift_end is 'last'"),
        ({"shift_end": "preemptive", "service": grand.Erlang(1, 2)}, "needs exponential service"),
        ({"agents": 3}, "no field 'agents'"),
    ],
)
def test_bad_queues(changes, message):
    with pytest.raises(grand.InputError, match=message):
        QUEUE.replace(**changes)


@pytest.mark.parametrize(
    ("starts", "values", "message"),
    [
        ([1, 2], [1, 1], "Begin with 0"),
        ([0, 2, 2], [1, 1, 1], r"starts\[2\] is 2"),
        ([0, 1], [1], "1 values"),
    ],
)
def test_bad_profiles(starts, values, message):
    with pytest.raises(grand.InputError, match=message):
        grand.Profile(starts, values)


@pytest.mark.parametrize(
    ("queue", "options", "message"),
    [
        (QUEUE.replace(servers=None), {}, "no servers"),
        (grand.Queue(arrival_rate=1, servers=2, service=1), {}, "no horizon"),
        (QUEUE, {"method": "magic"}, "method is 'magic'"),
        (QUEUE, {"within": -1}, "within is -1"),
        (QUEUE, {"report_every": 0}, "report_every is 0"),
        (QUEUE, {"tol": 1e-20}, "tol is 1e-20"),
        (QUEUE, {"initial": 2, "periodic": True}, "Drop initial or periodic"),
        (QUEUE.replace(waiting_room=1), {"initial": 5}, "hold 4"),
    ],
)
def test_bad_options(queue, options, message):
    with pytest.raises(grand.InputError, match=message):
        grand.solve(queue, **options)


def test_a_result_as_a_frame_as_text_and_in_a_notebook():
    result = grand.solve(QUEUE, within=1)
    frame = result.to_frame()
    assert list(frame) == ["time", "servers", *MEASURES]
    assert frame.service_level.isna().tolist() == [False, False, True]
    assert f"{result.summary['service_level']:.6g}" in repr(result)
    assert f"{result.summary['service_level']:.4g}" in result._repr_html_()


def test_every_public_name_exists():
    assert all(getattr(grand, name) is not None for name in grand.__all__)
    assert issubclass(grand.InputError, ValueError)


def test_solving_loads_nothing_heavy():
    code = (
        "import sys, grand; grand.solve(grand.Queue(horizon=1, arrival_rate=1, servers=1, service=1));"
        "print([name for name in ('pandas', 'matplotlib', 'jinja2', 'typer', 'dask') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
