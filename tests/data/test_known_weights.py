"""The index's weights at a close."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import scrambled_after, small_market
from zipline_ssd import DataError
from zipline_ssd.data.market import MAX_GAP, as_day, known_weights

DAYS = pd.bdate_range("2023-01-09", periods=12)


def market_with(weights, **closes):
    prices = pd.DataFrame({"A": 10.0, "B": 1000.0} | closes, DAYS)
    if isinstance(weights, dict):
        weights = pd.DataFrame(weights).T.fillna(0.0).rename(index=pd.Timestamp)
    members = pd.DataFrame(True, DAYS, prices.columns)
    return replace(small_market(), prices=prices, members=members, index_weights=weights)


def test_weights_hold_on_their_date_and_drift_until_the_next():
    dated = {"2023-01-10": {"A": 0.5, "B": 0.5}, "2023-01-13": {"A": 0.1, "B": 0.9}}
    market = market_with(dated, A=[5, 10] + [30] * 10)
    assert market.index_weights_on("2023-01-09") is None
    for day, share in {"2023-01-10": 0.5, "2023-01-12": 0.75, "2023-01-13": 0.1}.items():
        assert market.index_weights_on(day).to_dict() == pytest.approx({"A": share, "B": 1 - share})
    assert known_weights(market, "2023-01-12").as_of == pd.Timestamp("2023-01-10")


@pytest.mark.parametrize(("dated", "share"), [("2023-01-14", 0.6), ("2022-12-31", 0.75)])
def test_a_date_that_is_no_session_drifts_from_the_close_before_or_the_first(dated, share):
    market = market_with({dated: {"A": 0.5, "B": 0.5}}, A=[10] + [20] * 4 + [30] * 7)
    assert market.index_weights_on("2023-01-16")["A"] == pytest.approx(share)


def test_stocks_without_prices_are_counted_and_those_that_left_are_not():
    stated = {"A": 0.4, "B": 0.1, "ENDS": 0.2, "LEAVES": 0.2, "NONE": 0.1}
    market = market_with({DAYS[0]: stated}, ENDS=[1.0] + [np.nan] * 11, LEAVES=1.0)
    market.members.loc[DAYS[1] :, "LEAVES"] = False
    paused, ended = (known_weights(market, DAYS[MAX_GAP + k]) for k in (0, 1))
    assert (paused.weights["ENDS"], paused.unpriced) == pytest.approx((2 / 7, 1 / 8))
    assert ended.weights.to_dict() == pytest.approx({"A": 0.8, "B": 0.2})
    assert ended.unpriced == pytest.approx(3 / 8)


def test_factors_multiply_the_days_prices():
    known = known_weights(market_with(pd.Series({"A": 300.0, "B": 1.0})), DAYS[3])
    assert known.weights.to_dict() == pytest.approx({"A": 0.75, "B": 0.25})
    assert (known.as_of, known.unpriced) == (DAYS[3], 0)


def test_any_spelling_of_a_date():
    market = small_market()
    expected = market.index_weights_on(pd.Timestamp("2023-11-03"))
    late = pd.Timestamp("2023-11-03 23:00", tz="America/New_York")
    for day in ("2023-11-03", "2023-11-04", datetime.date(2023, 11, 3), late):
        assert market.index_weights_on(day).equals(expected)
    assert replace(market, index_weights=None).index_weights_on(late) is None
    with pytest.raises(DataError, match="'soon' is not a date"):
        market.index_weights_on("soon")


def test_the_samples_weights_earn_its_index():
    market = small_market()
    returns = market.prices.pct_change(fill_method=None)
    halted = (market.members & market.prices.isna()).any(axis=1)
    rows = np.flatnonzero(~(halted | halted.shift(-1, fill_value=True)))
    assert len(rows) > 100
    for row in rows:
        weights = market.index_weights_on(market.sessions[row])
        earned = returns.iloc[row + 1][weights.index].dropna()
        expected = market.benchmark.iloc[row + 1] / market.benchmark.iloc[row] - 1
        assert np.average(earned, weights=weights[earned.index]) == pytest.approx(expected)


@pytest.mark.parametrize("row", [20, 63, 100])
def test_nothing_later_is_used(row):
    market = small_market()
    day, after = market.sessions[row : row + 2]
    scrambled = scrambled_after(market, day)
    assert scrambled.index_weights_on(day).equals(market.index_weights_on(day))
    assert known_weights(scrambled, after).as_of == after


@pytest.mark.parametrize(
    "typed", ["2023/11/03", "20231103", 20231103, "3 Nov 2023", "November 3, 2023", "03-Nov-23"]
)
def test_a_typed_date_with_one_reading(typed):
    assert as_day(typed) == pd.Timestamp("2023-11-03")


@pytest.mark.parametrize(
    "typed", ["01/02/2023", "23-11-13", "Nov 3", "", None, pd.NaT, 5, "2023-13-01", "3023-01-02"]
)
def test_a_typed_date_is_never_guessed(typed):
    market = market_with(pd.Series({"A": 300.0, "B": 1.0}))
    for method in (market.index_weights_on, market.sectors_on):
        with pytest.raises(DataError, match="Write it as 2023-12-29"):
            method(typed)
