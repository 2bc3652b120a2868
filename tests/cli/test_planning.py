"""`grand staff` and `grand schedule`."""

import json

import pytest
from python_calamine import CalamineWorkbook

import grand
from grand.cli.app import run

AIM = "--service 4min --patience 5min --service-level 80% --within 30s"
QUEUE = grand.Queue(horizon=180, arrival_rate=[1, 2, 1], service=4, patience=5)
TARGET = grand.Target(service_level=0.8, within=0.5)


@pytest.fixture
def call(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("time,calls\n9:00,60\n10:00,120\n11:00,60\n")
    rows = [
        f"2024-03-0{day} {hour}:00,{calls}" for day in (4, 5) for hour, calls in ((9, 60), (10, 30 * day))
    ]
    (tmp_path / "days.csv").write_text("\n".join(["time,calls", *rows]))
    (tmp_path / "shifts.csv").write_text("name,start,end,max\n=early,9:00,11:00,\nlate,10:00,12:00,6\n")

    def command(line, status=0):
        code, output = run(line.split()), capfd.readouterr()
        assert code == status, output.err
        return output

    return command


def test_staff_gives_the_plan_of_the_library_beside_erlang_c(call):
    answer = json.loads(call(f"staff day.csv {AIM} --shrinkage 20% --format json").out)
    plan, rows, summary = grand.staff(QUEUE, TARGET), answer["intervals"], answer["summary"]
    assert [row["servers"] for row in rows] == plan.servers.tolist()
    assert [row["headcount"] for row in rows] == pytest.approx(plan.servers / 0.8)
    assert [row["erlang_c_servers"] for row in rows] == plan.erlang_c.servers.tolist()
    assert (summary["hours"], summary["erlang_c_hours"]) == (plan.servers.sum(), plan.erlang_c.servers.sum())
    assert summary["erlang_c_service_level"] == pytest.approx(plan.erlang_c.result.summary["service_level"])
    assert summary["target_met"] is True


def test_every_limit_reaches_the_target(call):
    flags = "--max-mean-wait 5s --max-abandon 3% --max-occupancy 75% --max-delayed 20% --max-late 9% --per horizon"
    out = call(f"staff day.csv {AIM} {flags} --interval 90min --min-agents 1,10 --format json").out
    limits = {"mean_wait": 5 / 60, "p_abandon": 0.03, "occupancy": 0.75, "p_delay": 0.2, "p_late": 0.09}
    target = grand.Target(service_level=0.8, within=0.5, per="horizon", **limits)
    plan = grand.staff(QUEUE, target, 90, min_servers=[1, 10])
    assert [row["servers"] for row in json.loads(out)["intervals"]] == plan.servers.tolist()


def test_separate_days_are_planned_one_by_one_and_shortfalls_keep_their_day(call):
    output = call(f"staff days.csv {AIM} --max-agents 10 --format json")
    answer = json.loads(output.out)
    assert [row["servers"] for row in answer["intervals"]] == [6, 10, 6, 10]
    assert [miss["start"] for miss in answer["shortfalls"]] == ["2024-03-05T10:00"]
    assert "Warning: This is a best effort" in output.err and "2024-03-05 10:00" in output.err


def test_schedule_lists_the_shifts_and_then_the_intervals(call):
    answer = json.loads(call(f"schedule day.csv --shifts shifts.csv {AIM} --costs 10,30 --format json").out)
    assert [(row["start"], row["count"], row["cost"]) for row in answer["shifts"]] == [
        ("09:00", 6, 60),
        ("10:00", 6, 180),
    ]
    assert [row["servers"] for row in answer["intervals"]] == [6, 12, 6]
    assert answer["summary"]["cost"] == answer["summary"]["lower_bound"] == 240
    assert "\n'=early,09:00,11:00" in call(f"schedule day.csv --shifts shifts.csv {AIM} --format csv").out


def test_calls_that_no_shift_covers(call, tmp_path):
    (tmp_path / "night.csv").write_text("time,calls\n3:00,9\n6:00,90\n")
    (tmp_path / "shifts.csv").write_text("start,end\n6:00,14:00\n")
    output = call(f"schedule night.csv --shifts shifts.csv {AIM}")
    assert "03:00   06:00  Service level 0.3%, target 80.0%  No shift covers it." in output.out
    assert "Warning: This is a best effort" in output.err


@pytest.mark.parametrize("command", ["staff days.csv", "schedule days.csv --shifts shifts.csv"])
def test_workbooks_and_pages(call, tmp_path, command):
    call(f"{command} {AIM} -o out.xlsx")
    assert (
        len(CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_name("Intervals").to_python()) == 5
    )
    call(f"{command} {AIM} -o out.html")
    assert "Erlang C" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "staff day.csv --service 4min --service-level 100% --within 20s",
            "target for --service-level of 100%",
        ),
        ("staff day.csv --service 4min", "There is no target"),
        ("staff day.csv --service 4min --service-level 80%", "needs --within"),
        (f"staff day.csv {AIM} --agents 3", "Drop --agents"),
        (f"staff day.csv {AIM} --min-agents 1,2", "--min-agents has 2 values"),
        (f"staff day.csv {AIM} --shrinkage 100%", "shrinkage is 1"),
        (f"schedule day.csv {AIM}", "--shifts"),
        (f"schedule day.csv {AIM} --shifts shifts.csv --costs 1", "Give 2"),
        (f"schedule day.csv {AIM} --shifts shifts.csv -o shifts.csv", "shifts.csv"),
    ],
)
def test_bad_input(call, line, message):
    assert message in call(line, status=2).err
