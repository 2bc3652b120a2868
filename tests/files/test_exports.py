"""Exports with sections, coded directions, unusual outcomes and mixed units."""

import pytest

import grand
from grand.files.parsing.choices import ChoiceError
from grand.files.parsing.times import date_order, moment_parser, parse_moment
from grand.files.shifts.reading import read_shift_file
from grand.model.errors import InputError
from grand.model.queue import profile_of
from tests.files.reading_helpers import counts, csv_file, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEAD, FIRST, SECOND = "Time,Calls", "9:00,40 | 9:30,52", "9:00,7 | 9:30,9"


def advice(path, **options):
    with pytest.raises(ChoiceError) as caught:
        read(path, **options)
    return [choice.flag for choice in caught.value.choices]


@pytest.mark.parametrize(
    ("text", "column", "names"),
    [
        (
            f"Queue: Sales | {HEAD} | {FIRST} | Total,92 |  | Queue: Help | {HEAD} | {SECOND}",
            "Queue",
            "Sales Help",
        ),
        (f"{HEAD} | Skill:,101 | {FIRST} | Skill:,102 | {SECOND}", "Skill", "101 102"),
        (
            f"Sales | Daily report | {HEAD} | {FIRST} | Help | Daily report | {HEAD} | {SECOND}",
            "Section",
            "Sales Help",
        ),
        (f"{HEAD} | Sales | 9:00,40 | Phones down | 9:30,52 | Help | {SECOND}", "Section", "Sales Help"),
        (
            f"Sales | {HEAD} | 9:00,40 | Page 2 of 2 | {HEAD} | 9:30,52 | Help | {SECOND}",
            "Section",
            "Sales Help",
        ),
    ],
)
def test_sections_are_listed_and_each_can_be_picked(tmp_path, text, column, names):
    path = csv_file(tmp_path, text)
    assert advice(path, service="4min")[:2] == [f"--where {column}={name}" for name in names.split()]
    picked = [counts(read(path, "4min", where={column: name}).queue) for name in names.split()]
    assert picked == [[40, 52], [7, 9]]


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        (("Date: 18/03/2024", "Date: 19/03/2024"), {"day": "Mon"}),
        (("18 mars 2024", "19 mars 2024"), {"day": "Mon"}),
        (("Monday", "Tuesday"), {"day": "Mon"}),
        (("Inbound", "Outbound"), {"repeats": "sum"}),
    ],
)
def test_sections_may_be_days_or_directions(tmp_path, titles, options):
    path = csv_file(tmp_path, f"{titles[0]} | {HEAD} | {FIRST} | {titles[1]} | {HEAD} | {SECOND}")
    assert counts(read(path, "4min", **options).queue) == [40, 52]


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("Time,Revenue,AHT | 9:00,4,200 | 9:30,6,200", "--column calls=B"),
        ("Time,Revenue | 9:00,4 | 9:30,6", "--column calls=B"),
        ("Time,Calls,Sales calls | 9:00,4,40 | 9:30,6,52", "--column calls=C"),
        ("Time,Answered,Abandoned,Voicemail | 9:00,30,6,4 | 9:30,40,9,3", "--column calls=B+C+D"),
        ("Time,Answered,Short abandons,Long abandons | 9:00,30,6,4 | 9:30,40,9,3", "--column calls=B+C+D"),
        ("Time,Calls,Avg talk,Avg paperwork time | 9:00,40,180,30 | 9:30,52,180,30", "--column service=C+D"),
        ("Time,Calls,Total handle time (min) | 9:00,40,3.5 | 9:30,52,3.6", "--column service=C"),
        ("Time,Calls,AHT,Forecast agents | 9:00,40,200,9 | 9:30,52,200,9", "--column agents=D"),
    ],
)
def test_a_doubtful_column_is_offered_and_not_taken(tmp_path, text, flag):
    assert flag in advice(csv_file(tmp_path, text))


def test_a_census_is_not_the_arrivals(tmp_path):
    assert advice(csv_file(tmp_path, "Time,Patients in ED | 9:00,40 | 9:30,52"), service="4min") == []


def log(folder, heading, usual, other):
    """Three calls of 200 s with the `usual` cell, and two of 50 s with the `other`."""
    rows = [
        f"2024-03-18 09:{5 * i:02},10,{200 if i < 3 else 50},{usual if i < 3 else other}" for i in range(5)
    ]
    return csv_file(folder, " | ".join([f"Start,Wait,Talk,{heading}", *rows]))


@pytest.mark.parametrize(
    ("heading", "usual", "other", "calls"),
    [
        ("Type", "IN", "OUT", 3),
        ("Dir", "I", "O", 3),
        ("Inbound", "TRUE", "FALSE", 3),
        ("Outbound?", "N", "Y", 3),
        ("Direction", "inbound", "outbound-api", 3),
        ("Type", "Incoming external", "Outgoing external", 3),
        ("Richtung", "kommend", "gehend", 3),
        ("Patient type", "Inpatient", "Outpatient", 5),
        ("Patient class", "I", "O", 5),
        ("Call type", "Inbound", "Out of hours", 5),
    ],
)
def test_only_outbound_calls_are_set_aside(tmp_path, heading, usual, other, calls):
    assert grand.fit_log(log(tmp_path, heading, usual, other)).summary["calls"] == calls


@pytest.mark.parametrize(
    "word", ["Answered by voicemail", "Transferred to IVR", "Left before treatment complete"]
)
def test_a_word_for_served_among_others_proves_nothing(tmp_path, word):
    with pytest.raises(ChoiceError, match="--outcome"):
        grand.fit_log(log(tmp_path, "Outcome", "Answered", word))


def test_a_call_that_the_agent_ends_was_served(tmp_path):
    assert grand.fit_log(log(tmp_path, "Outcome", "Answered", "Agent hung up")).summary["abandoned"] == 0


def test_an_unknown_duration_in_a_log_is_named(tmp_path):
    with pytest.warns(UserWarning, match="--column wrap=D"):
        grand.fit_log(log(tmp_path, "Paperwork time", 30, 20))


def test_the_unit_flag_spares_a_column_that_names_its_own(tmp_path):
    path = csv_file(tmp_path, "Time,Calls,AHT,Patience (min) | 9:00,40,210000,3 | 9:30,52,210000,3")
    queue = read(path, duration_unit="ms").queue
    means = [profile_of(queue, role).values[0].mean for role in ("service", "patience")]
    assert means == pytest.approx([3.5, 3])
    path = csv_file(tmp_path, "Start,Talk,Wrap (s) | 2024-03-18 09:00,3,30 | 2024-03-18 09:10,4,30")
    assert grand.fit_log(path, duration_unit="min").summary["service_mean"] == pytest.approx(4)


@pytest.mark.parametrize(
    "text",
    [
        "Shift,Hours,Cost,Staff available | Day,08:00-16:00,150,5 | Night,22:00-06:00,165,5",
        "Shift,Start,Paid hours,Cost (EUR),Max | Day,0800,8,150,5 | Night,2200,8,165,5",
        "Schicht;Arbeitszeit;Kosten;Max | F;08:00-16:00;150,-;5 | N;22:00-06:00;165,-;5",
    ],
)
def test_lists_of_shifts(tmp_path, text):
    shifts = [pattern.shift for pattern in read_shift_file(csv_file(tmp_path, text)).patterns]
    found = [(shift.start / 3600, shift.length / 3600, shift.cost, shift.max_count) for shift in shifts]
    assert found == [(8, 8, 150, 5), (22, 8, 165, 5)]


def test_paid_hours_do_not_tell_the_end_of_a_shift_with_a_break(tmp_path):
    with pytest.raises(InputError, match="Add a column `end`"):
        read_shift_file(csv_file(tmp_path, "Shift,Start,Paid hours,Break | Day,8:00,7.5,12:00-12:30"))


@pytest.mark.parametrize(
    "day", ["2024-03-18T", "2024-03-18 ", "18/03/2024 ", "Mon 18.3.24 ", "18 mars 2024 "]
)
@pytest.mark.parametrize(
    "time", ["09:00", "9:00:05.5", "09:00:00Z", "09:00-05:00", "09:00:00+01:00", "9:30 PM"]
)
def test_a_stamp_is_the_same_in_halves_as_whole(day, time):
    order = date_order([day + time])
    assert moment_parser(order)(day + time, "") == parse_moment(day + time, "", order)


def test_a_few_bare_seconds_are_not_believed(tmp_path):
    table = csv_file(tmp_path, "Time,Calls,AHT | 9:00,40,3.5 | 9:30,52,3.5")
    assert advice(table)[0] == "--duration-unit min"
    table = csv_file(tmp_path, "Time,Patients,Treatment time | 9:00,4,30 | 9:30,5,30")
    assert advice(table)[0] == "--duration-unit min"
    with pytest.raises(ChoiceError, match="--duration-unit min"):
        grand.fit_log(csv_file(tmp_path, "Start,Talk | 2024-03-18 09:00,3 | 2024-03-18 09:10,4"))
