"""The plots show the right numbers at the right times, whatever the Result lacks."""

import dataclasses
import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pytest
from scipy import stats

import grand
from grand.files.clock import Clock
from grand.files.days import Day, join_days
from grand.report import series
from grand.report.axis import Axis
from grand.report.ticks import ticks
from tests.report.conftest import NAMES

pytestmark = pytest.mark.filterwarnings("error")
PNG = b"\x89PNG"


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def line(axes, label):
    return next(found for found in axes.lines if found.get_label() == label)


def labels(artists):
    return [artist.get_text() for artist in artists]


def level_rows(horizon, every, **changes):
    queue = grand.Queue(horizon=horizon, arrival_rate=1, servers=4, service=3, patience=4).replace(**changes)
    return grand.solve(queue, method="sipp", report_every=every)


def test_a_result_on_a_clock(result):
    found = panels(result.plot(time_unit="min", start="22:30", target="80%"))
    assert list(found) == ["Demand against staff", "Served within 20s", "Queue", "Mean wait", "Abandonment"]
    served = found["Served within 20s"]
    assert served.lines[0].get_ydata()[::2] == pytest.approx(result.service_level)
    assert served.lines[0].get_xdata()[::2] == pytest.approx(result.time)
    assert list(line(served, "Target 80%").get_ydata()) == [0.8, 0.8]
    assert dict(zip(labels(served.get_xticklabels()), served.get_xticks(), strict=True))["00:00"] == 90
    wait = found["Mean wait"]
    assert labels(wait.get_yticklabels()) == [f"{60 * tick:.0f}s" for tick in wait.get_yticks()]
    assert line(found["Queue"], "Mean").get_ydata() == pytest.approx(result.mean_queue)


def test_workload_and_staff_are_means_over_the_row():
    result = level_rows(60, 60, arrival_rate=[1, 2], service=[3, 3, 6], servers=[20, 30])
    axis = Axis(result, None)
    assert series.workload(result, axis) == pytest.approx([(30 * 3 + 10 * 6 + 20 * 12) / 60])
    assert series.staff(result.queue, axis) == pytest.approx([25])
    staff = line(result.plot().axes[0], "Agents on duty")
    assert staff.get_xydata().tolist() == [[0, 20], [30, 20], [30, 30], [60, 30]]


def test_the_workload_of_long_stays_lags_behind_the_arrivals():
    result = level_rows(8, 1, arrival_rate=[6, 0, 0, 0], service=3, servers=10)
    # The mean over each hour of 18 (1 - exp(-t / 3)), which decays from hour 2 on.
    fading = 3 * -np.diff(np.exp(-np.arange(7) / 3))
    expected = [*18 * (1 - fading[:2]), *18 * (1 - np.exp(-2 / 3)) * fading]
    assert series.workload(result, Axis(result, None)) == pytest.approx(expected, rel=1e-3)
    assert "More work than agents" not in result.plot().axes[0].get_legend_handles_labels()[1]


def test_the_band_holds_the_percentiles():
    # With patience as long as service, the number present is Poisson.
    queue = grand.Queue(horizon=10, arrival_rate=20, servers=15, service=1, patience=1)
    bars = panels(grand.solve(queue, periodic=True).plot())["Queue"].patches
    expected = np.maximum(stats.poisson(20).ppf([[0.05, 0.95], [0.25, 0.75]]) - 15, 0)
    assert [[bar.get_y(), bar.get_y() + bar.get_height()] for bar in bars] == expected.tolist()


def test_pooled_steps_are_what_longer_rows_would_be():
    queue = grand.Queue(
        horizon=4320, arrival_rate=[0.2, 1.5] * 144, servers=[3, 4] * 144, service=3, patience=4
    )
    fine, coarse = (grand.solve(queue, report_every=every, within=1) for every in (1, 15))
    axis = Axis(fine, Clock(60, time(0)))
    assert axis.pool == "15 minutes"
    for name in ("arrivals", "service_level", "mean_wait", "p_abandon", "occupancy"):
        assert series.measure(fine, name, axis) == pytest.approx(getattr(coarse, name), rel=1e-5)


def test_nights_are_cut_out_and_a_short_last_row_keeps_its_length():
    day = level_rows(90, 60)
    rates = grand.Profile([0, 90, 1440], [1, 0, 1])
    clock = Clock(60, datetime(2024, 3, 4, 9))
    days = [Day(day.queue, clock), Day(day.queue, Clock(clock.unit, clock.at(1440)), 1440)]
    joined = join_days([day, day], days, day.queue.replace(horizon=1530, arrival_rate=rates))
    axis = Axis(joined, clock)
    assert axis.edges.tolist() == [0, 60, 90, 150, 180]
    assert series.workload(joined, axis) == pytest.approx([3] * 4)
    assert ticks(axis, 4) == [
        (0, "09:00\nMon 4 Mar"),
        (60, "10:00"),
        (90, "09:00\nTue 5 Mar"),
        (150, "10:00"),
    ]


@pytest.mark.parametrize(
    ("horizon", "clock", "some"),
    [
        (180, Clock(60, datetime(2024, 3, 31), jumps=((60, 3600),)), [(30, "00:30"), (60, "02:00")]),
        (10080, Clock(60, time(0), 0), [(0, "Mon"), (8640, "Sun")]),
        (2880, Clock(60, time(12)), [(720, "00:00\nday 2")]),
        (525_600, Clock(60, datetime(2023, 1, 1)), [(59 * 1440, "Mar\n2023")]),
        (180, Clock(60), [(0, "0"), (90, "1.5h")]),
        (180, None, [(100, "100")]),
    ],
)
def test_ticks(horizon, clock, some):
    axis = Axis(level_rows(horizon, horizon / 365 if horizon > 1e5 else 60), clock)
    assert set(some) <= set(ticks(axis, 6))
    assert 2 <= len(ticks(axis, 4)) <= 7


AWKWARD = {
    "one row": lambda queue: grand.solve(queue, report_every=240),
    "no arrivals": lambda queue: grand.solve(queue.replace(arrival_rate=0)),
    "no servers": lambda queue: grand.solve(queue.replace(servers=0)),
    "absent measures": lambda queue: grand.solve(queue, method="infinite_server"),
    "unbounded": lambda queue: grand.solve(queue.replace(servers=4, patience=None), method="sipp"),
    "simulated": lambda queue: grand.simulate(queue.replace(waiting_room=2), replications=5, seed=1),
    "weeks": lambda queue: grand.solve(queue.replace(horizon=40_320), method="sipp", report_every=10),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_are_drawn_within_the_axes(case, queue):
    figure = AWKWARD[case](queue).plot(time_unit="min", start="2024-03-04")
    assert figure._repr_png_().startswith(PNG)
    for axes in figure.axes:
        values = np.concatenate([[0], *(found.get_ydata() for found in axes.lines)])
        assert np.nanmax(values) <= axes.get_ylim()[1] < np.inf


def test_what_is_missing_is_said_or_left_out(queue, result):
    assert (
        "Grows without bound"
        in panels(AWKWARD["unbounded"](queue).plot())["Queue"].get_legend_handles_labels()[1]
    )
    assert labels(panels(AWKWARD["no arrivals"](queue).plot())["Mean wait"].texts) == [
        "No customers to measure"
    ]
    assert (
        "95% confidence"
        in panels(AWKWARD["simulated"](queue).plot())["Turned away"].get_legend_handles_labels()[1]
    )
    summary = {name: value for name, value in result.summary.items() if name != "mean_wait"}
    found = panels(dataclasses.replace(result, summary=summary, queue_pmf=None).plot())
    assert "Mean wait" not in found and not found["Queue"].patches


def test_a_comparison_has_a_line_for_each_method(comparison):
    served = panels(comparison.plot(time_unit="min"))["Served within 20s"]
    for method in ("ctmc", "sipp"):
        assert line(served, method).get_ydata()[::2] == pytest.approx(
            comparison.results[method].service_level
        )


def test_a_plan_beside_erlang_c(plan):
    demand, served, *_ = plan.plot().axes
    assert line(demand, "Agents on duty").get_ydata()[::2] == pytest.approx(plan.servers)
    assert line(demand, "Staffed by Erlang C").get_ydata()[::2] == pytest.approx(plan.erlang_c.servers)
    assert line(served, "Target 80%").get_ydata()[0] == 0.8


def test_names_stay_text(roster):
    figure = roster.plot(title="$\\nothing{$ \x1b")
    assert figure._repr_png_().startswith(PNG)
    assert labels(figure.axes[0].get_yticklabels()) == NAMES
    assert labels(figure.axes[0].texts) == [str(count) for count in roster.counts]
    assert figure.get_suptitle() == "$\\nothing{$ \\x1b"


def test_a_shift_past_the_end_of_a_cycle_goes_on_from_the_start(queue):
    shifts = [grand.Shift("night", 180, 120), grand.Shift("day", 60, 120)]
    roster = grand.schedule(queue, shifts, grand.Target(p_abandon=0.1), periodic=True)
    bars = roster.plot().axes[0].collections[1].get_paths()
    assert [(bar.get_extents().x0, bar.get_extents().x1) for bar in bars] == [(180, 240), (0, 60)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "08:00"}, "without time_unit"),
        ({"time_unit": "min", "start": "early"}, "start is 'early'"),
        ({"target": 80}, "target is .80"),
        ({"target": grand.Target(service_level=0.8, within=1)}, "within=1"),
    ],
)
def test_bad_options(result, options, message):
    with pytest.raises(grand.InputError, match=message):
        result.plot(**options)


def test_drawing_needs_neither_pyplot_nor_a_display(tmp_path):
    code = (
        "import sys, grand\n"
        "grand.solve(grand.Queue(horizon=9, arrival_rate=1, servers=2, service=1)).plot().savefig(sys.argv[1])\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.png"], check=True)
    assert (tmp_path / "a.png").read_bytes().startswith(PNG)


def test_infinitely_many_servers_draw_no_staff():
    queue = grand.Queue(horizon=20, arrival_rate=[1, 2], service=3)
    demand = grand.simulate(queue, replications=20, seed=0, infinite_servers=True).plot().axes[0]
    assert not demand.lines
    assert 6 < demand.get_ylim()[1] < 7
