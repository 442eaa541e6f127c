"""A file of current holdings."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_ssd.data.brokers import vocabulary
from zipline_ssd.data.brokers.lots import redundant_lots, same_shares
from zipline_ssd.data.brokers.other_rows import LeftOut
from zipline_ssd.data.brokers.sections import Section, position_sections, split_sections
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.notes import Origin, raise_warnings
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.options import load_options
from zipline_ssd.data.tables.raw_rows import Grid, Row
from zipline_ssd.data.tables.table import Table, refuse_namesakes
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import some_of

_ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")


def read_holdings(path: str | Path, tickers: Iterable[str], **options: str | None) -> pd.Series:
    """Read a table of ``ticker, shares``, or a broker's export of positions.

    Cash, totals, options, bonds and lots that another row sums are left out, and named in
    warnings. Accounts are added up. A header alone means no holdings.

    Parameters
    ----------
    path
        A CSV, TSV, Excel or Parquet file.
    tickers
        The market's tickers, to which the file's spellings are matched. A holding that matches
        none keeps its own spelling.
    **options
        ``decimal``, ``encoding`` or ``sheet``, where the file is ambiguous. They are also read
        from an ``ssd.toml`` beside ``path``.

    Returns
    -------
    pandas.Series
        Shares by ticker, as floats, in the file's order.

    Raises
    ------
    DataError
        For a list of transactions, shares that are missing, negative or not numbers, and a
        spelling that fits two tickers.

    Warns
    -----
    SsdWarning
        If several lots of one ticker were added up, or anything was dropped or assumed.
    """
    path, known = Path(path).expanduser(), set(tickers)
    notes: list[Diagnostic] = []
    origin = Origin("holdings", path, load_options(path.parent, options)["holdings"], notes)
    grid = open_grid(origin)
    sections = split_sections(grid)
    held = position_sections(grid, sections)
    written = (ticker for s in held for ticker in s.filled(s.find(vocabulary.TICKER) or 0))
    # Only rows that prove to be stocks may raise doubts about their spelling.
    left_out = LeftOut(origin, replace(origin, notes=[]).match_tickers(written, known))
    stock_rows = [left_out.stock_rows(section) for section in held]
    left_out.note_balance(section for section in sections if section not in held)
    left_out.report()
    tables = [_stocks(grid, *pair) for pair in zip(held, stock_rows, strict=True)]
    rows = _each_once(origin, held, tables)
    matches = origin.match_tickers(rows["ticker"], known)
    names = pd.Index([matches.get(name, name) for name in rows["ticker"]], dtype=object)
    if isins := [name for name in names if name not in known and _ISIN.fullmatch(name)]:
        origin.warn(f"These are ISINs, which the prices lack: {some_of(isins)}. Give tickers.")
    _report_sums(origin, names, rows["account"])
    raise_warnings(notes)
    lots = pd.Series(rows["shares"].to_numpy(float), names, name="shares")
    return lots.groupby(level=0, sort=False).sum()


def _stocks(grid: Grid, section: Section, rows: list[Row]) -> pd.DataFrame:
    """``ticker, shares, account`` for the rows of one section, by line."""
    origin, header = grid.origin, section.header
    table = Table(origin, header, grid.frame(rows, len(header)), grid.separator)
    ticker, column = section.find(vocabulary.TICKER) or 0, section.find(vocabulary.SHARES) or 0
    refuse_namesakes(origin, header, {"ticker": ticker, "shares": column})
    if columns.key(header[column]) == "amount":
        origin.warn(f"The column {header[column]} was taken to be shares, not money.")
    shares = parse_numbers(table, [column])[:, 0]
    for row in np.flatnonzero(np.isnan(shares))[:1]:
        raise table.error(int(row), column, "should be a number of shares. Write 0 for none.")
    long_only = "portfolios are long only. Remove the row."
    for row in np.flatnonzero(shares < 0)[:1]:
        raise table.error(int(row), column, f"is negative, and {long_only}")
    for side, name in enumerate(map(columns.key, header)):
        # Under Type, S may stand for a stock.
        marks = ("short", "s") if name in vocabulary.SIDE else ("short",) if name == "type" else ()
        for row in np.flatnonzero(table.texts(side).str.lower().isin(marks))[:1]:
            raise table.error(int(row), side, f"marks a short sale, and {long_only}")
    counted = ~redundant_lots(table, ticker, shares)
    table = table.rows(counted)
    account = section.find(vocabulary.ACCOUNT)
    place = f"the table at line {section.line}"
    return pd.DataFrame(
        {
            "ticker": table.tickers(ticker),
            "shares": shares[counted],
            "account": place if account is None else table.texts(account),
        }
    )


def _each_once(origin: Origin, sections: list[Section], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """All the rows. Tables with one header are accounts; one with another may list lots again."""
    by_header: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for section, table in zip(sections, tables, strict=True):
        if len(table):
            by_header.setdefault(tuple(filter(None, section.header)), []).append(table)
    rows, *others = map(pd.concat, by_header.values() or [tables[:1]])
    for other in others:
        again = other["ticker"].isin(rows["ticker"])
        for ticker, lots in other[again].groupby("ticker")["shares"]:
            before = rows["shares"][rows["ticker"] == ticker]
            if not same_shares(before.sum(), lots.sum()):
                raise origin.error(
                    f"this table has {lots.sum():g} shares of {ticker}, and the one with line "
                    f"{before.index[0]} has {before.sum():g}. Keep one table, with all you hold.",
                    lots.index[0],
                )
        if again.any():
            repeated = some_of(other["ticker"][again].unique())
            origin.warn(f"Positions that a second table lists again were counted once: {repeated}.")
        rows = rows if again.all() else pd.concat([rows, other[~again]])
    return rows


def _report_sums(origin: Origin, tickers: pd.Index, accounts: pd.Series) -> None:
    if len(distinct := accounts[accounts != ""].unique()) > 1:
        origin.warn(f"Several accounts or tables were taken as one portfolio: {some_of(distinct)}.")
    if not tickers.is_unique:
        repeated = tickers[tickers.duplicated()].unique()
        origin.warn(f"Several lots of one ticker were added up: {some_of(repeated)}.")
