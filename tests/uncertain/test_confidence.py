"""Plans for uncertain demand, held against separate solves and a search of all plans."""

import numpy as np
import pytest
from scipy import stats

import grand
from grand.report import save

RATES = np.array([0.5, 1.0])
DAY = grand.Queue(horizon=60, arrival_rate=RATES, service=3, patience=4)
FACTORS = [[1, 1], [0.8, 0.9], [2.2, 1], [1, 1.3], [1.5, 1.05]]
LISTED = DAY.replace(uncertainty=grand.Outcomes(FACTORS))
BARE = {"overtime_cost": 0, "change_cost": 0}


def target(**more):
    return grand.Target(service_level=0.8, within=0.5, **more)


def days_met(servers, per):
    days = [grand.solve(DAY.replace(arrival_rate=RATES * f, servers=servers), within=0.5) for f in FACTORS]
    return np.mean(
        [(d.service_level.min() if per == "interval" else d.summary["service_level"]) >= 0.8 for d in days]
    )


@pytest.mark.parametrize("per", ["interval", "horizon"])
def test_a_confident_plan_holds_on_that_share_of_days_and_no_cheaper_one_does(per):
    plan = grand.staff(LISTED, target(confidence=0.8, per=per), **BARE)
    assert days_met(plan.servers, per) >= 0.8 and not plan.shortfalls
    cheaper = int(plan.servers.sum()) - 1
    assert all(days_met([first, cheaper - first], per) < 0.8 for first in range(2, cheaper - 2))
    assert plan.result.queue.uncertainty is LISTED.uncertainty
    assert any(f"about {days_met(plan.servers, per):.0%} of days" in note for note in plan.notes)


def test_a_day_factor_is_planned_for_its_quantile():
    busy = DAY.replace(arrival_rate=RATES * stats.gamma.ppf(0.9, 16) / 16)
    unsure, shifts = (
        DAY.replace(uncertainty=grand.DayFactor(0.25)),
        [grand.Shift("a", 0, 60), grand.Shift("b", 30, 30)],
    )
    assert list(grand.staff(unsure, target(confidence=0.9)).servers) == list(
        grand.staff(busy, target()).servers
    )
    assert (
        grand.schedule(unsure, shifts, target(confidence=0.9)).cost
        == grand.schedule(busy, shifts, target()).cost
    )
    level = {"horizon": None, "arrival_rate": 10}
    steady = grand.steady_staff(unsure.replace(**level), target(confidence=0.9))
    plain = grand.steady_staff(DAY.replace(horizon=None, arrival_rate=10 * busy.arrival_rate[1]), target())
    assert steady.fractional_servers == pytest.approx(plain.fractional_servers)


def test_without_a_confidence_the_pool_meets_the_target():
    plan = grand.staff(LISTED, target(), **BARE)
    assert plan.result.service_level.min() >= 0.8
    for fewer in plan.servers - np.eye(2, dtype=int):
        assert grand.solve(LISTED.replace(servers=fewer), within=0.5).service_level.min() < 0.8


def test_a_repeating_day_and_two_confidences():
    targets = [target(confidence=0.6), grand.Target(p_abandon=0.2, confidence=1)]
    result = grand.staff(LISTED, targets, periodic=True, tol=1e-3).result
    assert result.quantile("service_level", 0.41).min() >= 0.8
    assert 0.1 < result.quantile("p_abandon", 1).max() <= 0.2


def test_a_confidence_that_cannot_count_is_named():
    assert any("changes nothing" in note for note in grand.staff(DAY, target(confidence=0.9)).notes)
    with pytest.raises(grand.InputError, match="nine days in ten"):
        target(confidence=90)
    for factor, more in zip([grand.DayFactor(0.1), grand.DayFactor(0.1, 20)], [1, 0.9], strict=True):
        with pytest.raises(grand.UnsupportedError, match="confidence"):
            grand.staff(DAY.replace(uncertainty=factor), target(confidence=more, per="horizon"))


def test_the_report_has_the_band_the_costs_and_the_mean_day(tmp_path):
    save(grand.staff(LISTED, target(confidence=0.8)), tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    for words in (
        "from a good day to a bad one",
        "With 95% confidence",
        "The mean day alone",
        "on 80% of days",
    ):
        assert words in page
