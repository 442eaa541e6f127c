"""Small bundles as a data vendor would write them, through zipline's own writers."""

import warnings
from itertools import count

import numpy as np
import pandas as pd
from zipline.data import bundles

from tests.markets import small_market
from tests.runs import run_initialize
from zipline_ssd import Rebalancer, Settings

DAYS = small_market().sessions[:80]
# With two stocks, the cap makes each half of the portfolio.
HALVES = Settings(model="standard", lookback=10, rebalance=15, max_weight=0.5)
_names = (f"vendor-{number}" for number in count())


def closes(*symbols):
    """A random walk for each of ``symbols``, which may repeat, and last for SPY."""
    moves = np.random.default_rng(5).normal(0, 0.01, (len(DAYS), len(symbols) + 1))
    return pd.DataFrame(80 * np.exp(moves.cumsum(axis=0)), DAYS, [*symbols, "SPY"]).round(2)


def vendor_bundle(prices, close_after=1, **adjustments):
    """A column is a sid, which is cashed ``close_after`` days after its last price, if ever."""
    lives = [column.dropna() for _, column in prices.items()]
    assets = pd.DataFrame(
        [(life.name, life.index[0], life.index[-1], "X") for life in lives],
        columns=["symbol", "start_date", "end_date", "exchange"],
    )
    if close_after is not None:
        assets["auto_close_date"] = assets["end_date"] + pd.Timedelta(days=close_after)

    def ingest(environ, asset_writer, minute_writer, bar_writer, adjustment_writer, *rest):
        bars = (dict.fromkeys(["open", "high", "low", "close"], life) for life in lives)
        bar_writer.write(enumerate(pd.DataFrame(each).assign(volume=1e8) for each in bars))
        exchanges = pd.DataFrame({"exchange": ["X"], "canonical_name": "X", "country_code": "US"})
        asset_writer.write(equities=assets, exchanges=exchanges)
        adjustment_writer.write(**adjustments)

    name = next(_names)
    bundles.register(name, ingest, start_session=DAYS[0], end_session=DAYS[-1])
    with warnings.catch_warnings(action="ignore"):  # zipline's own use of pandas.
        bundles.ingest(name)
    return name


def run_vendor(bundle, settings=HALVES, last=-1, **options):
    """Decisions are on rows 15, 30, 45, 60 and 75."""

    def initialize(context):
        Rebalancer(context, settings, benchmark="SPY", **options)

    return run_initialize(initialize, bundle, DAYS[15], DAYS[last])
