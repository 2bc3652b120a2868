"""What a notebook hands over: durations, masks, generators and odd shapes."""

import datetime

import numpy as np
import pandas as pd
import pytest

import grand

DAY = grand.Queue(horizon=90, arrival_rate=[1, 2, 1], servers=[5, 9, 5], service=4, patience=5)
TICKS = np.array([0, 4, 5], dtype="timedelta64[m]").astype("timedelta64[ns]")
TAKERS = [
    lambda values: DAY.replace(arrival_rate=values),
    lambda values: grand.Profile(values, [1, 2, 3]),
    lambda values: DAY.replace(arrival_rate=grand.Profile([0, 1, 2], values)),
    lambda values: grand.Empirical(values),
    lambda values: grand.Exponential(3).sf(values),
    lambda values: grand.Evaluator(DAY, values),
    lambda values: grand.solve(DAY).virtual_wait_sf(values),
]


@pytest.mark.parametrize("take", TAKERS)
@pytest.mark.parametrize(
    "values",
    [TICKS, list(TICKS), pd.Series(TICKS), np.ma.array([0, 4, 5], mask=[0, 0, 1]), [[0], [4, 5], 6]],
    ids=["durations", "list", "series", "masked", "ragged"],
)
def test_what_is_not_plain_numbers_is_refused(take, values):
    with pytest.raises(grand.InputError):
        take(values)


@pytest.mark.parametrize("field", ["horizon", "service"])
@pytest.mark.parametrize("span", [TICKS[1], np.timedelta64(4, "m"), datetime.timedelta(minutes=4)])
def test_a_duration_is_refused_with_the_way_to_convert_it(field, span):
    with pytest.raises(grand.InputError, match=f"{field} is given as dates or durations"):
        DAY.replace(**{field: span})


def test_a_generator_is_a_sequence():
    assert DAY.replace(arrival_rate=(rate for rate in (1, 2, 1))) == DAY
    assert grand.Empirical(time for time in (1, 2, 6)).mean == pytest.approx(3)


@pytest.mark.parametrize("rates", [{0: 1, 30: 2}, lambda time: 1])
def test_a_mapping_or_a_function_is_pointed_to_profile(rates):
    with pytest.raises(grand.InputError, match="Profile"):
        DAY.replace(arrival_rate=rates)


def test_a_profile_does_not_take_the_keys_of_a_mapping_for_its_values():
    with pytest.raises(grand.InputError, match="Give a list"):
        grand.Profile([0, 30], {0: 1, 30: 2})


@pytest.mark.parametrize("law", [grand.Exponential(2), grand.Gamma(2, 0.3), grand.Uniform(1, 2)])
@pytest.mark.parametrize("order", [-1, 1.5])
def test_only_whole_moments_are_given(law, order):
    with pytest.raises(grand.InputError, match="order is"):
        law.moment(order)


def test_wait_tails_take_the_shape_of_the_waits():
    result = grand.solve(DAY)
    assert result.virtual_wait_sf([]).shape == (3, 0)
    tails = result.virtual_wait_sf([[0, 1], [2, 3]])
    np.testing.assert_allclose(tails[:, 1, 0], result.virtual_wait_sf(2))


def test_planning_refuses_a_wrong_argument_at_once():
    with pytest.raises(grand.InputError, match="method is 'exact'"):
        grand.Evaluator(DAY, 30, method="exact")
    with pytest.raises(grand.InputError, match="list of days"):
        grand.Shift("early", 0, 8).on_days(5, 24)


def test_erlang_formulas_refuse_durations():
    with pytest.raises(grand.InputError, match="service"):
        grand.baselines.erlang_measures(
            arrival_rate=1, servers=5, service=np.array([4], dtype="timedelta64[m]")
        )
