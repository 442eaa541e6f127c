"""Rows that say from when and until when a ticker belongs to something."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.snapshots import date_columns
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.dates import parse_dates
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

ROW_A_STAY = "Give a row for each stay, with its dates under start and end."

# Names that mean the last day in, as CRSP's and Compustat's do, and not the first day out.
_LAST_DAY = ("ending", "mbrenddt", "thru", "through", "thrudate", "lastday", "lastdate")
_START = (
    *columns.START,
    "mbrstartdt",
    "startdt",
    "datefirstadded",
    "firstday",
    "firstdate",
    "effectivefrom",
    "joined",
    "entrydate",
    "addeddate",
    "begindate",
)
_END = (*columns.END, *_LAST_DAY, "enddt", "effectiveto", "left", "exitdate", "removeddate")


def span_mask(spans: pd.DataFrame, sessions: pd.DatetimeIndex, tickers: pd.Index) -> pd.DataFrame:
    """Whether any of a ticker's ``spans`` covers each session: sessions by tickers."""
    mask = np.zeros((len(sessions), len(tickers)), dtype=bool, order="F")
    starts = np.where(spans["start"].isna(), 0, sessions.searchsorted(spans["start"]))
    ends = np.where(spans["end"].isna(), len(sessions), sessions.searchsorted(spans["end"]))
    for column, start, end in zip(tickers.get_indexer(spans["ticker"]), starts, ends, strict=True):
        if column >= 0:
            mask[start:end, column] = True
    return pd.DataFrame(mask, sessions, tickers)


def span_columns(table: Table) -> dict[str, int]:
    """The positions of those of the columns ``start`` and ``end`` that the table has."""
    header = table.header
    found = {"start": columns.find(header, _START), "end": columns.find(header, _END)}
    # Lists of constituents say when each joined the index, which is not when it joined its sector.
    foreign = "added|removed" if table.origin.table == "sectors" else "^$"
    return {
        name: position
        for name, position in found.items()
        if position is not None and not re.search(foreign, header[position].lower())
    }


def read_spans(table: Table, ticker: int) -> pd.DataFrame:
    """``ticker, start, end`` by line, with tickers as written and ``end`` the first day out."""
    origin, dated = table.origin, span_columns(table)
    spans = table.tickers(ticker).to_frame("ticker")
    days = dict(zip(dated, parse_dates(table, list(dated.values()), open_ended=True), strict=True))
    for name in ("start", "end"):
        spans[name] = days.get(name, np.full(len(spans), "NaT", dtype="datetime64[ns]"))
    for position in date_columns(table, {ticker, *dated.values()}):
        name = table.header[position] or f"column {position + 1}"
        if origin.table == "membership" and len(dated) < 2:
            raise origin.error(f"it is not clear what the dates under {name} are. {ROW_A_STAY}")
        origin.warn(f"The dates under {name} were not used. {ROW_A_STAY}")
    for line in spans.index[spans["end"] < spans["start"]][:1]:
        raise origin.error(
            f"{spans.at[line, 'ticker']} ends on {spans.at[line, 'end'].date()}, before it starts "
            f"on {spans.at[line, 'start'].date()}. Correct the dates.",
            line,
        )
    if "end" in dated and _ends_are_last_days(table, table.header[dated["end"]]):
        spans["end"] += pd.Timedelta(days=1)
    if len(empty := spans.index[spans["end"] == spans["start"]]):
        origin.warn(
            f"The end is the first day out, so rows that end on their start cover no day: line "
            f"{some_of(empty)}."
        )
    return spans


def _ends_are_last_days(table: Table, name: str) -> bool:
    origin = table.origin
    if origin.options.end_day or columns.key(name) not in _LAST_DAY:
        return origin.options.end_day == "in"
    origin.tell(
        f"The date under {name} is taken for the last day in. Is it the first day out? "
        + origin.how_to_set("end_day", "out")
    )
    return True
