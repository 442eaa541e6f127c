"""An enhanced index fund on a signal of your own: here, momentum as a Pipeline factor.

    zipline -e zipline_ssd.extension ingest -b ssd-sample
    zipline -e zipline_ssd.extension \\
        run -f own_signal.py -b ssd-sample -s 2022-01-31 -e 2023-12-29 -o perf.pickle

The factor needs a year of prices before the start. The settings are index_fund.py's, with limits
on beta and size. They were fixed before any result was seen.
"""

import pandas as pd
from zipline import TradingAlgorithm
from zipline.pipeline.factors import Returns

from zipline_ssd import Rebalancer, Settings, print_statistics

SETTINGS = Settings(
    tracking_budget=0.03,
    max_active_beta=0.005,
    max_active_size=0.05,
    max_turnover=0.10,
    fill="next-close",
    cost_bps=10,
    solver="highs",
)


def initialize(context: TradingAlgorithm) -> None:
    # The last twelve months' return, less the last month's, which tends to reverse.
    momentum = (1 + Returns(window_length=252)) / (1 + Returns(window_length=21)) - 1
    Rebalancer(context, SETTINGS, signal=momentum)


def analyze(context: TradingAlgorithm, perf: pd.DataFrame) -> None:
    print_statistics(perf)
