"""Whole shares and the cash buffer, in zipline."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.markets import small_market
from tests.plugin.vendor import DAYS, HALVES, closes, run_vendor, vendor_bundle
from tests.runs import backtest, decisions, positions
from zipline_ssd import Settings, trades

# zipline keeps thousandths, so only such prices are the same to both. There are no halts, which
# would take a holding out of the value that the buffer is a share of.
MARKET = replace(small_market(), prices=small_market().prices.round(3).ffill(limit_area="inside"))
QUICK = {"lookback": 30, "rebalance": 10}


@pytest.mark.parametrize(
    ("capital", "extra"),
    [
        (5e3, {}),
        (1e5, {"cost_bps": 25, "max_weight": 0.2, "cash_buffer": 0.02}),
        (1e7, {"cost_bps": 5, "max_turnover": 0.2, "fill": "next-close", "cash_buffer": 0.05}),
    ],
)
def test_a_run_and_a_trade_list_order_the_same_shares(capital, extra):
    perf = backtest(MARKET, end=MARKET.sessions[75], capital=capital, **QUICK, **extra)
    held = positions(perf)
    assert len(decisions(perf)) == 5
    for day in decisions(perf):
        row = MARKET.sessions.get_loc(day) - 30
        cash = perf["ending_cash"].iloc[row]
        planned = trades(
            MARKET, Settings(**QUICK, **extra), holdings=held.iloc[row], cash=cash, date=day
        )
        ordered = {each["sid"].symbol: each["amount"] for each in perf["orders"].iloc[row]}
        assert ordered == planned.orders["shares"].to_dict()


def test_a_buffer_keeps_next_close_fills_from_borrowing():
    bare, buffered = (
        backtest(MARKET, fill="next-close", cash_buffer=buffer, **QUICK) for buffer in (0, 0.03)
    )
    assert bare["ending_cash"].min() < 0 < buffered["ending_cash"].min()
    idle = buffered["ending_cash"] / buffered["portfolio_value"]
    assert idle.iloc[1:].mean() == pytest.approx(0.03, abs=0.005)


def cash_left_by_decisions(perf):
    """As a share of the value at each decision."""
    left = perf["ending_cash"].shift(-1) / perf["portfolio_value"]
    return left[perf["ssd_decision"].notna()]


@pytest.mark.parametrize("capital", [1e4, 1e7])
def test_same_close_fills_do_not_spend_the_buffer(capital):
    perf = backtest(MARKET, capital=capital, cash_buffer=0.04, cost_bps=20, **QUICK)
    # Shares are rounded up while over 0.5% is idle and the cash allows it.
    most_idle = max(0.005, MARKET.prices.max(axis=None) / capital)
    assert cash_left_by_decisions(perf).between(0.04, 0.04 + most_idle).all()


def test_nor_when_a_dividend_lowers_the_price_of_a_sale():
    prices = closes("A", "B")
    prices.loc[DAYS[20] :, "A"] *= 1.5  # The second decision sells A, which then goes ex.
    dates = dict.fromkeys(["ex_date", "record_date", "declared_date"], DAYS[31])
    dividends = pd.DataFrame([dates]).assign(sid=0, amount=10.0, pay_date=DAYS[40])
    settings = replace(HALVES, cash_buffer=0.04)
    perf = run_vendor(vendor_bundle(prices, dividends=dividends), settings, 35, universe=["A", "B"])
    assert cash_left_by_decisions(perf).between(0.04, 0.0401).all()
