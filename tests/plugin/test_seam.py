"""The faster routes apply to this zipline, and give what the public ones do."""

import pandas as pd

from tests.markets import small_market, without_prices
from tests.plugin.vendor import DAYS, closes, vendor_bundle
from tests.runs import backtest, run_initialize
from zipline_ssd.plugin import rebalancer, seam


def test_a_run_is_the_same_without_them(monkeypatch):
    market, applied = small_market(), []
    held = list(backtest(market, lookback=30, end=market.sessions[32])["positions"].iloc[-1])
    market = without_prices(market, held[0]["sid"].symbol, slice(45, 58))
    market = without_prices(market, held[1]["sid"].symbol, slice(50, None))
    for name in ("speed_up_closes", "skip_empty_adjustments"):
        route = getattr(seam, name)
        monkeypatch.setattr(rebalancer, name, lambda portal, r=route: applied.append(r(portal)))
    fast = backtest(market, lookback=30, rebalance=20)
    # As if a later zipline had renamed what they look for.
    monkeypatch.setattr(seam, "Equity", object)
    monkeypatch.setattr(seam, "_ADJUSTMENTS", ("renamed",))
    public = backtest(market, lookback=30, rebalance=20)
    assert applied == [True, True, False, False]
    columns = ["portfolio_value", "ending_cash", "positions", "benchmark_period_return"]
    pd.testing.assert_frame_equal(fast[columns], public[columns], check_exact=True)


def test_every_price_is_the_same_before_in_and_after_a_stocks_life():
    prices = closes("LATE", "EARLY")
    prices.iloc[:5, 0] = prices.iloc[10:, 1] = None

    def prices_seen(speed_up):
        seen = []

        def handle_data(context, data):
            value = context.data_portal.get_scalar_asset_spot_value
            for asset in context.asset_finder.retrieve_all([0, 1, 2]):
                seen.extend(value(asset, f, context.datetime, "daily") for f in ("price", "close"))

        run_initialize(speed_up, bundle, DAYS[0], DAYS[14], handle_data=handle_data)
        return pd.Series(seen)

    bundle = vendor_bundle(prices)
    fast = prices_seen(lambda context: seam.speed_up_closes(context.data_portal))
    assert fast.equals(prices_seen(lambda context: None))
    assert fast.isna().sum() == 20
