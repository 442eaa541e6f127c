"""Standard SSD: hold the stocks that best dominate the market index, within sector bounds.

    zipline -e zipline_ssd.extension ingest -b ssd-sample
    zipline -e zipline_ssd.extension -x ssd.band=0.1 \\
        run -f standard_ssd.py -b ssd-sample -s 2022-01-03 -e 2023-12-29 -o perf.pickle

Each -x ssd.NAME=VALUE overrides a setting; `zipline-ssd backtest --help` lists them.
"""

import pandas as pd
from zipline import TradingAlgorithm

from zipline_ssd import Rebalancer, Settings, print_statistics


def initialize(context: TradingAlgorithm) -> None:
    Rebalancer(context, Settings(model="standard"))


def analyze(context: TradingAlgorithm, perf: pd.DataFrame) -> None:
    print_statistics(perf)
