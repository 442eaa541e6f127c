"""Making or updating a data folder with the S&P 500 up to the last close."""

from dataclasses import replace
from datetime import date
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from rich.console import Console

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, sessions_between
from zipline_ssd.data.sources.current import storage
from zipline_ssd.data.sources.current.record import NEW_YORK, Record, as_files, from_files
from zipline_ssd.data.sources.current.stays import FIRST_DAY
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError

_EXTRA = ("yfinance", "curl_cffi", "lxml")
_YEARS = 7
# The closing auction's prices take some minutes to arrive.
_FINAL = pd.Timedelta(hours=16, minutes=15)


def update_folder(
    folder: str | Path, start: str | None = None, show_progress: bool = True
) -> list[Diagnostic]:
    """Make ``folder``, or bring it up to the last close.

    Parameters
    ----------
    folder
        A new folder, or one that this function has made.
    start
        The first day, such as ``2015-01-01``. By default the folder's own, or seven years ago.
    show_progress
        Say on standard error how the work is going.

    Returns
    -------
    list of Diagnostic
        What was fetched, and warnings of what was not.

    Raises
    ------
    DataError
        If today's members or their prices cannot be had, or the folder holds a user's own tables.
        Its tables are then as they were.
    """
    if not all(map(find_spec, _EXTRA)):
        raise DataError('Fetching needs an extra. Run: pip install "zipline-ssd[yahoo]"')
    from zipline_ssd.data.sources.current.fetching import fetch_record
    from zipline_ssd.data.sources.current.gathering import Journal

    folder = Path(folder).expanduser()
    close = last_close()
    first = first_day(start, close)
    console = Console(stderr=True, highlight=False, quiet=not show_progress)
    try:
        with storage.opened(folder) as written:
            old = from_files(written) if written else Record(first)
            if start is not None:
                old = replace(old, start=min(old.start, first))
            journal = Journal(folder / storage.JOURNAL, old.start, close)
            record, said, unanswered = fetch_record(old, close, journal, console)
            storage.publish(folder, written, as_files(record))
            # With nothing newer to be had, the next fetch need ask only for what failed.
            if not (unanswered and record.close == close):
                journal.discard()
    except OSError as error:
        raise DataError(
            f"{folder} could not be written: {error}. Its tables are unchanged. Check permissions "
            "and free space, close its files in other programs, and fetch again."
        ) from error
    if start is not None and old.start < first:
        kept = f"The folder keeps its earlier days, from {old.start:%Y-%m-%d}."
        said.append(Diagnostic("fetched", kept))
    return said


def as_lines(said: list[Diagnostic]) -> list[str]:
    """What `update_folder` returned, for a terminal."""
    return ["Warning: " * each.warning + each.sentence for each in said]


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
