"""Files of shifts."""

from datetime import datetime, time

import pytest
import xlsxwriter

import grand
from grand.files.clock import Clock
from grand.files.shifts.patterns import placed
from grand.files.shifts.reading import read_shift_file

WEEK = Clock(3600.0, time(), weekday=0)


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "shifts.csv").write_text(text)
        return read_shift_file(tmp_path / "shifts.csv", **options)

    return call


def in_hours(found):
    return [
        (
            s.name,
            s.start / 3600,
            s.length / 3600,
            s.cost,
            [(a / 3600, b / 3600) for a, b in s.breaks],
            s.max_count,
        )
        for s, *_ in found.patterns
    ]


@pytest.mark.parametrize(
    ("text", "shift"),
    [
        ("name,start,end\nNight,18:00,08:00", ("Night", 18, 14, 14, [], None)),
        ("start,end\n4pm,midnight", ("Shift 1", 16, 8, 8, [], None)),
        ("Shift;From;Hours;Cost;Max\nA;9:00;7,5;99,5;3", ("A", 9, 7.5, 99.5, [], 3)),
        (
            "name,start,end,break,break_duration,weight\nN,22:00,6:00,1:00,30,2",
            ("N", 22, 8, 15, [(3, 0.5)], None),
        ),
        (
            "name,start,end,breaks\nA,8:00,16:00,10:00-10:15; 12:00-12:45",
            ("A", 8, 8, 7, [(2, 0.25), (4, 0.75)], None),
        ),
        (
            "name,start,length,lunch start,lunch end,cost per hour\nA,8:00,8h,12:00,13:00,10",
            ("A", 8, 8, 70, [(4, 1)], None),
        ),
        ("time,A\n0:00,1\n6:00,0\n12:00,0\n18:00,1", ("A", 18, 12, 12, [], None)),
        ("time,A\n9:00,1\n10:00,\n11:00,x\ncost,50\nmax,2", ("A", 9, 3, 50, [(1, 1)], 2)),
        ("start,end,A\n9:00,10:00,0\n10:00,11:00,1\n11:00,12:00,1", ("A", 10, 2, 2, [], None)),
    ],
)
def test_layouts(read, text, shift):
    assert in_hours(read(text)) == [shift]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,start,end\nA,soon,9:00", r"row 2, column B \('start'\) is 'soon'"),
        ("name,start,end\nA,8:00,", "row 2, column C.* is blank"),
        ("name,start,end,cost\nA,8:00,9:00,5\nB,8:00,9:00,", "row 3, column D.* is blank"),
        ("name,start,end,max\nA,8:00,9:00,1.5", "row 2: .*whole number"),
        ("name,start,end,break\nA,8:00,16:00,12:00", "how long its break is"),
        ("name,start,end,break minutes\nA,8:00,16:00,30", "when its break starts"),
        ("name,start,end,break\nA,8:00,16:00,17:00-17:30", "break outside its shift"),
        ("name,start,length\nA,8:00,480", "no length for a shift"),
        ("name,start,end,days\nA,8:00,9:00,often", "such as Mon-Fri"),
        ("name,start,end,cost,weight\nA,8:00,9:00,1,1", "Keep one"),
        ("name,start,end", "no rows"),
        ("name,pay\nA,1\nB,2", "not a table of shifts"),
        ("time,A\n9:00,1\n10:00,2", "row 3, column B.*Give 1 or 0"),
        ("time,A\n9:00,1\n11:00,1\n10:00,1", "row 4.*out of order"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(grand.InputError, match=message):
        read(text)


def test_a_pattern_is_paid_for_all_its_days(read):
    found = read("start,end,days,pattern\n8:00,16:00,Mon-Fri,yes\n8:00,16:00,Mon-Fri,")
    assert [(one.together, one.shift.cost) for one in found.patterns] == [(True, 40), (False, 8)]


def test_a_column_that_is_not_used_is_named(read):
    assert "'min people'" in read("name,start,end,min people\nA,8:00,9:00,2").doubts[0]


def test_a_workbook_with_real_times(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "shifts.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "See the next sheet")
        sheet, clock = book.add_worksheet("Shifts"), book.add_format({"num_format": "hh:mm"})
        sheet.write_row(0, 0, ["Name", "Start", "End"])
        sheet.write(1, 0, "Night")
        sheet.write_row(1, 1, [0.75, 0.25], clock)
    assert in_hours(read_shift_file(tmp_path / "shifts.xlsx")) == [("Night", 18, 12, 12, [], None)]


@pytest.mark.parametrize(
    ("days", "periodic", "starts"),
    [("Fri-Sun", True, [118, 142, 166]), ("weekend", False, [-2, 142, 166]), ("Mon & Wed", False, [22, 70])],
)
def test_weekdays_are_those_on_which_a_shift_starts(read, days, periodic, starts):
    found = read(f"start,end,days\n22:00,6:00,{days}")
    assert [shift.start for shift in placed(found.patterns, WEEK, 168, periodic)] == starts
    assert not found.warnings(WEEK)
    assert "no weekday" in found.warnings(Clock(start=time(8)))[0]


def test_shifts_keep_to_the_wall_clock_when_summer_time_begins(read):
    clock = Clock(3600.0, datetime(2024, 3, 30, 12), jumps=((13.0, 3600.0),))
    night, day = placed(read("start,end\n22:00,6:00\n6:00,11:00").patterns, clock, 23, False)
    assert (night.start, night.length, day.start, day.length) == (10, 7, 17, 5)


def test_a_cycle_must_be_whole_days(read):
    with pytest.raises(grand.InputError, match="shifts repeat by the day"):
        placed(read("start,end\n8:00,9:00").patterns, WEEK, 10, True)


def test_the_public_files_as_they_are(data_dir):
    nurses = read_shift_file(data_dir / "nurse_shifts.csv")
    assert (len(nurses.patterns), nurses.doubts) == (44, [])
    assert in_hours(nurses)[5] == ("Afternoon", 16, 8.5, pytest.approx(9.6), [(4, 0.5)], 57)
    assert nurses.patterns[5].weekdays == {0, 1, 2, 3}
    bank = in_hours(read_shift_file(data_dir / "bank_shift_cover.csv", costs=range(8)))
    assert [shift[1:4] for shift in bank] == [(h, 6, k) for k, h in enumerate([0, 6, 8, 10, 12, 14, 16, 18])]


MATRIX = "time;A;B\n9:00;1;0\n10:00;1;1\n11:00;0;1\n"


@pytest.mark.parametrize(
    ("row", "costs"),
    [
        ("cost;950;1.250", [950, 1250]),
        ("hourly cost;12,5;11,125", [25, 22.25]),
        ("cost;12.5;1,250", [12.5, 1250]),
    ],
)
def test_costs_in_a_matrix_follow_the_decimal_mark_of_their_row(read, row, costs):
    assert [shift.cost for shift, *_ in read(MATRIX + row).patterns] == costs


@pytest.mark.parametrize(
    "text", [MATRIX + "cost;12;11,125", "start;end;cost\n9:00;11:00;12\n10:00;12:00;11,125"]
)
def test_the_flag_settles_a_cost_that_could_be_thousands(read, text):
    with pytest.raises(grand.InputError, match="--decimal"):
        read(text)
    assert read(text, decimal="comma").patterns[1].shift.cost == 11.125
    assert read(text, decimal="point").patterns[1].shift.cost == 11_125


def test_a_file_of_shifts_may_have_another_mark_than_the_demand(read):
    assert read(MATRIX + "cost;12.5;1.250", decimal="comma").patterns[1].shift.cost == 1.25


def test_some_shift_must_fall_in_the_hours(read):
    with pytest.raises(grand.InputError, match="No shift falls in the hours from 08:00 to 09:00"):
        placed(read("start,end\n12:00,13:00").patterns, Clock(start=time(8)), 60, False)
