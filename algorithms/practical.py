"""Subset SSD as a fund could have traded it: a day late, at a cost, and within limits.

    zipline -e zipline_ssd.extension ingest -b ssd-sample
    zipline -e zipline_ssd.extension \\
        run -f practical.py -b ssd-sample -s 2022-01-03 -e 2023-12-29 -o perf.pickle

The values are round, ordinary ones. They were not tuned on any result.
"""

import pandas as pd
from zipline import TradingAlgorithm

from zipline_ssd import Rebalancer, Settings, print_statistics

SETTINGS = Settings(
    fill="next-close",
    cost_bps=10,
    max_weight=0.05,
    max_turnover=0.20,
    targets="implied",
)


def initialize(context: TradingAlgorithm) -> None:
    Rebalancer(context, SETTINGS)


def analyze(context: TradingAlgorithm, perf: pd.DataFrame) -> None:
    print_statistics(perf)
