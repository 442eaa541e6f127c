import numpy as np
import pandas as pd
import pytest

from tests.model.cases import wide_market
from zipline_ssd import InfeasibleError, MaxTrackingError, MaxWeight, standard_ssd

RETURNS, _, MARKET = wide_market(0, assets=9, count=30)


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_caps_align_by_ticker_and_a_missing_one_is_free(solver):
    first, second = standard_ssd(RETURNS, MARKET).weights.nlargest(2).index
    caps = pd.Series({"ABSENT": 0.0, second: 0.01, first: 0.0})
    ours = standard_ssd(RETURNS, MARKET, constraints=[MaxWeight(caps)], solver=solver)
    in_order = caps.reindex(RETURNS.columns, fill_value=1.0).to_numpy()
    by_position = standard_ssd(RETURNS, MARKET, constraints=[lambda w: [w <= in_order]])
    assert ours.weights[first] == 0
    assert ours.weights[second] <= 0.01
    assert ours.objective == pytest.approx(by_position.objective, abs=1e-8)


def test_a_banned_stock_does_not_share_with_its_twin():
    best = standard_ssd(RETURNS, MARKET).weights.idxmax()
    ban = MaxWeight(pd.Series({best: 0.0, "TWIN": np.inf}))
    weights = standard_ssd(RETURNS.assign(TWIN=RETURNS[best]), MARKET, constraints=[ban]).weights
    assert weights["TWIN"] > weights[best] == 0


def test_caps_by_ticker_that_cannot_fill_the_portfolio():
    with pytest.raises(InfeasibleError, match=r"caps by ticker.*raise each cap by 1\.112%"):
        standard_ssd(RETURNS, MARKET, constraints=[MaxWeight(pd.Series(0.1, RETURNS.columns))])


@pytest.mark.parametrize(
    ("spacing", "given", "year"),
    [("B", None, 252), ("D", None, 365), ("W", None, 52), ("MS", None, 12), ("B", 261, 261)],
)
def test_tracking_error_takes_its_year_from_the_dates(spacing, given, year):
    dates = pd.date_range("2020-01-01", periods=len(RETURNS), freq=spacing)
    returns, market = RETURNS.set_axis(dates), MARKET.set_axis(dates)
    limit = MaxTrackingError(0.005, market, _year=given)
    weights = standard_ssd(returns, market, constraints=[limit]).weights
    assert (returns @ weights - market).std() * year**0.5 == pytest.approx(0.005, abs=1e-7)
