"""The members' recent returns, further back than the window, for estimates of weights and risk."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from zipline_ssd.strategy.window import Window, once_a_window

MOST_RETURNS = 252
_controller = cache(ThreadpoolController)


@dataclass(frozen=True, eq=False)
class History:
    """Up to ``MOST_RETURNS`` returns of every member with a recent close, eligible or not.

    Attributes
    ----------
    returns
        Days by ``tickers``. A return that a stock lacks is the mean of its sector's.
    observed
        Which of them are the stock's own.
    members
        Which of ``tickers`` are in the index. The others are there because they are held.
    index
        The market index's returns, NaN where it has none.
    """

    tickers: pd.Index
    returns: np.ndarray
    observed: np.ndarray
    members: np.ndarray
    index: np.ndarray


@once_a_window
def history(window: Window) -> History:
    market = window.market
    closes = window.recent(market.prices, MOST_RETURNS).to_numpy()
    members = market.members.loc[window.date].to_numpy()
    current = (members | window.held) & ~np.isnan(closes[-1])
    closes, tickers, members = closes[:, current], market.prices.columns[current], members[current]
    levels = window.recent(market.benchmark, MOST_RETURNS).to_numpy()
    returns, index = closes[1:] / closes[:-1] - 1, levels[1:] / levels[:-1] - 1
    traded = ~np.isnan(returns[:, members]).all(axis=1)
    returns, index = returns[traded], index[traded]
    missing = np.isnan(returns)
    filled = returns
    if missing.any():
        # Parts before the whole, which serves a stock in no sector, or alone in one.
        for group in [*window.in_sectors(tickers)[~window.whole], np.ones(len(tickers), bool)]:
            if missing[:, group].any():
                counts = (~missing[:, group & members]).sum(axis=1)
                sums = np.nansum(returns[:, group & members], axis=1)
                means = sums / np.where(counts, counts, np.nan)
                filled = np.where(np.isnan(filled) & group, means[:, None], filled)
    return History(tickers, filled, ~missing, members, index)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a pool, and on small matrices the two fight over the cores.

    It also keeps rounding, and so a backtest, the same however many workers share the machine.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield
