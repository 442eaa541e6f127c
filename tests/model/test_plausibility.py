import numpy as np
import pandas as pd
import pytest

from tests.model.cases import wide_market
from zipline_ssd import MaxWeight, SsdWarning, Subset, standard_ssd, subset_ssd

RETURNS, SUBSETS, MARKET = wide_market(0, assets=9, count=30)
PRICES, LEVELS = 50 * (1 + RETURNS).cumprod(), 4000 * (1 + MARKET).cumprod()


@pytest.mark.parametrize(
    ("returns", "benchmark", "message"),
    [
        (PRICES, LEVELS, r"returns \(S0, .*, the benchmark are .* like prices"),
        (RETURNS, LEVELS, "of the benchmark are .* index levels"),
        (1 + RETURNS, 1 + MARKET, "like prices"),
        (RETURNS.assign(S4=PRICES["S4"]), MARKET, r"returns \(S4\) are"),
        (PRICES / 200, MARKET, "percentages or prices"),
        (100 * RETURNS, MARKET, "below -1"),
        (RETURNS, (100 * MARKET).clip(lower=-0.9), "the benchmark .* percentages"),
    ],
)
def test_what_is_not_returns_gets_one_warning_at_the_call(returns, benchmark, message):
    with pytest.warns(SsdWarning, match=message) as caught:
        standard_ssd(returns, benchmark)
    assert [each.filename for each in caught] == [__file__]


def test_a_subsets_benchmark_is_named():
    with pytest.warns(SsdWarning, match="benchmark of subset 'C' are"):
        subset_ssd(RETURNS, [*SUBSETS[:2], Subset("C", SUBSETS[2].assets, LEVELS)])


def test_caps_that_name_no_asset():
    with pytest.warns(SsdWarning, match=r"caps nothing: its tickers \(0, 1\)"):
        standard_ssd(RETURNS, MARKET, constraints=[MaxWeight(pd.Series([0.1, 0.2]))])


def test_crashes_leaps_cash_and_yearly_returns_are_returns(recwarn):
    eventful = RETURNS.assign(CASH=0.0002)
    eventful.iloc[3, 0], eventful.iloc[4, 1], eventful.iloc[9, 2] = -0.99, 100.0, -1.0
    standard_ssd(eventful, MARKET)
    years = pd.date_range("1990", periods=30, freq="YS")
    yearly = np.expm1(20 * RETURNS).set_axis(years)
    standard_ssd(yearly, yearly.mean(axis=1))
    assert not [each for each in recwarn if each.category is SsdWarning]
