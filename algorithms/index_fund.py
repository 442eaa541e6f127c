"""An enhanced index fund: subset SSD within a tracking budget of 3% a year.

    zipline -e zipline_ssd.extension ingest -b ssd-sample
    zipline -e zipline_ssd.extension \\
        run -f index_fund.py -b ssd-sample -s 2022-01-03 -e 2023-12-29 -o perf.pickle

It uses the data's index weights, or else estimates them. The values are round, ordinary ones. They
were not tuned on any result.
"""

import pandas as pd
from zipline import TradingAlgorithm

from zipline_ssd import Rebalancer, Settings, print_statistics

SETTINGS = Settings(
    tracking_budget=0.03,
    max_turnover=0.10,
    fill="next-close",
    cost_bps=10,
    solver="highs",
)


def initialize(context: TradingAlgorithm) -> None:
    Rebalancer(context, SETTINGS)


def analyze(context: TradingAlgorithm, perf: pd.DataFrame) -> None:
    print_statistics(perf)
