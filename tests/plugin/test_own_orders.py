"""The algorithm's own orders beside the rebalancer's."""

import pandas as pd
import pytest
from zipline.api import get_datetime, order, schedule_function, set_slippage, symbol
from zipline.finance.slippage import NoSlippage

from tests.markets import small_market, without_prices
from tests.runs import decisions, findings, positions, run_initialize, shared_bundle
from zipline_ssd import Rebalancer, Settings

MARKET = small_market()
FIRST, SECOND, LAST = 30, 50, 56


def run(bundle, orders=(), *, after=False, fill="same-close"):
    """``orders`` are (row, ticker, multiple of the shares held, keywords of ``order``)."""

    def place(context, data):
        for row, ticker, multiple, keywords in orders:
            if get_datetime().date() == MARKET.sessions[row].date():
                held = context.portfolio.positions[symbol(ticker)].amount
                order(symbol(ticker), int(multiple * held), **keywords)

    def initialize(context):
        if fill == "own":
            set_slippage(NoSlippage())
        if not after:
            schedule_function(place)
        ours = "next-close" if fill == "own" else fill
        Rebalancer(context, Settings(lookback=30, rebalance=20, fill=ours))
        if after:
            schedule_function(place)

    return run_initialize(initialize, bundle, *MARKET.sessions[[FIRST, LAST]])


@pytest.fixture(scope="module")
def bundle():
    return shared_bundle(MARKET)


@pytest.fixture(scope="module")
def stocks(bundle):
    """Held stocks that the second decision sells out of, sells in part, and adds to."""
    held = positions(run(bundle))
    before, after = held.iloc[SECOND - FIRST], held.iloc[-1]
    kept = (after / before)[before > 0]
    return {
        "dropped": before[after == 0].idxmax(),
        "reduced": kept[kept > 0].idxmin(),
        "raised": kept.idxmax(),
    }


def own_order(perf, ticker, row):
    """The last state of the first order for ``ticker`` on that row that sold all that was held."""
    held = positions(perf)[ticker].iloc[row - FIRST]
    placed = perf["orders"].iloc[row - FIRST]
    key = next(o["id"] for o in placed if (o["sid"].symbol, o["amount"]) == (ticker, -held))
    return [each for day in perf["orders"] for each in day if each["id"] == key][-1]


@pytest.mark.parametrize("fill", ["same-close", "next-close", "own"])
@pytest.mark.parametrize("multiple", [-1, -0.5, 0.5])
def test_a_decision_counts_earlier_market_orders_as_filled(bundle, stocks, fill, multiple):
    perf = run(bundle, [(SECOND, each, multiple, {}) for each in stocks.values()], fill=fill)
    values = positions(perf).iloc[-1] * MARKET.prices.iloc[SECOND]
    weights = (values / perf["portfolio_value"].iloc[SECOND - FIRST]).dropna()
    wanted = pd.Series(decisions(perf)[MARKET.sessions[SECOND]]["weights"])
    # Where the user's orders fill at a worse price, a same-close purchase is cut to the cash.
    assert weights.sub(wanted, fill_value=0).abs().sum() < 0.005
    assert perf["shorts_count"].max() == 0
    assert fill != "same-close" or perf["ending_cash"].min() >= 0
    undone = stocks["raised" if multiple < 0 else "dropped"]
    assert any(undone in each["case"] for each in findings(perf, "Own orders"))


@pytest.mark.parametrize("fill", ["same-close", "next-close", "own"])
def test_our_sales_give_way_to_later_market_orders(bundle, stocks, fill):
    sold = [stocks["dropped"], stocks["reduced"]]
    perf = run(bundle, [(SECOND, each, -1, {}) for each in sold], after=True, fill=fill)
    assert perf["shorts_count"].max() == 0
    assert positions(perf)[sold].iloc[-1].tolist() == [0, 0]
    mine = own_order(perf, stocks["reduced"], SECOND)
    assert mine["filled"] == -positions(perf)[stocks["reduced"]].iloc[SECOND - FIRST]
    assert fill != "same-close" or perf["ending_cash"].min() >= 0


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("fill", ["same-close", "own"])
@pytest.mark.parametrize("style", [{"stop_price": 1e6}, {"limit_price": 0.01}])
def test_a_stop_or_limit_that_fills_with_our_sale_sells_what_is_left(
    bundle, stocks, style, fill, after
):
    sold = [stocks["dropped"], stocks["reduced"]]
    perf = run(bundle, [(SECOND, each, -1, style) for each in sold], after=after, fill=fill)
    assert perf["shorts_count"].max() == 0
    assert positions(perf)[sold].iloc[-1].tolist() == [0, 0]
    assert len(findings(perf, "Own orders")) == 2


def test_resting_stops_sell_what_is_left_when_they_trigger_days_later(stocks):
    ticker = stocks["reduced"]
    market = without_prices(MARKET, ticker, slice(0))
    market.prices.loc[MARKET.sessions[SECOND + 3] :, ticker] /= 3
    stop = {"stop_price": MARKET.prices[ticker].iloc[FIRST:LAST].min() * 0.7}
    perf = run(shared_bundle(market), [(FIRST + 2, ticker, -0.5, stop)] * 2)
    held = positions(perf)[ticker]
    assert held.iloc[SECOND - FIRST] > held.iloc[SECOND - FIRST + 2] > 0
    assert held.iloc[-1] == held.min() == 0


def test_a_stop_that_never_triggers_changes_nothing(bundle, stocks):
    perf = run(bundle, [(SECOND, stocks["reduced"], -1, {"stop_price": 0.01})])
    assert perf["portfolio_value"].tolist() == run(bundle)["portfolio_value"].tolist()
    assert not findings(perf, "Own orders")


def test_a_short_sale_that_the_user_means_is_neither_cut_nor_deepened(bundle, stocks):
    ticker = stocks["dropped"]
    held = positions(run(bundle, [(SECOND, ticker, -2, {})], after=True))[ticker]
    assert held.iloc[-1] == -held.iloc[SECOND - FIRST]


def test_shares_that_a_halt_keeps_the_user_from_buying_are_not_sold(stocks):
    ticker = stocks["dropped"]
    market = without_prices(MARKET, ticker, slice(SECOND + 1, SECOND + 3))
    perf = run(shared_bundle(market), [(SECOND, ticker, 1, {})])
    assert perf["shorts_count"].max() == 0
