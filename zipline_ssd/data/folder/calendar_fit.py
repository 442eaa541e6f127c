"""Placing dated tables on a trading calendar."""

import numpy as np
import pandas as pd

from zipline_ssd.data.calendars import fitting_calendar, sessions_between
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import NOT_DAILY
from zipline_ssd.data.tables.options import how_to_set
from zipline_ssd.text import some_of


def listed_days(days: pd.DatetimeIndex, most: int = 3) -> str:
    """The first few of ``days``, for a message."""
    return some_of(days.date, most)


def usual_step(levels: pd.Series) -> int:
    """How many sessions there usually are from one of ``levels`` to the next: 1 if it is daily."""
    steps = np.diff(np.flatnonzero(~np.isnan(levels.to_numpy())))
    return int(np.median(steps)) if len(steps) > 2 else 1


def report_sparse_stocks(origin: ReadContext, prices: pd.DataFrame) -> None:
    """Warn of the stocks whose closes are not daily, though others' are."""
    sparse = prices.columns[np.isnan(prices.to_numpy()).mean(axis=0) > 0.4]
    steps = {ticker: step for ticker in sparse if (step := usual_step(prices[ticker])) > 1}
    if steps:
        names = some_of(f"{ticker} (about every {step} sessions)" for ticker, step in steps.items())
        origin.warn(
            f"These stocks' closes are not daily: {names}. They can be bought only on days with a "
            "close, and look riskless on the days between. Give daily closes, or remove them."
        )


def find_sessions(origin: ReadContext, prices: pd.DataFrame, calendar: str) -> pd.DatetimeIndex:
    """The sessions from the first price to the last, if prices are daily and fit ``calendar``."""
    values = prices.to_numpy()
    priced = ~np.isnan(values).all(axis=1)
    days = prices.index[priced]
    if len(days) > 3 and np.median(np.diff(days)) >= np.timedelta64(5, "D"):
        raise origin.error(
            f"its dates ({listed_days(days)}) are not daily. Give a close for each trading day. "
            + NOT_DAILY
        )
    sessions = sessions_between(calendar, days[0], days[-1])
    closed, missing = days.difference(sessions), sessions.difference(days)
    # Padding for a holiday repeats the day before. New prices mean that some market was open.
    fresh = [
        prices.index[row]
        for row in prices.index.get_indexer(closed)
        if row == 0 or (np.abs(values[row] - values[row - 1]) > 0).any()
    ]
    # Stray rows alone do not show another calendar. Its own holidays, which leave gaps, do.
    both_ways = min(len(fresh), len(missing)) >= max(2, 0.005 * len(sessions))
    if both_ways or len(fresh) > max(2, 0.1 * len(sessions)) or len(closed) == len(days):
        gaps = f", and none on days when it was open ({listed_days(missing)})" * bool(len(missing))
        raise origin.error(
            f"it does not follow the {calendar} calendar. It has prices on days when that exchange "
            f"was closed ({listed_days(pd.DatetimeIndex(fresh))}){gaps}. Name its exchange. "
            + how_to_set("calendar", fitting_calendar(days) or "CODE")
        )
    if len(closed):
        remedy = " If the exchange is another, name it. " + how_to_set("calendar", "CODE")
        origin.warn(
            f"Rows on days when {calendar} was closed were left out: {listed_days(closed)}."
            + remedy * bool(fresh)
        )
    kept = days.difference(closed)
    sessions = sessions[(sessions >= kept[0]) & (sessions <= kept[-1])]
    if len(missing := sessions.difference(kept)):
        text = f"No stock has a price on these {calendar} sessions: {listed_days(missing)}."
        origin.warn(text, "gaps-in-prices")
    return sessions
