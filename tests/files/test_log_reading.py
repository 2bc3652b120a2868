"""The same calls, as different systems write them, give the same fit. Doubt is refused."""

import csv
from datetime import UTC, timedelta
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

import grand
from tests.files.invented_logs import HEADINGS, invented_calls, write_log

pytestmark = pytest.mark.filterwarnings(
    "ignore:Patience rests", "ignore:No column gives the outcome", "ignore:The log (begins|ends) part"
)
# From 23:00, so that calls run over midnight; on the 13th, so that the order of a date is plain.
ROWS = list(invented_calls([9], [70, 50], [3, 3], opening=23))
CLEAN = pd.DataFrame(ROWS, columns=HEADINGS)
SERVED, ARRIVAL = CLEAN.Outcome == "Answered", CLEAN["Arrival time"]
WAIT, TALK = CLEAN["Wait (s)"], pd.to_numeric(CLEAN["Talk time (s)"])
ANSWER = (ARRIVAL + pd.to_timedelta(WAIT, "s")).where(SERVED)
END = ARRIVAL + pd.to_timedelta(WAIT + TALK.fillna(0), "s")
MENU = ARRIVAL - timedelta(seconds=200)


def clock(times, missing=""):
    return times.dt.strftime("%H:%M:%S").fillna(missing)


def colons(seconds, hours=""):
    return seconds.map(lambda s: f"{hours}{s // 60:02.0f}:{s % 60:02.0f}", na_action="ignore")


def plain(**changes):
    columns = {"arrival": ARRIVAL, "wait": WAIT, "talk": TALK, "outcome": CLEAN.Outcome, "agent": CLEAN.Agent}
    return {name: values for name, values in (columns | changes).items() if values is not None}


def saved(columns, folder, **options):
    pd.DataFrame(columns).to_csv(folder / "log.csv", index=False, **options)
    return folder / "log.csv"


def assert_same(fit):
    clean = grand.fit_log(CLEAN)
    assert fit.start == clean.start == "23:00"
    pd.testing.assert_frame_equal(fit.to_frame(), clean.to_frame())
    assert fit.queue.service.samples == pytest.approx(clean.queue.service.samples)
    assert fit.queue.patience.samples == pytest.approx(clean.queue.patience.samples)


NO_DURATIONS = {"wait": None, "talk": None}
FORMS = {
    "stamps only": plain(**NO_DURATIONS, outcome=None, answered_at=ANSWER, ended_at=END),
    "a date and times of day": plain(
        **NO_DURATIONS,
        arrival=None,
        Date=ARRIVAL.dt.strftime("%d/%m/%Y"),
        StartTime=clock(ARRIVAL),
        AnswerTime=clock(ANSWER),
        EndTime=clock(END),
    ),
    "a menu first, and zeros for what did not happen": plain(
        arrival=None,
        wait=None,
        date=MENU.dt.strftime("%Y%m%d"),
        ivr_entry=clock(MENU),
        ivr_exit=clock(ARRIVAL),
        queue_exit=clock((ARRIVAL + pd.to_timedelta(WAIT, "s")).where(WAIT > 0), "0:00:00"),
        service_start=clock(ANSWER, "0:00:00"),
    ),
    "twelve hours": plain(arrival=ARRIVAL.dt.strftime("%m/%d/%Y %I:%M:%S %p")),
    "serial numbers": plain(arrival=(ARRIVAL - pd.Timestamp("1899-12-30")) / timedelta(1)),
    "an offset": plain(arrival=ARRIVAL.dt.strftime("%Y-%m-%dT%H:%M:%S-05:00")),
    "mm:ss and hh:mm:ss": plain(wait=colons(WAIT), talk=colons(TALK, "0:")),
    "units in headings": plain(**NO_DURATIONS, wait_ms=WAIT * 1000, handle_time_min=TALK / 60),
    "talk, hold and wrap-up": plain(talk=TALK / 2, hold=TALK / 4, wrap_up=TALK / 4),
    "handling time beside its parts": plain(talk=TALK / 2, wrap_up=TALK / 2, handle_time=TALK),
    "a duration without the wait": plain(talk=None, duration=TALK),
    "a duration with the wait": plain(talk=None, duration=WAIT + TALK.fillna(0)),
    "a total and the talk": plain(
        wait=None, talk=None, duration=WAIT + TALK.fillna(0), billsec=TALK.fillna(0)
    ),
    "a flag for abandoned": plain(outcome=None, abandoned=(~SERVED).astype(int)),
    "a flag for answered": plain(outcome=None, answered=SERVED.map({True: "Y", False: "N"})),
    "other words": plain(outcome=None, disposition=SERVED.map({True: "ANSWERED", False: "NO ANSWER"})),
    "an empty outcome": plain(outcome=""),
    "numbered queues": plain(queue=1, service=400),
    "more columns": plain(queue="Sales", customer_id=7, service="Cards", priority=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, tmp_path):
    assert_same(grand.fit_log(saved(FORMS[form], tmp_path)))


@pytest.mark.parametrize("as_number", [int, float])
def test_dates_of_six_digits(as_number, tmp_path):
    columns = plain(arrival=clock(ARRIVAL), date=ARRIVAL.dt.strftime("99%m%d").map(as_number))
    assert_same(grand.fit_log(saved(columns, tmp_path)))


def test_a_spreadsheet_export_with_a_title_and_totals(tmp_path):
    path = saved(plain(talk=TALK + 0.0), tmp_path, sep=";", decimal=",")
    head, *rows = path.read_text().splitlines()
    lines = ["Calls, March", "", head.upper(), *reversed(rows), "", "Total;99;99;;"]
    path.write_text("\r\n".join(lines), encoding="utf-16")
    assert_same(grand.fit_log(path))


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        book.add_worksheet("Cover").write(0, 0, "Calls in March")
        sheet = book.add_worksheet("Calls")
        for number, row in enumerate([HEADINGS, *ROWS]):
            sheet.write_row(number, 0, row)
    assert_same(grand.fit_log(tmp_path / "log.xlsx"))


def test_utc_is_flagged_or_converted(tmp_path):
    stamps = ARRIVAL.dt.tz_localize("America/New_York").dt.tz_convert(UTC)
    for arrival in (stamps, stamps.map(pd.Timestamp.timestamp)):
        path = saved(plain(arrival=arrival), tmp_path)
        assert_same(grand.fit_log(path, timezone="America/New_York"))
        with pytest.warns(UserWarning, match="in UTC"):
            assert grand.fit_log(path).start == "03:00"


def test_roles_and_outcomes_by_hand(tmp_path):
    words = SERVED.map({True: "ja", False: "nein"})
    path = saved({"=1+1": ARRIVAL, "<script>": WAIT, "[bold]": TALK, "x": words, "y": CLEAN.Agent}, tmp_path)
    columns = {"arrival": "=1+1", "wait": "<script>", "service": "C", "outcome": "x", "agent": "y"}
    assert_same(grand.fit_log(path, columns=columns, outcomes={"JA": "served", "nein": "abandoned"}))


def test_each_row_set_aside_has_its_reason(tmp_path):
    number, time, *_ = ROWS[3]
    odd = [
        ROWS[3],
        (1, time, 0, "", "Abandoned", ""),
        (2, time, 5, 5, "Phantom", ""),
        (3, time, 5, 5, "Voicemail", ""),
        (4, "", 5, 5, "Answered", "A01"),
        (5, time, "soon", 5, "Answered", "A01"),
        (number, time + timedelta(seconds=1), 10**6, 5, "Answered", "A01"),
    ]
    fit = grand.fit_log(write_log(tmp_path / "log.csv", ROWS + odd))
    assert_same(fit)
    assert list(fit.set_aside.values()) == [1] * 7
    words = ("'soon'", "'Phantom'", "'Voicemail'", "no date", "over a day", "same id", "before reaching")
    assert all(word in reason for word, reason in zip(words, fit.set_aside, strict=True))


def test_calls_that_hang_up_with_no_wait_recorded_are_still_demand(tmp_path):
    with pytest.warns(UserWarning, match="no wait given"):
        fit = grand.fit_log(saved(plain(wait=WAIT.where(SERVED, 0)), tmp_path))
    assert (fit.summary["calls"], fit.queue.patience) == (len(ROWS), None)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (plain(talk=None, talk_s=TALK / 60), "only"),
        (plain(talk=None, talk_s=TALK * 1000), "as long as"),
        (plain(wait=None, wait_s=WAIT + 40_000), "as long as"),
    ],
)
def test_durations_that_may_be_misread_get_a_warning(columns, message):
    with pytest.warns(UserWarning, match=message):
        grand.fit_log(pd.DataFrame(columns))


REFUSALS = {
    "--dates dmy or --dates mdy": plain(arrival=ARRIVAL.dt.strftime("03/04/2024 %H:%M:%S")),
    "several orders": plain(arrival=clock(ARRIVAL), date="110203"),
    "--column wait=NAME": plain(queue_time=WAIT),
    "--column arrival=NAME": plain(arrival=None),
    "--column service=NAME": plain(talk=None),
    "no time of day": plain(arrival=ARRIVAL.dt.date),
    "row 2, column C .* cannot be read": plain(talk="long"),
    "--outcome 'transfer out=served'": plain(outcome="Transfer out"),
    "seems to include the wait": plain(**NO_DURATIONS, duration=WAIT + TALK.fillna(0)),
    "may or may not include": plain(talk=None, outcome="Answered", duration=WAIT + TALK.fillna(9)),
    "out of order": plain(**NO_DURATIONS, answered_at=END, ended_at=ARRIVAL),
    "If they are waits": plain(
        arrival=ARRIVAL - timedelta(hours=14), wait=None, answer_time=colons(WAIT + 1, "0:")
    ),
    "--duration-unit ms": plain(talk=TALK * 1000),
    "--duration-unit d": plain(talk=TALK / 86400),
    "turns 4:30": plain(talk=colons(TALK) + ":00"),
    "no served call": plain(outcome="Abandoned"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, tmp_path):
    with pytest.raises(grand.InputError, match=message):
        grand.fit_log(saved(REFUSALS[message], tmp_path, quoting=csv.QUOTE_ALL))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": "7min"}, "divide a day"),
        ({"interval": 30}, "no unit"),
        ({"average": "month"}, "day, week, none"),
        ({"service": "4min"}, "empirical, exponential"),
        ({"vary_service": True}, "--service gamma"),
        ({"day": "Sat"}, "no calls then"),
        ({"timezone": "Europe/London"}, "no offset"),
        ({"columns": {"calls": "A"}}, "roles in a log"),
        ({"columns": {"wait": "C", "hold": "C"}}, "two roles"),
        ({"outcomes": {"Answerd": "served"}}, "not in column E"),
        ({"outcomes": {"Answered": "yes"}}, "served, abandoned, ignore"),
        ({"missing": "zero"}, "no option 'missing'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(grand.InputError, match=message):
        grand.fit_log(CLEAN, **options)


def test_a_table_of_intervals_is_no_log():
    with pytest.raises(grand.InputError, match="one row an interval"):
        grand.fit_log(Path(__file__).parents[2] / "examples" / "call_centre.csv")
