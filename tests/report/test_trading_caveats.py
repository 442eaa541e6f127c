from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline.api import order, order_target
from zipline.finance import slippage
from zipline.utils.events import Always

from tests.report.cases import as_format_1, run_with, warned
from tests.runs import backtest
from zipline_ssd.report.run import read_run
from zipline_ssd.report.trading_caveats import idle_cash_by_cause, read_orders

TROUBLE = {"Idle cash", "Short positions", "Unfilled orders", "Late fills"}


def main_cause(perf, buffer=0.0):
    """The cause of nearly all the idle cash, whose causes must add up to zipline's own figure."""
    run = read_run(perf)
    causes = idle_cash_by_cause(run, read_orders(run))
    shares = (perf["ending_cash"] / perf["portfolio_value"]).iloc[1:]
    assert causes.sum() == pytest.approx((shares - buffer).clip(lower=0).mean())
    assert causes.max() > 0.9 * causes.sum()
    assert f"On average {shares.mean():.1%} of" in warned(perf)["Idle cash"]
    return causes.idxmax()


def on_day(market, row, act):
    """Prepares an algorithm to call ``act`` with its largest position, on that row's session."""

    def daily(context, data):
        if context.get_datetime().date() == market.sessions[row].date():
            held = context.portfolio.positions.values()
            act(max(held, key=lambda each: each.amount * each.last_sale_price))

    return lambda context: context.add_event(Always(), daily)


def largest(perf):
    weights = perf["ssd_decision"].iloc[0]["weights"]
    return max(weights, key=weights.get)


def test_a_sound_run_has_none_of_these_however_short(perf, costly_perf):
    for run in (perf.iloc[:2], perf.iloc[:30], costly_perf.iloc[:3], costly_perf.iloc[:11]):
        assert not TROUBLE & set(warned(run))


def test_whole_shares_in_a_small_account(market):
    perf = backtest(market, lookback=20, rebalance=10, capital=150)
    assert main_cause(perf) == main_cause(as_format_1(perf)) == "rounding"
    assert "whole shares (100%). To invest it, use more capital" in warned(perf)["Idle cash"]


def test_failed_decisions(idle_perf):
    assert main_cause(idle_perf) == "failures"


def test_a_delisted_stock(market, perf):
    prices = market.prices.copy()
    prices.loc[market.sessions[23] :, largest(perf)] = np.nan
    ended = backtest(replace(market, prices=prices), lookback=20, end=market.sessions[30])
    assert main_cause(ended) == "delistings"


def test_the_algorithms_own_sale(market):
    sell = on_day(market, 22, lambda position: order_target(position.asset, 0))
    assert main_cause(run_with(market, sell, rebalance=20)) == "own orders"


def test_dividends(perf):
    paid = np.where((np.arange(len(perf)) > 2) & (np.arange(len(perf)) <= 10), 5e5, 0.0)
    richer = perf.assign(**{name: perf[name] + paid for name in ("ending_cash", "portfolio_value")})
    assert main_cause(richer.iloc[:11]) == "income"


def test_a_buffer_is_not_idle_until_prices_fall(market):
    settings = {"lookback": 20, "rebalance": 40, "cash_buffer": 0.3, "end": market.sessions[25]}
    assert "Idle cash" not in warned(backtest(market, **settings))
    prices = market.prices.mul(np.where(np.arange(100) > 21, 0.7, 1), axis=0)
    fallen = backtest(replace(market, prices=prices), **settings)
    assert main_cause(fallen, 0.3) == "drift"
    assert "against a cash_buffer of 30%" in warned(fallen)["Idle cash"]


def test_orders_that_outrun_the_volume(market):
    thin = replace(market, volumes=pd.DataFrame(400.0, market.sessions, market.prices.columns))
    model = slippage.VolumeShareSlippage(volume_limit=0.1)
    perf = run_with(thin, lambda context: context.set_slippage(model), rebalance=20)
    assert main_cause(perf) == "unfilled"
    last = {each["id"]: each for day in perf["orders"] for each in day}.values()
    short = sum(each["filled"] < 0.99 * each["amount"] for each in last)
    text = warned(perf)["Unfilled orders"]
    assert text.startswith(f"{short} of {len(last)} orders never filled in full")
    assert "VolumeShareSlippage" in text


def test_an_order_that_waits_for_a_halt_to_end(market, perf):
    prices = market.prices.copy()
    prices.loc[market.sessions[21:24], largest(perf)] = np.nan
    settings = {"lookback": 20, "rebalance": 20, "fill": "next-close", "end": market.sessions[30]}
    halted = backtest(replace(market, prices=prices), **settings)
    assert "filled late, by up to 3 sessions" in warned(halted)["Late fills"]
    assert main_cause(halted) == "unfilled"


def test_a_stop_that_is_never_reached_is_no_unfilled_order(market):
    stop = on_day(market, 22, lambda position: order(position.asset, -1, stop_price=0.01))
    assert not TROUBLE & set(warned(run_with(market, stop, rebalance=20)))


def test_short_positions(market):
    sell = on_day(market, 22, lambda position: order(position.asset, -2 * position.amount))
    perf = run_with(market, sell, rebalance=20)
    worst = -(perf["short_exposure"] / perf["portfolio_value"]).min()
    text = warned(perf)["Short positions"]
    assert f"on 7 sessions from {market.sessions[23].date()}, by up to {worst:.2%}" in text
