"""What `fit_log` estimates, against a known truth, sums worked out here and a public log's check values."""

import itertools
import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import grand
from grand.files.logs import laws as log_laws
from grand.files.scenario import read_scenario
from tests.files.invented_logs import HEADINGS, MONDAY, invented_calls, write_log
from tests.memory import peak_bytes
from tests.rounding import same

pytestmark = pytest.mark.filterwarnings("ignore:Patience rests")
RATES, AGENTS = [100, 200, 140], [6, 10, 7]


def frame(rows):
    return pd.DataFrame(list(rows), columns=HEADINGS)


def call(minute, wait=0, talk=60, agent="A", day=0):
    """One that hangs up has no `talk`."""
    time = MONDAY + timedelta(days=day, hours=9, minutes=minute)
    return ("", time, wait, talk or "", "Answered" if talk else "Abandoned", agent if talk else "")


@pytest.fixture(scope="module")
def month():
    return frame(invented_calls(range(40), RATES, AGENTS))


@pytest.fixture(scope="module")
def fitted(month):
    return grand.fit_log(month, average="day", interval="1h")


def test_the_truth_is_recovered(fitted):
    queue = fitted.queue
    assert (fitted.start, queue.horizon, fitted.periodic) == ("09:00", 180, False)
    assert 60 * np.array(queue.arrival_rate) == pytest.approx(RATES, abs=3.5 * math.sqrt(200 / 40))
    assert queue.servers == tuple(AGENTS)
    assert (queue.service.mean, queue.service.scv) == (
        pytest.approx(3, rel=0.03),
        pytest.approx(1.2, rel=0.1),
    )
    waits = np.array([0.5, 1, 2])
    assert queue.patience.sf(waits) == pytest.approx(np.exp(-waits / 2.5), abs=0.025)
    assert fitted.summary["peakedness"] == pytest.approx(1, abs=0.1)
    assert fitted.summary["dispersion"] == pytest.approx(1, abs=0.4)


def test_the_fitted_queue_predicts_its_own_log(fitted):
    result = grand.simulate(fitted.queue, replications=500, seed=1)
    seen = fitted.to_frame()
    assert result.arrivals == pytest.approx(seen.arrivals, rel=0.02)
    assert result.p_abandon == pytest.approx(seen.p_abandon, abs=0.02)
    assert result.mean_wait == pytest.approx(seen.mean_wait, rel=0.2)


def test_patience_is_scipys_kaplan_meier(month, fitted):
    queued = month[month["Wait (s)"] > 0]
    data = stats.CensoredData.right_censored(queued["Wait (s)"], queued.Outcome == "Answered")
    seconds = np.arange(0, 400, 10)
    assert fitted.queue.patience.sf(seconds / 60) == pytest.approx(stats.ecdf(data).sf.evaluate(seconds))
    assert fitted.summary["patience_over_60s"] == pytest.approx(fitted.queue.patience.sf(1))


@pytest.mark.parametrize(("shape", "kind"), [("lognormal", grand.Lognormal), ("gamma", grand.Gamma)])
def test_named_laws(shape, kind):
    log = frame([call(1, 30, 60), call(2, 60, None), call(3, 90, 180)])
    queue = grand.fit_log(log, service=shape, patience="exponential").queue
    assert (queue.service, queue.patience) == (kind(2, 0.25), grand.Exponential(3))
    assert grand.fit_log(log, patience="none").queue.patience is None


def test_thinning_keeps_the_laws(month, fitted, monkeypatch):
    monkeypatch.setattr(log_laws, "MOST_SAMPLES", 2000)
    thin = grand.fit_log(month, average="day", interval="1h")
    waits = np.arange(0, 121) / 60
    assert len(thin.queue.service.samples) == 2000 and len(thin.queue.patience.samples) <= 2001
    assert thin.queue.service.mean == pytest.approx(fitted.queue.service.mean, rel=1e-6)
    assert thin.queue.service.scv == pytest.approx(fitted.queue.service.scv, rel=0.01)
    assert thin.queue.patience.sf(waits) == pytest.approx(fitted.queue.patience.sf(waits), abs=0.005)
    assert thin.summary == same(fitted.summary)


def test_repeated_handling_times_raise_the_peakedness():
    # Pang and Whitt: exponential times that repeat with chance p have peakedness 1 + p / (1 - p).
    random = np.random.default_rng(2)
    talks = random.exponential(200, 20_000)[np.cumsum(random.random(20_000) < 0.5) - 1]
    rows = [call(i / 50, talk=talk) for i, talk in enumerate(talks)]
    summary = grand.fit_log(frame(rows).sample(frac=1, random_state=1)).summary
    assert summary["service_correlation"] == pytest.approx(0.5, abs=0.04)
    assert summary["peakedness"] == pytest.approx(2, abs=0.2)


def test_staff_by_hand():
    log = [
        call(0, 0, 600, "A"),  # A talks until 9:10, is idle until 9:20 and talks until 9:30.
        call(20, 0, 600, "a "),
        call(5, 0, 300, "B"),  # B talks for 5 minutes, and then not for over half an hour.
        call(50, 0, 300, "B"),
        call(12, 125, None),  # A was between calls for two minutes of this wait, ringing apart.
    ]
    seen = grand.fit_log(frame(log)).to_frame()
    assert 30 * seen.agents_present.to_numpy() == pytest.approx([35, 5])
    assert 30 * seen.agents_available.to_numpy() == pytest.approx([33, 5])


def test_no_agents_no_staff(month):
    assert grand.fit_log(month.drop(columns="Agent")).queue.servers is None
    assert grand.fit_log(month, columns={"agent": ""}).queue.servers is None


def test_a_week_has_closed_weekends_and_leaves_a_holiday_out():
    days = [day for day in range(21) if day % 7 < 5 and day != 8]
    log = frame(call(minute, day=day) for day in days for minute in range(day % 7 + 1))
    with pytest.warns(UserWarning, match="no calls on 2024-03-12: left out"):
        fit = grand.fit_log(log, interval="1h")
    counts = 60 * np.reshape(fit.queue.arrival_rate, (7, 24))
    assert (fit.start, fit.periodic) == ("Mon 00:00", True)
    assert counts[:, 9] == pytest.approx([1, 2, 3, 4, 5, 0, 0]) and counts.sum() == pytest.approx(15)
    assert fit.queue.servers[8:12] == (0, 1, 1, 0)


def test_days_chosen_and_days_as_they_were():
    log = frame(call(minute, day=day) for day in range(3) for minute in range(day + 1))
    assert grand.fit_log(log, day="Tue..Wed").queue.arrival_rate == pytest.approx([2.5 / 30])
    assert grand.fit_log(log, day="2024-03-04").set_aside == {"Not on the days asked for": 5}
    whole = grand.fit_log(log, average="none", interval="1h")
    assert (whole.start, whole.queue.horizon) == ("2024-03-04 09:00", 49 * 60)
    assert whole.to_frame().arrivals[::24].tolist() == [1, 2, 3]


def test_a_night_shift_begins_in_the_evening_and_a_full_day_repeats():
    night = grand.fit_log(frame(call(60 * hour) for hour in (-9, -8, 13, 14)), interval="1h")
    assert (night.start, night.queue.horizon, night.periodic) == ("22:00", 240, False)
    assert grand.fit_log(frame(call(60 * hour) for hour in range(-9, 15))).periodic


def test_a_log_that_begins_and_ends_within_a_day_does_not_thin_the_average():
    rows = [call(minute, day=day) for day in range(4) for minute in range(120)]
    with pytest.warns(UserWarning, match="part of the way through a day"):
        fit = grand.fit_log(frame(rows[70:-50]))
    assert fit.queue.arrival_rate == pytest.approx([1] * 4)
    assert fit.set_aside == {
        "In the interval in which the log begins": 20,
        "In the interval in which the log ends": 10,
    }


@pytest.mark.filterwarnings("ignore:The log has no calls")
def test_a_wrong_date_does_not_count_as_a_day():
    rows = [call(minute / 4, day=day) for day in range(3) for minute in range(120)]
    fit = grand.fit_log(frame([*rows, call(0, day=-9000)]))
    assert fit.queue.arrival_rate == pytest.approx([4])
    assert fit.set_aside == {"On a day with hardly any calls": 1}


def test_days_that_differ_get_a_warning():
    log = frame(call(i / 20, day=day) for day in range(8) for i in range(100 + 200 * (day % 2)))
    with pytest.warns(UserWarning, match="57.1 times the variance"):
        grand.fit_log(log)


def test_a_handling_time_that_drifts_gets_a_warning(fitted):
    log = frame(call(i / 10, talk=(80 if i < 300 else 120) + i % 2 * 20 - 10) for i in range(600))
    with pytest.warns(UserWarning, match="typically by 20%"):
        assert 60 * grand.fit_log(log).to_frame().mean_service.to_numpy() == pytest.approx([80, 120])
    laws = grand.fit_log(log, service="lognormal", vary_service=True).queue.service
    assert [60 * law.mean for law in laws] == pytest.approx([80, 120], abs=0.05)
    assert laws[0].scv == pytest.approx((1 / 64 + 1 / 144) / 2, rel=0.01)
    assert not any(note.startswith("Warning") for note in fitted.notes)


def test_a_mean_from_few_calls_is_drawn_to_the_rest(month):
    odd = pd.concat([month, frame([call(200, talk=900)])])
    laws = grand.fit_log(odd, average="day", service="gamma", vary_service=True).queue.service
    assert [law.mean for law in laws] == pytest.approx([3] * 7, rel=0.04)


def test_the_scenario_reads_back_and_never_replaces_the_log(fitted, tmp_path):
    fitted.save(tmp_path / "a.toml")
    scenario = read_scenario(tmp_path / "a.toml")
    assert (scenario.queue, scenario.clock.label(0), scenario.notes) == (fitted.queue, "09:00", fitted.notes)
    log = write_log(tmp_path / "log.toml", [call(1), call(2)])
    with pytest.raises(grand.InputError, match="is an input"):
        grand.fit_log(log).save(log)


def test_memory_grows_linearly(tmp_path):
    def peak(rows):
        path = write_log(
            tmp_path / "log.csv", itertools.islice(invented_calls(range(99), RATES, AGENTS), rows)
        )
        return peak_bytes(lambda: grand.fit_log(path))

    with pytest.warns(UserWarning, match="part of the way"):
        assert peak(16_000) < 4.4 * peak(4000)


@pytest.mark.filterwarnings("ignore:From week to week", "ignore:The mean handling time changes")
def test_the_bank_log_gives_its_check_values(data_dir):
    fit = grand.fit_log(data_dir / "anonymous_bank_1999_02.txt")
    summary, queue = fit.summary, fit.queue
    assert [summary[key] for key in ("rows", "service_samples", "queued", "abandoned")] == [
        33344,
        27077,
        18028,
        3932,
    ]
    assert (round(60 * queue.service.mean, 1), round(queue.service.scv, 3)) == (176.9, 1.508)
    assert queue.patience.sf([0.5, 1, 2, 5]).round(4).tolist() == [0.8997, 0.8214, 0.7107, 0.487]
    assert summary["calls"] + sum(fit.set_aside.values()) == summary["rows"]
