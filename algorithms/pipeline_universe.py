"""Subset SSD on a bundle of your own, with the universe from Pipeline and ETFs as the indices.

    zipline run -f pipeline_universe.py -b YOUR-BUNDLE -s 2022-01-03 -e 2023-12-29 -o perf.pickle

The bundle needs every symbol below. A list written today holds only survivors, so for results you
can trust pass your vendor's point-in-time membership filter as `universe`, and its sector
classifier as `sectors`, with that classifier's labels as the keys of SECTOR_ETFS.
"""

import pandas as pd
from zipline import TradingAlgorithm
from zipline.api import symbols
from zipline.pipeline.factors import AverageDollarVolume
from zipline.pipeline.filters import StaticAssets

from zipline_ssd import Rebalancer, Settings, print_statistics

STOCKS = {
    "Technology": ["AAPL", "MSFT", "NVDA", "ORCL"],
    "Financials": ["BAC", "GS", "JPM", "WFC"],
    "Energy": ["COP", "CVX", "SLB", "XOM"],
}
SECTOR_ETFS = {"Technology": "XLK", "Financials": "XLF", "Energy": "XLE"}


def initialize(context: TradingAlgorithm) -> None:
    sectors = {stock: sector for sector, stocks in STOCKS.items() for stock in stocks}
    liquidity = AverageDollarVolume(window_length=20)
    Rebalancer(
        context,
        # Three sectors are not the whole of SPY, so its weights cannot be implied from them.
        Settings(targets="count"),
        universe=liquidity.top(10, mask=StaticAssets(symbols(*sectors))),
        sectors=sectors,
        benchmark="SPY",
        sector_benchmarks=SECTOR_ETFS,
    )


def analyze(context: TradingAlgorithm, perf: pd.DataFrame) -> None:
    print_statistics(perf)
