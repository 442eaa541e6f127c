"""What the index holds at a close, from dated weights or from constant factors."""

from dataclasses import dataclass
from datetime import date as Date

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP, Market
from zipline_ssd.errors import DataError

# The share of the index that may lack a price before a user is warned.
MOST_UNPRICED = 0.05


@dataclass(frozen=True)
class KnownWeights:
    """The index's weights at one close.

    Attributes
    ----------
    weights
        By ticker, positive and summing to 1.
    as_of
        The date of the weights that they have drifted from; the day itself for factors.
    unpriced
        The share of the index that has no price, and over which ``weights`` were rescaled.
    """

    weights: pd.Series
    as_of: pd.Timestamp
    unpriced: float


def known_weights(market: Market, date: pd.Timestamp | Date | str) -> KnownWeights | None:
    """The index's weights on ``date``, from nothing dated later. None if there are none by then.

    A stock has no weight once it is no member, or has had no close for over ``MAX_GAP`` sessions.
    """
    day, given = _as_day(date), market.index_weights
    row = market.sessions.searchsorted(day, side="right") - 1
    if given is None or row < 0:
        return None
    past = market.prices.iloc[: row + 1]
    closes = _filled_row(past.iloc[-MAX_GAP - 1 :], -1)
    outside = past.columns[~market.members.iloc[row].to_numpy()]
    if isinstance(given, pd.Series):
        as_of, factors = day, given
        stated = given * _filled_row(past, -1)
    else:
        latest = given.index.searchsorted(day, side="right") - 1
        if latest < 0:
            return None
        as_of, stated = given.index[latest], given.iloc[latest]
        factors = stated / _filled_row(past, rows_on(past.index, given.index)[latest])
        # Weights of a weekend are newer than the membership at the close before.
        outside = outside[: 0 if as_of > past.index[-1] else None]
    stated = stated[(stated > 0) & ~stated.index.isin(outside)]
    values = (factors * closes).reindex(stated.index)
    if values.isna().all():
        return None
    unpriced = float(stated[values.isna()].sum() / stated.sum())
    return KnownWeights((values.dropna() / values.sum()).rename(None), as_of, unpriced)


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


def _filled_row(prices: pd.DataFrame, row: int) -> pd.Series:
    """One row of `closes_on`, without filling the columns that need no filling."""
    values = prices.to_numpy()
    closes = values[row].copy()
    lacking = np.isnan(closes)
    if lacking.any():
        closes[lacking] = pd.DataFrame(values[:, lacking]).ffill().bfill().to_numpy()[row]
    return pd.Series(closes, prices.columns)


def _as_day(date: pd.Timestamp | Date | str) -> pd.Timestamp:
    try:
        day = pd.Timestamp(date)
    except (TypeError, ValueError):
        day = pd.NaT
    if pd.isna(day):
        raise DataError(f"{date!r} is not a date. Write it like 2024-01-31.")
    return day.tz_localize(None).normalize()
