"""Tables that give each stock a number on some dates: a signal's scores, and volumes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.calendars import calendar_between
from zipline_ssd.data.folder.constituents.stock_lists import (
    Matrix,
    as_priced,
    dated_tickers,
    file_date,
    open_list,
    report_rivals,
    with_prices,
)
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import clock_times, moments, settle_date_order
from zipline_ssd.data.tables.detection import date_columns
from zipline_ssd.data.tables.numerals import amounts_in, numbers_among, parse_numbers
from zipline_ssd.data.tables.roles import is_unnamed
from zipline_ssd.data.tables.table import Table, by_date_and_ticker
from zipline_ssd.text import counted, some_of

_CLOCK = re.compile(r"\d\d?:\d\d")


def read_signal(
    origin: ReadContext, prices: pd.DataFrame, calendar: str
) -> pd.DataFrame | pd.Series:
    """``Market.signal``, from ``date, ticker, score`` or from a column a ticker."""
    scores = _by_date_and_ticker(origin, prices, "score", calendar).dropna(how="all")
    stocks = counted(scores.shape[1], "stock")
    if scores.index.hasnans:
        origin.warn(
            f"Its scores for {stocks} have no date, so they hold throughout, and a backtest that "
            "uses them has hindsight. Add a column date, with the day on which each was known.",
            "signal-with-hindsight",
        )
        return scores.iloc[0].rename(None)
    first, last = scores.index[[0, -1]].date
    origin.tell(f"It scores {stocks} on {counted(len(scores), 'date')} from {first} to {last}.")
    if scores.index[0] > prices.index[-1]:
        origin.warn("Every score is dated after the last close, so no decision can use one.")
    return scores


def read_volumes(origin: ReadContext, prices: pd.DataFrame) -> pd.DataFrame:
    """``Market.volumes``, from a table of their own."""
    volumes = _by_date_and_ticker(origin, prices, "volume")
    if not volumes.index.isin(prices.index).any():
        raise origin.error("none of its dates has prices. Give volumes by date and ticker.")
    for row, column in np.argwhere(volumes.to_numpy() < 0)[:1]:
        raise origin.error(
            f"the volume of {volumes.columns[column]} on {volumes.index[row].date()} is negative. "
            "Correct it, or leave it empty."
        )
    return volumes


def _by_date_and_ticker(
    origin: ReadContext, prices: pd.DataFrame, role: str, calendar: str = ""
) -> pd.DataFrame:
    """The priced tickers' numbers, by ascending date; in one row, NaT, if undated.

    With a ``calendar``, a number that has a time is of the first close by which it was known.
    """
    tickers = prices.columns
    table = open_list(origin, ("ticker", role), tickers, [role])
    if isinstance(table, Matrix):
        table, days, named = table
        values = parse_numbers(table, named, percent=True, counts=named)
        rows, places = np.nonzero(~np.isnan(values))
        written, values = [table.header[k] for k in named], values[rows, places]
    else:
        listed = _long_rows(table, role)
        places, written = pd.factorize(listed["ticker"])
        days, values = listed["date"].to_numpy(), amounts_in(table, table.plan.columns[role])
        rows = np.flatnonzero(~np.isnan(values))
        places, values = places[rows], values[rows]
    names = as_priced(origin, pd.Series(written), tickers)
    own, priced = tickers.get_indexer(names), with_prices(origin, names, tickers)[places]
    if not priced.any():
        raise origin.error(f"it gives no number to any of {some_of(tickers)}. Fill it in.")
    rows, columns, values = rows[priced], own[places][priced], values[priced]
    if calendar and (timed := _times(table, days, prices.index, calendar)) is not None:
        days, times = timed
        latest = pd.Series(times[rows]).groupby([days[rows], columns]).transform("max")
        kept = ~(times[rows] < latest).to_numpy()
        rows, columns, values = rows[kept], columns[kept], values[kept]
    dates, codes = np.unique(days, return_inverse=True)
    lines = replace(table, header=[], body=table.body.iloc[rows, :0])
    cells = codes[rows] * len(tickers) + columns
    (numbers,) = by_date_and_ticker(lines, (dates, tickers), cells, values[:, None])
    return numbers.dropna(axis=1, how="all")


def _times(
    table: Table, days: np.ndarray, sessions: pd.DatetimeIndex, calendar: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """``days``, moved on where timed after a close, and each row's moment; None if untimed."""
    if "date" not in table.plan.columns or not (written := clock_times(table)).any():
        return None
    exchange = calendar_between(calendar, sessions[0], sessions[-1])
    times, closes = moments(table, days, written, exchange.tz), exchange.closes.dt.tz_localize(None)
    # The last close that each row missed; it is of the day after at the earliest.
    missed = closes.searchsorted(times) - 1
    earliest = closes.index.to_numpy()[missed] + np.timedelta64(1, "D")
    is_late = ~np.isnat(times) & (missed >= 0) & (earliest > days)
    if is_late.any():
        table.origin.tell(f"Rows timed after a close count from the next day: {is_late.sum():,}.")
    # A row without a time is the last word of its day.
    ends = days + np.timedelta64(2, "D")
    return np.where(is_late, earliest, days), np.where(np.isnat(times), ends, times)


def _long_rows(table: Table, role: str) -> pd.DataFrame:
    """`dated_tickers`, once it is clear which columns have the dates and the numbers."""
    origin, plan = table.origin, table.plan
    dated = date_columns(table, plan.spare)
    if plan.is_open("date") and len(dated) > 1:
        raise plan.question(origin, "it is not clear when each number was known.", date=dated)
    if plan.is_open("date") and dated:
        plan.give("date", dated[0])
        settle_date_order(table, dated)
    if role == "score" and plan.is_open("time"):
        timed = [k for k in plan.spare if any(map(_CLOCK.match, table.distinct(k)[1][:20]))]
        if timed:
            plan.give("time", timed[0])
    plan.tell(origin)
    named = [k for k in plan.spare if not is_unnamed(table.header[k])]
    report_rivals(table, role, [k for k in named if k in dated or numbers_among(table, [k])])
    return dated_tickers(table, None if "date" in plan.columns else file_date(table))
