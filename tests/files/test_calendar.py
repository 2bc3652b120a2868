"""Midnight, closed nights, summer time, days across the columns, and averages."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

import grand
from tests.files.reading_helpers import counts, csv_file, labels, read


def history(folder, days, hours, calls=lambda day, hour: 10 * day + hour):
    """Hourly rows on the given days after Monday 4 March 2024."""
    stamps = [
        (datetime(2024, 3, 4) + timedelta(day, hours=hour), calls(day, hour))
        for day in days
        for hour in hours
    ]
    return csv_file(folder, " | ".join(["time,calls", *(f"{stamp},{count}" for stamp, count in stamps)]))


@pytest.mark.parametrize(
    "rows", ["22:00,1 | 23:00,2 | 0:00,3 | 1:00,4", "0:00,3 | 1:00,4 | 22:00,1 | 23:00,2"]
)
def test_a_night_shift_is_in_one_piece(tmp_path, rows):
    source = read(csv_file(tmp_path, f"time,calls | {rows}"), "4min")
    assert (counts(source.queue), labels(source)) == ([1, 2, 3, 4], ["22:00", "23:00", "00:00", "01:00"])


def test_a_full_day_keeps_its_first_row_unless_it_is_shuffled(tmp_path):
    def first_count(hours):
        path = csv_file(
            tmp_path, " | ".join(["time,calls", *(f"{hour % 24}:00,{hour % 24}" for hour in hours)])
        )
        return counts(read(path, "4min").queue)[0]

    assert first_count(range(6, 30)) == 6
    assert first_count(np.random.default_rng(0).permutation(24)) == 0


@pytest.mark.parametrize("form", ["{}:00", "{}:00-{}:00"])
def test_an_afternoon_without_pm_follows_its_morning(tmp_path, form):
    rows = [f"{form.format((hour - 1) % 12 + 1, hour % 12 + 1)},{hour}" for hour in range(7, 19)]
    source = read(csv_file(tmp_path, " | ".join(["time,calls", *rows])), "4min")
    assert (counts(source.queue), labels(source)[-1]) == (list(range(7, 19)), "18:00")
    assert "afternoon" in source.warnings[0]


def test_small_hours_under_the_date_of_their_shift(tmp_path):
    rows = [f"2024-03-0{day},{hour}:00,{day}" for day in (4, 5) for hour in (22, 23, 0, 1)]
    source = read(csv_file(tmp_path, " | ".join(["date,time,calls", *rows])), "4min", day="2024-03-05")
    assert counts(source.queue) == [5] * 4
    assert labels(source)[::3] == ["2024-03-05 22:00", "2024-03-06 01:00"]


def test_closed_nights_separate_days(tmp_path):
    source = read(history(tmp_path, [0, 1, 3], [9, 10]), "4min")
    assert [(day.offset, day.clock.label(0), counts(day.queue)) for day in source.days] == [
        (0, "2024-03-04 09:00", [9, 10]),
        (1440, "2024-03-05 09:00", [19, 20]),
        (4320, "2024-03-07 09:00", [39, 40]),
    ]
    assert (counts(source.queue), source.queue.horizon) == ([9, 10, 0, 19, 20, 0, 39, 40], 4440)


def test_a_continuous_file_is_one_horizon(tmp_path):
    source = read(history(tmp_path, range(3), range(24)), "4min")
    assert (len(source.days), source.queue.horizon, source.periodic) == (1, 3 * 1440, False)


def test_a_day_without_rows_and_a_short_day_are_reported(tmp_path):
    assert "no rows from 2024-03-05 00:00" in read(history(tmp_path, [0, 2], range(24)), "4min").warnings[0]
    path = history(tmp_path, range(3), [9, 10, 11])
    path.write_text(path.read_text().replace("2024-03-05 09:00:00,19\n", ""))
    assert "first from 2024-03-05 10:00" in read(path, "4min").warnings[0]


def test_a_hole_in_one_day_is_not_a_night(tmp_path):
    path = history(tmp_path, range(3), [9, 10, 11])
    path.write_text(path.read_text().replace("2024-03-05 10:00:00,20\n", ""))
    with pytest.raises(grand.InputError, match="the 1h from 2024-03-05 10:00 is missing"):
        read(path, "4min")
    assert counts(read(path, "4min", day="2024-03-06").queue) == [29, 30, 31]


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2024-03-05", [1]),
        (date(2024, 3, 5), [1]),
        ("2024-03-05..2024-03-07", [1, 2, 3]),
        ("2024-03-12..", [8, 9]),
        ("..2024-03-04", [0]),
        ("tuesday", [1, 8]),
        ("Sat..Mon", [0, 5, 6, 7]),
    ],
)
def test_picking_days(tmp_path, day, expected):
    source = read(history(tmp_path, range(10), [9, 10], lambda day, hour: day), "4min", day=day)
    assert [counts(day.queue)[0] for day in source.days] == expected


AUTUMN = ["00:00", "01:00", "01:00", "02:00"]


@pytest.mark.parametrize(
    ("day", "times", "options", "shown"),
    [
        ("2024-10-27", ["00:00+01:00", "01:00+01:00", "01:00+00:00", "02:00+00:00"], {}, AUTUMN),
        ("2024-10-27", AUTUMN, {"timezone": "Europe/London"}, AUTUMN),
        ("2024-03-31", ["00:00", "02:00", "03:00", "04:00"], {"timezone": "Europe/London"}, None),
        (
            "2024-03-31",
            ["00:00Z", "01:00Z", "02:00Z", "03:00Z"],
            {"timezone": "Europe/Paris"},
            ["01:00", "03:00", "04:00", "05:00"],
        ),
    ],
)
def test_summer_time(tmp_path, day, times, options, shown):
    rows = [f"{day}T{time},{count}" for count, time in enumerate(times)]
    source = read(csv_file(tmp_path, " | ".join(["time,calls", *rows])), "4min", **options)
    assert (counts(source.queue), source.queue.horizon) == ([0, 1, 2, 3], 240)
    assert [label[-5:] for label in labels(source)] == (shown or times)


def test_an_empty_row_for_the_skipped_hour_is_dropped(tmp_path):
    path = csv_file(tmp_path, "time,calls | 2024-03-31 00:00,4 | 2024-03-31 01:00,0 | 2024-03-31 02:00,5")
    assert counts(read(path, "4min", timezone="Europe/London").queue) == [4, 5]


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("Time,Mon,Tue,Total | 9:00,1,3,4 | 9:30,2,4,6 | Total,3,7,10", ["Mon 09:00", "Tue 09:00"]),
        ("Time,Sunday,Monday | 9:00,1,3 | 9:30,2,4", ["Sun 09:00", "Mon 09:00"]),
        (",13/03/2024,14/03/2024 | 9:00,1,3 | 9:30,2,4", ["2024-03-13 09:00", "2024-03-14 09:00"]),
        ("Date,9:00,9:30 | 2024-03-13,1,2 | 2024-03-14,3,4", ["2024-03-13 09:00", "2024-03-14 09:00"]),
        ("day,time,calls | Mon,9:00,1 | ,9:30,2 | Tue,9:00,3 | ,9:30,4", ["Mon 09:00", "Tue 09:00"]),
    ],
)
def test_days_across_and_down(tmp_path, text, starts):
    days = read(csv_file(tmp_path, text), "4min").days
    assert [(day.clock.label(0), counts(day.queue)) for day in days] == list(
        zip(starts, [[1, 2], [3, 4]], strict=True)
    )


def test_a_day_across_may_close_early(tmp_path):
    source = read(csv_file(tmp_path, "Time,Fri,Sat,Sun | 9:00,1,3, | 9:30,2,,"), "4min")
    assert [counts(day.queue) for day in source.days] == [[1, 2], [3]]
    assert "closed hours" in source.warnings[0]


def test_average_day_and_week(tmp_path):
    path = history(tmp_path, range(2, 16), range(24))
    day, week = read(path, "4min", average="day"), read(path, "4min", average="week")
    assert (counts(day.queue), day.periodic) == ([85 + hour for hour in range(24)], True)
    assert (counts(week.queue)[::24], week.periodic) == ([105, 115, 55, 65, 75, 85, 95], True)
    assert week.clock.label(0) == "Mon 00:00"


def test_an_average_with_closed_nights_starts_empty(tmp_path):
    path = history(tmp_path, [0, 1, 7, 8], [23, 24])
    day, week = read(path, "4min", average="day"), read(path, "4min", average="week")
    assert (counts(day.queue), labels(day), day.periodic) == ([63, 64], ["23:00", "00:00"], False)
    assert [counts(day.queue) for day in week.days] == [[58, 59], [68, 69]]


def test_average_handling_time_is_weighted_by_calls_and_blanks_are_left_out(tmp_path):
    rows = "2024-03-04 9:00,10,60 | 2024-03-04 10:00,,60 | 2024-03-05 9:00,30,300 | 2024-03-05 10:00,8,120"
    source = read(csv_file(tmp_path, f"time,calls,aht | {rows}"), average="day")
    assert (counts(source.queue), [law.mean for law in source.queue.service]) == ([20, 8], [4, 2])
    assert "row 3, column B ('calls') is blank: left out" in source.warnings[0]


@pytest.mark.parametrize(("swing", "warned"), [(0, False), (20, True)])
def test_average_warns_only_of_more_than_poisson_variation(tmp_path, swing, warned):
    rng = np.random.default_rng(1)
    path = history(
        tmp_path, range(30), range(9, 17), lambda day, hour: rng.poisson(100 + swing * (-1) ** day)
    )
    assert any("Poisson" in warning for warning in read(path, "4min", average="day").warnings) == warned


@pytest.mark.parametrize(("zone", "warned"), [(None, True), ("Europe/London", False)])
def test_averaging_times_in_utc_warns_of_summer_time(tmp_path, zone, warned):
    rows = " | ".join(f"2024-07-0{day}T{hour}:00Z,5" for day in (1, 2) for hour in (10, 11))
    source = read(csv_file(tmp_path, f"time,calls | {rows}"), service="4min", average="day", timezone=zone)
    assert any("marked as UTC" in warning for warning in source.warnings) == warned
