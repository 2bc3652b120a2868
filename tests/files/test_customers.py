"""Classes, balking, returns and chats in scenarios, tables, logs and on the command line."""

import math

import numpy as np
import pandas as pd
import pytest

import grand
from grand import CustomerClass, Queue, Return
from grand.files.scenario import Scenario, parse_scenario, scenario_text
from tests.files.reading_helpers import counts, csv_file, read

pytestmark = pytest.mark.filterwarnings("error")

LONG = pd.DataFrame(
    {
        "time": ["9:00", "9:00", "9:30", "10:00", "10:00"],
        "triage": [2, 1, 2, 1, 2],
        "calls": [45, 15, 30, 30, 30],
        "aht": [120, 360, 120, 240, 120],
        "agents": [8, 8, 5, 9, None],
    }
)
PLAIN = pd.DataFrame({"time": ["9:00", "9:30"], "calls": [60, 30], "aht": [120, 120], "agents": [8, 5]})


def test_a_scenario_holds_every_feature_as_version_2():
    plain = Queue(horizon=60, arrival_rate=[1, 2], servers=5, service=2, patience=3)
    rich = plain.replace(
        classes=[
            CustomerClass("a", [0.25, 0.5], patience=math.inf, within=1),
            CustomerClass('b "2"', grand.Profile([0, 30], [0.75, 0.5]), service=[1, grand.Lognormal(2, 1)]),
        ],
        balking=[0, 0.5],
        redial=Return(0.4, 5),
        revisit=Return(0.2, grand.Gamma(9, 0.3)),
        concurrency=[1, 1.5],
    )
    for queue, version in ((plain, 1), (rich, 2), (plain.replace(balking=0.1), 2)):
        text = scenario_text(Scenario(queue))
        assert text.startswith(f"version = {version}\n")
        assert parse_scenario(text, "x.toml").queue == queue


def test_keywords_take_the_text_of_the_flags():
    queue = grand.read_queue(
        PLAIN,
        balking="0,50%",
        redial="40%:5min",
        revisit="0.5:lognormal:2h:scv=1",
        concurrency="1,1.25",
        priority="urgent=10%,rest=90%",
        service="urgent=lognormal:10min:scv=2",
        patience="urgent=none,3min",
    )
    assert (queue.balking, queue.redial, queue.concurrency) == ((0, 0.5), Return(0.4, 5), (1, 1.25))
    assert queue.revisit == Return(0.5, grand.Lognormal(120, 1))
    assert queue.classes == (
        CustomerClass("urgent", 0.1, service=grand.Lognormal(10, 2), patience=math.inf),
        CustomerClass("rest", 0.9),
    )
    assert (queue.service.mean, queue.patience.mean) == (2, 3)


@pytest.mark.parametrize(
    ("table", "keywords", "words"),
    [
        (PLAIN, {"redial": "40%"}, "as in 40%:5min"),
        (PLAIN, {"redial": "140%:5min"}, "The chance in --redial"),
        (PLAIN, {"revisit": "100%:5min"}, "nobody would ever leave"),
        (PLAIN, {"concurrency": "3"}, "1,1,1"),
        (PLAIN, {"patience": "urgent=3min"}, "has no classes"),
        (PLAIN, {"priority": "a,b"}, "--class-column"),
        (PLAIN, {"priority": "a=10%,b=80%"}, "sum to 0.9"),
        (LONG, {"class_column": "triage", "priority": "1"}, "leaves out the class '2'"),
        (LONG, {"class_column": "triage", "priority": "1,2,3"}, "names the class '3'"),
        (
            LONG.assign(agents=[8, 2, 5, 9, 9]),
            {"class_column": "triage", "priority": "1,2"},
            "share the agents",
        ),
        (
            LONG.assign(triage=[2, 2, 2, 1, 2]),
            {"class_column": "triage", "priority": "1,2"},
            "repeats the time",
        ),
        (LONG.assign(triage=[2, 1, None, 1, 2]), {"class_column": "triage", "priority": "1,2"}, "is blank"),
    ],
)
def test_what_cannot_be_meant_is_refused(table, keywords, words):
    with pytest.raises(grand.InputError, match=words):
        grand.read_queue(table, **keywords)


def test_a_table_with_a_row_for_each_class():
    with pytest.warns(UserWarning, match="in the order '1', '2'"):
        queue = grand.read_queue(LONG, class_column="triage")
    first, second = queue.classes
    assert (queue.arrival_rate, queue.servers) == ((2, 1, 2), (8, 5, 9))
    assert (first.name, first.share, second.share) == ("1", (0.25, 0, 0.5), (0.75, 1, 0.5))
    assert ([law.mean for law in first.service], second.service.mean) == ([6, 5, 4], 2)
    assert grand.read_queue(LONG, class_column="triage", priority="2,1").classes == (second, first)


def test_a_table_with_a_column_for_each_class():
    table = pd.DataFrame({"time": ["9:00", "9:30"], "Standard": [45, 0], "Urgent calls": [15, 0]})
    queue = grand.read_queue(table, priority="urgent,standard", service="urgent=5min,standard=2min")
    assert queue.arrival_rate == (2, 0)
    assert queue.classes == (
        CustomerClass("urgent", 0.25, service=5),
        CustomerClass("standard", 0.75, service=2),
    )


def test_an_average_day_weighs_each_class_by_its_calls():
    days = pd.concat(
        [LONG.assign(date="2024-03-04"), LONG.assign(date="2024-03-05", calls=[35, 25, 30, 30, 30])]
    )
    days.loc[days.calls == 25, "aht"] = 120
    first = grand.read_queue(days, class_column="triage", priority="1,2", average="day").classes[0]
    assert (first.share[0], first.service[0].mean) == pytest.approx((1 / 3, (15 * 6 + 25 * 2) / 40))


def visits(size=3000):
    """A tenth are urgent and are seen at once. Of the others, those whose patience of 60 runs out first leave."""
    rng = np.random.default_rng(1)
    came = pd.Timestamp("2024-03-04") + pd.to_timedelta(np.sort(rng.uniform(0, 5 * 1440, size)), "min")
    urgent, offered, patience = rng.random(size) < 0.1, rng.exponential(20, size), rng.exponential(60, size)
    left = ~urgent & (patience < offered)
    seen = came + pd.to_timedelta(np.where(urgent, 0, np.minimum(offered, patience)), "min")
    gone = seen + pd.to_timedelta(rng.exponential(np.where(urgent, 40, 15)), "min")
    return pd.DataFrame(
        {
            "Arrival time": came.round("s"),
            "Triage": np.where(urgent, "Urgent", "Standard"),
            "Seen time": seen.round("s"),
            "Departure time": gone.round("s").where(~left),
            "Outcome": np.where(left, "Did not wait", "Discharged"),
        }
    )


def test_a_log_is_fitted_by_class_though_those_who_left_are_stamped_as_seen():
    fit = grand.fit_log(
        visits(),
        class_column="Triage",
        priority="urgent,standard",
        service="exponential",
        patience="exponential",
    )
    urgent, standard = fit.queue.classes
    assert (urgent.name, urgent.patience) == ("Urgent", math.inf)
    log = visits()
    minutes = (log["Departure time"] - log["Seen time"]).dt.total_seconds() / 60
    means = minutes[minutes > 0].groupby(log.Triage).mean()
    assert (urgent.service.mean, standard.service.mean) == pytest.approx((means.Urgent, means.Standard))
    assert urgent.share == pytest.approx((log.Triage == "Urgent").mean())
    assert standard.patience.mean == pytest.approx(60, rel=0.1)
    assert fit.by_class["Standard"]["service_mean"] == pytest.approx(standard.service.mean)


def redial_log(named):
    """Of 4,000 callers, each call is lost with the chance 0.3, and then followed by another with the chance 0.5."""
    rng, rows = np.random.default_rng(2), []
    for caller, time in enumerate(rng.uniform(0, 5 * 1440, 4000)):
        name = f"07700{caller}" if rng.random() < named else "Withheld"
        while rng.random() < 0.3:
            rows.append((time, name, 60, 0, "Abandoned"))
            time += 1 + rng.exponential(5)
            if rng.random() < 0.5:
                break
        else:
            rows.append((time, name, 30, 180, "Answered"))
    log = pd.DataFrame(rows, columns=["Arrival time", "Caller ID", "Wait", "Talk time", "Outcome"])
    start = pd.Timestamp("2024-03-04") + pd.to_timedelta(log["Arrival time"] % (5 * 1440), "min")
    return log.assign(**{"Arrival time": start.dt.round("s")})


@pytest.mark.parametrize("named", [1, 0.6])
def test_redials_are_estimated_and_left_out_of_the_demand(named):
    log = redial_log(named)
    queue = grand.fit_log(log).queue
    assert (queue.redial.chance, queue.redial.after.mean) == pytest.approx((0.5, 5), rel=0.1)
    assert 5 * 30 * sum(queue.arrival_rate) == pytest.approx(4000, rel=0.001 if named == 1 else 0.015)
    for off in ({"columns": {"caller": ""}}, {"patience": "none"}):
        queue = grand.fit_log(log, **off).queue
        assert (queue.redial, 5 * 30 * sum(queue.arrival_rate)) == (None, pytest.approx(len(log)))


@pytest.mark.parametrize("adding", [{"class_column": "kind", "priority": "a,b"}, {"repeats": "sum"}])
def test_a_blank_in_a_sum_leaves_its_other_parts_alone(tmp_path, adding):
    rows = "9:00,a,10 | 9:00,b,30 | 10:00,a,22 | 10:00,b, | 11:00,a,10 | 11:00,b,50"
    path = csv_file(tmp_path, f"time,kind,calls | {rows}")
    with pytest.raises(grand.InputError, match="row 5, column C"):
        read(path, "1min", **adding)
    for rule, blank in (("zero", 0), ("interpolate", 40)):
        queue = read(path, "1min", missing=rule, **adding).queue
        assert counts(queue) == [40, 22 + blank, 60]
        assert not queue.classes or queue.classes[0].share[1] == pytest.approx(22 / (22 + blank))
