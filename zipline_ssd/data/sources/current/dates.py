"""The first and the last day of a fetch."""

from collections.abc import Collection
from datetime import date

import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, sessions_between
from zipline_ssd.data.sources.current.stays import FIRST_DAY
from zipline_ssd.errors import DataError

NEW_YORK = "America/New_York"
_YEARS = 7
# The closing auction's prices take some minutes to arrive.
_FINAL = pd.Timedelta(hours=16, minutes=15)
_LEAST_PRICED = 0.9


def now() -> pd.Timestamp:
    """The time in New York."""
    return pd.Timestamp.now(NEW_YORK)


def last_close() -> pd.Timestamp:
    """The last session that has ended."""
    day = (now().tz_localize(None) - _FINAL).normalize()
    return sessions_between(DEFAULT_CALENDAR, day - pd.Timedelta(days=14), day)[-1]


def first_day(start: str | None, close: pd.Timestamp) -> pd.Timestamp:
    """The day that the user asks to start from; by default seven years before ``close``."""
    if start is None:
        return close - pd.DateOffset(years=_YEARS)
    try:
        day = date.fromisoformat(str(start).strip())
    except ValueError:
        raise DataError(f"The start {start!r} is not a date. Write it like 2020-01-31.") from None
    if not FIRST_DAY.year <= day.year or day >= close.date():
        raise DataError(
            f"The start cannot be {day}. Give a day from {FIRST_DAY.year}, when the history of "
            f"members begins, to before the last close, {close:%Y-%m-%d}."
        )
    return pd.Timestamp(day)


def last_full_day(stocks: Collection[pd.DataFrame], close: pd.Timestamp) -> pd.Timestamp:
    """The last day up to ``close`` on which Yahoo has nearly all of the ``stocks`` that trade.

    It can lack the latest bar of many stocks for hours. Orders for that day would pass them over.
    """
    counts = pd.concat([bars["adj_close"] for bars in stocks]).index.value_counts().sort_index()
    counts = counts[:close]
    return counts.index[counts >= _LEAST_PRICED * counts.tail(20).max()][-1]
