"""What an account holds, from a file or from Python."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from zipline_ssd.data.brokers.lots import redundant_lots, same_shares
from zipline_ssd.data.brokers.other_rows import LeftOut
from zipline_ssd.data.brokers.sections import Section, position_sections, split_sections
from zipline_ssd.data.market import Market
from zipline_ssd.data.tables.context import ReadContext, as_lines
from zipline_ssd.data.tables.detection import refuse_namesakes
from zipline_ssd.data.tables.frames import as_frame
from zipline_ssd.data.tables.grid import Grid, Row
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.options import load_options
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.data.tickers import candidates, home_country
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import some_of

Holdings: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame | Mapping[str, float]

_ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")
# What keeps a spreadsheet from taking a ticker in our own files for a formula.
_ESCAPE = re.compile(r"""(^|;)'(?=[\s"]*[-=+@])""")


def read_shares(holdings: Holdings | None, market: Market) -> tuple[pd.Series, list[Diagnostic]]:
    """The shares held, by the market's tickers, and what the user should be told of them.

    Parameters
    ----------
    holdings
        A file of ``ticker, shares`` or a broker's export of positions, whose options are in an
        ``ssd.toml`` beside it; or shares by ticker. Lots and accounts are added up, and what is
        not a share is left out. A holding that the market lacks keeps its own spelling.
    """
    if holdings is None:
        return pd.Series(index=pd.Index([], dtype=object), dtype=float, name="shares"), []
    path = Path(holdings).expanduser() if isinstance(holdings, str | os.PathLike) else None
    options = load_options(path and path.parent, {})["holdings"]
    options = replace(options, symbols=market.source.symbols + options.symbols)
    frame = None if path else as_frame("holdings", holdings)
    origin = ReadContext("holdings", path, options, [], frame)
    known, home = frozenset(market.symbols), home_country(market.prices.columns, market.calendar)
    rows = _positions(origin, known, home)
    written = [_ESCAPE.sub(r"\1", ticker) for ticker in rows["ticker"]]
    matches = origin.match_tickers(written, known, home)
    names = pd.Index([matches.get(name, name) for name in written], dtype=object)
    if isins := [name for name in names if name not in known and _ISIN.fullmatch(name)]:
        origin.warn(
            f"These are ISINs, which the prices lack: {some_of(isins)}. Give tickers, or put lines "
            f'like "{isins[0]}" = "TICKER" under [symbols] in ssd.toml.'
        )
    _report_sums(origin, names, rows["account"])
    lots = pd.Series(rows["shares"].to_numpy(float), names, name="shares")
    notes = (note for note in dict.fromkeys(origin.notes) if note.code != "read")
    # The catalogue's remedies are for a data folder, and `check` does not read holdings.
    said = [replace(note, text=as_lines([note])[0], file="", own_remedy="") for note in notes]
    return lots.groupby(level=0, sort=False).sum(), said


def _positions(origin: ReadContext, known: frozenset[str], home: str) -> pd.DataFrame:
    """``ticker, shares, account`` for each row that counts, with tickers as they are written."""
    grid = open_grid(origin)
    sections = split_sections(grid, known)
    held = position_sections(origin, sections)
    if origin.path and not any(section.rows for section in held):
        origin.warn(
            "It has a header but no rows, so the account was taken to hold nothing. If it holds "
            "shares, export it again.",
            "holdings-in-doubt",
        )
    # Only rows that prove to be shares may raise doubts about their spelling.
    meant = dict(origin.options.symbols)
    priced = {
        ticker: found[0]
        for section in held
        for ticker in section.filled("ticker")
        if (found := candidates(meant.get(ticker.upper(), ticker), known, home))
    }
    left_out = LeftOut(origin, priced, home)
    kept = [list(left_out.share_rows(section)) for section in held]
    left_out.report((section for section in sections if section not in held), any(kept))
    return _each_once(origin, held, [_shares(grid, *pair) for pair in zip(held, kept, strict=True)])


def _shares(grid: Grid, section: Section, rows: list[Row]) -> pd.DataFrame:
    """``ticker, shares, account`` for the rows of one section, by line."""
    origin, header, roles = grid.origin, section.header, section.plan.columns
    # As text, a workbook's 1.234 could have a thousands mark.
    typed = dict(grid.all_rows())
    body = grid.frame((Row(line, typed[line]) for line, _ in rows), len(header))
    table = Table(origin, header, body, grid.separator, plan=section.plan).selected()
    column = roles["shares"]
    refuse_namesakes(origin, section.plan, ("ticker", "shares"))
    if key(header[column]) == "amount" and not section.plan.is_stated("shares"):
        origin.warn(f"The column {header[column]} was taken to be shares, not money.")
    for other in section.named("shares"):
        texts = table.texts(other)
        differs = texts.map(is_number) & (texts != table.texts(column))
        if differs.any() and key(header[other]) != "amount":
            problem = f"{header[column]} and {header[other]} disagree. Say which has the shares."
            raise section.plan.question(origin, problem, shares=[column, other])
    shares = parse_numbers(table, [column])[:, 0]
    for row in np.flatnonzero(np.isnan(shares))[:1]:
        raise table.error(int(row), column, "should be a number of shares. Write 0 for none.")
    long_only = "portfolios are long only. Remove the row."
    for row in np.flatnonzero(shares < 0)[:1]:
        raise table.error(int(row), column, f"is negative, and {long_only}")
    # Under Type, S may stand for a stock.
    for role, marks in (("side", ("short", "s")), ("security_type", ("short",))):
        for side in section.named(role):
            for row in np.flatnonzero(table.texts(side).str.lower().isin(marks))[:1]:
                raise table.error(int(row), side, f"marks a short sale, and {long_only}")
    counted = ~redundant_lots(table, shares)
    table, place = table.rows(counted), f"the table at line {section.line}"
    account = table.texts(roles["account"]) if "account" in roles else place
    tickers = table.tickers(roles["ticker"])
    return pd.DataFrame({"ticker": tickers, "shares": shares[counted], "account": account})


def _each_once(
    origin: ReadContext, sections: list[Section], tables: list[pd.DataFrame]
) -> pd.DataFrame:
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


def _report_sums(origin: ReadContext, tickers: pd.Index, accounts: pd.Series) -> None:
    if len(distinct := accounts[accounts != ""].unique()) > 1:
        origin.warn(f"Several accounts or tables were taken as one portfolio: {some_of(distinct)}.")
    if not tickers.is_unique:
        repeated = tickers[tickers.duplicated()].unique()
        origin.warn(f"Several lots of one ticker were added up: {some_of(repeated)}.")
