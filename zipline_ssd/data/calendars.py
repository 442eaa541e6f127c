"""Trading calendars and their sessions."""

import copy
import inspect
from functools import lru_cache

import exchange_calendars
import numpy as np
import pandas as pd
from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

from zipline_ssd.errors import DataError

DEFAULT_CALENDAR = "XNYS"

_LARGEST = ("XNYS", "XLON", "XETR", "XPAR", "XSWX", "XTSE", "XASX", "XTKS", "XHKG", "XSHG", "24/5")


def calendar_name(name: str) -> str:
    """The canonical name of a calendar given by its code or an alias, such as ``NYSE``."""
    known = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if name.upper() not in known:
        raise DataError(
            f"There is no calendar {name!r}. Use an exchange_calendars code, such as XNYS "
            "(New York), XLON (London), XETR (Xetra), XTKS (Tokyo) or 24/5 (every weekday)."
        )
    return exchange_calendars.resolve_alias(known[name.upper()])


def sessions_between(calendar: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    """The sessions of ``calendar`` from ``first`` to ``last``, both included."""
    if calendar == "XNYS":
        days = _by_rules(XNYSExchangeCalendar, first, last)
    else:
        days = calendar_between(calendar, first, last).sessions
    return pd.DatetimeIndex(days[days <= last].to_numpy("datetime64[ns]"))


def calendar_between(
    name: str, first: pd.Timestamp, last: pd.Timestamp
) -> exchange_calendars.ExchangeCalendar:
    """The calendar from ``first`` to ``last``, or a few days more."""
    try:
        # A calendar cannot start and end on the same day.
        end = max(last, first + pd.Timedelta(days=7))
        return exchange_calendars.get_calendar(name, start=first, end=end)
    except (ValueError, exchange_calendars.errors.CalendarError) as error:
        raise DataError(
            f"The {name} calendar does not cover {first:%Y-%m-%d} to {last:%Y-%m-%d}: "
            f"{error} Shorten the data, or choose another calendar, such as 24/5."
        ) from error


def fitting_calendar(days: pd.DatetimeIndex) -> str | None:
    """The calendar whose sessions are most like the last year of ``days``, if one nearly fits."""
    days = days[-250:]
    kinds, misfits = [exchange_calendars.ExchangeCalendar], {}
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    for kind in kinds:
        if not inspect.isabstract(kind) and kind.name in exchange_calendars.get_calendar_names():
            misfits[kind.name] = len(_by_rules(kind, days[0], days[-1]).symmetric_difference(days))
    # Neighbouring exchanges share their holidays, so the largest comes first.
    best = min(misfits, key=lambda name: (misfits[name], name not in _LARGEST, name))
    return best if misfits[best] <= 0.01 * len(days) else None


@lru_cache
def _by_rules(
    kind: type[exchange_calendars.ExchangeCalendar], first: pd.Timestamp, last: pd.Timestamp
) -> pd.DatetimeIndex:
    # Constructing a calendar works out holidays up to 2200 and every opening time, which takes
    # longer than reading five years of prices. Its rules alone need no construction.
    rules = object.__new__(kind)
    closed = list(rules.adhoc_holidays)
    for holiday in rules.regular_holidays.rules if rules.regular_holidays else ():
        if holiday.end_date is None or holiday.end_date >= first:
            # pandas works a rule out from its own start, however long before ours that is.
            recent = copy.copy(holiday)
            recent.start_date = max(holiday.start_date or first, first)
            closed.extend(recent.dates(first, last))
    holidays = [pd.Timestamp(day).date() for day in closed]
    days = pd.date_range(first, last)
    return days[np.is_busday(days.to_numpy("datetime64[D]"), rules.weekmask, holidays)]
