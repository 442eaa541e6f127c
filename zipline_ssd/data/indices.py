"""Indices built from their members' prices."""

import numpy as np
import pandas as pd

FIRST_LEVEL = 100.0


def build_index(
    prices: pd.DataFrame, members: pd.DataFrame, factors: pd.Series | None = None
) -> pd.Series:
    """The levels of an index, using on each day only what was known by then.

    A day's return is taken over the stocks that have a close that day and were members at their
    previous close, however long a halt lay between. With factors ``G`` it is
    ``sum(G * P[t]) / sum(G * P[t - 1])``; without, the mean of ``P[t] / P[t - 1]``.

    Parameters
    ----------
    prices, members
        Sessions by tickers.
    factors
        Each ticker's factor, such as its shares outstanding. A stock without one is left out.

    Returns
    -------
    pandas.Series
        Levels from 100, NaN on days when no member has a price.
    """
    closes, inside = prices.to_numpy(), members.to_numpy()
    priced = ~np.isnan(closes)
    # Zero marks a close outside the index, so that carrying forward does not skip over it.
    previous = pd.DataFrame(closes * inside).ffill().shift().to_numpy()
    if factors is None:
        units = 1 / np.where(previous > 0, previous, np.nan)
    else:
        units = factors.reindex(prices.columns).to_numpy()
    counted = priced & (previous > 0) & (units > 0)
    now = np.where(counted, units * closes, 0).sum(axis=1)
    before = np.where(counted, units * previous, 0).sum(axis=1)
    growth = np.divide(now, before, out=np.ones_like(now), where=before > 0)
    levels = pd.Series(FIRST_LEVEL * growth.cumprod(), index=prices.index)
    return levels.where((before > 0) | (priced & inside).any(axis=1))
