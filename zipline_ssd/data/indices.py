"""Indices built from their members' prices and weights."""

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP

FIRST_LEVEL = 100.0


def build_index(
    prices: pd.DataFrame,
    members: pd.DataFrame,
    factors: pd.Series | pd.DataFrame | None = None,
    listed: bool = False,
) -> pd.Series:
    """The levels of an index from 100, NaN where no member has a price, without hindsight.

    A day's return is taken over the stocks that have a close that day and were members at their
    previous close. With factors ``G`` it is ``sum(G * P[t]) / sum(G * P[t - 1])``; without, the
    mean of ``P[t] / P[t - 1]``. The move across a gap of over ``MAX_GAP`` sessions counts only for
    a stock that stayed a member, since another company may have taken its ticker.

    Parameters
    ----------
    prices, members
        Sessions by tickers.
    factors
        Each ticker's factor, such as its shares outstanding; or a table of those that hold from
        each close. A stock without one is left out.
    listed
        ``members`` is right also on days without a price, as it is when a table lists them.
    """
    closes, inside = prices.to_numpy(), members.to_numpy()
    priced = ~np.isnan(closes)
    # Zero marks a close outside the index, so that carrying forward does not skip over it.
    previous = pd.DataFrame(closes * inside).ffill().shift().to_numpy()
    if factors is None:
        units = 1 / np.where(previous > 0, previous, np.nan)
    elif isinstance(factors, pd.Series):
        units = factors.reindex(prices.columns).to_numpy()
    else:
        units = factors[prices.columns].shift().to_numpy()
    outside = ~inside & (priced | listed)
    counted = priced & (previous > 0) & (units > 0) & ~_left_in_a_long_gap(priced, outside)
    now = np.where(counted, units * closes, 0).sum(axis=1)
    before = np.where(counted, units * previous, 0).sum(axis=1)
    growth = np.divide(now, before, out=np.ones_like(now), where=before > 0)
    levels = pd.Series(FIRST_LEVEL * growth.cumprod(), index=prices.index)
    return levels.where((before > 0) | (priced & inside).any(axis=1))


def _left_in_a_long_gap(priced: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Marks each close that ends a long gap in which, or at whose end, the stock was outside."""
    left = np.zeros(priced.shape, dtype=bool)
    for row, column in np.argwhere(priced[1:] & ~priced[:-1]):
        gap = priced[row::-1, column].argmax()
        left[row + 1, column] = gap > MAX_GAP and outside[row + 1 - gap : row + 2, column].any()
    return left


def closes_on(prices: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The close that a weight of each of ``dates`` drifts from: the latest, or else the first."""
    return prices.ffill().bfill().iloc[rows_on(prices.index, dates)].set_axis(dates)


def daily_factors(weights: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """What multiplies each price from each close to the next, shaped like ``prices``.

    Days before the first date of ``weights`` get that date's factors, which is hindsight.
    """
    factors = weights.reindex(columns=prices.columns) / closes_on(prices, weights.index)
    eves = (prices.index[1:] - pd.Timedelta(days=1)).append(prices.index[-1:])
    return factors.iloc[rows_on(weights.index, eves)].set_axis(prices.index)


def rows_on(index: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> np.ndarray:
    """The position in ``index`` of the latest day up to each of ``dates``, or else 0."""
    return (index.searchsorted(dates, side="right") - 1).clip(0)
