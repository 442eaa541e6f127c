"""What an account holds, from a file or from Python, with each position counted once."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from zipline_ssd.data.broker_exports import Section, share_sections
from zipline_ssd.data.market import Market
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext, as_lines
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.detection import refuse_namesakes
from zipline_ssd.data.tables.frames import as_frame
from zipline_ssd.data.tables.grid import Grid, Row
from zipline_ssd.data.tables.numerals import is_number, parse_numbers, settle_decimal
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.options import load_options
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.data.tickers import home_country, symbol_line
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import some_of

Holdings: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame | Mapping[str, float]

_ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")
# What keeps a spreadsheet from taking a ticker in our own files for a formula.
_ESCAPE = re.compile(r"""(^|;)'(?=[\s"]*[-=+@])""")
_LOT_WORDS = ("lot", "lots", "taxlot", "openlot", "detail")
_TOTAL_WORDS = ("total", "totals", "subtotal", "allaccounts")
_ONE_ROW = "Keep one row for it, with all its shares."
# Brokers round each lot's fraction of a share.
_ROUNDING = 0.005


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
    grid = open_grid(origin)
    rows = _each_once(grid, share_sections(grid, known, home))
    written = [_ESCAPE.sub(r"\1", ticker) for ticker in rows["ticker"]]
    matches = origin.match_tickers(written, known, home)
    names = pd.Index([matches.get(name, name) for name in written], dtype=object)
    if isins := [name for name in names if name not in known and _ISIN.fullmatch(name)]:
        remedy = f"Give tickers, or put lines like {symbol_line(isins[0])}."
        origin.warn(f"These are ISINs, which the prices lack: {some_of(isins)}. {remedy}")
    if len(accounts := rows["account"][rows["account"] != ""].unique()) > 1:
        origin.warn(f"Several accounts or tables were taken as one portfolio: {some_of(accounts)}.")
    if repeated := some_of(names[names.duplicated()].unique()):
        origin.warn(f"Several lots of one ticker were added up: {repeated}.")
    lots = pd.Series(rows["shares"].to_numpy(float), names, name="shares")
    notes = (note for note in dict.fromkeys(origin.notes) if note.code != "read")
    # The catalogue's remedies are for a data folder, and `check` does not read holdings.
    said = [replace(note, text=as_lines([note])[0], file="", own_remedy="") for note in notes]
    return lots.groupby(level=0, sort=False).sum(), said


def _shares(grid: Grid, section: Section, typed: dict[int, list]) -> pd.DataFrame:
    """``ticker, shares, account`` for one section's rows, from the ``typed`` cells by line."""
    origin, header, roles = grid.origin, section.header, section.plan.columns
    body = grid.frame((Row(line, typed[line]) for line, _ in section.rows), len(header))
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
    settle_decimal(table, [column])
    shares = parse_numbers(table, [column])[:, 0]
    for row in np.flatnonzero(np.isnan(shares))[:1]:
        raise table.error(row, column, "should be a number of shares. Write 0 for none.")
    long_only = "portfolios are long only. Remove the row."
    for row in np.flatnonzero(shares < 0)[:1]:
        raise table.error(row, column, f"is negative, and {long_only}")
    # Under Type, S may stand for a stock.
    for role, marks in (("side", ("short", "s")), ("security_type", ("short",))):
        for side in section.named(role):
            for row in np.flatnonzero(table.texts(side).str.lower().isin(marks))[:1]:
                raise table.error(row, side, f"marks a short sale, and {long_only}")
    counted = ~_redundant_lots(table, shares)
    table, place = table.rows(counted), f"the table at line {section.line}"
    account = table.texts(roles["account"]) if "account" in roles else place
    tickers = table.tickers(roles["ticker"])
    return pd.DataFrame({"ticker": tickers, "shares": shares[counted], "account": account})


def _each_once(grid: Grid, sections: list[Section]) -> pd.DataFrame:
    """All the rows. Tables with one header are accounts; one with another may list lots again."""
    # As text, a workbook's 1.234 could have a thousands mark.
    typed = dict(grid.all_rows())
    origin, tables = grid.origin, [_shares(grid, section, typed) for section in sections]
    by_header: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for section, table in zip(sections, tables, strict=True):
        if len(table):
            by_header.setdefault(tuple(filter(None, section.header)), []).append(table)
    rows, *others = map(pd.concat, by_header.values() or [tables[:1]])
    for other in others:
        again = other["ticker"].isin(rows["ticker"])
        for ticker, lots in other[again].groupby("ticker")["shares"]:
            before = rows["shares"][rows["ticker"] == ticker]
            if not _same_shares(before.sum(), lots.sum()):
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


def _same_shares(first: float, second: float) -> bool:
    return abs(first - second) <= _ROUNDING


def _redundant_lots(table: Table, shares: np.ndarray) -> np.ndarray:
    """Which rows are lots that another row already sums."""
    roles = table.plan.columns
    # A footnote's mark may be on the summary alone.
    written = table.texts(roles["ticker"]).str.strip("*! ").str.upper().to_numpy()
    # A lot may have its date, or nothing, in place of the ticker above it.
    unnamed = np.array([not text or bool(readings(text, False)) for text in written], dtype=bool)
    owners = pd.DataFrame({"ticker": written[_latest(~unnamed)]})
    if "account" in roles:
        accounts = table.texts(roles["account"]).to_numpy()
        owners["account"] = accounts[_latest(accounts != "")]
    redundant = np.zeros(len(written), dtype=bool)
    for rows in owners.groupby("ticker", sort=False).indices.values():
        if len(rows) > 1:
            redundant[rows] = _under_totals(table, rows, shares[rows])
    for rows in owners.groupby(list(owners), sort=False).indices.values():
        if len(rows) > 1 and not redundant[rows].any():
            redundant[rows] = _lots_among(table, rows, shares[rows], unnamed[rows])
    if redundant.any():
        summed = some_of(owners["ticker"][redundant].unique())
        table.origin.warn(f"Lots that another row sums were left out: {summed}.")
    return redundant


def _latest(marked: np.ndarray) -> np.ndarray:
    """For each row, the nearest marked one at or above it, or else the first."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _under_totals(table: Table, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of a ticker's ``rows``, those that rows marked as totals sum, whatever their accounts."""
    totals = np.array([_is_marked(table.row(row), _TOTAL_WORDS) for row in rows])
    if totals.all() or not totals.any():
        return np.zeros(len(rows), dtype=bool)
    if not _same_shares(shares[totals].sum(), shares[~totals].sum()):
        problem = f"has a total that its rows miss. {_ONE_ROW}"
        raise table.error(rows[totals][0], table.plan.columns["ticker"], problem)
    return ~totals


def _is_marked(cells: list[str], words: tuple[str, ...]) -> bool:
    return any(key(text) in words for text in cells)


def _lots_among(
    table: Table, rows: np.ndarray, shares: np.ndarray, unnamed: np.ndarray
) -> np.ndarray:
    """Of one account's ``rows`` for one ticker, those that another of them sums."""
    roles, cells = table.plan.columns, [table.row(row) for row in rows]
    name = cells[0][roles["ticker"]]
    marked = np.array([_is_marked(row, _LOT_WORDS) for row in cells])
    if marked.any() and not marked.all():
        return marked
    if unnamed.any():
        return unnamed & _same_shares(shares[unnamed].sum(), shares[~unnamed].sum())
    days = {row[roles["date"]]: None for row in cells if "date" in roles}
    if len([day for day in days if readings(day)]) > 1:
        raise table.origin.error(
            f"{name} is listed on several dates ({some_of(days, 3)}), as in a history of positions "
            "or of transactions. Give only what you hold now; or, if the rows are lots that you "
            f"still hold, rename the column {table.header[roles['date']]} to acquired.",
            table.body.index[rows[0]],
        )
    dates = [tuple(bool(readings(text, False)) for text in row) for row in cells]
    blanks = [tuple(map(is_missing, row)) for row in cells]
    sums = [
        k for k in (0, len(rows) - 1) if _same_shares(2 * shares[k], shares.sum()) and shares[k]
    ]
    for k in sums:
        # A summary has no date of purchase, or stands out by the cells that it fills.
        others = np.arange(len(rows)) != k
        undated = all(sum(dates[k]) < sum(dates[other]) for other in np.flatnonzero(others))
        if undated or (len(rows) > 2 and blanks.count(blanks[k]) == 1):
            return others
    # A bare list of ticker, shares has no summaries, and rows that each have a date are lots.
    if sums and len(rows) > 2 and len(table.header) > 2 and not all(map(any, dates)):
        raise table.origin.error(
            f"the {shares[sums[0]]:g} shares of {name} could be a lot, or the sum of its other "
            f"rows. {_ONE_ROW}",
            table.body.index[rows[sums[0]]],
        )
    return np.zeros(len(rows), dtype=bool)
