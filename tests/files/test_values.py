"""The parsers of numbers, shares, durations, times and shapes."""

import contextlib
import math
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import grand
from grand.files.clock import duration_text
from grand.files.parsing.laws import parse_law
from grand.files.parsing.times import parse_clock_time, parse_moment
from grand.files.parsing.values import parse_duration, parse_number, parse_share


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        *[
            (text, 240)
            for text in ("240s", "4min", "4 Minutes", "4m", "00:04:00", time(0, 4), timedelta(minutes=4))
        ],
        *[(text, 5400) for text in ("1.5h", "1,5 h", "1h30min", "1 hr 30 min", "1:30:00")],
        ("0", 0),
        ("2d", 172800),
        ("0 days 00:00:01.5", 1.5),
    ],
)
def test_durations(cell, seconds):
    assert parse_duration(cell, "x") == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("20", "no unit"),
        ("4:30", "minutes or hours"),
        *[(t, "Give a duration") for t in ("-4min", "4 parsecs", "1,200s", "1e999s", "1h30", "")],
    ],
)
def test_bad_durations(text, message):
    with pytest.raises(grand.InputError, match=f"--within is .*{message}"):
        parse_duration(text, "--within")


def test_numbers_and_shares():
    assert [parse_number(text, "x") for text in ("1,234.5", "1 234.5", "1.2345e3", "12,34,567")] == [
        1234.5
    ] * 3 + [1234567]
    assert parse_number("1.234,5", "x", ",") == 1234.5
    assert [parse_share(cell, "x") for cell in ("80%", "80 %", "0,8", 0.8)] == [0.8] * 4
    for parser, text in [
        (parse_number, "12,5"),
        (parse_number, "1_000"),
        (parse_number, "nan"),
        (parse_share, "80"),
    ]:
        with pytest.raises(grand.InputError):
            parser(text, "x")


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        ("12am", 0),
        ("12:30 AM", 0.5),
        ("12pm", 12),
        ("Midnight", 0),
        ("24:00", 24),
        ("930", 9.5),
        ("11-1pm", 11),
        (0.375, 9),
    ],
)
def test_times_of_day(cell, hours):
    assert parse_clock_time(cell, "x") == hours * 3600


@pytest.mark.parametrize("text", ["13pm", "9:60", "24:01", "2024-02-30", "31/31/2024", "4 Marx 2024"])
def test_impossible_times(text):
    with pytest.raises(grand.InputError):
        parse_moment(text, "x")


def test_the_order_of_a_date_is_given_or_proven():
    days = [parse_moment("03/04/05", "x", order).day for order in ("dmy", "mdy", "ymd")]
    assert days == [date(2005, 4, 3), date(2005, 3, 4), date(2003, 4, 5)]
    assert parse_moment("13/04/2024", "x").day == parse_moment("04/13/2024", "x").day == date(2024, 4, 13)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("4min", grand.Exponential(4)),
        ("lognormal:4min:scv=1.5", grand.Lognormal(4, 1.5)),
        ("Gamma:00:04:00:scv=2", grand.Gamma(4, 2)),
        ("erlang:240s:phases=3", grand.Erlang(4, 3)),
        ("two_moment:4min:scv=2:kappa=0.7", grand.TwoMoment(4, 2, 0.7)),
        ("deterministic:4min", grand.Deterministic(4)),
        ("uniform:2min:6min", grand.Uniform(2, 6)),
    ],
)
def test_shapes(text, law):
    assert parse_law(text, "--service", 60) == law


@pytest.mark.parametrize(
    "text",
    [
        "4",
        "0s",
        "normal:4min",
        "lognormal:4min",
        "lognormal:4:scv=1",
        "gamma:4min:scv=-1",
        "erlang:4min:scv=1",
        "uniform:4min",
    ],
)
def test_bad_shapes_name_their_flag(text):
    with pytest.raises(grand.InputError, match="--service"):
        parse_law(text, "--service", 60)


PIECES = [
    *"0123456789:.,-+/ eTZ%=",
    "min",
    "h",
    "pm",
    "noon",
    "mar",
    "2024-03-04",
    "1e308",
    "1e-320",
    "gamma:",
    "uniform:",
    ":scv=",
    "\u0663",
    "\u00b2",
]
TEXTS = st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=10).map("".join)


@settings(max_examples=1000, deadline=None, derandomize=True)
@given(TEXTS)
def test_any_text_gives_a_value_or_an_input_error(text):
    with contextlib.suppress(grand.InputError):
        assert 0 <= parse_duration(text, "x", bare=1, pair=1) < math.inf
    with contextlib.suppress(grand.InputError):
        assert 0 <= parse_clock_time(text, "x") <= 86400
    with contextlib.suppress(grand.InputError):
        assert any(part is not None for part in parse_moment(text, "x"))
    with contextlib.suppress(grand.InputError):
        assert 0 <= parse_share(text, "x") <= 1
    with contextlib.suppress(grand.InputError):
        assert parse_law(text, "x", 60).mean > 0


@settings(derandomize=True)
@given(st.integers(0, 10**8))
def test_a_written_duration_reads_back(seconds):
    assert parse_duration(duration_text(seconds), "x") == seconds


@settings(derandomize=True)
@given(st.datetimes(min_value=datetime(1970, 1, 1), max_value=datetime(2069, 1, 1)), st.data())
def test_a_written_stamp_reads_back(stamp, data):
    day = data.draw(
        st.sampled_from(["%Y-%m-%d", "%d/%m/%y", "%d.%m.%Y", "%a %d %b %Y", "%B %d, %Y", "%Y%m%d"])
    )
    clock = data.draw(st.sampled_from(["%H:%M", "%I:%M %p", "%H%M", "%H:%M:00"]))
    moment = parse_moment(stamp.strftime(f"{day} {clock}"), "x", "dmy")
    assert (moment.day, moment.second) == (stamp.date(), stamp.hour * 3600 + stamp.minute * 60)


@pytest.mark.parametrize("family", ["lognormal", "gamma", "weibull", "two_moment", "erlang", "uniform"])
@pytest.mark.parametrize("sd", ["3min", "180s", "00:03:00"])
def test_a_law_by_its_mean_and_standard_deviation(family, sd):
    law = parse_law(f"{family}:9min:sd={sd}", "--service", 60)
    assert (law.mean, law.scv) == pytest.approx((9, 1 / 9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lognormal:9min:sd=3", "no unit"),
        ("lognormal:9min:sd=3min:scv=1", "scv or sd, each once"),
        ("erlang:9min:sd=4min", "Use gamma"),
        ("exponential:9min:sd=3min", "Use gamma"),
        ("uniform:9min:sd=8min", "at most 0.577"),
        ("hyperexponential:9min:sd=3min", "scv"),
    ],
)
def test_a_standard_deviation_that_the_shape_cannot_have(text, message):
    with pytest.raises(grand.InputError, match=message):
        parse_law(text, "--service", 60)
