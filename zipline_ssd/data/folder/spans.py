"""The sectors and membership tables: what each ticker belongs to, from when and until when."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.dates import parse_dates, readings
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.table import Table, open_table
from zipline_ssd.data.tables.tickers import match_tickers, ticker_column
from zipline_ssd.text import some_of

_NUMBERED_SECTOR = re.compile(r"(tags?|sector|subset)\d+")


def no_sectors() -> pd.DataFrame:
    """The sectors of a market that has none."""
    types = {"ticker": object, "sector": object, "start": "M8[ns]", "end": "M8[ns]"}
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})


def read_sectors(origin: Origin, tickers: pd.Index) -> tuple[pd.DataFrame, set[str]]:
    """``ticker, sector, start, end`` for the priced ``tickers``, and every sector named."""
    first_sector = (*columns.SECTOR, "tags1", "tag1", "sector1", "subset1")
    table = open_table(origin, {"ticker": columns.TICKER, "sector": first_sector}, tickers)
    spans = _spans(table, tickers)
    used = [
        position
        for position, name in enumerate(table.header)
        if position == columns.find(table.header, first_sector)
        or _NUMBERED_SECTOR.fullmatch(columns.key(name))
    ]
    origin.tell(f"Sectors are from {some_of(table.header[position] for position in used)}.")
    rows = pd.concat([spans.assign(sector=table.texts(position)) for position in used])
    # NA is as likely North America as no value.
    named = np.array([name == "NA" or not is_missing(name) for name in rows["sector"]], bool)
    rows = rows[named]
    if rows.empty:
        raise origin.error("it gives no ticker a sector. Fill it in, or remove the file.")
    rows = rows.assign(sector=_one_spelling_each(origin, rows["sector"]))
    priced = _priced_rows(origin, rows, tickers, "Tickers without prices were left out")
    priced = priced[["ticker", "sector", "start", "end"]].drop_duplicates()
    open_starts = priced[priced["end"].isna()].groupby("ticker")["start"].nunique()
    if len(moved := open_starts.index[open_starts > 1]):
        origin.warn(
            f"These join a second sector and never leave the first, so they are in both: "
            f"{some_of(moved)}. If they moved, give the earlier row an end."
        )
    return priced.sort_values(["ticker", "start"], ignore_index=True), set(rows["sector"])


def read_membership(origin: Origin, tickers: pd.Index) -> pd.DataFrame:
    """``ticker, start, end`` for the priced ``tickers``."""
    table = open_table(origin, {"ticker": columns.TICKER}, tickers)
    spans = _spans(table, tickers)
    if spans.empty:
        raise origin.error("it lists no members. Fill it in, or remove the file.")
    problem = "Members without prices were left out, which may flatter the results"
    return _priced_rows(origin, spans, tickers, problem)


def span_mask(spans: pd.DataFrame, sessions: pd.DatetimeIndex, tickers: pd.Index) -> pd.DataFrame:
    """Whether any of a ticker's ``spans`` covers each session: sessions by tickers."""
    mask = np.zeros((len(sessions), len(tickers)), dtype=bool, order="F")
    starts = np.where(spans["start"].isna(), 0, sessions.searchsorted(spans["start"]))
    ends = np.where(spans["end"].isna(), len(sessions), sessions.searchsorted(spans["end"]))
    for column, start, end in zip(tickers.get_indexer(spans["ticker"]), starts, ends, strict=True):
        if column >= 0:
            mask[start:end, column] = True
    return pd.DataFrame(mask, sessions, tickers)


def _spans(table: Table, tickers: pd.Index) -> pd.DataFrame:
    origin, header = table.origin, table.header
    ticker = columns.find(header, columns.TICKER) or 0
    written = ticker_column(table, ticker)
    matches = match_tickers(origin, written, tickers)
    spans = pd.DataFrame({"ticker": [matches.get(name, name) for name in written]}, written.index)
    found = {"start": columns.find(header, columns.START), "end": columns.find(header, columns.END)}
    # Lists of constituents say when each joined the index, which is not when it joined its sector.
    if origin.table == "sectors":
        found = {
            name: None if k is None or re.search("added|removed", header[k].lower()) else k
            for name, k in found.items()
        }
    dated = {name: position for name, position in found.items() if position is not None}
    days = dict(zip(dated, parse_dates(table, list(dated.values()), open_ended=True), strict=True))
    for name in found:
        spans[name] = days.get(name, np.full(len(spans), "NaT", dtype="datetime64[ns]"))
    if len(dated) < len(found):
        _report_unused_dates(table, {ticker, *dated.values()})
    for line in spans.index[spans["end"] < spans["start"]][:1]:
        raise origin.error(
            f"{written[line]} ends on {spans.at[line, 'end'].date()}, before it starts on "
            f"{spans.at[line, 'start'].date()}. Correct the dates.",
            line,
        )
    if len(empty := spans.index[spans["end"] == spans["start"]]):
        origin.warn(
            f"The end is the first day out, so rows that end on their start cover no day: line "
            f"{some_of(empty)}."
        )
    return spans


def _report_unused_dates(table: Table, used: set[int]) -> None:
    for position, name in enumerate(table.header):
        texts = [] if position in used else table.distinct(position)[1]
        filled = [text for text in texts if not is_missing(text)][:20]
        if filled and all(readings(text, False) for text in filled):
            remedy = "Give a row for each stay, with its dates under start and end."
            if table.origin.table == "membership":
                raise table.origin.error(
                    f"it is not clear what the dates under {name} are. {remedy}"
                )
            table.origin.warn(f"The dates under {name} were not used. {remedy}")


def _priced_rows(origin: Origin, rows: pd.DataFrame, tickers: pd.Index, loss: str) -> pd.DataFrame:
    priced = rows["ticker"].isin(tickers)
    unknown = some_of(rows["ticker"][~priced].unique())
    if not priced.any():
        raise origin.error(
            f"none of its tickers ({unknown}) has prices, which are for {some_of(tickers)}. Spell "
            "them alike."
        )
    if unknown:
        origin.warn(f"{loss}: {unknown}.")
    return rows[priced]


def _one_spelling_each(origin: Origin, names: pd.Series) -> pd.Series:
    """Sector names with differences of case and spacing resolved to the commonest spelling."""
    usual: dict[str, str] = {}
    chosen = {}
    for name in names.value_counts(sort=False).sort_values(ascending=False, kind="stable").index:
        # Other punctuation tells subsets apart, as with the ratings A+ and A-.
        chosen[name] = usual.setdefault(
            re.sub(r"[ _]|(?<=\w)-(?=\w)|\.$", "", name.casefold()), name
        )
    if merged := [f"{old} as {new}" for old, new in chosen.items() if old != new]:
        origin.warn(f"Spellings of one sector were merged: {some_of(merged)}.")
    return names.map(chosen)
