"""Making calendars other than New York's hold up in zipline."""

import json
from contextlib import suppress
from datetime import time
from pathlib import Path
from typing import Any

import exchange_calendars
import pandas as pd
from exchange_calendars import ExchangeCalendar
from zipline import TradingAlgorithm
from zipline.utils.paths import data_root

from zipline_ssd.data.store import MANIFEST
from zipline_ssd.plugin.seam import unknown_zipline

# zipline itself starts these on a fixed date.
_FIXED_STARTS = ("XNYS", "CMES", "us_futures")
_SPAN = "minute_equities.bcolz/metadata.json"
_kept_starts: dict[str, pd.Timestamp] = {}


def keep_calendar_starts(bundle: Path | None = None) -> None:
    """Let each calendar reach back as far as our ingestions need: those of ``bundle``, or all.

    A calendar starts twenty years before today. zipline asks it for an ingestion's first session,
    and so could not open a long one after the day that it was made.
    """
    folder, pattern = (bundle, "*") if bundle else (Path(data_root()), "*/*")
    for manifest in folder.glob(f"{pattern}/{MANIFEST}"):
        # An ingestion that is damaged gets its message when it is used.
        with suppress(OSError, ValueError, KeyError, exchange_calendars.errors.CalendarError):
            span = json.loads((manifest.parent / _SPAN).read_bytes())
            _start_by(span["calendar_name"], pd.Timestamp(span["start_session"]))


def _start_by(name: str, start: pd.Timestamp) -> None:
    if name in _FIXED_STARTS or start >= _kept_starts.get(name, ExchangeCalendar.default_start()):
        return
    # Asking for other dates also makes exchange_calendars forget the instance that it has cached.
    usual = type(exchange_calendars.get_calendar(name, start, start + pd.Timedelta(days=30)))
    _kept_starts[name] = start

    # Every bundle gets these calendars, and those of a subclass made here could not be pickled.
    def make(start: pd.Timestamp | None = None, **options: Any) -> ExchangeCalendar:
        return usual(start=start or _kept_starts[name], **options)

    exchange_calendars.register_calendar_type(name, make, force=True)


def close_before_midnight(context: TradingAlgorithm) -> None:
    """On a calendar that never closes, such as 24/7, end the run's sessions at 23:59.

    zipline takes the midnight that ends one session for the next session's date, and that date for
    a minute of the session before. Prices, delistings and Pipeline would each be a day out.
    """
    calendar = context.trading_calendar
    if calendar.closes.iloc[0].tz_localize(None) != calendar.first_session + pd.Timedelta(days=1):
        return
    hours = {"close_times": ((None, time(23, 59)),), "close_offset": 0}
    kind = type(type(calendar).__name__, (type(calendar),), hours)
    closing = kind(calendar.first_session, calendar.last_session, calendar.side)
    is_earlier = closing.closes.iloc[0] == calendar.closes.iloc[0] - pd.Timedelta(minutes=1)
    if not (is_earlier and "trading_calendar" in vars(context.data_portal)):
        raise unknown_zipline(f"does not let the sessions of {calendar.name} end before midnight")
    context.trading_calendar = context.data_portal.trading_calendar = closing
