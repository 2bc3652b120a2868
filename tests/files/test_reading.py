"""An ordinary file gives the same queue as a clean one."""

from datetime import date, datetime, time

import pandas as pd
import pytest

import grand
from tests.files.reading_helpers import counts, csv_file, labels, read, workbook

CLEAN = "time,calls,aht,agents | 11:00,950,240,70 | 12:00,1250,270.5,95 | 13:00,800,300,68"
QUEUE = grand.Queue(
    horizon=180,
    arrival_rate=[950 / 60, 1250 / 60, 800 / 60],
    servers=[70, 95, 68],
    service=[4, 270.5 / 60, 5],
)


def with_times(*times, heading="time"):
    text = CLEAN.replace("time", heading)
    for clean, written in zip(("11:00,", "12:00,", "13:00,"), times, strict=True):
        text = text.replace(f"| {clean}", f"|  {written},")
    return text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.replace(" | ", "\r"),
        CLEAN.replace(" | ", "\r\n") + "\r\n\x1a",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("1250", '"1,250"'),
        CLEAN.replace("1250", "1\u00a0250"),
        CLEAN.replace("1250", "1'250"),
        CLEAN.replace("1250", "\uff11\uff12\uff15\uff10"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        "sep=; | " + CLEAN.replace(",", ";"),
        "Calls by interval | Year,2024 | Queue,12 |  | " + CLEAN,
        "Report date,Calls by time | " + CLEAN,
        CLEAN.replace("agents", "agents | ,(count),(s),(count)"),
        CLEAN.replace(" | 12:00", " |  | ,,, | 12:00"),
        CLEAN.replace(" | 12:00", " | time,calls,aht,agents | 12:00"),
        CLEAN + " | Total,3000,268,233 | Printed by the phone system",
        CLEAN + " | ,3000,,",
        CLEAN + " | Yhteens\u00e4,3000,,",
        "time,calls,aht,agents | 13:00,800,300,68 | 11:00,950,240,70 | 12:00,1250,270.5,95",
        "time,calls,aht,agents | 13:00,800,300,68 | 12:00,1250,270.5,95 | 11:00,950,240,70",
        "Team,Staff,Interval,Calls Answered,Calls Offered,Service Level,Avg Handle Time,Talk time | "
        "Total Care,70,11:00,900,950,80%,04:00,03:10 | Total Care,95,12:00,1200,1250,70%,04:30.5,03:20 | "
        "Total Care,68,13:00,790,800,90%,05:00,03:30",
        CLEAN.replace(",240", ",00:04:00").replace("270.5", "0:04:30.5").replace(",300", ",00:05:00"),
        CLEAN.replace(",240", ",4min").replace("270.5", "4m 30.5s").replace(",300", ",300 s"),
        CLEAN.replace("aht", "AHT (ms)")
        .replace(",240", ",240000")
        .replace("270.5", "270500")
        .replace(",300", ",3e5"),
        *(
            CLEAN.replace("aht", name)
            for name in ("AHT w/ wrap", "AHT per 60 min", "aht by hour", "Day AHT (s)")
        ),
        with_times("11am", "Noon", "1 p.m."),
        with_times("11AM-12PM", "12PM-1PM", "1PM-2PM"),
        with_times("11-12pm", "12-1pm", "1-2pm"),
        with_times("1100 - 1200", "1200 - 1300", "1300 - 1400"),
        with_times("11:00\u201311:59", "12:00\u201312:59", "13:00\u201313:59"),
        with_times("11:00:00-11:59:59", "12:00:00-12:59:59", "13:00:00-13:59:59"),
        with_times("11h00", "12h00", "13h00"),
        with_times(1100, 1200, 1300),
        with_times(11, 12, 13, heading="hour"),
        with_times(660, 720, 780, heading="minute"),
        with_times(0.458333333, 0.5, 0.541666667),
        with_times("11:00,12:00", "12:00,13:00", "13:00,14:00", heading="from,to"),
        with_times("12:00", "13:00", "14:00", heading="Interval ending"),
    ],
)
def test_forms_of_a_table(tmp_path, text):
    source = read(csv_file(tmp_path, text))
    assert source.queue == QUEUE
    assert source.clock.start == time(11)


@pytest.mark.parametrize(
    ("form", "heading"),
    [
        ("2024-03-14T{}:00:00Z", "stamp"),
        ("2024-03-14T{}:00-05:00", "stamp"),
        ("2024-03-14 {}:00:00.000 +0100", "x"),
        ("14/03/2024 {}:00", "time"),
        ("3/14/24 {}:00", "time"),
        ("14.03.2024,{}.00", "Datum,Uhrzeit"),
        ("14-Mar-24,Thursday,{}:00", "date,day,time"),
        ('"Thu, March 14, 2024",{}:00', "date,time"),
        ("20240314,{}00", "date,time"),
        ("45365,{}", "date,hour"),
        ("2024-03-14 00:00:00,{}:00", "date,time"),
        ("2024-04-01 08:12,2024-03-14,{}:00", "exported,date,time"),
    ],
)
def test_forms_of_a_date(tmp_path, form, heading):
    source = read(csv_file(tmp_path, with_times(*map(form.format, (11, 12, 13)), heading=heading)))
    assert source.queue == QUEUE
    assert source.clock.start == datetime(2024, 3, 14, 11)


@pytest.mark.parametrize(
    "times", [(45365.4583333333, 45365.5, 45365.5416666667), (1710414000, 1710417600, 1710421200)]
)
def test_serial_and_unix_times(tmp_path, times):
    source = read(csv_file(tmp_path, with_times(*times)))
    assert (source.queue, source.clock.start) == (QUEUE, datetime(2024, 3, 14, 11))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
)
def test_encodings(tmp_path, encoding):
    assert read(csv_file(tmp_path, "Caf\u00e9 | " + CLEAN, encoding)).queue == QUEUE


def test_a_given_encoding_finds_a_heading_in_its_script(tmp_path):
    word = "\u0417\u0432\u043e\u043d\u043a\u0438"
    path = csv_file(tmp_path, CLEAN.replace("calls", word), "cp1251")
    assert read(path, encoding="cp1251", columns={"calls": word.lower()}).queue == QUEUE


def test_a_workbook_with_real_times_and_a_cover_sheet(tmp_path):
    rows = [["Calls in March"], [], [None, "Date", "Time", "Calls", "AHT", "Agents"]]
    for hour, calls, aht, agents in [(11, 950, 240, 70), (12, 1250, 270.5, 95), (13, 800, 300, 68)]:
        day = (date(2024, 3, 14), "dd/mm/yyyy") if hour == 11 else None
        rows.append([None, day, (hour / 24, "hh:mm"), calls, (aht / 86400, "[h]:mm:ss"), agents])
    source = read(
        workbook(tmp_path, About=[["Forecast"], ["Year", 2024]], Data=[*rows, [None, "Total", None, 3000]])
    )
    assert (source.queue, source.clock.start) == (QUEUE, datetime(2024, 3, 14, 11))
    assert "sheet 'Data'" in source.lines[0]


def test_a_workbook_leaves_out_the_time_at_midnight(tmp_path):
    stamps = [datetime(2024, 3, 14, 23), datetime(2024, 3, 15), datetime(2024, 3, 15, 1)]
    rows = [["time", "calls"], *([(stamp, "yyyy-mm-dd hh:mm"), 6] for stamp in stamps)]
    assert labels(read(workbook(tmp_path, Data=rows), "4min")) == [
        f"{stamp:%Y-%m-%d %H:%M}" for stamp in stamps
    ]


def test_data_frames():
    index = pd.date_range("2024-03-14 11:00", periods=3, freq="h")
    frame = pd.DataFrame(
        {"calls": [950, 1250, 800], "aht": pd.to_timedelta([240, 270.5, 300], "s"), "agents": [70, 95, 68]},
        index,
    )
    assert grand.read_queue(frame) == QUEUE
    assert grand.read_queue(frame.reset_index(names="when").iloc[::-1]) == QUEUE
    assert grand.read_queue(frame["calls"], service=QUEUE.service, agents=QUEUE.servers) == QUEUE
    with pytest.raises(grand.InputError, match=r"the DataFrame, row 1, column B \('calls'\) is blank"):
        grand.read_queue(frame.assign(calls=pd.array([1, None, 2], dtype="Int64")))


def test_a_frame_in_a_time_zone_keeps_the_repeated_hour():
    index = pd.date_range("2024-10-27 00:00", periods=4, freq="h", tz="Europe/London")
    source = read(pd.DataFrame({"calls": [1, 2, 3, 4]}, index), "4min")
    assert counts(source.queue) == [1, 2, 3, 4]
    assert [label[-5:] for label in labels(source)] == ["00:00", "01:00", "01:00", "02:00"]


@pytest.mark.parametrize(
    ("heading", "options", "expected"),
    [
        ("calls", {}, [30, 60]),
        ("calls per hour", {}, [15, 30]),
        ("Arrivals/min", {}, [900, 1800]),
        ("calls per 15 min", {}, [60, 120]),
        ("calls per half hour", {}, [30, 60]),
        ("arrival_rate", {"rate_per": "1h"}, [15, 30]),
    ],
)
def test_counts_and_rates(tmp_path, heading, options, expected):
    assert (
        counts(read(csv_file(tmp_path, f"time,{heading} | 9:00,30 | 9:30,60"), "4min", **options).queue)
        == expected
    )


def test_flags_override_columns_and_a_shape_keeps_their_means(tmp_path):
    path = csv_file(tmp_path, CLEAN.replace("270.5", "unknown").replace(",95 ", ",x "))
    assert grand.read_queue(path, service="2min", agents=9) == QUEUE.replace(service=2, servers=9)
    queue = grand.read_queue(
        csv_file(tmp_path, CLEAN), service="lognormal:scv=1.5", patience="1h", time_unit="s"
    )
    assert queue.service == tuple(grand.Lognormal(mean, 1.5) for mean in (240, 270.5, 300))
    assert (queue.horizon, queue.patience.mean, queue.arrival_rate[0]) == (10800, 3600, 950 / 3600)


def test_rows_of_different_lengths(tmp_path):
    queue = read(csv_file(tmp_path, "time,calls | 8:00-9:00,6 | 9:00-9:15,30"), "4min").queue
    assert (queue.horizon, queue.arrival_rate) == (75, grand.Profile([0, 60], [0.1, 2]))


def test_fractional_agents_are_rounded_with_a_warning(tmp_path):
    path = csv_file(tmp_path, "time,calls,FTE | 9:00,1,2.5 | 10:00,1,3.4")
    with pytest.warns(UserWarning, match="5.9 agent-hours become 6.0"):
        assert grand.read_queue(path, service="4min").servers == 3


def test_an_interval_without_calls_needs_no_handling_time(tmp_path):
    source = read(csv_file(tmp_path, "time,calls,aht | 9:00,5,120 | 10:00,0,0 | 11:00,0, | 12:00,5,120"))
    assert (source.queue.service, source.warnings) == (grand.Exponential(2), ())


@pytest.mark.parametrize("text", ["9:00,5 | 10:00,7", "Uhr, | 9:00,5 | 10:00,7"])
def test_the_only_numbers_are_the_calls_with_a_warning(tmp_path, text):
    source = read(csv_file(tmp_path, text), "4min")
    assert counts(source.queue) == [5, 7]
    assert "column B" in source.warnings[0]


@pytest.mark.parametrize(
    ("name", "options", "rows", "total", "days"),
    [
        ("bank_calls_5min.csv", {"day": "2003-03-03"}, 169, 41257, 1),
        ("bank_calls_5min.csv", {}, 27716, None, 164),
        ("contact_centre_15min.csv", {}, 2976, None, 1),
        ("uk_ed_hourly.csv", {}, 43081, None, 1),
        ("clinic_hourly_rates.csv", {}, 18, None, 1),
    ],
)
def test_public_files(data_dir, name, options, rows, total, days):
    source = read(data_dir / name, "4min", **options)
    column = pd.read_csv(data_dir / name).iloc[:, 2 if "bank" in name else 1]
    assert sum(counts(source.queue)) == pytest.approx(total or column.sum(), rel=1e-9)
    assert (sum(len(day.queue.arrival_rate) for day in source.days), len(source.days)) == (rows, days)
    assert source.warnings == ()


@pytest.mark.parametrize("heading", ["AHT (h:mm)", "AHT (hh:mm)", "AHT (h:m)", "AHT (hrs:mins)", "AHT hhmm"])
def test_a_heading_with_hours_and_minutes_is_believed(tmp_path, heading):
    source = read(csv_file(tmp_path, f"time,calls,{heading} | 9:00,10,0:20 | 10:00,12,1:05"))
    assert [law.mean for law in source.queue.service] == [20, 65]
    assert "as hh:mm" in source.lines[1]


@pytest.mark.parametrize(
    ("heading", "cell", "doubt"),
    [
        ("AHT", "4:30", None),
        ("Service time", "0:20", "hours and minutes"),
        ("Treatment time", "300", "minutes"),
    ],
)
def test_a_doubtful_unit_of_handling_time_is_pointed_out(tmp_path, heading, cell, doubt):
    source = read(csv_file(tmp_path, f"time,calls,{heading} | 9:00,10,{cell} | 10:00,12,{cell}"))
    assert [f"If it is {doubt}," in warning for warning in source.warnings] == [True] * bool(doubt)
    assert ("as mm:ss" in source.lines[1]) == (":" in cell)


@pytest.mark.parametrize(
    ("heading", "minutes"),
    [
        *((heading, 60) for heading in ("Calls an hour", "Calls each hour", "calls_ph", "CPH", "calls p/h")),
        *((heading, 60) for heading in ("Anrufe pro Stunde", "Appels par heure", "Llamadas por hora")),
        ("Half-hourly calls", 30),
        ("Calls per half an hour", 30),
        ("Calls per quarter hour", 15),
        ("Calls per 1.5 hours", 90),
        ("Calls per interval", 5),
    ],
)
def test_rates_as_people_head_them(tmp_path, heading, minutes):
    source = read(csv_file(tmp_path, f"time,{heading} | 9:00,180 | 9:05,360"), service="4min")
    assert source.queue.arrival_rate == pytest.approx((180 / minutes, 360 / minutes))


@pytest.mark.parametrize(
    ("headings", "remedy"),
    [
        ("Average calls per day,aht", "--rate-per"),
        ("Cumulative calls,aht", "--column calls"),
        ("Calls (000s),aht", "--column calls"),
        ("calls,Handle time sum", "--column total_service"),
    ],
)
def test_a_column_that_only_looks_right_is_not_taken(tmp_path, headings, remedy):
    with pytest.raises(grand.InputError, match=remedy):
        read(csv_file(tmp_path, f"time,{headings} | 9:00,18,200 | 10:00,36,300"))


@pytest.mark.parametrize("first", [0, 1])
def test_hours_up_to_24_may_be_ends(tmp_path, first):
    path = csv_file(tmp_path, "hour,calls | " + " | ".join(f"{first + n},{n}" for n in range(24)))
    assert any("--column end=" in warning for warning in read(path, service="4min").warnings) == bool(first)
    if first:
        source = read(path, service="4min", columns={"end": "hour"})
        assert (labels(source)[0], counts(source.queue)) == ("00:00", list(range(24)))


def test_a_standard_deviation_goes_with_each_mean_in_the_table(tmp_path):
    laws = grand.read_queue(csv_file(tmp_path, CLEAN), service="gamma:sd=2min", time_unit="h").service
    assert [law.mean * law.scv**0.5 for law in laws] == pytest.approx([2 / 60] * 3)
