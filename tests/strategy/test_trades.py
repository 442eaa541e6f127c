import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market, without_prices
from zipline_ssd import DataError, Settings, replay
from zipline_ssd.strategy.trades import plan_trades

MARKET = small_market()
NOTHING = pd.Series(dtype=float)


def test_targets_are_those_of_a_backtest_from_the_same_holdings():
    settings = Settings(lookback=30, rebalance=20, max_turnover=0.15, band=0.3, cost_bps=10)
    weights = replay(MARKET, settings).weights
    first, second = weights.index[:2]
    shares = (1e9 * weights.loc[first] / MARKET.prices.loc[first]).dropna().round()
    delisted = MARKET.prices.loc[second, shares.index].isna()
    cash = (shares * MARKET.prices.ffill().loc[second])[shares.index[delisted]].sum()
    plan = plan_trades(MARKET, settings, shares[~delisted], cash, second)
    target = plan.positions["weight_target"]
    assert target.sub(weights.loc[second], fill_value=0).abs().sum() < 1e-5
    assert plan.turnover == pytest.approx(0.15, abs=1e-3)
    assert plan.cost == pytest.approx(plan.orders["value"].abs().sum() / 1000)
    assert plan.cash_left == pytest.approx(cash - plan.orders["value"].sum() - plan.cost, abs=1e-4)
    assert plan.cash_left >= 0
    assert plan.sectors["weight_after"].sum() == pytest.approx(1, abs=1e-5)
    assert not any("stale" in warning for warning in plan.warnings)


def test_unpriced_holdings_are_named_and_old_data_is_called_stale():
    halted = MARKET.prices.iloc[-1].dropna().index[0]
    market = without_prices(MARKET, halted, slice(-1, None))
    plan = plan_trades(market, Settings(max_weight=0.15), pd.Series({halted: 5, "NOPE": 1}), 2e4)
    assert plan.decision.window.date == MARKET.sessions[-1]
    assert "stale: it ends on 2023-12-29" in plan.warnings[0]
    assert f"{halted}, NOPE" in plan.warnings[1]
    assert plan.value == 2e4
    assert halted not in plan.positions.index
    assert plan.positions["weight_after"].max() <= 0.15


@pytest.mark.parametrize(
    ("cash", "date", "message"),
    [
        (-1, None, "1.00 cannot be withdrawn"),
        (np.nan, None, "Give an amount"),
        (0, None, "nothing to invest"),
        (1e5, "2023-12-25", "The one before it is 2023-12-22"),
        (1e5, "2024-01-05", "past the end"),
    ],
)
def test_bad_requests(cash, date, message):
    with pytest.raises(DataError, match=message):
        plan_trades(MARKET, Settings(), NOTHING, cash, date)


@pytest.mark.parametrize("fractional", [False, True])
def test_a_withdrawal_is_raised_by_sales(fractional):
    settings = Settings(cost_bps=20, max_turnover=0.3)
    shares = plan_trades(MARKET, settings, NOTHING, 1e5).positions["shares_after"] + 0.5
    plan = plan_trades(MARKET, settings, shares, -4e4, fractional=fractional)
    raised = -plan.orders["value"].sum() - plan.cost
    assert raised - 4e4 == pytest.approx(plan.cash_left, abs=1e-6)
    assert 0 <= plan.cash_left < (0.01 if fractional else 300)
    assert (plan.positions["shares_after"] >= 0).all()
    assert plan.positions["weight_before"].sum() == pytest.approx(1)
    assert plan.warnings[-1].startswith("Raising the cash counts as turnover, of 3")


def test_a_withdrawal_that_leaves_no_room_for_its_cost():
    plan = plan_trades(MARKET, Settings(), NOTHING, 1e5, fractional=True)
    with pytest.raises(DataError, match="room for the cost"):
        plan_trades(MARKET, Settings(cost_bps=100), plan.positions["shares_after"], -99_500)


def test_fractional_orders_meet_the_targets_of_a_tiny_account():
    whole = plan_trades(MARKET, Settings(), NOTHING, 300)
    assert any("got no whole share" in warning for warning in whole.warnings)
    assert any("outside the bounds" in warning for warning in whole.warnings)
    plan = plan_trades(MARKET, Settings(cash_buffer=0.1), NOTHING, 300, fractional=True)
    after, target = plan.positions["weight_after"], plan.positions["weight_target"]
    assert after.to_numpy() == pytest.approx(0.9 * target, abs=1e-6)
    assert not any("share" in warning for warning in plan.warnings)


def test_a_trade_list_has_a_forecast_where_the_index_is_known():
    free = plan_trades(MARKET, Settings(), NOTHING, 1e6).standing.forecast
    budgeted = plan_trades(MARKET, Settings(tracking_budget=0.02), NOTHING, 1e6).standing.forecast
    assert budgeted <= 0.02 < free
