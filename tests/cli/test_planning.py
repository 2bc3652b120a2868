"""`grand staff` and `grand schedule`."""

import json
import threading
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import grand
from grand.cli import messages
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


@pytest.mark.parametrize(
    ("line", "figures"),
    [
        (
            "--calls 100 --per 30min --service 3min",
            {"servers": 14, "fractional_servers": 13.037, "calls": 100},
        ),
        ("--calls 100 --per 30min --service 3min --shrinkage 50%", {"headcount": 26.074}),
        ("--agents 10 --service 5min", {"servers": 10, "calls": 85.56}),
        ("--agents 10 --service 5min --per 30min", {"calls": 42.78}),
    ],
)
def test_steady_finds_the_agents_or_the_calls(call, line, figures):
    summary = json.loads(call(f"steady {line} --service-level 80% --within 20s --format json").out)["summary"]
    assert {name: summary[name] for name in figures} == pytest.approx(figures, rel=5e-5)


def test_steady_says_whether_a_target_is_met(call):
    line = "steady --calls 100 --per 30min --service 3min"
    assert "target is missed" in call(f"{line} --agents 13 --service-level 80% --within 20s").out
    assert "Give two of" in call(line, status=2).err


def test_the_costs_reach_the_search(call):
    flags = "--overtime-cost 2 --change-cost 20min --max-change 4 --max-overtime 30%"
    answer = json.loads(call(f"staff day.csv {AIM} {flags} --format json").out)
    target = grand.Target(service_level=0.8, within=0.5, overtime=0.3)
    plan = grand.staff(QUEUE, target, overtime_cost=2, change_cost=20, max_change=4)
    assert [row["servers"] for row in answer["intervals"]] == plan.servers.tolist()
    assert answer["summary"]["overtime_hours"] == pytest.approx(plan.overtime / 60)


@pytest.fixture
def emails(tmp_path):
    rows = [f"2024-03-0{day} {hour}:00,40" for day in (4, 5) for hour in range(8, 18)]
    (tmp_path / "emails.csv").write_text("\n".join(["time,calls", *rows]))
    return "emails.csv --service 6min --format json"


def test_a_backlog_carries_over(call, emails):
    apart = json.loads(call(f"solve {emails} --agents 3").out)["intervals"]
    answer = json.loads(call(f"solve {emails} --agents 3 --carry-over").out)
    rows = answer["intervals"]
    assert [row["time"] for row in rows] == [row["time"] for row in apart]
    closing = grand.solve(grand.Queue(horizon=660, arrival_rate=[2 / 3] * 10 + [0], servers=3, service=6))
    # The three who open take an email each.
    assert (apart[10]["mean_queue"], rows[10]["mean_queue"]) == pytest.approx(
        (0, closing.mean_queue[10] - 3), abs=1e-3
    )
    assert rows[9]["overtime"] == pytest.approx(3 * 360, rel=1e-4)
    assert answer["summary"]["occupancy"] > 0.98


def test_a_typical_week_that_repeats_has_its_weekend(call, tmp_path):
    rows = [f"2024-03-0{day} {hour}:00,1" for day in range(4, 9) for hour in (9, 10)]
    (tmp_path / "week.csv").write_text("\n".join(["time,calls", *rows]))
    line = "solve week.csv --average week --service 20min --agents 1 --carry-over --periodic --format json"
    waits = [row["mean_wait"] / 3600 for row in json.loads(call(line).out)["intervals"]]
    # The same share is left over at each closing, to wait 22 hours or 70.
    assert waits[-1] / waits[1] == pytest.approx(70 / 22, rel=0.05)


def test_those_who_come_back_after_closing_are_counted(call):
    line = "simulate days.csv --service 1min --agents 9 --revisit 50%:2h --carry-over --replications 400"
    summary = json.loads(call(f"{line} --format json").out)["summary"]
    assert summary["fresh_arrivals"] == pytest.approx(390, rel=0.02)
    # Half of those who are served come back, nearly all before the last night ends, and most after closing.
    assert summary["arrivals"] > 1.45 * summary["fresh_arrivals"] and summary["service_level"] < 0.8


def test_a_replay_drops_no_option(call, tmp_path):
    line = "replay days.csv --service 4min --replications 8"
    classes = "--priority a=50%,b=50% --within a=10s,b=5min"
    shown = call(f"{line} --agents 10 {classes} --stay-limit 10min").out
    assert all(words in shown for words in ("the time for their class", "stay over 10min", "On time"))
    (tmp_path / "teams.csv").write_text("time,team,agents\n9:00,a,2\n9:00,b,5\n10:00,a,2\n10:00,b,9\n")
    assert "second row for 09:00" in call(f"{line} --staff teams.csv", 2).err


def test_a_replay_that_carries_over_serves_the_backlog_next_morning(call, tmp_path):
    rows = [f"2024-03-0{day} {hour}:00,{calls}" for day in (4, 5) for hour, calls in ((9, 0), (10, 10))]
    (tmp_path / "mail.csv").write_text("\n".join(["time,calls", *rows]))
    (tmp_path / "early.csv").write_text("time,agents\n9:00,10\n10:00,0\n")
    line = "replay mail.csv --staff early.csv --service 1min --within 23h --carry-over --format json"
    summary = json.loads(call(line).out)["summary"]
    # All come between 10:00 and 11:00, and are taken up at 9:00.
    assert summary["arrivals"] == pytest.approx(10) and summary["service_level"] == pytest.approx(1)
    assert summary["mean_wait"] == pytest.approx(22.5 * 3600, rel=0.002)


def test_a_roster_report_gives_the_shrinkage(call, tmp_path):
    call(f"schedule day.csv --shifts shifts.csv {AIM} --shrinkage 20% -o roster.html")
    assert "With 20% shrinkage" in (tmp_path / "roster.html").read_text("utf-8")


def test_a_confidence_needs_a_target(call):
    assert (
        "--confidence" in call("steady --calls 9 --per 1h --service 3min --agents 2 --confidence 90%", 2).err
    )


def test_nobody_is_planned_for_the_night_of_a_backlog(call, emails):
    answer = json.loads(
        call(f"staff {emails} --service-level 90% --within 18h --carry-over --max-change 2").out
    )
    summary = answer["summary"]
    assert len(answer["intervals"]) == 20 and summary["target_met"]
    assert summary["hours"] == sum(row["servers"] for row in answer["intervals"])
    assert 78 < summary["hours"] + summary["overtime_hours"] < 88


def test_five_days_on_and_two_off(call):
    data = Path(__file__).parents[1] / "data"
    line = f"schedule {data / 'week.csv'} --shifts {data / 'week_patterns.csv'} --service 5min"
    answer = json.loads(call(f"{line} --service-level 80% --within 20s --format json").out)
    summary, shifts = answer["summary"], answer["shifts"]
    assert (summary["people"], summary["cost"], summary["target_met"]) == (13, 13 * 40, True)
    for day, row in zip(
        ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], answer["intervals"][::8], strict=True
    ):
        assert row["servers"] == sum(shift["count"] for shift in shifts if day not in shift["name"])


def test_a_long_search_reports_in_lines_and_ctrl_c_keeps_the_days_so_far(call, monkeypatch):
    plan, reported = grand.staff, threading.Event()

    def slow(*given, **options):
        if reported.is_set():
            raise KeyboardInterrupt
        assert reported.wait(60)
        return plan(*given, **options)

    monkeypatch.setattr(grand, "staff", slow)
    monkeypatch.setattr(messages, "say", lambda line: "Planning: about 0% done" in line and reported.set())
    answer = json.loads(call(f"staff days.csv {AIM} --format json", status=130).out)
    assert len(answer["intervals"]) == 2 and answer["summary"]["interrupted"]
    assert "the last 1 of the days have no plan" in answer["notes"][0]
